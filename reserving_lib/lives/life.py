"""An insured life as a Markov chain."""

import copy
from collections.abc import Mapping
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._cells import merge, subdivide
from .._checks import SAME_TIME, Array, number, numbers, scalar_or_array, unknown
from .._display import Tabular
from .intensity import GompertzMakeham, Mortality, as_intensity
from .kolmogorov import StepCells, graded_cells, solve_forward

LONGEST_STEP = 5.0
_NOBODY_LEFT = 1e-15
_LONGEST_LIFE = 50_000


class Evolution(NamedTuple):
    """A life over a run of time steps."""

    cells: StepCells
    inside: Array  # P from the step's start to the nodes of each cell
    generators: Array  # Q at those nodes
    across: Array  # P over each whole step


class MultiState(Tabular):
    """A life that moves between named states, from `age` at issue.

    `transitions` maps (from, to) to an intensity: a number, a law, a table or a function of age.
    The first state named is the state at issue.
    """

    def __init__(self, transitions: Mapping[tuple[str, str], Any], age: float) -> None:
        self.age = number("age", age, at_least=0, at_most=150)
        if not isinstance(transitions, Mapping) or not transitions:
            raise ValueError('transitions must be a dict such as {("alive", "dead"): 0.01}')
        for pair in transitions:
            named = isinstance(pair, tuple) and all(isinstance(name, str) for name in pair)
            if not named or len(pair) != 2 or pair[0] == pair[1]:
                raise ValueError(f"a transition must name two different states, got {pair!r}")
        self.states = tuple(dict.fromkeys(name for pair in transitions for name in pair))
        self._intensities = {
            (self.states.index(source), self.states.index(target)): as_intensity(
                value, f"the intensity from {source!r} to {target!r}"
            )
            for (source, target), value in transitions.items()
        }
        self._living = sorted({source for source, _ in self._intensities})
        self._check_covers(0.0)

    def probability(
        self, t: ArrayLike, s: ArrayLike, source: str | None = None, to: str | None = None
    ) -> Any:
        """The probability of being in `to` at time `s`, given `source` at time `t`."""
        matrices = self.transition_matrix(t, s)
        return scalar_or_array(matrices[..., self._index(source), self._index(to)])

    def survival(self, t: ArrayLike, s: ArrayLike) -> Any:
        """The probability of being in a state with a way out at `s`, given the first at `t`."""
        return scalar_or_array(self.transition_matrix(t, s)[..., 0, self._living].sum(axis=-1))

    def transition_matrix(self, t: ArrayLike, s: ArrayLike) -> Array:
        """All probabilities from time `t` to time `s`: the last two axes follow `states`."""
        start, end = np.broadcast_arrays(numbers("t", t, at_least=0), numbers("s", s, at_least=0))
        if (early := end < start - SAME_TIME).any():
            raise ValueError(f"s must not precede t, got t={start[early][0]}, s={end[early][0]}")
        self._check_covers(end.max(initial=0))
        return self._between(start, np.maximum(end, start))

    def _between(self, start: Array, end: Array) -> Array:
        result = np.empty((*start.shape, len(self.states), len(self.states)))
        for t in np.unique(start):
            times = end[start == t]
            edges, matrices = self._from(t, times)
            result[start == t] = matrices[np.searchsorted(edges, times - 2 * SAME_TIME)]
        return result

    def _from(self, t: float, times: Array) -> tuple[Array, Array]:
        """Edges from `t` through `times`, and P from `t` to each edge."""
        edges = subdivide(merge(t, times.max(), times, self._breaks(times.max())), LONGEST_STEP)
        steps = self._across(edges, 12) if len(edges) > 1 else ()
        return edges, np.array(list(accumulate(steps, np.matmul, initial=np.eye(len(self.states)))))

    def _index(self, state: str | None) -> int:
        if state is None:
            return 0
        if state not in self.states:
            raise unknown("state", state, self.states)
        return self.states.index(state)

    def _check_covers(self, t: float) -> None:
        for intensity in self._intensities.values():
            intensity._check_covers(self.age, self.age + t)

    def _breaks(self, end: float) -> Array:
        ages = [each._breaks(self.age, self.age + end) for each in self._intensities.values()]
        return np.concatenate(ages) - self.age

    def _generators(self, times: Array) -> Array:
        result = np.zeros((*times.shape, len(self.states), len(self.states)))
        for (source, target), intensity in self._intensities.items():
            force = intensity._force(self.age + times, self.age)
            result[..., source, target] = force
            result[..., source, source] -= force
        return result

    def _evolve(self, edges: Array, count: int) -> Evolution:
        """Follow the life over steps that contain none of its breaks."""
        starts, widths = edges[:-1], edges[1:] - edges[:-1]
        probes = self._generators(starts[:, None] + widths[:, None] * np.array([0.05, 0.9]))
        cells = graded_cells(widths, -probes.min(axis=(1, 2, 3)))
        generators = self._generators(starts[cells.step, None] + cells.nodes(count))
        inside, across = self._probabilities(edges, cells, generators)
        return Evolution(cells, inside, generators, across)

    def _probabilities(
        self, edges: Array, cells: StepCells, generators: Array
    ) -> tuple[Array, Array]:
        return solve_forward(cells, generators)

    def _across(self, edges: Array, count: int) -> Array:
        """P over each whole step, where nothing inside the steps is needed."""
        return self._evolve(edges, count).across

    def _horizon(self, t: float) -> float:
        """A time by which any life still running at `t` has ended."""
        known = min(each._last_age(self.age) for each in self._intensities.values()) - self.age
        so_far, block = np.eye(len(self.states)), 10.0
        while t < min(known, _LONGEST_LIFE):
            end = min(t + block, known)
            edges, matrices = self._from(t, np.linspace(t, end, 11))
            matrices = so_far @ matrices
            left = np.abs(matrices[:, self._living][:, :, self._living]).sum(axis=2).max(axis=1)
            if (left < _NOBODY_LEFT).any():
                return float(edges[np.argmax(left < _NOBODY_LEFT)])
            t, so_far, block = end, matrices[-1], block if end < 150 else end
        self._check_covers(t + 1)
        raise ValueError("this life never ends, so a payment for life needs an `end`")

    def _scaled(self, factor: float, to: str) -> "MultiState":
        """The same life with every intensity into the state `to` times `factor`."""
        life, target = copy.copy(self), self._index(to)
        life._intensities = {
            pair: intensity.scaled(factor) if pair[1] == target else intensity
            for pair, intensity in self._intensities.items()
        }
        return life

    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        rows: list[tuple[str, ...]] = [("from", "to", "intensity")]
        for (source, target), each in self._intensities.items():
            constant = isinstance(each, GompertzMakeham) and each.alpha1 == 0
            text = f"{each.alpha0:g}" if constant else repr(each)  # type: ignore[attr-defined]
            rows.append((self.states[source], self.states[target], text))
        return f"{type(self).__name__} aged {self.age:g} and {self.states[0]} at issue", rows


class Life(MultiState):
    """A life that is "alive" or "dead", from `age` at issue.

    `mortality` is a law, a table, a function of age or a constant force.
    """

    def __init__(self, mortality: Any, age: float) -> None:
        super().__init__({("alive", "dead"): as_intensity(mortality, "mortality")}, age)

    @property
    def mortality(self) -> Any:
        return self._intensities[0, 1]

    def _closed_form(self, start: Array, duration: Array) -> Array:
        hazard = self.mortality._hazard(self.age + start, duration, self.age)
        result = np.zeros((*np.shape(hazard), 2, 2))
        result[..., 0, 0], result[..., 0, 1] = np.exp(-hazard), -np.expm1(-hazard)
        result[..., 1, 1] = 1
        return result

    def _across(self, edges: Array, count: int) -> Array:
        if not isinstance(self.mortality, Mortality):
            return super()._across(edges, count)
        return self._closed_form(edges[:-1], edges[1:] - edges[:-1])

    def _between(self, start: Array, end: Array) -> Array:
        if not isinstance(self.mortality, Mortality):
            return super()._between(start, end)
        return self._closed_form(start, end - start)

    def _probabilities(
        self, edges: Array, cells: StepCells, generators: Array
    ) -> tuple[Array, Array]:
        if not isinstance(self.mortality, Mortality):
            return super()._probabilities(edges, cells, generators)
        inside = self._closed_form(edges[cells.step, None], cells.nodes(generators.shape[1]))
        return inside, self._across(edges, 0)
