"""A step back in time, for a life with intensities that depend on the rate.

The life's generator Q(t, r) then no longer commutes with the rate's operator, so it joins the
linear system: at each node it couples the states, with the exits on the diagonal. Intensities and
claims are read at the same Radau stages, so that a very fast transition pays exactly once.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...numerics.radau import varying_step
from ...numerics.times import midpoints
from ...problem.expected_payments import ExpectedRunning
from ...problem.payments import DynamicIntensity
from ...problem.problem import Problem
from .payment_terms import FirstMoment, Sources, SourceTerm, loads_of
from .refinement import Discretisation
from .steps import Steps, stage_times


class CoupledSteps(Steps):
    def __init__(
        self,
        problem: Problem,
        grid: Discretisation,
        live: list[int],
        power: int,
        first_moment: FirstMoment | None,
    ) -> None:
        super().__init__(problem, grid, power)
        self._life = grid.life
        self._live = live
        self._middles = midpoints(self._edges)
        self._times = stage_times(self._edges, grid.stages)  # (step, stage)
        self._static = problem.chain.generators(self._times)  # (step, stage, from, to)
        self._dynamic = [self._at_nodes(intensity) for intensity in problem.dynamic_intensities]
        self.across = grid.life.across[:, live][:, :, live]
        self.sources = self._sources(first_moment)

    def back(self, step: int, u: Array, source: Array | None) -> Array:
        bands = self._bands(step)
        if self._problem.trend is not None and self._measures[step].is_pricing:
            trend, _ = self._problem.trend(self._times[step])
            bands[:, :, self._space.bandwidth] -= self._power * trend[:, None, None]
        solved = varying_step(bands, self._coupling(step), self._widths[step], u, source)
        # Here `across` only empties counters, which must hold their value during the step.
        return self.across[step] @ solved

    def _at_nodes(self, intensity: DynamicIntensity) -> Array:
        """As (step, stage, node)."""
        result = np.zeros((*self._times.shape, self._space.nodes))
        runs = intensity.runs_at(self._middles)
        if not runs.any():
            return result
        times = self._times[runs]
        if self._space.varies(intensity.amount):
            loads = self._space.load(intensity.amount, times.ravel())
            result[runs] = loads.reshape(*times.shape, -1)
        else:
            result[runs] = self._space.load(intensity.amount, times[0, :1])
        return result

    def _coupling(self, step: int) -> Array:
        """Q among the live states and counters, as (stage, from, to, node)."""
        states = len(self._problem.chain.states)
        size = self._life.size
        middle = self._middles[step]
        Q = np.zeros((self._stages, size, size, self._space.nodes))
        if middle > self._problem.waits_until:
            Q[:, :states, :states] = self._static[step, ..., None]
            pairs = zip(self._problem.dynamic_intensities, self._dynamic, strict=True)
            for intensity, at_nodes in pairs:
                Q[:, intensity.state, intensity.target] += at_nodes[step]
                Q[:, intensity.state, intensity.state] -= at_nodes[step]
        for counter, cover in enumerate(self._life.covers, start=states):
            if cover.runs_at(middle):
                Q[:, cover.source, counter] = Q[:, cover.source, cover.target]
        return Q[:, self._live][:, :, self._live]

    def _sources(self, first_moment: FirstMoment | None) -> Sources:
        sources: Sources = defaultdict(list)
        stages = self._stages
        for whole in self._life.running:
            # Each stage takes the load at its own time, in the payment's own state.
            selector = np.zeros((len(self._live), stages, stages))
            selector[self._live.index(whole.state)] = np.eye(stages)
            for payment, times_a_year in self._ways_of_paying(whole):
                weights = times_a_year * (payment.weight * self._widths)[:, None]  # (step, stage)
                steps = np.flatnonzero(weights.any(axis=1))
                if not len(steps):
                    continue
                loads = loads_of(payment, self._space, self._times[steps].ravel(), first_moment)
                loads = np.broadcast_to(loads, (len(steps) * stages, self._space.size))
                for step, load in zip(steps.tolist(), np.split(loads, len(steps)), strict=True):
                    sources[step].append(SourceTerm(selector * weights[step], load))
        return sources

    def _ways_of_paying(self, payment: ExpectedRunning) -> Iterator[tuple[ExpectedRunning, Array]]:
        """Payments, each with how many times a year it is made at each (step, stage).

        A dynamic intensity depends on the rate, so it goes into the amount of a claim.
        """
        if not payment.is_claim:
            yield payment, np.ones(self._times.shape)
            return
        yield payment, self._static[..., payment.state, payment.target]
        for intensity in self._problem.dynamic_intensities:
            if (intensity.state, intensity.target) == (payment.state, payment.target):
                while_it_runs = np.zeros(self._times.shape)
                while_it_runs[intensity.runs_at(self._middles)] = 1
                yield replace(payment, amount=payment.amount * intensity.amount), while_it_runs
