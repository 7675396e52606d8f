"""Call a function that a user wrote, whether it takes arrays or only numbers."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import Array

_OUTSIDE_ITS_DOMAIN = (ValueError, ArithmeticError, LookupError)


def call_on_arrays(function: Callable[..., Any], *arguments: Any) -> Array:
    """Its values at the broadcast arguments, and NaN where it has none.

    It gets copies, so it may change them. The caller reports a NaN if that point matters.
    """
    shape = np.broadcast(*arguments).shape
    flat = [np.broadcast_to(x, shape).astype(float).ravel() for x in arguments]

    def one_by_one(step: int) -> Array:
        points = zip(*(x[::step].tolist() for x in flat), strict=True)
        return np.array([_value_at(function, point) for point in points], dtype=float)

    with np.errstate(all="ignore"):
        try:
            result = _real(function(*(x.copy() for x in flat)))
        except (TypeError, AttributeError, AssertionError, *_OUTSIDE_ITS_DOMAIN):
            return one_by_one(1).reshape(shape)
        if result.shape == flat[0].shape:
            return result.reshape(shape)
        # One number for many points is a constant, or a reduction such as np.max.
        if result.ndim == 0 and (one_by_one(max(1, len(flat[0]) // 64)) == result).all():
            return np.full(shape, result)
        return one_by_one(1).reshape(shape)


def _real(values: Any) -> Array:
    if np.iscomplexobj(values):  # Python's (-0.1) ** 1.5
        return np.where(np.imag(values) == 0, np.real(values), np.nan)
    return np.asarray(values, dtype=float)


def _value_at(function: Callable[..., Any], point: tuple[float, ...]) -> Any:
    try:
        value = function(*point)
    except _OUTSIDE_ITS_DOMAIN:
        return math.nan
    return value if isinstance(value, float) else _real(value)


def failure_at(function: Callable[..., Any], *point: float) -> str:
    """For an error message: what the function raises at this point, if anything."""
    try:
        with np.errstate(all="ignore"):
            function(*map(float, point))
    except _OUTSIDE_ITS_DOMAIN as error:
        return f" (it raised {type(error).__name__}: {error})"
    return ""
