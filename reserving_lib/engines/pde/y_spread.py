"""Where y can be while the payments that depend on it are made, and how much that matters."""

import math

import numpy as np

from ..._types import Array, broadcast_against
from ...numerics.times import midpoints
from ...problem.payments import ContinuousPayment, OnDates, OverPeriod, StatePayment
from ...problem.problem import Points, Problem
from ...problem.reach import reach_from


class SpreadOfY:
    """Seen from some `points` of one time `t`.

    Attributes
    ----------
    payments : those of the problem that depend on y.
    rate, integral : the reach of r, and of what y gains after `t`, as (start, one of `times`).
    speed : the typical rate, at which a window in y drifts.
    """

    def __init__(self, problem: Problem, points: Points) -> None:
        self.problem = problem
        self.points = points
        self.t = points.t[0]
        self.payments = [payment for payment in problem.payments if payment.amount.uses_integral]
        first = min(payment.own_times[0] for payment in self.payments)
        last = max(payment.last for payment in self.payments)
        times_for_reach = 7
        self.times = np.linspace(max(first, self.t), last, times_for_reach)
        shares_ahead = (self.times - self.t) / (problem.end - self.t)
        self.rate = reach_from(problem, points, shares_ahead)
        self.integral = reach_from(problem, points, shares_ahead, integral=True)
        self.speed = self.integral.centre[:, -1].mean() / (last - self.t)

    @property
    def middle_y(self) -> float:
        return float(self.points.y.min() + self.points.y.max()) / 2

    @property
    def first_deviations_of_r(self) -> Array:
        """At the first payment, from each start."""
        return self.rate.deviation[:, 0]

    @property
    def first_deviations_of_y(self) -> Array:
        return self.integral.deviation[:, 0]

    def bounds(self, widening: float) -> tuple[Array, Array]:
        """The lowest and the highest y at each of `times`, less the window's drift."""
        least_gains, most_gains = self.integral.bounds(widening)
        drift = self.speed * (self.times - self.t)
        lows = self.points.y.min() + least_gains.min(axis=0) - drift
        highs = self.points.y.max() + most_gains.max(axis=0) - drift
        return lows, highs

    def share_in_doubt(self) -> float:
        """Of paths so near a threshold that rounding decides: it matters moments before a jump."""
        size = np.abs(self.points.y).max()
        # The rounding of y is this much for each year of the term, and this share of its own size.
        rounding_a_year = 1e-15
        relative_rounding = 1e-14
        rounding = rounding_a_year * self.problem.end + relative_rounding * size
        return float(rounding / max(2 * self.first_deviations_of_y.min(), rounding))

    def effect_of_y(self) -> float:
        """A bound on the error of holding y on its central path."""
        lowest, highest = self.rate.bounds()
        probed_rates = 33
        rates = np.linspace(lowest.min(), highest.max(), probed_rates)
        r = rates.clip(*self.problem.rates.support)[:, None]
        total = 0.0
        for payment in self.payments:
            # These broadcast to the axes (time, rate, integral).
            times = _times_to_probe(payment)
            t = times[:, None, None]
            y = self._integrals_to_probe(payment, times)[:, None]
            values = broadcast_against(payment.amount.at(t, r, y), y)

            thresholds = np.array(payment.amount.average_breaks) * t
            is_within_reach = (thresholds > y[..., :1]) & (thresholds < y[..., -1:])
            if is_within_reach.sum(axis=-1).max() > 1:
                return math.inf  # A narrow corridor or spike may lie between the probes.
            axes = (1, 2) if payment.amount.has_slanted_breaks else 2
            total += self._total_weight(payment, times) * np.ptp(values, axis=axes).max()
        return float(total)

    def _integrals_to_probe(self, payment: StatePayment, times: Array) -> Array:
        """As (time, probe)."""
        beyond_the_reach = 1.1  # Probes go a little further than paths do.
        lows, highs = self.bounds(beyond_the_reach)
        drift = self.speed * (times - self.t)
        lows = np.interp(times, self.times, np.minimum(lows, self.middle_y)) + drift
        highs = np.interp(times, self.times, np.maximum(highs, self.middle_y)) + drift
        if isinstance(payment, OverPeriod):
            lows = _with_neighbours(times, lows).min(axis=0)
            highs = _with_neighbours(times, highs).max(axis=0)
        probed_integrals = 65
        return np.linspace(lows, highs, probed_integrals, axis=-1)

    def _total_weight(self, payment: StatePayment, times: Array) -> float:
        """A bound on how much of its amount is paid in all."""
        if isinstance(payment, OnDates):
            return np.abs(payment.weights).sum()
        weight = abs(payment.weight)
        over_the_period = weight * (payment.end - payment.start)
        if isinstance(payment, ContinuousPayment):
            return over_the_period
        most_claims = 10  # Hardly any life makes one transition more often than this.
        if self.problem.dynamic_intensities:
            return most_claims * weight
        times = np.union1d(times, midpoints(self.problem.edges(payment.start)))
        generators = self.problem.chain.generators(times[times <= payment.end])
        highest_intensity = generators[:, payment.state, payment.target].max()
        return min(over_the_period * highest_intensity, most_claims * weight)


def _times_to_probe(payment: StatePayment) -> Array:
    if isinstance(payment, OnDates):
        return payment.dates
    # The average has no value at issue, so probes start this share of the way in.
    first_probe = 1e-6
    first = max(payment.start, first_probe * payment.end)
    probed_times = 33
    evenly_spread = np.linspace(first, payment.end, probed_times)
    in_windows = payment.amount.a_time_in_each_window(payment.start, payment.end)
    return np.union1d(evenly_spread, in_windows)


def _with_neighbours(times: Array, y: Array) -> Array:
    """Each probe's y and its two neighbours', as (candidate, time), so no threshold slips between.

    A threshold may be fixed in y or in the average y / t, so they are carried over in both ways.
    """
    offsets = np.array([[-1], [0], [1]])
    neighbours = np.clip(np.arange(len(times)) + offsets, 0, len(times) - 1)
    return np.vstack([y[neighbours], (y / times)[neighbours] * times])
