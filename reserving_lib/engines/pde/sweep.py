"""One backward sweep of Thiele's equation.

With A the rate's operator less the discount, P the life's transition matrix over a step of length h
and g the running payments, a step back is

    u ← exp(h A) P u + ∫ exp(s A) g(s) ds,

where a Radau step stands for the exponential. This is exact in the life, because P commutes with A,
so stiff intensities never enter a linear system. `reactions` covers the lives for which it does
not.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Array
from ...numerics.radau import SteadySteps, varying_step
from ...numerics.times import midpoints
from ...problem.life_steps import LifeSteps
from ...problem.problem import Problem
from .dynamic_intensities import DynamicIntensities, stage_times
from .exercise import Exercise
from .payment_terms import LIFE_NODES, Reserves, jumps, projected_sources
from .refinement import Discretisation


def sweep(
    problem: Problem,
    grid: Discretisation,
    wanted: Array,
    power: int = 1,
    reserves: Reserves | None = None,
) -> Array:
    """The value of later payments at the edges `wanted`, as (edge, period, state, mode, node).

    Discounting is at `power` times the rate. `reserves` serves the payments that need them.
    """
    space, life, stages = grid
    edges, live = life.edges, _live_states(problem, life)
    priced = (midpoints(edges) > problem.priced_from).tolist()
    reactions = (
        DynamicIntensities(problem, life, space, stages, live)
        if problem.dynamic_intensities
        else None
    )
    if problem.trend is not None and reactions is None:
        life = _discounted_along_trend(problem, life, power * np.array(priced))
    moves, due = life.moves[:, live][:, :, live], jumps(life, space, live, reserves)
    sources = (
        reactions.sources(reserves)
        if reactions
        else projected_sources(life, space, stages, live, reserves)
    )
    states = {x.state for x in problem.surrender_options}
    holders = [Exercise(problem, edges, moves, space, state, live.index(state)) for state in states]

    constant = {}  # by whether a step is priced
    for side in set(priced) if space.is_steady else ():
        bands = space.bands(midpoints(edges[:2]), power * side, not side)
        constant[side] = bands, SteadySteps(bands[0], stages)

    def step(k: int, u: Array, source: Array | None) -> Array:
        if space.is_steady and reactions is None:
            return constant[priced[k]][1].step(life.widths[k], moves[k] @ u, source)
        times = stage_times(edges[k : k + 2], stages)[0]
        if space.is_steady:
            bands = constant[priced[k]][0].repeat(stages, axis=0)
        else:
            bands = space.bands(times, power * priced[k], not priced[k])
        if reactions is None:
            return varying_step(bands, None, life.widths[k], moves[k] @ u, source)
        if problem.trend is not None:
            bands[:, :, space.bandwidth] -= (
                power * priced[k] * problem.trend(times)[0, :, None, None]
            )
        # Here `moves` only empties counters, which must hold their value during the step.
        return moves[k] @ varying_step(bands, reactions.coupling(k), life.widths[k], u, source)

    u = np.zeros(
        (len(problem.periods), len(live), space.size), complex if space.modes > 1 else float
    )
    result = np.zeros((len(wanted), len(u), life.moves.shape[1], space.size), u.dtype)
    kept = {edge: k for k, edge in enumerate(wanted.tolist())}
    period = problem.period_of(edges).tolist()
    for k in range(len(moves) - 1, -1, -1):
        for holder in holders:
            holder.on_edge(k + 1, u[0])
        for place, load in due.get(k + 1, ()):
            u[period[k + 1], place] += load
        parts: list[Any] = [weights @ load for weights, load in sources.get(k, ())]
        parts += [holder.before_step(k, u[0]) for holder in holders]
        source = None
        if parts:
            source = np.zeros((*u.shape[:2], stages, space.size), u.dtype)
            source[period[k]] = sum(parts)
        u = step(k, u, source)
        for holder in holders:
            holder.after_step(k, u[0])
        if k in kept:
            result[kept[k]][:, live] = u
    return result.reshape(*result.shape[:3], space.modes, space.nodes)


def _live_states(problem: Problem, life: LifeSteps) -> list[int]:
    """The states that pay or have a way out. The others are worth nothing."""
    paying = {x.state for x in life.lumps} | {x.source for x in life.flows}
    size = life.moves.shape[1]  # a pool has just one state
    living = {x for x in problem.chain.living if x < size}
    counters = range(len(problem.chain.states), size)
    return sorted({*paying, *(x.state for x in problem.surrender_options), *living, *counters})


def _discounted_along_trend(problem: Problem, life: LifeSteps, powers: Array) -> LifeSteps:
    """A known part of the rate discounts just as one more way of leaving would."""
    assert problem.trend is not None
    at_edges, step = problem.trend(life.edges)[1], life.cells.step
    moves = life.moves * np.exp(-powers * np.diff(at_edges))[:, None, None]
    if not life.flows:
        return replace(life, moves=moves)
    since = problem.trend(life.node_times(LIFE_NODES))[1] - at_edges[step, None]
    factor = np.exp(-powers[step, None] * since)[..., None]
    return replace(
        life, moves=moves, flows=[replace(x, density=x.density * factor) for x in life.flows]
    )
