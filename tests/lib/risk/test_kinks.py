"""Derivatives beside jumps and kinks, and roots beside a flat zero."""

import math

import numpy as np
import pytest
from cases import IMMORTAL, LAW, LIFE, RATES
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import reserving_lib as rl
from reserving_lib import products, short_rate, time

C = rl.ConstantRate
SAVINGS = rl.LumpSum(100, 10) - 9 * products.premiums(10, 0.04, 0.2)
OPTION = rl.Surrender(rl.LumpSum(100, 10), 100 * math.exp(-5 * 0.04), at=5)
LAPSING = rl.MultiState({("in", "dead"): LAW, ("in", "out"): 0.01 + 0.1 * (short_rate >= 0.04)}, 30)

# Under a constant rate, each of these jumps or kinks at 4%, and nowhere else nearby.
BROKEN = {
    "premiums": (SAVINGS, LIFE),
    "cap": (products.cap(100, 10, 0.04) + rl.LumpSum(50, 7), LIFE),
    "call": (products.call(1000, 10, 0.04) + rl.LumpSum(50, 7), LIFE),
    "average": (products.binary_endowment(150, 100, 10, 0.04), LIFE),
    "function": (rl.LumpSum(lambda t, r, y: 100 + 20 * (r >= 0.04), 10), LIFE),
    "surrender": (OPTION, IMMORTAL),
    "lapses": (rl.LumpSum(100, 10), LAPSING),
    "due now": (rl.LumpSum(100 * (1 + (short_rate > 0.04)), [0, 10]), LIFE),
}


@pytest.mark.parametrize("method", ["formula", "pde", "monte-carlo"])
def test_delta_beside_a_jump(method):
    assert rl.reserve(SAVINGS, IMMORTAL, C(0.0398), method).delta(0) == approx(-324.986, abs=1e-3)


@pytest.mark.parametrize("method", ["pde", "monte-carlo"])
def test_convexity_beside_a_kink(method):
    V = rl.reserve(rl.Surrender(rl.LumpSum(100, 10), 86, at=5), IMMORTAL, C(0.03), method)
    assert V.convexity(0) == approx(7408.18, abs=0.01)


@given(
    st.sampled_from(list(BROKEN)),
    st.floats(-6, -2.5).map(lambda x: 10**x),
    st.sampled_from([-1, 1]),
    st.sampled_from(["auto", "pde"]),
)
@settings(max_examples=40)
def test_a_derivative_agrees_with_a_one_sided_difference(case, distance, side, method):
    r, step = 0.04 + side * distance, side * 1e-4
    V = rl.reserve(*BROKEN[case], C(r), method)
    away = V(0, r + step * np.arange(4))
    assert V.delta(0) == approx(away @ [-11 / 6, 3, -3 / 2, 1 / 3] / step, rel=1e-5)
    assert V.convexity(0) == approx(away @ [2, -5, 4, -1] / step**2, rel=1e-3)


@pytest.mark.parametrize("case", BROKEN)
@pytest.mark.parametrize("name", ["delta", "convexity"])
def test_where_there_is_none_it_says_so(case, name):
    derivative = getattr(rl.reserve(*BROKEN[case], C(0.04)), name)
    with pytest.warns(rl.AccuracyWarning, match=f"no {name} at t=0, r=0.04"):
        found = derivative(0)
    sides = derivative(0, [0.04 - 1e-6, 0.04 + 1e-6])
    assert np.abs(found / sides - 1).min() < 1e-3


def test_a_kink_in_the_slope_leaves_delta_but_no_convexity():
    V = rl.reserve(
        rl.LumpSum(1 + 100 * rl.maximum(short_rate - 0.04, 0) ** 2, 5), IMMORTAL, C(0.04)
    )
    assert V.delta(0) == approx(-5 * math.exp(-0.2))
    with pytest.warns(rl.AccuracyWarning, match="no convexity"):
        V.convexity(0)


def test_between_two_close_thresholds():
    V = rl.reserve(rl.LumpSum(1 + (abs(short_rate - 0.04) < 1e-4), 5), IMMORTAL, C(0.04))
    assert [V.delta(0), V.convexity(0)] == approx(np.exp(-0.2) * np.array([-10, 50]), rel=1e-4)


def test_under_a_right_at_any_time_the_best_date_moves_with_the_rate():
    def value(r):
        best = 2 * math.log(1 + 0.5 / r)
        return 100 * -math.expm1(-best / 2) * math.exp(-r * best)

    policy = rl.Surrender(rl.LumpSum(50, 10), 100 * (1 - np.exp(-time / 2)))
    V, (low, middle, high) = (
        rl.reserve(policy, IMMORTAL, C(0.05)),
        map(value, [0.0499, 0.05, 0.0501]),
    )
    assert V.delta(0) == approx((high - low) / 2e-4, rel=1e-4)
    assert V.convexity(0) == approx((high - 2 * middle + low) / 1e-8, rel=1e-2)


def test_under_noise_only_what_happens_now_can_break():
    call = rl.reserve(products.call(100, 10, 0.04), LIFE, RATES)
    assert call.delta(10, [0.04 - 1e-6, 0.04 + 1e-6]) == approx([0, 100])
    V = rl.reserve(OPTION, LIFE, RATES)
    edge = V.boundary(5)
    assert V.delta(5, edge + 1e-5) == 0 and V.delta(5, edge - 1e-5) < -100
    for derivative, point in (
        (call.delta, (10, 0.04)),
        (V.delta, (5, edge)),
        (rl.reserve(SAVINGS, LIFE, RATES).convexity, (5, 0.04)),
    ):
        with pytest.warns(rl.AccuracyWarning, match="does not exist"):
            derivative(*point)


def test_monte_carlo_shortens_its_step_just_before_a_jump():
    exact, simulated = (
        rl.reserve(products.cap(100, 10, 0.04), LIFE, RATES, x) for x in ("formula", "monte-carlo")
    )
    assert simulated.delta(9.99, 0.04) == approx(exact.delta(9.99, 0.04), rel=0.05)


def test_a_sensitivity_beside_a_jump():
    loading = (1 - math.exp(-1)) / 0.1
    ends_at = 0.04 + (0.03 - 0.04) * math.exp(-1)
    V = rl.reserve(products.cap(100, 10, ends_at - 5e-5), IMMORTAL, rl.Vasicek(0.1, 0.04, 0, 0.03))
    assert V.sensitivity("b", 0) == approx(-(10 - loading) * V(0))
    on_it = rl.reserve(products.cap(100, 10, ends_at), IMMORTAL, V.rates)
    with pytest.warns(rl.AccuracyWarning, match="no sensitivity to b"):
        on_it.sensitivity("b", 0)


@pytest.mark.parametrize("rates", [C(0.03), RATES], ids=["certain", "noisy"])
def test_a_sensitivity_beside_the_holders_choice(rates):
    life = rl.Life(0.02, 40)
    staying = rl.reserve(rl.LumpSum(100, 10), life, rates)(5, 0.03)
    V = rl.reserve(rl.Surrender(rl.LumpSum(100, 10), staying - 0.05, at=5), life, rates)
    assert V.sensitivity("mortality", 5, 0.03) == approx(-0.1 * staying, rel=1e-4)


def policy(premium):
    net = rl.LumpSum(100, 10) - premium * rl.Annuity(1, end=10, frequency=1)
    return rl.Surrender(net, 0.9 * premium * time, at=range(10))


@pytest.mark.parametrize("between", [(5, 20), (20, 5), (8, 8.5), (1, 1000)])
def test_solve_for_finds_the_edge_of_a_flat_zero(between):
    assert rl.solve_for(policy, IMMORTAL, C(0.03), between=between) == approx(8.44754, abs=1e-5)


def test_it_agrees_with_premium_under_noise():
    cash, level = 8 * time, rl.Annuity(1, end=10, frequency=1)

    def net(premium):
        return rl.Surrender(rl.LumpSum(100, 10) - premium * level, cash, at=range(10))

    right = rl.premium(rl.Surrender(rl.LumpSum(100, 10), cash, at=range(10)), level, LIFE, RATES)
    assert rl.solve_for(net, LIFE, RATES, between=(5, 20)) == approx(right, rel=1e-6)


@pytest.mark.slow
@given(
    st.floats(1, 4), st.floats(5, 9), st.sampled_from([-3.0, 0.0, 2.0]), st.sampled_from([1, -1])
)
def test_a_flat_zero_anywhere_in_the_bracket(first, last, slope_after, sign):
    def solved(worth):
        return rl.solve_for(lambda x: rl.LumpSum(sign * worth(x), 1), LIFE, RATES, between=(0, 10))

    assert solved(lambda x: max(x - last, 0)) == approx(last)
    assert solved(lambda x: float(x < first)) == approx(first)
    if slope_after <= 0:
        assert solved(lambda x: max(first - x, 0) + slope_after * max(x - last, 0)) == approx(first)


def test_a_plain_root_at_an_end_and_a_bracket_that_is_all_zero():
    def deposit(x):
        return rl.LumpSum(x, 0) - rl.LumpSum(2, 0)

    for between in ((2, 5), (0, 2), (0, 7)):
        assert rl.solve_for(deposit, LIFE, RATES, between=between) == approx(2, abs=1e-12)
    with pytest.raises(ValueError, match="no single fair value"):
        rl.solve_for(policy, IMMORTAL, C(0.03), between=(10, 20))
