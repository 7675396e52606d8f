"""Lapses that follow the rate, and the right to surrender."""

import json
import math

import numpy as np
import pytest
from cases import CURVE, IMMORTAL, LAW, LIFE, RATES, ROOT, slow
from pytest import approx
from quantlib_bermudan import swaption_price

import reserving_lib as rl
from reserving_lib import products, short_rate, time

VALUES = {
    x["name"]: x["points"]
    for x in json.loads((ROOT / "tests" / "behaviour_values.json").read_text())["cases"]
}
SAVINGS = rl.LumpSum(100_000, 10) - rl.Annuity(8800, end=10)
RISING = 0.03 + 4 * rl.maximum(short_rate - 0.04, 0)
MIXED, CASH = products.mixed_endowment(100_000, 10), 100_000 * np.exp(-0.03 * (10 - time))
FLAT_FORWARD = rl.Curve(CURVE.maturities, CURVE.discount_factors, interpolation="flat-forward")
MODELS = {
    "vasicek": rl.Vasicek(0.1, 0.02, 0.01, 0.03, gamma=0.2),
    "cir": rl.CIR(0.2, 0.04, 0.06, 0.03),
    "hull-white": rl.HullWhite(0.1, 0.01, CURVE, gamma=0.2),
    "flat-forward": rl.HullWhite(0.1, 0.01, FLAT_FORWARD),
    "diffusion": rl.Diffusion(lambda t, r: 0.2 * (0.04 - r), lambda t, r: 0.25 * r, 0.03),
    "certain": rl.Vasicek(0.3, 0.06, 0, 0.01),
}
every_model = pytest.mark.parametrize("rates", MODELS.values(), ids=MODELS)


def lapsing(intensity):
    return rl.MultiState({("active", "dead"): LAW, ("active", "lapsed"): intensity}, 30)


def paying(amount):
    return SAVINGS + rl.OnTransition(amount, to="lapsed", end=10)


def reference(name):
    technical = rl.reserve(SAVINGS, LIFE, rl.ConstantRate(0.02))
    by_long_rate = 0.03 + 4 * rl.maximum(rl.spot_rate(10) - 0.03, 0)
    return {
        "lapses rise with the rate": (paying(9000 * time), lapsing(RISING), RATES),
        "lapses jump at a threshold": (
            paying(9000 * time),
            lapsing(0.02 + 0.1 * (short_rate >= 0.04)),
            RATES,
        ),
        "a lapse is paid the technical reserve": (paying(technical), lapsing(RISING), RATES),
        "lapses follow the ten-year rate": (paying(9000 * time), lapsing(by_long_rate), RATES),
        "lapses linear in a CIR rate (exact)": (
            rl.LumpSum(1e5, 10),
            lapsing(0.02 + short_rate),
            MODELS["cir"],
        ),
        "surrender on anniversaries": (rl.Surrender(MIXED, CASH, at=range(1, 10)), LIFE, RATES),
        "surrender at any time": (rl.Surrender(MIXED, CASH, start=0, end=10), LIFE, RATES),
    }[name]


@pytest.mark.parametrize("name", VALUES)
def test_separate_finite_differences(name):
    V = rl.reserve(*reference(name))
    for point in VALUES[name]:
        value, error = V.estimate(point["t"], point["r"])
        assert abs(value - point["reserve"]) <= error + 0.01
        assert error <= (1e-5 if "any time" in name else 1e-6) * max(V.scale, value)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", [slow(x) if x == "surrender at any time" else x for x in VALUES])
def test_monte_carlo_checks_them(name):
    point = VALUES[name][0]
    value, error = rl.reserve(*reference(name), "monte-carlo", paths=20_000).estimate(0)
    assert abs(value - point["reserve"]) <= 3.5 * error
    losses = rl.simulate(*reference(name), 20_000)
    assert abs(losses.mean() - point["reserve"]) <= 3.5 * losses.std() / math.sqrt(len(losses))


BERMUDAN, AMERICAN = {"at": range(1, 10)}, {"start": 1, "end": 9}


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("right", "model"),
    [
        *((None, x) for x in MODELS),
        *((BERMUDAN, x) for x in ("vasicek", "cir", "hull-white", "certain")),
        *(slow(BERMUDAN, x) for x in ("flat-forward", "diffusion")),
        *((AMERICAN, x) for x in ("vasicek", "certain")),
        *(slow(AMERICAN, x) for x in ("cir", "hull-white", "flat-forward", "diffusion")),
    ],
    ids=str,
)
def test_the_engines_agree_under_every_model(right, model):
    rates = MODELS[model]
    life = lapsing(0.02 + 3 * rl.maximum(rl.spot_rate(5) - 0.03, 0) + 0.05 * (short_rate > 0.045))
    contract = paying(9000 * time) + rl.OnTransition(20_000, end=10, frequency=1)
    contract = rl.Surrender(contract, 9400 * time, **right) if right else contract
    solved = rl.reserve(contract, life, rates).estimate(0)
    simulated = rl.reserve(contract, life, rates, "monte-carlo", paths=10_000).estimate(0)
    assert abs(solved.value - simulated.value) <= 3.5 * simulated.error


@pytest.mark.mostly_slow
@pytest.mark.parametrize("model", [slow(x) if x == "diffusion" else x for x in MODELS])
def test_a_constant_expression_is_the_plain_intensity(model):
    rates = MODELS[model]
    contract = paying(9000 * time) + rl.OnTransition(500, "lapsed", end=9.5, frequency=4)
    plain, linked = (rl.reserve(contract, lapsing(x), rates) for x in (0.07, 0.07 + 0 * short_rate))
    assert linked(2.5, 0.04) == approx(plain(2.5, 0.04), abs=0.1)
    assert linked.delta(0) == approx(plain.delta(0), abs=10)
    assert linked.mean(4) == approx(plain.mean(4), abs=0.1)
    assert linked.sensitivity("mortality", 0, to="lapsed") == approx(
        plain.sensitivity("mortality", 0, to="lapsed"), abs=1
    )
    for name, column in linked.cash_flows(2).items():
        assert column == approx(plain.cash_flows(2)[name], abs=0.2)
    plain, linked = (
        rl.reserve(paying(9000 * time), lapsing(x), rates) for x in (0.07, 0.07 + 0 * short_rate)
    )
    assert linked.std(0) == approx(plain.std(0), abs=0.2)


@pytest.mark.slow
def test_risk_with_reactions_agrees_with_simulation():
    case = reference("lapses rise with the rate")
    V = rl.reserve(*case)
    with pytest.warns(rl.AccuracyWarning, match="simulated"):
        risk = V.risk(0)
    assert risk.total == approx(rl.simulate(*case, 40_000).std(), rel=0.03)
    assert risk.systematic == approx(rl.simulate(*case, 4000, lives=100_000).std(), rel=0.05)
    along = V(5, RATES.sample([5], 40_000).rate[:, 0])
    assert V.quantile(5, 0.9) == approx(np.quantile(along, 0.9), rel=0.003)
    assert V.mean(5) == approx(along.mean(), rel=0.002)
    flows, simulated = V.cash_flows(), rl.reserve(*case, "monte-carlo", paths=20_000).cash_flows()
    assert flows["present_value"].sum() == approx(V(0), abs=0.2)
    assert flows["outgo"] == approx(simulated["outgo"], rel=0.02)


def test_reactions_with_the_average_rate():
    case = products.binary_endowment(150, 100, 10, 0.03), lapsing(RISING), RATES
    value, error = rl.reserve(*case, "monte-carlo", paths=40_000).estimate(0)
    assert rl.reserve(*case)(0) == approx(value, abs=3.5 * error)


def test_a_lapse_that_is_paid_its_own_reserve_changes_nothing():
    contract = MIXED - rl.Annuity(9000, end=10, frequency=12)
    own = rl.reserve(contract, LIFE, RATES)
    V = rl.reserve(contract + rl.OnTransition(own, to="lapsed", end=10), lapsing(RISING), RATES)
    assert V([0, 3.3], [0.03, 0.05]) == approx(own([0, 3.3], [0.03, 0.05]), abs=0.1)


@pytest.mark.parametrize(("exercise", "value"), [([0, 1], 1.1016533), ([1, 3], 1.0586290)])
def test_published_bermudan_swaptions(exercise, value):
    dates = np.array([0.498630137, 1.002739726, 1.498630137, 2.002739726, 2.498630137, 3.002739726])
    coupons = np.append(0, 0.8 * np.diff(dates))
    bond = rl.LumpSum(coupons, dates) + rl.LumpSum(100, dates[-1])
    policy = rl.Surrender(bond, 100 + coupons[exercise], at=dates[exercise])
    rates = rl.HullWhite(0.03, 0.01, rl.Curve.flat(0.01))
    option = rl.reserve(policy, IMMORTAL, rates, tolerance=1e-8)(0) - rl.reserve(
        bond, IMMORTAL, rates
    )(0)
    assert option == approx(value, abs=1.5e-5)


def test_a_bermudan_against_quantlib():
    bond = rl.LumpSum(0.03, range(1, 31)) + rl.LumpSum(1, 30)
    rates = rl.HullWhite(0.1, 0.01, rl.Curve.flat(0.03))
    V = rl.reserve(rl.Surrender(bond, 1.03, at=range(1, 30)), IMMORTAL, rates)
    option = V(0) - rl.reserve(bond, IMMORTAL, rates)(0)
    assert option == approx(0.0957502, abs=1e-6)
    assert option == approx(swaption_price(240, 200), abs=5e-6)


@pytest.mark.mostly_slow
@every_model
def test_more_dates_never_lower_the_value(rates):
    rights = [{"at": [5]}, {"at": range(1, 10)}, {"at": np.arange(1, 40) / 4}, {}]
    values = [rl.reserve(rl.Surrender(MIXED, CASH, **x), LIFE, rates)(0) for x in rights]
    assert (np.diff([plain := rl.reserve(MIXED, LIFE, rates)(0), *values]) > -0.2).all()
    assert values[-1] > plain + 100
    for right in rights[1], rights[3]:
        assert rl.reserve(rl.Surrender(MIXED, 0, **right), LIFE, rates)(0) == approx(plain, abs=0.1)


def test_one_date_is_an_option_on_the_reserve():
    V, own = (rl.reserve(x, LIFE, RATES) for x in (rl.Surrender(MIXED, 88_000, at=5), MIXED))
    spelt_out = rl.LumpSum(rl.maximum(own, 88_000), 5) + rl.OnTransition(100_000, end=5)
    same = rl.reserve(spelt_out, LIFE, RATES)
    for measure in ("__call__", "delta"):
        assert getattr(V, measure)(2, 0.04) == approx(getattr(same, measure)(2, 0.04), rel=2e-6)
    assert V.mean([3, 5]) == approx(same.mean([3, 5]), abs=0.2)
    assert own(5, V.boundary(5)) == approx(88_000, abs=0.1)
    assert (V(5, 0.08), V.delta(5, 0.08), V.std(5, 0.08)) == (88_000, 0, 0)


@pytest.mark.slow
def test_the_boundary_at_any_time_parts_leaving_from_staying():
    V, times = rl.reserve(*reference("surrender at any time")), np.array([1, 5, 9])
    edge, cash = V.boundary(times), 100_000 * np.exp(-0.03 * (10 - times))
    assert V(times, edge + 5e-4) == approx(cash, abs=0.5)
    assert (V(times, edge - 1e-3) > cash + 1).all()


def test_boundaries_that_are_none_or_several():
    def boundary(value):
        return rl.reserve(rl.Surrender(MIXED, value, at=5), LIFE, RATES).boundary(5)

    assert (boundary(0), boundary(1e6)) == (math.inf, -math.inf)
    with pytest.warns(UserWarning, match="several"):
        assert boundary(1e6 * (abs(short_rate - 0.04) < 0.02)) == approx(0.02, abs=3e-4)


@pytest.mark.parametrize("right", [{"at": range(1, 10)}, {"start": 1}], ids=str)
def test_the_premium_makes_the_reserve_zero(right):
    cash, premiums = 8900 * time, rl.Annuity(1, end=10, frequency=1)
    level = rl.premium(rl.Surrender(MIXED, cash, **right), premiums, LIFE, RATES)
    V = rl.reserve(rl.Surrender(MIXED - level * premiums, cash, **right), LIFE, RATES)
    assert V(0) == approx(0, abs=0.05)
    assert level > rl.premium(MIXED, premiums, LIFE, RATES) + 50


@pytest.mark.slow
def test_a_surrenders_cash_flows_are_simulated():
    V = rl.reserve(*reference("surrender on anniversaries"))
    with pytest.warns(rl.AccuracyWarning, match="simulated"):
        flows = V.cash_flows()
    assert flows["present_value"].sum() == approx(V(0), rel=1e-3)


POLICY = rl.Surrender(MIXED, CASH, at=[5])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: rl.reserve(SAVINGS, lapsing(0.02 + short_rate), RATES), r"negative.*-0\.020"),
        (lambda: rl.reserve(SAVINGS, lapsing(RISING), RATES, "formula"), "not independent"),
        (lambda: rl.reserve(SAVINGS, lapsing(RISING), RATES, "explicit"), "follow the rate"),
        (lambda: rl.reserve(SAVINGS, lapsing(rl.average_rate**2), RATES), "average_rate"),
        (lambda: lapsing(RISING).survival(0, 1), "depends on the rate"),
        (lambda: rl.reserve(POLICY, LIFE, RATES, "formula"), "Surrender"),
        (lambda: POLICY + SAVINGS, "Surrender cannot be added"),
        (lambda: SAVINGS - POLICY, "Surrender cannot be added"),
        (lambda: -POLICY, "multiplier"),
        (lambda: rl.Surrender(POLICY, 1, at=2), "cannot hold another"),
        (lambda: rl.Surrender(MIXED, 1, at=11), "nothing to give up"),
        (lambda: rl.Surrender(MIXED, 1, at=1, end=3), "either"),
        (
            lambda: rl.reserve(rl.Surrender(MIXED, rl.average_rate, at=2), LIFE, RATES),
            "average_rate",
        ),
        (lambda: rl.reserve(POLICY, LIFE, RATES).boundary(4), "cannot be surrendered at t=4"),
        (lambda: rl.reserve(MIXED, LIFE, RATES).boundary(4), "Surrender"),
        (
            lambda: rl.premium(rl.Surrender(MIXED, CASH), products.premiums(10), LIFE, RATES),
            "no premium",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


@pytest.mark.parametrize(
    "right", [{"at": 4}, {"start": 3, "end": 4}], ids=["on a date", "any time"]
)
@pytest.mark.parametrize("state", [None, "ill", ["active", "ill"]])
def test_a_surrender_is_open_only_in_its_states(state, right):
    """At no interest 100 is paid in either state. The offer of 130 is there at 4 years alone."""
    life = rl.MultiState({("active", "ill"): 0.1}, 40)
    offer = np.where(time == 4, 130, 0) if "at" in right else 130 * (time >= 4)
    policy = rl.Surrender(rl.LumpSum(100, 10, ["active", "ill"]), offer, state=state, **right)
    active = math.exp(-0.4)
    can_leave = {"None": active, "ill": 1 - active}.get(str(state), 1)
    assert rl.reserve(policy, life, rl.ConstantRate(0))(0) == approx(100 + 30 * can_leave, abs=1e-3)


@pytest.mark.parametrize("right", [{"at": [3, 6]}, {"start": 2}], ids=["on dates", "any time"])
def test_scaling_a_surrender_scales_its_value_too(right):
    def policy(size):
        return rl.Surrender(rl.LumpSum(100 * size, 10), 88 * size, **right)

    expected = rl.reserve(policy(2.5), LIFE, RATES)(0)
    assert expected > 1.02 * rl.reserve(policy(2.5).contract, LIFE, RATES)(0)
    for scaled in (2.5 * policy(1), policy(1) * 2.5, policy(5) / 2):
        assert rl.reserve(scaled, LIFE, RATES)(0) == approx(expected, rel=1e-6)
