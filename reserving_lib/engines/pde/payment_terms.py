"""The payments as terms of the discrete equation: jumps on dates, and a source within steps.

Only the *live* states are solved for, and arrays over states hold those alone.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...numerics.polynomials import gauss, gauss_points, lagrange
from ...numerics.radau import tableau
from ...problem.expected_payments import ExpectedDated, ExpectedRunning, LifeSteps
from .space import Space

LIFE_NODES = 10  # These follow the life over its longest step to 1e-10.


FirstMoment = Callable[[Array, int], Array]
"""The reserve at given times in a given state, as (time, mode, node), for the second moment."""


class Jump(NamedTuple):
    row: int  # The place of its state among the live ones.
    load: Array


class SourceTerm(NamedTuple):
    """A part of h g in one step: `weights @ loads`, whose axes are (state, stage, unknown)."""

    weights: Array  # (state, stage, sample)
    loads: Array  # (sample, unknown)


Sources = dict[int, list[SourceTerm]]
"""The terms of each step."""


def sample_times(edges: Array, stages: int) -> Array:
    """Where amounts are read within each step, as (step, sample)."""
    samples_beyond_stages = 2
    return gauss_points(edges, stages + samples_beyond_stages)


def loads_of(
    payment: ExpectedRunning | ExpectedDated,
    space: Space,
    times: Array,
    first_moment: FirstMoment | None,
) -> Array:
    """Its amount as (time, unknown). One row stands for all if it does not vary."""
    needed = times if space.varies(payment.amount) else times[:1]
    load = space.load(payment.amount, needed)
    if payment.times_reserve_in is not None:
        assert first_moment is not None
        reserve = first_moment(times, payment.times_reserve_in)
        # One of the two ignores y, so their product stays mode by mode.
        load = load * (reserve if load.shape[1] == 1 else reserve[:, :1])
    if load.shape[1] < space.modes:
        load = np.pad(load, ((0, 0), (0, space.modes - 1), (0, 0)))
    return load.reshape(len(load), -1)


def jumps(
    life: LifeSteps, space: Space, live: list[int], first_moment: FirstMoment | None
) -> dict[int, list[Jump]]:
    """The lump sums on each edge."""
    on_edge = defaultdict(list)
    for lump_sums in life.dated:
        if not len(lump_sums.edges):
            continue
        row = live.index(lump_sums.state)
        loads = loads_of(lump_sums, space, life.edges[lump_sums.edges], first_moment)
        paid = lump_sums.weights[:, None] * loads
        for edge, load in zip(lump_sums.edges.tolist(), paid, strict=True):
            on_edge[edge].append(Jump(row, load))
    return on_edge


def projected_sources(
    life: LifeSteps, space: Space, stages: int, live: list[int], first_moment: FirstMoment | None
) -> Sources:
    """The running payments of a life that is independent of the rate.

    They are projected on polynomials in time, not sampled, so that payments made within moments of
    a step's start count in full.
    """
    sources: Sources = defaultdict(list)
    if not life.running:
        return sources
    substeps = life.substeps
    rule = tableau(stages)
    elapsed = substeps.nodes(LIFE_NODES) / life.widths[substeps.step, None]  # (substep, node)
    # What a payment at each node adds to each stage. The stages are counted back from the end.
    to_stages = lagrange(rule.nodes, 1 - elapsed) / rule.weights
    to_stages *= substeps.weights(LIFE_NODES)[..., None]  # (substep, node, stage)
    all_times = sample_times(life.edges, stages)

    for payment in life.running:
        steps = np.unique(substeps.step[payment.weight != 0])
        if not len(steps):
            continue
        counters = life.size - payment.density.shape[2]
        paid = np.pad(payment.paid, ((0, 0), (0, 0), (0, counters)))[..., live]
        times = all_times[steps]
        if space.varies(payment.amount) or payment.times_reserve_in is not None:
            from_samples = lagrange(gauss(times.shape[1]).nodes, elapsed)  # (substep, node, sample)
            weights = np.einsum("cni,cnm,cnq->cimq", paid, to_stages, from_samples)
            loads = loads_of(payment, space, times.ravel(), first_moment).reshape(*times.shape, -1)
        else:
            weights = (paid.transpose(0, 2, 1) @ to_stages)[..., None]
            only_load = loads_of(payment, space, times[0], first_moment)
            loads = np.broadcast_to(only_load, (len(steps), *only_load.shape))
        weights = substeps.per_step(weights)
        for step, load in zip(steps.tolist(), loads, strict=True):
            sources[step].append(SourceTerm(weights[step], load))
    return sources
