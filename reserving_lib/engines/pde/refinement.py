"""The mesh and the time steps for the points asked about, at each level of refinement."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lives.kolmogorov import LONGEST_STEP
from ...numerics.spectral import Mesh
from ...numerics.times import INSIDE, distinct, midpoints, subdivide
from ...problem.crossings import crossings
from ...problem.life_steps import LifeSteps, follow_life
from ...problem.points import Points
from ...problem.problem import Problem
from ...rates.model import Path, Reach
from .mesh_design import WIDEST, MeshDesign
from .payment_terms import LIFE_NODES
from .rate_grid import Characteristic, RateGrid, Space, Window

_AHEAD = np.array([0.0, 0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 1.0])  # shares of the term
_NEIGHBOURS = np.array([0.0, -0.5, 0.2, 0.7])  # of each point, in the mesh's resolutions

# Radau steps that smooth a jump to 1e-7 before a time asked about. An exercise date only needs the
# milder kink of the one after it smoothed, and its own errors are smoothed again later.
_STEPS_TO_SMOOTH, _STEPS_BETWEEN_EXERCISES = 5, 2

# Under a right at any time the error is of low order, so each level multiplies these steps. Not by
# 2, or the best date of one level could stay the best of the next. Without noise nothing smooths.
_STEPS_OF_FREE_BOUNDARY, _MORE_WITHOUT_NOISE, _EACH_LEVEL = 128, 2, 2.1
_MOST_STEPS_FOR_FRONTS = 200


class Level(NamedTuple):
    degree: int
    stages: int
    fineness: float  # of elements and of time steps
    widen: float


def level(index: int) -> Level:
    """Each level changes everything that can cause error, so that differences reveal it."""
    if index < 2:
        return (Level(7, 4, 1.0, 1.0), Level(9, 6, 1.0, 1.06))[index]
    widen = min(1 + 0.07 * index, WIDEST)
    return Level(9 + index % 2, 5 + index % 2, 0.8 * 2.0 ** (index - 1), widen)


class Discretisation(NamedTuple):
    space: Space
    life: LifeSteps
    stages: int

    def work(self, problem: Problem) -> float:
        """Roughly proportional to the time that a sweep takes."""
        reuses_factors = self.space.is_steady and not problem.dynamic_intensities
        return len(self.life.edges) * (self.space.size + 100) * (1 if reuses_factors else 8)


Refinement = Callable[[int], Discretisation]


def reach(problem: Problem, points: Points, ahead: Array = _AHEAD, integral: bool = False) -> Reach:
    """How far the rate or its integral gets from the extreme points, at shares of the term."""
    t, r = points.t, points.r
    if len(t) > 1:
        starts, extremes = np.unique(np.linspace(t.min(), t.max(), 3)), sorted({r.min(), r.max()})
        t, r = np.array([(start, rate) for start in starts for rate in extremes]).T
    horizon = (problem.end - t)[:, None] * ahead
    # Second moments discount at twice the rate.
    found = [
        problem.rates.reach(t, r, horizon, real_world=x, integral=integral, discount=2.0 * (not x))
        for x in sorted({problem.priced_from > 0, math.isinf(problem.priced_from)})
    ]
    if len(found) == 1:
        return found[0]
    *spans, tails = zip(*found, strict=True)
    return Reach(*map(np.vstack, spans), max(tails))  # type: ignore[call-arg,arg-type]


def _rough_times(problem: Problem) -> Array:
    """When a jump or kink in r enters the solution, going backwards; and the very end."""
    rough = [x for x in problem.timed_amounts if x.amount.is_rough or x.amount.uses_integral]
    runs = [
        (x.start, x.end, *x.amount.time_breaks) if x.dates is None else x.dates
        for x in (*rough, *problem.surrender_options)
    ]
    times = np.sort(np.concatenate([*runs, [problem.end]]))
    return times[times <= problem.end]


def _stages(problem: Problem, index: int) -> int:
    """Short steps throughout, as under a right at any time, need no high order."""
    throughout = any(
        x.dates is None and 2 * (x.end - x.start) > problem.end for x in problem.surrender_options
    )
    return 3 if throughout else level(index).stages


def _next(events: Array, times: Array) -> Array:
    return events[events[:-1].searchsorted(times)]


def _time_steps(
    problem: Problem, edges: Array, asked: Array, fastest_rate: float, design: MeshDesign | None
) -> Callable[[int], LifeSteps]:
    """Steps short enough that several lie between a time asked about and the next rough one."""
    middle = midpoints(edges)
    following = _next(_rough_times(problem), middle) if design else problem.end
    ahead = following - asked[asked.searchsorted(middle) - 1]
    longest = np.minimum(ahead / _STEPS_TO_SMOOTH, min(LONGEST_STEP, 1 / max(fastest_rate, 0.1)))
    if design is not None:
        drifting = np.maximum(design.longest_step(ahead), ahead / _MOST_STEPS_FOR_FRONTS)
        longest = np.minimum(longest, drifting)
    if problem.dynamic_intensities:  # the life is then stepped too, and not followed exactly
        longest = np.minimum(longest, np.maximum(ahead / 50, 1.0))
    free_boundary = np.full(len(middle), np.inf)
    for right in problem.surrender_options:
        if right.dates is None:
            steps = _STEPS_OF_FREE_BOUNDARY * (1 if design else _MORE_WITHOUT_NOISE)
            each = np.minimum((right.end - right.start) / steps, np.diff(edges))
            free_boundary = np.where(right.runs_at(middle), each, free_boundary)
        elif design is not None:
            since = np.append(-np.inf, right.dates)[right.dates.searchsorted(middle)]
            longest = np.minimum(longest, (following - since) / _STEPS_BETWEEN_EXERCISES)

    @cache
    def followed(fineness: float, more: float) -> LifeSteps:
        allowed = np.minimum(longest / fineness, free_boundary / more)
        steps = subdivide(edges, allowed, max(1, int(fineness / 3)))
        return follow_life(problem, steps, LIFE_NODES)

    growth = _EACH_LEVEL if np.isfinite(free_boundary).any() else 1
    return lambda index: followed(level(index).fineness, growth**index)


def along_path(problem: Problem, points: Points, path: Path) -> Refinement:
    """For points on one `path` of a rate without noise, which starts at the earliest."""
    asked, y = distinct(points.t), points.y[np.argmin(points.t)]
    edges = problem.edges(asked[0], asked, crossings(problem, path, asked[0], y))
    fastest = np.abs(path(np.linspace(asked[0], problem.end, 9))[0]).max()
    steps, space = _time_steps(problem, edges, asked[:1], fastest, None), Characteristic(path, y)
    return lambda index: Discretisation(space, steps(index), _stages(problem, index))


def on_grid(
    problem: Problem,
    points: Points,
    tolerance: float,
    window: Callable[[int], Window] | None = None,
    finest: float = math.inf,
    more_times: Array = _AHEAD[:0],
) -> Refinement:
    """For any points. `finest` caps the size of the elements near them."""
    rough, asked = _rough_times(problem), distinct(points.t)
    start = float(asked[0])
    gap = max(float((_next(rough, np.nextafter(asked, np.inf)) - asked).min()), INSIDE / 20)
    if any(x.dates is None and x.amount.is_rough for x in problem.timed_amounts):
        # A life that is about to leave its state is paid before the rate has diffused.
        stays = 1 / (-problem.chain.generators(asked).min(axis=(1, 2))).clip(1e-9, 1e9)
        ahead = stays[:, None] * 4.0 ** np.arange(15)
        more_times = np.append(more_times, (asked[:, None] + ahead)[ahead < 0.1])
        gap = min(gap, float(stays.min()))
    for right in problem.surrender_options:
        apart = 4 * (right.end - right.start) / _STEPS_OF_FREE_BOUNDARY
        gap = min(gap, apart if right.dates is None else np.diff(right.dates).min(initial=np.inf))
    design = MeshDesign(problem, start, gap, reach(problem, points), finest, window is not None)
    edges = problem.edges(start, asked, more_times)
    steps = _time_steps(problem, edges, asked, max(map(abs, design.likely)), design)
    is_steady = problem.rates.is_steady(start, problem.end)

    def refine(index: int) -> Discretisation:
        degree, _, fineness, widen = level(index)
        grid = RateGrid(
            problem,
            Mesh(design.edges(fineness, widen), degree),
            window(index) if window else None,
            is_steady=is_steady,
            margin=design.margin,
            neighbours=_NEIGHBOURS * design.resolution,
            tolerance=tolerance,
        )
        return Discretisation(grid, steps(index), _stages(problem, index))

    return refine
