"""Expressions, plain functions and spot rates, as what a payment is worth."""

import math
import operator

import numpy as np
import pytest
from cases import (
    IMMORTAL,
    LAW,
    LIFE,
    LIFE_AT_45,
    METHODS,
    NO_INTEREST,
    RATES,
    THREE_MODELS,
    agrees,
    slow,
)
from pytest import approx

import reserving_lib as rl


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
    exact = rl.reserve(rl.Annuity(100 * rl.short_rate, end=5), LIFE_AT_45, RATES)(0)
    assert agrees(
        rl.reserve(rl.Annuity(amount, end=5), LIFE_AT_45, rl.Diffusion(drift, 0.01, 0.03)), exact
    )


def test_an_amount_is_called_only_in_its_period():
    schedule = rl.Annuity(lambda t, r, y: [1, 2, 3][int(t)], end=3)
    assert rl.reserve(schedule, IMMORTAL, NO_INTEREST)(0) == approx(6)


@pytest.mark.parametrize("method", METHODS)
def test_equality_is_an_expression(method):
    V = rl.reserve(rl.LumpSum(1000 + 5000 * (rl.time == 10), [5, 10]), LIFE_AT_45, RATES, method)
    assert agrees(V, 5_381.83, within=0.005)


BINARY_OPERATORS = [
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


@pytest.mark.parametrize("name", BINARY_OPERATORS)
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


@pytest.mark.mostly_slow
@pytest.mark.parametrize("rates", THREE_MODELS, ids=lambda x: type(x).__name__)
def test_a_spot_rate_is_the_yield_of_the_models_bond(rates):
    bond = rl.reserve(rl.LumpSum(1, 14), IMMORTAL, rates)
    spot = rl.reserve(rl.LumpSum(rl.spot_rate(10), 4), IMMORTAL, rates)
    assert spot(4, [0.01, 0.05]) == approx(-np.log(bond(4, [0.01, 0.05])) / 10)
    bonus = rl.Annuity(rl.maximum(rl.spot_rate(10) - 0.028, 0), end=8) + rl.LumpSum(
        0.02 * (rl.spot_rate(5) > 0.03), [3, 8]
    )
    exact, solved, simulated = (
        rl.reserve(bonus, LIFE, rates, x).estimate(0) for x in ("formula", "pde", "monte-carlo")
    )
    assert abs(solved.value - exact.value) <= solved.error
    assert abs(simulated.value - exact.value) <= 4 * simulated.error


@pytest.mark.parametrize("slope", [0, slow(0.001)])
def test_a_spot_rate_under_a_diffusion(slope):
    own = rl.Diffusion(lambda t, r: 0.1 * (0.02 + slope * t - r), 0.01, 0.03)
    times = np.linspace(0.05, 20, 400)
    known = rl.HullWhite(
        0.1,
        0.01,
        rl.Curve(
            times,
            RATES.discount(times)
            * np.exp(-slope * (times**2 / 2 - 10 * times + 100 * -np.expm1(-0.1 * times))),
        ),
    )
    bonus = rl.LumpSum(100 * rl.maximum(rl.spot_rate(5) - 0.028, 0), [1, 3])
    assert rl.reserve(bonus, LIFE, own)(0) == approx(rl.reserve(bonus, LIFE, known)(0), abs=2e-5)
