"""What a batch's contract pays when, as records that can be split and weighted.

Times are years since issue. A time or a weight may be an array with one number for each policy.
"""

from dataclasses import dataclass, replace
from typing import Self

from reserving_lib._checks import names
from reserving_lib._types import Array, Numbers
from reserving_lib.contracts.amounts import Amount, as_weighted
from reserving_lib.contracts.payments import (
    Annuity,
    Contract,
    LumpSum,
    OnTransition,
    Payment,
)
from reserving_lib.numerics.times import instalments_in


@dataclass(frozen=True, eq=False)
class ScheduledPayment:
    """`weight` times `amount`, for a life in `states`.

    No `states` means the state at issue or, for claims, any state.
    """

    amount: Amount
    weight: Numbers
    states: tuple[str, ...] | None


@dataclass(frozen=True, eq=False)
class LumpSums(ScheduledPayment):
    """Paid on each of the `dates`, whose axes are (date,) or (date, policy)."""

    dates: Array


@dataclass(frozen=True, eq=False)
class Income(ScheduledPayment):
    """Paid continuously while in `states`, from `start` to `end`, which is infinite for life.

    Once begun, it goes on in any state until `guaranteed_until`.
    """

    start: Numbers
    end: Numbers
    guaranteed_until: Numbers

    def guarantee(self) -> Self:
        """The guaranteed part alone."""
        return replace(self, end=self.guaranteed_until)


@dataclass(frozen=True, eq=False)
class Instalments(Income):
    """Paid `frequency` times a year, as each such period begins or, in `arrears`, as it ends."""

    frequency: int
    arrears: bool

    @property
    def count(self) -> Numbers:
        return instalments_in(self.end - self.start, self.frequency, self.arrears)

    def date(self, index: Numbers) -> Numbers:
        """The date of an instalment, counted from 0."""
        periods = index + 1 if self.arrears else index
        return self.start + periods / self.frequency


@dataclass(frozen=True, eq=False)
class Claims(ScheduledPayment):
    """Paid on each transition from `states` to `targets`, between `start` and `end`.

    With a `frequency`, the payment waits for the end of that period of the policy year.
    """

    start: Numbers
    end: Numbers
    targets: tuple[str, ...]
    frequency: int | None


def schedule_of(contract: Contract) -> list[ScheduledPayment]:
    """The contract's payments, without any surrender option. A plain number is in the weight."""
    schedule = []
    for weight, payment in contract.parts:
        for index, own_amount in enumerate(payment.amounts):
            size, amount = as_weighted(own_amount)
            schedule.append(_scheduled(payment, index, amount, size * weight))
    return schedule


def _scheduled(payment: Payment, index: int, amount: Amount, weight: Numbers) -> ScheduledPayment:
    """The part of a payment that pays its amount of this `index`."""
    assert isinstance(payment, LumpSum | Annuity | OnTransition)
    named = payment.source if isinstance(payment, OnTransition) else payment.state
    states = None if named is None else names("state", named)
    if isinstance(payment, LumpSum):
        dates = payment.at if len(payment.amounts) == 1 else payment.at[index : index + 1]
        return LumpSums(amount, weight, states, dates)

    start = payment.start
    end = payment.stop
    frequency = payment.frequency
    if isinstance(payment, OnTransition):
        return Claims(amount, weight, states, start, end, names("to", payment.to), frequency)
    guaranteed_until = start + payment.guaranteed
    if frequency is None:
        return Income(amount, weight, states, start, end, guaranteed_until)
    each = weight / frequency
    return Instalments(
        amount, each, states, start, end, guaranteed_until, frequency, payment.arrears
    )
