"""The problem that every engine is given: streams of payments, a chain of states and a rate model.

Its solution is V_i(t, r, y) = E[the discounted payments after t], for a life in state i.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..contracts.amounts import Amount
from ..contracts.landmarks import SHARP_IN_TIME, Line, landmarks_of
from ..contracts.trees import evaluate, parts_of
from ..lives.chain import Chain
from ..numerics.breaks import find_breaks
from ..numerics.times import before, distinct, merge, midpoints, nearest, same, snapped
from ..rates.model import Path, RateModel
from .analysis import AnalysedAmount, is_readable, is_searchable


class Estimate(NamedTuple):
    """A value, with the engine's own measure of its error."""

    value: Any
    error: Any


class Points(NamedTuple):
    """Where a reserve is wanted: flat arrays of one length, and the index of a state."""

    t: Array
    r: Array
    y: Array
    state: int

    @classmethod
    def at_issue(cls, rates: RateModel, state: int = 0) -> "Points":
        return cls(np.zeros(1), np.array([float(rates.r0)]), np.zeros(1), state)

    def take(self, index: Array) -> "Points":
        if index.dtype == bool and index.all():
            return self
        return Points(self.t[index], self.r[index], self.y[index], self.state)

    def by_time(self) -> Iterator[tuple[float, Array]]:
        order = np.argsort(self.t, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(self.t[order])) + 1):
            if len(group):
                yield float(self.t[group[0]]), group

    def one_by_one(self) -> Iterator["Points"]:
        return (self.take(np.array([k])) for k in range(len(self.t)))


@dataclass(frozen=True, eq=False)
class Stream:
    """One amount, paid in `state` or on a move from it to `target`.

    Without `dates` it is paid as it accrues, from `start` to `end`. With dates and no target it is
    a run of lump sums, one weight each. With both it is a *claim*: moves are paid for on the date
    that ends their `period`.
    """

    amount: AnalysedAmount
    state: int
    target: int | None
    start: float
    end: float
    weight: Any
    dates: Array | None = None
    period: float = 0.0

    @property
    def last(self) -> float:
        return self.end if self.dates is None else float(self.dates[-1])

    @property
    def is_lumps(self) -> bool:
        return self.dates is not None and self.target is None

    @property
    def claim_kind(self) -> tuple[float, ...] | None:
        """Claims of one kind wait for their dates together. None for other streams."""
        if self.target is None or self.dates is None:
            return None
        return self.state, self.target, self.start, self.end, self.period

    def runs_at(self, t: Any) -> Any:
        """For times that are well inside a step."""
        return (self.start < t) & (t < self.end)

    def a_time_in_each_window(self) -> Array:
        """One between each two of the times at which its amount breaks."""
        return midpoints(merge(self.start, self.end, np.array(self.amount.time_breaks)))

    def weight_on(self, t: Array) -> tuple[Array, Array]:
        """Which times are among its dates or, if it has none, in its period; and their weights."""
        if self.dates is None:
            now = ~before(t, self.start) & ~before(self.end, t)
            return now, np.full(now.sum(), self.weight)
        index = nearest(self.dates, t)
        now = same(self.dates[index], t)
        return now, self.weight[index[now]]

    def within(self, after: float, until: float, inclusive: bool = False) -> "Stream | None":
        """The part paid after `after`, or on it if `inclusive`, up to and including `until`."""
        if self.dates is None:
            start, end = max(self.start, after), min(self.end, until)
            return replace(self, start=start, end=end) if before(start, end) else None
        begun = ~before(self.dates, after) if inclusive else before(after, self.dates)
        if not (due := begun & ~before(until, self.dates)).any():
            return None
        dates = self.dates[due]
        start, end = max(self.start, dates[0] - self.period), min(self.end, dates[-1])
        return replace(self, start=start, end=end, weight=self.weight[due], dates=dates)


@dataclass(frozen=True, eq=False)
class Problem:
    """Payments, a life and a rate model.

    Attributes
    ----------
    scale_at : the size of the largest payment, seen from given times. Errors are judged against it.
    dynamic_intensities : the intensity of each of `chain.dynamic`, with its states and period.
    surrender_options : what may be taken in place of all else, on dates or at any time.
    priced_from : until then the rate follows the real world, and nothing is discounted.
    life_from : until then the life stays where it is.
    periods : the rising starts of the periods that `Engine.by_period` tells apart.
    trend : a known path that is added to the rate for discounting, as in `pde.frame`.
    """

    payments: tuple[Stream, ...]
    chain: Chain
    rates: RateModel
    scale_at: Callable[[Any], Any]
    dynamic_intensities: tuple[Stream, ...] = ()
    surrender_options: tuple[Stream, ...] = ()
    priced_from: float = 0.0
    life_from: float = 0.0
    periods: Array = field(default_factory=lambda: np.zeros(1))
    trend: Path | None = None

    @cached_property
    def end(self) -> float:
        return max((x.last for x in self.payments + self.surrender_options), default=0.0)

    @cached_property
    def timed_amounts(self) -> tuple[Stream, ...]:
        """Everything that shapes the solution: payments, rights and reactions."""
        reactions = (x.within(0.0, self.end) for x in self.dynamic_intensities)
        return (*self.payments, *self.surrender_options, *filter(None, reactions))

    @cached_property
    def uses_integral(self) -> bool:
        return any(x.amount.uses_integral for x in self.timed_amounts)

    @property
    def has_american_option(self) -> bool:
        return any(x.dates is None for x in self.surrender_options)

    @cached_property
    def rate_breaks(self) -> Array:
        return np.array(sorted({r for x in self.timed_amounts for r in x.amount.rate_breaks}))

    @cached_property
    def payment_times(self) -> Array:
        """Every time at which a stream falls due, starts or stops, in order."""
        runs = [(x.start, x.end) for x in self.timed_amounts]
        runs += [x.dates for x in self.timed_amounts if x.dates is not None]  # type: ignore[misc]
        return distinct(np.concatenate([(), *runs]))

    def breaks(self, start: float) -> Array:
        """The other times at which an amount, the life or the rate model may break."""
        amounts = [x.amount.time_breaks for x in self.timed_amounts]
        basis = self.chain.breaks(self.end), self.rates.breaks(start, self.end)
        return np.concatenate([*amounts, *basis, self.periods, (self.priced_from, self.life_from)])

    def edges(self, start: float, *more: Array) -> Array:
        """Times from `start` to the end, between which everything is smooth."""
        return merge(start, self.end, self.payment_times, self.breaks(start), *more)

    def across_spikes(self, parts: int) -> Array:
        """More times for a scheme of low order: each cell of a smooth spike, cut into `parts`."""
        edges = np.unique([t for x in self.timed_amounts for t in x.amount.sharp_times])
        widths = np.diff(edges)
        narrow = widths < SHARP_IN_TIME
        return (edges[:-1][narrow, None] + np.outer(widths[narrow], range(parts)) / parts).ravel()

    def period_of(self, times: Array) -> Array:
        return self.periods[1:].searchsorted(snapped(times, self.periods[1:]), "right")

    def keeping(self, streams: Iterable[Stream | None]) -> "Problem":
        return replace(self, payments=tuple(filter(None, streams)))

    def by_integral(self) -> list["Problem"]:
        """The payments that ignore y, and those that do not."""
        return [
            self.keeping(x for x in self.payments if x.amount.uses_integral == side)
            for side in (False, True)
        ]

    def within(self, after: float, until: float = math.inf, inclusive: bool = False) -> "Problem":
        streams, rights = (
            tuple(filter(None, (x.within(after, until, inclusive) for x in group)))
            for group in (self.payments, self.surrender_options)
        )
        return replace(self, payments=streams, surrender_options=rights)

    def waiting_until(self, t: float) -> "Problem":
        """The problem whose value at issue is the real-world mean of this one's at `t`."""
        later, scale = self.within(t, inclusive=True), self.scale_at(t)
        closing = [x for x in self.surrender_options if x.dates is None and same(x.end, t)]
        last = (
            replace(x, start=t, dates=np.array([t]), weight=np.array([x.weight])) for x in closing
        )
        later = replace(
            later,
            surrender_options=(*later.surrender_options, *last),
            scale_at=lambda s: scale + 0 * s,
        )
        return replace(later, priced_from=t, life_from=t)

    def due(self, points: Points) -> Array:
        """The lump sums due exactly at each point."""
        total = np.zeros(len(points.t))
        for stream in self.payments:
            if stream.is_lumps and stream.state == points.state:
                now, amounts = _amounts_on(stream, points)
                total[now] += amounts
        return total

    def surrender_value(self, points: Points) -> Array:
        """What the holder may take at each point, and -inf where there is no such right."""
        best = np.full(len(points.t), -np.inf)
        for right in self.surrender_options:
            if right.state == points.state:
                now, amounts = _amounts_on(right, points)
                best[now] = np.maximum(best[now], amounts)
        return best


def _amounts_on(stream: Stream, points: Points) -> tuple[Array, Array]:
    now, weights = stream.weight_on(points.t)
    if not len(weights):
        return now, weights
    return now, weights * evaluate(stream.amount.expression, *points.take(now)[:3])


def crossings(problem: Problem, path: Path, t: float, y: float) -> Array:
    """When amounts and intensities jump or kink along one path of the rate from (t, y)."""

    def place(times: Array) -> tuple[Array, Array, Array]:
        rate, gain = path(times)
        return times, rate, y + gain

    def follows(part: Amount) -> bool:
        return not part.ignores_rates and is_readable(part)

    found = [np.zeros(0)]
    for stream in problem.timed_amounts:
        start, amount = max(stream.start, t), stream.amount.expression
        if stream.dates is not None or not before(start, stream.end):
            continue
        if stream.amount.rough or (stream.amount.uses_rate and stream.amount.terms is None):
            given = np.append(problem.rates.breaks(start, stream.end), stream.amount.time_breaks)
            line = Line(place, start, stream.end, follows, given)
            found.append(landmarks_of(amount, line).dates())
        for part in filter(is_searchable, parts_of(amount) if stream.amount.rough else ()):
            if part.ignores_rates or follows(part):
                continue

            def along(_: Array, times: Array, part: Amount = part) -> Array:
                return part.values_at(*place(times)) + 0 * times

            with np.errstate(all="ignore"):
                found.append(find_breaks(along, 1, start, stream.end))
    return np.concatenate(found)


def intensities(reaction: Stream, chain: Chain, t: Any, r: Any) -> Array:
    """A linked move's intensity, which must not be negative."""
    values = evaluate(reaction.amount.expression, t, r, 0.0)
    if (values < -1e-12).any():
        values, t, r = np.broadcast_arrays(values, t, r)
        mildest = np.argmax(np.where(values < -1e-12, values, -np.inf))
        move = " to ".join(repr(chain.states[k or 0]) for k in (reaction.state, reaction.target))
        raise ValueError(
            f"the intensity from {move} turns negative at a short rate of about "
            f"{r.flat[mildest]:z.4f} (t={t.flat[mildest]:.3g}), where the rate can go; "
            "floor it with maximum(..., 0)"
        )
    return np.maximum(values, 0)
