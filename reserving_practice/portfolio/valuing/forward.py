"""Dynamic lapses, for a whole book from one forward solve.

Let Λ = exp(-∫λ(r)) be the chance of not having lapsed by T, and D the discount factor to T. The
adjoint of Thiele's equation,

    p' = Aᵀ p - λ p,  from a point mass at today's rate,

gives on the PDE's own mesh the vector p(T) with E[Λ D f(r_T)] = p · f for any payment f. It is
solved with and without λ. Only ratios and differences of the two are used, so that most of the
mesh's error cancels.
"""

import math
import threading
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from reserving_lib._checks import units_known
from reserving_lib._types import Array
from reserving_lib.contracts.payments import Annuity
from reserving_lib.engines.formula.prices import law_of
from reserving_lib.engines.pde.detrending import detrended
from reserving_lib.engines.pde.refinement import on_grid
from reserving_lib.engines.pde.space import RateGrid
from reserving_lib.lives.life import MultiState
from reserving_lib.numerics.polynomials import gauss_points
from reserving_lib.numerics.radau import tableau, varying_step
from reserving_lib.numerics.times import inside, merge, subdivide
from reserving_lib.problem.problem import Points, Problem
from reserving_lib.rates.hull_white import HullWhite
from reserving_lib.rates.model import AffineModel, Measure
from reserving_lib.rates.vasicek import Vasicek
from reserving_lib.valuation.valuation import Valuation

from ..basis.lapses import ByRate
from .common import UnbatchableError
from .price_tables import reach_of

TIME_NODES = 6  # In each interval of time, of at most a year.
TOLERANCE = 1e-6  # Of the change between two levels of the mesh, which far exceeds the error.
MOST_LEVELS = 5

EARLY = 0.5 ** np.arange(14)
"""More edges, in years, because at first the law spreads like the root of time."""

ONE_AT_A_TIME = threading.Lock()
"""Threads take turns to ask for a solution, so that they share it."""

_STAGES = 3
_MOST_PARTS = 8  # Of an interval. In each, the mean then moves by at most one deviation.
_SHORTEST = 25  # Years. A solve reaches this far times a power of two, so that batches share it.

# The law starts as a point, so elements near the mean are this share of a year's deviation.
_FINEST = 0.6
_LEAST_RATE = 0.01  # That deviation is taken at no lower a rate, since under CIR it vanishes at 0.


class DynamicLapses(NamedTuple):
    """Lapses `by_rate` for up to `years` ahead, with a mesh that holds the rate until `horizon`.

    Under the real-world `measure`, nothing is discounted.
    """

    rates: AffineModel
    by_rate: ByRate
    measure: Measure
    years: float
    horizon: float


def dynamic_lapses_for(
    rates: AffineModel, by_rate: ByRate, measure: Measure, years: float
) -> DynamicLapses:
    known = years_known(rates, by_rate)
    if years > known:
        raise UnbatchableError("the curve ends too soon")
    years = min(rounded_up(years), known)
    return DynamicLapses(rates, by_rate, measure, years, horizon=years)


def years_known(rates: AffineModel, by_rate: ByRate) -> float:
    """How far ahead the intensity is known. A spot rate looks further along the curve."""
    return reach_of(rates) - (by_rate.spot or 0)


def rounded_up(years: float) -> float:
    doublings = math.ceil(math.log2(max(years / _SHORTEST, 1)))
    return _SHORTEST * 2.0**doublings


class Solution(NamedTuple):
    """On one mesh. Each array has the axes (interval, time node, node of the mesh)."""

    grid: RateGrid
    stayers: Array  # p with lapses.
    everyone: Array  # p without.
    intensity: Array


class Forward:
    """It solves on each level of the mesh once.

    Attributes
    ----------
    problem : one whose only dynamic intensity is that of lapsing.
    edges : of the intervals of time.
    start : today's rate in the mesh's variable, which may be the rate less its trend.
    """

    def __init__(self, lapses: DynamicLapses) -> None:
        self._lapses = lapses
        life = MultiState({("in force", "lapsed"): lapses.by_rate.intensity()}, 0)
        problem = Valuation(Annuity(1, end=lapses.horizon), life, lapses.rates, "pde").problem()
        problem = replace(problem, measure=lapses.measure)
        yearly = subdivide(merge(0.0, lapses.years, problem.breaks(0.0), EARLY), 1.0)
        self.edges = _following_the_mean(lapses, yearly)
        self.problem: Problem
        self.problem, self._today = detrended(problem, Points.at_issue(problem.rates))
        self.start = float(self._today.r[0])
        self._solutions: dict[int, Solution] = {}

    def on_level(self, level: int) -> Solution:
        if level not in self._solutions:
            deviation = self.problem.rates.volatility_at(0.0, max(self.start, _LEAST_RATE))
            levels = on_grid(
                self.problem, self._today, TOLERANCE, largest_element=_FINEST * float(deviation)
            )
            grid = levels(level).space
            assert isinstance(grid, RateGrid)
            self._solutions[level] = self._solved(grid)
        return self._solutions[level]

    def _solved(self, grid: RateGrid) -> Solution:
        wanted = gauss_points(self.edges, TIME_NODES)
        steps = np.union1d(self.edges, wanted)
        starts = steps[:-1, None]
        ends = steps[1:, None]
        stage_times = inside(starts + (ends - starts) * tableau(_STAGES).nodes, starts, ends)
        intensities = self._intensities(grid, stage_times)  # (step, stage, node)

        # The two problems are solved together, as two modes of one banded system.
        p = np.tile(self._point_mass(grid), 2)[None, None]
        found = np.empty((len(starts), 2, grid.nodes))
        for step, length in enumerate(np.diff(steps)):
            if step == 0 or not grid.is_steady:
                adjoint = _transposed(grid.bands(stage_times[step], self._lapses.measure))
            bands = adjoint.repeat(2, axis=1)  # (stage, mode, diagonal, node)
            bands[:, 0, grid.bandwidth] -= intensities[step]
            p = varying_step(bands, None, length, p, None)
            found[step] = p.reshape(2, grid.nodes)

        # A step's last stage is at its end.
        kept = steps[1:].searchsorted(wanted)
        return Solution(grid, found[kept, 0], found[kept, 1], intensities[kept, -1])

    def steady_operator(self, grid: RateGrid) -> Array:
        """A, without lapses, as one matrix for all times. Under Hull-White it ignores the curve."""
        rates = self.problem.rates
        own = self._lapses.rates
        if isinstance(own, HullWhite):
            with units_known():
                rates = Vasicek(own.a, self.start, own.sigma, self.start)
        (only_mode,) = grid.bands_under(rates, 0.0, self._lapses.measure)
        return _as_matrix(only_mode)

    def _point_mass(self, grid: RateGrid) -> Array:
        """The weights that read nodal values at today's rate."""
        nodes, weights = grid.mesh.reader(np.array(self.start), order=0)
        return np.bincount(nodes, weights, grid.nodes)

    def _intensities(self, grid: RateGrid, times: Array) -> Array:
        intensity = self.problem.dynamic_intensities[0].amount
        needed = times.ravel() if grid.varies(intensity) else times[0, :1]
        loads = grid.load(intensity, needed)[:, 0]
        return np.broadcast_to(loads, (times.size, grid.nodes)).reshape(*times.shape, grid.nodes)


def _following_the_mean(lapses: DynamicLapses, edges: Array) -> Array:
    """More edges wherever the rate's mean moves far, measured by its deviation."""
    rates = lapses.rates
    if rates.is_certain:
        return edges
    law = law_of(rates, 0.0, inside(edges, 0.0, edges[-1]), rates.r0, 0.0, measure=lapses.measure)
    mean = law.expect(1, 0, None)
    deviation = np.sqrt(np.maximum(law.expect(2, 0, None) - mean**2, 1e-30))
    parts = np.clip(np.abs(np.diff(mean)) / deviation[1:], 1, _MOST_PARTS)
    return subdivide(edges, np.diff(edges) / parts)


def _transposed(bands: Array) -> Array:
    """The diagonals of Aᵀ from those of A, on the last two axes."""
    width = bands.shape[-2] // 2
    mirrored = bands[..., ::-1, :]
    shifted = [np.roll(mirrored[..., k, :], width - k, axis=-1) for k in range(2 * width + 1)]
    return np.stack(shifted, axis=-2)


def _as_matrix(bands: Array) -> Array:
    """The full matrix with these diagonals, given as (diagonal, node)."""
    diagonals, nodes = bands.shape
    offsets = diagonals // 2 - np.arange(diagonals)
    return scipy.sparse.dia_array((bands, offsets), shape=(nodes, nodes)).toarray()


@lru_cache(maxsize=4)
def forward_solve(lapses: DynamicLapses) -> Forward:
    return Forward(lapses)
