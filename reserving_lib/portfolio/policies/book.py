"""Policies as arrays, and the faults that keep a book from being valued."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...numerics.times import before
from ..products.catalogue import BUILT_IN, LAST_AGE

MOST_SHOWN = 100
STATUSES = ("in force", "paid up", "lapsed", "dead", "matured", "not yet issued")
IN_FORCE, PAID_UP, LAPSED, DEAD, MATURED, NOT_YET_ISSUED = range(6)


class Fault(NamedTuple):
    row: int
    column: str
    cause: str


class PolicyError(ValueError):
    """Bad policies: `count` rows in all, and the first `faults` as (row, column, cause).

    >>> import reserving_lib as rl
    >>> book = rl.examples.synthetic_policies(1).with_columns(age=-1)
    >>> try:
    ...     rl.value_policies(book, rl.Basis(rl.ConstantRate(0), rl.GompertzMakeham(0.01, 0, 0)))
    ... except rl.PolicyError as error:
    ...     error.faults
    [Fault(row=1, column='age', cause="'-1' is negative")]
    """

    def __init__(self, faults: list[Fault], count: int) -> None:
        self.faults, self.count = faults, count
        lines = [f"  row {x.row}, column {x.column!r}: {x.cause}" for x in faults]
        if (hidden := count - len({x.row for x in faults})) > 0:
            lines.append(f"  ... and {hidden} more bad rows")
        super().__init__(
            "\n".join([f"{count} bad row{'s' * (count != 1)}; nothing was valued", *lines])
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return PolicyError, (self.faults, self.count)


class People(NamedTuple):
    """The first or the second life of each policy."""

    age: Array  # at issue
    law: Array  # an index into the basis's laws; -1 where there is no such life
    born: Array
    loading: Array

    def take(self, index: Array) -> "People":
        return People(*(x[index] for x in self))


@dataclass
class Book:
    """`numbers` holds each numeric field, with NaN where it was left out."""

    product: Array  # indices into the built-in products, and then the user's
    status: Array
    numbers: dict[str, Array]
    people: tuple[People, People]

    def __getitem__(self, name: str) -> Array:
        return self.numbers[name]

    def is_any(self, *products: str) -> Array:
        return np.array([*(x in products for x in BUILT_IN), False]).take(
            np.where(self.product < 0, 999, self.product), mode="clip"
        )

    @property
    def is_own(self) -> Array:
        return self.product >= len(BUILT_IN)

    def last_payment(self) -> Array:
        """Infinite where it is for life, or only the user's product knows."""
        open_ended = self.is_own | self.is_any("whole_life", "annuity") | np.isnan(self["term"])
        return np.where(
            self.is_any("pension"),
            LAST_AGE - self["age"],
            np.where(open_ended, np.inf, self["term"]),
        )

    def settle_status(self) -> None:
        open_ = self.status <= PAID_UP
        self.status[open_ & before(self.last_payment(), self["duration"])] = MATURED
        self.status[open_ & (self["duration"] < 0)] = NOT_YET_ISSUED

    @property
    def is_valued(self) -> Array:
        return self.status <= PAID_UP
