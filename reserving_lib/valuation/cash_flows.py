"""Expected payments by period, and what each period's are worth at issue."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._checks import AccuracyWarning, number, warn
from .._types import Array
from ..contracts.amounts import Amount
from ..contracts.trees import evaluate
from ..engines.engine import Engine
from ..engines.explicit import Explicit
from ..engines.simulation.engine import MonteCarlo
from ..numerics.times import before, same
from ..problem.points import Points
from ..problem.problem import Problem
from ..rates.measure import Measure
from .valuation import Valuation

_MOST_PERIODS = 20_000


class ByPayment(NamedTuple):
    """The tables have the axes (stream or right, period)."""

    starts: Array
    amounts: list[Amount]
    expected: Array
    present: Array
    paths: int  # It is zero unless a Surrender had to be simulated.


def cash_flows(valuation: Valuation, step: float, point: Points | None = None) -> dict[str, Array]:
    """The columns of `Reserve.cash_flows`, seen from issue or from a later `point`."""
    flows = by_payment(valuation, step, point or Points.at_issue(valuation.rates))
    if flows.paths:
        warn(
            f"the cash flows of a Surrender are simulated from {flows.paths:,} paths, so their "
            "present values add up to the reserve only within the noise",
            AccuracyWarning,
        )
    return {
        "start": flows.starts,
        "end": flows.starts + float(step),
        "outgo": np.maximum(flows.expected, 0).sum(axis=0),
        "income": np.maximum(-flows.expected, 0).sum(axis=0),
        "present_value": flows.present.sum(axis=0),
    }


def by_payment(valuation: Valuation, step: float, point: Points) -> ByPayment:
    t, step = point.t[0], number("step", step, above=0)
    problem = valuation.bind(t, net=False)
    if problem.end / step > _MOST_PERIODS:
        raise ValueError(f"step={step:g} years gives more than {_MOST_PERIODS:,} periods")
    starts = t + step * np.arange(max(problem.end - t, 0) // step + 2)
    dated = any(x.dates is not None and same(x.last, problem.end) for x in problem.timed_amounts)
    starts = starts[before(starts, problem.end) | dated & same(starts, problem.end) | (starts == t)]
    problem, engine = replace(problem, periods=starts), valuation.engine
    paths = 0
    if problem.surrender_options and not isinstance(engine, MonteCarlo):
        engine = MonteCarlo()
        paths = engine.paths
    engine = valuation.pde if isinstance(engine, Explicit) else engine
    return ByPayment(
        starts,
        amounts=[
            stream.amount.expression for stream in problem.payments + problem.surrender_options
        ],
        expected=_table(replace(problem, measure=Measure.REAL_WORLD), engine, valuation, point),
        present=_table(problem, engine, valuation, point),
        paths=paths,
    )


def _table(problem: Problem, engine: Engine, valuation: Valuation, point: Points) -> Array:
    result = np.zeros(
        (len(problem.payments) + len(problem.surrender_options), len(problem.periods))
    )
    offered = problem.surrender_value(point)[0]
    if (
        np.isfinite(offered)
        and offered > valuation.engine.continuation_value(valuation.problem(), point).value[0]
    ):
        result[-1, 0] = offered
        return result
    if before(point.t[0], problem.end):
        result += engine.by_period(problem, point.one_by_one()[0])
    for row, stream in zip(result, problem.payments, strict=False):
        if stream.is_lumps and stream.state == 0 and len(weight := stream.weight_on(point.t)[1]):
            row[0] += (weight * evaluate(stream.amount.expression, *point[:3])).item()
    return result
