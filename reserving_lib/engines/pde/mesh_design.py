"""How far the mesh in r extends, and how large its elements are where.

The wanted size of an element at r is the least of four:

- *smooth*: away from breaks the solution is like exp(-B r), where B is at most the term and at most
  1 / reversion;
- *central*: a cap where the rate is likely to be, for breaks whose place is not known;
- *front*: a break at a known rate is an element edge. A time `gap` earlier, diffusion has made it
  volatility × √gap wide, and drift carries it further out as it widens;
- *floor*: next to a boundary of a model that we know nothing about, sizes shrink towards it.

These choices only decide the cost. The engine refines until two levels agree, so a poor one means
more levels, or a warning. That happens when drift dwarfs volatility, and fronts stay sharp.
"""

import math
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...problem.problem import Problem
from ...rates.affine import AffineModel
from ...rates.model import Reach

WIDEST = 1.6  # the most that refinement widens the mesh
_MOST_PINS = 40  # more breaks than this, as in a staircase, are projected and not made edges
_MOST_ELEMENTS = 300  # of equal size across the mesh; fronts may still be finer

# Sizes at which an element of degree 7, the first level's, fits a shape to about 1e-7.
_SMOOTH_WIDTH = 2.5  # for exp(-B r), in units of 1 / B
_FRONT_WIDTH = 2.2  # for a diffused jump, in its deviations
_DRIFTED_WIDTH = 3.0  # for one that has drifted a distance d: volatility × √(d / drift) each

# Sizes grow by these shares of the distance, as errors further away matter less.
_AWAY_FROM_FRONT, _AWAY_FROM_CENTRE, _UPWARDS = 0.7, 0.4, 0.5

_AT_FLOOR = 0.3  # deviations; enough for a solution like r^p, with p above a half or so
_LEAST_NOISE = 0.1  # of the typical volatility, assumed at a break where the model's own vanishes


class _Front(NamedTuple):
    place: float
    noise: float
    speed: float


class MeshDesign:
    """`gap` is the least time from a point asked about to a rough payment; `finest` caps sizes.

    Attributes
    ----------
    likely : the range of the rate's mean.
    margin : the distance, beyond the rate's reach, over which an outward drift fades.
    resolution : the shortest distance over which the solution changes shape.
    """

    def __init__(
        self, problem: Problem, start: float, gap: float, reach: Reach, finest: float, by_y: bool
    ) -> None:
        rates, term = problem.rates, problem.end - start
        self._reach, self._support = reach, rates.support
        self.likely = float(reach.centre.min()), float(reach.centre.max())
        self.margin = max((self.likely[1] - self.likely[0]) / 2, 1e-5)
        deviation = max(float(reach.deviation.max()), 1e-12)
        low, high = self._extent(1.0)
        breaks = [x for x in problem.rate_breaks.tolist() if low < x < high]
        self._pins = breaks if len(breaks) <= _MOST_PINS else []

        probes = np.array([low, high, *breaks])
        drift = rates.drift_at(start, probes, problem.priced_from > start).tolist()
        volatility = np.abs(rates.volatility_at(start, probes)).tolist()
        self._reversion = max((drift[0] - drift[1]) / (high - low), 1e-9)
        self._fading = [self.margin > deviation / 2 and x > 0 for x in (-drift[0], drift[1])]

        self._root_gap, nearby = float(self._root(gap)), deviation * math.sqrt(gap / term)
        least = max(_LEAST_NOISE * nearby / self._root_gap, 1e-8)
        self._fronts = [
            _Front(place, max(noise, least), abs(speed) + 1e-12)
            for place, noise, speed in zip(breaks, volatility[2:], drift[2:], strict=True)
        ]
        self._smooth = min(_SMOOTH_WIDTH / min(term, 1 / self._reversion), (high - low) / 2)
        self._smallest = (high - low) / _MOST_ELEMENTS
        self._central = finest
        self._at_floor = math.inf
        hidden = (x.amount.is_rough and not x.amount.rate_breaks for x in problem.timed_amounts)
        if problem.surrender_options or (any(hidden) and not by_y):
            front = _FRONT_WIDTH * sum(volatility) / len(volatility) * self._root_gap
            self._central = min(finest, max(front, deviation / 4))
        if not isinstance(rates, AffineModel):
            self._central = min(self._central, max(2 * deviation, self.margin / 2))
            self._at_floor = _AT_FLOOR * deviation

        self._places = self._walk_across()
        self.resolution = min(nearby, np.diff(self._places).min())

    def _root(self, time: float | Array) -> Array:
        """The square root of a time, up to that at which mean reversion stops the spreading."""
        return np.sqrt(np.minimum(time, 0.5 / self._reversion))

    def _extent(self, widen: float) -> tuple[float, float]:
        low, high = self._reach.bounds(widen)
        floor, ceiling = self._support
        return max(float(low.min()) - self.margin, floor), min(
            float(high.max()) + self.margin, ceiling
        )

    def _size(self, r: float) -> float:
        above = r - self.likely[1]
        outside = max(above, self.likely[0] - r, 0.0)
        size = min(max(self._smooth, _UPWARDS * above), self._central + _AWAY_FROM_CENTRE * outside)
        size = min(max(size, self._smallest / 4), self._at_floor + (r - self._support[0]))
        for place, noise, speed in self._fronts:
            distance = abs(r - place)
            drifted = max(_DRIFTED_WIDTH * noise * math.sqrt(distance / speed), self._smallest)
            width = max(_FRONT_WIDTH * noise * self._root_gap, 1e-9)
            size = min(size, width + min(_AWAY_FROM_FRONT * distance, drifted))
        return size

    def _walk_across(self) -> Array:
        """Rates half an element apart."""
        place, end = self._extent(WIDEST)
        places = [place]
        while place < end:
            place += self._size(place + self._size(place) / 4) / 2
            places.append(place)
        return np.array(places)

    def longest_step(self, ahead: Array) -> Array:
        """Steps in which no front drifts further than it is wide, `ahead` of a time asked about."""
        slowness = min((x.noise / x.speed for x in self._fronts), default=math.inf)
        return 2 * slowness * self._root(ahead)

    def edges(self, fineness: float, widen: float) -> Array:
        """Of elements `fineness` times smaller than wanted, over `widen` times the reach."""
        low, high = self._extent(widen)
        margins = compress([low + self.margin, high - self.margin], self._fading)
        fixed, counts = sorted({low, *self._pins, *margins, high}), np.arange(len(self._places)) / 2
        marks, wanted = np.interp(fixed, self._places, counts).tolist(), []
        for first, last in pairwise(marks):
            parts = max(math.ceil((last - first) * fineness), 1)
            wanted += [first + (last - first) * k / parts for k in range(1, parts)]
        return np.sort(np.append(fixed, np.interp(wanted, counts, self._places)))
