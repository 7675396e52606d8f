"""The payments as terms of the discrete equation: jumps on dates, and a source within steps."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from ..._types import Array
from ...numerics.polynomials import gauss, gauss_points, lagrange
from ...numerics.radau import tableau
from ...problem.life_steps import ExpectedDated, ExpectedRunning, LifeSteps
from .rate_grid import Space

LIFE_NODES = 10

Reserves = Callable[[Array, int], Array]
"""The first moment, as (time, mode, node), at given times in a given state."""

Sources = dict[int, list[tuple[Array, Array]]]
"""For each step, pairs (weights, loads) whose products add up to h g as (state, stage, unknown)."""


def sample_times(edges: Array, stages: int) -> Array:
    """Where amounts are sampled within each step."""
    return gauss_points(edges, stages + 2)


def loads(
    payment: ExpectedRunning | ExpectedDated, space: Space, times: Array, reserves: Reserves | None
) -> Array:
    """The amount as (time, unknown). One row stands for all if it does not vary."""
    load = space.load(payment.amount, times if space.varies(payment.amount) else times[:1])
    if payment.times_value_in is not None:
        assert reserves is not None
        value = reserves(times, payment.times_value_in)
        # One of the two ignores y, so their product stays mode by mode.
        load = load * (value if load.shape[1] == 1 else value[:, :1])
    if load.shape[1] < space.modes:
        load = np.pad(load, ((0, 0), (0, space.modes - 1), (0, 0)))
    return load.reshape(len(load), -1)


def jumps(
    life: LifeSteps, space: Space, live: list[int], reserves: Reserves | None
) -> dict[int, list[tuple[int, Array]]]:
    """For each edge, the lump sums as (place among the `live` states, load)."""
    due = defaultdict(list)
    for lumps in (x for x in life.lumps if len(x.edge)):
        paid = lumps.weight[:, None] * loads(lumps, space, life.edges[lumps.edge], reserves)
        for edge, load in zip(lumps.edge.tolist(), paid, strict=True):
            due[edge].append((live.index(lumps.state), load))
    return due


def projected_sources(
    life: LifeSteps, space: Space, stages: int, live: list[int], reserves: Reserves | None
) -> Sources:
    """The running payments of a life that is independent of the rate.

    They are projected on polynomials in time, not sampled, so that payments made within moments of
    a step's start count in full.
    """
    sources: Sources = defaultdict(list)
    if not life.flows:
        return sources
    rule, cells = tableau(stages), life.cells
    elapsed = cells.nodes(LIFE_NODES) / life.widths[cells.step, None]
    tests = lagrange(rule.nodes, 1 - elapsed) / rule.weights * cells.weights(LIFE_NODES)[..., None]
    for flow in (x for x in life.flows if x.weight.any()):
        running = np.unique(cells.step[flow.weight != 0])
        counters = len(life.moves[0]) - flow.density.shape[2]
        paid = np.pad(flow.paid, ((0, 0), (0, 0), (0, counters)))[..., live]
        times = sample_times(life.edges, stages)[running]
        if space.varies(flow.amount) or flow.times_value_in is not None:
            samples = lagrange(gauss(stages + 2).nodes, elapsed)
            weights = np.einsum("cni,cnm,cnq->cimq", paid, tests, samples)
            load = loads(flow, space, times.ravel(), reserves).reshape(*times.shape, -1)
        else:
            weights = (paid.transpose(0, 2, 1) @ tests)[..., None]
            load = loads(flow, space, times[0], reserves)[None]
        weights = cells.per_step(weights)
        for k, step in enumerate(running.tolist()):
            sources[step].append((weights[step], load[k % len(load)]))
    return sources
