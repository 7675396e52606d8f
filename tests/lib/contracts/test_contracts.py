"""Payments, their dates, and contracts as their sums."""

import numpy as np
import pytest
from cases import FIVE_PERCENT, IMMORTAL, LIFE, RATES, every_method
from pytest import approx
from scipy import stats
from scipy.integrate import quad

import reserving_lib as rl
from reserving_lib import time

R = rl.short_rate
NO_INTEREST = rl.ConstantRate(0)


@pytest.mark.parametrize(
    ("amount", "function"),
    [
        (abs(R - 0.03) / 2, lambda r: abs(r - 0.03) / 2),
        (rl.minimum(rl.maximum(R, 0.01), 0.05), lambda r: np.clip(r, 0.01, 0.05)),
        ((1 + R) ** 3 * (0.05 - 2 * R > 0), lambda r: (1 + r) ** 3 * (r < 0.025)),
        ((R < 0.01) | (R > 0.05), lambda r: float(not 0.01 <= r <= 0.05)),
        (np.float64(2) * rl.maximum(R - 0.03, 0) ** 2, lambda r: 2 * max(r - 0.03, 0) ** 2),
    ],
)
def test_expressions_against_quadrature_under_the_forward_measure(amount, function):
    e = np.exp(-1)
    law = stats.norm(0.02 + 0.01 * e - 0.005 * (1 - e) ** 2, np.sqrt(5e-4 * (1 - e * e)))
    expected = quad(
        lambda r: function(r) * law.pdf(r), -0.3, 0.3, points=[0.01, 0.025, 0.03, 0.05]
    )[0]
    V = rl.reserve(rl.LumpSum(amount, 10), IMMORTAL, RATES, "formula")
    assert V(0) == pytest.approx(RATES.discount(10) * expected, rel=1e-9)


def test_instalments_fall_on_the_documented_dates():
    def left(contract):
        return rl.reserve(contract, IMMORTAL, NO_INTEREST)([0, 1, 1.01, 2, 2.01]).tolist()

    assert left(rl.Annuity(4, start=1, end=2, frequency=4)) == [4, 4, 3, 0, 0]
    assert left(rl.Annuity(4, start=1, end=2, frequency=4, arrears=True)) == [4, 4, 4, 1, 0]
    assert left(rl.Annuity(1, end=2.5, frequency=1)) == [3, 2, 1, 1, 0]


def test_contracts_add_subtract_and_scale():
    contract = sum(rl.LumpSum(1, at=k) for k in (1, 2, 2)) / 2 - np.float64(3) * rl.Annuity(
        1, end=2
    )
    assert rl.reserve(contract, IMMORTAL, NO_INTEREST)(0) == pytest.approx(-4.5)
    assert rl.reserve(0 * contract, IMMORTAL, RATES, "pde")(0) == 0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: rl.LumpSum("100", 1), "must be a number"),
        (lambda: rl.LumpSum(np.inf, 1), "finite"),
        (lambda: rl.LumpSum(lambda r: r, 1), r"\(t, r, y\)"),
        (lambda: rl.Annuity(1, start=5, end=2), "end must not precede start"),
        (lambda: rl.Annuity(1, arrears=True), "needs a frequency"),
        (lambda: rl.Annuity(1, frequency=0.5), "frequency"),
        (lambda: 0.01 < R < 0.02, "neither true nor false"),
        (lambda: rl.LumpSum(1, 1) + 5, "wrap it in LumpSum"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


@pytest.mark.parametrize("kind", [rl.Annuity, rl.OnTransition])
@pytest.mark.parametrize("end", [30, None])
def test_more_dates_than_the_memory_holds_are_refused_at_once(kind, end):
    with pytest.raises(ValueError, match="more than 15,000,000 dates"):
        rl.reserve(kind(1, end=end, frequency=1_000_000), LIFE, RATES)(0)
    assert kind(1, end=end, frequency=8760).frequency == 8760


@pytest.mark.slow
def test_only_the_dates_within_a_lifetime_count_against_the_memory():
    force = 50
    life = rl.Life(force, age=30)
    annuity = rl.Annuity(1, frequency=200_000)
    exact = 1 / 200_000 / -np.expm1(-force / 200_000)
    assert rl.reserve(annuity, life, NO_INTEREST)(0) == pytest.approx(exact, rel=1e-8)


@every_method
def test_schedules_and_stepped_indexation(method):
    stepped = rl.Annuity(1.02 ** np.floor(time), end=9.5, frequency=12)
    dates = np.arange(114) / 12
    schedule = rl.LumpSum(1.02 ** (np.arange(114) // 12) / 12, dates)
    first, second = (rl.reserve(x, LIFE, FIVE_PERCENT, method)(0) for x in (stepped, schedule))
    assert first == approx(second, 1e-7)
    assert first == approx(
        np.sum((1.02 ** (dates // 1) / 12) * 1.05**-dates * LIFE.survival(0, dates)), 1e-7
    )
    flowing = rl.reserve(rl.Annuity(1 + time // 2.5, end=9), IMMORTAL, rl.ConstantRate(0), method)
    assert flowing(0) == approx(2.5 + 5 + 7.5 + 6, 1e-7)
