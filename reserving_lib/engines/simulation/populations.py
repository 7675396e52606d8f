"""Lives on simulated paths of the rate, counted by state.

Over a step the generator Q is held at its average. What a step yields is a *tally*: for a pair of
states (i, i) the years spent in i, and for (i, j) the number of transitions from i to j.

Given the states in which a life starts and ends a step, its expected tally is a *bridge*: by Van
Loan, ∫ exp(Q s) B exp(Q (1 - s)) ds is a corner of one matrix exponential. That is all the truth if
a life can make only one transition, and seldom does. Otherwise each life that makes one is followed
in continuous time.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from ..._types import Array, Numbers
from ...lives.chain import Chain
from ...lives.kolmogorov import evolve
from ...numerics.rounding import TINY, settled

Pair = tuple[int, int]

Tally = dict[Pair, Array]
"""For each pair of states, an array with an entry for each path."""


class Population:
    """The *expected* numbers in a pool of `lives`, over the steps between `edges`.

    Counts have the axes (state, path). Only the `tallied` pairs are tallied.
    """

    def __init__(self, chain: Chain, edges: Array, tallied: set[Pair], lives: int) -> None:
        self._chain = chain
        self._lives = lives
        self._widths = np.diff(edges)
        # A month's or a year's hazard is then exact far below any sampling error.
        nodes_a_step = 8
        life = evolve(chain, edges, nodes_a_step)
        by_substep = np.einsum("cn,cnij->cij", life.substeps.weights(nodes_a_step), life.generators)
        self._hazards = life.substeps.per_step(by_substep)  # ∫ Q, as (step, from, to).
        self._chances = life.across.clip(0, 1)
        self._bridges = {pair: self._bridge(*pair) for pair in sorted(tallied)}

    def _bridge(self, state: int, target: int) -> Array:
        """One entry of the expected tally, as (step, state at its start, state at its end)."""
        steps, size, _ = self._hazards.shape
        block = np.zeros((steps, 2 * size, 2 * size))
        block[:, :size, :size] = self._hazards
        block[:, size:, size:] = self._hazards
        counted = self._widths if state == target else self._hazards[:, state, target]
        block[:, state, size + target] = counted
        exponential = expm(block)
        chance = exponential[:, :size, :size]
        joint = exponential[:, :size, size:]
        impossible = 1e-200  # An end of a step that is less likely than this gets no bridge.
        return np.divide(joint, chance, out=np.zeros_like(joint), where=chance > impossible)

    def start(self, state: int, paths: int) -> Array:
        counts = np.zeros((len(self._chain.states), paths))
        counts[state] = self._lives
        return counts

    def share(self, counts: Array, chance: Numbers, rng: np.random.Generator) -> Array:
        """How many of `counts` do what each does with this chance."""
        return counts * chance

    def advance(self, step: int, counts: Array, rng: np.random.Generator) -> tuple[Array, Tally]:
        """The counts after a step of the static transitions, and its tally."""
        after = np.zeros_like(counts)
        tally: Tally = defaultdict(lambda: np.zeros(counts.shape[1]))
        for source, target, number in self._ends(step, counts, rng):
            after[target] += number
            for pair, bridge in self._bridges.items():
                if bridge[step, source, target]:
                    tally[pair] += bridge[step, source, target] * number
        return after, tally

    def _ends(
        self, step: int, counts: Array, rng: np.random.Generator
    ) -> Iterator[tuple[int, int, Array]]:
        """Share out the lives in each state among the states in which they end the step."""
        for source, staying in enumerate(counts):
            chances = self._chances[step, source]
            chance_left = 1.0
            for target in np.flatnonzero(chances).tolist():
                if target == source:
                    continue
                among_those_left = min(chances[target] / max(chance_left, TINY), 1)
                leaving = self.share(staying, among_those_left, rng)
                staying = staying - leaving
                chance_left -= chances[target]
                yield source, target, leaving
            yield source, source, staying


class DrawnPopulation(Population):
    """Whole lives, drawn at random."""

    def start(self, state: int, paths: int) -> Array:
        return super().start(state, paths).astype(int)

    def share(self, counts: Array, chance: Numbers, rng: np.random.Generator) -> Array:
        return rng.binomial(counts, settled(chance))

    def advance(self, step: int, counts: Array, rng: np.random.Generator) -> tuple[Array, Tally]:
        sources = {transition.source for transition in self._chain.static}
        may_go_on = any(transition.target in sources for transition in self._chain.static)
        fastest = settled(-self._hazards[step].min())
        # Below this hazard in a step, when in the step a transition falls adds under 0.1% to a
        # variance.
        seldom = 0.1
        at_once = 1e4  # Above this hazard in a step, the transition is sure and takes no time.
        timing_matters = (may_go_on or fastest > seldom) and fastest <= at_once
        if not (self._bridges and timing_matters):
            return super().advance(step, counts, rng)
        # A larger pool's tallies are taken as normal around their bridges.
        most_lives_followed = 200
        if self._lives <= most_lives_followed:
            return self._followed(step, counts, rng)

        after, tally = super().advance(step, counts, rng)
        for state in sorted(sources):
            if not counts[state].any():
                continue
            root = self._root_of_covariance(step, state, rng)  # (pair, pair)
            scores = rng.standard_normal((len(root), counts.shape[1]))  # (pair, path)
            noise = root @ scores * np.sqrt(counts[state])
            for pair, extra in zip(self._bridges, noise, strict=True):
                tally[pair] += extra
        return after, tally

    def _root_of_covariance(self, step: int, state: int, rng: np.random.Generator) -> Array:
        """The square root of the covariance of one life's tally around its bridge, from trials.

        With the trials' misses as M = U S Vᵀ, the covariance is M Mᵀ and the root is U S Uᵀ. That
        symmetric root is unique and continuous in M. A triangular one is not: tallies add up to
        constants, so M lacks full rank, and rounding would choose the signs of its columns.
        """
        trial_lives = 20_000
        trial = np.zeros((len(self._chain.states), trial_lives), dtype=int)
        trial[state] = 1
        ends, tally = self._followed(step, trial, rng)
        misses = [
            tally[pair] - bridge[step, state] @ ends for pair, bridge in self._bridges.items()
        ]
        scaled = np.array(misses) / np.sqrt(trial_lives)  # (pair, trial life)
        directions, deviations, _ = np.linalg.svd(scaled, full_matrices=False)
        return (directions * deviations) @ directions.T

    def _followed(self, step: int, counts: Array, rng: np.random.Generator) -> tuple[Array, Tally]:
        """As `advance`, by drawing each waiting time. Time is counted as a share of the step."""
        hazards = self._hazards[step]
        width = self._widths[step]
        states, paths = counts.shape
        exits = np.maximum(-hazards.diagonal(), TINY)
        off_diagonal = hazards - np.diag(hazards.diagonal())
        cumulative_chances = off_diagonal.cumsum(axis=1) / exits[:, None]  # Of each next state.

        leaving = self.share(counts, -np.expm1(-exits)[:, None], rng)
        after = counts - leaving
        tally = {(i, j): after[i] * width if i == j else np.zeros(paths) for i, j in self._bridges}

        # From here on, each array has an entry for each life that is still being followed.
        state, path = np.divmod(np.arange(leaving.size).repeat(leaving.ravel()), paths)
        time_left = np.ones(len(path))
        # The first wait is known to end within the step.
        wait = -np.log1p(rng.random(len(path)) * np.expm1(-exits[state])) / exits[state]
        while len(path):
            goes_on = wait < time_left
            draws = rng.random(len(path))
            target = (cumulative_chances[state] < draws[:, None]).sum(axis=1).clip(max=states - 1)
            years = np.minimum(wait, time_left) * width
            for i, j in tally:
                gained = years if i == j else goes_on & (target == j)
                is_in_i = state == i
                tally[i, j] += np.bincount(path[is_in_i], gained[is_in_i], minlength=paths)
            np.add.at(after, (state[~goes_on], path[~goes_on]), 1)

            state = target[goes_on]
            path = path[goes_on]
            time_left = (time_left - wait)[goes_on]
            wait = rng.standard_exponential(len(path)) / exits[state]
        return after, tally
