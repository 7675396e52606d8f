"""Two lives, in every engine, against published values and identities."""

import math

import numpy as np
from cases import (
    COUPLE,
    CURVE,
    FIVE_PERCENT,
    LAW,
    RATES,
    SIX_PERCENT,
    SURVIVOR,
    every_method,
)
from pytest import approx

import reserving_lib as rl

ILT = rl.GompertzMakeham(0.0007, 5e-5, 0.04 * math.log(10))


def table_of(first, survivors):
    survivors = np.array(survivors)
    return rl.MortalityTable(range(first, first + 4), 1 - survivors[1:] / survivors[:-1])


@every_method
def test_published_two_life_values(method):
    def due(ages, **terms):
        couple = rl.JointLife(*(rl.Life(ILT, x) for x in ages))
        return round(
            rl.reserve(rl.Annuity(1, frequency=1, **terms), couple, SIX_PERCENT, method)(0), 4
        )

    assert (due([60, 70]), due([50, 60], state=SURVIVOR)) == (7.5563, 14.2178)
    men = rl.Life(table_of(65, [43302, 42854, 42081, 41351, 40050]), 65)
    women = rl.Life(table_of(60, [47260, 47040, 46755, 46500, 46227]), 60)
    annuity = rl.Annuity(1, end=5, frequency=1, state=SURVIVOR)
    assert (
        round(rl.reserve(annuity, rl.JointLife(men, women), FIVE_PERCENT, method)(0), 4) == 4.5437
    )


@every_method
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
