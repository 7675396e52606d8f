"""A change in the last digits of its inputs leaves a seeded simulation as it was.

Another processor makes such changes by itself. The inputs here are round on purpose, since
samplers and step counts change at round numbers.
"""

import numpy as np
import pytest
from cases import CURVE, IMMORTAL, LAW, RATES, pension
from hypothesis import given
from hypothesis import strategies as st

import reserving_lib as rl

R = rl.short_rate
NUDGES = [1 + 2**-52, 1 - 2**-51, 1 + 1e-14]


def law(nudge):
    return rl.GompertzMakeham(nudge * LAW.alpha0, nudge * LAW.alpha1, nudge * LAW.alpha2)


def states(age=60, **intensities):
    return rl.MultiState({tuple(name.split("_")): x for name, x in intensities.items()}, age)


LIVES = {
    "law": lambda x: rl.Life(law(x), 70),
    "a tenth of a move a step": lambda x: rl.Life(0.2 * x, 40),
    "table": lambda x: rl.Life(rl.MortalityTable(range(60, 63), [0.06 * x, 0.75 * x, 1]), 60 * x),
    "recovery": lambda x: states(alive_ill=0.3 * x, ill_alive=0.5, alive_dead=law(x), ill_dead=0.1),
    "fast": lambda x: states(alive_ill=0.3 * x, ill_worse=50 * x, worse_dead=0.2, alive_dead=0.02),
    "lapses": lambda x: states(alive_dead=LAW, alive_lapsed=2 * x + 4 * rl.maximum(R - 0.04, 0)),
    "couple": lambda x: rl.JointLife(rl.Life(law(x), 80), rl.Life(LAW, 80 * x)),
}
MODELS = {
    "vasicek": lambda x: rl.Vasicek(0.1 * x, 0.02 * x, 0.01 * x, 0.03 * x),
    "on the threshold": lambda x: rl.Vasicek(0.1, 0.03 * x, 0.01, 0.03 / x),
    "constant": lambda x: rl.ConstantRate(0.03 * x),
    "cir, one degree": lambda x: rl.CIR(0.1 * x, 0.025, 0.1, 0.03),
    "cir, three degrees": lambda x: rl.CIR(0.1 * x, 0.075, 0.1, 0.03),
    "hull-white": lambda x: rl.HullWhite(0.1 * x, 0.01, CURVE),
    "diffusion": lambda x: rl.Diffusion(lambda t, r: 0.1 * x * (0.03 - r), 0.01, 0.03 * x),
}
CONTRACTS = {
    "annuity": lambda x: rl.Annuity(1e4 + 2e3 * (R >= 0.03), end=4 * x) + rl.OnTransition(9, end=4),
    "average": lambda x: rl.LumpSum(1e5 * (rl.average_rate >= 0.03), at=[x, 2, 4]),
    "claims": lambda x: rl.OnTransition(1e5, end=4 * x, frequency=1),
    "nested": lambda x: rl.LumpSum(rl.reserve(rl.LumpSum(1e5, 4 * x), IMMORTAL, RATES), at=2 * x),
    "surrender": lambda x: rl.Surrender(rl.LumpSum(1e5, 4), 9e4 * x, at=[1, 2 * x]),
}


def largest_move(simulation):
    unmoved = simulation(1.0)
    return max(np.abs(simulation(x) - unmoved).max() for x in NUDGES)


def move_of(contract, life, model, lives):
    """Of the losses of a pool or, with no `lives`, of the Monte Carlo engine's value."""

    def simulation(x):
        basis = CONTRACTS[contract](x), LIVES[life](x), MODELS[model](x)
        if lives is None:
            return rl.reserve(*basis, "monte-carlo", paths=200)(0)
        return rl.simulate(*basis, paths=200, lives=lives, steps_per_year=2)

    return largest_move(simulation)


def test_the_papers_pension_in_a_large_pool():
    contract = pension()

    def simulation(x):
        life = rl.Life(law(x), 30)
        return rl.simulate(contract, life, RATES, 500, lives=10_000, steps_per_year=2)

    assert largest_move(simulation) < 1e-6


@pytest.mark.parametrize("lives", [None, 1, 1000])
@pytest.mark.parametrize("life", LIVES)
def test_every_kind_of_life(life, lives):
    assert move_of("annuity", life, "vasicek", lives) < 1e-6


@pytest.mark.parametrize("model", MODELS)
def test_every_rate_model(model):
    assert move_of("average", "law", model, None) < 1e-6


@given(*(st.sampled_from(list(x)) for x in (CONTRACTS, LIVES, MODELS, [None, 1, 100, 1000])))
def test_any_mixture(contract, life, model, lives):
    assert move_of(contract, life, model, lives) < 1e-6


@pytest.mark.parametrize(("q", "lives"), [(0.5, 7), (0.03, 1000)])
def test_where_the_binomial_sampler_changes_its_method(q, lives):
    def simulation(x):
        life = rl.Life(rl.MortalityTable([60, 61], [q * x, 1]), 60)
        return rl.simulate(rl.LumpSum(1, at=1), life, RATES, 200, lives=lives)

    assert largest_move(simulation) < 1e-12


def test_two_spellings_of_one_date_are_one_step():
    twice = RATES.sample([0.3, 0.1 + 0.2, 1], 50).rate
    assert twice[:, 1:] == pytest.approx(RATES.sample([0.3, 1], 50).rate, abs=1e-15)


def test_a_cir_rate_that_starts_at_zero():
    at_zero, above = (rl.CIR(0.1, 0.04, 0.1, x).sample([1], 50).rate for x in (0, 1e-18))
    assert above == pytest.approx(at_zero, abs=1e-8)


@pytest.mark.parametrize("date", [0, 1])
def test_an_indifferent_holder_leaves(date):
    life, rates, endowment = rl.Life(0.1, 60), rl.ConstantRate(0), rl.LumpSum(100, at=2)
    fair = 100 * life.survival(date, 2)
    for x in NUDGES:
        losses = rl.simulate(rl.Surrender(endowment, fair * x, at=date), life, rates, 200)
        assert losses[losses > 0] == pytest.approx(fair)


def test_a_chance_that_rounds_to_zero_does_not_skip_a_draw_of_the_rate():
    def value(q):
        life = rl.Life(rl.MortalityTable(range(60, 63), [q, 0.1, 1]), 60)
        return rl.reserve(rl.OnTransition(1e5, end=2), life, RATES, "monte-carlo", paths=200)(0)

    assert value(1e-17) == pytest.approx(value(0), abs=1e-6)
