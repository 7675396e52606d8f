"""A batch's contract as payments that have closed-form prices.

Each is an entry of the contract's schedule, with its amount expanded into terms just as the formula
engine expands it. A guarantee and a reserve that is paid out become payments of their own.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from reserving_lib._types import Array, Numbers
from reserving_lib.breaks.expressions import is_fixed
from reserving_lib.contracts.amounts import (
    Amount,
    Constant,
    PerPolicy,
    Solved,
    SpotRate,
    Variable,
    evaluate,
    mapped,
    parts_of,
    time,
)
from reserving_lib.contracts.payments import Contract
from reserving_lib.contracts.terms import AmountKey, NoFormulaError, Term, Terms, expand
from reserving_lib.numerics.times import before
from reserving_lib.rates.model import AffineModel
from reserving_lib.rates.vasicek import ConstantRate
from reserving_lib.valuation.spot import spot_amount
from reserving_lib.valuation.valuation import PaysReserve

from ..products.catalogue import EITHER_ALIVE
from ..products.policy import OwnReserve
from .amounts import dates_by_policy, for_policies, origin_of_yearly_step, rough_parts
from .common import UnbatchableError, named_states
from .intervals import grid
from .schedule import Claims, Income, Instalments, LumpSums, ScheduledPayment, schedule_of

JUST_AFTER = 1e-7  # Years. A period that ends this long after a date holds that date.
LIVING = ("alive", *EITHER_ALIVE)


class PaidOut(NamedTuple):
    """The payment is part of a reserve that is paid out on `date`, times the amount `outer`."""

    outer: Terms
    date: Numbers
    own_rate: float | None  # The reserve's constant rate, if it is not on the book's model.


@dataclass(frozen=True, eq=False)
class BatchPayment:
    """An `entry` whose `states` are named. Its times are years since issue."""

    entry: ScheduledPayment
    terms: Terms
    certain_from: Numbers | None = None  # Under a guarantee, only the state at this time counts.
    paid_out: PaidOut | None = None

    @property
    def states(self) -> tuple[str, ...]:
        return self.entry.states or ()

    @property
    def targets(self) -> tuple[str, ...]:
        return self.entry.targets if isinstance(self.entry, Claims) else ()

    @property
    def goes_to_the_dead(self) -> bool:
        """Whether it is paid in a state in which nobody is insured any longer."""
        return not self.targets and not set(self.states) <= set(LIVING)

    @property
    def claim_period(self) -> float:
        """In years, if claims are paid at the end of such a period. Otherwise it is zero."""
        if isinstance(self.entry, Claims) and self.entry.frequency:
            return 1 / self.entry.frequency
        return 0.0

    def span(self) -> tuple[Numbers, Numbers]:
        """When it starts, and a time just after it has ended."""
        entry = self.entry
        if isinstance(entry, LumpSums):
            return entry.dates.min(axis=0), entry.dates.max(axis=0) + JUST_AFTER
        if isinstance(entry, Instalments):
            return entry.date(0), entry.date(entry.count - 1) + JUST_AFTER
        assert isinstance(entry, Income | Claims)
        return entry.start, entry.end

    @cached_property
    def has_threshold(self) -> bool:
        return any(term.threshold for term in self.terms)

    @cached_property
    def uses_rates(self) -> bool:
        return any(map(uses_rates, self.terms))

    @cached_property
    def _levels(self) -> list[Amount]:
        """Those of its thresholds that are more than one number."""
        levels = (term.threshold.level for term in self.terms if term.threshold)
        return [level.amount for level in levels if isinstance(level, AmountKey)]

    @cached_property
    def _rough_parts(self) -> list[Amount]:
        factors = [factor.amount for term in self.terms for factor in term.factors]
        parts = (part for amount in factors + self._levels for part in rough_parts(amount))
        return list({id(part): part for part in parts}.values())

    @cached_property
    def _origins(self) -> list[Amount]:
        """The x of each floor(time - x) in its amount."""
        return [x for x in map(origin_of_yearly_step, self._rough_parts) if x is not None]

    @property
    def has_yearly_steps(self) -> bool:
        return bool(self._origins)

    @property
    def is_smooth(self) -> bool:
        """Whether its amount changes gently between those yearly steps."""
        return len(self._rough_parts) == len(self._origins) and all(map(is_fixed, self._levels))

    def cuts(self, duration: Array, start: Array, end: Array) -> list[Array]:
        """The times ahead at which its amount or its date of payment breaks, as (policy, time)."""
        origins = (evaluate(origin, 0.0, 0.0, 0.0) for origin in self._origins)
        cuts = [grid(origin - duration, 1.0, start, end) for origin in origins]
        if self.claim_period:
            cuts.append(grid(-duration, self.claim_period, start, end))
        if self.claim_period or isinstance(self.entry, Instalments | LumpSums):
            return cuts  # The amount is read on dates, so it may break anywhere.
        for part in self._rough_parts:
            # A spot rate breaks only at the knots of its curve, which are cuts anyway.
            follows_curve = any(isinstance(x, Solved) for x in parts_of(part))
            if follows_curve or origin_of_yearly_step(part) is not None:
                continue
            dates = dates_by_policy(part, duration, duration + end)
            cuts.append(dates - duration[:, None])
        return cuts


def uses_rates(term: Term) -> bool:
    return bool(term.rate_power or term.average_power or term.threshold)


def value_of(amount: Amount, policy: Array, duration: Array, ahead: Array) -> Array:
    """An amount that ignores rates, `ahead` of the valuation date. `duration` is by policy."""

    def on_the_models_clock(leaf: Amount) -> Amount:
        # What a spot rate takes from the curve goes by the time since the valuation date.
        is_solved = isinstance(leaf, Solved)
        return PerPolicy(leaf.values_at(ahead, 0.0, 0.0)) if is_solved else leaf

    own = mapped(for_policies(amount, policy), on_the_models_clock)
    return evaluate(own, duration[policy] + ahead, 0.0, 0.0)


def payments_of(
    contract: Contract, states: tuple[str, ...], rates: AffineModel
) -> list[BatchPayment]:
    """For a life with these `states`, of which the first holds at issue."""
    if contract.right is not None:
        raise UnbatchableError("a Surrender needs the PDE")
    return _payments_in(schedule_of(contract), states, rates)


def payments_at_a_fixed_rate(
    contract: Contract, states: tuple[str, ...], rates: ConstantRate
) -> list[BatchPayment]:
    """The same where the rate has always been constant, so that amounts depend on time alone."""

    def leaf(part: Amount) -> Amount:
        if isinstance(part, OwnReserve):
            raise UnbatchableError("lapses are paid the reserve of a reserve")
        is_a_rate = isinstance(part, SpotRate | Variable) and part is not time
        return Constant(rates.r) if is_a_rate else part

    schedule = [replace(x, amount=mapped(x.amount, leaf)) for x in schedule_of(contract)]
    return _payments_in(schedule, states, rates)


def _payments_in(
    schedule: list[ScheduledPayment], states: tuple[str, ...], rates: AffineModel
) -> list[BatchPayment]:
    if unknown := named_states(schedule) - set(states):
        raise UnbatchableError(f"it names the state {unknown.pop()!r}")
    payments: list[BatchPayment] = []
    for entry in schedule:
        entry = _with_states(entry, states)
        entry = replace(entry, amount=_under(rates, entry.amount))
        for payment in _apart_from_guarantee(BatchPayment(entry, _expanded(entry.amount)), states):
            payments += _apart_from_reserves(payment, rates)
    return [x for x in payments if x.terms and np.any(x.entry.weight)]


def _with_states(entry: ScheduledPayment, states: tuple[str, ...]) -> ScheduledPayment:
    default = states if isinstance(entry, Claims) else states[:1]
    return replace(entry, states=entry.states or default)


def _under(rates: AffineModel, amount: Amount) -> Amount:
    """With each spot rate in terms of the short rate."""

    def leaf(part: Amount) -> Amount:
        if isinstance(part, PaysReserve):
            raise UnbatchableError("it pays out a reserve that is not a plain one on policy.life")
        return spot_amount(rates, part.years) if isinstance(part, SpotRate) else part

    return mapped(amount, leaf)


def _expanded(amount: Amount) -> Terms:
    try:
        return expand(amount)
    except NoFormulaError as error:
        advice = "write it with rl.time, rl.short_rate and NumPy"
        raise UnbatchableError(f"an amount has no formula: {error} ({advice})") from None


def _apart_from_guarantee(payment: BatchPayment, states: tuple[str, ...]) -> list[BatchPayment]:
    """The part of an income that needs only a life at its start, and the rest."""
    entry = payment.entry
    if not isinstance(entry, Income) or not np.any(before(entry.start, entry.guaranteed_until)):
        return [payment]
    if states[0] not in payment.states or payment.goes_to_the_dead:
        raise UnbatchableError("its guarantee has no known start")
    guarantee = entry.guarantee()
    afterwards = entry.guaranteed_until
    if isinstance(guarantee, Instalments):
        afterwards = entry.start + guarantee.count / guarantee.frequency
    return [
        replace(payment, entry=guarantee, certain_from=entry.start),
        replace(payment, entry=replace(entry, start=afterwards)),
    ]


def _apart_from_reserves(payment: BatchPayment, rates: AffineModel) -> Iterator[BatchPayment]:
    terms = payment.terms
    yield replace(payment, terms={term: x for term, x in terms.items() if not term.reserve})
    for reserve in dict.fromkeys(term.reserve for term in terms if term.reserve):
        own = (term for term in terms if term.reserve == reserve)
        outer = {term._replace(reserve=None): terms[term] for term in own}
        yield from _paid_out(payment.entry, outer, cast(OwnReserve, reserve.amount), rates)


def _paid_out(
    entry: ScheduledPayment, outer: Terms, reserve: OwnReserve, rates: AffineModel
) -> Iterator[BatchPayment]:
    """A reserve that is paid out on a date is worth its own later payments, if they are fixed."""
    if not isinstance(entry, LumpSums) or entry.states != ("alive",):
        raise UnbatchableError("it pays out a reserve over a period, or to a couple")
    own_rate = reserve.rates.r if isinstance(reserve.rates, ConstantRate) else None
    inner_rates = rates if own_rate is None else ConstantRate(own_rate)
    for inner in payments_of(reserve.contract, ("alive", "dead"), inner_rates):
        is_plain = inner.paid_out is None and inner.certain_from is None
        if inner.uses_rates or inner.goes_to_the_dead or not is_plain:
            raise UnbatchableError(
                "it pays out a reserve whose own payments are not fixed and for life"
            )
        weighted = replace(inner.entry, weight=inner.entry.weight * entry.weight)
        for date in entry.dates:
            yield replace(inner, entry=weighted, paid_out=PaidOut(outer, date, own_rate))
