"""Each line of a book against `reserve` for that policy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import CURVE, LAW, RATES

import reserving_lib as rl

R, A = rl.short_rate, rl.average_rate
Q = np.append(LAW.q(np.arange(104)), 1)
SELECT = {age: Q[age : age + 5] * np.linspace(0.4, 0.9, 5) for age in range(100)}
BASIS = rl.Basis(RATES, LAW)


def contracts(p, life, rates):
    """Written out afresh from the documentation of the policy file."""
    K, rho, T, premium = p["threshold"], p["adjustment"], p["term"], p["premium"]
    if p["product"] == "reinsurance":
        pension = rl.reserve(rl.Annuity(1, start=T, end=120 - p["age"]), life, rates)
        benefit = rl.LumpSum(rho * pension * (A < K), T)
    elif p["product"] == "pension":
        benefit = rl.Annuity(1 + rho * (R >= K), start=T, end=120 - p["age"])
    elif p["product"] == "term":
        benefit = rl.OnTransition(1, end=T)
    else:
        amounts = {
            "endowment": 1,
            "binary_endowment": 1 + rho * (A >= K),
            "cap": R >= K,
            "floor": R < K,
            "call": rl.maximum(R - K, 0),
            "put": rl.maximum(K - R, 0),
        }
        benefit = rl.LumpSum(amounts[p["product"]], T)
    cut = rho * (p["product"] == "endowment")
    return p["benefit"] * benefit, rl.Annuity(premium * (1 - cut * (R >= K)), end=T)


def awkward_book(count):
    """Among ordinary policies: at issue, at maturity, very old, and a threshold at r0."""
    k = pl.int_range(pl.len())
    book = rl.examples.synthetic_policies(count, seed=4)
    return book.with_columns(
        duration=pl.when(k % 7 == 0)
        .then(0)
        .when(k % 7 == 1)
        .then("term")
        .when(k % 7 == 2)
        .then(pl.col("term") - 0.003)
        .otherwise("duration"),
        threshold=pl.when(k % 5 == 0)
        .then(0.03)
        .when(k % 5 == 1)
        .then(0.0301)
        .otherwise("threshold"),
        age=pl.when(k % 4 == 0).then((118 - pl.col("term")).clip(0, 95)).otherwise("age"),
    )


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "rates",
    [
        RATES,
        rl.Vasicek(0, 0.02, 0.004, 0.03, gamma=0.1),
        rl.Vasicek(1.5, 0.05, 0, -0.01),
        rl.Vasicek(0.3, 0.05, 1e-4, 0.01),
        rl.ConstantRate(0.03),
        rl.CIR(0.2, 0.05, 0.2, 0.03),
        rl.HullWhite(0.1, 0.01, CURVE),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "mortality",
    [
        LAW,
        rl.MortalityTable(range(105), Q, select=SELECT),
        rl.MortalityTable(range(105), Q, fractional="uniform"),
    ],
    ids=["law", "select", "uniform"],
)
def test_every_policy_agrees_with_reserve(rates, mortality):
    book = awkward_book(200)
    if isinstance(rates, rl.CIR):
        book = book.filter(~pl.col("product").is_in(["binary_endowment", "reinsurance"]))
    results = rl.value_policies(book, rl.Basis(rates, mortality))
    for p, found in zip(book.rows(named=True), results.rows(named=True), strict=True):
        life = rl.Life(mortality, p["age"])
        model = (
            replace(rates, observed_at=p["duration"]) if isinstance(rates, rl.HullWhite) else rates
        )
        benefits, premiums = (
            rl.reserve(x, life, model)(p["duration"], rates.r0, p["rate_integral"])
            for x in contracts(p, life, model)
        )
        expected = [benefits, premiums, benefits - premiums]
        tolerance = 1e-6 * max(p["benefit"], benefits)
        assert list(found.values())[-3:] == pytest.approx(expected, abs=tolerance), p


def one(**changes):
    row = {
        "policy_id": "1",
        "product": "endowment",
        "age": 30,
        "term": 10,
        "duration": 4,
        "benefit": 1e5,
        "premium": 0,
    }
    return pl.DataFrame([row | changes])


def test_the_curve_starts_on_the_valuation_date():
    found = rl.value_policies(one(count=3), rl.Basis(rl.HullWhite(0.1, 0.01, CURVE), LAW))
    assert found["reserve"][0] == pytest.approx(
        3e5 * rl.Life(LAW, 34).survival(0, 6) * CURVE.discount(6)
    )


@pytest.mark.parametrize("product", ["binary_endowment", "reinsurance"])
def test_the_average_under_cir_goes_through_the_pde(product):
    rates, life = rl.CIR(0.2, 0.04, 0.06, 0.03), rl.Life(LAW, 30)
    book = one(product=product, threshold=0.035, adjustment=0.5, rate_integral=0.13)
    V = rl.reserve(
        contracts(book.row(0, named=True), life, rates)[0], life, rates, "monte-carlo", paths=20_000
    )
    value, error = V.estimate(4, 0.03, 0.13)
    assert rl.value_policies(book, rl.Basis(rates, LAW))["reserve"][0] == pytest.approx(
        value, abs=4 * error
    )


def test_shocks_and_sexes():
    shocks = {"up": {"rates": 0.01}, "heavy": {"mortality": 2}}
    basis = rl.Basis(RATES, {"male": LAW.scaled(2), "female": LAW}, shocks=shocks)
    found = rl.value_policies(pl.concat([one(sex="F"), one(sex="Male", policy_id="2")]), basis)
    assert found["reserve_up"].to_numpy() == pytest.approx(
        found["reserve"].to_numpy() * np.exp(-0.06)
    )
    assert found["reserve_heavy"][0] == pytest.approx(found["reserve"][1])


def test_matured_and_future_policies_are_kept_at_zero():
    book = pl.concat([one(policy_id=str(x), duration=x) for x in (-1, 10, 11)])
    found = rl.value_policies(book, BASIS).select("status", "reserve").rows()
    assert found == [("not yet issued", 0), ("in force", 1e5), ("matured", 0)]


def test_pandas_in_gives_pandas_out():
    book = pd.DataFrame(one(policy_id="007", threshold=np.nan).to_dicts(), index=[42])
    found = rl.value_policies(book, BASIS)
    assert found.loc[42, "policy_id"] == "007"
    assert found.loc[42, "reserve"] == rl.value_policies(one(), BASIS)["reserve"][0]


def test_a_product_of_ones_own():
    def mixed(policy):
        return rl.LumpSum(policy.benefit, policy.term) + rl.OnTransition(
            policy.cover, end=policy.term
        )

    basis = rl.Basis(rl.HullWhite(0.1, 0.01, CURVE), LAW)
    own = rl.value_policies(
        one(product="mixed", cover=5e4, premium=900), basis, products={"mixed": mixed}
    )
    parts = (
        rl.value_policies(x, basis)["reserve"][0]
        for x in (one(premium=900), one(product="term", benefit=5e4))
    )
    assert own["reserve"][0] == pytest.approx(sum(parts), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "column"),
    [
        ({"product": "endowmnet"}, "product"),
        ({"policy_id": " "}, "policy_id"),
        ({"age": "thirty"}, "age"),
        ({"age": 10}, "age"),
        ({"term": 61}, "term"),
        ({"benefit": np.nan}, "benefit"),
        ({"premium": np.inf}, "premium"),
        ({"count": -1}, "count"),
        ({"adjustment": 0.2}, "threshold"),
        ({"adjustment": 20, "threshold": 0.04}, "adjustment"),
        ({"product": "cap", "threshold": 4}, "threshold"),
        ({"product": "binary_endowment", "threshold": 0.04, "adjustment": 0.5}, "rate_integral"),
    ],
)
def test_each_fault_is_tied_to_its_column(changes, column):
    with pytest.raises(rl.PolicyError) as caught:
        rl.value_policies(
            one(**changes), rl.Basis(RATES, rl.MortalityTable(range(15, 90), Q[15:90]))
        )
    assert [fault[:2] for fault in caught.value.faults] == [(1, column)]
