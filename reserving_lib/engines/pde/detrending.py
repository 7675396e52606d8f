"""Solve for x = r - m(t), where m is a model's trend, in place of r.

Under Hull-White x has constant coefficients, so one factorisation serves every step and the curve's
knots need no steps of their own. With M the integral of m and z that of x, amounts are read at
(x + m, z + M), and the sweep discounts by exp(-M) exactly.

The price is that a fixed threshold in r drifts in x. A mesh can follow it on one date, but not on
many, so such contracts stay in r unless the trend jumps.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._types import Array, Numbers
from ...breaks.analysis import AnalysedAmount
from ...contracts.amounts import Amount, text_of
from ...problem.payments import OnDates, OverPeriod, TimedAmount, with_amount
from ...problem.problem import Points, Problem
from ...rates.model import Path

_Timed = TypeVar("_Timed", bound=TimedAmount)


class _Shifted(Amount):
    """An amount as a function of (t, x, z)."""

    def __init__(self, amount: Amount, trend: Path) -> None:
        self._amount = amount
        self._trend = trend

    def values_at(self, t: Numbers, r: Numbers, y: Numbers) -> Array:
        mean, integral = self._trend(np.asarray(t))
        return self._amount.values_at(t, r + mean, y + integral)

    def __repr__(self) -> str:
        return text_of(self._amount)


def detrended(problem: Problem, points: Points) -> tuple[Problem, Points]:
    """The same problem and points in (x, z) where that helps, and otherwise as they are."""
    trend = None if problem.is_deterministic else problem.rates.trend()
    if trend is None:
        return problem, points
    if not trend.jumps and any(map(_has_lasting_threshold, problem.timed_amounts)):
        return problem, points

    knots = tuple(problem.rates.breaks(0.0, problem.end))

    def shifted(group: tuple[_Timed, ...]) -> tuple[_Timed, ...]:
        return tuple(with_amount(x, _shifted_amount(x, trend.path, knots)) for x in group)

    in_x = replace(
        problem,
        rates=trend.around,
        trend=trend.path,
        payments=shifted(problem.payments),
        surrender_options=shifted(problem.surrender_options),
        dynamic_intensities=shifted(problem.dynamic_intensities),
    )
    mean, integral = trend.path(points.t)
    return in_x, points._replace(r=points.r - mean, y=points.y - integral)


def _has_lasting_threshold(timed: TimedAmount) -> bool:
    is_once = isinstance(timed, OnDates) and len(timed.dates) == 1
    return not is_once and bool(timed.amount.rate_breaks or timed.amount.average_breaks)


def _shifted_amount(timed: TimedAmount, trend: Path, knots: tuple[float, ...]) -> AnalysedAmount:
    amount = timed.amount
    if isinstance(timed, OverPeriod):  # It is discounted along the trend, which breaks at knots.
        amount = replace(amount, time_breaks=amount.time_breaks + knots)
    if not (amount.uses_rate or amount.uses_integral):
        return amount

    amount = replace(amount, expression=_Shifted(amount.expression, trend), uses_time=True)
    if _has_lasting_threshold(timed):
        return replace(amount, has_unlisted_breaks=True, rate_breaks=(), average_breaks=())
    mean, integral = trend(np.array(timed.last))
    mean_average = integral / (timed.last or 1)
    return replace(
        amount,
        rate_breaks=tuple(place - mean for place in amount.rate_breaks),
        average_breaks=tuple(place - mean_average for place in amount.average_breaks),
    )
