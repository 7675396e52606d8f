"""What is not a list of numbers is refused by name, and a likely slip of unit is warned of."""

import datetime as dt
import math
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import COUPLE, LAW, LIFE, RATES, THREE_MODELS

import reserving_lib as rl

DATES = [dt.date(2030, 1, 1), dt.date(2031, 1, 1)]
V = rl.reserve(rl.LumpSum(1, 10), LIFE, RATES)
TAKES_A_LIST = {
    "amounts": lambda x: rl.LumpSum(x, at=[1, 2]),
    "dates": lambda x: rl.LumpSum(1, at=x),
    "surrender values": lambda x: rl.Surrender(rl.LumpSum(1, 10), x, at=[1, 2]),
    "surrender dates": lambda x: rl.Surrender(rl.LumpSum(1, 10), 1, at=x),
    "maturities": lambda x: rl.Curve(x, [0.97, 0.94]),
    "discount factors": lambda x: rl.Curve([1, 2], x),
    "spot maturities": lambda x: rl.Curve.from_spot_rates(x, [0.03, 0.03], compounding="annual"),
    "par maturities": lambda x: rl.Curve.from_par_yields(x, [0.03, 0.03], coupons_per_year=1),
    "ages": lambda x: rl.MortalityTable(x, [0.1, 0.2]),
    "q": lambda x: rl.MortalityTable([1, 2], x),
    "select rates": lambda x: rl.MortalityTable([1, 2], [0.1, 0.2], select={1: x}),
    "deaths": lambda x: rl.GompertzMakeham.fit_deaths([1, 2], x, [9, 9]),
    "ages of a fit": lambda x: rl.GompertzMakeham.fit(LAW, ages=x),
    "observed rates": lambda x: rl.RateHistory([1, 2], x),
    "a bracket": lambda x: rl.solve_for(lambda k: rl.LumpSum(k, 1), LIFE, RATES, between=x),
    "times of a reserve": lambda x: V(x, 0.03),
    "times of a sample": lambda x: RATES.sample(x, 2),
    "times of a life": lambda x: LIFE.survival(0, x),
    "points of interp": lambda x: np.interp(rl.time, x, [1, 2]),
    "losses": lambda x: rl.value_at_risk(x, 0.5),
    "lapses": lambda x: rl.Basis(RATES, LAW, lapse={"yearly": x, "pays": "nothing"}),
}
NOT_NUMBERS = [
    ({1: 0.1, 2: 0.2}, "dict"),
    ({1, 2}, "set"),
    (DATES, "date"),
    (np.array(DATES, "datetime64[D]"), "date"),
    (np.array([365, 730], "timedelta64[D]"), "duration"),
    (pd.to_datetime(DATES), "date"),
    (pd.Series(pd.to_datetime(DATES, utc=True)), "date"),
    (pl.Series(DATES), "date"),
]


@pytest.mark.parametrize("taker", TAKES_A_LIST)
def test_dicts_sets_and_dates_are_not_lists_of_numbers(taker):
    for given, kind in NOT_NUMBERS:
        with pytest.raises(ValueError, match=kind):
            TAKES_A_LIST[taker](given)


def test_nor_are_frames_durations_or_masked_values():
    for call, message in (
        (lambda: rl.LumpSum(pd.DataFrame([[5, 6]]), at=[1, 2]), "not a frame"),
        (lambda: rl.Annuity(1, end=np.timedelta64(10, "D")), "not a date or a duration"),
        (lambda: rl.RateHistory({2020, 2021}, [0.01, 0.02]), "set"),
        (lambda: rl.Curve([1, 2], np.ma.array([0.9, 0.8], mask=[0, 1])), "nan at maturity 2"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_missing_number_is_named_by_its_place():
    for call, message in (
        (lambda: rl.MortalityTable([60, 61], [0.1, math.nan]), "age 61"),
        (lambda: rl.GompertzMakeham.fit_deaths([60, 61], [1, None], [9, 9]), "age 61"),
        (lambda: rl.RateHistory(DATES, [0.1, math.nan]), "2031-01-01"),
        (lambda: rl.Curve([1, 5], [0.9, math.nan]), "maturity 5"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rl.Curve.from_spot_rates([1, 2], [0.1, 0.84], compounding="annual"), "0.0084"),
        (lambda: rl.Curve.from_spot_rates([1], [-0.549], compounding="annual"), "-0.00549"),
        (lambda: rl.Curve.from_par_yields([1], [0.84], coupons_per_year=1), "0.0084"),
        (lambda: rl.Curve.flat(0.5), "0.005"),
        (lambda: rl.ConstantRate(0.75), "0.0075"),
        (lambda: rl.Vasicek(0.1, 0.02, 0.9, 0.03), "sigma.*0.009"),
        (lambda: rl.CIR(0.1, 0.02, 0.3, 0.5), "r0.*0.005"),
        (lambda: rl.RateHistory([1, 2], [0.25, 0.5]), "0.005"),
        (lambda: rl.products.cap(1, 10, 4), "threshold.*0.04"),
        (lambda: rl.MortalityTable([60, 61, 62], [0.99, 0.98, 0]), "1 - px"),
        (lambda: 120 * LAW, r"write 1\.2"),
        (lambda: rl.MortalityTable([60], [0.1]).scaled(120), r"write 1\.2"),
    ],
)
def test_a_likely_slip_of_unit_is_warned_of_once(call, message):
    with pytest.warns(UserWarning, match=message) as caught:
        call()
    assert len(caught) == 1 and caught[0].filename == __file__


def test_usual_values_are_not():
    with warnings.catch_warnings(action="error"):
        rl.MortalityTable([109, 110, 111], [0.6, 0.7, 1]).scaled(3)
        rl.Curve.from_spot_rates([1, 2], [-0.008, 0.15], compounding="annual")
        rl.reserve(rl.LumpSum(1, 1), LIFE, rl.Vasicek(0.1, 0.25, 0.01, 0.03)).sensitivity("b", 0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: rl.LumpSum([1, 2, 3], [1, 2]), "amount and at"),
        (
            lambda: rl.reserve(rl.Annuity(1, state=["both", "frist"]), COUPLE, RATES),
            "'frist'.*'first'",
        ),
        (lambda: rl.Annuity(1, end=5, guaranteed=10), "guaranteed=10"),
        (
            lambda: rl.reserve(rl.Annuity(1, state="second", guaranteed=5), COUPLE, RATES),
            "guaranteed",
        ),
        (lambda: rl.ConstantRate(0.05, compounding="yearly"), "compounding"),
        (lambda: rl.spot_rate(0), "years"),
        (lambda: rl.JointLife(LIFE, LAW), "second"),
        (lambda: LAW.scaled(2, on="q"), "needs a table"),
        (lambda: rl.reserve(rl.LumpSum(1, 1), LIFE, RATES).in_state("ill"), "'ill'"),
        (lambda: rl.reserve(rl.LumpSum(1, 1), LIFE, RATES).cash_flows(0), "step"),
        (
            lambda: rl.reserve(rl.LumpSum(rl.spot_rate(30), 100), LIFE, THREE_MODELS[2]),
            "curve ends",
        ),
    ],
)
def test_bad_arguments_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
