"""The checks and shapes of arguments, shared by every layer so that errors read alike."""

import datetime as dt
import difflib
import inspect
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import SupportsInt, cast

import numpy as np

from ._types import Array, LikeInput, Numbers

PACKAGES = ("reserving_lib", "reserving_practice")

_OF_THE_CALENDAR = dt.date, dt.timedelta, np.datetime64, np.timedelta64

# Beyond these, a number was more likely meant in percent. Few markets have seen such rates.
_LOWEST_LIKELY_RATE = -0.05
_HIGHEST_LIKELY_RATE = 0.25
_LIKELY_FACTOR = 10
_UNITS_KNOWN = ContextVar("units_known", default=False)


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for.

    Examples
    --------
    To stop at such a result:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", rl.AccuracyWarning)
    ...     rl.reserve(rl.LumpSum(1, at=5), rl.Life(0, 40), rl.ConstantRate(0), "pde")(0) > 0.99
    True
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line of the user's code that called into the library."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in PACKAGES:
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def refusal(name: str, message: str) -> ValueError:
    """The error for a bad argument. It carries that `name`, as Python's own NameError does."""
    error = ValueError(message)
    vars(error)["name"] = name
    return error


def name_refused(error: Exception) -> str:
    """The argument that a `refusal` is about. Any other error has none."""
    return str(vars(error).get("name", ""))


def number(
    name: str,
    value: object,
    *,
    at_least: float = -math.inf,
    above: float | None = None,
    at_most: float = math.inf,
    infinite: bool = False,
) -> float:
    """Return `value` as a float, or refuse it by name."""
    # The test for other types is slow, and a book makes millions of these calls.
    result = float(value) if type(value) is float or type(value) is int else _as_float(name, value)
    if math.isnan(result) or (math.isinf(result) and not infinite):
        raise refusal(name, f"{name} must be a finite number, got {result}")
    if result < at_least:
        raise refusal(name, f"{name} must be at least {at_least:g}, got {result:g}")
    if above is not None and result <= above:
        raise refusal(name, f"{name} must be above {above:g}, got {result:g}")
    if result > at_most:
        raise refusal(name, f"{name} must be at most {at_most:g}, got {result:g}")
    return result


def _as_float(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, _OF_THE_CALENDAR):
        raise refusal(name, f"{name} must be a number, not a date or a duration, got {value!r}")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise refusal(name, f"{name} must be a number, got {value!r}")
    return float(value)


def rate(name: str, value: object, *, at_least: float = -math.inf) -> float:
    """A number that is a decimal rate: beyond 100% it was almost surely meant in percent."""
    result = number(name, value, at_least=at_least)
    if abs(result) > 1:
        raise refusal(name, f"{name} is {result:g}, but rates are decimals: write 3% as 0.03")
    return result


@contextmanager
def units_known() -> Iterator[None]:
    """Give no warning of units here, as the numbers were read with theirs or checked before."""
    token = _UNITS_KNOWN.set(True)
    try:
        yield
    finally:
        _UNITS_KNOWN.reset(token)


def warn_of_unit(message: str) -> None:
    if not _UNITS_KNOWN.get():
        warn(message)


def warn_if_percent_rate(name: str, rates: Numbers) -> None:
    """A rate of 0.84 is possible, but 0.84% is far more usual."""
    values = np.ravel(rates)
    unlikely = values[(values < _LOWEST_LIKELY_RATE) | (values > _HIGHEST_LIKELY_RATE)]
    if len(unlikely):
        worst = max(unlikely, key=abs)
        warn_of_unit(
            f"{name} is {worst:g}, which means {worst:.1%}; rates are decimals, so if it is in "
            f"percent, write {worst / 100:g}"
        )


def warn_if_percent_factor(name: str, factor: float) -> None:
    if factor > _LIKELY_FACTOR:
        warn_of_unit(f"{name} is {factor:g}; if that is in percent, write {factor / 100:g}")


def whole(name: str, value: object, *, at_least: float = 1) -> int:
    result = number(name, value, at_least=at_least)
    if not result.is_integer():
        raise refusal(name, f"{name} must be a whole number, got {value!r}")
    return int(cast(SupportsInt, value))  # A huge seed would lose digits as a float.


def check_listed(name: str, values: object) -> None:
    """Refuse what can be looped over, but whose items are not the numbers that are meant."""
    if isinstance(values, Mapping):
        raise ValueError(f"{name} must be a list, not a dict; pass its keys and its values apart")
    if isinstance(values, set | frozenset):
        raise ValueError(f"{name} must be a list, not a set, which has no order")


def _holds_dates(values: Array) -> bool:
    if values.dtype != object:
        return values.dtype.kind in "mM"
    return any(isinstance(x, _OF_THE_CALENDAR) for x in values.flat)


def floats(name: str, values: object) -> Array:
    """`values` as an array, with NaN for any that are missing."""
    check_listed(name, values)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        given = np.asarray(values)
        if given.dtype.kind != "c" and not _holds_dates(given):
            return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or an array, got {values!r}") from None
    if given.dtype.kind == "c":
        raise ValueError(f"{name} must be real numbers, got {given.flat[0]}")
    raise ValueError(
        f"{name} must be numbers, not dates or durations such as {given.flat[0]}; give times in "
        "years, as in (date - start).days / 365.25"
    )


def check_finite(name: str, values: Array, kind: str, places: Array) -> None:
    """Refuse a missing value by its place, such as its age. `places` runs along the first axis."""
    missing = np.argwhere(~np.isfinite(values))
    if len(missing):
        first = tuple(missing[0])
        place = places[first[0]]
        shown = f"{place:g}" if isinstance(place, float) else place
        raise ValueError(f"{name} must be finite, got {values[first]} at {kind} {shown}")


def numbers(name: str, values: object, *, at_least: float = -math.inf) -> Array:
    result = floats(name, values)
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
    options = ", ".join(listed) or "none"
    return refusal(kind, f"unknown {kind} {name!r}.{hint} Choose from: {options}")


def choice(kind: str, name: object, known: Iterable[str]) -> str:
    options = list(known)
    if name not in options:
        raise unknown(kind, name, options)
    return str(name)


def names(kind: str, given: object) -> tuple[str, ...]:
    """One name or several different ones, as a tuple."""
    if isinstance(given, str):
        return (given,)
    listed = list(given) if isinstance(given, Iterable) else [given]
    are_names = all(isinstance(x, str) for x in listed)
    if not listed or not are_names or len(set(listed)) < len(listed):
        raise ValueError(f"{kind} must be a name or a list of different names, got {given!r}")
    return tuple(cast(list[str], listed))


def broadcast_against(values: Numbers, *others: Numbers) -> LikeInput:
    """`values`, repeated into the shape that they have together with the finite `others`."""
    for other in others:
        values = values + 0 * other
    return values


def scalar_or_array(values: Array) -> LikeInput:
    """Follow NumPy functions: scalars in, a scalar out."""
    return float(values) if np.ndim(values) == 0 else values


def set_frozen(instance: object, **checked: object) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in checked.items():
        object.__setattr__(instance, name, value)
