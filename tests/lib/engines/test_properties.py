"""Identities that hold for random contracts, lives and models."""

import numpy as np
import pytest
from cases import CURVE, LAW, disability_life
from hypothesis import given, settings
from hypothesis import strategies as st

import reserving_lib as rl
from reserving_lib import products

speeds = st.sampled_from([0.0, 1e-8]) | st.floats(0.01, 1.5)
volatilities = st.just(0.0) | st.floats(0.002, 0.02)
vasiceks = st.builds(
    rl.Vasicek,
    speeds,
    st.floats(-0.01, 0.06),
    volatilities,
    st.floats(-0.01, 0.07),
    st.floats(-0.3, 0.3),
)
cirs = st.builds(
    rl.CIR, st.floats(0.05, 1), st.floats(0.01, 0.06), st.floats(0.03, 0.2), st.floats(0, 0.07)
)
models = vasiceks | cirs | st.builds(rl.HullWhite, speeds, volatilities, st.just(CURVE))
TABLE = np.append(LAW.q(np.arange(105)), 1)
ages = st.floats(20, 75)
lives = (
    st.builds(rl.Life, st.just(LAW), ages)
    | st.builds(disability_life, ages)
    | st.builds(
        lambda how, age: rl.Life(rl.MortalityTable(range(106), TABLE, fractional=how), age),
        st.sampled_from(["constant-force", "uniform"]),
        ages,
    )
)
terms, thresholds = st.floats(2, 25), st.integers(1, 70).map(lambda x: x / 1000 + 1e-4)
methods = st.sampled_from(["formula", "pde"])


@st.composite
def contracts(draw, variable=rl.short_rate):
    term, level = draw(terms), draw(thresholds)
    amount = draw(
        st.sampled_from(
            [
                1 + 0.3 * (variable >= level),
                20 * rl.maximum(level - variable, 0),
                20 * rl.minimum(rl.maximum(variable, level), level + 0.02),
                1.02**rl.time * (1 + 100 * variable**2),
            ]
        )
    )
    return draw(
        st.sampled_from(
            [
                rl.LumpSum(amount, at=[term / 2, term]),
                rl.Annuity(amount, start=term / 3, end=term),
                rl.Annuity(amount, end=term, frequency=4, arrears=True),
                rl.OnTransition(amount, end=term),
                rl.OnTransition(amount, end=term, frequency=1),
            ]
        )
    )


def assert_pde_is_honest(contract, life, rates, *point):
    exact = rl.reserve(contract, life, rates, "formula")
    value, found = exact(*point), rl.reserve(contract, life, rates, "pde").estimate(*point)
    assert abs(found.value - value) <= found.error <= 1e-6 * max(exact.scale, abs(found.value))


@settings(max_examples=60)
@given(contracts(), lives, models, st.floats(0, 0.9), st.floats(0, 0.09))
def test_pde_agrees_with_the_formula(contract, life, rates, share, r):
    assert_pde_is_honest(contract, life, rates, round(share * contract.end, 2), r)


@settings(max_examples=12)
@given(contracts(rl.average_rate), lives, vasiceks, st.floats(0.01, 0.05))
def test_pde_in_the_average_agrees_with_the_formula(contract, life, rates, average):
    assert_pde_is_honest(contract, life, rates, 1.0, 0.03, average)


@given(contracts() | contracts(rl.average_rate), lives, vasiceks)
def test_simulation_agrees_with_the_formula(contract, life, rates):
    exact = rl.reserve(contract, life, rates, "formula")(0)
    found = rl.reserve(contract, life, rates, "monte-carlo", paths=4000).estimate(0)
    # The allowance covers thresholds that so few paths never reach.
    assert abs(found.value - exact) <= 4.5 * found.error + 3e-4 * (rates.sigma > 0)


@given(contracts(), contracts(), st.floats(-3, 3), lives, models, methods)
def test_reserves_are_linear(first, second, factor, life, rates, method):
    whole, *parts = (
        rl.reserve(x, life, rates, method) for x in (first + factor * second, first, second)
    )
    expected = parts[0](1, 0.03) + factor * parts[1](1, 0.03)
    assert whole(1, 0.03) == pytest.approx(expected, abs=2e-6 * max(x.scale for x in parts))


@given(terms, thresholds | st.sampled_from([-np.inf, np.inf]), lives, models, methods)
def test_cap_and_floor_make_an_endowment(term, level, life, rates, method):
    cap, floor = (
        rl.reserve(x(1, term, level), life, rates, method)(0)
        for x in (products.cap, products.floor)
    )
    assert cap + floor == pytest.approx(
        life.probability(0, term) * rates.discount(term), rel=2e-6, abs=2e-6
    )


@pytest.mark.slow
@given(lives, st.sampled_from([None, 1, 12]), st.sampled_from(["formula", "pde", "monte-carlo"]))
def test_whole_life_insurance_is_one_without_interest(life, frequency, method):
    V = rl.reserve(rl.OnTransition(1, frequency=frequency), life, rl.ConstantRate(0), method)
    assert V([0, 7.3]) == pytest.approx(1, abs=1e-9)


@given(contracts(), thresholds, lives, models, methods)
def test_reserve_is_zero_at_issue_under_its_own_premium(benefits, level, life, rates, method):
    premiums = products.premiums(benefits.end, level, 0.2)
    premium = rl.premium(benefits, premiums, life, rates, method)
    V = rl.reserve(benefits - premium * premiums, life, rates, method)
    assert V(0) == pytest.approx(0, abs=(1e-9 if method == "formula" else 1e-6) * V.scale)
