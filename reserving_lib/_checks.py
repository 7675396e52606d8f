"""Argument checks shared by every layer, so that errors read alike."""

import difflib
import math
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

SAME_TIME = 1e-10
"""Times and ages closer than this many years are one and the same."""


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for."""


def number(
    name: str,
    value: Any,
    *,
    at_least: float = -math.inf,
    above: float | None = None,
    at_most: float = math.inf,
    infinite: bool = False,
) -> float:
    """Return `value` as a float, or refuse it by name."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, got {value!r}")
    result = float(value)
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise ValueError(f"{name} must be a finite number, got {result}")
    if result < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, got {result:g}")
    if above is not None and result <= above:
        raise ValueError(f"{name} must be above {above:g}, got {result:g}")
    if result > at_most:
        raise ValueError(f"{name} must be at most {at_most:g}, got {result:g}")
    return result


def rate(name: str, value: Any, *, at_least: float = -math.inf) -> float:
    """A number that is a decimal rate: beyond 100% it was almost surely meant in percent."""
    result = number(name, value, at_least=at_least)
    if abs(result) > 1:
        raise ValueError(f"{name} is {result:g}, but rates are decimals: write 3% as 0.03")
    return result


def whole(name: str, value: Any, *, at_least: int = 1) -> int:
    result = number(name, value, at_least=at_least)
    if not result.is_integer():
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    return int(value)


def numbers(name: str, values: ArrayLike, *, at_least: float = -math.inf) -> Array:
    if isinstance(values, int | float) and math.isfinite(values) and values >= at_least:
        return np.array(values, dtype=float)
    try:
        result = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or an array, got {values!r}") from None
    if not np.isfinite(result).all():
        raise ValueError(f"{name} must be finite, got {result[~np.isfinite(result)].flat[0]}")
    if at_least > -math.inf and (result < at_least).any():
        raise ValueError(f"{name} must be at least {at_least:g}, got {result.min():g}")
    return result


def unknown(kind: str, name: object, known: Iterable[object]) -> ValueError:
    """The error for a name that is not among `known`, with the nearest one suggested."""
    names = [str(item) for item in known]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return ValueError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or 'none'}")


def choice(kind: str, name: Any, known: Iterable[str]) -> str:
    options = list(known)
    if name not in options:
        raise unknown(kind, name, options)
    return str(name)


def call_on_arrays(function: Callable[..., Any], *arguments: Any) -> Array:
    """Call a user's function on arrays, point by point if it only takes scalars."""
    shape = np.broadcast(*arguments).shape
    full = [np.array(np.broadcast_to(x, shape), dtype=float).ravel() for x in arguments]

    def one(*point: float) -> float:
        try:
            return function(*point)
        except (ValueError, ArithmeticError):
            return math.nan  # outside its domain: the caller reports the point if it matters

    with np.errstate(all="ignore"):
        try:
            result = np.asarray(function(*full), dtype=float)
            if result.shape == full[0].shape:
                return result.reshape(shape)
            # One number for many points is a constant, or a reduction such as np.max.
            step = max(1, len(full[0]) // 64)
            sample = zip(*(x[::step].tolist() for x in full), strict=True)
            if result.ndim == 0 and all(one(*point) == result for point in sample):
                return np.full(shape, result)
        except (TypeError, ValueError, IndexError):
            pass
        points = zip(*(x.tolist() for x in full), strict=True)
        return np.array([one(*point) for point in points], dtype=float).reshape(shape)


def scalar_or_array(values: Array) -> Any:
    """Follow NumPy functions: scalars in, a scalar out."""
    return float(values) if np.ndim(values) == 0 else values
