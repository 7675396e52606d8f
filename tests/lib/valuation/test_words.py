"""The actuary's words, in every engine, against published tables and hand sums."""

import math

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import CURVE, IMMORTAL, LAW, LIFE, RATES, disability_life
from pytest import approx
from scipy.integrate import quad

import reserving_lib as rl
from reserving_lib import products, time

every_engine = pytest.mark.parametrize("method", ["formula", "pde", "monte-carlo"])
ILT = rl.GompertzMakeham(0.0007, 5e-5, 0.04 * math.log(10))
SURVIVOR = ["both", "first", "second"]
FIVE, SIX = (rl.ConstantRate(x, compounding="annual") for x in (0.05, 0.06))
COUPLE = rl.JointLife(rl.Life(LAW, 67), rl.Life(LAW.shifted(-3), 63))
MODELS = [RATES, rl.CIR(0.2, 0.04, 0.06, 0.03), rl.HullWhite(0.1, 0.01, CURVE)]


def table_of(first, survivors):
    survivors = np.array(survivors)
    return rl.MortalityTable(range(first, first + 4), 1 - survivors[1:] / survivors[:-1])


@every_engine
def test_published_two_life_values(method):
    def due(ages, **terms):
        couple = rl.JointLife(*(rl.Life(ILT, x) for x in ages))
        return round(rl.reserve(rl.Annuity(1, frequency=1, **terms), couple, SIX, method)(0), 4)

    assert (due([60, 70]), due([50, 60], state=SURVIVOR)) == (7.5563, 14.2178)
    men = rl.Life(table_of(65, [43302, 42854, 42081, 41351, 40050]), 65)
    women = rl.Life(table_of(60, [47260, 47040, 46755, 46500, 46227]), 60)
    annuity = rl.Annuity(1, end=5, frequency=1, state=SURVIVOR)
    assert round(rl.reserve(annuity, rl.JointLife(men, women), FIVE, method)(0), 4) == 4.5437


@every_engine
def test_two_lives_add_up(method):
    def value(contract, life):
        return rl.reserve(contract, life, CURVE, method)(0)

    alone = [value(rl.Annuity(1), x) for x in (COUPLE.first, COUPLE.second)]
    joint = value(rl.Annuity(1), COUPLE)
    assert value(rl.Annuity(1, state=SURVIVOR), COUPLE) == approx(sum(alone) - joint, 1e-6)
    assert value(rl.Annuity(1, state="second"), COUPLE) == approx(alone[1] - joint, 1e-6)
    deaths = value(rl.OnTransition(1, to=["first", "second", "dead"]), COUPLE)
    assert deaths == approx(
        sum(value(rl.OnTransition(1), x) for x in (COUPLE.first, COUPLE.second)), 1e-6
    )


def test_risk_measures_take_several_states():
    V = rl.reserve(rl.Annuity(1, end=30, state=SURVIVOR, guaranteed=5), COUPLE, RATES)
    losses = rl.simulate(V.contract, COUPLE, RATES, 30_000)
    assert (losses.mean(), losses.std()) == approx((V(0), V.std(0)), rel=0.015)
    assert list(V(6, 0.03, state=["first", "dead"])) == [V(6, 0.03, state="first"), 0]
    heavier = rl.JointLife(rl.Life(1.001 * LAW, 67), rl.Life(1.001 * LAW.shifted(-3), 63))
    change = (rl.reserve(V.contract, heavier, RATES)(0) - V(0)) / 0.001
    assert V.sensitivity("mortality", 0) == approx(change, 1e-3)


@every_engine
@pytest.mark.parametrize("start", [0, 20])
@pytest.mark.parametrize(
    "terms", [{}, {"frequency": 12}, {"frequency": 4, "arrears": True}], ids=str
)
def test_a_guarantee_is_certain_once_it_has_begun(method, start, terms):
    life = rl.Life(LAW, 55)
    V = rl.reserve(rl.Annuity(1, start, guaranteed=10, **terms), life, CURVE, method)
    certain = rl.reserve(rl.Annuity(1, start, start + 10, **terms), IMMORTAL, CURVE)
    rest = rl.reserve(rl.Annuity(1, start + 10, **terms), life, CURVE)
    assert V(0) == approx(life.survival(0, start) * certain(0) + rest(0), 1e-6)
    assert V(start + 3.1, state="dead") == approx(certain(start + 3.1), 1e-6)
    assert start == 0 or V(start - 1, state="dead") == 0


def test_several_guarantees_are_a_sum():
    parts = [rl.Annuity(k, 3 * k, 40, guaranteed=k, frequency=1) for k in range(1, 8)]
    parts.append(rl.Annuity(1, 4, 30, state=SURVIVOR, guaranteed=9) + rl.OnTransition(5, end=9))
    whole = rl.reserve(sum(parts), COUPLE, RATES)(0)
    assert whole == approx(sum(rl.reserve(x, COUPLE, RATES)(0) for x in parts), 1e-9)


@every_engine
def test_schedules_and_stepped_indexation(method):
    stepped = rl.Annuity(1.02 ** np.floor(time), end=9.5, frequency=12)
    dates = np.arange(114) / 12
    schedule = rl.LumpSum(1.02 ** (np.arange(114) // 12) / 12, dates)
    first, second = (rl.reserve(x, LIFE, FIVE, method)(0) for x in (stepped, schedule))
    assert first == approx(second, 1e-7)
    assert first == approx(
        np.sum((1.02 ** (dates // 1) / 12) * 1.05**-dates * LIFE.survival(0, dates)), 1e-7
    )
    flowing = rl.reserve(rl.Annuity(1 + time // 2.5, end=9), IMMORTAL, rl.ConstantRate(0), method)
    assert flowing(0) == approx(2.5 + 5 + 7.5 + 6, 1e-7)


@pytest.mark.parametrize("rates", MODELS, ids=lambda x: type(x).__name__)
def test_a_spot_rate_is_the_yield_of_the_models_bond(rates):
    bond = rl.reserve(rl.LumpSum(1, 14), IMMORTAL, rates)
    spot = rl.reserve(rl.LumpSum(rl.spot_rate(10), 4), IMMORTAL, rates)
    assert spot(4, [0.01, 0.05]) == approx(-np.log(bond(4, [0.01, 0.05])) / 10)
    bonus = rl.Annuity(rl.maximum(rl.spot_rate(10) - 0.028, 0), end=8) + rl.LumpSum(
        0.02 * (rl.spot_rate(5) > 0.03), [3, 8]
    )
    exact, solved, simulated = (
        rl.reserve(bonus, LIFE, rates, x).estimate(0) for x in ("formula", "pde", "monte-carlo")
    )
    assert abs(solved.value - exact.value) <= solved.error
    assert abs(simulated.value - exact.value) <= 4 * simulated.error


@pytest.mark.parametrize("slope", [0, 0.001])
def test_a_spot_rate_under_a_diffusion(slope):
    own = rl.Diffusion(lambda t, r: 0.1 * (0.02 + slope * t - r), 0.01, 0.03)
    times = np.linspace(0.05, 20, 400)
    known = rl.HullWhite(
        0.1,
        0.01,
        rl.Curve(
            times,
            RATES.discount(times)
            * np.exp(-slope * (times**2 / 2 - 10 * times + 100 * -np.expm1(-0.1 * times))),
        ),
    )
    bonus = rl.LumpSum(100 * rl.maximum(rl.spot_rate(5) - 0.028, 0), [1, 3])
    assert rl.reserve(bonus, LIFE, own)(0) == approx(rl.reserve(bonus, LIFE, known)(0), abs=2e-5)


@every_engine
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


def test_changes_to_mortality():
    select = {40: [0.001, 0.002], 45: [0.003, 0.004]}
    table = rl.MortalityTable(range(40, 100), LAW.q(range(40, 100)), select=select, close="death")
    assert (table + 0.001).force(50) == approx(table.force(50) + 0.001)
    assert rl.Life(table + LAW, 40).survival(0, 9) == approx(
        rl.Life(table, 40).survival(0, 9) * rl.Life(LAW, 40).survival(0, 9)
    )
    assert rl.Life(table.shifted(5), 40).survival(0, 9) == approx(rl.Life(table, 45).survival(0, 9))
    assert table.scaled(1.5, on="q").q([50, 99]) == approx(
        [1.5 * table.q(50), min(1.5 * table.q(99), 1)]
    )
    cohort = table.projected(0.01, base_year=2012, born=1960)
    assert cohort.q([50, 60]) == approx(table.q([50, 60]) * 0.99 ** np.array([-2, 8]))
    assert LIFE.expectancy() == approx(quad(lambda t: LIFE.survival(0, t), 0, 100)[0])


@every_engine
def test_a_reserve_in_a_state_is_an_amount(method):
    life = rl.MultiState(
        {("active", "ill"): 0.05, ("ill", "dead"): 3 * LAW, ("active", "dead"): LAW}, 50
    )
    care = rl.reserve(rl.Annuity(1, end=20, state="ill"), life, FIVE)
    V = rl.reserve(
        rl.OnTransition(care.in_state("ill"), to="ill", end=20),
        life,
        rl.Curve.flat(0.05, compounding="annual"),
        method,
    )
    assert V(0) == approx(care(0), 1e-6)


@pytest.mark.parametrize("method", ["formula", "pde", "monte-carlo", "explicit"])
def test_cash_flows_against_hand_sums(method):
    rates = rl.Vasicek(0.1, 0.02, 0.01, 0.03, gamma=0.3)
    policy = (
        products.mixed_endowment(1000, 5)
        + rl.Annuity(500 * rl.short_rate, end=5)
        - rl.Annuity(190, end=5, frequency=1)
    )
    V = rl.reserve(policy, rl.Life(0.02, 40), rates, method)
    flows, years, rough = (
        V.cash_flows(),
        np.arange(5),
        2e-3 if method in ("monte-carlo", "explicit") else 1e-6,
    )

    def paid(t):
        return math.exp(-0.02 * t) * (20 + 500 * (0.02 + 0.01 * math.exp(-0.1 * t)))

    assert (list(flows["start"]), list(flows["end"])) == ([*range(6)], [*range(1, 7)])
    assert flows["income"] == approx([*190 * np.exp(-0.02 * years), 0], rough)
    assert flows["outgo"] == approx(
        [*(quad(paid, k, k + 1)[0] for k in years), 1000 * math.exp(-0.1)], rough
    )
    assert flows["present_value"].sum() == approx(V(0), abs=1000 * rough)


@pytest.mark.parametrize("rates", MODELS, ids=lambda x: type(x).__name__)
def test_cash_flows_agree_between_engines(rates):
    contract = rl.Annuity(1 + (rl.short_rate > 0.035), end=7.3, state="disabled") + rl.OnTransition(
        5, end=7.3, frequency=2
    )
    contract -= rl.LumpSum(0.1 * rl.maximum(rl.short_rate, 0.02), [0, 0.7, 2.1])
    first, second = (
        rl.reserve(contract, disability_life(60), rates, x).cash_flows(0.7)
        for x in ("formula", "pde")
    )
    assert np.array([*first.values()]) == approx(np.array([*second.values()]), abs=1e-5)


def test_cash_flows_convert_show_and_plot():
    flows = rl.reserve(rl.Annuity(1, end=3) - rl.Annuity(1, end=3), LIFE, RATES).cash_flows()
    assert (flows["outgo"] == flows["income"]).all()
    assert flows["outgo"].min() > 0.99
    for frame in (pd.DataFrame(flows), pl.DataFrame(flows), flows.to_pandas(), flows.to_polars()):
        assert list(frame["outgo"]) == list(flows["outgo"])
    assert "present_value" in flows._repr_html_()
    assert len(flows.plot().patches) == 6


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
        (lambda: rl.reserve(rl.LumpSum(rl.spot_rate(30), 100), LIFE, MODELS[2]), "curve ends"),
    ],
)
def test_bad_arguments_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
