"""Simulated lives that make many transitions."""

import math

import numpy as np
import pytest
from cases import NO_INTEREST, RATES
from pytest import approx

import reserving_lib as rl

HOSPITAL = rl.MultiState({("home", "hospital"): 0.2, ("hospital", "home"): 50}, 45)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("frequency", [None, 1])
@pytest.mark.parametrize("lives", [1, 30, 5000])
def test_simulation_counts_the_moves_that_happen(frequency, lives):
    stays = rl.OnTransition(1, to="hospital", end=10, frequency=frequency)
    losses = rl.simulate(stays, HOSPITAL, NO_INTEREST, 20_000 if lives == 1 else 4000, lives=lives)
    assert losses.std() * math.sqrt(lives) == approx(1.403, rel=0.03)
    assert losses.mean() == approx(rl.reserve(stays, HOSPITAL, NO_INTEREST)(0), rel=0.015)
    assert lives > 1 or (losses == losses.round()).all()


def test_std_counts_them_too():
    at_once, yearly = (
        rl.reserve(rl.OnTransition(1, to="hospital", end=10, frequency=x), HOSPITAL, NO_INTEREST)
        for x in (None, 1)
    )
    assert at_once.std(0) == approx(1.403, abs=0.004)
    with pytest.warns(rl.AccuracyWarning, match="simulated"):
        assert yearly.std(0) == approx(at_once.std(0), rel=0.01)
    days = rl.Annuity(365, end=10, state="hospital")
    spread = rl.simulate(days, HOSPITAL, NO_INTEREST, 20_000).std()
    assert spread == approx(rl.reserve(days, HOSPITAL, NO_INTEREST).std(0), rel=0.03)


def test_a_list_of_contracts_is_paid_on_the_same_lives_and_rates():
    cover = rl.OnTransition(100, end=10)
    premiums = rl.Annuity(1 - 0.2 * (rl.short_rate >= 0.04), end=5) + rl.LumpSum(3, at=0)
    contracts = [cover, premiums, cover - 2 * premiums, rl.LumpSum(7, at=0)]
    life = rl.Life(0.02, 40)
    values = rl.simulate(contracts, life, RATES, 25_000, lives=3, steps_per_year=2)
    assert values[2] == pytest.approx(values[0] - 2 * values[1])
    for contract, sample in zip(contracts, values, strict=True):
        exact = rl.reserve(contract, life, RATES)(0)
        assert abs(sample.mean() - exact) <= 4 * sample.std() / np.sqrt(25_000) + 1e-12
    for bad in ([], [cover, rl.Surrender(cover, 5, at=[1])]):
        with pytest.raises(ValueError, match="without a Surrender"):
            rl.simulate(bad, life, RATES)
