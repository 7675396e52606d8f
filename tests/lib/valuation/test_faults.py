"""Constructions that once gave a plausible wrong number, each with others of its kind."""

import dataclasses
import math
import operator

import numpy as np
import pytest
from cases import CURVE, IMMORTAL, LAW, RATES
from pytest import approx
from scipy.integrate import quad

import reserving_lib as rl

LIFE = rl.Life(LAW, 45)
LAPSING = rl.MultiState({("alive", "dead"): LAW, ("alive", "lapsed"): 0.05}, 45)
NO_INTEREST = rl.ConstantRate(0)
ENGINES = ["formula", "pde", "monte-carlo"]


def agrees(V, expected, *point, within=0.0):
    value, error = V.estimate(*(point or (0,)))
    return abs(value - expected) <= within + error * (4 if V.method == "monte-carlo" else 1)


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("inner", ["formula", "pde"])
def test_a_nested_reserve_keeps_a_certain_rate(method, inner):
    technical = rl.reserve(rl.LumpSum(1e5, 20), LIFE, rl.ConstantRate(0.01), inner)
    V = rl.reserve(rl.OnTransition(technical, to="lapsed", end=20), LAPSING, RATES, method)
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
    inner = rl.reserve(rl.LumpSum(100, 20), LIFE, RATES)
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


def test_functions_cannot_spoil_their_arguments():
    def older(age):
        age += 5
        return LAW.alpha0 + LAW.alpha1 * math.exp(LAW.alpha2 * age)

    def amount(t, r, y):
        r *= 100
        t -= 1
        return r

    def drift(t, r):
        r -= 0.02
        return -0.1 * r

    cover = rl.OnTransition(1e5, end=20)
    assert rl.reserve(cover, rl.Life(older, 45), RATES)(0) == approx(10_879.68, abs=0.005)
    exact = rl.reserve(rl.Annuity(100 * rl.short_rate, end=5), LIFE, RATES)(0)
    assert agrees(
        rl.reserve(rl.Annuity(amount, end=5), LIFE, rl.Diffusion(drift, 0.01, 0.03)), exact
    )


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("offset", [-3e-10, -1.5e-10, -1e-10, -1e-11, 0, 1e-11])
def test_a_payment_is_due_or_to_come_but_never_lost(method, offset):
    V = rl.reserve(rl.LumpSum(1e5, [10, 20]), LIFE, RATES, method)
    assert agrees(V, 172_405.42, 10 + offset, 0.03, within=0.005)


@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize("fractional", ["constant-force", "uniform"])
@pytest.mark.parametrize("age", [65, 92.3])
def test_everyone_dies_on_a_table_inside_a_function(method, fractional, age):
    table = rl.MortalityTable(range(101), [*LAW.q(range(100)), 1], fractional=fractional)
    V = rl.reserve(
        rl.OnTransition(1), rl.Life(lambda x: table(x) + 0.001, age), NO_INTEREST, method
    )
    assert V(0) == approx(1, abs=1e-8)


@pytest.mark.parametrize("method", ENGINES)
def test_a_pole_at_the_limiting_age(method):
    life = rl.Life(lambda x: 1 / (100 - x), 92)
    for contract, value in [
        (rl.OnTransition(1, end=1), 0.125),
        (rl.OnTransition(1), 1),
        (rl.Annuity(1), 4),
    ]:
        assert rl.reserve(contract, life, NO_INTEREST, method)(0) == approx(value, abs=1e-7)


@pytest.mark.parametrize("method", ENGINES)
def test_a_function_is_called_only_where_the_contract_goes(method):
    lapses = [0.1, 0.08, 0.06, 0.05, 0.04, *[0.03] * 11]
    life = rl.MultiState({("a", "dead"): LAW, ("a", "lapsed"): lambda x: lapses[int(x - 45)]}, 45)
    assert agrees(rl.reserve(rl.LumpSum(1, 15), life, RATES, method), 0.353310, within=5e-7)


def test_an_amount_is_called_only_in_its_period():
    schedule = rl.Annuity(lambda t, r, y: [1, 2, 3][int(t)], end=3)
    assert rl.reserve(schedule, IMMORTAL, NO_INTEREST)(0) == approx(6)


HOSPITAL = rl.MultiState({("home", "hospital"): 0.2, ("hospital", "home"): 50}, 45)


@pytest.mark.parametrize("frequency", [None, 1])
@pytest.mark.parametrize("lives", [1, 30, 5000])
def test_simulation_counts_the_moves_that_happen(frequency, lives):
    stays = rl.OnTransition(1, to="hospital", end=10, frequency=frequency)
    losses = rl.simulate(stays, HOSPITAL, NO_INTEREST, 20_000 if lives == 1 else 4000, lives=lives)
    assert losses.std() * math.sqrt(lives) == approx(1.403, rel=0.03)
    assert losses.mean() == approx(rl.reserve(stays, HOSPITAL, NO_INTEREST)(0), rel=0.015)
    assert lives > 1 or (losses == losses.round()).all()


def test_std_counts_them_too():
    at_once, yearly = (
        rl.reserve(rl.OnTransition(1, to="hospital", end=10, frequency=x), HOSPITAL, NO_INTEREST)
        for x in (None, 1)
    )
    assert at_once.std(0) == approx(1.403, abs=0.004)
    with pytest.warns(rl.AccuracyWarning, match="simulated"):
        assert yearly.std(0) == approx(at_once.std(0), rel=0.01)
    days = rl.Annuity(365, end=10, state="hospital")
    spread = rl.simulate(days, HOSPITAL, NO_INTEREST, 20_000).std()
    assert spread == approx(rl.reserve(days, HOSPITAL, NO_INTEREST).std(0), rel=0.03)


@pytest.mark.parametrize("method", ENGINES)
def test_equality_is_an_expression(method):
    V = rl.reserve(rl.LumpSum(1000 + 5000 * (rl.time == 10), [5, 10]), LIFE, RATES, method)
    assert agrees(V, 5_381.83, within=0.005)


BINARY = [
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "eq",
    "ne",
    "lt",
    "le",
    "gt",
    "ge",
]


@pytest.mark.parametrize("name", BINARY)
def test_operators_mean_what_they_mean_for_numbers(name):
    apply, dates = getattr(operator, name), [1, 2, 3.5, 5]
    for order in (1, -1):
        amount = apply(*(rl.time, 2)[::order])
        paid = rl.reserve(rl.LumpSum(amount, dates), IMMORTAL, NO_INTEREST)(0)
        assert paid == approx(sum(apply(*(t, 2)[::order]) for t in dates))


@pytest.mark.parametrize(
    "misuse",
    [
        bool,
        float,
        int,
        lambda x: max(x, 1),
        lambda x: x in [1, 2],
        lambda x: 0 < x < 1,
        math.exp,
        np.sum,
    ],
)
def test_what_cannot_be_an_expression_is_an_error(misuse):
    with pytest.raises((ValueError, TypeError)):
        misuse(rl.time)


def test_growth_does_not_inflate_the_scale():
    life, rates, indexed = rl.Life(0.02, 45), rl.ConstantRate(0.03), rl.Annuity(1.02**rl.time)
    assert rl.reserve(indexed, life, rates).std(0) == approx(23.3015, abs=1e-4)
    assert rl.premium(rl.LumpSum(1, 0), indexed, life, rates) == approx(0.05 - math.log(1.02))
    fast = rl.reserve(rl.Annuity(1.045**rl.time), life, rates)
    assert fast(0) == approx(1 / (0.05 - math.log(1.045)), rel=1e-8)
    with pytest.raises(ValueError, match="no reliable standard deviation"):
        fast.std(0)
    with pytest.raises(ValueError, match="no reliable value"):
        rl.reserve(rl.Annuity(1.06**rl.time), life, rates)


def test_y_is_filled_in_or_warned_of():
    bonus = rl.LumpSum(1e5 * (rl.average_rate >= 0.02), 10)
    assert rl.reserve(bonus, LIFE, rl.ConstantRate(0.03))(5) == approx(84_660.85, abs=0.005)
    V = rl.reserve(bonus, LIFE, RATES)
    with pytest.warns(UserWarning, match="depends on y"):
        assert V(5, 0.03) == V(5, 0.03, 0.0)


def test_closing_by_death_adds_no_year():
    table = rl.MortalityTable([98, 99, 100], [0.3, 0.35, 0.4], fractional="uniform", close="death")
    assert rl.reserve(rl.Annuity(1), rl.Life(table, 100), NO_INTEREST)(0) == approx(0.8)


def test_compact_dates_are_dates():
    history = rl.RateHistory(["19900101", "19900201", "19900301"], [0.03, 0.031, 0.029])
    assert np.diff(history.times) == approx(np.array([31, 28]) / 365.25)


def test_the_error_covers_a_heavy_tail():
    rates = rl.Diffusion(
        lambda t, r: 0.0408 - 0.5921 * r, lambda t, r: r**1.5 if r > 0 else 0, 0.06
    )
    assert agrees(rl.reserve(rl.LumpSum(1, 20), IMMORTAL, rates), 0.2582286, within=5e-8)


def test_the_formulas_error_covers_a_functions():
    V = rl.reserve(rl.Annuity(1), rl.Life(lambda x: 1.5 * x**0.5 / 400, 0), NO_INTEREST)
    assert agrees(V, 400 ** (2 / 3) * math.gamma(5 / 3))


def test_a_model_that_lives_above_zero():
    def drift(t, r):
        return r * (0.1 * (math.log(0.04) - math.log(r)) + 0.25**2 / 2)

    rates = rl.Diffusion(drift, lambda t, r: 0.25 * r, 0.03)
    assert agrees(rl.reserve(rl.LumpSum(1, 20), IMMORTAL, rates), 0.467737, within=5e-7)


def test_a_jump_at_any_age():
    life = rl.Life(lambda x: 0.01 if x < 47.3137 else 0.2, 45)
    exact = quad(lambda t: math.exp(-0.01 * t - 0.19 * max(t - 2.3137, 0)), 0, 9, points=[2.3137])[
        0
    ]
    for method in ENGINES:
        assert rl.reserve(rl.Annuity(1, end=9), life, NO_INTEREST, method)(0) == approx(exact, 1e-8)


def test_a_changed_fit_keeps_its_errors():
    paths = RATES.sample(range(300), 1)
    fitted = rl.Vasicek.fit(rl.RateHistory(paths.times, paths.rate[0]))
    assert dataclasses.replace(fitted, gamma=0.1).standard_errors == fitted.standard_errors
