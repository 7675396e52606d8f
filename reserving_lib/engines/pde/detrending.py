"""Solve for x = r - m(t), where m is a model's trend, in place of r.

Under Hull-White x has constant coefficients, so one factorisation serves every step and the curve's
knots need no steps of their own. With M the integral of m, amounts are read at (x + m, z + M), and
the sweep discounts by exp(-M) exactly.

The price is that a fixed threshold in r moves in x. A mesh can follow it on one date, but not on
many, so such contracts stay in r unless the trend jumps.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Array
from ...contracts.amounts import Amount, text_of
from ...problem.points import Points
from ...problem.problem import Problem
from ...problem.timing import Stream
from ...rates.model import Path


class _Shifted(Amount):
    def __init__(self, amount: Amount, path: Path) -> None:
        self._amount, self._path = amount, path

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        trend, integral = self._path(t)
        return self._amount.values_at(t, r + trend, y + integral)

    def __repr__(self) -> str:
        return text_of(self._amount)


def _has_lasting_threshold(stream: Stream) -> bool:
    once = stream.dates is not None and len(stream.dates) == 1
    return not once and bool(stream.amount.rate_breaks or stream.amount.average_breaks)


def in_moving_frame(problem: Problem, points: Points) -> tuple[Problem, Points]:
    """The same problem and points in (x, z) where that helps, and otherwise as they are."""
    trend = None if problem.rates.is_certain else problem.rates.trend()
    if trend is None or (
        not trend.jumps and any(map(_has_lasting_threshold, problem.timed_amounts))
    ):
        return problem, points
    knots = tuple(problem.rates.breaks(0.0, problem.end))

    def moved(stream: Stream) -> Stream:
        traits = stream.amount
        if stream.dates is None:
            traits = replace(traits, time_breaks=traits.time_breaks + knots)
        if traits.uses_rate or traits.uses_integral:
            rate, integral = trend.path(np.array(stream.last))
            lasting, average = _has_lasting_threshold(stream), integral / (stream.last or 1)
            traits = replace(
                traits,
                expression=_Shifted(traits.expression, trend.path),
                uses_time=True,
                has_unlisted_breaks=traits.has_unlisted_breaks or lasting,
                rate_breaks=tuple(x - rate for x in traits.rate_breaks if not lasting),
                average_breaks=tuple(x - average for x in traits.average_breaks if not lasting),
            )
        return replace(stream, amount=traits)

    rate, integral = trend.path(points.t)
    groups: dict[str, Any] = {
        name: tuple(map(moved, getattr(problem, name)))
        for name in ("payments", "surrender_options", "dynamic_intensities")
    }
    return (
        replace(problem, rates=trend.around, trend=trend.path, **groups),
        points._replace(r=points.r - rate, y=points.y - integral),
    )
