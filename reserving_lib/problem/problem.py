"""The problem that every engine is given, and the points at which it is to be solved.

A problem is payments, a chain of states and a rate model. Its solution is the paper's V_i(t, r, y):
the expected discounted payments after t, for a life that is then in state i.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._types import Array, LikeInput
from ..breaks.analysis import breaks_along
from ..breaks.expressions import SHARP_IN_TIME, Line
from ..breaks.probing import varies_with_rates
from ..lives.chain import Chain
from ..numerics.times import before, distinct, merge, same, snapped
from ..rates.model import Measure, Path, RateModel
from .payments import (
    AmericanOption,
    DatedPayment,
    DynamicIntensity,
    OnDates,
    StatePayment,
    SurrenderOption,
    TimedAmount,
    all_times,
    all_within,
)
from .scale import ScaleAt, constant_scale


class Estimate(NamedTuple):
    """A value, with the engine's own measure of its error."""

    value: LikeInput
    error: LikeInput


class Point(NamedTuple):
    """The time since issue, the short rate, its integral since issue, and the index of a state."""

    t: float
    r: float
    y: float
    state: int

    @classmethod
    def at_issue(cls, rates: RateModel, state: int = 0) -> "Point":
        return cls(t=0.0, r=float(rates.r0), y=0.0, state=state)

    def repeated(self, count: int = 1) -> "Points":
        t = np.full(count, self.t)
        r = np.full(count, self.r)
        y = np.full(count, self.y)
        return Points(t, r, y, self.state)


class Points(NamedTuple):
    """Several points in one state. `t`, `r` and `y` are flat arrays of one length."""

    t: Array
    r: Array
    y: Array
    state: int

    @classmethod
    def at_issue(cls, rates: RateModel, state: int = 0) -> "Points":
        return Point.at_issue(rates, state).repeated()

    @property
    def size(self) -> int:
        return len(self.t)

    def take(self, index: Array) -> "Points":
        return Points(self.t[index], self.r[index], self.y[index], self.state)

    def by_time(self) -> Iterator[tuple[float, Array]]:
        """Each different time, in order, with the indices of the points at it."""
        order = np.argsort(self.t, kind="stable")
        starts_of_groups = np.flatnonzero(np.diff(self.t[order])) + 1
        for group in np.split(order, starts_of_groups):
            if len(group):
                yield float(self.t[group[0]]), group

    def one_by_one(self) -> list[Point]:
        return [Point(t, r, y, self.state) for t, r, y in zip(self.t, self.r, self.y, strict=True)]


@dataclass(frozen=True, eq=False)
class Problem:
    """The paper's problem needs only the first four attributes.

    Attributes
    ----------
    scale_at : the size of the largest payment, seen from given times. Errors are judged against it.
    dynamic_intensities : those of `chain.dynamic`, ready to be read under `rates`.
    surrender_options : what the policyholder may take in place of everything else.
    measure : under pricing, the solution is a price. Under the real world nothing is discounted,
        and it is the expected sum of the payments.
    waits_until : before this time, the life stays in its state, the rate follows the real world and
        nothing is discounted. The solution at issue is then the mean of the reserve at this time.
    periods : the rising starts of the periods that `Engine.by_period` tells apart.
    trend : a known path that is added to the rate for discounting, as in `pde.detrending`.
    """

    payments: tuple[StatePayment, ...]
    chain: Chain
    rates: RateModel
    scale_at: ScaleAt
    dynamic_intensities: tuple[DynamicIntensity, ...] = ()
    surrender_options: tuple[SurrenderOption, ...] = ()
    measure: Measure = Measure.PRICING
    waits_until: float = 0.0
    periods: Array = field(default_factory=lambda: np.zeros(1))
    trend: Path | None = None

    # What kind of problem it is.

    @property
    def payments_and_options(self) -> tuple[StatePayment | SurrenderOption, ...]:
        """Everything that can be paid, in the order of the rows of a table of cash flows."""
        return self.payments + self.surrender_options

    @cached_property
    def end(self) -> float:
        """The paper's T: the time of the last payment."""
        return max((x.last for x in self.payments_and_options), default=0.0)

    @cached_property
    def timed_amounts(self) -> tuple[TimedAmount, ...]:
        """Everything that shapes the solution: payments, options and dynamic intensities."""
        intensities = all_within(self.dynamic_intensities, 0.0, self.end)
        return (*self.payments_and_options, *intensities)

    @cached_property
    def uses_integral(self) -> bool:
        return any(timed.amount.uses_integral for timed in self.timed_amounts)

    @property
    def is_deterministic(self) -> bool:
        """Whether the rate has no noise."""
        return self.rates.is_certain

    @property
    def has_behaviour(self) -> bool:
        """Whether the life depends on the rate, by a dynamic intensity or a surrender option."""
        return bool(self.dynamic_intensities or self.surrender_options)

    @property
    def american_options(self) -> list[AmericanOption]:
        return [x for x in self.surrender_options if isinstance(x, AmericanOption)]

    def measure_at(self, t: float) -> Measure:
        """The measure just after the time `t`."""
        return Measure.REAL_WORLD if t < self.waits_until else self.measure

    # Where the solution is not smooth.

    @cached_property
    def rate_breaks(self) -> Array:
        """The rates at which some amount jumps or kinks, in order."""
        rates = {rate for timed in self.timed_amounts for rate in timed.amount.rate_breaks}
        return np.array(sorted(rates))

    @cached_property
    def payment_times(self) -> Array:
        """Every time at which anything falls due, starts or stops, in order."""
        return distinct(all_times(self.timed_amounts))

    def breaks(self, start: float) -> Array:
        """The other times at which an amount, the life or the rate model may break."""
        of_amounts = [timed.amount.time_breaks for timed in self.timed_amounts]
        of_life = self.chain.breaks(self.end)
        of_rates = self.rates.breaks(start, self.end)
        return np.concatenate([*of_amounts, of_life, of_rates, self.periods, [self.waits_until]])

    def edges(self, start: float, *more: Array) -> Array:
        """Times from `start` to the end, between which everything is smooth."""
        return merge(start, self.end, self.payment_times, self.breaks(start), *more)

    def crossings(self, path: Path, t: float, y: float) -> Array:
        """When amounts jump or kink along a `path` that starts at `t` with the integral `y`."""

        def place(times: Array) -> tuple[Array, Array, Array]:
            rate, since_start = path(times)
            return times, rate, y + since_start

        found = [np.zeros(0)]
        for timed in self.timed_amounts:
            start = max(timed.start, t)
            if isinstance(timed, OnDates) or not before(start, timed.end):
                continue
            amount = timed.amount
            may_spike = amount.uses_rate and amount.terms is None
            if amount.is_rough or may_spike:
                known = np.append(self.rates.breaks(start, timed.end), amount.time_breaks)
                line = Line(place, start, timed.end, varies_with_rates, known)
                found.append(breaks_along(amount, line))
        return np.concatenate(found)

    def across_spikes(self, parts: int) -> Array:
        """More times for a scheme of low order: each cell of a smooth spike, cut into `parts`."""
        edges = np.unique([t for timed in self.timed_amounts for t in timed.amount.sharp_times])
        widths = np.diff(edges)
        is_narrow = widths < SHARP_IN_TIME
        offsets = np.outer(widths[is_narrow], range(parts)) / parts  # (cell, part)
        return (edges[:-1][is_narrow, None] + offsets).ravel()

    def period_of(self, times: Array) -> Array:
        """The index of the period in which each time lies."""
        later_starts = self.periods[1:]
        return later_starts.searchsorted(snapped(times, later_starts), "right")

    # Problems that are a part or a variant of this one.

    def keeping(self, payments: Iterable[StatePayment]) -> "Problem":
        return replace(self, payments=tuple(payments))

    def split_by_integral(self) -> tuple["Problem", "Problem"]:
        """The payments that ignore y, and those that depend on it."""
        ignoring = self.keeping(x for x in self.payments if not x.amount.uses_integral)
        depending = self.keeping(x for x in self.payments if x.amount.uses_integral)
        return ignoring, depending

    def within(self, after: float, until: float = math.inf, inclusive: bool = False) -> "Problem":
        """What falls after `after`, or on it if `inclusive`, up to and including `until`."""
        payments = all_within(self.payments, after, until, inclusive)
        options = all_within(self.surrender_options, after, until, inclusive)
        return replace(self, payments=payments, surrender_options=options)

    def waiting_until(self, t: float) -> "Problem":
        """The problem whose value at issue is the real-world mean of this one's at `t`."""
        later = self.within(t, inclusive=True)
        # An American option that ends at `t` has no period left, but can still be used then.
        closing = [x.on_dates(np.array([t])) for x in self.american_options if same(x.end, t)]
        return replace(
            later,
            surrender_options=(*later.surrender_options, *closing),
            scale_at=constant_scale(self.scale_at(t)),
            waits_until=t,
        )

    # What happens at a point itself, which needs no engine.

    def due(self, points: Points) -> Array:
        """The lump sums that are due exactly at each point."""
        total = np.zeros(points.size)
        for payment in self.payments:
            if isinstance(payment, DatedPayment) and payment.state == points.state:
                is_due, amounts = values_at(payment, points)
                total[is_due] += amounts
        return total

    def surrender_value(self, points: Points) -> Array:
        """What the policyholder may take at each point, and -inf where there is no option."""
        best = np.full(points.size, -np.inf)
        for option in self.surrender_options:
            if option.state == points.state:
                is_open, amounts = values_at(option, points)
                best[is_open] = np.maximum(best[is_open], amounts)
        return best


def values_at(timed: TimedAmount, points: Points) -> tuple[Array, Array]:
    """At which of the points it holds, and its weighted amount at each of those."""
    holds, weights = timed.weight_on(points.t)
    if not holds.any():
        return holds, weights
    t, r, y, _ = points.take(holds)
    return holds, weights * timed.amount.at(t, r, y)
