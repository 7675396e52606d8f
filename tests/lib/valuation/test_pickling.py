"""Contracts, lives, models and reserves cross between processes."""

import copy
import multiprocessing
import operator
import pickle
from concurrent.futures import ProcessPoolExecutor

import cloudpickle
import numpy as np
import pytest
from cases import CURVE, LAW, LIFE, RATES, setup

import reserving_lib as rl
from reserving_lib import products, short_rate, time


def indexed(t, r, y):
    return 100 * np.exp(y / 2)


def onset(age):
    return 1e-4 * age


def reverting(t, r):
    return 0.1 * (0.02 - r)


class Walk(rl.RateModel):
    r0 = 0.03

    def drift_at(self, t, r, real_world=False):
        return 0

    def volatility_at(self, t, r):
        return 0.005


def reserves():
    table = rl.MortalityTable(range(90), LAW.q(range(90)), select={30: [1e-4]}, close="death")
    savings = rl.LumpSum(100, 5) - 18 * rl.Annuity(1, end=5, frequency=1)
    cash = rl.maximum(rl.reserve(savings, LIFE, rl.ConstantRate(0.02)), 0)
    lapses = 0.02 + np.interp(rl.spot_rate(3), [0.03, 0.06], [0, 0.2])
    holder = rl.MultiState({("in", "dead"): table * 0.99**time, ("in", "out"): lapses}, 30)
    couple = rl.JointLife(rl.Life(onset, 60), rl.Life(0.01 * 1.05**time, 55))
    ladder = sum(k * (time >= k / 30) for k in range(150))
    seed = np.random.default_rng(1)
    return {
        "treaty": rl.reserve(*setup("reinsurance")),
        "for life": rl.reserve(rl.Annuity(1, guaranteed=5), rl.Life(table, 30), CURVE),
        "lapses": rl.reserve(savings + rl.OnTransition(cash, "out", end=5), holder, RATES),
        "right": rl.reserve(
            rl.Surrender(savings, cash, at=[2]), LIFE, rl.HullWhite(0.1, 0.01, CURVE)
        ),
        "functions": rl.reserve(
            rl.LumpSum(indexed, 5), couple, rl.Diffusion(reverting, 0.01, 0.03)
        ),
        "own model": rl.reserve(rl.Annuity(short_rate > 0.03, end=5), LIFE, Walk()),
        "long sum": rl.reserve(rl.LumpSum(ladder, 3), LIFE, rl.CIR(0.2, 0.04, 0.06, 0.03)),
        "seeded": rl.reserve(
            products.cap(1, 5, 0.03), LIFE, RATES, "monte-carlo", paths=99, seed=seed
        ),
    }


@pytest.mark.parametrize("name", reserves())
def test_a_reserve_and_its_parts_come_back(name):
    V = reserves()[name]
    value = V(1, 0.03, 0.03)
    assert pickle.loads(pickle.dumps(V))(1, 0.03, 0.03) == pytest.approx(value, rel=1e-9)
    parts = pickle.loads(pickle.dumps((V.contract, V.life, V.rates)))
    assert [*map(repr, parts[:2])] == [repr(V.contract), repr(V.life)]
    if V.method != "monte-carlo":
        assert rl.reserve(*parts)(1, 0.03, 0.03) == pytest.approx(value, rel=1e-9)


def test_a_nested_reserve_still_shares_its_law_and_model():
    V = reserves()["treaty"]
    for twin in (pickle.loads(pickle.dumps(V)), copy.deepcopy(V)):
        assert twin.sensitivity("mortality", 0) == V.sensitivity("mortality", 0)
        assert twin.sensitivity("b", 0) == V.sensitivity("b", 0)


def test_lambdas_travel_with_cloudpickle_as_in_joblib_and_dask():
    V = rl.reserve(rl.LumpSum(lambda t, r, y: 1 + r, 5), rl.Life(lambda x: 1e-4 * x, 40), RATES)
    assert cloudpickle.loads(cloudpickle.dumps(V))(0) == V(0)


def test_in_another_process():
    V = reserves()["treaty"]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(operator.call, V, 0).result() == V(0)
        flows = pool.submit(operator.methodcaller("cash_flows"), V).result()
    assert flows["present_value"].sum() == pytest.approx(V(0))
