"""The policies of one chunk, as arrays with an entry for each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reserving_lib._checks import units_known
from reserving_lib._types import Array
from reserving_lib.lives.life import Life

from ..basis.mortalities import Mortalities
from .cells import ChunkCells
from .requirements import Fields, Requirements

STATUSES = ("in force", "paid up", "lapsed", "dead", "matured", "not yet issued")
IN_FORCE, PAID_UP, LAPSED, DEAD, MATURED, NOT_YET_ISSUED = range(len(STATUSES))


class People(NamedTuple):
    """The first or the second life of each policy."""

    age: Array  # At issue.
    law: Array  # An index into the basis's laws, or -1 where there is no such life.
    born: Array  # The calendar year, if mortality improves.
    loading: Array

    def take(self, rows: Array) -> "People":
        return People(self.age[rows], self.law[rows], self.born[rows], self.loading[rows])

    def life(self, row: int, mortalities: Mortalities) -> Life:
        if self.law[row] < 0:
            raise ValueError(
                "it names the states of a couple, so it needs second_age and that life's codes"
            )
        law = mortalities.of(int(self.law[row]), int(self.born[row]))
        if self.loading[row] != 1:
            with units_known():
                law = law.scaled(self.loading[row])
        return Life(law, self.age[row])


def groups_of(key: Array) -> list[Array]:
    """The indices at which each different key stands."""
    if not len(key):
        return []
    order = key.argsort(kind="stable")
    in_order = key[order]
    return np.split(order, np.flatnonzero(in_order[1:] != in_order[:-1]) + 1)


@dataclass(frozen=True)
class ProductRows:
    """Each policy's product."""

    names: list[str]
    requirements: list[Requirements]
    codes: Array  # An index into both lists, or -1 where the product is unknown.

    @cached_property
    def _rows_by_code(self) -> dict[int, Array]:
        found = np.flatnonzero(np.bincount(self.codes + 1)[1:]).tolist()
        return {code: np.flatnonzero(self.codes == code) for code in found}

    def present(self) -> list[tuple[str, Requirements, Array]]:
        """The name and the requirements of each product that has policies, and where it has."""
        return [(self.names[k], self.requirements[k], self.codes == k) for k in self._rows_by_code]

    def each(self, ask: Callable[[Requirements], Array | float], otherwise: float) -> Array:
        """For each policy, what its product answers."""
        answers = np.full(len(self.codes), otherwise)
        for code, rows in self._rows_by_code.items():
            answer = ask(self.requirements[code])
            answers[rows] = answer[rows] if isinstance(answer, np.ndarray) else answer
        return answers

    def reading(self, name: str) -> Array:
        """Where the product reads this optional field."""
        return self.each(lambda product: name in product.reads, False)


@dataclass(frozen=True)
class Book:
    cells: ChunkCells
    products: ProductRows
    status: Array  # An index into STATUSES.
    fields: Fields
    first: People
    second: People
    has_two_lives: Array
    declared: Mapping[str, Array]  # The columns that have a type in the basis.

    def __len__(self) -> int:
        return len(self.status)

    @property
    def is_valued(self) -> Array:
        return (self.status == IN_FORCE) | (self.status == PAID_UP)
