"""The mesh and the time steps for the points asked about, at each level of refinement."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._cells import subdivide
from ..._checks import SAME_TIME, Array
from ...rates.model import Reach
from ..problem import Points, Problem, crossings
from ..schedule import Schedule, plan
from .elements import WIDEST, Elements
from .march import LIFE_NODES
from .mesh import Mesh
from .spaces import Characteristic, Grid, Space, Window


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
    schedule: Schedule
    stages: int

    @property
    def work(self) -> float:
        """Roughly proportional to the time that a sweep takes."""
        unknowns = self.space.size + 100
        return len(self.schedule.edges) * unknowns * (1 if self.space.autonomous else 8)


Refinement = Callable[[int], Discretisation]

_AHEAD = np.array([0.0, 0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 1.0])
_NEIGHBOURS = np.array([0.0, -0.5, 0.2, 0.7])
_STEPS_TO_SMOOTH = 5.0


def reach(problem: Problem, points: Points, ahead: Array = _AHEAD, integral: bool = False) -> Reach:
    """How far the rate or its integral gets from the extreme points, at shares of the term."""
    t, r = points.t, points.r
    if len(t) > 1:
        starts, extremes = np.unique(np.linspace(t.min(), t.max(), 3)), sorted({r.min(), r.max()})
        t, r = np.array([(start, rate) for start in starts for rate in extremes]).T
    horizon = (problem.end - t)[:, None] * ahead
    return problem.rates._reach(t, r, horizon, 2 * problem.discount, problem.real_world, integral)


def _rough_times(problem: Problem) -> Array:
    """When a jump or kink in r enters the solution, going backwards; and the very end."""
    rough = [x for x in problem.streams if x.profile.rough or x.profile.uses_integral]
    runs = [(x.start, x.end, *x.profile.time_breaks) if x.dates is None else x.dates for x in rough]
    return np.sort(np.concatenate([*runs, [problem.end]]))


def _next(events: Array, times: Array) -> Array:
    return events[events[:-1].searchsorted(times)]


def _time_steps(
    problem: Problem,
    edges: Array,
    asked: Array,
    rough: Array,
    fastest_rate: float,
    fronts: Elements | None = None,
) -> Callable[[float], Schedule]:
    """Steps short enough that several lie between a time asked about and the next rough one."""
    since = asked[asked.searchsorted(edges[:-1] + 2 * SAME_TIME) - 1]
    ahead = _next(rough, edges[1:] - 2 * SAME_TIME) - since
    longest = ahead / _STEPS_TO_SMOOTH
    if fronts is not None:
        longest = np.minimum(longest, np.maximum(fronts.longest_step(ahead), ahead / 200))
    longest = np.minimum(longest, min(5.0, 1 / max(fastest_rate, 0.1)))
    planned: dict[float, Schedule] = {}

    def schedule(fineness: float) -> Schedule:
        if fineness not in planned:
            steps = subdivide(edges, longest / fineness, max(1, int(fineness / 3)))
            planned[fineness] = plan(problem, steps, LIFE_NODES)
        return planned[fineness]

    return schedule


def along_path(problem: Problem, point: Points) -> Refinement:
    """For a single point under a rate without noise."""
    t, y = point.t[0], point.y[0]
    path = problem.rates._path(t, point.r[0], problem.end, problem.real_world)
    edges = problem.edges(t, crossings(problem, path, t, y))
    fastest = np.abs(path(np.linspace(t, problem.end, 9))[0]).max()
    steps = _time_steps(problem, edges, point.t, np.array([problem.end]), fastest)
    space = Characteristic(path, y)
    return lambda index: Discretisation(space, steps(level(index).fineness), level(index).stages)


def on_grid(
    problem: Problem,
    points: Points,
    tolerance: float,
    window: Callable[[int], Window] | None = None,
    finest: float = math.inf,
    more_times: Array = _AHEAD[:0],
) -> Refinement:
    """For any points. `finest` caps the size of the elements near them."""
    rates, rough = problem.rates, _rough_times(problem)
    asked = np.unique(points.t) if len(points.t) > 1 else points.t
    start = float(asked[0])
    gap = max(float((_next(rough, asked + SAME_TIME) - asked).min()), SAME_TIME)
    if any(x.dates is None and x.profile.rough for x in problem.streams):
        # A life that is about to leave its state is paid before the rate has diffused.
        stays = 1 / (-problem.life._generators(asked).min(axis=(1, 2))).clip(1e-9, 1e9)
        ahead = stays[:, None] * 4.0 ** np.arange(15)
        more_times = np.append(more_times, (asked[:, None] + ahead)[ahead < 0.1])
        gap = min(gap, float(stays.min()))
    elements = Elements(problem, start, gap, reach(problem, points), finest, window is not None)
    edges = problem.edges(start, asked, more_times)
    steps = _time_steps(problem, edges, asked, rough, max(map(abs, elements.likely)), elements)
    autonomous = rates._autonomous(start, problem.end)

    def refine(index: int) -> Discretisation:
        degree, stages, fineness, widen = level(index)
        grid = Grid(
            problem,
            Mesh(elements.edges(fineness, widen), degree),
            window(index) if window else None,
            autonomous=autonomous,
            margin=elements.margin,
            neighbours=_NEIGHBOURS * elements.resolution,
            tolerance=tolerance,
        )
        return Discretisation(grid, steps(fineness), stages)

    return refine
