"""Step lives and rates forward together, and add up the discounted payments on each path.

A step is Strang's splitting, which errs by the square of its length: half a step of the dynamic
transitions, at the rate at its start; the whole step of the static ones; and the second half, at
the rate at its end. Then policyholders may surrender, and lump sums are paid.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._types import Array
from ...breaks.analysis import AnalysedAmount
from ...numerics.rounding import settled
from ...numerics.times import INSIDE, inside, midpoints, nearest, subdivide
from ...problem.payments import (
    DatedPayment,
    DeferredClaim,
    DynamicIntensity,
    OnDates,
    OverPeriod,
    StatePayment,
    target_of,
)
from ...problem.problem import Point, Problem
from ...rates.model import Measure, Path
from .populations import Pair, Population, Tally
from .rate_paths import Discounted, OnPaths, chunks, rate_paths, total_of
from .surrender_rule import SurrenderRule


@dataclass
class _ChunkOfPaths:
    """Some paths, as they stand during a simulation."""

    now: OnPaths
    counts: Array  # The lives, as (state, path).
    waiting_claims: Array  # As (payment, path).
    rng: np.random.Generator  # For the lives.


class Stepper:
    """The payments after one `point`, to a number of `lives` who are a `Population` of this `kind`.

    While it discounts, the rate follows `measure`.
    """

    def __init__(
        self,
        problem: Problem,
        point: Point,
        kind: type[Population],
        lives: int,
        steps_a_year: int,
        measure: Measure = Measure.PRICING,
    ) -> None:
        problem = problem.within(point.t)
        self._problem = problem
        self._point = point
        self._measure = measure
        self._edges = _edges(problem, point, steps_a_year)
        self._middles = midpoints(self._edges)
        tallied = {_pair_of(x) for x in problem.payments if not isinstance(x, DatedPayment)}
        self._population = kind(problem.chain, self._edges, tallied, lives)
        self._rule = SurrenderRule(problem, point, self._edges)

        # For each edge, the payments that fall due on it, with their weights.
        self._due: dict[int, list[tuple[int, float]]] = defaultdict(list)
        # The rate is drawn only where it is needed: in the middle of a step, and at its end.
        self._needs_middle = np.zeros(len(self._middles), dtype=bool)
        self._needs_end = np.full(len(self._middles), problem.has_behaviour)
        for place, payment in enumerate(problem.payments):
            if isinstance(payment, OverPeriod):
                self._needs_middle |= payment.runs_at(self._middles)
                continue
            on_edges = nearest(self._edges, payment.dates)
            self._needs_end[on_edges - 1] = True
            for edge, weight in zip(on_edges.tolist(), payment.weights, strict=True):
                self._due[edge].append((place, weight))

    def present_values(self, paths: int, rng: np.random.Generator) -> Array:
        totals = [total_of(self.payments(count, rng), count) for count in chunks(paths)]
        return np.concatenate(totals)

    def payments(self, paths: int, rng: np.random.Generator) -> Iterator[Discounted]:
        # With draws of their own, a change to the lives leaves the rate's paths as they were.
        for_rates, for_lives = rng.spawn(2)
        times = np.column_stack([self._middles, self._edges[1:]])
        times = times[np.column_stack([self._needs_middle, self._needs_end])]
        rates = rate_paths(self._problem, self._point, paths, times, for_rates, self._measure)
        chunk = _ChunkOfPaths(
            now=OnPaths(np.full(paths, self._point.r), self._point.y, discount=1.0),
            counts=self._population.start(self._point.state, paths),
            waiting_claims=np.zeros((len(self._problem.payments), paths)),
            rng=for_lives,
        )
        for step in range(len(self._middles)):
            yield from self._during(step, chunk, rates)
            yield from self._surrenders(step + 1, chunk)
            yield from self._lump_sums(step + 1, chunk)

    def _during(
        self, step: int, chunk: _ChunkOfPaths, rates: Iterator[OnPaths]
    ) -> Iterator[Discounted]:
        """Take the lives and the rate through a step. The two halves go in opposite orders."""
        period = self._edges[step : step + 2]
        start, end = inside(period, *period)
        middle = self._middles[step]
        intensities = self._problem.dynamic_intensities
        life_has_begun = middle > self._problem.waits_until

        static: Tally = {}
        if life_has_begun:
            first_half = self._half_step(step, start, intensities, chunk)
            yield from self._accrued(step, start, first_half, chunk)
            chunk.counts, static = self._population.advance(step, chunk.counts, chunk.rng)
        if self._needs_middle[step]:
            chunk.now = next(rates)
        yield from self._accrued(step, middle, static, chunk)
        if self._needs_end[step]:
            chunk.now = next(rates)
        if life_has_begun:
            second_half = self._half_step(step, end, intensities[::-1], chunk)
            yield from self._accrued(step, end, second_half, chunk)

    def _half_step(
        self, step: int, t: float, intensities: Sequence[DynamicIntensity], chunk: _ChunkOfPaths
    ) -> Tally:
        """Make the dynamic transitions in turn, at their intensities at `t`."""
        half = (self._edges[step + 1] - self._edges[step]) / 2
        tally = {}
        for intensity in intensities:
            if not intensity.runs_at(self._middles[step]):
                continue
            chance = -np.expm1(-half * intensity.at(t, chunk.now.rate))
            leaving = self._population.share(chunk.counts[intensity.state], chance, chunk.rng)
            chunk.counts[intensity.state] -= leaving
            chunk.counts[intensity.target] += leaving
            tally[intensity.state, intensity.target] = leaving
        return tally

    def _accrued(
        self, step: int, t: float, tally: Tally, chunk: _ChunkOfPaths
    ) -> Iterator[Discounted]:
        """Pay at `t` for the years and the transitions of a `tally`, or count claims that wait."""
        middle = self._middles[step]
        for place, payment in enumerate(self._problem.payments):
            if isinstance(payment, DatedPayment) or _pair_of(payment) not in tally:
                continue
            units = tally[_pair_of(payment)]
            if isinstance(payment, DeferredClaim):
                if payment.cover.runs_at(middle):
                    chunk.waiting_claims[place] += units
            elif payment.runs_at(middle):
                yield _paid(place, payment.amount, t, payment.weight * units, chunk.now)

    def _surrenders(self, edge: int, chunk: _ChunkOfPaths) -> Iterator[Discounted]:
        options = self._problem.surrender_options
        for place, option in enumerate(options, start=len(self._problem.payments)):
            choice = self._rule.choice(option, edge, chunk.now.rate)
            if choice is None:
                continue
            leaving = np.where(choice.surrenders, chunk.counts[option.state], 0)
            yield _paid(place, option.amount, self._edges[edge], choice.weight * leaving, chunk.now)
            chunk.counts[option.state] -= leaving

    def _lump_sums(self, edge: int, chunk: _ChunkOfPaths) -> Iterator[Discounted]:
        for place, weight in self._due.get(edge, ()):
            payment = self._problem.payments[place]
            is_a_claim = isinstance(payment, DeferredClaim)
            units = chunk.waiting_claims[place] if is_a_claim else chunk.counts[payment.state]
            yield _paid(place, payment.amount, self._edges[edge], weight * units, chunk.now)
            chunk.waiting_claims[place] = 0


def _pair_of(payment: StatePayment) -> Pair:
    """The entry of a tally for which it is paid."""
    return payment.state, target_of(payment)


def _paid(place: int, amount: AnalysedAmount, t: float, units: Array, now: OnPaths) -> Discounted:
    return Discounted(place, t, amount.at(t, now.rate, now.integral) * now.discount * units)


def _edges(problem: Problem, point: Point, steps_a_year: float) -> Array:
    steps_a_sharp_cell = 16  # The midpoint rule then has a smooth spike to about 1e-4.
    more = [problem.across_spikes(steps_a_sharp_cell)]
    if problem.has_behaviour:
        central_path = problem.rates.path(point.t, point.r, problem.end)
        more.append(problem.crossings(central_path, point.t, point.y))
        steps_a_waiting_time = 8  # The mean waiting time is that of a typical dynamic intensity.
        most_steps_a_year = 400
        for intensity in problem.dynamic_intensities:
            typical = _typical(intensity, central_path, point.t, problem.end)
            steps_a_year = max(steps_a_year, min(steps_a_waiting_time * typical, most_steps_a_year))
    steps_of_an_american = 52  # An option that is used only weekly loses about 3e-5 of the scale.
    for option in problem.american_options:
        steps_a_year = max(steps_a_year, steps_of_an_american)
        # A value that jumps may be best just before the jump, or just after.
        jumps = np.array(option.amount.time_breaks)
        more += [jumps - INSIDE, jumps + INSIDE]

    is_all_on_dates = all(isinstance(timed, OnDates) for timed in problem.timed_amounts)
    longest = 1.0 if is_all_on_dates else 1 / math.ceil(settled(steps_a_year))
    return subdivide(problem.edges(point.t, *more), longest)


def _typical(intensity: DynamicIntensity, path: Path, start: float, end: float) -> float:
    """Its highest value along a `path` that is known from `start` to `end`."""
    times_for_typical = 21
    times = np.linspace(intensity.start, intensity.end, times_for_typical)
    times = inside(times, intensity.start, intensity.end)
    rates, _ = path(times.clip(start, end))
    return intensity.at(times, rates).max()
