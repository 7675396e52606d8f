"""How far the mesh in r extends, and how large its elements are where.

A mesh has only a handful of elements, so this works on plain floats: NumPy would be slower.
"""

import math
from bisect import bisect
from itertools import compress, pairwise

import numpy as np

from ..._checks import Array
from ...rates.gaussian import AffineModel
from ...rates.model import Reach
from ..problem import Problem

WIDEST = 1.6  # the most that refinement widens the mesh
_MOST_PINS = 40
_MOST_ELEMENTS = 300
_FRONT_WIDTH = 2.2  # of the elements beside a jump, in deviations of the diffusion since


class Elements:
    def __init__(
        self, problem: Problem, start: float, gap: float, spread: Reach, finest: float, by_y: bool
    ) -> None:
        """`gap` is the least time from a point asked about to a rough payment."""
        rates, term = problem.rates, problem.end - start
        centres = spread.centre.ravel().tolist()
        distances = spread.below.ravel().tolist(), spread.above.ravel().tolist()
        self._paths = list(zip(centres, *distances, strict=True))
        self.likely, self._support = (min(centres), max(centres)), rates._support
        self.margin = max((self.likely[1] - self.likely[0]) / 2, 1e-5)
        deviation = max(float(spread.deviation.max()), 1e-12)
        low, high = self._plain = self._extent(1.0)
        breaks = [x for x in problem.rate_breaks.tolist() if low < x < high]
        self._pins = breaks if len(breaks) <= _MOST_PINS else []

        probes = np.array([low, high, *breaks])
        drift = rates._drift(start, probes, problem.real_world).tolist()
        volatility = [abs(x) for x in rates._volatility(start, probes).tolist()]
        reversion = max((drift[0] - drift[1]) / (high - low), 1e-9)
        smoothing = math.sqrt(min(gap, 0.5 / reversion))
        nearby = deviation * math.sqrt(gap / term)
        least = max(0.1 * nearby / smoothing, 1e-8)
        # A jump in r is a front: as wide as diffusion has made it, and widening as it drifts.
        self._fronts, self._reversion, self._slowness = [], reversion, math.inf
        for place, speed, noise in zip(breaks, drift[2:], volatility[2:], strict=True):
            self._slowness = min(self._slowness, max(noise, least) / (abs(speed) + 1e-12))
            width = max(_FRONT_WIDTH * max(noise, least) * smoothing, 1e-9)
            self._fronts.append((place, width, 3 * max(noise, least) / (abs(speed) + 1e-12) ** 0.5))
        # Where the drift points out it fades over the margin, which then gets its own element.
        self._fading = [self.margin > deviation / 2 and x > 0 for x in (-drift[0], drift[1])]
        # Elsewhere the solution varies like exp(-B r), with B at most the term or 1 / reversion.
        self._smooth = 2.5 / min(term, 1 / reversion)
        self._largest, self._smallest = (high - low) / 2, (high - low) / _MOST_ELEMENTS
        self._central = finest
        if any(x.profile.rough and not x.profile.rate_breaks and not by_y for x in problem.streams):
            front = _FRONT_WIDTH * sum(volatility) / len(volatility) * smoothing
            self._central = min(finest, max(front, deviation / 4))
        self._at_floor = math.inf
        if not isinstance(rates, AffineModel):  # nothing is known of its coefficients
            self._central = min(self._central, max(2 * deviation, self.margin / 2))
            self._at_floor = 0.3 * deviation

        # Walk across, counting half an element at each step.
        place, end = self._extent(WIDEST)
        places = [place]
        while place < end:
            place += self._size(place + self._size(place) / 4) / 2
            places.append(place)
        self._places, self._counts = places, [k / 2 for k in range(len(places))]
        self.resolution = min(nearby, min(b - a for a, b in pairwise(places)))

    def _extent(self, widen: float) -> tuple[float, float]:
        low = min([centre - widen * below for centre, below, _ in self._paths])
        high = max([centre + widen * above for centre, _, above in self._paths])
        return max(low - self.margin, self._support[0]), min(high + self.margin, self._support[1])

    def _size(self, r: float) -> float:
        above = r - self.likely[1]
        outside = max(above, self.likely[0] - r, 0.0)
        size = min(max(self._smooth, above / 2), self._largest, self._central + 0.4 * outside)
        size = min(max(size, self._smallest / 4), self._at_floor + (r - self._support[0]))
        for place, width, widening in self._fronts:
            distance = abs(r - place)
            grown = min(0.7 * distance, max(widening * math.sqrt(distance), self._smallest))
            size = min(size, width + grown)
        return size

    def longest_step(self, ahead: Array) -> Array:
        """Steps in which no front drifts further than it is wide, `ahead` of a time asked about."""
        return 2 * self._slowness * np.sqrt(np.minimum(ahead, 0.5 / self._reversion))

    def edges(self, fineness: float, widen: float) -> Array:
        low, high = self._plain if widen == 1 else self._extent(widen)
        inner = compress([low + self.margin, high - self.margin], self._fading)
        fixed = sorted({low, *self._pins, *inner, high})
        marks = [_interpolate(x, self._places, self._counts) for x in fixed]
        edges = fixed[:1]
        for (first, last), pin in zip(pairwise(marks), fixed[1:], strict=True):
            parts = max(math.ceil((last - first) * fineness), 1)
            for k in range(1, parts):
                count = first + (last - first) * k / parts
                edges.append(_interpolate(count, self._counts, self._places))
            edges.append(pin)
        return np.array(edges)


def _interpolate(x: float, knots: list[float], values: list[float]) -> float:
    k = bisect(knots, x, 1, len(knots) - 1)
    share = (x - knots[k - 1]) / (knots[k] - knots[k - 1])
    return values[k - 1] + share * (values[k] - values[k - 1])
