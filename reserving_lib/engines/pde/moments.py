"""The second moment of the present value: Thiele's equation again, discounted at twice the rate.

Squaring a sum of payments gives each payment times twice the reserve that follows it, plus the
products of payments made at the same instant.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ..._cells import merge
from ..._checks import SAME_TIME, Array
from ..problem import Points, Problem
from ..schedule import Schedule, claim_kind, edge_index, plan
from .layout import Discretisation
from .march import LIFE_NODES, march, sample_times


def has_moment_equation(problem: Problem) -> bool:
    """False where two payments interact in a way that the equation here does not follow."""
    by_integral = [x for x in problem.streams if x.profile.uses_integral]
    if by_integral and not problem.rates._deterministic:
        dates = [x.dates if x.dates is not None else (x.start, x.end) for x in by_integral]
        if np.ptp(np.concatenate(dates)) > SAME_TIME:
            return False
    for claim, other in product(filter(claim_kind, problem.streams), problem.streams):
        if claim.target in problem.life._living or other.state == claim.target:
            return False
        same_move = (other.state, other.target) == (claim.state, claim.target)
        overlap = other.start < claim.end and claim.start < other.end
        if same_move and overlap and claim_kind(other) != claim_kind(claim):
            return False
    return True


def _squared(schedule: Schedule) -> Schedule:
    flows = [
        replace(x, density=2 * x.density, times_value_in=x.source if x.target is None else x.target)
        for x in schedule.flows
    ]
    for one, other in product(schedule.flows, repeat=2):
        if one.target is not None and (one.source, one.target) == (other.source, other.target):
            density = one.density * other.weight[:, None, None]
            flows.append(replace(one, profile=one.profile * other.profile, density=density))
    lumps = [replace(x, weight=2 * x.weight, times_value_in=x.state) for x in schedule.lumps]
    for first, second in product(schedule.lumps, repeat=2):
        if first.state == second.state:
            edge, i, j = np.intersect1d(first.edge, second.edge, return_indices=True)
            weight, profile = first.weight[i] * second.weight[j], first.profile * second.profile
            lumps.append(replace(first, profile=profile, edge=edge, weight=weight))
    return replace(schedule, flows=flows, lumps=lumps)


def variance(problem: Problem, points: Points, grid: Discretisation, pooled: bool) -> Array:
    """Of one policy or, if `pooled`, per policy of an endless pool seen from a single time."""
    space, edges, stages = grid.space, grid.schedule.edges, grid.stages

    def schedule(edges: Array) -> Schedule:
        full = plan(problem, edges, LIFE_NODES)
        return full.seen_from(points.state) if pooled else full

    flowing = any(stream.dates is None for stream in problem.streams)
    fine = merge(edges[0], edges[-1], edges, sample_times(edges, stages).ravel() * flowing)
    first = march(schedule(fine), space, stages, 1.0, np.arange(len(fine)))

    def reserves(times: Array, state: int) -> Array:
        return first[edge_index(fine, times), state]

    wanted, index = np.unique(edge_index(edges, points.t), return_inverse=True)
    second = march(_squared(schedule(edges)), space, stages, 2.0, wanted, reserves)
    state = 0 if pooled else points.state
    mean = space.read(first[:, state], edge_index(fine, points.t), points, 0)
    return space.read(second[:, state], index, points, 0) - mean**2
