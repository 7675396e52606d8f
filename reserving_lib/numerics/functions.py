"""Call a function that a user wrote, whether it takes arrays or only numbers."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, Numbers

UserFunction = Callable[..., ArrayLike]

_OUTSIDE_ITS_DOMAIN = (ValueError, ArithmeticError, LookupError)
_REFUSES_ARRAYS = (TypeError, AttributeError, AssertionError, *_OUTSIDE_ITS_DOMAIN)


def call_on_arrays(function: UserFunction, *arguments: Numbers) -> Array:
    """Its values at the broadcast arguments, and NaN where it has none.

    It gets copies, so it may change them. The caller reports a NaN if that point matters.
    """
    shape = np.broadcast(*arguments).shape
    columns = [np.broadcast_to(x, shape).astype(float).ravel() for x in arguments]
    with np.errstate(all="ignore"):
        values = _all_at_once(function, columns)
        if values is None:
            values = _one_by_one(function, columns)
    return values.reshape(shape)


def _all_at_once(function: UserFunction, columns: list[Array]) -> Array | None:
    """None if the function does not work on whole arrays."""
    try:
        values = _real(function(*(column.copy() for column in columns)))
    except _REFUSES_ARRAYS:
        return None
    count = len(columns[0])
    if values.shape == (count,):
        return values
    if values.ndim > 0:
        return None
    points_tried_singly = 64
    # One number for many points is either a constant or a reduction, such as np.max.
    stride = max(1, count // points_tried_singly)
    checks = _one_by_one(function, [column[::stride] for column in columns])
    return np.full(count, values) if (checks == values).all() else None


def _one_by_one(function: UserFunction, columns: list[Array]) -> Array:
    points = zip(*(column.tolist() for column in columns), strict=True)
    return np.array([_value_at(function, point) for point in points], dtype=float)


def _value_at(function: UserFunction, point: tuple[float, ...]) -> Numbers:
    try:
        value = function(*point)
    except _OUTSIDE_ITS_DOMAIN:
        return math.nan
    return value if isinstance(value, float) else _real(value)


def _real(values: ArrayLike) -> Array:
    """Python gives a complex number for (-0.1) ** 1.5, where NumPy gives NaN."""
    array = np.asarray(values)
    if np.iscomplexobj(array):
        return np.where(array.imag == 0, array.real, np.nan)
    return np.asarray(values, dtype=float)


def failure_at(function: UserFunction, *point: float) -> str:
    """For an error message: what the function raises at this point, if anything."""
    try:
        with np.errstate(all="ignore"):
            function(*map(float, point))
    except _OUTSIDE_ITS_DOMAIN as error:
        return f" (it raised {type(error).__name__}: {error})"
    return ""
