"""One sweep of Thiele's equation, from the last payment back to the first time asked about.

On each edge of the grid, the lump sums are added. Between two edges, `steps` solves the equation.

The array u holds V as the *unknowns* of `space`: without y, its values at the nodes in r. A *load*
is an amount in those same terms. There are `exercises` only under a surrender option.
"""

import numpy as np

from ..._types import Array
from ...problem.expected_payments import LifeSteps
from ...problem.problem import Problem
from .dynamic_intensities import CoupledSteps
from .exercise import Exercise
from .payment_terms import FirstMoment, jumps
from .refinement import Discretisation
from .steps import IndependentSteps


def sweep(
    problem: Problem,
    grid: Discretisation,
    wanted: Array,
    power: int = 1,
    first_moment: FirstMoment | None = None,
) -> Array:
    """The value of later payments at the edges `wanted`, as (edge, period, state, mode, node).

    `power` and `first_moment` are for the second moment, which discounts at twice the rate.
    """
    space, life, stages = grid
    live = _live_states(problem, life)
    kind = CoupledSteps if problem.dynamic_intensities else IndependentSteps
    steps = kind(problem, grid, live, power, first_moment)
    lump_sums = jumps(life, space, live, first_moment)
    exercises = [
        Exercise(problem, life.edges, steps.across, space, state, row=live.index(state))
        for state in {option.state for option in problem.surrender_options}
    ]

    # Each period's payments have a solution of their own. Usually there is just one period.
    periods = len(problem.periods)
    period_of_edge = problem.period_of(life.edges).tolist()
    place_in_result = {edge: place for place, edge in enumerate(wanted.tolist())}
    dtype = complex if space.modes > 1 else float
    result = np.zeros((len(wanted), periods, life.size, space.size), dtype)
    u = np.zeros((periods, len(live), space.size), dtype)  # (period, state, unknown)

    for step in reversed(range(len(life.edges) - 1)):
        end = step + 1
        for exercise in exercises:
            exercise.on_edge(end, u[0])
        for jump in lump_sums.get(end, ()):
            u[period_of_edge[end], jump.row] += jump.load

        terms = [term.weights @ term.loads for term in steps.sources.get(step, ())]
        for exercise in exercises:
            terms += exercise.before_step(step, u[0])
        source = None
        if terms:
            source = np.zeros((periods, len(live), stages, space.size), dtype)
            source[period_of_edge[step]] = sum(terms)
        u = steps.back(step, u, source)
        for exercise in exercises:
            exercise.after_step(step, u[0])

        if step in place_in_result:
            result[place_in_result[step]][:, live] = u
    return result.reshape(len(wanted), periods, life.size, space.modes, space.nodes)


def _live_states(problem: Problem, life: LifeSteps) -> list[int]:
    """Those that pay or have a way out, and the counters of deferred claims. Elsewhere V = 0."""
    paying = {payment.state for payment in life.dated} | {payment.state for payment in life.running}
    with_options = {option.state for option in problem.surrender_options}
    living = {state for state in problem.chain.living if state < life.size}  # A pool has one state.
    counters = range(len(problem.chain.states), life.size)
    return sorted({*paying, *with_options, *living, *counters})
