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
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._types import Array, Numbers
from ...problem.problem import Problem
from ...rates.model import AffineModel, Reach

WIDEST = 1.6  # Refinement widens the mesh to at most this multiple of the rate's reach.


# At each width here, an element of degree 7, the first level's, fits its shape to about 1e-7.
_FRONT_WIDTH = 2.2  # For a diffused jump, in its deviations.


# These stand in for zero, so that no size or time scale comes out as zero or as infinite.
_LEAST_MARGIN = 1e-5
_LEAST_DEVIATION = 1e-12
_LEAST_REVERSION = 1e-9
_LEAST_VOLATILITY = 1e-8
_LEAST_DRIFT = 1e-12
_LEAST_WIDTH = 1e-9


class _Front(NamedTuple):
    """A break at a known rate, with the model's coefficients there."""

    place: float
    volatility: float
    speed: float


class MeshDesign:
    """The mesh for a sweep back to the time `start`, over the rate's `reach`.

    Parameters
    ----------
    gap : the least time from a point asked about to a rough payment.
    largest : a cap on the size of the elements where the rate is likely to be.
    has_y : whether the problem has a series in y, which then carries any break of unknown place.

    Attributes
    ----------
    lowest_mean, highest_mean : the range of the rate's mean.
    margin : the distance, beyond the rate's reach, over which an outward drift fades.
    resolution : the shortest distance over which the solution changes shape.
    """

    def __init__(
        self, problem: Problem, start: float, gap: float, reach: Reach, largest: float, has_y: bool
    ) -> None:
        rates = problem.rates
        term = problem.end - start
        self._reach = reach
        self._floor, self._ceiling = rates.support
        self.lowest_mean = float(reach.centre.min())
        self.highest_mean = float(reach.centre.max())
        self.margin = max((self.highest_mean - self.lowest_mean) / 2, _LEAST_MARGIN)
        deviation = max(float(reach.deviation.max()), _LEAST_DEVIATION)
        low, high = self._extent(widening=1.0)
        breaks = [rate for rate in problem.rate_breaks.tolist() if low < rate < high]
        # More breaks than this, as in a staircase, are projected and not made edges.
        most_pinned = 40
        self._pinned = breaks if len(breaks) <= most_pinned else []

        # The model is read at the two ends of the mesh and at each break.
        probes = np.array([low, high, *breaks])
        drifts = rates.drift_at(start, probes, problem.measure_at(start).is_real_world).tolist()
        volatilities = np.abs(rates.volatility_at(start, probes)).tolist()
        drift_at_low, drift_at_high, *drifts_at_breaks = drifts
        self._reversion = max((drift_at_low - drift_at_high) / (high - low), _LEAST_REVERSION)
        # Where an outward drift starts to fade, the solution kinks. A wide margin makes that show.
        is_wide = self.margin > deviation / 2
        self._fades_below = is_wide and drift_at_low < 0
        self._fades_above = is_wide and drift_at_high > 0

        self._root_gap = float(self._root(gap))
        deviation_over_gap = deviation * math.sqrt(gap / term)
        # This share of the usual volatility is assumed at a break that has none.
        least_share_of_noise = 0.1
        least_noise = max(
            least_share_of_noise * deviation_over_gap / self._root_gap, _LEAST_VOLATILITY
        )
        self._fronts = [
            _Front(place, max(volatility, least_noise), abs(drift) + _LEAST_DRIFT)
            for place, volatility, drift in zip(
                breaks, volatilities[2:], drifts_at_breaks, strict=True
            )
        ]

        highest_loading = min(term, 1 / self._reversion)
        smooth_width = 2.5  # For exp(-B r), in units of 1 / B.
        self._smooth = min(smooth_width / highest_loading, (high - low) / 2)
        most_even_elements = 300  # Fronts may still be finer.
        self._smallest = (high - low) / most_even_elements
        self._central = largest
        self._at_floor = math.inf
        if _has_breaks_of_unknown_place(problem, has_y):
            front = _FRONT_WIDTH * sum(volatilities) / len(volatilities) * self._root_gap
            self._central = min(largest, max(front, deviation / 4))
        # This suffices for a solution like r^p, with p above a half or so.
        deviations_at_floor = 0.3
        if not isinstance(rates, AffineModel):
            self._central = min(self._central, max(2 * deviation, self.margin / 2))
            self._at_floor = deviations_at_floor * deviation

        self._half_elements = self._walk_across()
        self.resolution = min(deviation_over_gap, np.diff(self._half_elements).min())

    def edges(self, fineness: float, widening: float) -> Array:
        """Of elements `fineness` times smaller than wanted, over `widening` times the reach."""
        low, high = self._extent(widening)
        fixed = {low, *self._pinned, high}
        if self._fades_below:
            fixed.add(low + self.margin)
        if self._fades_above:
            fixed.add(high - self.margin)
        fixed_edges = sorted(fixed)

        # Counted in wanted elements from the lowest rate, the edges between fixed ones are even.
        counts = np.arange(len(self._half_elements)) / 2
        inner_counts = []
        for first, last in pairwise(np.interp(fixed_edges, self._half_elements, counts).tolist()):
            parts = max(math.ceil((last - first) * fineness), 1)
            inner_counts += [first + (last - first) * part / parts for part in range(1, parts)]
        inner_edges = np.interp(inner_counts, counts, self._half_elements)
        return np.sort(np.append(fixed_edges, inner_edges))

    def longest_step(self, ahead: Array) -> Array:
        """Steps in which no front drifts further than it is wide, `ahead` of a time asked about."""
        slowness = min((x.volatility / x.speed for x in self._fronts), default=math.inf)
        return 2 * slowness * self._root(ahead)

    def _root(self, time: Numbers) -> Array:
        """The square root of a time, up to that at which mean reversion stops the spreading."""
        return np.sqrt(np.minimum(time, 0.5 / self._reversion))

    def _extent(self, widening: float) -> tuple[float, float]:
        lows, highs = self._reach.bounds(widening)
        low = max(float(lows.min()) - self.margin, self._floor)
        high = min(float(highs.max()) + self.margin, self._ceiling)
        return low, high

    def _size(self, r: float) -> float:
        """The wanted size of an element at `r`."""
        above = r - self.highest_mean
        outside = max(above, self.lowest_mean - r, 0.0)
        # Sizes grow by these shares of the distance, as errors further away matter less.
        away_from_front = 0.7
        away_from_centre = 0.4
        upwards = 0.5
        smooth = max(self._smooth, upwards * above)
        central = self._central + away_from_centre * outside
        near_floor = self._at_floor + (r - self._floor)
        size = max(min(smooth, central), self._smallest / 4)
        size = min(size, near_floor)
        # For one that has drifted by d, in units of volatility × √(d / drift).
        drifted_width = 3.0
        for front in self._fronts:
            distance = abs(r - front.place)
            diffused = max(_FRONT_WIDTH * front.volatility * self._root_gap, _LEAST_WIDTH)
            drifted = drifted_width * front.volatility * math.sqrt(distance / front.speed)
            growth = min(away_from_front * distance, max(drifted, self._smallest))
            size = min(size, diffused + growth)
        return size

    def _walk_across(self) -> Array:
        """Rates half an element apart, by the midpoint rule, over the widest mesh."""
        place, end = self._extent(WIDEST)
        places = [place]
        while place < end:
            halfway = place + self._size(place) / 4
            place += self._size(halfway) / 2
            places.append(place)
        return np.array(places)


def _has_breaks_of_unknown_place(problem: Problem, has_y: bool) -> bool:
    if problem.surrender_options:
        return True
    amounts = (timed.amount for timed in problem.timed_amounts)
    return not has_y and any(amount.is_rough and not amount.rate_breaks for amount in amounts)
