"""Cut a problem in (t, r, y) into subproblems that each need few frequencies.

The spread of y grows as the 3/2 power of the time ahead: far payments need a long period, and near
ones need high frequencies. The equation is linear, so each *band* of payment times gets its own
series. Where y cannot change the payments, it is frozen on its central path and needs none.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._types import Array
from ...numerics.rounding import TINY
from ...problem.payments import OverPeriod
from ...problem.problem import Points, Problem
from ...rates.gaussian import GaussianModel
from .refinement import Refinement, SubProblem, level, on_grid
from .y_series import Window
from .y_spread import SpreadOfY

# With this ratio of a band's last time ahead to its first, y's spread quadruples.
_BAND_RATIO = 2.5
_SHORTEST_BAND = 1e-8  # A shorter time ahead, in years, is not cut again.
_MAY_BE_NEGLECTED = 20  # y is frozen if that errs by less than the tolerance over this.
_MOST_MODES = 4000

# A normal law damps this frequency, in units of 1 / deviation of y, to 1e-6. A jump's coefficient
# there is small too.
_HIGHEST_FREQUENCY = 5.2


# These stand in for a deviation of zero.
_LEAST_DEVIATION_OF_Y = 1e-14
_LEAST_DEVIATION_OF_R = 1e-9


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
    highest_frequency = _HIGHEST_FREQUENCY / deviation * growth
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
