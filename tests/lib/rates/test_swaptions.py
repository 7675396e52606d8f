"""Swaption volatilities against quadrature, QuantLib and the PDE, and the fit to them."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import quantlib_swaptions
from cases import CURVE, IMMORTAL
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import reserving_lib as rl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FLAT = rl.Curve.flat(0.02)
NEGATIVE = rl.Curve.from_spot_rates([1, 10, 60], [-0.02, -0.012, -0.005], compounding="annual")
YEARS = [5, 10, 15, 20]
# Euro quotes from S. Schlenkrich's InterestRateModelling_examples, as (expiry, tenor).
QUOTES = np.array(
    [
        [0.006430, 0.006622, 0.006296, 0.006124],
        [0.006723, 0.006602, 0.006091, 0.005802],
        [0.006272, 0.006172, 0.005616, 0.005208],
        [0.005814, 0.005663, 0.005125, 0.004689],
    ]
)
EXPIRIES, TENORS = np.meshgrid(YEARS, YEARS, indexing="ij")


def test_values_by_quadrature():
    rates = rl.HullWhite(0.05, 0.01, FLAT)
    assert rates.swaption_volatility(10, 10) == approx(0.00642509100, abs=5e-12)
    assert rates.swaption_volatility(5, 20, coupons_per_year=2) == approx(0.00583521083, abs=5e-12)
    assert round(1e4 * rl.HullWhite(0.1, 0.01, FLAT).swaption_volatility(10, 20)) == 31


@pytest.mark.parametrize("curve", [CURVE, NEGATIVE], ids=["positive", "negative"])
@pytest.mark.parametrize("a", [0.001, 0.05, 0.5])
@pytest.mark.parametrize("swaption", [(0.25, 1, 4), (10, 20, 1), (5, 20, 2), (20, 30, 1)])
def test_volatilities_against_quantlib(curve, a, swaption):
    rates = rl.HullWhite(a, 0.01, curve)
    theirs = quantlib_swaptions.volatility(rates, *swaption)
    assert rates.swaption_volatility(*swaption) == approx(theirs, rel=1e-6)


@pytest.mark.parametrize("curve", [CURVE, NEGATIVE], ids=["positive", "negative"])
@pytest.mark.parametrize("a", [0, 1e-7, 0.1])
@pytest.mark.parametrize(("dates", "per_year"), [(range(6, 16), 1), ([5.25, 5.75, 6.25], 2)])
def test_volatilities_against_the_pde(curve, a, dates, per_year):
    """A payer swaption is an option to surrender a bond for par."""
    dates = np.array(dates)
    accruals = np.diff(dates, prepend=5)
    annuity = accruals @ curve.discount(dates)
    strike = (curve.discount(5) - curve.discount(dates[-1])) / annuity
    bond = rl.LumpSum(list(strike * accruals), at=dates) + rl.LumpSum(1, at=dates[-1])
    rates = rl.HullWhite(a, 0.01, curve)
    with_option = rl.reserve(rl.Surrender(bond, 1, at=[5]), IMMORTAL, rates, tolerance=1e-8)(0)
    volatility = rates.swaption_volatility(5, dates[-1] - 5, per_year)
    by_bachelier = annuity * volatility * np.sqrt(5 / 2 / np.pi)
    assert by_bachelier == approx(with_option - curve.discount(5), abs=1e-8)


def test_without_mean_reversion_and_noise():
    volatilities = [rl.HullWhite(a, 0.01, FLAT).swaption_volatility(10, 20) for a in (0, 1e-12)]
    assert volatilities[1] == approx(volatilities[0], rel=1e-10)
    # A parallel move x then changes the yearly swap rate, exp(r + x) - 1, by exp(r) x.
    assert rl.HullWhite(0, 1e-7, FLAT).swaption_volatility(10, 20) == approx(np.exp(0.02) * 1e-7)
    assert rl.HullWhite(0.1, 0, FLAT).swaption_volatility([1, 10], 20).tolist() == [0, 0]


def test_expiries_count_from_the_curves_date_and_broadcast():
    rates = rl.HullWhite(0.05, 0.01, CURVE)
    table = replace(rates, gamma=0.3, observed_at=7).swaption_volatility([[1], [10]], [2, 5.5, 30])
    assert table.shape == (2, 3)
    assert table[1, 1] == approx(rates.swaption_volatility(10, 5.5), rel=1e-12)
    assert rates.swaption_volatility([], 5).shape == (0,)


def test_the_fit_to_euro_quotes():
    rates = rl.HullWhite.fit(FLAT, YEARS, YEARS, QUOTES)
    assert (round(rates.a, 7), round(rates.sigma, 8)) == (0.0235046, 0.00766811)
    assert round(1e4 * rates.miss, 2) == 2.24
    assert "miss 16 quotes by 2.24 bp" in str(rates)
    row = ["10", "20", "58.02", f"{1e4 * rates.swaption_volatility(10, 20):.2f}", "-1.68"]
    assert row in [line.split() for line in str(rates).splitlines()]
    assert rates._repr_html_().count("<tr>") == 17


@pytest.mark.parametrize(("curve", "per_year"), [(CURVE, 1), (NEGATIVE, 2)])
def test_the_fit_against_quantlib(curve, per_year):
    quotes = EXPIRIES.ravel(), TENORS.ravel(), QUOTES.ravel()
    theirs = quantlib_swaptions.calibrate(*quantlib_swaptions.set_up(curve, *quotes, per_year))
    rates = rl.HullWhite.fit(curve, *quotes, coupons_per_year=per_year)
    assert (rates.a, rates.sigma) == approx(theirs, rel=2e-4)


def test_rounding_in_the_quotes_does_not_move_the_fit():
    noise = 1e-15 * np.random.default_rng(0).normal(size=(12, 4, 4))
    speeds = [rl.HullWhite.fit(FLAT, YEARS, YEARS, QUOTES * (1 + x)).a for x in noise]
    assert np.ptp(speeds) < 1e-11


@given(
    st.sampled_from([0, 1e-9, 1e-5]) | st.floats(0, 1.5),
    st.floats(0.001, 0.03),
    st.floats(-0.03, 0.1),
    st.sampled_from([1, 2, 4]),
)
def test_the_fit_recovers_a_model(a, sigma, level, per_year):
    curve = rl.Curve.flat(level)
    expiries, tenors = [0.25, 1, 5, 20, 10], [1, 1.5, 30, 10, 2]
    quotes = rl.HullWhite(a, sigma, curve).swaption_volatility(expiries, tenors, per_year)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the best a is at its lower bound")
        rates = rl.HullWhite.fit(curve, expiries, tenors, quotes, coupons_per_year=per_year)
    assert (rates.a, rates.sigma) == approx((a, sigma), abs=1e-8)


@pytest.mark.parametrize("a", [0, 0.1, 0.5])
def test_with_a_given_speed_no_sigma_is_better(a):
    rates = rl.HullWhite.fit(CURVE, YEARS, YEARS, QUOTES, a=a)
    assert rates.a == a
    for factor in (1 - 1e-5, 1 + 1e-5):
        assert replace(rates, sigma=factor * rates.sigma).miss > rates.miss


def test_the_better_of_two_minima_is_found():
    quotes = rl.Curve.flat(0.06), [1 / 12, 20, 10], [30, 2, 5], [0.0112, 0.0139, 0.0121]
    misses = [rl.HullWhite.fit(*quotes, a=a).miss for a in np.linspace(0, 1, 41)]
    assert misses[0] < misses[5] > min(misses[6:])
    assert rl.HullWhite.fit(*quotes).miss <= min(misses)


def test_quotes_as_lists_or_as_a_table():
    part = QUOTES[:, :3]
    flat = rl.HullWhite.fit(FLAT, EXPIRIES[:, :3].ravel(), TENORS[:, :3].ravel(), part.ravel())
    frame = pd.DataFrame(part, index=YEARS, columns=YEARS[:3])
    for quotes in [(frame.index, frame.columns, frame), (EXPIRIES[:, :3], TENORS[:, :3], part)]:
        assert rl.HullWhite.fit(FLAT, *quotes) == flat
    one_tenor = rl.HullWhite.fit(lambda t: np.exp(-0.02 * t), YEARS, 20, QUOTES[:, 3])
    assert one_tenor.quotes.tenors.tolist() == [20] * 4


def test_a_fitted_model_is_a_model():
    fitted = rl.HullWhite.fit(CURVE, YEARS, YEARS, QUOTES)
    plain = rl.HullWhite(fitted.a, fitted.sigma, CURVE)
    cap = rl.products.cap(100, 10, 0.04)
    V, W = (rl.reserve(cap, IMMORTAL, x) for x in (pickle.loads(pickle.dumps(fitted)), plain))
    assert V.sensitivity("sigma", 0) == W.sensitivity("sigma", 0)
    assert V.key_rates([5, 10]).tolist() == W.key_rates([5, 10]).tolist()
    assert "\n" not in repr(fitted)


def test_a_speed_at_a_bound_gets_a_warning():
    with pytest.warns(UserWarning, match="lower bound"):
        rising = rl.HullWhite.fit(FLAT, [1, 5, 10], [1, 5, 10], [0.003, 0.006, 0.007])
    assert rising.a == 0
    assert rising.sigma == approx(rl.HullWhite.fit(FLAT, *rising.quotes[:3], a=0).sigma)
    years = [0.25, 1, 5]
    steep = rl.HullWhite(4, 0.02, FLAT).swaption_volatility(years, years)
    with pytest.warns(UserWarning, match="upper bound"):
        assert rl.HullWhite.fit(FLAT, years, years, steep).a == 2


def test_quotes_that_cannot_tell_the_two_apart():
    """Volatility falls with expiry plus tenor, which swaps that end on one day share."""
    expiries = np.arange(1, 10)
    quotes = rl.HullWhite(0.03, 0.007, FLAT).swaption_volatility(expiries, 10 - expiries)
    with pytest.warns(UserWarning, match="cannot tell a from sigma"):
        rl.HullWhite.fit(FLAT, expiries, 10 - expiries, quotes)
    for single in [(10, 10, 0.006), ([10, 10], [10, 10], [0.006, 0.0061])]:
        with pytest.raises(ValueError, match="cannot tell a from sigma"):
            rl.HullWhite.fit(FLAT, *single)
    assert rl.HullWhite.fit(FLAT, 10, 10, 0.00642509100, a=0.05).sigma == approx(0.01)


@pytest.mark.parametrize(
    ("quotes", "cause"),
    [
        (100 * QUOTES, "If it is in percent, write 0.00643"),
        (10_000 * QUOTES, "If it is in basis points, write 0.00643"),
        (QUOTES / 0.0202, r"lognormal \(Black\), multiply it by the forward swap rate, 0.0202"),
        (100 * QUOTES / 0.0202, r"lognormal \(Black\) and in percent"),
        (np.where(QUOTES == 0.005802, 58.02, QUOTES), "for 10 into 20 years is 58.02"),
        (np.where(QUOTES == 0.005802, np.nan, QUOTES), "for 10 into 20 years must be a positive"),
        (0 * QUOTES, "must be a positive"),
        (-QUOTES, "must be a positive"),
        (QUOTES.ravel(), r"their shapes are \(4,\), \(4,\) and \(16,\)"),
        (QUOTES[:3], "a row for each expiry"),
    ],
)
def test_bad_volatilities(quotes, cause):
    with pytest.raises(ValueError, match=cause):
        rl.HullWhite.fit(FLAT, YEARS, YEARS, quotes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"curve": 0.02}, "curve must be a Curve"),
        ({"curve": rl.Curve([30], [0.6])}, "ends at 30 years but is needed at 40"),
        ({"expiries": [0, 5, 10, 15]}, "expiries must be years, from a day"),
        ({"tenors": [60, 120, 180, 240]}, "tenors must be years, from a day to 100, got 120"),
        ({"tenors": ["5y", "10y", "15y", "20y"]}, "tenors must be a number"),
        ({"expiries": [], "tenors": [], "volatilities": []}, "at least one quote"),
        ({"a": -0.01}, "a must be at least 0"),
        ({"a": 10}, "no sigma below 1"),
        ({"coupons_per_year": 0.5}, "coupons_per_year must be at least 1"),
    ],
)
def test_bad_arguments(changes, cause):
    arguments = {"curve": FLAT, "expiries": YEARS, "tenors": YEARS, "volatilities": QUOTES}
    with pytest.raises(ValueError, match=cause):
        rl.HullWhite.fit(**arguments | changes)


def test_an_absurd_sigma_gives_no_nan():
    with warnings.catch_warnings(action="ignore"):
        rates = rl.HullWhite(0, 1, NEGATIVE)
    with pytest.raises(ValueError, match="overflow"):
        rates.swaption_volatility(30, 30)


def test_a_guaranteed_annuity_option_by_quadrature():
    life = rl.Life(rl.GompertzMakeham(0.00022, 2.7e-6, np.log(1.124)), 45)
    rates = rl.HullWhite(0.03, 0.007, FLAT)
    annuity = rl.reserve(rl.Annuity(1, start=20, frequency=1), life, rates)
    option = rl.LumpSum(100_000 * rl.maximum(annuity / 17 - 1, 0), at=20)
    assert rl.reserve(option, life, rates)(0) == approx(8199.8512, abs=0.01)
