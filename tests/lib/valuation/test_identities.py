"""Random combinations of features, against identities that need no second implementation."""

import numpy as np
import pytest
from cases import CURVE, LAW, RATES
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import reserving_lib as rl
from reserving_lib import short_rate, time

Q = [*LAW.q(range(105)), 1]
TABLE, UNIFORM = (
    rl.MortalityTable(range(106), Q, fractional=x) for x in ("constant-force", "uniform")
)
CLOSED = rl.MortalityTable(
    range(100), Q[:100], select={x: [Q[x] / 2] for x in range(99)}, close="death"
)
FLAT_FORWARD = rl.Curve(CURVE.maturities, CURVE.discount_factors, interpolation="flat-forward")

mortalities = st.sampled_from(
    [
        LAW,
        TABLE,
        UNIFORM,
        CLOSED,
        TABLE + 0.002,
        UNIFORM.shifted(3) + LAW,
        lambda x: 1.1 * UNIFORM(x),
        lambda x: 1 / (107.5 - x),
    ]
)
ages = st.sampled_from([50, 63.25, 80.1, 97])
singles = st.builds(rl.Life, mortalities, ages)
lives = st.one_of(
    singles,
    st.builds(rl.JointLife, singles, singles),
    st.builds(
        lambda law, age, back: rl.MultiState(
            {
                ("well", "ill"): 0.3,
                ("ill", "well"): back,
                ("well", "dead"): law,
                ("ill", "dead"): law,
            },
            age,
        ),
        mortalities,
        ages,
        st.sampled_from([0.1, 20]),
    ),
)
models = st.sampled_from(
    [
        RATES,
        rl.CIR(0.2, 0.04, 0.1, 0.03),
        rl.HullWhite(0.1, 0.01, CURVE),
        rl.HullWhite(0.2, 0.005, FLAT_FORWARD),
        FLAT_FORWARD,
        rl.ConstantRate(0.04),
        rl.Vasicek(0.3, 0.05, 0, 0.01),
    ]
)
frequencies = st.sampled_from([None, 1, 4, 12])
methods = st.sampled_from(["formula", "pde"])
TECHNICAL = rl.reserve(
    rl.LumpSum(1, 9) - rl.Annuity(0.1, end=9, frequency=1), rl.Life(LAW, 50), rl.ConstantRate(0.02)
)
MARKET = rl.reserve(rl.Annuity(0.1, end=12), rl.Life(TABLE, 50), rl.Vasicek(0.2, 0.03, 0.01, 0.03))
amounts = st.sampled_from(
    [
        1,
        1.03 ** np.floor(time),
        1 + (short_rate > 0.033),
        30 * rl.maximum(rl.spot_rate(5), 0.03),
        rl.maximum(TECHNICAL, 0.2),
        TECHNICAL * (short_rate < 0.04),
        MARKET,
    ]
)


def living(life):
    return [x for x in life.states if x != "dead"]


@pytest.mark.slow
@given(lives, frequencies, st.sampled_from(["formula", "pde", "monte-carlo"]))
def test_whole_life_at_zero_interest_is_one(life, frequency, method):
    V = rl.reserve(rl.OnTransition(1, frequency=frequency), life, rl.ConstantRate(0), method)
    assert abs(V(0) - 1) <= V.error(0)


@pytest.mark.slow
@given(lives, models, methods)
def test_the_insurance_is_one_less_the_interest_on_the_annuity(life, rates, method):
    """A = 1 - δ a, with the short rate for δ."""
    contract = rl.OnTransition(1) + rl.Annuity(short_rate, state=living(life))
    value, error = rl.reserve(contract, life, rates, method).estimate(0)
    assert abs(value - 1) <= error


@given(lives, models, amounts, frequencies, st.sampled_from([1, 3, 4.5]))
def test_a_contract_cut_at_any_date_sums_to_the_whole(life, rates, amount, frequency, cut):
    def value(start, end):
        annuity = rl.Annuity(amount, start, end, living(life), None if cut % 1 else frequency)
        cover = rl.OnTransition(amount, start=start, end=end, frequency=frequency)
        return np.array(rl.reserve(annuity + cover, life, rates).estimate(0))

    whole, parts = value(0, 8), value(0, cut) + value(cut, 8)
    assert abs(whole[0] - parts[0]) <= whole[1] + parts[1]


@pytest.mark.slow
@given(lives, models, frequencies, st.sampled_from([0.025, 0.04]), st.sampled_from([2, 3.3]))
def test_a_function_and_the_expression_that_it_spells_agree(life, rates, frequency, level, date):
    def value(amount):
        return rl.reserve(rl.Annuity(amount, end=6, frequency=frequency), life, rates).estimate(0)

    spelt = value(lambda t, r, y: (2 if t >= date else 1) + 20 * max(r - level, 0))
    exact = value(1 + (time >= date) + 20 * rl.maximum(short_rate - level, 0))
    assert abs(spelt.value - exact.value) <= spelt.error + exact.error


@pytest.mark.slow
@given(lives, models, amounts, frequencies)
def test_the_engines_agree_within_their_errors(life, rates, amount, frequency):
    contract = rl.Annuity(
        amount, end=6, frequency=frequency, guaranteed=2 * ("ill" not in life.states)
    )
    contract += rl.OnTransition(amount, end=6, frequency=frequency)
    best, solved = (rl.reserve(contract, life, rates, x) for x in ("auto", "pde"))
    simulated = rl.reserve(contract, life, rates, "monte-carlo", paths=2000).estimate(0)
    value, error = best.estimate(0)
    assert abs(solved(0) - value) <= solved.error(0) + error
    assert abs(simulated.value - value) <= 4.5 * simulated.error + error
    assert best.cash_flows(2)["present_value"].sum() == approx(value, abs=1e-5 * best.scale)


@pytest.mark.slow
@given(lives, models, frequencies, st.sampled_from([2, 3.5]))
def test_a_contract_may_be_exchanged_for_its_reserve(life, rates, frequency, date):
    later = rl.Annuity(1 + (short_rate > 0.035), date, 8, living(life), frequency)
    V = rl.reserve(later, life, rates)
    exchanged = rl.reserve(
        sum(rl.LumpSum(V.in_state(x), date, x) for x in living(life)), life, rates
    )
    assert abs(exchanged(0) - V(0)) <= exchanged.error(0) + V.error(0)
