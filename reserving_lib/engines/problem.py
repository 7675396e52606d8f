"""A contract bound to a life and a rate model, as streams that every engine reads."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._cells import find_breaks, merge
from .._checks import SAME_TIME, Array
from ..contracts.amounts import ONE, Amount, Constant, evaluate
from ..contracts.payments import Annuity, Contract, LumpSum, OnTransition, Payment, Running
from ..lives.life import MultiState
from ..rates.gaussian import AffineModel
from ..rates.model import Path, RateModel
from .profile import Profile, is_searchable, profile_of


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
    def at_issue(cls, rates: RateModel) -> "Points":
        return cls(np.zeros(1), np.array([rates.r0]), np.zeros(1), 0)

    def take(self, index: Array) -> "Points":
        if index.dtype == bool and index.all():
            return self
        return Points(self.t[index], self.r[index], self.y[index], self.state)

    def by_time(self) -> Iterator[tuple[float, Array]]:
        if len(self.t) and self.t.min() == self.t.max():
            yield float(self.t[0]), np.arange(len(self.t))
            return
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
    a run of lump sums, one weight each. With both, moves are paid for on the date that follows.
    """

    profile: Profile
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

    def within(self, after: float, until: float) -> "Stream | None":
        """The part paid after `after`, up to and including `until`."""
        if self.dates is None:
            start, end = max(self.start, after), min(self.end, until)
            return replace(self, start=start, end=end) if end - start > SAME_TIME else None
        kept = (self.dates > after + SAME_TIME) & (self.dates <= until + SAME_TIME)
        if not kept.any():
            return None
        dates = self.dates[kept]
        start, end = max(self.start, dates[0] - self.period), min(self.end, dates[-1])
        return replace(self, start=start, end=end, weight=self.weight[kept], dates=dates)


@dataclass(frozen=True, eq=False)
class Problem:
    streams: tuple[Stream, ...]
    life: MultiState
    rates: RateModel
    scale: float  # the size of the largest payment, against which errors are judged
    discount: float = 1.0  # 0 turns a value into a plain expectation
    real_world: bool = False

    @cached_property
    def end(self) -> float:
        return max((stream.last for stream in self.streams), default=0.0)

    @cached_property
    def uses_integral(self) -> bool:
        return any(stream.profile.uses_integral for stream in self.streams)

    @cached_property
    def rate_breaks(self) -> Array:
        return np.array(sorted({x for stream in self.streams for x in stream.profile.rate_breaks}))

    @cached_property
    def payment_times(self) -> Array:
        """Every time at which payments fall, start, stop or break."""
        parts: list[Any] = [()]
        for stream in self.streams:
            parts.append((stream.start, stream.end, *stream.profile.time_breaks))
            parts.append(() if stream.dates is None else stream.dates)
        return np.concatenate(parts)

    def edges(self, start: float, *more: Array) -> Array:
        """Times from `start` to the last payment, between which everything is smooth."""
        outside = self.life._breaks(self.end), self.rates._breaks(start, self.end)
        return merge(start, self.end, self.payment_times, *outside, *more)

    def keeping(self, streams: Iterable[Stream | None]) -> "Problem":
        return replace(self, streams=tuple(x for x in streams if x is not None))

    def by_integral(self) -> list["Problem"]:
        """The payments that ignore y, and those that do not."""
        streams = [(x, x.profile.uses_integral) for x in self.streams]
        return [self.keeping(x for x, uses in streams if uses == side) for side in (False, True)]

    def within(self, after: float, until: float = math.inf) -> "Problem":
        return self.keeping(stream.within(after, until) for stream in self.streams)

    def due(self, points: Points) -> Array:
        """The lump sums due exactly at each point."""
        total = np.zeros(len(points.t))
        for stream in self.streams:
            if stream.dates is None or stream.target is not None or stream.state != points.state:
                continue
            index = stream.dates[:-1].searchsorted(points.t - SAME_TIME)
            if (now := np.abs(stream.dates[index] - points.t) <= SAME_TIME).any():
                amounts = evaluate(stream.profile.amount, *points.take(now)[:3])
                total[now] += stream.weight[index[now]] * amounts
        return total


def crossings(problem: Problem, path: Path, t: float, y: float) -> Array:
    """When amounts jump or kink along one path of the rate from (t, y)."""
    found = [np.zeros(0)]
    for stream in problem.within(t).streams:
        if stream.dates is not None or not stream.profile.rough:
            continue
        for part in filter(is_searchable, stream.profile.amount._parts()):

            def along(_: Array, times: Array, part: Amount = part) -> Array:
                rate, gain = path(times)
                return evaluate(part, times, rate, y + gain) + 0 * times

            found.append(find_breaks(along, 1, stream.start, stream.end)[1])
    return np.concatenate(found)


def bind(contract: Contract, life: MultiState, rates: RateModel, latest: float = 0.0) -> Problem:
    """Bind a contract for valuation times up to `latest`, which says how long "for life" is."""
    horizon = life._horizon(latest) if contract.end is None else math.inf
    alike: dict[tuple[Any, ...], list[tuple[float, Array | None]]] = {}
    for weight, payment in contract._parts:
        amount: Amount = payment.amount
        if isinstance(amount, Constant):
            amount, weight = ONE, weight * amount.value
        for key, share, dates in _legs(payment, life, horizon):
            if weight != 0 and (dates is None or len(dates)):
                alike.setdefault((amount, *key), []).append((weight * share, dates))
    streams = tuple(_stream(*key, legs=legs, rates=rates) for key, legs in alike.items())
    problem = Problem(streams, life, rates, max((_size(x, rates) for x in streams), default=1.0))
    life._check_covers(max((stream.end for stream in streams), default=0.0))
    rates._check_covers(problem.end)
    if contract.end is None and isinstance(rates, AffineModel):
        level, loading = rates._bond_terms(latest, max(problem.end - latest, 0))
        if level - loading * rates.r0 > 15:
            raise ValueError(
                "a payment for life has no reliable value here, because bond prices grow about "
                "as fast as lives end; give it an `end`"
            )
    return problem


def _legs(
    payment: Payment, life: MultiState, horizon: float
) -> Iterator[tuple[tuple[Any, ...], float, Array | None]]:
    """Yield (state, target, start, end, period), the share of the amount, and the dates."""
    if isinstance(payment, LumpSum):
        yield (life._index(payment.state), None, 0.0, 0.0, 0.0), 1.0, payment.at
        return
    assert isinstance(payment, Running)
    start = payment.start
    end = payment._end if math.isfinite(payment._end) else max(horizon, start)
    if isinstance(payment, Annuity):
        state = life._index(payment.state)
        if math.isinf(payment._end) and state not in life._living:
            raise ValueError(f"an annuity in {payment.state!r} never stops; give it an `end`")
        if payment.frequency:
            yield (state, None, 0.0, 0.0, 0.0), 1 / payment.frequency, payment._dates(end)
        elif end - start > SAME_TIME:
            yield (state, None, start, end, 0.0), 1.0, None
        return
    assert isinstance(payment, OnTransition)
    target = life._index(payment.to)
    sources = [source for source, to in life._intensities if to == target]
    if payment.source is not None:
        sources = [source for source in sources if source == life._index(payment.source)]
    if not sources:
        raise ValueError(
            f"this life has no transition from {payment.source or 'any state'} to {payment.to}"
        )
    period = 1 / payment.frequency if payment.frequency else 0.0
    for source in sources if end - start > SAME_TIME else ():
        yield (source, target, start, end, period), 1.0, payment._dates(end) if period else None


def _stream(
    amount: Amount, *key: Any, legs: list[tuple[float, Array | None]], rates: RateModel
) -> Stream:
    state, target, start, end, period = key
    if legs[0][1] is None:
        profile = profile_of(amount, np.array([start, end]), True, rates)
        return Stream(profile, state, target, start, end, sum(weight for weight, _ in legs))
    runs = [(weight, dates) for weight, dates in legs if dates is not None]
    dates = np.concatenate([run for _, run in runs])
    weights = np.concatenate([np.full(len(run), weight) for weight, run in runs])
    if len(dates) > 1:
        order = np.argsort(dates)
        first = np.flatnonzero(np.diff(dates[order], prepend=-1) > SAME_TIME)
        dates, weights = dates[order][first], np.add.reduceat(weights[order], first)
    if target is None:
        start, end = dates[0], dates[-1]
    profile = profile_of(amount, dates, False, rates)
    return Stream(profile, state, target, start, end, weights, dates, period)


_NEARBY = (-0.08, -0.03, -0.01, 0.0, 0.01, 0.03, 0.08)


def _size(stream: Stream, rates: RateModel) -> float:
    """A payment's largest amount at nearby rates, over at most ten years of an annuity."""
    profile, largest = stream.profile, 1.0
    if profile.amount is not ONE:
        breaks, (low, high) = (*profile.rate_breaks, *profile.average_breaks), rates._support
        near = [rates.r0 + x for x in _NEARBY] + [x + dx for x in breaks for dx in (-1e-3, 1e-3)]
        r = np.array([min(max(x, low), high) for x in near])
        t = np.array([stream.last]) if stream.dates is None else stream.dates[-1:]
        if profile.uses_time and stream.last > stream.start:
            count = 3 if profile.nested else 65
            t = np.linspace(stream.start, stream.last, count)
            if stream.dates is not None:
                t = stream.dates[np.linspace(0, len(stream.dates) - 1, count).astype(int)]
        t = t[:, None, None]
        average = r[:, None] if profile.uses_integral and not profile.nested else r
        with np.errstate(all="ignore"):
            values = np.abs(profile.amount._evaluate(t, r, average * t))
        if not len(finite := values[np.isfinite(values)]):
            evaluate(profile.amount, t, r, average * t)
        largest = float(finite.max()) or 1.0
    weights = np.abs(stream.weight)
    if stream.target is not None:
        total = np.max(weights)
    elif stream.dates is None:
        total = weights * min(stream.end - stream.start, 10)
    else:
        total = max(weights.max(), weights.sum() * 10 / max(stream.end - stream.start, 10))
    return float(largest * total) or 1.0
