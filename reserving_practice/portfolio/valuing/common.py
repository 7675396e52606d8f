"""What the two ways of valuing have in common."""

from collections.abc import Iterable
from functools import reduce
from itertools import cycle
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array, Numbers
from reserving_lib.contracts.payments import Contract, LumpSum, Running
from reserving_lib.numerics.times import before

from ..products.catalogue import EITHER_ALIVE
from ..products.product import PolicyTerms
from .amounts import zero_after
from .schedule import Claims, ScheduledPayment, schedule_of

LONGEST = 200  # Years. No batch looks further ahead, and later cash flows share one last year.


class UnbatchableError(Exception):
    """The policies have to be valued one at a time, for the reason given."""


class ReserveParts(NamedTuple):
    """The three parts of a reserve, as (policy, year). Without cash flows, one year holds all."""

    benefits: Array
    premiums: Array
    expenses: Array


class PolicyValues(NamedTuple):
    """Of one policy for each row, before its count and the expenses that go with premiums."""

    present: ReserveParts
    expected: (
        ReserveParts | None
    )  # In the real world and without discounting, if cash flows are wanted.


def named_states(entries: Iterable[ScheduledPayment]) -> set[str]:
    named: set[str] = set()
    for entry in entries:
        named.update(entry.states or ())
        named.update(entry.targets if isinstance(entry, Claims) else ())
    return named


def living_states(terms: PolicyTerms) -> tuple[str, ...]:
    """The states in which a policy is still in force. They also tell one life from a couple."""
    benefits = schedule_of(terms.benefits) + schedule_of(terms.benefits.right or Contract())
    if not named_states(benefits + schedule_of(terms.premiums)) & set(EITHER_ALIVE):
        return ("alive",)
    return EITHER_ALIVE if any(map(_outlasts_first_death, benefits)) else ("both",)


def _outlasts_first_death(entry: ScheduledPayment) -> bool:
    if isinstance(entry, Claims):
        return "dead" in entry.targets
    return entry.states not in (None, ("both",))


def last_payment(terms: PolicyTerms) -> Numbers:
    """In years since issue. It is infinite for life."""
    parts = terms.benefits.parts + terms.premiums.parts
    return reduce(np.maximum, (payment.last for _, payment in parts), np.zeros(()))


def end_of_policy(terms: PolicyTerms, is_paying: Array | bool) -> Array:
    """The time of the last payment that is not zero, or the `last_payment` if all of them are."""
    of_premiums = np.where(is_paying, _last_not_zero(terms.premiums), -np.inf)
    last = np.maximum(_last_not_zero(terms.benefits), of_premiums)
    return np.where(last < 0, last_payment(terms), last)


def _last_not_zero(contract: Contract) -> Numbers:
    """It is minus infinity if nothing is paid."""
    last: Numbers = -np.inf
    for weight, payment in contract.parts:
        if isinstance(payment, LumpSum):
            for amount, date in zip(cycle(payment.amounts), payment.at):
                is_paid = (weight != 0) & np.logical_not(before(zero_after(amount), date))
                last = np.maximum(last, np.where(is_paid, date, -np.inf))
        elif isinstance(payment, Running):
            end = np.minimum(payment.last, zero_after(payment.amount))
            last = np.maximum(last, np.where((weight != 0) & (payment.start < end), end, -np.inf))
    return last
