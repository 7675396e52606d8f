"""How the parts of an expression change with time, as far as their form alone tells.

These answers hold whatever the numbers in the expression are, so they serve one policy and a whole
batch alike. `landmarks` searches for the dates that the form leaves open.
"""

import numpy as np

from .._types import Array
from .amounts import Amount, Operation, Solved, Variable, parts_of, time
from .operations import STEPS, THRESHOLDS

FAR_AHEAD = 128.0  # A slope that is measured over so many years suffers little from rounding.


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
