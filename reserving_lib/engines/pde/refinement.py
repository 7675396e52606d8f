"""The mesh and the time steps for the points asked about, at each level of refinement.

Going backwards, a jump or a kink in r enters the solution at each *rough time*. Several steps must
lie between it and the next time that is asked about, so that it has been smoothed by then.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...lives.kolmogorov import LONGEST_STEP
from ...numerics.spectral import Mesh
from ...numerics.times import INSIDE, distinct, midpoints, subdivide
from ...problem.expected_payments import LifeSteps, follow_life
from ...problem.payments import AmericanOption, BermudanOption, OverPeriod
from ...problem.problem import Points, Problem
from ...problem.reach import reach_from
from .mesh_design import WIDEST, MeshDesign
from .payment_terms import LIFE_NODES
from .space import AlongPaths, RateGrid, Space
from .y_series import Window

# Each point is also read at these distances, in units of the mesh's resolution. They are uneven, so
# that no symmetry of the error hides it at all of them.
_NEIGHBOURS = np.array([0.0, -0.5, 0.2, 0.7])


_LEAST_GAP = INSIDE / 20  # This is the least distance between two times that are not the same.


# For a life that leaves within moments, edges lie at these multiples of its mean waiting time.
_AFTER_WAITING_TIMES = 4.0 ** np.arange(15)


# The error under an American option is of low order, so its period gets many steps. A deterministic
# rate smooths nothing, and gets twice as many.
_STEPS_OF_AN_AMERICAN = 128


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
    steps = _TimeSteps(problem, edges, asked, highest_rate, design)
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


def along_paths(problem: Problem, space: AlongPaths, asked: Array, crossings: Array) -> Refinement:
    """For paths of a deterministic rate, which start at the first of the rising times `asked`.

    They share their steps, so each of the `crossings` of any path is an edge for all.
    """
    start = asked[0]
    edges = problem.edges(start, asked, crossings)
    times_for_highest_rate = 9
    times = np.linspace(start, problem.end, times_for_highest_rate)
    _, rates, _ = space.places(times, at_nodes=True)
    steps = _TimeSteps(problem, edges, asked[:1], np.abs(rates).max(), design=None)

    def refined(index: int) -> Discretisation:
        this = level(index)
        return Discretisation(space, steps.life(index, this.fineness), _stages(problem, this))

    return refined


def _least_time_to_diffuse(problem: Problem, asked: Array) -> float:
    """The shortest time for which a jump or a kink has been smoothed when it is next needed."""
    next_rough = _next_of(_rough_times(problem), np.nextafter(asked, np.inf))
    gap = max(float((next_rough - asked).min()), _LEAST_GAP)
    american_steps_resolved = 4  # The mesh resolves what diffuses during these steps.
    for option in problem.surrender_options:
        if isinstance(option, AmericanOption):
            period = option.end - option.start
            gap = min(gap, american_steps_resolved * period / _STEPS_OF_AN_AMERICAN)
        else:
            gap = min(gap, np.diff(option.dates).min(initial=np.inf))
    return gap


def _stages(problem: Problem, this: Level) -> int:
    periods = [option.end - option.start for option in problem.american_options]
    is_mostly_american = max(periods, default=0.0) > problem.end / 2
    stages_of_short_steps = 3  # Steps that are short anyway need no high order.
    return stages_of_short_steps if is_mostly_american else this.stages


def _rough_times(problem: Problem) -> Array:
    """In order, and with the very end as the last."""
    rough = [x for x in problem.timed_amounts if x.amount.is_rough or x.amount.uses_integral]
    times = [np.array([problem.end])]
    for timed in (*rough, *problem.surrender_options):
        times.append(timed.own_times)
        if isinstance(timed, OverPeriod):
            times.append(np.array(timed.amount.time_breaks))
    in_order = np.sort(np.concatenate(times))
    return in_order[in_order <= problem.end]


def _next_of(events: Array, times: Array) -> Array:
    """For each time, the first of the rising `events` that is not before it, or else the last."""
    return events[events[:-1].searchsorted(times)]


class _TimeSteps:
    """Steps between `edges`, for the rising times that are `asked` about.

    `design` is that of the mesh, or None for a deterministic rate.
    """

    def __init__(
        self,
        problem: Problem,
        edges: Array,
        asked: Array,
        highest_rate: float,
        design: MeshDesign | None,
    ) -> None:
        self._problem = problem
        self._edges = edges
        self._longest = _longest_steps(problem, midpoints(edges), asked, highest_rate, design)
        self._longest_if_american = _steps_of_americans(problem, edges, has_noise=bool(design))
        # Under an American option, each level multiplies the number of steps by this. With 2,
        # one level's best date could stay that of the next.
        more_each_level = 2.1
        self._growth = more_each_level if np.isfinite(self._longest_if_american).any() else 1
        self._followed: dict[tuple[float, float], LifeSteps] = {}

    def life(self, level: int, fineness: float) -> LifeSteps:
        """The life on the steps of a level. Two levels may have the same steps."""
        more = self._growth**level
        if (fineness, more) not in self._followed:
            longest = np.minimum(self._longest / fineness, self._longest_if_american / more)
            fineness_a_cut = 3  # On fine levels, even a short step is cut.
            cuts = max(1, int(fineness / fineness_a_cut))
            edges = subdivide(self._edges, longest, at_least=cuts)
            self._followed[fineness, more] = follow_life(self._problem, edges, LIFE_NODES)
        return self._followed[fineness, more]


def _longest_steps(
    problem: Problem, middles: Array, asked: Array, highest_rate: float, design: MeshDesign | None
) -> Array:
    """On the first level, for the intervals that have these `middles`."""
    next_rough = _next_of(_rough_times(problem), middles) if design else problem.end
    last_asked = asked[asked.searchsorted(middles) - 1]
    time_to_smooth = next_rough - last_asked

    least_rate = 0.1  # A step discounts by no more than e^-1, judged at this rate or a higher one.
    by_discount = 1 / max(highest_rate, least_rate)
    steps_to_smooth = 5  # These Radau steps smooth a jump to 1e-7.
    longest = np.minimum(time_to_smooth / steps_to_smooth, min(LONGEST_STEP, by_discount))
    # A life with dynamic intensities is stepped too, and not followed exactly.
    most_yearly_steps = 50
    if problem.dynamic_intensities:
        longest = np.minimum(longest, np.maximum(time_to_smooth / most_yearly_steps, 1.0))
    if design is None:
        return longest

    by_fronts = design.longest_step(time_to_smooth)
    # A front that would need more is left to the levels of refinement.
    most_steps_for_fronts = 200
    longest = np.minimum(longest, np.maximum(by_fronts, time_to_smooth / most_steps_for_fronts))
    # An exercise date only needs the next one's kink smoothed, and its own errors are smoothed
    # again later.
    steps_between_exercises = 2
    for option in problem.surrender_options:
        if isinstance(option, BermudanOption):
            last_exercise = np.append(-np.inf, option.dates)[option.dates.searchsorted(middles)]
            longest = np.minimum(longest, (next_rough - last_exercise) / steps_between_exercises)
    return longest


def _steps_of_americans(problem: Problem, edges: Array, has_noise: bool) -> Array:
    """The longest step in each interval, which is infinite where no American option is open."""
    longest = np.full(len(edges) - 1, np.inf)
    more_without_noise = 2
    steps = _STEPS_OF_AN_AMERICAN if has_noise else _STEPS_OF_AN_AMERICAN * more_without_noise
    for option in problem.american_options:
        own = np.minimum((option.end - option.start) / steps, np.diff(edges))
        longest = np.where(option.runs_at(midpoints(edges)), own, longest)
    return longest
