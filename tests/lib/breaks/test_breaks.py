"""An expression knows its own dates, and cannot hide a window or a spike from any engine."""

import math

import numpy as np
import polars as pl
import pytest
from cases import CURVE, IMMORTAL, LAW, LIFE, RATES
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from scipy.stats import norm

import reserving_lib as rl
from reserving_lib import short_rate, time

C = rl.ConstantRate
MODELS = {
    "constant": C(0.03),
    "vasicek": RATES,
    "cir": rl.CIR(0.2, 0.04, 0.06, 0.03),
    "hull-white": rl.HullWhite(0.1, 0.01, CURVE),
}
TABLE = rl.MortalityTable(range(100), LAW.q(range(100)), close="death")
DAY = 1 / 365

# Each is worth 1 from `start` for `width` years, and 0 at other times.
WINDOWS = {
    "product": lambda start, width: (time >= start) * (time < start + width),
    "distance": lambda start, width: abs(time - start - width / 2) < width / 2,
    "square": lambda start, width: (time - start - width / 2) ** 2 / (width / 2) ** 2 < 1,
    "floor": lambda start, width: np.floor((time - start) / 50 + 1) * (time < start + width),
    "remainder": lambda start, width: (time - start) % 40 < width,
    "growth": lambda start, width: (1.03**time >= 1.03**start) & (time < start + width),
}
starts = st.floats(0.5, 9).map(lambda x: round(x, 4))
widths = st.sampled_from([1e-5, 1e-3, DAY, 0.05])


def test_steps_fall_on_dates_that_differ_by_rounding():
    pension = rl.Annuity(1000 * 1.1 ** np.floor(time - 31.8), 65 - 33.2, 67 - 33.2, frequency=1)
    assert rl.reserve(pension, IMMORTAL, C(0))(0) == approx(2100)


@pytest.mark.parametrize("pace", [0.01, 1, 12, 365])
@pytest.mark.parametrize(("gap", "is_same"), [(8e-11, True), (3e-10, False)])
def test_steps_have_the_tolerance_of_dates_at_any_pace(pace, gap, is_same):
    since = pace * (time - 3)

    def paid(amount, date):
        return rl.reserve(rl.LumpSum(amount, date), IMMORTAL, C(0))(0)

    assert paid(np.floor(since), 3 - gap) == is_same - 1
    assert paid(np.ceil(since), 3 + gap) == 1 - is_same
    assert (paid(since % 1, 3 - gap) == 0) == is_same
    assert paid(since == 0, 3 + gap) == is_same


@given(st.integers(1, 600), st.sampled_from([1, 4, 12]), st.sampled_from(["formula", "pde"]))
def test_a_contract_moved_in_time_keeps_its_value(tenths, frequency, method):
    def value(start, origin):
        since = time - origin
        amount = 1.1 ** np.floor(since) + np.ceil(2 * since) + (since % 1 == 0) + (since >= 2)
        contract = rl.Annuity(amount * (1 + (short_rate > 0.03)), start, start + 4, None, frequency)
        contract += rl.OnTransition(np.floor(frequency * since), start=start, end=start + 4)
        return rl.reserve(contract, rl.Life(0.02, 20), RATES, method)(start, 0.035)

    # The two spellings of the date differ in their last digits.
    moved = value(start=65 - (650 - tenths) / 10, origin=tenths / 10)
    assert moved == approx(value(0, 0), rel=2e-6)


@given(
    st.sampled_from(list(WINDOWS)),
    starts,
    widths,
    st.sampled_from(list(MODELS)),
    st.sampled_from(["formula", "pde"]),
    st.sampled_from([LAW, TABLE]),
)
@settings(max_examples=60)
def test_a_narrow_window_equals_its_integral(form, start, width, model, method, mortality):
    life, rates = rl.Life(mortality, 60.5), MODELS[model]
    window = rl.Annuity(WINDOWS[form](start, width) / width, end=10)
    right = quad(lambda t: life.survival(0, t) * rates.discount(t), start, start + width)[0] / width
    assert rl.reserve(window, life, rates, method)(0) == approx(right, rel=1e-6)


@given(st.sampled_from(list(WINDOWS)), starts, widths, st.booleans())
def test_a_narrow_window_of_lapses_equals_its_integral(form, start, width, follows_the_rate):
    lapses = -math.log(0.6) / width * WINDOWS[form](start, width)
    lapses = lapses * (short_rate > -1) if follows_the_rate else lapses
    life = rl.MultiState({("active", "dead"): TABLE, ("active", "lapsed"): lapses}, 30)
    right = 0.6 * rl.Life(TABLE, 30).survival(0, 10) * RATES.discount(10)
    assert rl.reserve(rl.LumpSum(1, 10), life, RATES)(0) == approx(right, rel=2e-6)


SPIKES = {
    "window": (time >= 5.3) * (time < 5.3 + DAY) / DAY,
    "bell": np.exp(-(((time - 5.3 - DAY / 2) / 1e-4) ** 2)) / 1e-4 / math.sqrt(math.pi),
    "plateau": (np.tanh((time - 5.3) / 1e-4) - np.tanh((time - 5.3 - DAY) / 1e-4)) / 2 / DAY,
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("spike", SPIKES)
@pytest.mark.parametrize(
    ("method", "options", "tolerance"),
    [
        ("formula", {}, 1e-7),
        ("pde", {}, 1e-6),
        ("monte-carlo", {"paths": 4000}, 3e-3),
        ("explicit", {}, 5e-3),
    ],
)
def test_every_engine_sees_a_spike(spike, method, options, tolerance):
    paid = rl.reserve(rl.Annuity(SPIKES[spike], end=10), IMMORTAL, RATES, method, **options)
    assert paid(0) == approx(RATES.discount(5.3 + DAY / 2), rel=tolerance)
    lapsing = rl.Life(-math.log(0.6) * SPIKES[spike], 30)
    left = rl.reserve(rl.LumpSum(1, 10), lapsing, RATES, method, **options)
    assert left(0) == approx(0.6 * RATES.discount(10), rel=2 * tolerance)


@pytest.mark.parametrize("spike", SPIKES)
def test_simulated_losses_and_nested_reserves_see_it(spike):
    contract, right = rl.Annuity(SPIKES[spike], end=10), math.exp(-0.03 * (5.3 + DAY / 2))
    assert rl.simulate(contract, IMMORTAL, C(0.03), paths=2)[0] == approx(right, rel=1e-3)
    inner = rl.reserve(contract, IMMORTAL, C(0.03))
    outer = rl.reserve(rl.Annuity(inner, end=10), IMMORTAL, C(0.03))
    assert outer(0) == approx(right * (5.3 + DAY / 2), rel=1e-6)


def test_a_spike_in_time_inside_a_function_of_the_rate():
    height, exponent = 1e4 / math.sqrt(math.pi), -(((time - 5.3) / 1e-4) ** 2)
    V = rl.reserve(rl.Annuity(height * np.exp(exponent + short_rate), end=10), IMMORTAL, RATES)
    on_the_day = rl.reserve(rl.LumpSum(np.exp(short_rate), 5.3), IMMORTAL, RATES)
    assert V(0) == approx(on_the_day(0), rel=1e-5)

    # The window is open for 2 sqrt(r / 1e6) years.
    window = rl.Annuity(1e3 * (short_rate > 1e6 * (time - 5.3) ** 2), end=10)
    cir = MODELS["cir"]
    right = rl.reserve(rl.LumpSum(2 * np.sqrt(short_rate), 5.3), IMMORTAL, cir)(0)
    for method in ("formula", "pde"):
        assert rl.reserve(window, IMMORTAL, cir, method)(0) == approx(right, rel=1e-4)


def test_a_window_holds_where_the_average_rate_counts():
    high = rl.average_rate > 0.03
    for contract, life in (
        (rl.Annuity(SPIKES["window"] * high, end=10), IMMORTAL),
        (rl.OnTransition(high, end=10), rl.Life(SPIKES["window"], 30)),
    ):
        pde, formula = (rl.reserve(contract, life, RATES, x)(0) for x in ("pde", "formula"))
        assert pde == approx(formula, rel=1e-5)


def test_a_batch_of_policies_sees_it():
    def product(p):
        since = time - p.term / 3
        window = (since >= 0) * (since < DAY) + (abs(since - 1) < DAY) + (time % 4.1 < DAY)
        return rl.Annuity(p.benefit * (window + np.exp(-(((since - 2) / DAY) ** 2))), end=p.term)

    book = {"age": [30.5, 40, 50], "term": [10.0, 17.5, 10], "duration": [0.0, 1.25, 0.5]}
    frame = pl.DataFrame(
        book | {"policy_id": [1, 2, 3], "product": "own", "benefit": 1e5, "premium": 0}
    )
    found = rl.value_policies(frame, rl.Basis(RATES, TABLE), products={"own": product})
    for row, value in zip(frame.iter_rows(named=True), found["reserve"], strict=True):
        contract = product(type("Policy", (), row))
        alone = rl.reserve(contract, rl.Life(TABLE, row["age"]), RATES)
        assert value == approx(alone(row["duration"], 0.03), rel=1e-6)


def test_a_value_offered_on_one_date():
    policy = rl.Surrender(rl.LumpSum(100, 20), np.where(time == 10, 100, 0))
    assert rl.reserve(policy, IMMORTAL, C(0.03))(0) == approx(74.0818, abs=1e-4)
    assert rl.simulate(policy, IMMORTAL, C(0.03), paths=2) == approx(74.0818, abs=1e-4)


@pytest.mark.slow
@given(starts, st.floats(75, 95), st.sampled_from(list(MODELS)), st.sampled_from([LAW, TABLE]))
@settings(max_examples=10)
def test_a_value_offered_on_one_date_equals_a_right_on_that_date(date, cash, model, mortality):
    life = rl.MultiState({("active", "dead"): mortality, ("active", "lapsed"): 0.02}, 40)
    contract = rl.products.mixed_endowment(100, 10)
    by_value, by_date = (
        rl.reserve(x, life, MODELS[model])
        for x in (rl.Surrender(contract, cash * (time == date)), rl.Surrender(contract, cash, date))
    )
    assert by_value(0) == approx(by_date(0), abs=1e-3)


def test_such_a_date_holds_in_the_boundary_a_nested_reserve_and_monte_carlo():
    policies = [
        rl.Surrender(rl.LumpSum(100, 4), 95 * (time == 2)),
        rl.Surrender(rl.LumpSum(100, 4), 95 * (time > 2) * (time < 2 + 1e-6)),
    ]
    by_date = rl.reserve(rl.Surrender(rl.LumpSum(100, 4), 95, at=2), LIFE, RATES)
    assert rl.reserve(policies[0], LIFE, RATES).boundary(2) == approx(by_date.boundary(2), abs=1e-6)
    for policy in policies:
        value, error = rl.reserve(policy, LIFE, RATES, "monte-carlo", paths=10_000).estimate(0)
        assert abs(value - by_date(0)) < 4 * error
    technical = rl.reserve(policies[0], IMMORTAL, C(0.05))
    assert rl.reserve(rl.LumpSum(technical, 2), IMMORTAL, C(0))(0) == approx(95)


def bell(x, width):
    return 100 * np.exp(-(((x - 0.033) / width) ** 2))


@pytest.mark.parametrize("width", [2e-3, 2e-4, 1e-5])
def test_a_spike_in_the_rate_or_its_average(width):
    loading = (1 - math.exp(-1)) / 0.1
    variance = 0.01**2 * (10 - loading - 0.05 * loading**2) / 0.1**2  # of the integral
    laws = {  # under the ten-year bond's forward measure
        short_rate: (
            0.02 + 0.01 * math.exp(-1) - (0.01 * loading) ** 2 / 2,
            0.01 * math.sqrt((1 - math.exp(-2)) / 0.2),
        ),
        rl.average_rate: ((0.2 + 0.01 * loading - variance) / 10, math.sqrt(variance) / 10),
    }
    for variable, (mean, deviation) in laws.items():
        density = norm.pdf(0.033, mean, math.hypot(deviation, width / math.sqrt(2)))
        right = 100 * RATES.discount(10) * width * math.sqrt(math.pi) * density
        found = rl.reserve(rl.LumpSum(bell(variable, width), 10), IMMORTAL, RATES)(0)
        assert found == approx(right, rel=1e-5)


def test_a_function_with_a_bell_is_not_taken_for_noise():
    V = rl.reserve(rl.LumpSum(lambda t, r, y: bell(r, 0.002), 10), IMMORTAL, RATES)
    assert V(0) == approx(4.53824, abs=1e-5)


@pytest.mark.parametrize("rates", [RATES, rl.Vasicek(0.1, 0.05, 0, 0.03)], ids=["noisy", "certain"])
def test_a_narrow_corridor_in_one_comparison(rates):
    corridor = 1e4 * (abs(short_rate - 0.033) < 1e-5)
    right = rl.reserve(rl.Annuity(corridor, end=10), LIFE, rates, "formula")(0)
    without_a_formula = rl.Annuity(corridor * np.exp(0 * short_rate), end=10)
    assert rl.reserve(without_a_formula, LIFE, rates)(0) == approx(right, rel=1e-4)


def test_a_spike_that_moves_across_the_mesh_is_warned_of():
    V = rl.reserve(rl.Annuity(bell(short_rate - 0.001 * time, 1e-5), end=10), IMMORTAL, RATES)
    with pytest.warns(rl.AccuracyWarning, match="spike near short_rate"):
        V(0)


def test_a_pole_out_of_reach_is_no_spike():
    assert rl.reserve(rl.LumpSum(1 / (short_rate + 0.2), 10), IMMORTAL, RATES).error(0) < 1e-5


def test_too_many_steps_are_refused():
    with pytest.raises(ValueError, match="200,000 steps"):
        rl.reserve(rl.Annuity(np.round(1e6 * 1.02**time, 2), end=10), LIFE, RATES)
