"""Intensities written as expressions, and laws and tables combined with them."""

import math
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import LAW, RATES
from pytest import approx
from scipy.integrate import quad

import reserving_lib as rl
from reserving_lib import short_rate, time

C = rl.ConstantRate
AGES = range(60, 70)
SELECT = {60: [0.001, 0.002], 61: [0.003]}
TABLE = rl.MortalityTable(AGES, [0.01] * 10, select=SELECT, close="hold")


def growing():
    return 0.01 * np.exp(0.08 * time)


@pytest.mark.slow
@pytest.mark.parametrize("written_twice", [False, True])
def test_an_intensity_in_time_is_shared_with_a_nested_reserve(written_twice):
    mu = growing()
    life = rl.MultiState({("active", "dead"): mu, ("active", "lapsed"): 0.05}, 45)
    inner = rl.Life(growing() if written_twice else mu, 45)
    pension = rl.reserve(rl.Annuity(1, start=20), inner, C(0.03))
    V = rl.reserve(rl.LumpSum(pension, 20), life, C(0.03))
    assert V.sensitivity("mortality", 0) == approx(-1.02931, abs=1e-5)


def test_it_counts_from_the_issue_of_the_life_that_it_is_given_to():
    mortality = rl.Life(growing(), 45).mortality
    assert rl.Life(mortality, 60).survival(0, 10) == approx(0.857964, abs=1e-6)
    couple = rl.JointLife(rl.Life(mortality, 60), rl.Life(2 * mortality, 30))
    assert couple.probability(0, 10) == approx(0.857964**3, abs=1e-6)


def test_a_limiting_age_in_time():
    assert rl.Life(1 / (40 - time), 60).expectancy() == approx(20)


def test_a_law_that_improves_with_time():
    hazard = quad(lambda t: LAW.force(50 + t) * 0.99**t, 0, 30)[0]
    for mortality in (LAW * 0.99**time, 0.99**time * LAW, LAW * (lambda x: 0.99 ** (x - 50))):
        assert rl.Life(mortality, 50).survival(0, 30) == approx(math.exp(-hazard))


def test_a_table_keeps_its_selection_in_a_sum_or_a_product():
    selected = 0.999 * 0.998 * 0.99
    added = rl.Life(TABLE + (lambda x: 0.001 * (x - 60)), 60)
    assert added.survival(0, 3) == approx(selected * math.exp(-0.0045))
    halved = rl.Life(TABLE * np.where(time < 1, 0.5, 1) + 0.01, 60)
    assert halved.survival(0, 3) == approx(selected / math.sqrt(0.999) * math.exp(-0.03))
    V = rl.reserve(rl.LumpSum(1, 3), halved, C(0))
    assert V.sensitivity("mortality", 0) == approx(V(0) * math.log(V(0)))
    for method in ("formula", "pde"):
        assert rl.reserve(rl.OnTransition(1), added, C(0), method)(0) == approx(1)


def test_what_would_drop_selection_or_independence_is_named():
    with pytest.warns(UserWarning, match=r"ultimate rates.*table \+ function"):
        rl.Life(lambda x: TABLE(x), 60).survival(0, 1)
    with pytest.raises(ValueError, match="transition of its own"):
        LAW + short_rate
    with pytest.raises(ValueError, match="ends at age 70"):
        rl.Life(TABLE.closed(None) * 0.99**time, 60).survival(0, 20)


@pytest.mark.slow
def test_a_life_whose_only_exit_follows_the_rate_ends():
    V = rl.reserve(rl.Annuity(1), rl.Life(0.05 + rl.maximum(short_rate, 0), 40), C(0.03))
    assert V([0, 0, 5], [0.03, 0.0, 0.1]) == approx([1 / 0.11, 1 / 0.05, 1 / 0.25], rel=1e-6)
    life = rl.Life(0.1 + rl.maximum(rl.spot_rate(5), 0), 40)
    for_life, long = (rl.reserve(rl.Annuity(1, end=x), life, RATES)(0) for x in (None, 250))
    assert for_life == approx(long, rel=1e-6)


def test_unless_it_can_vanish():
    V = rl.reserve(rl.Annuity(1), rl.Life(2 * rl.maximum(short_rate, 0), 40), C(0.03))
    assert V(0) == approx(1 / 0.09, rel=1e-6)
    with pytest.raises(ValueError, match="may last for ever"):
        V(0, -0.01)
    assert V(0) == approx(1 / 0.09, rel=1e-6)


@pytest.mark.parametrize(
    "select",
    [
        pd.DataFrame({1: [0.001, 0.003], 2: [0.002, None]}, index=[60, 61]),
        pd.DataFrame({"Issue age": [61, 60], "0": [0.003, 0.001], "1": [None, 0.002]}),
        pl.DataFrame({"age": [60, 61], "q[x]": [0.001, 0.003], "q[x]+1": [0.002, None]}),
        pd.Series(SELECT),
    ],
)
def test_select_rates_from_a_frame(select):
    assert rl.MortalityTable(AGES, [0.01] * 10, select=select, close="hold") == TABLE


@pytest.mark.parametrize(
    ("select", "message"),
    [
        (pl.DataFrame({"1": [0.001], "2": [0.002]}), "which age"),
        (pd.DataFrame({2: [0.002], 1: [0.001]}, index=[60]), "policy years in order"),
        (pd.DataFrame({1: [0.001], "ultimate": [0.01]}, index=[60]), "policy years in order"),
        (pd.DataFrame({1: [None], 2: [0.002]}, index=[60]), "nan at age 60"),
        ([[0.001]], "dict or a frame"),
    ],
)
def test_unclear_select_rates_are_refused(select, message):
    with pytest.raises(ValueError, match=message):
        rl.MortalityTable(AGES, [0.01] * 10, select=select)


@pytest.mark.parametrize(
    ("scale", "factor"),
    [
        (pd.Series(np.linspace(0.01, 0.1, 10), index=AGES), 0.97**2),
        (pl.DataFrame({"age": AGES, "scale": np.linspace(0.01, 0.1, 10)}), 0.97**2),
        (pd.DataFrame({2022: 0.02, 2021: 0.01}, index=AGES), 0.99 * 0.98),
        (pl.DataFrame({"age": AGES, "2021": 0.01, "2022+": 0.02}), 0.99 * 0.98),
    ],
)
def test_a_scale_from_a_series_or_a_frame(scale, factor):
    assert TABLE.projected(scale, base_year=2020, born=1960).q(62) == approx(0.01 * factor)


def test_an_index_that_may_only_number_the_rows_is_warned_of():
    with pytest.warns(UserWarning, match="read as the ages 0 to 69"):
        TABLE.projected(pd.Series([0.01] * 70), base_year=2020, born=1960)
    with warnings.catch_warnings(action="error"):
        TABLE.projected(pd.Series(0.01, index=np.arange(70)), base_year=2020, born=1960)


def test_unclear_scales_are_refused():
    for scale, message in (
        (pl.Series([0.01] * 70), "which age"),
        (pd.DataFrame({"men": 0.01, "women": 0.02}, index=AGES), "the one that is meant"),
        (pd.Series([0.01, None], index=[60, 61]), "nan at age 61"),
    ):
        with pytest.raises(ValueError, match=message):
            TABLE.projected(scale, base_year=2020, born=1960)


def test_a_table_that_a_scale_cuts_short_is_no_longer_closed():
    table = rl.MortalityTable([60, 61, 62], [0.01, 0.02, 0.03], close="death")

    def projected(ages):
        return table.projected(pd.Series(0.01, index=ages), base_year=2020, born=1962)

    assert projected([60, 61, 62]).close == "death"
    assert projected([60, 61]).close is None
