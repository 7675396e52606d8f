"""The value of one payment for every policy of a batch. Over the time τ ahead of today it is

    weight × ∫ chance of being paid(τ) × share not lapsed(τ) × price(τ) dτ,

or the like sum over dates. Each policy's period is cut wherever that is not smooth.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array
from reserving_lib.engines.formula.prices import Law
from reserving_lib.numerics.times import INSIDE, before, periods_begun, same
from reserving_lib.rates.model import AffineModel, Measure

from ..basis.lapses import Lapses
from .common import UnbatchableError
from .integrals import Dates, integrals, sums
from .intervals import Intervals, Survivors, Years, birthdays, cut, grid
from .lives import Person, chance_of, deaths_between, within_lifetimes
from .payments import JUST_AFTER, LIVING, BatchPayment
from .persistency import Persistency
from .price_tables import price_table
from .prices import Prices
from .schedule import Instalments, LumpSums
from .stayers import StayersLaw

TOLERANCE = 1e-7  # Of the benefit, in each interval, for measures that far exceed the error.
_SLACK_FOR_SPLINES = 10  # Their knots raise those measures further, but not the error.


_MANY_KNOTS = 20  # A curve with more has short intervals.
_LARGEST_FACTOR = 10  # A larger constant in an amount is money, and not a factor on its weight.


@dataclass(frozen=True, eq=False)
class Batch:
    """Arrays have an entry for each policy. Only the pricing `measure` discounts."""

    people: list[Person]
    duration: Array
    integral: Array  # Of the rate since issue. It is NaN if not given.
    benefit: Array  # Errors are judged against it.
    lapse_end: Array  # Years ahead.
    rates: AffineModel
    lapses: Lapses | None
    measure: Measure = Measure.PRICING
    counted_from: Array | float = 0.0  # Years ahead. What is earned earlier is left out.

    def __len__(self) -> int:
        return len(self.duration)

    def values(self, payments: list[BatchPayment], years: Years) -> Array:
        """Their sum, as (policy, year)."""
        total = years.zeros()
        for payment in payments:
            for part in _by_threshold(payment):
                total += _PaymentValuation(self, part).values(years)
        return total


def _by_threshold(payment: BatchPayment) -> Iterator[BatchPayment]:
    """Each threshold on its own, so that a narrow corridor cannot slip between two nodes."""
    thresholds = list(dict.fromkeys(x.threshold for x in payment.terms if x.threshold))
    if len(thresholds) < 2:
        yield payment
        return
    for threshold in thresholds:
        # The terms without a threshold go with the first.
        own = (x for x in payment.terms if (x.threshold or thresholds[0]) == threshold)
        yield replace(payment, terms={term: payment.terms[term] for term in own})


def paid_at(payment: BatchPayment, duration: Array, intervals: Intervals, ahead: Array) -> Array:
    """When what is earned `ahead` is paid: then, or as the period of a claim ends."""
    if not payment.claim_period:
        return ahead
    frequency = round(1 / payment.claim_period)
    now = duration[intervals.policy]
    return periods_begun(now + intervals.end, frequency) / frequency - now


class _Paid(NamedTuple):
    """Values per unit of weight, each with its policy and its time ahead."""

    policy: Array
    ahead: Array
    values: Array


class _PaymentValuation:
    """One payment, which each policy earns from `_start` until `_end` years ahead."""

    def __init__(self, batch: Batch, payment: BatchPayment) -> None:
        self._batch = batch
        self._payment = payment
        self._weight = np.broadcast_to(payment.entry.weight, len(batch))
        self._start, self._end = self._period()

        # A guarantee is paid whatever happens after it has started.
        self._people = batch.people if payment.certain_from is None else []
        for person in self._people:
            person.check_covers(self._end - 2 * JUST_AFTER)
        years = self._end.max() + payment.claim_period - 2 * JUST_AFTER
        self._table = price_table(batch.rates, batch.measure, years)
        is_paid = self._end > 0
        self._prices = Prices(payment, self._table, batch.duration, batch.integral, is_paid)
        self._persistency = self._persistency_for(is_paid)

    def _period(self) -> tuple[Array, Array]:
        """Both times are zero for a policy that has nothing more to get."""
        batch = self._batch
        payment = self._payment
        start, end = (time - batch.duration for time in payment.span())
        if payment.goes_to_the_dead and np.isinf(end).any():
            raise UnbatchableError("an annuity never stops")
        start = np.maximum(start, batch.counted_from)
        is_paid = self._weight != 0
        if payment.paid_out is not None:
            handover = payment.paid_out.date - batch.duration
            start = np.maximum(start, handover)
            is_paid &= ~before(handover, 0.0)
        end = within_lifetimes(batch.people, np.where(is_paid, end, 0))
        is_paid &= before(start, end)
        return np.where(is_paid, start, 0), np.where(is_paid, end, 0)

    @property
    def _has_random_lapses(self) -> bool:
        lapses = self._batch.lapses
        by_rate = lapses is not None and lapses.by_rate is not None
        return by_rate and not self._batch.rates.is_certain

    @property
    def _is_correlated_with_lapses(self) -> bool:
        """Whether its amount and the lapses both depend on a random rate."""
        return self._has_random_lapses and self._prices.use_rates

    def _check_that_the_rate_tells_all(self) -> None:
        """The forward solve gives the law of the rate among stayers, and nothing beyond it."""
        payment = self._payment
        if self._prices.use_average:
            raise UnbatchableError("its lapses are dynamic, and it pays by the average rate")
        if self._prices.use_rates and payment.paid_out is not None:
            raise UnbatchableError("its lapses are dynamic, and it pays out a reserve by the rate")
        if "lapsed" in payment.targets and (self._prices.use_rates or payment.claim_period):
            raise UnbatchableError("its lapses are dynamic, and are paid later or by the rate")

    def _persistency_for(self, is_paid: Array) -> Persistency | None:
        batch = self._batch
        payment = self._payment
        # A lapse no longer matters once a guarantee has started, or a reserve has been paid out.
        secured = payment.paid_out.date if payment.paid_out else payment.certain_from
        end = batch.lapse_end
        if secured is not None:
            end = np.minimum(end, np.maximum(secured - batch.duration, 0))
        if batch.lapses is None or not end[is_paid].any():
            return None
        if payment.goes_to_the_dead:
            raise UnbatchableError("it pays those who may have lapsed")
        if self._has_random_lapses:
            self._check_that_the_rate_tells_all()
        years = float(np.minimum(end, self._end).max())
        return Persistency(batch.lapses, self._table, batch.duration, end, years)

    def values(self, years: Years) -> Array:
        """As (policy, year)."""
        payment = self._payment
        duration = self._batch.duration
        total = years.zeros()
        for policy, ahead, values in self._paid(years):
            if payment.paid_out is not None:
                ahead = (payment.paid_out.date - duration)[policy]
            total += years.totals(policy, ahead, values)
        weight = self._weight
        if payment.certain_from is not None:
            ahead = np.where(self._end > 0, np.maximum(payment.certain_from - duration, 0), 0)
            weight = weight * self._chance(self._batch.people, np.arange(len(ahead)), ahead)
        return total * weight[:, None]

    def _paid(self, years: Years) -> Iterator[_Paid]:
        entry = self._payment.entry
        duration = self._batch.duration
        if isinstance(entry, LumpSums):
            dates = entry.dates.reshape(len(entry.dates), -1) - duration  # (date, policy)
            is_due = ~before(dates, self._start) & (dates < self._end) & (self._end > 0)
            yield from self._on_dates(is_due.nonzero()[1], np.maximum(dates[is_due], 0))
            return
        start = self._start
        if isinstance(entry, Instalments) and self._payment.has_threshold:
            first = self._dates_in(np.arange(len(start)), start, self._end).first
            is_today = same(first, 0.0) & (self._end > 0)
            yield from self._on_dates(np.flatnonzero(is_today), first[is_today])
            start = np.where(is_today, JUST_AFTER / 2, start)
        if before(start, self._end).any():
            yield self._over(self._intervals(start, years))

    # Single dates

    def _on_dates(self, policy: Array, ahead: Array) -> Iterator[_Paid]:
        """Their prices are exact, and do not come from the table."""
        if self._payment.paid_out is not None:
            yield self._on_dates_under(self._prices.law(policy, ahead), policy, ahead)
            return
        is_today = same(ahead, 0.0)
        if is_today.any():
            law = self._prices.todays_law(policy[is_today])
            yield self._on_dates_under(law, policy[is_today], np.zeros(is_today.sum()))
        if not is_today.all():
            law = self._prices.exact_law(policy[~is_today], ahead[~is_today])
            yield self._on_dates_under(law, policy[~is_today], ahead[~is_today])

    def _on_dates_under(self, law: Law, policy: Array, ahead: Array) -> _Paid:
        values = self._price(law, policy, ahead, ahead) * self._chance(self._people, policy, ahead)
        if self._persistency is not None:
            values = values * self._persistency.by_year(policy, ahead)
        return _Paid(policy, ahead, values)

    def _chance(self, people: list[Person], policy: Array, ahead: Array) -> Array:
        if not people:
            return np.ones(len(policy))
        survival = [np.exp(-person.hazard(policy, ahead)) for person in people]
        return chance_of(self._payment.states, survival)

    def _price(self, law: Law, policy: Array, earned: Array, paid: Array) -> Array:
        """The price of the amount, less what dynamic lapses take of it before it is `earned`."""
        persistency = self._persistency
        if persistency is None or persistency.shares is None:
            return self._prices.under(law, policy, paid)
        seen: Law | StayersLaw = law
        if self._is_correlated_with_lapses and paid.any():
            longest = np.max(self._end - persistency.end, initial=0) + self._payment.claim_period
            seen = persistency.among_stayers(law, policy, earned, paid, longest)
        price = self._prices.under(seen, policy, paid)
        paid_out = self._payment.paid_out
        if paid_out is not None and paid_out.own_rate is not None:
            # From then on, the reserve's own rate discounts, and not the short rate.
            paid = (paid_out.date - self._batch.duration)[policy]
        return price * persistency.by_rate(policy, earned, paid)

    # Intervals

    @property
    def _has_short_intervals(self) -> bool:
        """Whether none is longer than a year, so that three nodes may be enough."""
        payment = self._payment
        is_yearly = any(x.mortality.by_birthdays for x in self._people) or payment.has_yearly_steps
        is_dated = isinstance(payment.entry, Instalments) or payment.claim_period > 0
        return is_yearly or is_dated or len(self._table.knots) > _MANY_KNOTS

    def _intervals(self, start: Array, years: Years) -> Intervals:
        payment = self._payment
        end = self._end
        cuts = birthdays(self._people, start, end)
        if self._has_short_intervals and not (cuts or payment.has_yearly_steps):
            cuts.append(grid(np.zeros(len(start)), 1.0, start, end))
        cuts += payment.cuts(self._batch.duration, start, end)
        if self._persistency is not None:
            cuts.append(self._persistency.cuts())
        knots = self._knots()
        knots = knots[(knots > start.min()) & (knots < end.max())]
        cuts += [np.broadcast_to(knots, (len(start), len(knots))), years.edges()]

        intervals = cut(self._people, start, end, cuts)
        if not self._people or payment.goes_to_the_dead:
            return intervals
        is_reached = intervals.is_reached
        return intervals if is_reached.all() else intervals.take(np.flatnonzero(is_reached))

    def _knots(self) -> Array:
        """Those of the curve. Within a year, a cubic curve's bond is smooth enough across them."""
        table = self._table
        payment = self._payment
        if not self._has_short_intervals or table.jumps or "lapsed" in payment.targets:
            return table.knots
        return table.rough_knots if payment.uses_rates else np.zeros(0)

    def _dates_in(self, policy: Array, begin: Array, end: Array) -> Dates:
        """The instalments from `begin` on that come before `end`."""
        entry = self._payment.entry
        assert isinstance(entry, Instalments)
        origin = (entry.date(0) - self._batch.duration)[policy]
        passed = periods_begun(begin - origin, entry.frequency)
        count = periods_begun(end - origin, entry.frequency) - passed
        first = origin + passed / entry.frequency
        # Rounding must not put a date after a death that is certain on that very date.
        return Dates(np.where(before(begin, first), first, begin), count, entry.frequency)

    def _over(self, intervals: Intervals) -> _Paid:
        policy = intervals.policy
        begin = intervals.begin
        end = intervals.end
        integrand = partial(self._integrand, intervals)
        is_smooth = self._is_smooth(intervals)
        tolerance = self._tolerance()[policy]
        if self._is_correlated_with_lapses and self._persistency is not None:
            tolerance = np.where(is_smooth, tolerance, _SLACK_FOR_SPLINES * tolerance)
        if isinstance(self._payment.entry, Instalments):
            values = sums(integrand, self._dates_in(policy, begin, end), is_smooth, tolerance)
        else:
            values = integrals(integrand, begin, end, is_smooth, tolerance)
        if self._payment.targets and len(sudden := np.flatnonzero(intervals.sudden.any(axis=0))):
            values[sudden] += self._sudden_claims(intervals.take(sudden))
        paid = paid_at(self._payment, self._batch.duration, intervals, intervals.middle)
        return _Paid(policy, paid, values)

    def _is_smooth(self, intervals: Intervals) -> Array:
        """Where the rule of three nodes may be tried."""
        payment = self._payment
        # The law of the average keeps narrowing, so its thresholds get ever sharper.
        is_on_average = self._prices.use_average and payment.paid_out is None
        if not self._has_short_intervals or not payment.is_smooth or is_on_average:
            return np.zeros(len(intervals.policy), bool)
        is_smooth = np.logical_not(intervals.sudden.any(axis=0))
        if payment.has_threshold:
            is_smooth &= self._table.calm_years[intervals.begin.astype(int)]
        # After dynamic lapses begin or end, their effect is smooth from then on.
        years_to_settle = 2
        if self._persistency is not None and self._persistency.shares is not None:
            is_smooth &= (intervals.begin > years_to_settle) & (not self._batch.rates.is_certain)
            if self._is_correlated_with_lapses:
                since_lapses = intervals.middle - self._persistency.end[intervals.policy]
                is_smooth &= (since_lapses < 0) | (since_lapses > years_to_settle)
        return is_smooth

    def _tolerance(self) -> Array:
        """Per unit of weight. The money is in that or, as in `p.benefit * time`, in the amount."""
        terms = self._payment.terms
        benefit = self._batch.benefit
        has_factors = any(term.factors for term in terms)
        is_money = has_factors or max(map(abs, terms.values())) > _LARGEST_FACTOR
        largest_amount = np.maximum(benefit, 1) if is_money else 1
        # A policy with no benefit to speak of is held to a thousandth of each payment's weight.
        per_weight = np.maximum(benefit / np.maximum(np.abs(self._weight), 1e-100), 1e-3)
        return TOLERANCE * np.minimum(per_weight, largest_amount)

    def _integrand(self, every_interval: Intervals, index: Array, ahead: Array) -> Array:
        """As (node, interval)."""
        payment = self._payment
        intervals = every_interval.take(index)
        values = self._price_within(intervals, ahead)
        if not self._people:
            return np.broadcast_to(values, ahead.shape)
        survivors = Survivors.within(intervals, self._people, ahead)
        if not payment.targets:
            return values * chance_of(payment.states, survivors.survival)

        claims = survivors.density_of(deaths_between(payment.states, payment.targets))
        if "lapsed" in payment.targets and self._persistency is not None:
            living = chance_of([x for x in payment.states if x in LIVING], survivors.survival)
            claims = claims + living * self._persistency.intensity_within(intervals, ahead)
        return np.broadcast_to(values * claims, ahead.shape)

    def _price_within(self, intervals: Intervals, ahead: Array) -> Array:
        """Times the share that has not lapsed."""
        paid = paid_at(self._payment, self._batch.duration, intervals, ahead)
        law = self._prices.law(intervals.policy, paid)
        price = self._price(law, intervals.policy, ahead, paid)
        if self._persistency is None:
            return price
        return price * self._persistency.by_year_within(intervals, ahead)

    def _sudden_claims(self, intervals: Intervals) -> Array:
        deaths = deaths_between(self._payment.states, self._payment.targets)
        price = self._price_within(intervals, intervals.begin + INSIDE)
        return intervals.sudden_deaths(deaths) * price
