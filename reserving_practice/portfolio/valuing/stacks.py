"""The policies of one stack in batches: their benefits, premiums and expenses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reserving_lib._types import Array
from reserving_lib.contracts.payments import Contract
from reserving_lib.rates.model import Measure

from ..basis.scenarios import Scenario
from ..policies.book import PAID_UP, Book
from ..policies.requirements import at_term
from ..products.building import Stack
from ..products.catalogue import EITHER_ALIVE
from ..products.policy import OwnReserve, terms_for
from ..products.product import PolicyTerms
from .batch import Batch
from .common import LONGEST, PolicyValues, ReserveParts, end_of_policy, last_payment, living_states
from .intervals import Years
from .lapse_payments import lapse_payments
from .lives import Person, within_lifetimes
from .payments import payments_of

# Policies in one batch. Where each has many more intervals, fewer keep the arrays in the cache.
AT_A_TIME = 4096
WITH_MANY_INTERVALS = 512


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
        smaller = self.in_batches(np.arange(len(batch)), WITH_MANY_INTERVALS)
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
