"""What an engine needs of a life: a Markov chain on numbered states, of which 0 holds at issue.

Its generator Q(t) has the paper's μ_ij(t), the intensity of the transition i → j, at (i, j), and
rows that sum to zero. An intensity that depends on the rate is *dynamic*. It is no part of Q: an
engine must handle `Chain.dynamic` itself, or refuse the life.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._checks import names, unknown
from .._types import Array
from ..contracts.amounts import Amount
from ..contracts.payments import States
from ..numerics.times import before
from .intensity import Intensity
from .mortality import Mortality


@dataclass(frozen=True, eq=False)
class Transition:
    """It can happen from `start` to `end` years after issue. `age` is that at issue."""

    source: int
    target: int
    intensity: Intensity | Amount
    age: float
    start: float = 0.0
    end: float = math.inf


class StaticTransition(Transition):
    """Its intensity depends on time alone."""

    intensity: Intensity

    def scaled(self, factor: float) -> Self:
        return replace(self, intensity=self.intensity.scaled(factor))


class DynamicTransition(Transition):
    """Its intensity is an amount that depends on the rate."""

    intensity: Amount

    def scaled(self, factor: float) -> Self:
        return replace(self, intensity=factor * self.intensity)


AnyTransition = StaticTransition | DynamicTransition


@dataclass(frozen=True, eq=False)
class Chain:
    """`states` holds each state's name. A name comes twice where `split_at` has copied it.

    The copies stand last, and `split_times` holds the time of the split that made each.
    """

    states: tuple[str, ...]
    transitions: tuple[AnyTransition, ...]
    split_times: tuple[float, ...] = ()

    @cached_property
    def static(self) -> list[StaticTransition]:
        return [x for x in self.transitions if isinstance(x, StaticTransition)]

    @cached_property
    def dynamic(self) -> list[DynamicTransition]:
        return [x for x in self.transitions if isinstance(x, DynamicTransition)]

    @cached_property
    def living(self) -> list[int]:
        """The states that have a way out."""
        return sorted({transition.source for transition in self.transitions})

    @cached_property
    def mortality(self) -> Mortality | None:
        """The law or table, if the chain is only "alive" and "dead" and so has a closed form."""
        if len(self.transitions) != 1:
            return None
        intensity = self.transitions[0].intensity
        return intensity if isinstance(intensity, Mortality) else None

    @property
    def first_copy(self) -> int:
        """The index from which states are copies."""
        return len(self.states) - len(self.split_times)

    def indices(self, states: States) -> list[int]:
        """Every state with one of these names. None stands for the state at issue."""
        wanted = self.states[:1] if states is None else names("state", states)
        for name in wanted:
            if name not in self.states:
                raise unknown("state", name, dict.fromkeys(self.states))
        return [index for index, name in enumerate(self.states) if name in wanted]

    def generators(self, times: Array) -> Array:
        """Q at `times`, on two new last axes: (..., from, to)."""
        size = len(self.states)
        result = np.zeros((*times.shape, size, size))
        for transition in self.static:
            force = transition.intensity.force_at(transition.age + times, transition.age)
            is_open = (transition.start <= times) & (times < transition.end)
            force = np.where(is_open, force, 0.0)
            result[..., transition.source, transition.target] += force
            result[..., transition.source, transition.source] -= force
        return result

    def fastest_exits(self, times: Array) -> Array:
        """At each time, the highest total intensity of leaving any one state."""
        return -self.generators(times).min(axis=(-2, -1))

    def breaks(self, end: float) -> Array:
        """The times up to `end` at which Q may jump or kink."""
        found = [np.array([x.start, x.end]) for x in self.transitions]
        for transition in self.static:
            ages = transition.intensity.breaks(transition.age, transition.age + end)
            found.append(ages - transition.age)
        return np.concatenate([np.zeros(0), *found])

    def check_covers(self, end: float) -> None:
        """Raise ValueError unless Q is known up to `end`. Call it before `generators`."""
        for transition in self.static:
            age = transition.age
            transition.intensity.check_covers(entry=age, youngest=age, oldest=age + end)

    def known_until(self) -> float:
        """The time beyond which Q is not known."""
        until = math.inf
        for transition in self.static:
            _, oldest = transition.intensity.known_ages(transition.age)
            until = min(until, oldest - transition.age)
        return until

    def split_at(self, time: float, kept: Collection[int]) -> tuple["Chain", dict[int, int]]:
        """The same life, remembering whether it had left the states `kept` by `time`.

        Those who had are in a copy of their state. The index of each state's copy is returned too.
        The states `kept` must have no way back in.
        """
        leaving = [x for x in self.transitions if x.source in kept and x.target not in kept]
        others = [x for x in self.transitions if x not in leaving]
        early = [replace(x, end=min(x.end, time)) for x in leaving if before(x.start, time)]
        late = [replace(x, start=max(x.start, time)) for x in leaving if before(time, x.end)]

        # Each state that can follow an early exit needs a copy.
        reached = {transition.target for transition in early}
        for _ in self.states:
            reached |= {x.target for x in others if x.source in reached}
        copy_of = {state: index for index, state in enumerate(sorted(reached), len(self.states))}

        into_copies = [replace(x, target=copy_of[x.target]) for x in early]
        among_copies = [
            replace(x, source=copy_of[x.source], target=copy_of[x.target])
            for x in others
            if x.source in copy_of
        ]
        names_of_copies = tuple(self.states[state] for state in copy_of)
        chain = Chain(
            states=self.states + names_of_copies,
            transitions=(*late, *others, *into_copies, *among_copies),
            split_times=self.split_times + (time,) * len(copy_of),
        )
        return chain, copy_of

    def index_at(self, state: str | None, t: Array) -> Array:
        """The state of this name for a life that is in it at `t`, and came as late as it could."""
        original, *copies = self.indices(state)
        index = np.full(t.shape, original)
        # Splits are made from the latest to the earliest, so a later copy has left sooner.
        for copy in copies:
            split_time = self.split_times[copy - self.first_copy]
            index[before(t, split_time)] = copy
        return index
