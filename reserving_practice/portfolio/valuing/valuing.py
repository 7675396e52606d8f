"""The values of a book's policies under one scenario: in batches if it can, or else one by one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array
from reserving_lib.contracts.payments import Contract
from reserving_lib.lives.table import MortalityTable
from reserving_lib.numerics.times import before
from reserving_lib.rates.model import Measure

from ..basis.scenarios import Scenario
from ..policies.book import PAID_UP, Book, groups_of
from ..policies.faults import MISTAKES, Flaw, failures_as_flaws
from ..policies.requirements import LAST_AGE, at_term
from ..products.building import Stack
from ..products.catalogue import EITHER_ALIVE
from ..products.policy import OwnReserve, terms_for
from ..products.product import PolicyTerms
from .batch import Batch
from .common import (
    LONGEST,
    PolicyValues,
    ReserveParts,
    UnbatchableError,
    end_of_policy,
    last_payment,
    living_states,
)
from .intervals import Years
from .lapse_payments import lapse_payments
from .lives import Person, within_lifetimes
from .payments import payments_of
from .single import value_singly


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
    size = _WITH_MANY_INTERVALS if wants_flows else _AT_A_TIME
    for batch in StackValuation(stack, people, book, scenario).in_batches(order, size):
        try:
            yield batch.stack, batch.values(wants_flows)
        except (UnbatchableError, ValueError) as reason:  # One at a time, the row at fault shows.
            yield batch.stack, reason


# Policies in one batch. Where each has many more intervals, fewer keep the arrays in the cache.
_AT_A_TIME = 4096
_WITH_MANY_INTERVALS = 512


def people_of(stack: Stack, book: Book, scenario: Scenario) -> list[Person]:
    is_couple = living_states(stack.terms(OwnReserve)) != ("alive",)
    lives = [book.first, book.second] if is_couple else [book.first]
    duration = book.fields["duration"][stack.rows]
    return [Person.of(x.take(stack.rows), duration, scenario.mortalities) for x in lives]


@dataclass(frozen=True)
class StackValuation:
    """The policies of a `stack`, whose lives are the `people`."""

    stack: Stack
    people: list[Person]
    book: Book
    scenario: Scenario

    def in_batches(self, order: Array, size: int) -> Iterator["StackValuation"]:
        for first in range(0, len(order), size):
            index = order[first : first + size]
            people = [person.take(index) for person in self.people]
            yield replace(self, stack=self.stack.take(index), people=people)

    def values(self, wants_flows: bool) -> PolicyValues:
        if not wants_flows:
            return PolicyValues(self._parts(measure=Measure.PRICING, years=1), None)
        ahead = last_payment(self._terms) - self._field("duration")
        longest = np.clip(within_lifetimes(self.people, ahead), 0, LONGEST).max()
        years = int(longest) + 2  # A claim may be paid in the year after the last.
        return PolicyValues(
            self._parts(measure=Measure.PRICING, years=years),
            self._parts(measure=Measure.REAL_WORLD, years=years),
        )

    def _parts(self, measure: Measure, years: int) -> ReserveParts:
        """What lapses are paid is a benefit."""
        batch = self._batch(measure)
        contracts = self._terms.benefits, self._premiums(), self._expenses()
        payments = [payments_of(contract, self._states, batch.rates) for contract in contracts]
        parts = ReserveParts(*(batch.values(own, Years(len(batch), years)) for own in payments))
        if batch.lapses is None or batch.lapses.technical_rate is None:
            return parts
        smaller = self.in_batches(np.arange(len(batch)), _WITH_MANY_INTERVALS)
        on_lapses = np.vstack([part.paid_on_lapses(measure, years) for part in smaller])
        return parts._replace(benefits=parts.benefits + on_lapses)

    def paid_on_lapses(self, measure: Measure, years: int) -> Array:
        batch = self._batch(measure)
        net = self._terms.benefits - self._premiums()
        return lapse_payments(batch, net, self._states, Years(len(batch), years))

    def _field(self, name: str) -> Array:
        return self.book.fields[name][self.stack.rows]

    def _batch(self, measure: Measure) -> Batch:
        duration = self._field("duration")
        term = at_term({"term": self._field("term")})
        return Batch(
            people=self.people,
            duration=duration,
            integral=self._field("rate_integral"),
            benefit=self._field("benefit"),
            lapse_end=np.maximum(term - duration, 0),
            rates=self.scenario.rates,
            lapses=self.scenario.lapses,
            measure=measure,
        )

    @property
    def _states(self) -> tuple[str, ...]:
        living = ("alive",) if len(self.people) == 1 else EITHER_ALIVE
        ended = ("dead",) if self.scenario.lapses is None else ("dead", "lapsed")
        return *living, *ended

    @cached_property
    def _terms(self) -> PolicyTerms:
        return self.stack.terms(OwnReserve)

    @property
    def _is_paying(self) -> Array:
        return self.book.status[self.stack.rows] != PAID_UP

    def _premiums(self) -> Contract:
        with terms_for(len(self.stack.rows)):
            return self._terms.premiums * np.where(self._is_paying, 1.0, 0.0)

    def _expenses(self) -> Contract:
        if self.scenario.expenses is None:
            return Contract()
        duration = self._field("duration")
        end = np.broadcast_to(end_of_policy(self._terms, self._is_paying), len(duration))
        with terms_for(len(duration)):
            return self.scenario.expenses.running(duration, end, living_states(self._terms))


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
