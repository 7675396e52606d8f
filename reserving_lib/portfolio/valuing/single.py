"""One policy by `reserve`: the definition of a book's values, and the way when a batch is not."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ...contracts.amounts import maximum
from ...contracts.payments import Contract, OnTransition
from ...lives.chain import Chain, Move
from ...lives.life import JointLife, Life, MultiState
from ...lives.mortality import constant_force
from ...rates.hull_white import HullWhite
from ...rates.vasicek import ConstantRate
from ...reserves import Reserve, reserve
from ...valuation.cash_flows import cash_flows
from ..basis.assumptions import Lapses
from ..basis.basis import Scenario
from ..policies.book import People


def life_of(people: People, row: int, scenario: Scenario) -> Life:
    if people.law[row] < 0:
        raise ValueError(
            "it names the states of a couple, so it needs second_age and that life's codes"
        )
    law = scenario.mortalities.of(int(people.law[row]), int(people.born[row]))
    return Life(
        law if people.loading[row] == 1 else law.scaled(people.loading[row]), people.age[row]
    )


def rates_of(scenario: Scenario, duration: float) -> Any:
    """The model on the policy's clock."""
    return (
        replace(scenario.rates, observed_at=duration)
        if isinstance(scenario.rates, HullWhite)
        else scenario.rates
    )


class _Lapsing(MultiState):
    """`life`, which until `term` may also lapse from any state in which someone is alive."""

    def __init__(self, life: MultiState, lapses: Lapses, term: float) -> None:
        self.age, self.states = life.age, (*life.states, "lapsed")
        starts = np.arange(len(lapses.forces), dtype=float)
        runs: list[tuple[Any, float, float]] = [
            (constant_force("a lapse", force), start, min(end, term))
            for force, start, end in zip(lapses.forces, starts, [*starts[1:], np.inf], strict=True)
            if start < term or start == 0
        ]
        runs += [(lapses.reaction(), 0.0, term)] if lapses.by_rate else []
        moves = (
            Move(k, len(life.states), x, life.age, *period)
            for k in life.chain.living
            for x, *period in runs
        )
        self.chain = Chain(self.states, (*life.chain.moves, *moves))


def reserves_of(
    contracts: dict[str, Contract],
    life: Life | JointLife,
    rates: Any,
    lapses: Lapses | None,
    term: float,
) -> dict[str, Reserve]:
    """With lapses, and what they are paid counted among the benefits."""
    if lapses is None:
        return {name: reserve(x, life, rates) for name, x in contracts.items()}
    contracts = dict(contracts)
    if lapses.technical_rate is not None and term > 0:
        net = reserve(
            contracts["benefits"] - contracts["premiums"], life, ConstantRate(lapses.technical_rate)
        )
        for state in (life.states[k] for k in life.chain.living):
            paid = OnTransition(maximum(net.in_state(state), 0), "lapsed", state, end=term)
            contracts["benefits"] += (1 - lapses.charge) * paid
    return {name: reserve(x, _Lapsing(life, lapses, term), rates) for name, x in contracts.items()}


def value_of(
    V: Reserve, duration: float, r: float, y: float | None, flows: bool
) -> tuple[float, Array | None]:
    """Its value and, if wanted, the expected payments and their present values by year."""
    if V.valuation.problem().uses_integral and y is None and duration > 0:
        raise ValueError("it depends on the average rate, so rate_integral is needed")
    value = V(duration, r, y or 0.0)
    if not flows:
        return value, None
    ((_, point),) = V.valuation.ask(duration, r, y or 0.0, None).groups()
    table = cash_flows(V.valuation, 1.0, point)
    return value, np.array([table["outgo"] - table["income"], table["present_value"]])
