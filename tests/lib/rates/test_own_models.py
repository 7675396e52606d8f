"""Models written from RateModel's docstring alone, and models whose coefficients jump in time."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from cases import CURVE, IMMORTAL, LAW, LIFE
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import reserving_lib as rl
from reserving_lib import products

BOND = rl.LumpSum(1, 10)
SAVINGS = rl.LumpSum(100, 10) - 9 * products.premiums(10, 0.04, 0.2)


def model(drift, volatility, **attributes):
    members = {
        "r0": 0.03,
        "drift_at": lambda self, t, r, real_world=False: drift(t, r),
        "volatility_at": lambda self, t, r: volatility(t, r),
    }
    return type("Own", (rl.RateModel,), members | attributes)()


def changing_its_argument(t, r):
    r -= 0.02
    return -0.1 * r


def lognormal_drift(t, r):
    return r * (0.2 * (math.log(0.04) - np.log(r)) + 0.02)


VASICEK, CIR = rl.Vasicek(0.1, 0.02, 0.01, 0.03), rl.CIR(0.2, 0.04, 0.06, 0.03)
PAIRS = {
    "a constant": (model(lambda t, r: 0.1 * (0.02 - r), lambda t, r: 0.01), VASICEK),
    "changes its argument": (model(changing_its_argument, lambda t, r: 0.01), VASICEK),
    "a table that ends": (
        model(lambda t, r: 0.1 * ([0.02] * 10)[int(t)] - 0.1 * r, lambda t, r: 0.01),
        VASICEK,
    ),
    "math, no support": (
        model(lambda t, r: 0.2 * (0.04 - r), lambda t, r: 0.06 * math.sqrt(r)),
        CIR,
    ),
    "no noise": (model(lambda t, r: 0, lambda t, r: 0, r0=0), rl.ConstantRate(0)),
    "a logarithm": (
        model(lognormal_drift, lambda t, r: 0.2 * r, support=(0, math.inf)),
        rl.Diffusion(lognormal_drift, lambda t, r: 0.2 * r, 0.03),
    ),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", PAIRS)
def test_a_subclass_is_as_forgiving_as_a_diffusion(name):
    own, known = PAIRS[name]
    V, right = (rl.reserve(SAVINGS, LIFE, x) for x in (own, known))
    assert [V(0), V.mean(5)] == approx([right(0), right.mean(5)], abs=2e-4)
    value, error = rl.reserve(SAVINGS, LIFE, own, "monte-carlo", paths=300).estimate(0)
    assert abs(value - right(0)) < 4 * error
    assert own.sample([1], 200).rate.mean() == approx(known.sample([1], 200).rate.mean(), abs=3e-3)


def test_it_serves_spot_rates_rights_and_risk():
    own, known = PAIRS["math, no support"]
    own = model(own.drift_at, lambda t, r: 0.06 * np.sqrt(r))
    contract = rl.Surrender(rl.LumpSum(100 + 100 * rl.spot_rate(2), 4), 96, at=2)
    V, right = (rl.reserve(contract, LIFE, x) for x in (own, known))
    assert [V(0), V.quantile(1, 0.9)] == approx([right(0), right.quantile(1, 0.9)], abs=2e-3)
    with pytest.raises(ValueError, match=r"r must lie in \[0, inf\]"):
        V(1, -0.01)
    certain = rl.reserve(BOND, IMMORTAL, model(lambda t, r: 0, lambda t, r: 0))
    assert certain(5) == approx(math.exp(-0.15))


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"r0": 3}, "write 3% as 0.03"),
        ({"support": (0.05, 1)}, "outside the support"),
        ({"drift_at": lambda self, t, r: 0}, "real_world=False"),
        ({"volatility_at": lambda self, t, r: math.nan}, "volatility is not finite at t=0"),
    ],
)
def test_a_faulty_subclass_is_refused_by_name(attributes, message):
    with pytest.raises(ValueError, match=message):
        rl.reserve(BOND, LIFE, model(lambda t, r: 0, lambda t, r: 0.01, **attributes))


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("start", "end"), [(0, 0.3), (2.31, 2.36)])
@pytest.mark.parametrize("kind", [model, lambda *x: rl.Diffusion(*x, r0=0.03)])
def test_simulation_stops_at_a_models_jumps(start, end, kind):
    def drift(t, r):
        return 0.03 * (start <= t) * (t < end) + 0 * r

    growth = 0.3 + 0.03 * (end - start) * (10 - (start + end) / 2)
    rates = kind(drift, lambda t, r: 0.001)
    value, error = rl.reserve(BOND, IMMORTAL, rates, "monte-carlo", paths=20_000).estimate(0)
    assert abs(value - math.exp(-growth + 0.001**2 * 1000 / 6)) < 4 * error
    assert rates.sample([10], 20_000).integral.mean() == approx(growth, abs=5e-4)
    assert rl.reserve(BOND, IMMORTAL, kind(drift, lambda t, r: 0))(0) == approx(math.exp(-growth))


def test_the_past_of_an_observed_curve_is_known():
    rates = rl.HullWhite(0.1, 0.01, rl.Curve.flat(0.03), observed_at=3)
    V = rl.reserve(rl.LumpSum(100, 13), IMMORTAL, rates)
    assert [V.quantile(3, 0.995), V.mean(3), V(3)] == approx([74.0818] * 3, abs=1e-4)
    assert rates.sample([1, 3], 10).rate == approx(0.03)
    for method in ("formula", "pde"):
        assert rl.reserve(V.contract, IMMORTAL, rates, method)(0) == approx(100 * math.exp(-0.39))
        past = rl.reserve(products.cap(1, 2, 0.0299), IMMORTAL, rates, method)
        assert past(0) == approx(math.exp(-0.06))


@pytest.mark.parametrize("method", ["formula", "pde"])
def test_a_curve_may_have_been_observed_before_issue(method):
    def value(observed_at):
        rates = rl.HullWhite(0.1, 0.01, CURVE, observed_at=observed_at)
        V = rl.reserve(rl.LumpSum(100, observed_at + 10), IMMORTAL, rates, method)
        return V(observed_at + 2, 0.03)

    assert value(-1.5) == approx(value(0), abs=5e-4)


@given(st.floats(0.5, 20), st.sampled_from(["formula", "pde"]), st.sampled_from([0, 0.3]))
@settings(max_examples=8)
def test_a_contract_and_its_curve_moved_in_time_keep_their_risk(observed_at, method, gamma):
    def risk(start):
        rates = rl.HullWhite(0.1, 0.01, CURVE, gamma, observed_at=start)
        contract = rl.LumpSum(100, start + 10) + products.cap(20, start + 6, 0.03)
        V = rl.reserve(contract, rl.Life(0.01, 20), rates, method)
        return [V(start), V.mean(start + 2), V.quantile(start + 2, 0.9), V.std(start)]

    assert risk(observed_at) == approx(risk(0), abs=5e-4)


@dataclass(frozen=True)
class Outsider(rl.RateModel):
    """Vasicek's model again, through the two members that a new model must have."""

    speed: float = 0.1
    r0: float = 0.03
    parameters = ("speed",)

    def drift_at(self, t, r, real_world=False):
        return self.speed * (0.02 - r) + 0.002 * (not real_world) + 0 * t

    def volatility_at(self, t, r):
        return 0.01 + 0 * (t + r)


KNOWN = rl.Vasicek(0.1, 0.02, 0.01, 0.03, gamma=0.2)


ENDOWMENT = products.endowment(100_000, 10) - 9000 * products.premiums(10, 0.04, 0.2)


LAPSES = {("active", "dead"): LAW, ("active", "lapsed"): rl.maximum(rl.spot_rate(5), 0)}


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("contract", "life"),
    [
        (ENDOWMENT, LIFE),
        (products.binary_endowment(150_000, 100_000, 10, 0.04), LIFE),
        (rl.Surrender(ENDOWMENT, 9400 * rl.time, at=[3, 6]), rl.MultiState(LAPSES, 30)),
    ],
)
def test_a_rate_model_from_outside(contract, life):
    expected = rl.reserve(contract, life, KNOWN)(2, 0.04, 0.07)
    assert rl.reserve(contract, life, Outsider())(2, 0.04, 0.07) == approx(expected, abs=0.2)
    V = rl.reserve(contract, life, Outsider(), "monte-carlo", paths=10_000)
    value, error = V.estimate(2, 0.04, 0.07)
    assert abs(value - expected) < 4 * error


def test_a_mean_shift_that_was_written_for_0_2_0():
    class Drifting(rl.Vasicek):
        def mean_shift(self, t, decay, real_world, integral):
            return 0.001 * (decay.tau**2 / 2 if integral else decay.tau)

    assert Drifting(a=0, b=0, sigma=0, r0=0.03).discount(10) == approx(math.exp(-0.35))


def test_its_risk():
    own, known = (rl.reserve(ENDOWMENT, LIFE, x) for x in (Outsider(), KNOWN))
    assert [own.mean(5), own.std(0)] == approx([known.mean(5), known.std(0)], abs=0.2)
    assert own.sensitivity("speed", 0) == approx(known.sensitivity("a", 0), rel=1e-3)
