"""The operations that expressions are made of, and NumPy's names for them.

A number within rounding of a threshold or of a whole number counts as on it, so that an average
rate of 0.3 / 10 is at least 0.03. A function of time gets a `leeway` besides, so that it steps on a
date when the two are the same time: the floor of (65 - 33.2) - 31.8 is 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import check_listed, numbers
from .._types import Array, Numbers

# Numbers count as equal if they differ by this much, plus this share of their size.
_ABSOLUTE_ROUNDING = 1e-15
_RELATIVE_ROUNDING = 1e-14
_LARGEST = 1e300  # An infinite threshold must not get an infinite allowance.

Operand = Any
"""An amount, a number or an array. The functions that are spelt out below serve all three."""


def _rounding(x: Numbers) -> Array:
    return _ABSOLUTE_ROUNDING + _RELATIVE_ROUNDING * np.minimum(np.abs(x), _LARGEST)


def exceeds(x: Array, y: Array, leeway: Numbers = 0.0) -> Array:
    return x > y + (leeway + _rounding(y))


def floor(x: Array, leeway: Numbers) -> Array:
    return np.floor(x + (leeway + _rounding(x)))


COMPARISONS = (">", "<", ">=", "<=", "==", "!=")


def compare(symbol: str, x: Array, y: Array, leeway: Numbers) -> Array:
    """1 where the comparison holds, 0 where it does not, and NaN where a side is NaN."""
    if symbol == ">":
        holds = exceeds(x, y, leeway)
    elif symbol == "<":
        holds = exceeds(y, x, leeway)
    elif symbol == ">=":
        holds = ~exceeds(y, x, leeway)
    elif symbol == "<=":
        holds = ~exceeds(x, y, leeway)
    else:
        differ = exceeds(x, y, leeway) | exceeds(y, x, leeway)
        holds = differ if symbol == "!=" else ~differ
    result = holds.astype(float)
    is_missing = np.isnan(x) | np.isnan(y)
    return np.where(is_missing, np.nan, result) if is_missing.any() else result


def _where(test: Array, if_true: Array, if_false: Array) -> Array:
    chosen = np.where(test, if_true, if_false)
    return np.where(np.isnan(test), np.nan, chosen)


STEPS = (*COMPARISONS, "floor")
"""The operations whose result is constant between its jumps."""

THRESHOLDS = (*COMPARISONS, "maximum", "minimum")
"""The operations that jump or kink where their two operands meet."""

CHOICES: dict[str, Callable[..., Array]] = {
    "maximum": np.maximum,
    "minimum": np.minimum,
    "where": _where,
}
"""The operations that pick one of their operands, and so may jump or kink."""

_NAMED = ["exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "sin", "cos", "tanh", "arctan"]
SMOOTH: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    **{name: getattr(np, name) for name in _NAMED},
}

FUNCTIONS = SMOOTH | CHOICES
"""The operations other than steps, which need no tolerance."""

SYMBOLS: dict[Callable[..., object], str] = {
    **{function: symbol for symbol, function in SMOOTH.items()},
    np.maximum: "maximum",
    np.minimum: "minimum",
    np.floor: "floor",
    np.greater: ">",
    np.less: "<",
    np.greater_equal: ">=",
    np.less_equal: "<=",
    np.equal: "==",
    np.not_equal: "!=",
    np.bitwise_and: "minimum",
    np.bitwise_or: "maximum",
    np.where: "where",
}
"""The NumPy functions that are one operation."""


def _interp(x: Operand, xp: Operand, fp: Operand) -> Operand:
    """Straight lines between points, and flat outside them, as a sum of hinges."""
    knots = numbers("the points of np.interp", xp)
    check_listed("the values of np.interp", fp)
    if len(knots) != len(fp) or (np.diff(knots) <= 0).any():
        raise ValueError("np.interp needs rising points, and as many values as points")
    slopes = np.diff(fp) / np.diff(knots)
    changes_of_slope = np.diff(slopes, prepend=0, append=0)
    total = fp[0]
    for knot, change in zip(knots, changes_of_slope, strict=True):
        total = total + change * np.maximum(x - knot, 0)
    return total


def _clip(x: Operand, a_min: Operand = None, a_max: Operand = None) -> Operand:
    if a_min is not None:
        x = np.maximum(x, a_min)
    if a_max is not None:
        x = np.minimum(x, a_max)
    return x


def _rint(x: Operand) -> Operand:
    """Halves go to the even neighbour, as in Python and NumPy."""
    rounded_up = np.floor(x + 0.5)
    is_a_half = rounded_up == x + 0.5  # As an amount, this is worth 1 or 0.
    return rounded_up - is_a_half * (rounded_up % 2)


def _remainder(x: Operand, y: Operand) -> Operand:
    """A multiple of y, up to rounding, leaves exactly 0."""
    quotient = x // y
    return np.where(x / y == quotient, 0, x - y * quotient)


SPELT_OUT: dict[Callable[..., object], Callable[..., Operand]] = {
    np.negative: lambda x: -1 * x,
    np.positive: lambda x: x,
    np.absolute: lambda x: np.maximum(x, -x),
    np.square: lambda x: x**2,
    np.sign: lambda x: (x > 0) - (x < 0),
    np.ceil: lambda x: -np.floor(-x),
    np.rint: _rint,
    np.round: lambda x, decimals=0: _rint(x * 10.0**decimals) / 10.0**decimals,
    np.floor_divide: lambda x, y: np.floor(x / y),
    np.remainder: _remainder,
    np.invert: lambda x: x == 0,
    np.logical_not: lambda x: x == 0,
    np.logical_and: lambda x, y: x * y != 0,
    np.logical_or: lambda x, y: abs(x) + abs(y) != 0,
    np.bitwise_xor: lambda x, y: abs(x - y),
    np.clip: _clip,
    np.interp: _interp,
}
"""The NumPy functions that are written in terms of those."""
