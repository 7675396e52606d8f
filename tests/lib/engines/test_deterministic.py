"""Under a deterministic rate, the PDE values many rates in one sweep."""

import numpy as np
import pytest
from cases import CURVE, IMMORTAL, LAW, LIFE, disability_life, slow
from hypothesis import given
from hypothesis import strategies as st

import reserving_lib as rl
from reserving_lib import products
from reserving_lib.engines.pde import engine

CALM = rl.Vasicek(0.1, 0.02, 0, 0.03)
MODELS = {
    "Vasicek": CALM,
    "CIR": rl.CIR(0.1, 0.02, 0, 0.03),
    "curve": CURVE,
    "own": rl.Diffusion(lambda t, r: 0.1 * (0.02 - r), lambda t, r: 0 * r, r0=0.03),
}
TABLE = rl.MortalityTable(range(110), np.append(LAW.q(np.arange(109)), 1))
SAVINGS = products.endowment(100, 10) - 8 * products.premiums(10, 0.04, 0.2)
TECHNICAL = rl.reserve(SAVINGS, LIFE, rl.ConstantRate(0.025))
LAPSES = 0.03 + 4 * rl.maximum(rl.short_rate - 0.04, 0)
CASES = {
    "a table": (SAVINGS, rl.Life(TABLE, 40.5)),
    "the average": (SAVINGS + rl.Annuity(rl.average_rate >= 0.035, end=10), LIFE),
    "states": (rl.Annuity(rl.short_rate >= 0.04, end=10, state="disabled"), disability_life()),
    "an option": (rl.Surrender(SAVINGS, 0.95 * TECHNICAL, at=np.arange(1, 10)), LIFE),
    "lapses": (
        SAVINGS + rl.OnTransition(TECHNICAL, to="lapsed", end=10),
        rl.MultiState({("active", "dead"): LAW, ("active", "lapsed"): LAPSES}, 30),
    ),
}


@pytest.mark.parametrize("model", [x if x == "Vasicek" else slow(x) for x in MODELS])
@pytest.mark.parametrize("case", CASES)
def test_together_they_are_what_each_is_alone(model, case):
    V = rl.reserve(*CASES[case], MODELS[model], "pde")
    times, rates = [0.5, 4], [0.01, 0.045, 0.07]
    alone = [[V(t, r, 0.03 * t) for r in rates] for t in times]
    t = np.array(times)[:, None]
    assert V(t, rates, 0.03 * t) == pytest.approx(np.array(alone), abs=1e-6 * V.scale)
    if case in ("a table", "states"):  # These have an equation for their second moment.
        assert V.std(4, rates)[1] == pytest.approx(V.std(4, rates[1]), abs=1e-5 * V.scale)


@given(st.lists(st.tuples(st.sampled_from([0, 2, 9]), st.floats(-0.02, 0.1)), min_size=1))
def test_any_points_agree_with_the_formula(points):
    t, r = np.transpose(points)
    by_pde, by_formula = (rl.reserve(SAVINGS, LIFE, CALM, x)(t, r) for x in ("pde", "formula"))
    assert by_pde == pytest.approx(by_formula, abs=1e-4)


def test_many_rates_take_few_sweeps(monkeypatch):
    sweeps = []
    sweep = engine.sweep
    monkeypatch.setattr(engine, "sweep", lambda *given: sweeps.append(1) or sweep(*given))
    r = np.linspace(0, 0.08, 250)
    values = rl.reserve(rl.LumpSum(1, at=10), IMMORTAL, CALM, "pde")(0, r)
    assert values == pytest.approx(np.exp(-0.2 - (r - 0.02) * 10 * (1 - np.exp(-1))), abs=1e-8)
    assert len(sweeps) < 10
