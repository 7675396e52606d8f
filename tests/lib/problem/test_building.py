"""What the problem makes of dates, guarantees and growing amounts."""

import math

import pytest
from cases import (
    COUPLE,
    CURVE,
    IMMORTAL,
    LAW,
    LIFE_AT_45,
    METHODS,
    RATES,
    SURVIVOR,
    agrees,
    every_method,
)
from pytest import approx

import reserving_lib as rl


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("offset", [-3e-10, -1.5e-10, -1e-10, -1e-11, 0, 1e-11])
def test_a_payment_is_due_or_to_come_but_never_lost(method, offset):
    V = rl.reserve(rl.LumpSum(1e5, [10, 20]), LIFE_AT_45, RATES, method)
    assert agrees(V, 172_405.42, 10 + offset, 0.03, within=0.005)


def test_growth_does_not_inflate_the_scale():
    life, rates, indexed = rl.Life(0.02, 45), rl.ConstantRate(0.03), rl.Annuity(1.02**rl.time)
    assert rl.reserve(indexed, life, rates).std(0) == approx(23.3015, abs=1e-4)
    assert rl.premium(rl.LumpSum(1, 0), indexed, life, rates) == approx(0.05 - math.log(1.02))
    fast = rl.reserve(rl.Annuity(1.045**rl.time), life, rates)
    assert fast(0) == approx(1 / (0.05 - math.log(1.045)), rel=1e-8)
    with pytest.raises(ValueError, match="no reliable standard deviation"):
        fast.std(0)
    with pytest.raises(ValueError, match="no reliable value"):
        rl.reserve(rl.Annuity(1.06**rl.time), life, rates)


@pytest.mark.mostly_slow
@every_method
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
