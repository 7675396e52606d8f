"""The operations that expressions are made of, and NumPy's names for them.

A number within rounding of a threshold or of a whole number counts as on it, so that an average
rate of 0.3 / 10 is at least 0.03. A function of time gets a `leeway` besides, so that it steps on a
date when the two are the same time: the floor of (65 - 33.2) - 31.8 is 0.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import check_listed, numbers
from .._types import Array


def _rounding(x: Array) -> Array:
    return 1e-15 + 1e-14 * np.minimum(np.abs(x), 1e300)


def exceeds(x: Array, y: Array, leeway: Array | float = 0.0) -> Array:
    return x > y + (leeway + _rounding(y))


def floor(x: Array, leeway: Array | float) -> Array:
    return np.floor(x + (leeway + _rounding(x)))


Exceeds = Callable[[Array, Array], Array]

COMPARISONS: dict[str, Callable[[Array, Array, Exceeds], Array]] = {
    ">": lambda x, y, above: above(x, y),
    "<": lambda x, y, above: above(y, x),
    ">=": lambda x, y, above: ~above(y, x),
    "<=": lambda x, y, above: ~above(x, y),
    "==": lambda x, y, above: ~(above(x, y) | above(y, x)),
    "!=": lambda x, y, above: above(x, y) | above(y, x),
}

STEPS = (*COMPARISONS, "floor")
"""The operations whose result is constant between its jumps."""

THRESHOLDS = (*COMPARISONS, "maximum", "minimum")
"""The operations that jump or kink where their two operands meet."""

CHOICES: dict[str, Callable[..., Array]] = {
    "maximum": np.maximum,
    "minimum": np.minimum,
    "where": lambda test, x, y: np.where(np.isnan(test), np.nan, np.where(test, x, y)),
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

SYMBOLS: dict[Any, str] = {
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


def _interp(x: Any, xp: Any, fp: Any) -> Any:
    """Straight lines between points, and flat outside them, as a sum of hinges."""
    xp = numbers("the points of np.interp", xp)
    check_listed("the values of np.interp", fp)
    if len(xp) != len(fp) or (np.diff(xp) <= 0).any():
        raise ValueError("np.interp needs rising points, and as many values as points")
    bends = np.diff(np.diff(fp) / np.diff(xp), prepend=0, append=0)
    return sum((k * np.maximum(x - knot, 0) for k, knot in zip(bends, xp, strict=True)), fp[0])


def _clip(x: Any, a_min: Any = None, a_max: Any = None) -> Any:
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _rint(x: Any) -> Any:
    """Halves go to the even neighbour, as in Python and NumPy."""
    up = np.floor(x + 0.5)
    return up - (up == x + 0.5) * (up % 2)


SPELT_OUT: dict[Any, Callable[..., Any]] = {
    np.negative: lambda x: -1 * x,
    np.positive: lambda x: x,
    np.absolute: lambda x: np.maximum(x, -x),
    np.square: lambda x: x**2,
    np.sign: lambda x: (x > 0) - (x < 0),
    np.ceil: lambda x: -np.floor(-x),
    np.rint: _rint,
    np.round: lambda x, decimals=0: _rint(x * 10.0**decimals) / 10.0**decimals,
    np.floor_divide: lambda x, y: np.floor(x / y),
    np.remainder: lambda x, y: np.where(x / y == x // y, 0, x - y * (x // y)),
    np.invert: lambda x: x == 0,
    np.logical_not: lambda x: x == 0,
    np.logical_and: lambda x, y: x * y != 0,
    np.logical_or: lambda x, y: abs(x) + abs(y) != 0,
    np.bitwise_xor: lambda x, y: abs(x - y),
    np.clip: _clip,
    np.interp: _interp,
}
"""The NumPy functions that are written in terms of those."""
