"""The two ways in which an amount can hold for a life in a state: over a period, or on dates.

Payments, surrender options and dynamic intensities are each built on one of the two.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self, TypeVar, cast

import numpy as np

from .._types import Array, LikeInput, Numbers
from ..breaks.analysis import AnalysedAmount
from ..numerics.times import before, nearest, same
from .points import Points


@dataclass(frozen=True, eq=False)
class OverPeriod:
    """`weight` times `amount`, at every time from `start` to `end`."""

    amount: AnalysedAmount
    state: int
    start: float
    end: float
    weight: float

    @property
    def last(self) -> float:
        """The last time at which its amount is needed."""
        return self.end

    @property
    def own_times(self) -> Array:
        """The times that mark it out: here its start and its end."""
        return np.array([self.start, self.end])

    def runs_at(self, t: Numbers) -> LikeInput:
        """For times that are well inside a step."""
        return (self.start < t) & (t < self.end)

    def weight_on(self, t: Array) -> tuple[Array, Array]:
        """Which times lie in its period, ends included, and its weight at each of those."""
        holds = ~before(t, self.start) & ~before(self.end, t)
        return holds, np.full(holds.sum(), self.weight)

    def within(self, after: float, until: float, inclusive: bool = False) -> Self | None:
        """The part between two times, if any. One moment counts for nothing, `inclusive` or not."""
        start = max(self.start, after)
        end = min(self.end, until)
        return replace(self, start=start, end=end) if before(start, end) else None


@dataclass(frozen=True, eq=False)
class OnDates:
    """`amount` on each of the rising `dates`, times that date's entry in `weights`."""

    amount: AnalysedAmount
    state: int
    dates: Array
    weights: Array

    @property
    def start(self) -> float:
        """The first time at which the life's state matters."""
        return float(self.dates[0])

    @property
    def end(self) -> float:
        """The last time at which the life's state matters."""
        return self.last

    @property
    def last(self) -> float:
        return float(self.dates[-1])

    @property
    def own_times(self) -> Array:
        return self.dates

    def weight_on(self, t: Array) -> tuple[Array, Array]:
        """Which times are among its dates, and its weight at each of those."""
        closest = nearest(self.dates, t)
        holds = same(self.dates[closest], t)
        return holds, self.weights[closest[holds]]

    def within(self, after: float, until: float, inclusive: bool = False) -> Self | None:
        """The dates after `after`, or on it if `inclusive`, up to and including `until`."""
        has_begun = ~before(self.dates, after) if inclusive else before(after, self.dates)
        is_kept = has_begun & ~before(until, self.dates)
        if not is_kept.any():
            return None
        return replace(self, dates=self.dates[is_kept], weights=self.weights[is_kept])


TimedAmount = OverPeriod | OnDates

_Timed = TypeVar("_Timed", bound=TimedAmount)


def all_within(
    timed: Iterable[_Timed], after: float, until: float, inclusive: bool = False
) -> tuple[_Timed, ...]:
    """The part of each that lies between two times. Those that have none are left out."""
    parts = (whole.within(after, until, inclusive) for whole in timed)
    return tuple(cast(_Timed, part) for part in parts if part is not None)


def all_times(timed_amounts: Iterable[TimedAmount]) -> Array:
    """The times at which any of them starts, stops or falls due, in no order and with repeats."""
    times = [np.zeros(0)]
    for timed in timed_amounts:
        times += [np.array([timed.start, timed.end]), timed.own_times]
    return np.concatenate(times)


def values_at(timed: TimedAmount, points: Points) -> tuple[Array, Array]:
    """At which of the points it holds, and its weighted amount at each of those."""
    holds, weights = timed.weight_on(points.t)
    if not holds.any():
        return holds, weights
    t, r, y, _ = points.take(holds)
    return holds, weights * timed.amount.at(t, r, y)


def with_amount(timed: _Timed, amount: AnalysedAmount) -> _Timed:
    return cast(_Timed, replace(cast(OnDates, timed), amount=amount))
