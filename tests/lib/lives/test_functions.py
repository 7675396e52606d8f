"""Intensities that are plain functions of age, with jumps, poles and limits."""

import math

import pytest
from cases import LAW, METHODS, NO_INTEREST, RATES, agrees
from pytest import approx
from scipy.integrate import quad

import reserving_lib as rl


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fractional", ["constant-force", "uniform"])
@pytest.mark.parametrize("age", [65, 92.3])
def test_everyone_dies_on_a_table_inside_a_function(method, fractional, age):
    table = rl.MortalityTable(range(101), [*LAW.q(range(100)), 1], fractional=fractional)
    V = rl.reserve(
        rl.OnTransition(1), rl.Life(lambda x: table(x) + 0.001, age), NO_INTEREST, method
    )
    assert V(0) == approx(1, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_pole_at_the_limiting_age(method):
    life = rl.Life(lambda x: 1 / (100 - x), 92)
    for contract, value in [
        (rl.OnTransition(1, end=1), 0.125),
        (rl.OnTransition(1), 1),
        (rl.Annuity(1), 4),
    ]:
        assert rl.reserve(contract, life, NO_INTEREST, method)(0) == approx(value, abs=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_function_is_called_only_where_the_contract_goes(method):
    lapses = [0.1, 0.08, 0.06, 0.05, 0.04, *[0.03] * 11]
    life = rl.MultiState({("a", "dead"): LAW, ("a", "lapsed"): lambda x: lapses[int(x - 45)]}, 45)
    assert agrees(rl.reserve(rl.LumpSum(1, 15), life, RATES, method), 0.353310, within=5e-7)


def test_a_jump_at_any_age():
    life = rl.Life(lambda x: 0.01 if x < 47.3137 else 0.2, 45)
    exact = quad(lambda t: math.exp(-0.01 * t - 0.19 * max(t - 2.3137, 0)), 0, 9, points=[2.3137])[
        0
    ]
    for method in METHODS:
        assert rl.reserve(rl.Annuity(1, end=9), life, NO_INTEREST, method)(0) == approx(exact, 1e-8)
