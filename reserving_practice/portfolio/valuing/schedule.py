"""What a batch's contract pays when, as records that can be split and weighted.

Times are years since issue. A time or a weight may be an array with one number for each policy.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from reserving_lib._checks import names
from reserving_lib._types import Array, Numbers
from reserving_lib.contracts.amounts import Amount, as_weighted
from reserving_lib.contracts.payments import (
    Annuity,
    Contract,
    LumpSum,
    OnTransition,
    Payment,
    States,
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
class Period(ScheduledPayment):
    """Paid between `start` and `end`, which is infinite for life."""

    start: Numbers
    end: Numbers


@dataclass(frozen=True, eq=False)
class Income(Period):
    """Paid while in `states`. Once begun, it goes on in any state until `guaranteed_until`."""

    guaranteed_until: Numbers

    def guarantee(self) -> Self:
        """The guaranteed part alone."""
        return replace(self, end=self.guaranteed_until)


@dataclass(frozen=True, eq=False)
class Continuous(Income):
    """Paid as time passes, at the amount a year."""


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
class Claims(Period):
    """Paid on each transition from `states` to `targets`.

    With a `frequency`, the payment waits for the end of that period of the policy year.
    """

    targets: tuple[str, ...]
    frequency: int | None


def schedule_of(contract: Contract) -> list[ScheduledPayment]:
    """The contract's payments, without any surrender option. A plain number is in the weight."""
    schedule = []
    for weight, payment in contract.parts:
        for entry in _entries(payment):
            size, amount = as_weighted(entry.amount)
            schedule.append(replace(entry, amount=amount, weight=entry.weight * size * weight))
    return schedule


def _entries(payment: Payment) -> Iterator[ScheduledPayment]:
    if isinstance(payment, LumpSum):
        yield from _lump_sums(payment)
    elif isinstance(payment, Annuity):
        yield _income(payment)
    else:
        assert isinstance(payment, OnTransition)
        yield Claims(
            payment.amount,
            weight=1.0,
            states=_listed(payment.source),
            start=payment.start,
            end=payment.stop,
            targets=names("to", payment.to),
            frequency=payment.frequency,
        )


def _lump_sums(payment: LumpSum) -> Iterator[LumpSums]:
    """One entry for each amount, since a single amount may have many dates."""
    runs = np.split(payment.at, len(payment.amounts))
    for amount, dates in zip(payment.amounts, runs, strict=True):
        yield LumpSums(amount, weight=1.0, states=_listed(payment.state), dates=dates)


def _income(annuity: Annuity) -> Income:
    states = _listed(annuity.state)
    guaranteed_until = annuity.start + annuity.guaranteed
    if annuity.frequency is None:
        return Continuous(
            annuity.amount,
            weight=1.0,
            states=states,
            start=annuity.start,
            end=annuity.stop,
            guaranteed_until=guaranteed_until,
        )
    return Instalments(
        annuity.amount,
        weight=1 / annuity.frequency,
        states=states,
        start=annuity.start,
        end=annuity.stop,
        guaranteed_until=guaranteed_until,
        frequency=annuity.frequency,
        arrears=annuity.arrears,
    )


def _listed(states: States) -> tuple[str, ...] | None:
    return None if states is None else names("state", states)
