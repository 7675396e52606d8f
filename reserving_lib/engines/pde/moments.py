"""The second moment of the present value: Thiele's equation again, discounted at twice the rate.

Squaring a sum of payments gives each payment times twice the reserve that follows it, plus the
products of payments made at the same instant. Those are the second equation's payments.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from ..._types import Array
from ...numerics.times import before, merge, nearest
from ...problem.expected_payments import LifeSteps, follow_life
from ...problem.payments import Cover, DeferredClaim, OverPeriod, target_of
from ...problem.problem import Points, Problem
from .payment_terms import LIFE_NODES, sample_times
from .refinement import Discretisation
from .steps import stage_times
from .sweep import sweep


def has_moment_equation(problem: Problem, pooled: bool) -> bool:
    """False where payments interact in a way that the equation here does not follow."""
    if problem.surrender_options or (pooled and problem.dynamic_intensities):
        return False
    # The product of two series in y is not taken, so only one date may depend on y.
    times_with_y = [x.own_times for x in problem.payments if x.amount.uses_integral]
    if times_with_y and not problem.is_deterministic:
        times = np.concatenate(times_with_y)
        if before(times.min(), times.max()):
            return False
    covers = [x.cover for x in problem.payments if isinstance(x, DeferredClaim)]
    return all(_is_paid_alone(cover, problem) for cover in covers)


def _is_paid_alone(cover: Cover, problem: Problem) -> bool:
    """Whether a deferred claim is the last that a life is paid, and the only one for its event."""
    if cover.target in problem.chain.living:
        return False
    for other in problem.payments:
        if other.state == cover.target:
            return False
        is_same_transition = (other.state, target_of(other)) == (cover.source, cover.target)
        overlaps = other.start < cover.end and cover.start < other.end
        shares_the_counter = isinstance(other, DeferredClaim) and other.cover == cover
        if is_same_transition and overlaps and not shares_the_counter:
            return False
    return True


def variance(problem: Problem, points: Points, grid: Discretisation, pooled: bool) -> Array:
    """Of one policy or, if `pooled`, per policy of an endless pool seen from a single time."""
    edges = grid.life.edges
    state = 0 if pooled else points.state

    def life_on(edges: Array) -> LifeSteps:
        life = follow_life(problem, edges, LIFE_NODES)
        return life.seen_from(points.state) if pooled else life

    # The first moment is needed wherever the second equation reads its payments.
    fine_edges = merge(edges[0], edges[-1], edges, _times_read(problem, grid))
    every_edge = np.arange(len(fine_edges))
    first = sweep(problem, grid._replace(life=life_on(fine_edges)), every_edge)[:, 0]

    def first_moment(times: Array, state: int) -> Array:
        return first[nearest(fine_edges, times), state]

    squared = grid._replace(life=_squared(life_on(edges)))
    wanted, which = np.unique(nearest(edges, points.t), return_inverse=True)
    second = sweep(problem, squared, wanted, power=2, first_moment=first_moment)[:, 0]
    mean = grid.space.read(first[:, state], nearest(fine_edges, points.t), points, order=0)
    return grid.space.read(second[:, state], which, points, order=0) - mean**2


def _times_read(problem: Problem, grid: Discretisation) -> Array:
    """The times within steps at which a sweep reads the running payments."""
    if not any(isinstance(payment, OverPeriod) for payment in problem.payments):
        return np.zeros(0)
    times = stage_times if problem.dynamic_intensities else sample_times
    return times(grid.life.edges, grid.stages).ravel()


def _squared(life: LifeSteps) -> LifeSteps:
    """The same life, with the payments of the second equation."""
    running = [replace(x, weight=2 * x.weight, times_reserve_in=x.target) for x in life.running]
    for one, other in product(life.running, repeat=2):
        if one.is_claim and (one.state, one.target) == (other.state, other.target):
            both = one.amount * other.amount
            running.append(replace(one, amount=both, weight=one.weight * other.weight))

    dated = [replace(x, weights=2 * x.weights, times_reserve_in=x.state) for x in life.dated]
    for first, second in product(life.dated, repeat=2):
        if first.state == second.state:
            edges, in_first, in_second = np.intersect1d(
                first.edges, second.edges, return_indices=True
            )
            weights = first.weights[in_first] * second.weights[in_second]
            both = first.amount * second.amount
            dated.append(replace(first, amount=both, edges=edges, weights=weights))
    return replace(life, running=running, dated=dated)
