"""The values of a book's policies under one scenario: in batches if it can, or else one by one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array
from reserving_lib.lives.table import MortalityTable
from reserving_lib.numerics.times import before

from ..basis.scenarios import Scenario
from ..policies.book import PAID_UP, Book, groups_of
from ..policies.faults import MISTAKES, Flaw, failures_as_flaws
from ..policies.requirements import LAST_AGE
from ..products.building import Stack
from ..products.policy import OwnReserve
from .common import (
    LONGEST,
    PolicyValues,
    ReserveParts,
    UnbatchableError,
    end_of_policy,
    last_payment,
)
from .single import value_singly
from .stacks import AT_A_TIME, WITH_MANY_INTERVALS, StackValuation, people_of


class Flows(NamedTuple):
    """As (group, year)."""

    benefits: Array
    premiums: Array
    expenses: Array
    present_value: Array


@dataclass(frozen=True)
class BookValues:
    """Money is for each row's whole count."""

    parts: ReserveParts  # By policy.
    has_matured: Array
    flows: Flows | None
    flaws: list[Flaw]
    slow: dict[str, str]  # Why a product had to be valued one policy at a time.

    @property
    def reserve(self) -> Array:
        return _reserve(self.parts)


def _reserve(parts: ReserveParts) -> Array:
    return parts.benefits + parts.expenses - parts.premiums


def value(
    book: Book,
    stacks: list[Stack],
    scenario: Scenario,
    groups: Array | None,
    progress: Callable[[int], None],
) -> BookValues:
    """`groups` numbers each policy's group if cash flows are wanted.

    `progress` is told how many more policies are done, and may raise to stop.
    """
    totals = _Totals(book, scenario, groups)
    has_matured = np.zeros(len(book), bool)
    failures: dict[int, Exception] = {}
    slow: dict[str, str] = {}
    for stack in (x for whole in stacks for x in _by_mortality(whole, book, scenario)):
        terms = stack.terms(OwnReserve)
        duration = book.fields["duration"][stack.rows]
        is_paying = book.status[stack.rows] != PAID_UP
        has_matured[stack.rows] = before(end_of_policy(terms, is_paying), duration)
        ahead = last_payment(terms) - duration
        for part, values in _in_batches(stack, ahead, book, scenario, groups is not None):
            if isinstance(values, PolicyValues):
                totals.add(part.rows, values)
                progress(len(part.rows))
                continue
            slow.setdefault(stack.product, str(values))
            for place, row in enumerate(part.rows.tolist()):
                one = part.take(np.array([place]))
                try:
                    totals.add(one.rows, value_singly(one, book, scenario, groups is not None))
                except MISTAKES as error:
                    failures[row] = error.with_traceback(None)
                progress(1)

    overflows = Flaw(~np.isfinite(_reserve(totals.parts)), "benefit", "its value overflows")
    flaws = [*failures_as_flaws(failures, len(book)), overflows]
    return BookValues(totals.parts, has_matured, totals.flows, flaws, slow)


def _by_mortality(stack: Stack, book: Book, scenario: Scenario) -> Iterator[Stack]:
    """Parts whose first lives share a law or are all on tables, as do their second lives."""
    laws = scenario.mortalities.laws.values()
    families = [0 if isinstance(law, MortalityTable) else k for k, law in enumerate(laws, 1)]
    family_of = np.array([*families, len(families) + 1])  # The last is for no life at all.
    first = family_of[book.first.law[stack.rows]]
    second = family_of[book.second.law[stack.rows]]
    return map(stack.take, groups_of(first * (len(families) + 2) + second))


def _in_batches(
    stack: Stack, ahead: Array, book: Book, scenario: Scenario, wants_flows: bool
) -> Iterator[tuple[Stack, PolicyValues | Exception]]:
    """Parts of the stack, each with its values or with the reason why a batch cannot give them."""
    try:
        people = people_of(stack, book, scenario)
    except (UnbatchableError, ValueError) as reason:
        yield stack, reason
        return

    # Policies of like length go together, since the longest sets the size of the arrays.
    order = np.argsort(np.minimum(ahead, LAST_AGE - people[0].age), kind="stable")
    size = WITH_MANY_INTERVALS if wants_flows else AT_A_TIME
    for batch in StackValuation(stack, people, book, scenario).in_batches(order, size):
        try:
            yield batch.stack, batch.values(wants_flows)
        except (UnbatchableError, ValueError) as reason:  # One at a time, the row at fault shows.
            yield batch.stack, reason


class _Totals:
    """It gathers values, with each row's count and the expenses that go with premiums."""

    def __init__(self, book: Book, scenario: Scenario, groups: Array | None) -> None:
        self._count = book.fields["count"]
        self._of_premium = scenario.expenses.of_premium if scenario.expenses else 0.0
        self._groups = groups
        self.parts = ReserveParts(*np.zeros((len(ReserveParts._fields), len(book))))
        self.flows = None
        if groups is not None:
            shape = len(Flows._fields), groups.max(initial=-1) + 1, LONGEST + 2
            self.flows = Flows(*np.zeros(shape))

    def add(self, rows: Array, values: PolicyValues) -> None:
        present = self._in_full(rows, values.present)
        for total, by_year in zip(self.parts, present, strict=True):
            total[rows] = by_year.sum(axis=1)
        if self.flows is None or self._groups is None or values.expected is None:
            return
        own = Flows(*self._in_full(rows, values.expected), present_value=_reserve(present))
        for total, by_year in zip(self.flows, own, strict=True):
            np.add.at(total[:, : by_year.shape[1]], self._groups[rows], by_year)

    def _in_full(self, rows: Array, parts: ReserveParts) -> ReserveParts:
        count = self._count[rows, None]
        expenses = parts.expenses + self._of_premium * parts.premiums
        return ReserveParts(count * parts.benefits, count * parts.premiums, count * expenses)
