"""The policies of one stack in batches: their benefits, premiums and expenses."""

from dataclasses import replace

import numpy as np

from ...contracts.payments import Contract
from ...contracts.per_policy import terms_for
from ..basis.scenarios import Scenario
from ..policies.book import PAID_UP, Book
from ..policies.requirements import at_term
from ..products.building import Stack
from ..products.catalogue import EITHER_ALIVE
from ..products.policy import OwnReserve
from .batch import Batch
from .common import LONGEST, Parts, Values, last_payment, living_states
from .intervals import Years
from .lapse_payments import lapse_payments
from .lives import Person, within_lifetimes
from .payments import payments_of


def people_of(stack: Stack, book: Book, scenario: Scenario) -> list[Person]:
    is_couple = living_states(stack.terms(OwnReserve)) != ("alive",)
    lives = [book.first, book.second] if is_couple else [book.first]
    duration = book.fields["duration"][stack.rows]
    return [Person.of(x.take(stack.rows), duration, scenario.mortalities) for x in lives]


def value_together(
    stack: Stack, people: list[Person], book: Book, scenario: Scenario, wants_flows: bool
) -> Values:
    needed = ("duration", "term", "benefit", "rate_integral")
    fields = {name: book.fields[name][stack.rows] for name in needed}
    duration = fields["duration"]
    batch = Batch(
        people=people,
        duration=duration,
        integral=fields["rate_integral"],
        benefit=fields["benefit"],
        lapse_end=np.maximum(at_term(fields) - duration, 0),
        rates=scenario.rates,
        lapses=scenario.lapses,
    )

    terms = stack.terms(OwnReserve)
    last = last_payment(terms)
    expenses = Contract()
    with terms_for(len(batch)):
        premiums = terms.premiums * (book.status[stack.rows] != PAID_UP)
        if scenario.expenses is not None:
            end = np.broadcast_to(last, len(batch))
            expenses = scenario.expenses.running(duration, end, living_states(terms))
    contracts = terms.benefits, premiums, expenses

    if not wants_flows:
        return Values(_parts(batch, contracts, Years(len(batch), 1)), None)
    ahead = np.clip(within_lifetimes(people, last - duration), 0, LONGEST)
    years = Years(len(batch), int(ahead.max()) + 2)
    expected = _parts(replace(batch, priced=False), contracts, years)
    return Values(_parts(batch, contracts, years), expected)


def _parts(batch: Batch, contracts: tuple[Contract, Contract, Contract], years: Years) -> Parts:
    """What lapses are paid is a benefit."""
    states: tuple[str, ...] = (
        ("alive", "dead") if len(batch.people) == 1 else (*EITHER_ALIVE, "dead")
    )
    if batch.lapses is not None:
        states += ("lapsed",)
    payments = [payments_of(contract, states, batch.rates) for contract in contracts]
    parts = Parts(*(batch.values(own, years) for own in payments))
    if batch.lapses is None or batch.lapses.technical_rate is None:
        return parts
    benefits, premiums, _ = contracts
    on_lapses = lapse_payments(batch, benefits - premiums, states, years)
    return parts._replace(benefits=parts.benefits + on_lapses)
