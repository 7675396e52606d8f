"""The standard deviation of the present value, and its split between lives and rates.

By the law of total variance, given the path of the rate:

    total² = E[Var(PV | path)] + Var(E[PV | path]) = diversifiable² + systematic².

The second term is the variance per policy of an endless pool.
"""

from typing import Any, NamedTuple

import numpy as np

from .._checks import AccuracyWarning, warn
from .._types import Array
from ..engines.pde.moments import has_moment_equation
from ..engines.simulation.engine import MonteCarlo
from ..numerics.times import before
from ..problem.points import Points
from ..problem.problem import Problem
from ..valuation.valuation import Query, Valuation


class Risk(NamedTuple):
    """Standard deviations of the present value: total² = diversifiable² + systematic²."""

    total: Any
    diversifiable: Any
    systematic: Any


def deviation(valuation: Valuation, query: Query) -> Any:
    query = _for_second_moments(valuation, query)
    return query.answer(lambda p, x: np.sqrt(_variance(valuation, p, x, pooled=False)))[0]


def split(valuation: Valuation, query: Query) -> Risk:
    def parts(problem: Problem, points: Points) -> Array:
        total, pooled = (_variance(valuation, problem, points, pooled) for pooled in (False, True))
        pooled = np.minimum(pooled, total)  # they differ by rounding where lives add no risk
        return np.sqrt([total, total - pooled, pooled])

    return Risk(*_for_second_moments(valuation, query).answer(parts, 3))


def _for_second_moments(valuation: Valuation, query: Query) -> Query:
    if valuation.contract.end is not None:
        return query
    return query._replace(problem=valuation.bind(query.t.max(initial=0), power=2))


def _variance(valuation: Valuation, problem: Problem, points: Points, pooled: bool) -> Array:
    result, open_ = np.zeros(len(points.t)), before(points.t, problem.end)
    if np.isfinite(offered := problem.surrender_value(points)).any():
        staying, error = valuation.pde.continuation_value(problem, points)
        open_ &= offered < staying - error
    if not open_.any() or (pooled and problem.rates.is_certain):
        return result
    engine, points = valuation.engine, points.take(open_)
    if not isinstance(engine, MonteCarlo):
        if has_moment_equation(problem, pooled):
            result[open_] = valuation.pde.variance(problem, points, pooled)
            return result
        engine = MonteCarlo()
        warn(
            "this contract's payments or its holder's choices interact beyond the second-moment "
            f"equation, so its standard deviation is simulated from {engine.paths:,} paths",
            AccuracyWarning,
        )
    result[open_] = [engine.variance(problem, x, pooled) for x in points.one_by_one()]
    return result
