"""The lives of a batch: one person a policy, or two independent ones.

With S the survival of each person, a state's chance is the product of S for those who are alive in
it and of 1 - S for the others.
"""

import math
from collections.abc import Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array, LikeInput
from reserving_lib.lives.intensity import Entry
from reserving_lib.lives.mortality import Mortality
from reserving_lib.lives.table import MortalityTable
from reserving_lib.lives.table_rows import TableRows
from reserving_lib.numerics.times import before

from ..basis.mortalities import Mortalities
from ..policies.book import People
from .common import LONGEST, UnbatchableError

_NOBODY_LEFT = 32  # At this hazard, survival is 1e-14.
_YEARS_OF_BIRTH = 10_000  # More than there can be, so that a law and a year make one number.

# Who is alive in each state.
_ALIVE = {"alive": (True,), "both": (True, True), "first": (True, False), "second": (False, True)}
_STATE_OF = {alive: state for state, alive in _ALIVE.items()}


class StackedTables(MortalityTable):
    """For many lives at once, each on the table `tables[which]` from its own age at `entry`.

    `rows` holds each life's row, which stands in for its `entry`.
    """

    def __init__(self, tables: Sequence[MortalityTable], which: Array, entry: Array) -> None:
        is_uniform = any(table.fractional == "uniform" for table in tables)
        self.fractional = "uniform" if is_uniform else "constant-force"
        self.rows = np.zeros_like(which)
        chosen = []
        rows_so_far = 0
        for index in np.unique(which):
            table = tables[index]
            is_on_it = which == index
            own_rows = table._row(entry[is_on_it])  # noqa: SLF001
            needed, place = np.unique(own_rows, return_inverse=True)
            self.rows[is_on_it] = rows_so_far + place
            rows_so_far += len(needed)
            chosen.append((table._rows, needed))  # noqa: SLF001
        self._rows = _stacked(chosen)

    def _row(self, entry: Entry) -> LikeInput:
        return entry


def _stacked(chosen: Sequence[tuple[TableRows, Array]]) -> TableRows:
    """Some rows of each of several tables, one below another."""
    arrays = {}
    for name in (x.name for x in fields(TableRows)):
        arrays[name] = np.concatenate([getattr(table, name)[rows] for table, rows in chosen])
    return TableRows(**arrays)


class Person(NamedTuple):
    """One life of every policy. Methods take the index of a `policy` for each time."""

    mortality: Mortality
    entry: Array  # The age at issue or, on stacked tables, the row that stands for it.
    age: Array  # On the valuation date.
    loading: Array | None

    @classmethod
    def of(cls, people: People, duration: Array, mortalities: Mortalities) -> "Person":
        """Tables may differ from policy to policy. Any other mortality must be the same for all."""
        if (people.law < 0).any():
            raise UnbatchableError("a second life is missing")
        cohorts, which = np.unique(people.law * _YEARS_OF_BIRTH + people.born, return_inverse=True)
        laws = [mortalities.of(*divmod(x, _YEARS_OF_BIRTH)) for x in cohorts.tolist()]
        mortality = laws[0]
        entry = people.age
        if tables := [law for law in laws if isinstance(law, MortalityTable)]:
            mortality = StackedTables(tables, which, people.age)
            entry = mortality.rows
        if before(people.age, mortality.known_ages(entry)[0]).any():
            raise UnbatchableError("a table starts too late")
        loading = people.loading if mortalities.loading else None
        return cls(mortality, entry, people.age + duration, loading)

    def take(self, policy: Array) -> "Person":
        loading = None if self.loading is None else self.loading[policy]
        return Person(self.mortality, self.entry[policy], self.age[policy], loading)

    def _loaded(self, policy: Array, values: Array) -> Array:
        return values if self.loading is None else values * self.loading[policy]

    def hazard(self, policy: Array, ahead: Array) -> Array:
        hazard = self.mortality.hazard(self.age[policy], ahead, self.entry[policy])
        return self._loaded(policy, hazard)

    def stretch(self, policy: Array, begin: Array, length: Array | float) -> tuple[Array, Array]:
        """The hazard over a stretch that holds no birthday, and the force at its end."""
        hazard, force = self.mortality.stretch(self.age[policy] + begin, length, self.entry[policy])
        return self._loaded(policy, hazard), self._loaded(policy, force)

    def horizon(self, policy: Array) -> Array:
        """The whole years after which nobody is left, by bisection."""
        years = np.zeros(len(policy))
        for step in 2.0 ** np.arange(math.floor(math.log2(LONGEST)), -1, -1):
            some_are_left = self.hazard(policy, years + step) < _NOBODY_LEFT
            years[some_are_left] += step
        if years.max() >= LONGEST:
            raise UnbatchableError(f"a payment for life lasts over {LONGEST} years")
        return years + 1

    def check_covers(self, ahead: Array) -> None:
        oldest = self.mortality.known_ages(self.entry)[1]
        if before(oldest, self.age + ahead).any():
            raise UnbatchableError("a table ends too soon")


def within_lifetimes(people: Sequence[Person], ahead: Array) -> Array:
    """`ahead`, with the time by which nobody is left in place of an infinite one."""
    ahead = ahead.copy()
    if len(for_life := np.flatnonzero(np.isinf(ahead))):
        ahead[for_life] = np.max([person.horizon(for_life) for person in people], axis=0)
    return ahead


def chance_of(states: Sequence[str], survival: Sequence[Array]) -> Array:
    """Of being in one of `states`, given each person's survival."""
    if tuple(states) == ("alive",):
        return survival[0]
    total = np.zeros(survival[0].shape)
    for state in states:
        who_lives = _ALIVE.get(state, (False,) * len(survival))
        factors = (x if lives else 1 - x for lives, x in zip(who_lives, survival, strict=True))
        total += math.prod(factors)
    return total


class Death(NamedTuple):
    source: str
    person: int


def deaths_between(sources: Sequence[str], targets: Sequence[str]) -> list[Death]:
    deaths = []
    for source in sources:
        who_lives = _ALIVE.get(source, ())
        for person in np.flatnonzero(who_lives).tolist():
            who_is_left = (*who_lives[:person], False, *who_lives[person + 1 :])
            if _STATE_OF.get(who_is_left, "dead") in targets:
                deaths.append(Death(source, person))
    return deaths
