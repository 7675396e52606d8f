"""The rate models, their curves and their fits."""

import dataclasses
import math

import numpy as np
import pytest
from cases import CURVE, IMMORTAL, LIFE, RATES, every_method
from pytest import approx
from scipy import stats
from scipy.integrate import quad

import reserving_lib as rl
from reserving_lib.numerics.chi_square import chi_square_tail


def test_one_long_step_has_the_exact_joint_law():
    paths, e = RATES.sample([10], 400_000), np.exp(-1)
    sample = np.hstack([paths.rate, paths.integral]).T
    cross = 0.005 * (1 - e) ** 2
    covariance = [
        [5e-4 * (1 - e * e), cross],
        [cross, 0.01 * (10 - 20 * (1 - e) + 5 * (1 - e * e))],
    ]
    assert sample.mean(axis=1) == pytest.approx([0.02 + 0.01 * e, 0.2 + 0.1 * (1 - e)], rel=5e-3)
    assert np.cov(sample) == pytest.approx(np.array(covariance), rel=0.01)


def test_the_market_price_of_risk_moves_prices_but_not_the_real_world():
    risky = rl.Vasicek(0.1, 0.02, 0.01, 0.03, gamma=0.3)
    assert risky.discount(20) == pytest.approx(rl.Vasicek(0.1, 0.05, 0.01, 0.03).discount(20))
    assert (risky.sample([5], 9).rate == RATES.sample([5], 9).rate).all()
    assert rl.CIR(0.3, 0.04, 0.1, 0.03, gamma=1).discount(20) == pytest.approx(
        rl.CIR(0.2, 0.06, 0.1, 0.03).discount(20)
    )
    neutral, averse = (rl.HullWhite(0.1, 0.01, CURVE, gamma) for gamma in (0, 0.3))
    shift = averse.sample([10], 1).rate - neutral.sample([10], 1).rate
    assert shift.item() == pytest.approx(-0.03 * (1 - np.exp(-1)))


def test_cir_tends_to_its_noiseless_limit():
    limit = rl.Vasicek(0.2, 0.04, 0, 0.03).discount(30)
    assert [rl.CIR(0.2, 0.04, x, 0.03).discount(30) for x in (0, 1e-9)] == pytest.approx(
        [limit] * 2
    )


def test_cir_absorbed_at_zero():
    rates, contract = rl.CIR(0.2, 0.0, 0.2, 0.03), rl.LumpSum(rl.short_rate > 0, 5)
    found = rl.reserve(contract, IMMORTAL, rates, "monte-carlo", paths=20_000).estimate(0)
    exact = rl.reserve(contract, IMMORTAL, rates)(0)
    assert exact == pytest.approx(found.value, abs=4 * found.error)
    with pytest.warns(rl.AccuracyWarning):
        found = rl.reserve(contract, IMMORTAL, rates, "pde").estimate(0)
    assert abs(found.value - exact) < found.error < 1e-3


@pytest.mark.parametrize("centre", [3, 9e4, 1.1e5, 3e6])
def test_the_chi_square_tail_on_both_sides_of_its_switch(centre):
    x = centre + 5 + 2 * np.sqrt(centre) * np.linspace(-5, 5, 21)
    assert chi_square_tail(x, 5.0, centre) == pytest.approx(stats.ncx2.sf(x, 5, centre), abs=1e-10)


def test_par_yields_are_bootstrapped():
    curve = rl.Curve.from_par_yields([1, 2, 3], [0.02, 0.03, 0.04], coupons_per_year=1)
    first = 1 / 1.02
    second = (1 - 0.03 * first) / 1.03
    assert curve.discount([1, 2, 3]) == pytest.approx(
        [first, second, (1 - 0.04 * (first + second)) / 1.04]
    )


def test_a_curve_is_extended_only_on_request():
    with pytest.raises(ValueError, match="extrapolate"):
        CURVE.discount(121)
    assert rl.Curve([2], [np.exp(-0.06)], extrapolate="flat-forward").spot(50) == pytest.approx(
        0.03
    )


def history(model, seed, years=150):
    times = np.cumsum(np.random.default_rng(seed).choice([1, 3, 30], 1000)) * years / 11_333
    return rl.RateHistory(times, model.sample(times, 1, seed=seed).rate[0])


@pytest.mark.slow
def test_the_fit_recovers_simulated_parameters_within_its_standard_errors():
    true = rl.Vasicek(0.8, 0.03, 0.012, 0.03)
    fits = [rl.Vasicek.fit(history(true, seed)) for seed in range(40)]
    for name in ("a", "b", "sigma"):
        scores = [(getattr(x, name) - getattr(true, name)) / x.standard_errors[name] for x in fits]
        assert abs(np.mean(scores)) < 0.6
        assert 0.7 < np.std(scores) < 1.3
    assert all(x.mean_reverting for x in fits)


def test_on_even_dates_the_fit_is_the_autoregression():
    times = np.arange(500) / 4
    rates = rl.Vasicek(0.8, 0.03, 0.012, 0.03).sample(times, 1).rate[0]
    slope, level = np.polyfit(rates[:-1], rates[1:], 1)
    fit = rl.Vasicek.fit(rl.RateHistory(times, rates))
    assert (fit.a, fit.b, fit.r0) == pytest.approx(
        (-4 * np.log(slope), level / (1 - slope), rates[-1]), rel=1e-5
    )


def test_the_fit_says_when_there_is_no_mean_reversion():
    with pytest.warns(UserWarning, match="no mean reversion"):
        assert not rl.Vasicek.fit(history(rl.Vasicek(0, 0, 0.005, 0.03), 1, 10)).mean_reverting
    times = np.arange(100) / 12
    with pytest.raises(ValueError, match="no mean reversion"):
        rl.Vasicek.fit(
            rl.RateHistory(times, 0.01 * np.exp(0.2 * times) + 1e-5 * np.sin(40 * times))
        )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: rl.Vasicek(0.1, 0.02, -0.01, 0.03), "sigma must be at least 0, got -0.01"),
        (lambda: rl.Vasicek(0.1, 0.02, 0.01, 3), "r0 is 3, but rates are decimals"),
        (lambda: rl.Vasicek("0.1", 0.02, 0.01, 0.03), "a must be a number"),
        (lambda: rl.CIR(0.1, 0.02, 0.1, -0.01), "r0 must be at least 0"),
        (lambda: rl.HullWhite(0.1, 0.01, 0.03), "curve must be"),
        (lambda: rl.Diffusion(lambda r: r, 0.01, 0.03), r"function of \(t, r\)"),
        (lambda: rl.Curve([2, 1], [0.9, 0.95]), "must rise"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def test_compact_dates_are_dates():
    history = rl.RateHistory(["19900101", "19900201", "19900301"], [0.03, 0.031, 0.029])
    assert np.diff(history.times) == approx(np.array([31, 28]) / 365.25)


def test_a_changed_fit_keeps_its_errors():
    paths = RATES.sample(range(300), 1)
    fitted = rl.Vasicek.fit(rl.RateHistory(paths.times, paths.rate[0]))
    assert dataclasses.replace(fitted, gamma=0.1).standard_errors == fitted.standard_errors


@every_method
def test_flat_forwards(method):
    curve = rl.Curve([1, 3, 10], [0.98, 0.9, 0.75], interpolation="flat-forward")
    assert curve.forward([1.5, 2.9]) == approx(math.log(0.98 / 0.9) / 2)
    exact = quad(curve.discount, 0, 8, points=[1, 3])[0]
    assert rl.reserve(rl.Annuity(1, end=8), IMMORTAL, curve, method)(0) == approx(exact, 1e-7)
    contract = rl.Annuity(1 + (rl.short_rate > 0.035), end=8) + rl.LumpSum(
        rl.average_rate > 0.03, 8
    )
    rates = rl.HullWhite(0.1, 0.01, curve)
    value, error = rl.reserve(contract, LIFE, rates, method).estimate(0)
    assert abs(value - rl.reserve(contract, LIFE, rates)(0)) <= error * (
        4 if "carlo" in method else 1
    )
