"""Cut a problem in (t, r, y) into pieces that each need few frequencies.

The spread of y grows as the 3/2 power of the time ahead: far payments need a long period, and near
ones need high frequencies. The equation is linear, so each band of payment times gets its own.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...contracts.trees import evaluate
from ...numerics.times import midpoints
from ...problem.points import Points
from ...problem.problem import Problem
from ...rates.gaussian import GaussianModel
from .rate_grid import Window
from .refinement import Refinement, level, on_grid, reach

_BAND_RATIO = 2.5  # of a band's last time ahead to its first: y's spread then varies fourfold
_MOST_MODES = 4000

# Over the deviation of y. A normal law damps this frequency to 1e-6, and a jump's coefficient there
# is small too. Other laws have rougher densities, so their levels add frequencies faster.
_HIGHEST_FREQUENCY = 5.2

# Points share a window if they are within this many deviations of each other, in r and in y.
_TOGETHER_IN_R, _TOGETHER_IN_Y = 20, 50


class SubProblem(NamedTuple):
    problem: Problem
    served: Array  # indices of points
    refinement: Refinement
    neglected: float  # a bound on the error of ignoring y, or of rounding it


def pieces(
    problem: Problem, points: Points, tolerance: float, whole: bool = False
) -> Iterator[SubProblem]:
    """Pieces for points of one time. `whole` keeps all payments in one band."""
    t = points.t[0]
    waiting = [(problem.within(t), np.arange(len(points.t)))]
    while waiting:
        rest, index = waiting.pop()
        if not rest.payments:
            continue
        view = _View(rest, points.take(index))
        if not whole and (bound := view.effect_of_y()) < tolerance * problem.scale_at(t) / 20:
            yield SubProblem(rest, index, view.frozen(tolerance), bound)
            continue
        cut = t if whole or rest.end - t < 1e-8 else t + (rest.end - t) / _BAND_RATIO
        band = rest.within(cut)
        view = _View(band, view.points)
        if (half := view.split()) is not None:
            waiting += [(rest, index[half]), (rest, index[~half])]
            continue
        if whole:
            yield SubProblem(band, index, view.fourier(tolerance), 0.0)
        elif (bound := view.effect_of_y()) == 0:
            yield SubProblem(band, index, view.frozen(tolerance), 0.0)
        else:
            blur = min(bound, problem.scale_at(t)) * view.share_in_doubt()
            yield SubProblem(band, index, view.fourier(tolerance), blur)
        waiting.append((rest.within(t, cut), index))


def _between_probes(times: Array, low: Array, high: Array) -> list[Array]:
    """Widen each probe's range of y to its neighbours', so that no threshold slips between them."""
    near = np.clip(np.arange(len(times)) + np.array([[-1], [0], [1]]), 0, len(times) - 1)
    # Thresholds may be fixed in y or in the average, which is y over time.
    lows, highs = (np.vstack([x[near], (x / times)[near] * times]) for x in (low, high))
    return [lows.min(axis=0), highs.max(axis=0)]


class _View:
    """Where y can be, seen from some points, while the payments that depend on it are made."""

    def __init__(self, problem: Problem, points: Points) -> None:
        self.problem, self.points, self.t = problem, points, points.t[0]
        self.by_integral = [x for x in problem.payments if x.amount.uses_integral]
        first = min(x.start if x.dates is None else x.dates[0] for x in self.by_integral)
        last = max(x.last for x in self.by_integral)
        self.times = np.linspace(max(first, self.t), last, 7)
        ahead = (self.times - self.t) / (problem.end - self.t)
        self.rate, self.gain = (reach(problem, points, ahead, x) for x in (False, True))
        self.speed = self.gain.centre[:, -1].mean() / (last - self.t)

    def _bounds(self, widen: float) -> tuple[Array, Array]:
        """The lowest and highest y at each time, less the window's drift."""
        low, high = self.gain.bounds(widen)
        drift = self.speed * (self.times - self.t)
        y = self.points.y
        return y.min() + low.min(axis=0) - drift, y.max() + high.max(axis=0) - drift

    def _middle(self) -> float:
        return float(self.points.y.min() + self.points.y.max()) / 2

    def effect_of_y(self) -> float:
        """A bound on the error of holding y on its central path."""
        low, high = self._bounds(1.1)
        low, high = np.minimum(low, self._middle()), np.maximum(high, self._middle())
        lowest, highest = self.rate.bounds()
        r = np.linspace(lowest.min(), highest.max(), 33).clip(*self.problem.rates.support)[:, None]
        total = 0.0
        for stream in self.by_integral:
            times = stream.dates
            if times is None:
                times = np.linspace(max(stream.start, 1e-6 * stream.end), stream.end, 33)
                times = np.union1d(times, stream.a_time_in_each_window())
            ends = [
                np.interp(times, self.times, x) + self.speed * (times - self.t) for x in (low, high)
            ]
            if stream.dates is None:
                ends = _between_probes(times, *ends)
            t, y = times[:, None, None], np.linspace(*ends, 65, axis=-1)[:, None]  # type: ignore[call-overload]
            values = evaluate(stream.amount.expression, t, r, y) + 0 * y
            count = np.abs(stream.weight).sum()
            if stream.dates is None:
                count *= stream.end - stream.start
                if stream.target is not None:
                    moments = np.union1d(times, midpoints(self.problem.edges(stream.start)))
                    moments = moments[moments <= stream.end]
                    force = self.problem.chain.generators(moments)[:, stream.state, stream.target]
                    often = math.inf if self.problem.dynamic_intensities else force.max()
                    count = min(count * often, 10 * abs(stream.weight))
            levels = np.array(stream.amount.average_breaks) * t
            crossed = ((levels > y[..., :1]) & (levels < y[..., -1:])).sum(axis=-1)
            if crossed.max() > 1:
                return math.inf  # a narrow corridor or spike may lie between the probes
            total += (
                count * np.ptp(values, axis=(1, 2) if stream.amount.has_slanted_breaks else 2).max()
            )
        return float(total)

    def share_in_doubt(self) -> float:
        """Of paths so near a threshold that rounding decides: it matters moments before a jump."""
        rounding = 1e-15 * self.problem.end + 1e-14 * np.abs(self.points.y).max()
        return float(rounding / max(2 * self.gain.deviation[:, 0].min(), rounding))

    def split(self) -> Array | None:
        """One half of the points, if they lie too far apart to share a window."""
        r, y = self.points.r, self.points.y
        apart_in_r = np.ptp(r) / (_TOGETHER_IN_R * self.rate.deviation[:, 0].max() + 1e-300)
        apart_in_y = np.ptp(y) / (_TOGETHER_IN_Y * self.gain.deviation[:, 0].max() + 1e-300)
        if max(apart_in_r, apart_in_y) <= 1:
            return None
        values = r if apart_in_r > apart_in_y else y
        return values < (values.min() + values.max()) / 2 + 0.25 * np.spacing(values.max())

    def frozen(self, tolerance: float) -> Refinement:
        window = Window(self.t, self._middle(), 0.0, self.speed, 1)
        return on_grid(self.problem, self.points, tolerance, lambda _: window)

    def fourier(self, tolerance: float) -> Refinement:
        deviation = max(self.gain.deviation[:, 0].min(), 1e-14)
        if any(x.amount.has_slanted_breaks for x in self.by_integral):
            deviation /= 2  # the spread of y that is left once the rate is known
        gaussian = isinstance(self.problem.rates, GaussianModel)

        def window(index: int) -> Window:
            low, high = self._bounds(level(index).widen * (1 if gaussian else 1.1**index))
            highest = (
                _HIGHEST_FREQUENCY / deviation * (1.15**index if gaussian else 1.5 * 1.6**index)
            )
            length = high.max() - low.min()
            modes = min(math.ceil(highest * length / (2 * np.pi)) + 2, _MOST_MODES + index)
            return Window(self.t, low.min(), length, self.speed, modes)

        finest = 2 * max(self.rate.deviation[:, 0].min(), self.rate.deviation.max() / 8, 1e-9)
        return on_grid(self.problem, self.points, tolerance, window, finest, self._sweep(window(0)))

    def _sweep(self, window: Window) -> Array:
        """Times close enough together to follow a running payment's threshold across the window."""
        places = window.low + np.linspace(0, window.length, min(window.modes // 4, 60) + 2)
        levels = {k for x in self.by_integral if x.dates is None for k in x.amount.average_breaks}
        runs = [(places - k * self.t) / (k - self.speed) for k in levels if k != self.speed]
        times = self.t + np.concatenate([np.zeros(0), *runs])
        return times[times > self.times[0]]
