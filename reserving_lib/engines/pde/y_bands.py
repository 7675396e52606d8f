"""Cut a problem in (t, r, y) into subproblems that each need few frequencies.

The spread of y grows as the 3/2 power of the time ahead: far payments need a long period, and near
ones need high frequencies. The equation is linear, so each *band* of payment times gets its own
series. Where y cannot change the payments, it is frozen on its central path and needs none.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._checks import broadcast_against
from ..._types import Array
from ...numerics.rounding import TINY
from ...numerics.times import midpoints
from ...problem.payments import ContinuousPayment, OnDates, OverPeriod, StatePayment
from ...problem.problem import Points, Problem
from ...problem.reach import reach_from
from ...rates.gaussian import GaussianModel
from .refinement import Refinement, SubProblem, level, on_grid
from .y_series import Window

# With this ratio of a band's last time ahead to its first, y's spread quadruples.
_BAND_RATIO = 2.5
_SHORTEST_BAND = 1e-8  # A shorter time ahead, in years, is not cut again.
_MAY_BE_NEGLECTED = 20  # y is frozen if that errs by less than the tolerance over this.
_MOST_MODES = 4000


# These stand in for a deviation of zero.
_LEAST_DEVIATION_OF_Y = 1e-14
_LEAST_DEVIATION_OF_R = 1e-9


class SpreadOfY:
    """Where y can be while payments depend on it, as seen from some `points` of one time `t`.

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


def bands_of_time(problem: Problem, points: Points, tolerance: float) -> Iterator[SubProblem]:
    """For points of one time, and payments that all depend on y. The latest band comes first."""
    t = points.t[0]
    scale = problem.scale_at(t)
    to_do = [(problem.within(t), np.arange(points.size))]
    while to_do:
        rest, served = to_do.pop()
        if not rest.payments:
            continue
        own_points = points.take(served)
        spread = SpreadOfY(rest, own_points)
        effect = spread.effect_of_y()
        if effect < tolerance * scale / _MAY_BE_NEGLECTED:
            yield SubProblem(rest, served, _frozen(spread, tolerance), neglected=effect)
            continue

        ahead = rest.end - t
        band_start = t if ahead < _SHORTEST_BAND else t + ahead / _BAND_RATIO
        band = rest.within(band_start)
        spread = SpreadOfY(band, own_points)
        lower_half = _lower_half(spread)
        if lower_half is not None:
            to_do += [(rest, served[lower_half]), (rest, served[~lower_half])]
            continue
        effect = spread.effect_of_y()
        if effect == 0:
            yield SubProblem(band, served, _frozen(spread, tolerance))
        else:
            by_rounding = min(effect, scale) * spread.share_in_doubt()
            yield SubProblem(band, served, _with_series(spread, tolerance), neglected=by_rounding)
        to_do.append((rest.within(t, band_start), served))


def single_band(problem: Problem, points: Points, tolerance: float) -> Iterator[SubProblem]:
    """For points of one time, where the payments must stay together, as for a second moment."""
    later = problem.within(points.t[0])
    to_do = [np.arange(points.size)]
    while to_do:
        served = to_do.pop()
        spread = SpreadOfY(later, points.take(served))
        lower_half = _lower_half(spread)
        if lower_half is None:
            yield SubProblem(later, served, _with_series(spread, tolerance))
        else:
            to_do += [served[lower_half], served[~lower_half]]


def _lower_half(spread: SpreadOfY) -> Array | None:
    """Which points make up one half, if they lie too far apart to share a window."""
    _, r, y, _ = spread.points
    deviations_a_window_in_r = 20
    apart_in_r = np.ptp(r) / (deviations_a_window_in_r * spread.first_deviations_of_r.max() + TINY)
    deviations_a_window_in_y = 50
    apart_in_y = np.ptp(y) / (deviations_a_window_in_y * spread.first_deviations_of_y.max() + TINY)
    if max(apart_in_r, apart_in_y) <= 1:
        return None
    values = r if apart_in_r > apart_in_y else y
    middle = (values.min() + values.max()) / 2
    return values < middle + 0.25 * np.spacing(values.max())


def _frozen(spread: SpreadOfY, tolerance: float) -> Refinement:
    window = Window(spread.t, low=spread.middle_y, length=0.0, speed=spread.speed, modes=1)
    return on_grid(spread.problem, spread.points, tolerance, window=lambda index: window)


def _with_series(spread: SpreadOfY, tolerance: float) -> Refinement:
    window = partial(_window, spread)
    # A break in y is one in r too, some time earlier. So the elements must follow the rate's law.
    first_deviation = spread.first_deviations_of_r.min()
    deviation = max(first_deviation, spread.rate.deviation.max() / 8, _LEAST_DEVIATION_OF_R)
    return on_grid(
        spread.problem,
        spread.points,
        tolerance,
        window=window,
        largest_element=2 * deviation,
        more_times=[_crossing_times(spread, window(0))],
    )


def _window(spread: SpreadOfY, index: int) -> Window:
    """That of one level of refinement."""
    deviation = max(spread.first_deviations_of_y.min(), _LEAST_DEVIATION_OF_Y)
    if any(payment.amount.has_slanted_breaks for payment in spread.payments):
        deviation /= 2  # This much of y's spread is left once the rate is known.
    widening = level(index).widening
    # Each level multiplies the highest frequency by the first of these under a normal law. Other
    # laws have rougher densities and longer tails, so they start higher, rise faster, and widen
    # besides.
    normal_growth = 1.15
    other_start = 1.5
    other_growth = 1.6
    other_widening = 1.1
    growth = normal_growth**index
    if not isinstance(spread.problem.rates, GaussianModel):
        widening *= other_widening**index
        growth = other_start * other_growth**index

    lows, highs = spread.bounds(widening)
    length = highs.max() - lows.min()
    # A normal law damps this frequency, in units of 1 / deviation of y, to 1e-6. A jump's
    # coefficient there is small too.
    damped_frequency = 5.2
    highest_frequency = damped_frequency / deviation * growth
    waves = math.ceil(highest_frequency * length / (2 * np.pi))
    # Even at their most, two levels must differ, or they would agree on any error.
    modes = min(waves + 2, _MOST_MODES + index)
    return Window(spread.t, lows.min(), length, spread.speed, modes)


def _crossing_times(spread: SpreadOfY, window: Window) -> Array:
    """Times close enough together to follow a running payment's threshold across the window.

    A threshold K on the average lies at y = K s, and so drifts through the window at K - speed.
    """
    most_crossing_times = 60
    count = min(window.modes // 4, most_crossing_times) + 2
    places = window.low + np.linspace(0, window.length, count)
    running = [payment for payment in spread.payments if isinstance(payment, OverPeriod)]
    thresholds = {K for payment in running for K in payment.amount.average_breaks} - {spread.speed}
    ahead = [(places - K * spread.t) / (K - spread.speed) for K in thresholds]
    times = spread.t + np.concatenate([np.zeros(0), *ahead])
    return times[times > spread.times[0]]
