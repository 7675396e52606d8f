"""One policy by `reserve`: the definition of a book's values, and the way where a batch is not.

A surrender ends the premiums and expenses too. The policyholder weighs the surrender value against
benefits less premiums, whose reserve is

    V = the greatest, over the times τ at which to leave, of B(τ) - P(τ).

At the best τ, a small change in the payments moves V only by that change's own value. So the value
of the premiums, or of the expenses, is the derivative of V in a weight on them.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from reserving_lib._checks import AccuracyWarning, units_known, warn
from reserving_lib._types import Array
from reserving_lib.contracts.amounts import Amount, Constant, Operation, maximum, parts_of
from reserving_lib.contracts.payments import Contract, OnTransition
from reserving_lib.contracts.surrender import with_option
from reserving_lib.lives.chain import Chain, DynamicTransition, StaticTransition
from reserving_lib.lives.life import JointLife, MultiState
from reserving_lib.lives.mortality import constant_force
from reserving_lib.problem.problem import Points, Problem
from reserving_lib.rates.model import AffineModel, RateModel
from reserving_lib.rates.sameness import is_same_model
from reserving_lib.rates.vasicek import ConstantRate
from reserving_lib.reserves import reserve
from reserving_lib.valuation.cash_flows import by_payment, cash_flows
from reserving_lib.valuation.valuation import Shift, Valuation

from ..basis.lapses import Lapses
from ..basis.scenarios import Scenario
from ..policies.book import PAID_UP, Book
from ..policies.requirements import at_term
from ..products.building import Stack
from .common import LONGEST, PolicyValues, ReserveParts, end_of_policy, living_states, named_states
from .schedule import schedule_of


class Asked(NamedTuple):
    valuation: Valuation
    problem: Problem
    point: Points


class PolicyInForce(NamedTuple):
    """`duration` years after issue, when the rate has gathered the `integral`, which may be NaN."""

    life: MultiState
    rates: AffineModel
    duration: float
    integral: float
    shift: Shift | None = None

    def ask(self, contract: Contract) -> Asked:
        valuation = Valuation(contract, self.life, self.rates, shift=self.shift)
        is_unknown = math.isnan(self.integral)
        if is_unknown and self.duration > 0 and valuation.problem().uses_integral:
            raise ValueError("it depends on the average rate, so rate_integral is needed")
        integral = 0.0 if is_unknown else self.integral
        query = valuation.ask(self.duration, self.rates.r0, integral, None)
        ((_, point),) = query.by_state()
        return Asked(valuation, query.problem, point)

    def value(self, contract: Contract) -> float:
        valuation, problem, point = self.ask(contract)
        return float(valuation.engine.reserve(problem, point).value[0])

    def flows(self, contract: Contract) -> dict[str, Array]:
        """The columns of `Reserve.cash_flows`, by years from today."""
        valuation, _, points = self.ask(contract)
        (point,) = points.one_by_one()
        return cash_flows(valuation, 1.0, point)


def _in_years(flows: Sequence[Array]) -> ReserveParts:
    """From the benefits, premiums and expenses of one policy, which may end in different years."""
    table = np.zeros((len(flows), LONGEST + 2))
    for row, own in zip(table, flows, strict=True):
        np.add.at(row, np.minimum(np.arange(len(own)), LONGEST + 1), own)
    return ReserveParts(*table[:, None])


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
        return _values_with_option(today, contracts, terms.benefits.right, wants_flows)
    if not wants_flows:
        return PolicyValues(ReserveParts(*(np.array([[today.value(x)]]) for x in contracts)), None)
    tables = [today.flows(contract) for contract in contracts]
    present = _in_years([table["present_value"] for table in tables])
    expected = _in_years([table["outgo"] - table["income"] for table in tables])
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


# The change in payments, as a share of the largest. It lies well above the PDE's error, and well
# below the spread of the reserve over likely rates. A deterministic rate has neither.
_NUDGE = 2e-4
_NUDGE_WITHOUT_NOISE = 1e-7

_UNNOTICED = 1e-9  # A weight on the expenses that changes nobody's choice.


def _values_with_option(
    today: PolicyInForce,
    contracts: tuple[Contract, Contract, Contract],
    option: Contract,
    wants_flows: bool,
) -> PolicyValues:
    """`contracts` holds the benefits, the premiums and the expenses."""
    values = _present_values(today, *contracts, option)
    if not wants_flows:
        return PolicyValues(ReserveParts(*values[:, None, None]), None)
    present, expected = _simulated_flows(today, *contracts, option)
    exact = map(_adding_up_to, values, present)
    return PolicyValues(ReserveParts(*exact), expected)


def _present_values(
    today: PolicyInForce,
    benefits: Contract,
    premiums: Contract,
    expenses: Contract,
    option: Contract,
) -> Array:
    net = benefits - premiums

    def if_staying(contract: Contract) -> float:
        valuation, problem, point = today.ask(with_option(contract, option))
        return float(valuation.engine.continuation_value(problem, point).value[0])

    valuation, problem, point = today.ask(with_option(net, option))
    offered = float(problem.surrender_value(point)[0])
    reserve = if_staying(net)
    if offered > reserve:
        return np.array([offered, 0.0, 0.0])

    nudge = _NUDGE_WITHOUT_NOISE if valuation.is_deterministic else _NUDGE
    change = nudge * float(problem.scale_at(today.duration))
    income, outlay = (
        _until_surrender(x, net, change, today, if_staying) for x in (premiums, expenses)
    )
    return np.array([reserve + income, income, outlay])


def _until_surrender(
    payments: Contract,
    net: Contract,
    change: float,
    today: PolicyInForce,
    if_staying: Callable[[Contract], float],
) -> float:
    """The value of `payments` that stop when `net` is surrendered."""
    if_never_stopped = today.value(payments)
    if if_never_stopped == 0:
        return 0.0
    weight = change / abs(if_never_stopped)
    more = if_staying(net + weight * payments)
    less = if_staying(net - weight * payments)
    return (more - less) / (2 * weight)


def _simulated_flows(
    today: PolicyInForce,
    benefits: Contract,
    premiums: Contract,
    expenses: Contract,
    option: Contract,
) -> tuple[ReserveParts, ReserveParts]:
    """The present values and the expected payments by year, from one simulation of all three."""
    premium_mark = Constant(1.0)
    expense_mark = Constant(1.0)
    whole = (
        benefits - _marked(premiums, premium_mark) + _UNNOTICED * _marked(expenses, expense_mark)
    )
    valuation, _, points = today.ask(with_option(whole, option))
    (point,) = points.one_by_one()
    flows = by_payment(valuation, 1.0, point)
    if flows.paths and not valuation.is_deterministic:
        warn(
            f"the cash flows of a Surrender are simulated from {flows.paths:,} paths",
            AccuracyWarning,
        )

    def has(mark: Amount) -> Array:
        return np.array([any(part is mark for part in parts_of(x)) for x in flows.amounts], bool)

    is_premium = has(premium_mark)
    is_expense = has(expense_mark)

    def parts(table: Array) -> ReserveParts:
        paid_out = table[~is_premium & ~is_expense].sum(axis=0)
        income = -table[is_premium].sum(axis=0)
        outlay = table[is_expense].sum(axis=0) / _UNNOTICED
        return _in_years([paid_out, income, outlay])

    return parts(flows.present), parts(flows.expected)


def _marked(contract: Contract, mark: Amount) -> Contract:
    """The same payments times `mark`, which is worth 1, so that they can be found again."""
    parts = []
    for weight, payment in contract.parts:
        marked = copy.copy(payment)
        marked.amounts = [Operation("*", mark, amount) for amount in payment.amounts]
        marked.amount = marked.amounts[0]
        parts.append((weight, marked))
    return Contract(tuple(parts))


def _adding_up_to(total: float, by_year: Array) -> Array:
    """The simulation's noise in the `total` is spread over the years, by their size."""
    sizes = np.abs(by_year)
    if not sizes.any():
        sizes[:, 0] = 1
    return by_year + (total - by_year.sum()) * sizes / sizes.sum()
