"""The dates on which an amount breaks, for each policy of a batch.

A threshold on a straight line in time is solved for all policies at once. Any other part that could
hide a window or a spike is read as it is for one policy, once for each set of terms that it holds.
"""

import numpy as np

from ..._checks import Array
from ...contracts.amounts import Amount, Constant, Operation, Solved, parts_of, time
from ...contracts.landmarks import in_time, landmarks_of
from ...contracts.operations import SMOOTH, STEPS, THRESHOLDS
from .each import PerPolicy, for_rows

_LEVELLING = ("sin", "cos", "tanh", "arctan")  # these can turn sharply on a straight line too


def is_fixed(amount: Amount) -> bool:
    """Whether it is the same at all times."""
    return all(isinstance(x, Constant | PerPolicy | Operation) for x in parts_of(amount))


def _is_straight(amount: Amount, between_steps: bool = False) -> bool:
    """Whether it is linear in time: throughout, or only `between_steps`."""
    if amount is time or is_fixed(amount):
        return True
    if not isinstance(amount, Operation):
        return False
    if amount.symbol in STEPS:
        return between_steps
    if not all(_is_straight(x, between_steps) for x in amount.operands):
        return False
    if amount.symbol == "*":
        return any(map(is_fixed, amount.operands))
    if amount.symbol == "/":
        return is_fixed(amount.operands[1])
    return amount.symbol in ("+", "-")


def may_spike(part: Amount) -> bool:
    """Whether a smooth step of an expression could turn sharply, unlike growth at a steady rate."""
    if not isinstance(part, Operation) or part.symbol not in SMOOTH or is_fixed(part):
        return False
    if part.symbol in ("+", "-", "*") or (part.symbol == "/" and is_fixed(part.operands[1])):
        return False
    straight = all(_is_straight(x, between_steps=True) for x in part.operands)
    return part.symbol in _LEVELLING or not straight


def dates_by_policy(part: Operation, rows: Array, duration: Array, end: Array) -> Array:
    """Rising years ahead, as (policy, date), for policies that run for `end` more years."""
    if any(isinstance(x, Solved) for x in parts_of(part)):
        return np.zeros((len(rows), 0))  # a spot rate follows a curve, whose knots are cuts anyway
    if part.symbol in THRESHOLDS and all(map(_is_straight, part.operands)):
        gap = for_rows(part.operands[0] - part.operands[1], rows, duration)
        at_issue, a_year_on = (gap.values_at(t + np.zeros(len(rows)), 0.0, 0.0) for t in (0, 1))
        with np.errstate(all="ignore"):
            crossing = np.nan_to_num(at_issue / (at_issue - a_year_on))
        return (crossing - duration[rows])[:, None]

    own_terms = [x.values[rows] for x in parts_of(part) if isinstance(x, PerPolicy)]
    terms = np.column_stack([np.zeros(len(rows)), *own_terms])
    _, firsts, group = np.unique(terms, axis=0, return_index=True, return_inverse=True)
    line = in_time(duration[rows].min(), (duration[rows] + end).max())
    found = [landmarks_of(for_rows(part, rows[first], duration), line).dates() for first in firsts]
    dates = np.full((len(found), max(map(len, found))), np.inf)
    for row, own in zip(dates, found, strict=True):
        row[: len(own)] = own
    return dates[group.ravel()] - duration[rows, None]
