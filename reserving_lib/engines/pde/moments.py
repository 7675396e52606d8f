"""The second moment of the present value: Thiele's equation again, discounted at twice the rate.

Squaring a sum of payments gives each payment times twice the reserve that follows it, plus the
products of payments made at the same instant. Those are the second equation's payments.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ..._types import Array
from ...numerics.times import before, merge, nearest
from ...problem.life_steps import LifeSteps, follow_life
from ...problem.points import Points
from ...problem.problem import Problem
from .dynamic_intensities import stage_times
from .payment_terms import LIFE_NODES, sample_times
from .refinement import Discretisation
from .sweep import sweep


def has_moment_equation(problem: Problem, pooled: bool) -> bool:
    """False where payments interact in a way that the equation here does not follow."""
    if problem.surrender_options or (pooled and problem.dynamic_intensities):
        return False
    by_integral = [x for x in problem.payments if x.amount.uses_integral]
    if by_integral and not problem.rates.is_certain:
        dates = np.concatenate(
            [(x.start, x.end) if x.dates is None else x.dates for x in by_integral]
        )
        if before(dates.min(), dates.max()):
            return False
    for claim, other in product((x for x in problem.payments if x.claim_kind), problem.payments):
        if claim.target in problem.chain.living or other.state == claim.target:
            return False
        same_move = (other.state, other.target) == (claim.state, claim.target)
        overlap = other.start < claim.end and claim.start < other.end
        if same_move and overlap and other.claim_kind != claim.claim_kind:
            return False
    return True


def _squared(life: LifeSteps) -> LifeSteps:
    flows = [
        replace(x, weight=2 * x.weight, times_value_in=x.source if x.target is None else x.target)
        for x in life.flows
    ]
    for one, other in product(life.flows, repeat=2):
        if one.target is not None and (one.source, one.target) == (other.source, other.target):
            weight, traits = one.weight * other.weight, one.amount * other.amount
            flows.append(replace(one, amount=traits, weight=weight))
    lumps = [replace(x, weight=2 * x.weight, times_value_in=x.state) for x in life.lumps]
    for first, second in product(life.lumps, repeat=2):
        if first.state == second.state:
            edge, i, j = np.intersect1d(first.edge, second.edge, return_indices=True)
            weight, traits = first.weight[i] * second.weight[j], first.amount * second.amount
            lumps.append(replace(first, amount=traits, edge=edge, weight=weight))
    return replace(life, flows=flows, lumps=lumps)


def variance(problem: Problem, points: Points, grid: Discretisation, pooled: bool) -> Array:
    """Of one policy or, if `pooled`, per policy of an endless pool seen from a single time."""
    space, edges = grid.space, grid.life.edges

    def followed(edges: Array) -> LifeSteps:
        life = follow_life(problem, edges, LIFE_NODES)
        return life.seen_from(points.state) if pooled else life

    # The first moment is needed wherever the second equation samples its payments.
    sampled = (stage_times if problem.dynamic_intensities else sample_times)(edges, grid.stages)
    flowing = any(stream.dates is None for stream in problem.payments)
    fine = merge(edges[0], edges[-1], edges, sampled.ravel() * flowing)
    first = sweep(problem, grid._replace(life=followed(fine)), np.arange(len(fine)))[:, 0]

    def reserves(times: Array, state: int) -> Array:
        return first[nearest(fine, times), state]

    wanted, index = np.unique(nearest(edges, points.t), return_inverse=True)
    second = sweep(problem, grid._replace(life=_squared(followed(edges))), wanted, 2, reserves)
    state = 0 if pooled else points.state
    mean = space.read(first[:, state], nearest(fine, points.t), points, 0)
    return space.read(second[:, 0, state], index, points, 0) - mean**2
