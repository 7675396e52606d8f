import re

import numpy as np
import pytest
from cases import CURVE, IMMORTAL, LAW, LIFE, RATES, disability_life, endowment, setup, slow
from scipy import stats

import reserving_lib as rl
from reserving_lib import products

R = rl.short_rate
OLD = rl.Life(LAW, 70)


@pytest.mark.parametrize(
    "name", ["endowment", "pension", "call", "binary", "reinsurance", "cir_cap"]
)
@pytest.mark.parametrize("method", ["formula", "pde"])
def test_delta_and_convexity_match_differences(name, method):
    V, exact, h = rl.reserve(*setup(name), method), rl.reserve(*setup(name)), 2e-5
    down, level, up = exact(5, 0.035 + np.array([-h, 0, h]), 0.17)
    assert V.delta(5, 0.035, 0.17) == pytest.approx((up - down) / (2 * h), rel=2e-5)
    assert V.convexity(5, 0.035, 0.17) == pytest.approx((up - 2 * level + down) / h**2, rel=2e-3)


def test_delta_of_a_bond_and_of_a_payment_due_now():
    V, loading = rl.reserve(rl.LumpSum(1, 10), IMMORTAL, RATES), 10 * (1 - np.exp(-1))
    assert V.delta(0) == pytest.approx(-loading * V(0), rel=1e-13)
    assert V.convexity(0) == pytest.approx(loading**2 * V(0), rel=1e-13)
    assert rl.reserve(*setup("call")).delta(10, [0.03, 0.05]) == pytest.approx([0, 1e5])
    with pytest.warns(rl.AccuracyWarning, match="no delta at t=10, r=0.04"):
        assert rl.reserve(*setup("cap")).delta(10, 0.04) == 0


def test_delta_follows_the_crossing_time_of_a_rate_without_noise():
    V = rl.reserve(rl.Annuity(R > 0.04, end=10), LIFE, rl.Vasicek(0.3, 0.06, 0, 0.01))
    assert V.delta(0) == pytest.approx((V(0, 0.01001) - V(0, 0.00999)) / 2e-5, rel=1e-4)


def test_sensitivities_of_a_pure_endowment():
    V, loading = rl.reserve(rl.LumpSum(1, 10), LIFE, RATES), 10 * (1 - np.exp(-1))
    variance = (10 - loading - 0.05 * loading**2) / 0.01
    expected = {
        "b": loading - 10,
        "sigma": 0.01 * variance,
        "gamma": 0.1 * (loading - 10),
        "mortality": np.log(LIFE.survival(0, 10)),
    }
    assert {x: V.sensitivity(x, 0) / V(0) for x in expected} == pytest.approx(expected, rel=1e-8)
    still = rl.reserve(rl.LumpSum(1, 10), LIFE, rl.Vasicek(0, 0.02, 0, 0.03))
    assert still.sensitivity("a", 0) / still(0) == pytest.approx(0.01 * 50, rel=1e-8)


@pytest.mark.parametrize("parameter", ["b", "mortality"])
def test_sensitivity_reaches_into_a_ceded_reserve(parameter):
    def treaty(change):
        rates = rl.Vasicek(0.1, 0.02 + change * (parameter == "b"), 0.01, 0.03)
        life = rl.Life(LAW.scaled(1 + change * (parameter == "mortality")), 30)
        ceded = rl.reserve(products.pension(1, 40, 90), life, rates)
        return rl.reserve(products.reinsurance(ceded, 40, 0.02, 0.5), life, rates)

    expected = (treaty(1e-6)(0) - treaty(-1e-6)(0)) / 2e-6
    assert treaty(0).sensitivity(parameter, 0) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("rates", "doubled"),
    [
        (RATES, rl.Vasicek(0.1, 0.04, 0.02, 0.06)),
        (rl.CIR(0.2, 0.05, 0.2, 0.03), rl.CIR(0.2, 0.1, 0.2 * 2**0.5, 0.06)),
        (rl.ConstantRate(0.03), rl.ConstantRate(0.06)),
    ],
)
def test_exact_moments_of_a_pure_endowment(rates, doubled):
    p, first, second = LIFE.survival(0, 10), rates.discount(10), doubled.discount(10)
    V = rl.reserve(rl.LumpSum(1, 10), LIFE, rates)
    variances = [p * second - (p * first) ** 2, p * (1 - p) * second, p**2 * (second - first**2)]
    assert np.square(V.risk(0)) == pytest.approx(variances, rel=1e-6, abs=1e-14)
    assert V.std(10, 0.03) == 0


def test_exact_moments_under_constant_forces():
    life, rates = rl.Life(0.1, 40), rl.ConstantRate(0.05)
    deviation = np.sqrt(0.1 / 0.2 - (0.1 / 0.15) ** 2)
    net = rl.OnTransition(0.4) + rl.OnTransition(0.6 + 0 * R) - rl.Annuity(0.1)
    assert rl.reserve(net, life, rates).std(0) == pytest.approx(3 * deviation, rel=1e-6)
    v, p = np.exp(-0.05), np.exp(-0.1)
    first, second = ((1 - p) * x / (1 - p * x) for x in (v, v**2))
    yearly = rl.reserve(rl.OnTransition(1, frequency=1), life, rates)
    assert yearly.std(0) == pytest.approx(np.sqrt(second - first**2), rel=1e-6)


SCENARIOS = {
    "endowment": (endowment(), OLD, RATES),
    "disability": (setup("disability")[0], disability_life(55), RATES),
    "binary": (setup("binary")[0] - rl.Annuity(9000, end=10), OLD, RATES),
    "treaty": (products.pension(20_000, 40, 60) - setup("reinsurance")[0], LIFE, RATES),
    "yearly": (
        rl.OnTransition(50 * R, end=20, frequency=1) - rl.Annuity(0.1, end=20, frequency=4),
        OLD,
        rl.HullWhite(0.1, 0.01, CURVE),
    ),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", [slow(x) if x == "treaty" else x for x in SCENARIOS])
def test_moments_agree_with_simulation(name):
    V, paths = rl.reserve(*SCENARIOS[name]), 40_000
    risk = V.risk(0)
    for lives in (1, 1000):
        values = rl.simulate(*SCENARIOS[name], paths=paths, seed=3, lives=lives)
        deviation = np.sqrt(risk.systematic**2 + risk.diversifiable**2 / lives)
        error = deviation * np.sqrt((stats.kurtosis(values) + 2) / (4 * paths))
        assert values.mean() == pytest.approx(V(0), abs=4 * deviation / np.sqrt(paths))
        assert values.std() == pytest.approx(deviation, abs=4 * error)


def test_moments_beyond_the_equation_are_simulated_and_say_so():
    V = rl.reserve(rl.LumpSum(rl.average_rate, at=[1, 2]), IMMORTAL, RATES)
    paths = RATES.sample([1, 2], 100_000)
    expected = (paths.average * np.exp(-paths.integral)).sum(axis=1).std()
    with pytest.warns(rl.AccuracyWarning, match="simulated"):
        assert V.std(0) == pytest.approx(expected, rel=0.015)


def test_a_deviation_without_one_right_digit_is_refused():
    rates = rl.Vasicek(0, 0.02, 0.01, 0.03)
    contract = rl.LumpSum(1, 100) + rl.LumpSum(rl.average_rate < 0.02, 40)
    with pytest.raises(ValueError, match="does not converge"):
        rl.reserve(contract, IMMORTAL, rates).std(0)


def test_a_seed_gives_the_same_rates_whatever_the_lives():
    bond = rl.LumpSum(1, 10)
    certain = rl.simulate(bond, IMMORTAL, RATES, 100, seed=3)
    pooled = rl.simulate(bond, LIFE, RATES, 100, seed=3, lives=10**10)
    assert pooled == pytest.approx(certain * LIFE.survival(0, 10), rel=1e-5)


def test_simulation_survives_certain_death():
    life = rl.Life(rl.MortalityTable([98, 99, 100], [0.3, 0.4, 1.0]), 98.5)
    values = rl.simulate(rl.OnTransition(1), life, rl.ConstantRate(0), paths=500)
    assert values == pytest.approx(1, abs=1e-9)


LEVELS = np.array([0.005, 0.3, 0.5, 0.995])
CLONE = rl.Diffusion(lambda t, r: 0.1 * (0.02 - r), 0.01, 0.03)


@pytest.mark.parametrize(("rates", "tolerance"), [(RATES, 1e-6), (CLONE, 1e-5)])
def test_quantiles_of_a_monotone_reserve(rates, tolerance):
    law = stats.norm(0.02 + 0.01 * np.exp(-0.5), 0.01 * np.sqrt((1 - np.exp(-1)) / 0.2))
    expected = rl.reserve(rl.LumpSum(1, 10), LIFE, RATES)(5, law.isf(LEVELS))
    found = rl.reserve(rl.LumpSum(1, 10), LIFE, rates).quantile(5, LEVELS)
    assert found == pytest.approx(expected, abs=tolerance)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", ["floor", "binary", "reinsurance", "cir_cap_below_feller"])
def test_quantiles_agree_with_simulation_where_the_reserve_is_not_monotone(name):
    V = rl.reserve(*setup(name))
    paths = V.rates.sample([4], 200_000, seed=5)
    values = V(4, paths.rate, paths.integral)
    shares = (values <= V.quantile(4, LEVELS)).mean(axis=0)
    assert np.all(np.abs(shares - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / 200_000))


def test_quantiles_at_issue_and_at_a_digital_payment():
    V = rl.reserve(*setup("cap"))
    assert V.quantile(0, 0.9) == V(0)
    assert V.quantile(10, [0.5, 0.9]) == pytest.approx([0, 1e5], abs=1e-4)


def test_tail_measures():
    losses = np.arange(1.0, 1001)
    assert rl.value_at_risk(losses, 0.995) == 995
    assert rl.expected_shortfall(losses, 0.995) == 998
    assert rl.expected_shortfall([0, 0, 0, 10], 0.6) == pytest.approx(6.25)
    with pytest.raises(ValueError, match="simulate more"):
        rl.value_at_risk(losses[:100], 0.995)


FLAT = rl.HullWhite(0.1, 0.01, rl.Curve.flat(0.03))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("rates", "derivative"),
    [
        (RATES, lambda V: V.convexity(0)),
        (RATES, lambda V: V.sensitivity("sigma", 0)),
        (rl.CIR(0.2, 0.03, 0.05, 0.03), lambda V: V.delta(0)),
        (FLAT, lambda V: V.key_rates([10])[0]),
    ],
    ids=["convexity", "sensitivity", "delta", "key rate"],
)
def test_a_noisy_derivative_gives_its_sampling_error(rates, derivative):
    """That is the spread of the derivative over seeds."""
    cap = products.cap(1000, 3, 0.03)
    with pytest.warns(rl.AccuracyWarning, match="sampling error of") as caught:
        simulated = (
            rl.reserve(cap, LIFE, rates, "monte-carlo", paths=400, seed=k) for k in range(30)
        )
        found = list(map(derivative, simulated))
    errors = [float(re.search(r"error of (\S+);", str(x.message))[1]) for x in caught]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(found), rel=0.4)


def test_a_derivative_with_little_noise_gets_no_warning():
    V = rl.reserve(rl.LumpSum(1, 10), IMMORTAL, RATES, "monte-carlo", paths=2000)
    exact = rl.reserve(rl.LumpSum(1, 10), IMMORTAL, RATES)
    assert V.delta([0, 10], 0.03) == pytest.approx(exact.delta([0, 10], 0.03), rel=0.01)
    assert V.convexity(0) == pytest.approx(exact.convexity(0), rel=0.01)


def test_the_quantiles_of_a_reserve_of_nothing():
    V = rl.reserve(rl.LumpSum(0 * rl.short_rate, at=10) + rl.LumpSum(0, at=9), LIFE, RATES)
    assert V.quantile(5, [0.005, 0.5]) == pytest.approx(0)
