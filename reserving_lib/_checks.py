"""Argument checks shared by every layer, so that errors read alike."""

import difflib
import inspect
import math
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for.

    Examples
    --------
    To stop at such a result:

    >>> import warnings
    >>> import reserving_lib as rl
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rl.AccuracyWarning)
    ...     rl.reserve(rl.LumpSum(1, at=5), rl.Life(0, 40), rl.ConstantRate(0), "pde")(0) > 0.99
    True
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's code that called into the library."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(__package__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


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
    listed = [str(item) for item in known]
    close = difflib.get_close_matches(str(name), listed, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return ValueError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(listed) or 'none'}")


def choice(kind: str, name: Any, known: Iterable[str]) -> str:
    options = list(known)
    if name not in options:
        raise unknown(kind, name, options)
    return str(name)


def section(where: str, table: Any, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """A copy of a table of keys and values, which has no others than `keys`."""
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of keys and values, got {table!r}")
    for key in table if keys is not None else ():
        if key not in (keys or ()):
            raise unknown(f"key in {where}:", key, keys or ())
    return dict(table)


def names(kind: str, given: Any) -> tuple[str, ...]:
    """One name or several different ones, as a tuple."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed or not all(isinstance(x, str) for x in listed) or len(set(listed)) < len(listed):
        raise ValueError(f"{kind} must be a name or a list of different names, got {given!r}")
    return tuple(listed)


def scalar_or_array(values: Array) -> Any:
    """Follow NumPy functions: scalars in, a scalar out."""
    return float(values) if np.ndim(values) == 0 else values
