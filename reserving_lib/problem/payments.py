"""The payments that an engine sees, each for one numbered state.

An amount holds either `OverPeriod` or `OnDates`. On those two stand the paper's policy functions
f_i, g_i and h_ij, and three things that the paper does not have: a claim that waits for a date, an
option to surrender, and an intensity that depends on the rate.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar, cast

import numpy as np

from .._types import Array, LikeInput, Numbers
from ..breaks.analysis import AnalysedAmount
from ..numerics.times import before, nearest, same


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


def with_amount(timed: _Timed, amount: AnalysedAmount) -> _Timed:
    return cast(_Timed, replace(cast(OnDates, timed), amount=amount))


@dataclass(frozen=True, eq=False)
class DatedPayment(OnDates):
    """f_i: lump sums, paid on each date if the life is then in the state."""


@dataclass(frozen=True, eq=False)
class ContinuousPayment(OverPeriod):
    """g_i: an amount a year, paid while the life is in the state."""


@dataclass(frozen=True, eq=False)
class ImmediateClaim(OverPeriod):
    """h_ij: paid at the moment of each transition from the state to `target`."""

    target: int


class Cover(NamedTuple):
    """The transitions that give rise to deferred claims, and the longest that a claim waits."""

    source: int
    target: int
    start: float
    end: float
    longest_wait: float

    def runs_at(self, t: Numbers) -> LikeInput:
        """For times that are well inside a step."""
        return (self.start < t) & (t < self.end)


@dataclass(frozen=True, eq=False)
class DeferredClaim(OnDates):
    """Paid on each date, once for each transition of the `cover` since the date before."""

    cover: Cover

    @property
    def start(self) -> float:
        return self.cover.start

    @property
    def end(self) -> float:
        return self.cover.end

    def within(self, after: float, until: float, inclusive: bool = False) -> Self | None:
        """The dates between two times, with the cover that leads up to them."""
        part = super().within(after, until, inclusive)
        if part is None:
            return None
        start = max(self.cover.start, part.dates[0] - self.cover.longest_wait)
        end = min(self.cover.end, part.dates[-1])
        return replace(part, cover=self.cover._replace(start=start, end=end))


RunningPayment = ContinuousPayment | ImmediateClaim
"""Those that are paid as time passes, and so are integrated over it."""

StatePayment = DatedPayment | ContinuousPayment | ImmediateClaim | DeferredClaim


def target_of(payment: StatePayment) -> int:
    """The state that the life is in after what is paid for: for other than claims, the same."""
    if isinstance(payment, ImmediateClaim):
        return payment.target
    if isinstance(payment, DeferredClaim):
        return payment.cover.target
    return payment.state


@dataclass(frozen=True, eq=False)
class BermudanOption(OnDates):
    """On each date, the amount may be taken in place of everything else."""


@dataclass(frozen=True, eq=False)
class AmericanOption(OverPeriod):
    """At any time in the period, the amount may be taken in place of everything else."""

    def on_dates(self, dates: Array) -> BermudanOption:
        return BermudanOption(self.amount, self.state, dates, np.full(len(dates), self.weight))


SurrenderOption = BermudanOption | AmericanOption


@dataclass(frozen=True, eq=False)
class DynamicIntensity(OverPeriod):
    """The amount is the intensity μ_ij(t, r) of the transition from the state to `target`."""

    target: int
    description: str  # For error messages, as in "from 'active' to 'lapsed'".

    def at(self, t: Numbers, r: Numbers) -> Array:
        """The intensity, which must not be negative."""
        values = self.amount.at(t, r, 0.0)
        rounding = 1e-12  # An intensity that is negative by no more than this is taken as zero.
        if (values < -rounding).any():
            values, t, r = np.broadcast_arrays(values, t, r)
            mildest = np.argmax(np.where(values < -rounding, values, -np.inf))
            raise ValueError(
                f"the intensity {self.description} turns negative at a short rate of about "
                f"{r.flat[mildest]:z.4f} (t={t.flat[mildest]:.3g}), where the rate can go; "
                "floor it with maximum(..., 0)"
            )
        return np.maximum(values, 0)
