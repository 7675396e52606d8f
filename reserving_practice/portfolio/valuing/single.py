"""One policy by `reserve`: the definition of a book's values, and the way where a batch is not."""

import numpy as np

from reserving_lib._checks import units_known
from reserving_lib.contracts.amounts import Amount, maximum
from reserving_lib.contracts.payments import Contract, OnTransition
from reserving_lib.lives.chain import Chain, DynamicTransition, StaticTransition
from reserving_lib.lives.life import JointLife, MultiState
from reserving_lib.lives.mortality import constant_force
from reserving_lib.rates.model import RateModel
from reserving_lib.rates.sameness import is_same_model
from reserving_lib.rates.vasicek import ConstantRate
from reserving_lib.reserves import reserve
from reserving_lib.valuation.valuation import Shift

from ..basis.lapses import Lapses
from ..basis.scenarios import Scenario
from ..policies.book import PAID_UP, Book
from ..policies.requirements import at_term
from ..products.building import Stack
from .common import PolicyValues, ReserveParts, end_of_policy, living_states, named_states
from .schedule import schedule_of
from .surrender import values_with_option
from .today import PolicyInForce, in_years


def value_singly(stack: Stack, book: Book, scenario: Scenario, wants_flows: bool) -> PolicyValues:
    """For a stack of one policy."""
    (row,) = stack.rows.tolist()
    duration = float(book.fields["duration"][row])
    rates = scenario.rates_since_issue(duration)
    first = book.first.life(row, scenario.mortalities)

    def reserve_of(contract: Contract, own_rate: ConstantRate | None) -> Amount:
        return reserve(contract, first, own_rate or rates)

    def own_rates(model: RateModel) -> RateModel:
        """For a reserve that was not taken apart, and so may still be on the basis's own model."""
        return rates if is_same_model(model, scenario.unshocked) else model

    terms = stack.terms(reserve_of)
    living = living_states(terms)
    life: MultiState = first
    if living != ("alive",):
        life = JointLife(first, book.second.life(row, scenario.mortalities))
    benefits = Contract(terms.benefits.parts)
    is_paying = book.status[row] != PAID_UP
    premiums = terms.premiums if is_paying else Contract()
    expenses = Contract()
    if scenario.expenses is not None:
        end = float(end_of_policy(terms, is_paying))
        expenses = scenario.expenses.running(duration, end, living)

    if scenario.lapses is not None:
        term = float(at_term({"term": book.fields["term"][row]}))
        benefits += _paid_on_lapse(benefits - premiums, life, scenario.lapses, term)
        life = _Lapsing(life, scenario.lapses, term)

    integral = float(book.fields["rate_integral"][row])
    shift = Shift(rates=own_rates) if stack.is_opaque else None
    today = PolicyInForce(life, rates, duration, integral, shift)
    contracts = benefits, premiums, expenses
    if terms.benefits.right is not None:
        return values_with_option(today, contracts, terms.benefits.right, wants_flows)
    if not wants_flows:
        return PolicyValues(ReserveParts(*(np.array([[today.value(x)]]) for x in contracts)), None)
    tables = [today.flows(contract) for contract in contracts]
    present = in_years([table["present_value"] for table in tables])
    expected = in_years([table["outgo"] - table["income"] for table in tables])
    return PolicyValues(present, expected)


class _Lapsing(MultiState):
    """`life`, which until `term` may also lapse from any state in which someone is alive."""

    def __init__(self, life: MultiState, lapses: Lapses, term: float) -> None:
        self.age = life.age
        self.states = (*life.states, "lapsed")
        lapsed = len(life.states)
        transitions = list(life.chain.transitions)
        for state in life.chain.living:
            for year, force in enumerate(lapses.forces):
                is_last = year == len(lapses.forces) - 1
                end = term if is_last else min(year + 1, term)
                if year < term or year == 0:
                    intensity = constant_force("a lapse", force)
                    transitions.append(
                        StaticTransition(state, lapsed, intensity, life.age, year, end)
                    )
            if lapses.by_rate is not None:
                by_rate = lapses.by_rate.intensity()
                transitions.append(DynamicTransition(state, lapsed, by_rate, life.age, 0.0, term))
        self.chain = Chain(self.states, tuple(transitions))


def _paid_on_lapse(net: Contract, life: MultiState, lapses: Lapses, term: float) -> Contract:
    if lapses.technical_rate is None or term <= 0:
        return Contract()
    living = [life.states[k] for k in life.chain.living]
    if "lapsed" in named_states(schedule_of(net)):  # The reserve needs that state, but no lapses.
        life = _Lapsing(life, Lapses(forces=(0.0,)), term)
    with units_known():
        technical = reserve(net, life, ConstantRate(lapses.technical_rate))
    paid = Contract()
    for state in living:
        paid += OnTransition(maximum(technical.in_state(state), 0), "lapsed", state, end=term)
    return (1 - lapses.charge) * paid
