"""A step back in time, for a life that is independent of the rate.

With A the rate's operator less the discount, P the life's transition matrix over a step of length h
and g the running payments, a step back is

    u ← exp(h A) P u + ∫ exp(s A) g(s) ds,

where a Radau step stands for the exponential. This is exact in the life, because P commutes with A,
so stiff intensities never enter a linear system.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...numerics.radau import SteadySteps, tableau, varying_step
from ...numerics.times import inside, midpoints
from ...problem.expected_payments import LifeSteps
from ...problem.problem import Problem
from ...rates.model import Measure, Path
from .payment_terms import LIFE_NODES, FirstMoment, Sources, projected_sources
from .refinement import Discretisation


def stage_times(edges: Array, stages: int) -> Array:
    """As (step, stage). Steps run backwards, so the last stage is at a step's start."""
    start = edges[:-1, None]
    end = edges[1:, None]
    return inside(end - (end - start) * tableau(stages).nodes, start, end)


class Steps(ABC):
    """The steps of one sweep, for the `live` states. Discounting is at `power` times the rate.

    Attributes
    ----------
    across : the life's P over each step, as (step, from, to).
    sources : the running payments.
    """

    across: Array
    sources: Sources

    def __init__(self, problem: Problem, grid: Discretisation, power: int) -> None:
        self._problem = problem
        self._space = grid.space
        self._stages = grid.stages
        self._edges = grid.life.edges
        self._widths = grid.life.widths
        self._power = power
        self._measures = [problem.measure_at(t) for t in midpoints(self._edges).tolist()]
        self._steady_bands: dict[Measure, Array] = {}
        if self._space.is_steady:
            any_time = midpoints(self._edges[:2])
            for measure in set(self._measures):
                self._steady_bands[measure] = self._space.bands(any_time, measure, power)

    @abstractmethod
    def back(self, step: int, u: Array, source: Array | None) -> Array:
        """The solution at a step's start, from `u` at its end. `source` is h g."""

    def _bands(self, step: int) -> Array:
        """A at each stage of a step, as (stage, mode, diagonal, node)."""
        measure = self._measures[step]
        if self._space.is_steady:
            return self._steady_bands[measure].repeat(self._stages, axis=0)
        (times,) = stage_times(self._edges[step : step + 2], self._stages)
        return self._space.bands(times, measure, self._power)


class IndependentSteps(Steps):
    def __init__(
        self,
        problem: Problem,
        grid: Discretisation,
        live: list[int],
        power: int,
        first_moment: FirstMoment | None,
    ) -> None:
        super().__init__(problem, grid, power)
        life = grid.life
        if problem.trend is not None:
            life = self._discounted_along(problem.trend, life)
        self.across = life.across[:, live][:, :, live]
        self.sources = projected_sources(life, grid.space, grid.stages, live, first_moment)
        self._steady_steps = {
            measure: SteadySteps(bands[0], grid.stages)
            for measure, bands in self._steady_bands.items()
        }

    def back(self, step: int, u: Array, source: Array | None) -> Array:
        carried = self.across[step] @ u
        width = self._widths[step]
        if self._space.is_steady:
            return self._steady_steps[self._measures[step]].step(width, carried, source)
        return varying_step(self._bands(step), None, width, carried, source)

    def _discounted_along(self, trend: Path, life: LifeSteps) -> LifeSteps:
        """A known part of the rate discounts just as one more way of leaving would."""
        powers = np.array([self._power if x.is_pricing else 0 for x in self._measures])
        _, at_edges = trend(life.edges)
        over_steps = np.exp(-powers * np.diff(at_edges))
        across = life.across * over_steps[:, None, None]
        if not life.running:
            return replace(life, across=across)

        step = life.substeps.step
        _, at_nodes = trend(life.node_times(LIFE_NODES))
        to_nodes = np.exp(-powers[step, None] * (at_nodes - at_edges[step, None]))
        running = [replace(x, density=x.density * to_nodes[..., None]) for x in life.running]
        return replace(life, across=across, running=running)
