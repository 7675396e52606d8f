"""Lives on simulated paths of the rate, counted by state.

Over a step the generator Q is held at its average. What a step yields is a *tally*: the years spent
in each state, on the diagonal, and the number of each move, off it.

Given the states in which a life starts and ends a step, its expected tally is a *bridge*: by Van
Loan, ∫ exp(Q s) B exp(Q (1 - s)) ds is a corner of one matrix exponential. That is all the truth if
a life can move only once, and slowly. Otherwise each life that moves is followed in continuous
time.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..._types import Array
from ...lives.chain import Chain
from ...lives.kolmogorov import evolve
from ...numerics.rounding import settled

Pair = tuple[int, int]
Tally = dict[Pair, Array]

_NODES = 8
_SLOW = 0.1  # moves a step; below it, when in the step a move falls adds under 0.1% to a variance
_AT_ONCE = 1e4  # moves a step; above it, the move is certain and takes no time
_MOST_FOLLOWED = 200  # lives a path; a larger pool's tallies are normal around their bridges
_TRIAL_LIVES = 20_000  # followed for the covariance of that normal law


class Population:
    """The *expected* numbers of `lives` lives over the steps between `edges`.

    Only the `tallied` pairs are tallied.
    """

    def __init__(self, chain: Chain, edges: Array, tallied: set[Pair], lives: int) -> None:
        life, self._widths = evolve(chain, edges, _NODES), np.diff(edges)
        weighted = np.einsum("cn,cnij->cij", life.substeps.weights(_NODES), life.generators)
        self._hazards, self._chances = life.substeps.per_step(weighted), life.across.clip(0, 1)
        self._bridges = {pair: self._bridge(*pair) for pair in sorted(tallied)}
        self._chain, self.lives = chain, lives

    def _bridge(self, state: int, target: int) -> Array:
        """One entry of the expected tally, for each step, start and end."""
        Q, size = self._hazards, self._hazards.shape[1]
        block = np.zeros((len(Q), 2 * size, 2 * size))
        block[:, :size, :size] = block[:, size:, size:] = Q
        block[:, state, size + target] = self._widths if state == target else Q[:, state, target]
        powers = expm(block)
        chance, joint = powers[:, :size, :size], powers[:, :size, size:]
        return np.divide(joint, chance, out=np.zeros_like(joint), where=chance > 1e-200)

    def start(self, state: int, paths: int) -> Array:
        """The counts, as (state, path)."""
        return np.outer(
            np.arange(len(self._chain.states)) == state, np.full(paths, self.lives * 1.0)
        )

    def share(self, counts: Array, chance: Array | float, rng: np.random.Generator) -> Array:
        """How many of `counts` do what each does with this chance."""
        return counts * chance

    def advance(self, k: int, counts: Array, rng: np.random.Generator) -> tuple[Array, Tally]:
        """The counts after step `k`, and its tally."""
        after, tally = np.zeros_like(counts), defaultdict[Pair, Any](float)
        for source, target, number in self._ends(k, counts, rng):
            after[target] += number
            for pair, bridge in self._bridges.items():
                if bridge[k, source, target]:
                    tally[pair] = tally[pair] + bridge[k, source, target] * number
        return after, tally

    def _ends(
        self, k: int, counts: Array, rng: np.random.Generator
    ) -> Iterator[tuple[int, int, Array]]:
        """Share out the lives in each state among the states in which they end the step."""
        for source, staying in enumerate(counts):
            left, chances = 1.0, self._chances[k, source]
            for target in np.flatnonzero(chances).tolist():
                if target != source:
                    moving = self.share(staying, min(chances[target] / max(left, 1e-300), 1), rng)
                    staying, left = staying - moving, left - chances[target]
                    yield source, target, moving
            yield source, source, staying


class DrawnPopulation(Population):
    """Whole lives, drawn at random."""

    def start(self, state: int, paths: int) -> Array:
        return super().start(state, paths).astype(int)

    def share(self, counts: Array, chance: Array | float, rng: np.random.Generator) -> Array:
        return rng.binomial(counts, settled(chance))

    def advance(self, k: int, counts: Array, rng: np.random.Generator) -> tuple[Array, Tally]:
        fastest = settled(-self._hazards[k].min())
        sources = {x.source for x in self._chain.static}
        again = any(x.target in sources for x in self._chain.static)
        if not self._bridges or fastest > _AT_ONCE or not (again or fastest > _SLOW):
            return super().advance(k, counts, rng)
        if self.lives <= _MOST_FOLLOWED:
            return self._followed(k, counts, rng)
        after, tally = super().advance(k, counts, rng)
        for state in sorted(sources):
            if not counts[state].any():
                continue
            root = self._root_of_covariance(k, state, rng)  # (pair, pair)
            scores = rng.standard_normal((len(root), counts.shape[1]))  # (pair, path)
            noise = root @ scores * np.sqrt(counts[state])
            for pair, extra in zip(self._bridges, noise, strict=True):
                tally[pair] = tally[pair] + extra
        return after, tally

    def _root_of_covariance(self, k: int, state: int, rng: np.random.Generator) -> Array:
        """The square root of the covariance of one life's tally around its bridge, from trials.

        With the trials' misses as M = U S Vᵀ, the covariance is M Mᵀ and the root is U S Uᵀ. That
        symmetric root is unique and continuous in M. A triangular one is not: tallies add up to
        constants, so M lacks full rank, and rounding would choose the signs of its columns.
        """
        trial = np.zeros((len(self._chain.states), _TRIAL_LIVES), dtype=int)
        trial[state] = 1
        ends, tallies = self._followed(k, trial, rng)
        misses = [tallies[pair] - bridge[k, state] @ ends for pair, bridge in self._bridges.items()]
        scaled = np.array(misses) / np.sqrt(_TRIAL_LIVES)  # (pair, trial life)
        directions, deviations, _ = np.linalg.svd(scaled, full_matrices=False)
        return (directions * deviations) @ directions.T

    def _followed(self, k: int, counts: Array, rng: np.random.Generator) -> tuple[Array, Tally]:
        Q, paths = self._hazards[k], counts.shape[1]
        exits = np.maximum(-Q.diagonal(), 1e-300)
        onward = (Q * (1 - np.eye(len(Q)))).cumsum(axis=1) / exits[:, None]
        leaving = self.share(counts, -np.expm1(-exits)[:, None], rng)
        after = counts - leaving
        tally: Tally = {(i, j): after[i] * self._widths[k] * (i == j) for i, j in self._bridges}
        state, path = np.divmod(np.arange(leaving.size).repeat(leaving.ravel()), paths)
        # Time is a share of the step. The first wait is known to end within it.
        wait = -np.log1p(rng.random(len(path)) * np.expm1(-exits[state])) / exits[state]
        left = np.ones(len(path))
        while len(path):
            moves = wait < left
            target = (
                (onward[state] < rng.random(len(path))[:, None]).sum(axis=1).clip(max=len(Q) - 1)
            )
            for i, j in tally:
                gained = (
                    np.minimum(wait, left) * self._widths[k] if i == j else moves & (target == j)
                )
                tally[i, j] = tally[i, j] + np.bincount(path, gained * (state == i), paths)
            np.add.at(after, (state[~moves], path[~moves]), 1)
            state, path, left = target[moves], path[moves], (left - wait)[moves]
            wait = rng.standard_exponential(len(path)) / exits[state]
        return after, tally
