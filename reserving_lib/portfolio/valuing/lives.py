"""The lives of a batch: one person a policy, or two independent ones."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...lives.mortality import Mortality
from ...lives.table import MortalityTable, StackedTables
from ...numerics.times import before
from ..basis.assumptions import Mortalities
from ..policies.book import People
from .each import UnbatchableError

LONGEST = 200  # years
_NOBODY_LEFT = 32  # a hazard: survival is then 1e-14
_ALIVE = {"alive": (True,), "both": (True, True), "first": (True, False), "second": (False, True)}


class Person(NamedTuple):
    """One life of every policy."""

    mortality: Mortality
    entry: Array
    age: Array  # on the valuation date
    loading: Array | None

    @classmethod
    def of(cls, people: People, duration: Array, mortalities: Mortalities) -> "Person":
        """Tables may differ from policy to policy. Any other mortality must be the same for all."""
        kinds, which = np.unique(people.law * 10_000 + people.born, return_inverse=True)
        laws: list[Any] = [mortalities.of(*divmod(kind, 10_000)) for kind in kinds.tolist()]
        mortality, entry = laws[0], people.age
        if isinstance(mortality, MortalityTable):
            mortality = StackedTables(laws, which, entry)
            entry = mortality.rows
        if before(people.age, mortality.known_ages(entry)[0]).any():
            raise UnbatchableError("a table starts too late")
        return cls(
            mortality, entry, people.age + duration, people.loading if mortalities.loading else None
        )

    def _loaded(self, row: Array, values: Array) -> Array:
        return values if self.loading is None else values * self.loading[row]

    def hazard(self, row: Array, ahead: Array) -> Array:
        return self._loaded(row, self.mortality.hazard(self.age[row], ahead, self.entry[row]))

    def stretch(self, row: Array, begin: Array, length: Any) -> tuple[Array, Array]:
        """The hazard over a stretch that holds no birthday, and the force at its end."""
        hazard, force = self.mortality.stretch(self.age[row] + begin, length, self.entry[row])
        return self._loaded(row, hazard), self._loaded(row, force)

    def horizon(self, row: Array) -> Array:
        """The whole years after which nobody is left, by bisection."""
        years = np.zeros(len(row))
        for step in 2.0 ** np.arange(math.floor(math.log2(LONGEST)), -1, -1):
            years += step * (self.hazard(row, years + step) < _NOBODY_LEFT)
        if years.max() >= LONGEST:
            raise UnbatchableError(f"a payment for life lasts over {LONGEST} years")
        return years + 1

    def check_covers(self, row: Array, ahead: Array) -> None:
        if before(self.mortality.known_ages(self.entry[row])[1], self.age[row] + ahead).any():
            raise UnbatchableError("a table ends too soon")


def chance_of(states: tuple[str, ...], survival: list[Array]) -> Any:
    """Of being in one of `states`, given each person's survival."""
    if states == ("alive",):
        return survival[0]
    return sum(_chance(_ALIVE.get(x, (False,) * len(survival)), survival) for x in states)


def _chance(alive: tuple[bool, ...], survival: list[Array]) -> Any:
    return math.prod(x if lives else 1 - x for lives, x in zip(alive, survival, strict=True))


def deaths(sources: tuple[str, ...], targets: tuple[str, ...]) -> list[tuple[str, int]]:
    """The moves among these states, as (source, the person who dies)."""
    names = {alive: name for name, alive in _ALIVE.items()}
    return [
        (source, k)
        for source in sources
        for k, lives in enumerate(_ALIVE.get(source, ()))
        if lives
        and names.get(tuple(x and j != k for j, x in enumerate(_ALIVE[source])), "dead") in targets
    ]
