"""How long the PDE's steps in time are.

Going backwards, a jump or a kink in r enters the solution at each *rough time*. Several steps must
lie between it and the next time that is asked about, so that it has been smoothed by then.
"""

import numpy as np

from ..._types import Array
from ...lives.kolmogorov import LONGEST_STEP
from ...numerics.times import midpoints, subdivide
from ...problem.expected_payments import LifeSteps, follow_life
from ...problem.payments import BermudanOption, OverPeriod
from ...problem.problem import Problem
from .mesh_design import MeshDesign
from .payment_terms import LIFE_NODES

# The error under an American option is of low order, so its period gets many steps. A deterministic
# rate smooths nothing, and gets twice as many.
STEPS_OF_AN_AMERICAN = 128


def rough_times(problem: Problem) -> Array:
    """In order, and with the very end as the last."""
    rough = [x for x in problem.timed_amounts if x.amount.is_rough or x.amount.uses_integral]
    times = [np.array([problem.end])]
    for timed in (*rough, *problem.surrender_options):
        times.append(timed.own_times)
        if isinstance(timed, OverPeriod):
            times.append(np.array(timed.amount.time_breaks))
    in_order = np.sort(np.concatenate(times))
    return in_order[in_order <= problem.end]


def next_of(events: Array, times: Array) -> Array:
    """For each time, the first of the rising `events` that is not before it, or else the last."""
    return events[events[:-1].searchsorted(times)]


class TimeSteps:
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
    next_rough = next_of(rough_times(problem), middles) if design else problem.end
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
    steps = STEPS_OF_AN_AMERICAN if has_noise else STEPS_OF_AN_AMERICAN * more_without_noise
    for option in problem.american_options:
        own = np.minimum((option.end - option.start) / steps, np.diff(edges))
        longest = np.where(option.runs_at(midpoints(edges)), own, longest)
    return longest
