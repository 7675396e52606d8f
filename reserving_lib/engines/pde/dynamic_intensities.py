"""Intensities that depend on the rate.

The life's generator Q(t, r) then no longer commutes with the rate's, so it joins the linear system:
at each node it couples the states, with the exits on the diagonal. Intensities and the payments on
moves are sampled at the same Radau stages, so that a very fast move pays exactly once.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..._types import Array
from ...numerics.radau import tableau
from ...numerics.times import inside, midpoints
from ...problem.life_steps import ExpectedRunning, LifeSteps
from ...problem.problem import Problem
from ...problem.timing import Stream
from .payment_terms import Reserves, Sources, loads
from .rate_grid import Space


def stage_times(edges: Array, stages: int) -> Array:
    """As (step, stage). Steps run backwards, so the last stage is at a step's start."""
    start, end = edges[:-1, None], edges[1:, None]
    return inside(end - (end - start) * tableau(stages).nodes, start, end)


class DynamicIntensities:
    """`live` lists the states that are solved for."""

    def __init__(
        self, problem: Problem, life: LifeSteps, space: Space, stages: int, live: list[int]
    ) -> None:
        self._problem, self._life, self._space, self._live = problem, life, space, live
        self._times, self._middle = stage_times(life.edges, stages), midpoints(life.edges)
        self._plain = problem.chain.generators(self._times)
        self._linked = [self._at_nodes(x) for x in problem.dynamic_intensities]

    def _at_nodes(self, reaction: Stream) -> Array:
        """Its intensity as (step, stage, node)."""
        space, running = self._space, reaction.runs_at(self._middle)
        times = self._times[running]
        result = np.zeros((*self._times.shape, space.nodes))
        if running.any() and space.varies(reaction.amount):
            result[running] = space.load(reaction.amount, times.ravel()).reshape(*times.shape, -1)
        elif running.any():
            result[running] = space.load(reaction.amount, times[0, :1])
        return result

    def coupling(self, step: int) -> Array:
        """Q among the live states and counters, as (stage, from, to, node)."""
        states, size = self._plain.shape[-1], self._life.moves.shape[1]
        Q = np.zeros((self._times.shape[1], size, size, self._space.nodes))
        if self._middle[step] > self._problem.waits_until:
            Q[:, :states, :states] = self._plain[step, ..., None]
            for reaction, intensity in zip(
                self._problem.dynamic_intensities, self._linked, strict=True
            ):
                Q[:, reaction.state, reaction.target] += intensity[step]
                Q[:, reaction.state, reaction.state] -= intensity[step]
        for counter, claim in enumerate(self._life.claims, states):
            if claim.cover.runs_at(self._middle[step]):
                Q[:, claim.state, counter] = Q[:, claim.state, claim.target]
        return Q[:, self._live][:, :, self._live]

    def sources(self, reserves: Reserves | None) -> Sources:
        sources: Sources = defaultdict(list)
        stages = self._times.shape[1]
        for flow in self._life.flows:
            row = np.equal(self._live, flow.source)[:, None, None] * np.eye(stages)
            for part, often in self._ways_of_paying(flow):
                weights = often * (flow.weight * self._life.widths)[:, None]
                if not len(running := np.flatnonzero(weights.any(axis=1))):
                    continue
                load = loads(part, self._space, self._times[running].ravel(), reserves)
                load = np.broadcast_to(load, (len(running) * stages, load.shape[1]))
                for step, rows in zip(running.tolist(), np.split(load, len(running)), strict=True):
                    sources[step].append((row * weights[step], rows))
        return sources

    def _ways_of_paying(self, flow: ExpectedRunning) -> list[tuple[ExpectedRunning, Array]]:
        """Amounts, each with how often it is paid a year at each (step, stage)."""
        always = np.ones_like(self._times)
        if flow.target is None:
            return [(flow, always)]
        linked = [
            (
                replace(flow, amount=flow.amount * x.amount),
                always * x.runs_at(self._middle)[:, None],
            )
            for x in self._problem.dynamic_intensities
            if (x.state, x.target) == (flow.source, flow.target)
        ]
        return [(flow, self._plain[..., flow.source, flow.target]), *linked]
