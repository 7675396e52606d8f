"""What the form of an amount tells of its changes in time, for all policies of a batch at once."""

import numpy as np

from reserving_lib._types import Array
from reserving_lib.breaks.expressions import (
    FAR_AHEAD,
    crossing_time,
    in_time,
    is_fixed,
    is_straight,
    is_straight_threshold,
    landmarks_of,
)
from reserving_lib.contracts.amounts import (
    Amount,
    Constant,
    Operation,
    PerPolicy,
    Solved,
    mapped,
    parts_of,
    time,
)
from reserving_lib.contracts.operations import SMOOTH

_LEVELLING = ("sin", "cos", "tanh", "arctan")  # These can turn sharply on a straight line too.


def for_policies(amount: Amount, policies: Array | int) -> Amount:
    """An amount of a batch for these of its policies, which may repeat, or for just one."""

    def leaf(part: Amount) -> Amount:
        return PerPolicy(part.values[policies]) if isinstance(part, PerPolicy) else part

    return mapped(amount, leaf)


def dates_by_policy(amount: Amount, start: Array, end: Array) -> Array:
    """The `Landmarks.dates` of a batch's amount, as (policy, date), filled up with infinity.

    They are searched for once for each different set of the policies' own numbers in the amount.
    """
    if isinstance(amount, Operation) and is_straight_threshold(amount):
        return np.broadcast_to(crossing_time(amount), len(start))[:, None]
    own_numbers = [part.values for part in parts_of(amount) if isinstance(part, PerPolicy)]
    table = np.column_stack([np.zeros(len(start)), *own_numbers])  # (policy, number)
    _, examples, example_of = np.unique(table, axis=0, return_index=True, return_inverse=True)
    line = in_time(start.min(), end.max())
    found = [landmarks_of(for_policies(amount, policy), line).dates() for policy in examples]
    dates = np.full((len(found), max(map(len, found))), np.inf)
    for row, own_dates in zip(dates, found, strict=True):
        row[: len(own_dates)] = own_dates
    return dates[example_of.ravel()]


def zero_after(amount: Amount) -> Array:
    """The time after which it is zero for good: infinite if it never is, and negative if always."""
    if is_fixed(amount):
        return np.where(amount.values_at(0.0, 0.0, 0.0) == 0, -np.inf, np.inf)
    if not isinstance(amount, Operation):
        return np.array(np.inf)
    if is_straight_threshold(amount):
        crossing = crossing_time(amount)
        later = np.where(np.isfinite(crossing), crossing, 0) + FAR_AHEAD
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
    return not all(is_straight(x, between_steps=True) for x in part.operands)
