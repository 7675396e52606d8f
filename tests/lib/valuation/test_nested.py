"""When a nested reserve's model is the outer one, and windows in its value."""

import dataclasses
import math

import numpy as np
import pytest
from cases import (
    CURVE,
    FIVE_PERCENT,
    IMMORTAL,
    LAW,
    LIFE_AT_45,
    METHODS,
    RATES,
    THREE_MODELS,
    agrees,
    disability_life,
    every_method,
)
from pytest import approx
from scipy.optimize import brentq

import reserving_lib as rl
from reserving_lib import products


def bond(years, rates):
    return rl.reserve(rl.LumpSum(100, years), IMMORTAL, rates)


def paid_out(amount, at, rates):
    return rl.reserve(rl.LumpSum(amount, at), IMMORTAL, rates)


@pytest.mark.parametrize(
    "make",
    [lambda: rl.ConstantRate(0.03), lambda: rl.Curve.flat(0.03), lambda: rl.Vasicek(0, 0, 0, 0.03)],
)
def test_a_deterministic_rate_is_the_outer_one_only_if_it_is_the_very_object(make):
    rates = make()
    assert paid_out(bond(10, rates), 5, rates)(0, 0.04) == approx(100 * np.exp(-0.4))
    assert paid_out(bond(10, make()), 5, rates)(0, 0.04) == approx(100 * np.exp(-0.35))
    assert paid_out(bond(10, make()), 5, rates).delta(0) == approx(-500 * np.exp(-0.3))


def test_a_sensitivity_leaves_an_equal_deterministic_rate_alone():
    rates, equal = (rl.Vasicek(0.1, 0.03, 0, 0.03) for _ in range(2))
    moved = paid_out(bond(10, rates), 5, rates).sensitivity("b", 0)
    assert moved == approx(bond(10, rates).sensitivity("b", 0))
    held = paid_out(bond(10, equal), 5, rates).sensitivity("b", 0)
    assert held == approx(np.exp(-0.15) * bond(5, rates).sensitivity("b", 0))


def fitted():
    return rl.HullWhite.fit(rl.Curve.flat(0.03), [5, 20], [10], [[0.0066], [0.0057]])


def as_fitted():
    model = fitted()
    return rl.HullWhite(model.a, model.sigma, rl.Curve.flat(0.03))


@pytest.mark.parametrize(
    ("inner", "outer"),
    [(as_fitted, as_fitted), (fitted, as_fitted), (lambda: rl.CIR(0.2, 0.03, 0.05, 0.03),) * 2],
)
def test_random_models_with_the_same_contents_move_together(inner, outer):
    def call(inner_rates, rates):
        return paid_out(rl.maximum(bond(30, inner_rates) - 55, 0), 10, rates)

    rates = outer()
    on_one_model = call(rates, rates).sensitivity("a", 0)
    assert call(inner(), rates).sensitivity("a", 0) == approx(on_one_model, rel=1e-9)


def test_a_model_of_another_kind_with_the_same_numbers_is_held():
    inner, rates = (kind(0.2, 0.03, 0.02, 0.03) for kind in (rl.Vasicek, rl.CIR))
    W = bond(20, inner)
    held = paid_out(lambda t, r, y: W(10, r), 10, rates).sensitivity("b", 0)
    assert paid_out(W, 10, rates).sensitivity("b", 0) == approx(held, rel=1e-4)


WINDOWS = {
    "two thresholds": lambda W: (W > 90) * (W < 90.3),
    "a distance": lambda W: abs(W - 90.15) < 0.15,
    "a product": lambda W: (W - 90) * (W - 90.3) < 0,
}


@pytest.mark.parametrize("rates", [RATES, rl.HullWhite(0.05, 0.008, rl.Curve.flat(0.02))])
@pytest.mark.parametrize("dates", [[10], [9, 10]])
@pytest.mark.parametrize("window", WINDOWS.values(), ids=list(WINDOWS))
def test_a_window_on_a_few_dates_is_found(window, dates, rates):
    W = bond(20, rates)

    def cap(t, level):
        rate = brentq(lambda r: W(t, r) - level, -1, 1)
        return rl.reserve(products.cap(1, t, rate), IMMORTAL, rates)(0)

    exact = sum(cap(t, 90.3) - cap(t, 90) for t in dates)
    assert paid_out(window(W), dates, rates)(0) == approx(exact, rel=1e-3)


def test_a_window_on_many_dates_is_warned_of():
    window = WINDOWS["two thresholds"](bond(20, RATES))
    with pytest.warns(rl.AccuracyWarning) as caught:
        paid_out(window, range(7, 13), RATES)(0)
    assert "may be missed" in str(caught[0].message)


@pytest.mark.parametrize("method", ["pde", "monte-carlo"])
def test_a_window_along_a_deterministic_path_is_found(method):
    rates = rl.ConstantRate(0.03)
    W = bond(20, rates)
    V = rl.reserve(rl.Annuity((W > 80) * (W < 80.05), end=20), IMMORTAL, rates, method)
    start, end = 20 + np.log([0.8, 0.8005]) / 0.03
    assert V(0) == approx((np.exp(-0.03 * start) - np.exp(-0.03 * end)) / 0.03, rel=1e-3)


LAPSING_AT_45 = rl.MultiState({("alive", "dead"): LAW, ("alive", "lapsed"): 0.05}, 45)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("inner", ["formula", "pde"])
def test_a_nested_reserve_keeps_a_certain_rate(method, inner):
    technical = rl.reserve(rl.LumpSum(1e5, 20), LIFE_AT_45, rl.ConstantRate(0.01), inner)
    V = rl.reserve(rl.OnTransition(technical, to="lapsed", end=20), LAPSING_AT_45, RATES, method)
    assert agrees(V, 41_606.07, within=0.005)


@pytest.mark.parametrize(
    "certain", [CURVE, rl.Vasicek(0.3, 0.05, 0, 0.01), rl.CIR(0.3, 0.05, 0, 0.01)]
)
@pytest.mark.parametrize("outer", [RATES, rl.ConstantRate(0.06)])
def test_every_certain_model_keeps_its_own_path(certain, outer):
    technical = rl.reserve(rl.LumpSum(100, 20), IMMORTAL, certain)
    V = rl.reserve(rl.LumpSum(technical, 8), IMMORTAL, outer)
    forward = certain.discount(20) / certain.discount(8)
    assert V(0) == approx(100 * forward * outer.discount(8), rel=1e-9)


def test_a_nested_reserve_on_a_random_model_reads_the_outer_rate():
    inner = rl.reserve(rl.LumpSum(100, 20), LIFE_AT_45, RATES)
    V = rl.reserve(rl.LumpSum(inner, 8), IMMORTAL, rl.ConstantRate(0.06))
    assert V(0) == approx(inner(8, 0.06) * math.exp(-0.48), rel=1e-9)


def test_sensitivities_reach_a_nested_reserve_that_shares_the_law_or_model():
    def pension(law, rates, own=None):
        inner = rl.reserve(rl.Annuity(1, start=20), rl.Life(own or law, 45), rates)
        life = rl.MultiState({("alive", "dead"): law, ("alive", "lapsed"): 0.05}, 45)
        return rl.reserve(rl.LumpSum(inner, 20), life, rates)

    assert pension(LAW, RATES).sensitivity("mortality", 0) == approx(-1.3452, abs=5e-5)
    other = 0.8 * LAW
    up, down = (pension(x * LAW, RATES, other)(0) for x in (1.001, 0.999))
    assert pension(LAW, RATES, other).sensitivity("mortality", 0) == approx(
        (up - down) / 0.002, 1e-5
    )
    up, down = (pension(LAW, dataclasses.replace(RATES, b=x))(0) for x in (0.02001, 0.01999))
    assert pension(LAW, RATES).sensitivity("b", 0) == approx((up - down) / 2e-5, 1e-5)


@every_method
def test_a_reserve_in_a_state_is_an_amount(method):
    life = rl.MultiState(
        {("active", "ill"): 0.05, ("ill", "dead"): 3 * LAW, ("active", "dead"): LAW}, 50
    )
    care = rl.reserve(rl.Annuity(1, end=20, state="ill"), life, FIVE_PERCENT)
    V = rl.reserve(
        rl.OnTransition(care.in_state("ill"), to="ill", end=20),
        life,
        rl.Curve.flat(0.05, compounding="annual"),
        method,
    )
    assert V(0) == approx(care(0), 1e-6)


@pytest.mark.parametrize("rates", THREE_MODELS)
def test_lump_sums_that_are_read_as_bonds_are_the_reserve(rates):
    life = disability_life()
    pension = rl.Annuity(1, start=10, end=60, frequency=1, state=["active", "disabled"])
    V = rl.reserve(pension, life, rates)
    r = np.array([0, 0.03, 0.3, 0.9])
    for t in (0, 10, 12.5, 70):
        paid = rl.reserve(rl.LumpSum(rl.maximum(V, 0), at=t), IMMORTAL, rates)
        assert paid(t, r) == pytest.approx(V(t, r), abs=1e-11)


def test_a_very_negative_rate_does_not_magnify_their_rounding():
    rates = rl.Vasicek(0, 0.02, 0.001, 0.03)
    V = rl.reserve(rl.Annuity(1, end=100, frequency=1), rl.Life(1, 30), rates)
    paid = rl.reserve(rl.LumpSum(rl.maximum(V, 0), at=0), IMMORTAL, rates)
    assert paid(0, -0.5) == pytest.approx(V(0, -0.5), rel=1e-9)
