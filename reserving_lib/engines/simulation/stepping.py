"""Step lives and rates forward together, and add up the discounted payments on each path.

A step is Strang's splitting, which errs by the square of its length: half a step of the moves that
depend on the rate, at the rate at its start; the whole step of the other moves; and the second half
at the rate at its end. Then holders may surrender, and lump sums are paid.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._types import Array
from ...contracts.trees import evaluate
from ...numerics.rounding import settled
from ...numerics.times import INSIDE, inside, midpoints, nearest, subdivide
from ...problem.crossings import crossings
from ...problem.points import Points
from ...problem.problem import Problem
from ...rates.model import walk
from .populations import Population, Tally
from .surrender_rule import SurrenderRule

_CHUNK = 20_000
_STEPS_AT_ANY_TIME = 52  # a year; a right used only that often loses about 3e-5 of the scale
_STEPS_A_MOVE, _MOST_STEPS = 8, 400  # for a typical intensity that depends on the rate; a year
_STEPS_A_SHARP_CELL = 16  # the midpoint rule then has a smooth spike to about 1e-4


def chunks(paths: int) -> Iterator[int]:
    """Numbers of paths to simulate at a time, so that memory stays bounded."""
    return (min(_CHUNK, paths - done) for done in range(0, paths, _CHUNK))


def rate_paths(
    problem: Problem,
    t: float,
    r: Array,
    times: Array,
    rng: np.random.Generator,
    real_world: bool = False,
) -> Iterator[tuple[Array, Array, Any]]:
    """At each of the rising `times`: the rate, its integral since `t`, and the discount factor.

    With `real_world` the rate follows that law even while it discounts.
    """
    waited, switch = np.zeros_like(r), problem.priced_from
    if switch > t:
        early = times[times <= switch]
        stops = np.append(early, switch) if len(early) < len(times) else early
        for k, (r, waited) in enumerate(walk(problem.rates, t, r, stops, rng, True)):  # noqa: B020
            if k < len(early):
                yield r, waited, 1.0
        t, times = switch, times[len(early) :]
    for rate, gain in walk(problem.rates, t, r, times, rng, real_world):
        yield rate, waited + gain, np.exp(-gain)


class Stepper:
    """The payments after one `point`, to `lives` lives who are a `Population` of this `kind`."""

    def __init__(
        self,
        problem: Problem,
        point: Points,
        kind: type[Population],
        lives: int,
        steps_a_year: int,
        real_world: bool = False,
    ) -> None:
        self._real_world = real_world
        self._problem, self._point = problem.within(point.t[0]), point
        streams = self._problem.payments
        self._edges = edges = _edges(self._problem, point, steps_a_year)
        self._middle = midpoints(edges)
        self._pairs = [(x.state, x.state if x.target is None else x.target) for x in streams]
        tallied = {pair for pair, x in zip(self._pairs, streams, strict=True) if not x.is_lumps}
        self._people = kind(problem.chain, edges, tallied, lives)
        self._holder = (
            SurrenderRule(self._problem, point, edges) if self._problem.surrender_options else None
        )
        self._dates = [
            {} if x.dates is None else dict(zip(nearest(edges, x.dates), x.weights, strict=True))
            for x in streams
        ]
        # The rate is needed in the middle of steps with running payments, and on some edges.
        self._needed = np.zeros((len(self._middle), 2), dtype=bool)
        self._needed[:, 1] = bool(problem.dynamic_intensities or problem.surrender_options)
        for stream, dates in zip(streams, self._dates, strict=True):
            self._needed[np.array(list(dates), dtype=int) - 1, 1] = True
            if stream.dates is None:
                self._needed[:, 0] |= stream.runs_at(self._middle)

    def present_values(self, paths: int, rng: np.random.Generator) -> Array:
        totals = [np.zeros(count) for count in chunks(paths)]
        for total in totals:
            for _, _, value in self.payments(len(total), rng):
                total += value
        return np.concatenate(totals)

    def payments(self, paths: int, rng: np.random.Generator) -> Iterator[tuple[int, float, Array]]:
        """Yield the index of a stream or right, a time, and its discounted payment on each path."""
        problem, edges, (_, r, y, state) = self._problem, self._edges, self._point
        # Separate streams, so that a change to the lives leaves the rate's paths as they were.
        for_rates, for_lives = rng.spawn(2)
        times = np.column_stack([self._middle, edges[1:]])[self._needed]
        now: Any = np.full(paths, r[0]), 0.0, 1.0
        rates = rate_paths(problem, edges[0], now[0], times, for_rates, self._real_world)
        counts, owed = self._people.start(state, paths), np.zeros((len(problem.payments), paths))

        def paid(index: int, t: float, units: Any) -> tuple[int, float, Array]:
            rate, gain, discount = now
            amount = (*problem.payments, *problem.surrender_options)[index].amount.expression
            return index, t, evaluate(amount, t, rate, y[0] + gain) * discount * units

        def accrued(k: int, t: float, tally: Tally) -> Iterator[tuple[int, float, Array]]:
            for index, (stream, pair) in enumerate(zip(problem.payments, self._pairs, strict=True)):
                if (
                    stream.is_lumps
                    or pair not in tally
                    or not (stream.claim_kind or stream).runs_at(self._middle[k])
                ):
                    continue
                if stream.dates is None:
                    yield paid(index, t, stream.weight * tally[pair])
                else:
                    owed[index] += tally[pair]

        for k, middle in enumerate(self._middle):
            start, end = inside(edges[k : k + 2], *edges[k : k + 2])
            if moving := middle > problem.waits_until:
                yield from accrued(k, start, self._react(k, start, now[0], counts, for_lives, 1))
                counts, tally = self._people.advance(k, counts, for_lives)
            now = next(rates) if self._needed[k, 0] else now
            yield from accrued(k, middle, tally if moving else {})
            now = next(rates) if self._needed[k, 1] else now
            if moving:
                yield from accrued(k, end, self._react(k, end, now[0], counts, for_lives, -1))
            for index, right in enumerate(problem.surrender_options, len(problem.payments)):
                if self._holder and (offer := self._holder.takes(right, k + 1, now[0])):
                    weight, leaves = offer
                    yield paid(index, edges[k + 1], weight * leaves * counts[right.state])
                    counts[right.state] *= ~leaves
            for index, (stream, dates) in enumerate(
                zip(problem.payments, self._dates, strict=True)
            ):
                if k + 1 in dates:
                    units = counts[stream.state] if stream.is_lumps else owed[index]
                    yield paid(index, edges[k + 1], dates[k + 1] * units)
                    owed[index] = 0

    def _react(
        self, k: int, t: float, r: Array, counts: Array, rng: np.random.Generator, order: int
    ) -> Tally:
        """Half a step of each reaction in turn. The two halves take them in opposite orders."""
        tally, half = {}, (self._edges[k + 1] - self._edges[k]) / 2
        for x in (
            x for x in self._problem.dynamic_intensities[::order] if x.runs_at(self._middle[k])
        ):
            chance = -np.expm1(-half * x.at(t, r))
            assert x.target is not None
            tally[x.state, x.target] = moved = self._people.share(counts[x.state], chance, rng)
            counts[x.state] -= moved
            counts[x.target] += moved
        return tally


def _edges(problem: Problem, point: Points, steps_a_year: int) -> Array:
    (t,), (r,), (y,), _ = point
    turns, steps = np.zeros(0), float(steps_a_year)
    if problem.dynamic_intensities or problem.surrender_options:
        path = problem.rates.path(t, r, problem.end)
        turns = crossings(problem, path, t, y)
    for x in problem.dynamic_intensities:
        times = inside(np.linspace(x.start, x.end, 21), x.start, x.end)
        typical = x.at(times, path(times.clip(t, problem.end))[0]).max()
        steps = max(steps, min(_STEPS_A_MOVE * typical, _MOST_STEPS))
    if problem.american_options:
        steps = max(steps, _STEPS_AT_ANY_TIME)
    for right in problem.surrender_options:
        if right.dates is None:  # a value that jumps may be best just before, or just after
            jumps = np.array(right.amount.time_breaks)
            turns = np.concatenate([turns, jumps - INSIDE, jumps + INSIDE])
    running = any(x.dates is None for x in problem.timed_amounts)
    longest = 1 / math.ceil(settled(steps)) if running else 1.0
    return subdivide(problem.edges(t, turns, problem.across_spikes(_STEPS_A_SHARP_CELL)), longest)
