"""How the parts of an expression change with time, as far as their form alone tells.

These answers hold whatever the numbers in the expression are, so they serve one policy and a whole
batch alike. `landmarks` searches for the dates that the form leaves open.
"""

import numpy as np

from .._types import Array
from .amounts import Amount, Constant, Operation, Solved, Variable, time
from .operations import SMOOTH, STEPS, THRESHOLDS
from .trees import parts_of

_LEVELLING = ("sin", "cos", "tanh", "arctan")  # These can turn sharply on a straight line too.
_FAR_AHEAD = 128.0  # A slope that is measured over so many years suffers little from rounding.


def is_fixed(amount: Amount) -> bool:
    """Whether it is the same at all times and at all rates."""
    parts = parts_of(amount)
    return all(part.ignores_rates and not isinstance(part, Variable | Solved) for part in parts)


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


def is_straight_threshold(operation: Operation) -> bool:
    """Whether it compares two straight lines in time, as `time < 5` does."""
    return operation.symbol in THRESHOLDS and all(map(_is_straight, operation.operands))


def crossing_time(threshold: Operation) -> Array:
    """When the two lines of a straight threshold meet. It is infinite if they never do."""
    left, right = threshold.operands
    gap = left - right
    with np.errstate(all="ignore"):
        at_issue = gap.values_at(0.0, 0.0, 0.0)
        far_ahead = gap.values_at(_FAR_AHEAD, 0.0, 0.0)
        fall_a_year = (at_issue - far_ahead) / _FAR_AHEAD
        crossing = at_issue / fall_a_year
    return np.where(np.isfinite(crossing), crossing, np.inf)


def zero_after(amount: Amount) -> Array:
    """The time after which it is zero for good: infinite if it never is, and negative if always."""
    if is_fixed(amount):
        return np.where(amount.values_at(0.0, 0.0, 0.0) == 0, -np.inf, np.inf)
    if not isinstance(amount, Operation):
        return np.array(np.inf)
    if is_straight_threshold(amount):
        crossing = crossing_time(amount)
        later = np.where(np.isfinite(crossing), crossing, 0) + _FAR_AHEAD
        return np.where(amount.values_at(later, 0.0, 0.0) == 0, crossing, np.inf)
    first, *others = map(zero_after, amount.operands)
    if amount.symbol == "*":
        return np.minimum(first, *others)
    if amount.symbol in ("+", "-"):
        return np.maximum(first, *others)
    return first if amount.symbol == "/" else np.array(np.inf)


def origin_of_yearly_step(part: Amount) -> Amount | None:
    """The fixed x if the part is floor(time - x), and otherwise None."""
    if not isinstance(part, Operation) or part.symbol != "floor":
        return None
    since = part.operands[0]
    if since is time:
        return Constant(0.0)
    if isinstance(since, Operation) and since.symbol == "-" and since.operands[0] is time:
        origin = since.operands[1]
        return origin if is_fixed(origin) else None
    return None


def rough_parts(amount: Amount) -> list[Amount]:
    """The parts of an amount that may jump, kink or spike in time, unlike steady growth."""
    return [part for part in parts_of(amount) if _is_rough(part)]


def _is_rough(part: Amount) -> bool:
    if isinstance(part, Solved):
        return True
    if not isinstance(part, Operation) or is_fixed(part):
        return False
    if part.symbol not in SMOOTH or part.symbol in _LEVELLING:
        return True
    divides_by_a_number = part.symbol == "/" and is_fixed(part.operands[1])
    if part.symbol in ("+", "-", "*") or divides_by_a_number:
        return False
    return not all(_is_straight(x, between_steps=True) for x in part.operands)
