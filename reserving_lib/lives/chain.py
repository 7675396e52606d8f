"""What an engine needs of a life: a Markov chain on numbered states, of which 0 holds at issue.

Its generator Q(t) has the intensity of the move i → j at (i, j), and rows that sum to zero. A
*linked* move has an intensity that depends on the rate. It is no part of Q: an engine must handle
`Chain.linked` itself, or refuse the life.
"""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import names, unknown
from .._types import Array
from ..contracts.amounts import Amount
from ..numerics.times import before
from .intensity import Intensity
from .mortality import Mortality


@dataclass(frozen=True, eq=False)
class Transition:
    source: int
    target: int
    intensity: Any  # an Intensity or, if linked, an Amount
    age: float  # at issue, of the person who makes the move
    start: float = 0.0  # the period in which the move can happen
    end: float = math.inf


@dataclass(frozen=True, eq=False)
class Chain:
    """`states` holds each state's name. A name comes twice where `split_at` has copied it."""

    states: tuple[str, ...]
    transitions: tuple[Transition, ...]
    left_by: tuple[float, ...] = ()  # for each copy at the end of `states`, the time of its split

    @cached_property
    def static(self) -> list[Transition]:
        """The moves whose intensity depends on time alone."""
        return [x for x in self.transitions if isinstance(x.intensity, Intensity)]

    @cached_property
    def dynamic(self) -> list[Transition]:
        """The moves whose intensity is an amount that depends on the rate."""
        return [x for x in self.transitions if isinstance(x.intensity, Amount)]

    @cached_property
    def living(self) -> list[int]:
        """The states that have a way out."""
        return sorted({x.source for x in self.transitions})

    @cached_property
    def mortality(self) -> Mortality | None:
        """The law or table, if the chain is only "alive" and "dead" and so has a closed form."""
        only = self.transitions[0].intensity if len(self.transitions) == 1 else None
        return only if isinstance(only, Mortality) else None

    def indices(self, states: Any) -> list[int]:
        """Every state with one of these names. None stands for the state at issue."""
        wanted = self.states[:1] if states is None else names("state", states)
        for name in set(wanted) - set(self.states):
            raise unknown("state", name, dict.fromkeys(self.states))
        return [k for k, name in enumerate(self.states) if name in wanted]

    def generators(self, times: Array) -> Array:
        """Q at `times`, on two new last axes."""
        result = np.zeros((*times.shape, len(self.states), len(self.states)))
        for move in self.static:
            force = move.intensity.force_at(move.age + times, move.age)
            force = force * ((move.start <= times) & (times < move.end))
            result[..., move.source, move.target] += force
            result[..., move.source, move.source] -= force
        return result

    def breaks(self, end: float) -> Array:
        """The times up to `end` at which Q may jump or kink."""
        found = [x.intensity.breaks(x.age, x.age + end) - x.age for x in self.static]
        return np.concatenate([*found, *((x.start, x.end) for x in self.transitions), ()])

    def check_covers(self, end: float) -> None:
        """Raise ValueError unless Q is known up to `end`. Call it before `generators`."""
        for move in self.static:
            move.intensity.check_covers(move.age, move.age, move.age + end)

    def known_until(self) -> float:
        """The time beyond which Q is not known."""
        return min(
            (x.intensity.known_ages(x.age)[1] - x.age for x in self.static), default=math.inf
        )

    def with_intensities(self, change: Callable[[Transition], Any]) -> "Chain":
        return replace(
            self, transitions=tuple(replace(x, intensity=change(x)) for x in self.transitions)
        )

    def split_at(self, time: float, kept: Collection[int]) -> tuple["Chain", dict[int, int]]:
        """The same life, remembering whether it had left the states `kept` by `time`.

        Those who had are in a copy of their state; the copies' indices are returned too. The states
        `kept` must have no way back in.
        """
        leaving = [x for x in self.transitions if x.source in kept and x.target not in kept]
        early = [replace(x, end=min(x.end, time)) for x in leaving if before(x.start, time)]
        late = [replace(x, start=max(x.start, time)) for x in leaving if before(time, x.end)]
        others = [x for x in self.transitions if x not in leaving]
        reached = {x.target for x in early}
        for _ in self.states:
            reached |= {x.target for x in others if x.source in reached}
        copies = {old: new for new, old in enumerate(sorted(reached), len(self.states))}
        moves = (
            *late,
            *others,
            *(replace(x, target=copies[x.target]) for x in early),
            *(
                replace(x, source=copies[x.source], target=copies[x.target])
                for x in others
                if x.source in copies
            ),
        )
        states = self.states + tuple(self.states[k] for k in copies)
        return Chain(states, moves, self.left_by + (time,) * len(copies)), copies

    def index_at(self, state: str | None, t: Array) -> Array:
        """The state of this name for a life that is in it at `t`, and came as late as it could."""
        original, *copies = self.indices(state)
        index = np.full(t.shape, original)
        # Splits are made from the latest to the earliest, so a later copy has left sooner.
        for copy in copies:
            index[before(t, self.left_by[copy - len(self.states)])] = copy
        return index
