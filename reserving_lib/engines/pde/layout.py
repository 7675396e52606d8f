"""Where to put elements and time steps for the points asked about, at each level of refinement."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._cells import subdivide
from ..._checks import SAME_TIME, Array
from ...rates.gaussian import AffineModel
from ...rates.model import Reach
from ..problem import Points, Problem, crossings
from ..schedule import Schedule, plan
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
    return Level(9 + index % 2, 5 + index % 2, 0.8 * 2.0 ** (index - 1), 1 + 0.07 * index)


class Discretisation(NamedTuple):
    space: Space
    schedule: Schedule
    stages: int

    @property
    def work(self) -> float:
        """Roughly proportional to the time that a sweep takes."""
        unknowns = self.space.modes * self.space.nodes + 100
        return len(self.schedule.edges) * unknowns * (1 if self.space.autonomous else 8)


Refinement = Callable[[int], Discretisation]

_AHEAD = np.array([0.0, 0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 1.0])
_SPAN = np.linspace(0, 1, 49)
_AROUND = np.concatenate([-(1.6 ** np.arange(-2.0, 30)), [0], 1.6 ** np.arange(-2.0, 30)])
_NEIGHBOURS = np.array([0.0, -0.5, 0.2, 0.7])
_STEPS_TO_SMOOTH = 5.0
_MOST_PINS = 40


def reach(problem: Problem, points: Points, ahead: Array = _AHEAD, integral: bool = False) -> Reach:
    """How far the rate or its integral gets from the extreme points, at shares of the term."""
    first, last = points.t.min(), points.t.max()
    starts = [first] if first == last else np.linspace(first, last, 3).tolist()
    extremes = sorted({points.r.min(), points.r.max()})
    t, r = np.array([(start, rate) for start in starts for rate in extremes]).T
    horizon = (problem.end - t)[:, None] * ahead
    return problem.rates._reach(t, r, horizon, 2 * problem.discount, problem.real_world, integral)


def _rough_times(problem: Problem) -> Array:
    """When a jump or kink in r enters the solution, going backwards; and the very end."""
    rough = [x for x in problem.streams if x.profile.rough or x.profile.uses_integral]
    runs = [(x.start, x.end, *x.profile.time_breaks) if x.dates is None else x.dates for x in rough]
    return np.sort(np.concatenate([*runs, [problem.end]]))


def _next(events: Array, times: Array) -> Array:
    return events[np.minimum(events.searchsorted(times), len(events) - 1)]


def _time_steps(
    problem: Problem, edges: Array, asked: Array, rough: Array, fastest_rate: float
) -> Callable[[float], Schedule]:
    """Steps short enough that several lie between a time asked about and the next rough one."""
    since = asked[asked.searchsorted(edges[:-1] + 2 * SAME_TIME) - 1]
    longest = (_next(rough, edges[1:] - 2 * SAME_TIME) - since) / _STEPS_TO_SMOOTH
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
    start, spread = asked[0], reach(problem, points)
    likely = spread.centre.min(), spread.centre.max()
    margin = max((likely[1] - likely[0]) / 2, 1e-5)
    deviation = max(spread.deviation.max(), 1e-12)

    def extent(widen: float) -> tuple[float, float]:
        low, high = spread.bounds(widen)
        floor, ceiling = rates._support
        return max(low.min() - margin, floor), min(high.max() + margin, ceiling)

    low, high = extent(1.0)
    gap = max((_next(rough, asked + SAME_TIME) - asked).min(), 1e-10)
    fronts = problem.rate_breaks[(problem.rate_breaks > low) & (problem.rate_breaks < high)]
    probes = np.concatenate([[low, high], fronts])
    drift = rates._drift(start, probes, problem.real_world)
    volatility = np.abs(rates._volatility(start, probes))
    reversion = max((drift[0] - drift[1]) / (high - low), 1e-9)
    smoothing = math.sqrt(min(gap, 0.5 / reversion))
    # A front is as wide as diffusion has made it by the nearest time asked about.
    floor = 0.1 * deviation * math.sqrt(gap / (problem.end - start))
    widths = np.maximum(2.2 * volatility[2:] * smoothing, max(floor, 1e-8))

    widest = extent(1.8)
    x = widest[0] + (widest[1] - widest[0]) * _SPAN
    x = np.concatenate([x, (fronts[:, None] + widths[:, None] * _AROUND).ravel(), likely])
    x = np.sort(x[(x >= widest[0]) & (x <= widest[1])])
    outside = np.maximum(np.maximum(x - likely[1], likely[0] - x), 0)
    size = np.maximum(2.5 / min(problem.end - start, 1 / reversion), 0.5 * (x - likely[1]))
    size = np.minimum(np.minimum(size, (high - low) / 2), finest + 0.3 * outside)
    if not isinstance(rates, AffineModel):
        size = np.minimum(size, max(2 * deviation, margin / 2) + 0.7 * outside)
        size = np.minimum(size, 0.3 * deviation + (x - rates._support[0]))
    if len(fronts):
        # It widens as it drifts, so elements may grow with the distance from where it started.
        distance = np.abs(x - fronts[:, None])
        travel = distance / (np.abs(drift[2:, None]) + 1e-12)
        grown = np.minimum(
            0.7 * distance, 3 * (widths / 2.2 / smoothing)[:, None] * np.sqrt(travel)
        )
        size = np.minimum(size, (widths[:, None] + grown).min(axis=0))
    if any(s.profile.rough and not s.profile.rate_breaks and not window for s in problem.streams):
        size = np.minimum(
            size, max(2.2 * volatility.mean() * smoothing, deviation / 4) + outside / 2
        )
    density = 1 / np.maximum(size, (high - low) / 300 if not len(fronts) else 0)
    count = np.concatenate([[0], ((x[1:] - x[:-1]) * (density[1:] + density[:-1]) / 2).cumsum()])
    count *= min(1, 400 / count[-1])
    pins = fronts if len(fronts) <= _MOST_PINS else fronts[:0]

    steps = _time_steps(
        problem, problem.edges(start, asked, more_times), asked, rough, max(map(abs, likely))
    )
    autonomous = rates._autonomous(start, problem.end)
    neighbours = _NEIGHBOURS * min(
        deviation * math.sqrt(gap / (problem.end - start)), size.min() / 2
    )

    def refine(index: int) -> Discretisation:
        degree, stages, fineness, widen = level(index)
        ends = extent(widen)
        fixed = np.concatenate([ends[:1], pins, ends[1:]])
        marks = np.interp(fixed, x, count)
        places = subdivide(marks, 1 / fineness)
        edges = np.interp(places, count, x)
        edges[places.searchsorted(marks)] = fixed
        grid = Grid(
            problem,
            Mesh(edges, degree),
            window(index) if window else None,
            autonomous=autonomous,
            margin=margin,
            neighbours=neighbours,
            tolerance=tolerance,
        )
        return Discretisation(grid, steps(fineness), stages)

    return refine
