"""From a contract's schedule, whose states have names, to a payment for each numbered state.

A guaranteed annuity goes on after death, but only if it had begun. That is memory, which a Markov
chain lacks. So the chain is split at the annuity's start: lives that leave before then go to copies
of their states, and the guarantee is a second annuity, paid in the originals.
"""

import math
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._types import Array
from ..breaks.analysis import AnalysedAmount
from ..contracts.payments import Annuity, Contract
from ..contracts.schedule import (
    Claims,
    Income,
    Instalments,
    LumpSums,
    Period,
    ScheduledPayment,
    schedule_of,
)
from ..lives.chain import Chain
from ..numerics.times import before
from .payments import (
    ContinuousPayment,
    Cover,
    DatedPayment,
    DeferredClaim,
    ImmediateClaim,
    StatePayment,
)
from .timing import OnDates

_MOST_DATES = 15_000_000  # Valuing a payment takes about 1.7 GB for each million of its dates.

_Period = TypeVar("_Period", bound=Period)


class _Guarantee(NamedTuple):
    start: float
    paying: tuple[int, ...]  # The annuity's own states, without any copies.


class Numbering:
    """The numbered states for one contract. Its payments "for life" end at the `horizon`.

    Attributes
    ----------
    chain : the life's own, with the copies that guarantees need.
    """

    def __init__(self, contract: Contract, chain: Chain, horizon: float) -> None:
        self.chain = chain
        self._horizon = horizon
        self._after_leaving: dict[_Guarantee, list[int]] = {}
        annuities = [payment for _, payment in contract.parts if isinstance(payment, Annuity)]
        guarantees = {
            _Guarantee(annuity.start, tuple(chain.indices(annuity.state)))
            for annuity in annuities
            if annuity.guaranteed
        }
        for guarantee in sorted(guarantees, reverse=True):
            self._remember(guarantee)

    def _remember(self, guarantee: _Guarantee) -> None:
        chain = self.chain
        paying = chain.indices([chain.states[state] for state in guarantee.paying])
        can_return = any(x.target in paying and x.source not in paying for x in chain.transitions)
        if 0 not in paying or can_return:
            raise ValueError(
                "guaranteed needs an annuity whose states include the one at issue and cannot be "
                "entered again; otherwise the date on which it begins is not known"
            )
        others = [state for state in range(len(chain.states)) if state not in paying]
        self.chain, copy_of = chain.split_at(guarantee.start, paying)
        # The guarantees that start later are paid in the new copies just as in their originals.
        for states in self._after_leaving.values():
            states += [copy_of[state] for state in states if state in copy_of]
        self._after_leaving[guarantee] = others

    def payments_of(self, contract: Contract) -> list[StatePayment]:
        """Their amounts are not yet analysed. Those that never fall due are left out."""
        payments: list[StatePayment] = []
        for entry in schedule_of(contract):
            if isinstance(entry, LumpSums):
                states = self.chain.indices(entry.states)
                payments += [_on_dates(entry, state, entry.dates) for state in states]
            elif isinstance(entry, Claims):
                payments += self._claims(_ending_by(entry, self._horizon))
            else:
                assert isinstance(entry, Income)
                payments += self._income(entry)
        return [payment for payment in payments if _ever_falls_due(payment)]

    def _income(self, entry: Income) -> list[StatePayment]:
        states = self.chain.indices(entry.states)
        never_left = [state for state in states if state not in self.chain.living]
        if math.isinf(entry.end) and never_left:
            name = self.chain.states[never_left[0]]
            raise ValueError(f"an annuity in {name!r} never stops; give it an `end`")
        entry = _ending_by(entry, max(self._horizon, float(entry.guaranteed_until)))
        payments = [_while_in(entry, state) for state in states]
        if entry.guaranteed_until > entry.start:
            originals = tuple(state for state in states if state < self.chain.first_copy)
            after_leaving = self._after_leaving[_Guarantee(float(entry.start), originals)]
            payments += [_while_in(entry.guarantee(), state) for state in after_leaving]
        return payments

    def _claims(self, entry: Claims) -> list[StatePayment]:
        chain = self.chain
        sources = chain.indices(entry.states or list(set(chain.states)))
        possible = sorted({(x.source, x.target) for x in chain.transitions})
        claims = []
        for name in entry.targets:
            targets = chain.indices(name)
            covered = [(i, j) for i, j in possible if i in sources and j in targets]
            if not covered:
                origin = " or ".join(entry.states or ["any state"])
                raise ValueError(f"this life has no transition from {origin} to {name}")
            if before(entry.start, entry.end):
                claims += [_on_transition(entry, source, target) for source, target in covered]
        return claims


def _ending_by(entry: _Period, horizon: float) -> _Period:
    if math.isfinite(entry.end):
        return entry
    return replace(entry, end=max(horizon, float(entry.start)))


def _ever_falls_due(payment: StatePayment) -> bool:
    if isinstance(payment, OnDates):
        return len(payment.dates) > 0
    return before(payment.start, payment.end)


def _on_dates(entry: ScheduledPayment, state: int, dates: Array) -> DatedPayment:
    weights = np.full(len(dates), float(entry.weight))
    return DatedPayment(AnalysedAmount(entry.amount), state, dates, weights)


def _check_fits_in_memory(entry: Period, frequency: int) -> None:
    if frequency * (entry.end - entry.start) > _MOST_DATES:
        raise ValueError(
            f"frequency={frequency:,} a year gives more than {_MOST_DATES:,} dates; "
            "leave it out for a continuous payment"
        )


def _while_in(entry: Income, state: int) -> StatePayment:
    if isinstance(entry, Instalments):
        _check_fits_in_memory(entry, entry.frequency)
        dates = entry.date(np.arange(float(entry.count)))
        return _on_dates(entry, state, np.asarray(dates))
    amount = AnalysedAmount(entry.amount)
    return ContinuousPayment(
        amount, state, float(entry.start), float(entry.end), float(entry.weight)
    )


def _on_transition(entry: Claims, source: int, target: int) -> StatePayment:
    amount = AnalysedAmount(entry.amount)
    start = float(entry.start)
    end = float(entry.end)
    weight = float(entry.weight)
    if entry.frequency is None:
        return ImmediateClaim(amount, source, start, end, weight, target)
    _check_fits_in_memory(entry, entry.frequency)
    dates = entry.payment_dates()
    cover = Cover(source, target, start, end, longest_wait=1 / entry.frequency)
    return DeferredClaim(amount, source, dates, np.full(len(dates), weight), cover)
