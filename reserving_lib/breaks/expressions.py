"""Where an expression jumps, kinks or turns sharply along a line, read off its tree.

Sampling a whole expression can miss a narrow window. Its parts cannot hide one, so the tree is read
from the leaves up:

- A sum or a product changes fast only where one of its operands does.
- A comparison, a maximum or a floor breaks where its argument passes a level. The line is cut at
  the argument's turning points. It is monotone in between, so bisection finds each crossing. A
  threshold on a straight line in time needs no search.
- A smooth function such as exp is likewise monotone between those turning points. So the two ends
  of a cell show any change within it, and cells are halved until a polynomial fits.

The line may be time, the rate, its average, or one path of the rate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array, Numbers
from ..contracts.amounts import Amount, Constant, Operation, Solved, Variable, parts_of, time
from ..contracts.operations import SMOOTH, STEPS, THRESHOLDS
from ..numerics.times import distinct, merge
from .functions import Profile, crossings_of, resolving_edges, turning_points

_NONE = np.zeros(0)

# Every engine follows a change that takes more years than this without being told of it.
SHARP_IN_TIME = 0.25


class Line(NamedTuple):
    """The points `place(x)` = (t, r, y) for x from `low` to `high`.

    Only the parts of an expression that the line `follows` are read. `given` lists the places at
    which the line itself, or a leaf such as a reserve, is known to break.
    """

    place: Callable[[Array], tuple[Numbers, Numbers, Numbers]]
    low: float
    high: float
    follows: Callable[[Amount], bool]
    given: Array = _NONE


class Landmarks(NamedTuple):
    breaks: Array  # Where the expression may jump or kink.
    edges: Array  # Those of the cells on which its smooth functions are resolved.

    def sharp(self, width: float) -> Array:
        """The edges of the cells that are narrower than `width`."""
        return narrow_edges(self.edges, width)

    def dates(self) -> Array:
        """On a line in time: the times between which the expression is smooth and gentle."""
        return np.union1d(self.breaks, self.sharp(SHARP_IN_TIME))


def narrow_edges(edges: Array, width: float) -> Array:
    """Those of the `edges` that lie within `width` of another."""
    edges = distinct(edges)
    narrow = np.diff(edges) < width
    return np.union1d(edges[:-1][narrow], edges[1:][narrow])


def in_time(start: float, end: float, given: Array = _NONE) -> Line:
    """Time, for the parts of an expression that ignore rates."""
    return Line(lambda t: (t, 0.0, 0.0), start, end, lambda part: part.ignores_rates, given)


FAR_AHEAD = 128.0  # In years. A slope over this distance suffers little from rounding.


def is_fixed(amount: Amount) -> bool:
    """Whether it is the same at all times and at all rates."""
    parts = parts_of(amount)
    return all(part.ignores_rates and not isinstance(part, Variable | Solved) for part in parts)


def is_straight(amount: Amount, between_steps: bool = False) -> bool:
    """Whether it is linear in time: throughout, or only `between_steps`."""
    if amount is time or is_fixed(amount):
        return True
    if not isinstance(amount, Operation):
        return False
    if amount.symbol in STEPS:
        return between_steps
    if not all(is_straight(x, between_steps) for x in amount.operands):
        return False
    if amount.symbol == "*":
        return any(map(is_fixed, amount.operands))
    if amount.symbol == "/":
        return is_fixed(amount.operands[1])
    return amount.symbol in ("+", "-")


def is_straight_threshold(operation: Operation) -> bool:
    """Whether it compares two straight lines in time, as `time < 5` does."""
    return operation.symbol in THRESHOLDS and all(map(is_straight, operation.operands))


def crossing_time(threshold: Operation) -> Array:
    """When the two lines of a straight threshold meet. It is infinite if they never do."""
    left, right = threshold.operands
    gap = left - right
    with np.errstate(all="ignore"):
        at_issue = gap.values_at(0.0, 0.0, 0.0)
        far_ahead = gap.values_at(FAR_AHEAD, 0.0, 0.0)
        fall_a_year = (at_issue - far_ahead) / FAR_AHEAD
        crossing = at_issue / fall_a_year
    return np.where(np.isfinite(crossing), crossing, np.inf)


def landmarks_of(amount: Amount, line: Line) -> Landmarks:
    if not isinstance(amount, Operation):
        return Landmarks(_NONE, _NONE)
    breaks = edges = _NONE
    for operand in amount.operands:
        found = landmarks_of(operand, line)
        breaks = np.union1d(breaks, found.breaks)
        edges = np.union1d(edges, found.edges)
    if is_arithmetic(amount) or not line.follows(amount):
        return Landmarks(breaks, edges)

    cells = merge(line.low, line.high, breaks, line.given, edges)
    with np.errstate(all="ignore"):
        if amount.symbol in SMOOTH:
            edges = np.union1d(edges, _own_edges(amount, line, cells))
        else:
            breaks = np.union1d(breaks, _own_breaks(amount, line, cells))
    return Landmarks(breaks, edges)


def is_arithmetic(operation: Operation) -> bool:
    divides_by_a_number = operation.symbol == "/" and isinstance(operation.operands[1], Constant)
    arithmetic = ("+", "-", "*")
    return operation.symbol in arithmetic or divides_by_a_number


def _along(amount: Amount, line: Line) -> Profile:
    def profile(x: Array) -> Array:
        if not x.size:
            return x
        return amount.values_at(*line.place(x)) + np.zeros(x.shape)

    return profile


def _own_edges(operation: Operation, line: Line, cells: Array) -> Array:
    """Of a smooth function: its arguments' turning points, and the cells that it needs beyond."""
    turns = [
        turning_points(_along(operand, line), cells)
        for operand in operation.operands
        if not isinstance(operand, Constant | Variable)
    ]
    monotone = merge(line.low, line.high, cells, *turns)
    return resolving_edges(_along(operation, line), monotone)


def _own_breaks(operation: Operation, line: Line, cells: Array) -> Array:
    if is_straight_threshold(operation):
        crossing = crossing_time(operation).ravel()
        return crossing[(line.low < crossing) & (crossing < line.high)]
    if operation.symbol in THRESHOLDS:
        left, right = operation.operands
        argument = left - right
    else:
        argument = operation.operands[0]
    profile = _along(argument, line)
    monotone = merge(line.low, line.high, cells, turning_points(profile, cells))
    return crossings_of(profile, monotone, whole_numbers=operation.symbol == "floor")
