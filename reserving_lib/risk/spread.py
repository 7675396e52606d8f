"""The standard deviation of the present value, and its split between lives and rates.

By the law of total variance, given the path of the rate:

    total² = E[Var(PV | path)] + Var(E[PV | path]) = diversifiable² + systematic².

The second term is the variance per policy of an endless pool.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks import AccuracyWarning, scalar_or_array, warn
from .._types import Array, LikeInput
from ..engines.engine import Query
from ..engines.pde.moments import has_moment_equation
from ..engines.simulation.engine import MonteCarlo
from ..numerics.times import before
from ..problem.problem import Points, Problem
from ..valuation.valuation import Valuation


class Risk(NamedTuple):
    """Standard deviations of the present value: total² = diversifiable² + systematic²."""

    total: LikeInput
    diversifiable: LikeInput
    systematic: LikeInput


def deviation(valuation: Valuation, query: Query) -> LikeInput:
    query = _for_second_moments(valuation, query)
    variance = query.answer(partial(_variance, valuation, pooled=False))
    return scalar_or_array(np.sqrt(variance))


def split(valuation: Valuation, query: Query) -> Risk:
    query = _for_second_moments(valuation, query)
    total = query.answer(partial(_variance, valuation, pooled=False))
    systematic = query.answer(partial(_variance, valuation, pooled=True))
    systematic = np.minimum(systematic, total)  # They differ by rounding if lives add no risk.
    deviations = np.sqrt([total, total - systematic, systematic])
    return Risk(*map(scalar_or_array, deviations))


def _for_second_moments(valuation: Valuation, query: Query) -> Query:
    """A payment for life may have to last longer, since the few who live longest count more."""
    if valuation.contract.end is not None:
        return query
    return query._replace(problem=valuation.new_problem(query.t.max(initial=0), power=2))


def _variance(valuation: Valuation, problem: Problem, points: Points, pooled: bool) -> Array:
    result = np.zeros(points.size)
    is_uncertain = before(points.t, problem.end)
    offered = problem.surrender_value(points)
    if np.isfinite(offered).any():
        staying = valuation.pde.continuation_value(problem, points)
        is_uncertain &= offered < staying.value - staying.error
    if not is_uncertain.any() or (pooled and problem.is_deterministic):
        return result

    points = points.take(is_uncertain)
    engine = valuation.engine
    if not isinstance(engine, MonteCarlo):
        if has_moment_equation(problem, pooled):
            result[is_uncertain] = valuation.pde.variance(problem, points, pooled)
            return result
        engine = MonteCarlo()
        warn(
            "this contract's payments or its policyholder's choices interact beyond the "
            f"second-moment equation, so its standard deviation is simulated from {engine.paths:,} "
            "paths",
            AccuracyWarning,
        )
    result[is_uncertain] = [engine.variance(problem, x, pooled) for x in points.one_by_one()]
    return result
