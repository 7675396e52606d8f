"""A policy with a surrender option, whose use ends its premiums and expenses too.

The policyholder weighs the surrender value against benefits less premiums, whose reserve is

    V = the greatest, over the times τ at which to leave, of B(τ) - P(τ).

At the best τ, a small change in the payments moves V only by that change's own value. So the value
of the premiums, or of the expenses, is the derivative of V in a weight on them.
"""

import copy
from collections.abc import Callable

import numpy as np

from reserving_lib._checks import AccuracyWarning, warn
from reserving_lib._types import Array
from reserving_lib.contracts.amounts import Amount, Constant, Operation, parts_of
from reserving_lib.contracts.payments import Contract
from reserving_lib.contracts.surrender import with_option
from reserving_lib.valuation.cash_flows import by_payment

from .common import PolicyValues, ReserveParts
from .today import PolicyInForce, in_years

# The change in payments, as a share of the largest. It lies well above the PDE's error, and well
# below the spread of the reserve over likely rates. A deterministic rate has neither.
_NUDGE = 2e-4
_NUDGE_WITHOUT_NOISE = 1e-7

_UNNOTICED = 1e-9  # A weight on the expenses that changes nobody's choice.


def values_with_option(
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
        return in_years([paid_out, income, outlay])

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
