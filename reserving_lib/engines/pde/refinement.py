"""The mesh and the time steps for the points asked about, at each level of refinement."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...numerics.spectral import Mesh
from ...numerics.times import INSIDE, distinct
from ...problem.expected_payments import LifeSteps
from ...problem.payments import AmericanOption, OverPeriod
from ...problem.problem import Points, Problem
from ...problem.reach import reach_from
from ...rates.model import Path
from .mesh_design import WIDEST, MeshDesign
from .space import AlongPath, RateGrid, Space
from .time_steps import STEPS_OF_AN_AMERICAN, TimeSteps, next_of, rough_times
from .y_series import Window

# Each point is also read at these distances, in units of the mesh's resolution. They are uneven, so
# that no symmetry of the error hides it at all of them.
_NEIGHBOURS = np.array([0.0, -0.5, 0.2, 0.7])


_LEAST_GAP = INSIDE / 20  # This is the least distance between two times that are not the same.


# For a life that leaves within moments, edges lie at these multiples of its mean waiting time.
_AFTER_WAITING_TIMES = 4.0 ** np.arange(15)


class Level(NamedTuple):
    degree: int  # Of the elements.
    stages: int  # Of a Radau step.
    fineness: float  # Elements and steps are this many times smaller than at first.
    widening: float  # The mesh covers this multiple of the rate's reach.


def level(index: int) -> Level:
    """Each level changes everything that can cause error, so that differences reveal it."""
    if index == 0:
        return Level(degree=7, stages=4, fineness=1.0, widening=1.0)
    if index == 1:
        return Level(degree=9, stages=6, fineness=1.0, widening=1.06)
    # From here on each level halves the elements and the steps, and two orders take turns.
    fineness = 0.8 * 2.0 ** (index - 1)
    widening = min(1 + 0.07 * index, WIDEST)
    if index % 2 == 0:
        return Level(degree=9, stages=5, fineness=fineness, widening=widening)
    return Level(degree=10, stages=6, fineness=fineness, widening=widening)


class Discretisation(NamedTuple):
    space: Space
    life: LifeSteps
    stages: int

    def work(self, problem: Problem) -> float:
        """Roughly proportional to the time that a sweep takes."""
        overhead_of_a_step = 100  # Python's own, counted in unknowns.
        work = len(self.life.edges) * (self.space.size + overhead_of_a_step)
        reuses_factors = self.space.is_steady and not problem.dynamic_intensities
        cost_of_factorising = 8  # As a multiple of a step that reuses factors.
        return work if reuses_factors else work * cost_of_factorising


Refinement = Callable[[int], Discretisation]
"""From the index of a level to its grid."""


class SubProblem(NamedTuple):
    """Some of the payments, for some of the points, with grids of their own."""

    problem: Problem
    served: Array  # The indices of those points.
    refinement: Refinement
    neglected: float = 0.0  # A bound on the error of ignoring y, or of rounding it.


def on_grid(
    problem: Problem,
    points: Points,
    tolerance: float,
    *,
    window: Callable[[int], Window] | None = None,
    largest_element: float = math.inf,
    more_times: Sequence[Array] = (),
) -> Refinement:
    """For any points. `window` gives each level's series in y, if there is one."""
    asked = distinct(points.t)
    start = float(asked[0])
    gap = _least_time_to_diffuse(problem, asked)
    if any(isinstance(x, OverPeriod) and x.amount.is_rough for x in problem.timed_amounts):
        slowest_exit = 1e-9  # A slower exit is as good as none.
        fastest_exit = 1e9  # A faster one is instant.
        # A life that is about to leave its state is paid before the rate has diffused.
        waiting_times = 1 / problem.chain.fastest_exits(asked).clip(slowest_exit, fastest_exit)
        ahead = waiting_times[:, None] * _AFTER_WAITING_TIMES
        soon_in_years = 0.1
        more_times = [*more_times, (asked[:, None] + ahead)[ahead < soon_in_years]]
        gap = min(gap, float(waiting_times.min()))

    reach = reach_from(problem, points)
    design = MeshDesign(problem, start, gap, reach, largest_element, has_y=window is not None)
    edges = problem.edges(start, asked, *more_times)
    highest_rate = max(abs(design.lowest_mean), abs(design.highest_mean))
    steps = TimeSteps(problem, edges, asked, highest_rate, design)
    is_steady = problem.rates.is_steady(start, problem.end)

    def refined(index: int) -> Discretisation:
        this = level(index)
        grid = RateGrid(
            problem,
            Mesh(design.edges(this.fineness, this.widening), this.degree),
            window(index) if window else None,
            is_steady=is_steady,
            margin=design.margin,
            neighbours=_NEIGHBOURS * design.resolution,
            tolerance=tolerance,
        )
        return Discretisation(grid, steps.life(index, this.fineness), _stages(problem, this))

    return refined


def along_path(problem: Problem, points: Points, path: Path) -> Refinement:
    """For points on one `path` of a deterministic rate, which starts at the earliest of them."""
    asked = distinct(points.t)
    start = asked[0]
    y = points.y[np.argmin(points.t)]
    edges = problem.edges(start, asked, problem.crossings(path, start, y))
    times_for_highest_rate = 9
    rates, _ = path(np.linspace(start, problem.end, times_for_highest_rate))
    steps = TimeSteps(problem, edges, asked[:1], np.abs(rates).max(), design=None)
    space = AlongPath(path, y)

    def refined(index: int) -> Discretisation:
        this = level(index)
        return Discretisation(space, steps.life(index, this.fineness), _stages(problem, this))

    return refined


def _least_time_to_diffuse(problem: Problem, asked: Array) -> float:
    """The shortest time for which a jump or a kink has been smoothed when it is next needed."""
    next_rough = next_of(rough_times(problem), np.nextafter(asked, np.inf))
    gap = max(float((next_rough - asked).min()), _LEAST_GAP)
    american_steps_resolved = 4  # The mesh resolves what diffuses during these steps.
    for option in problem.surrender_options:
        if isinstance(option, AmericanOption):
            period = option.end - option.start
            gap = min(gap, american_steps_resolved * period / STEPS_OF_AN_AMERICAN)
        else:
            gap = min(gap, np.diff(option.dates).min(initial=np.inf))
    return gap


def _stages(problem: Problem, this: Level) -> int:
    periods = [option.end - option.start for option in problem.american_options]
    is_mostly_american = max(periods, default=0.0) > problem.end / 2
    stages_of_short_steps = 3  # Steps that are short anyway need no high order.
    return stages_of_short_steps if is_mostly_american else this.stages
