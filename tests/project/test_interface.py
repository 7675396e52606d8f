"""The core stands alone, takes a model from outside, and documents every public callable."""

import inspect
import math
import subprocess
import sys
from dataclasses import dataclass

import pytest
from cases import LAW, LIFE
from pytest import approx

import reserving_lib as rl
from reserving_lib import notebook, plots, products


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
SAVINGS = products.endowment(100_000, 10) - 9000 * products.premiums(10, 0.04, 0.2)
LAPSES = {("active", "dead"): LAW, ("active", "lapsed"): rl.maximum(rl.spot_rate(5), 0)}


@pytest.mark.parametrize(
    ("contract", "life"),
    [
        (SAVINGS, LIFE),
        (products.binary_endowment(150_000, 100_000, 10, 0.04), LIFE),
        (rl.Surrender(SAVINGS, 9400 * rl.time, at=[3, 6]), rl.MultiState(LAPSES, 30)),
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
    own, known = (rl.reserve(SAVINGS, LIFE, x) for x in (Outsider(), KNOWN))
    assert [own.mean(5), own.std(0)] == approx([known.mean(5), known.std(0)], abs=0.2)
    assert own.sensitivity("speed", 0) == approx(known.sensitivity("a", 0), rel=1e-3)


def test_the_core_loads_nothing_that_stands_around_it():
    code = (
        "import sys, reserving_lib as rl\n"
        "life, rates = rl.Life(0.01, 30), rl.Vasicek(0.1, 0.02, 0.01, 0.03)\n"
        "rl.reserve(rl.products.cap(1, 10, 0.04), life, rates).std(0)\n"
        "print(*sys.modules)"
    )
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    around = {"reserving_practice", *(f"reserving_lib.{x}" for x in ("plots", "notebook", "cli"))}
    assert "reserving_lib.risk" in loaded
    assert not loaded & {*around, "polars", "pandas", "matplotlib", "IPython", "dask", "tqdm"}


# What the engines call on a model, a law or an amount. Their classes' examples show them at work.
HOOKS = {
    *("drift_at", "volatility_at", "up_to", "is_steady", "breaks", "trend", "step", "reach"),
    *("path", "bond_terms", "mean_shift", "growth", "values_at"),
    *("force_at", "hazard", "stretch", "known_ages", "check_covers", "for_another_life"),
}


def public_callables():
    for module in (rl, products, rl.examples, plots, notebook):
        for found in filter(callable, (getattr(module, x) for x in module.__all__)):
            yield found
            members = inspect.getmembers(found, inspect.isroutine) if inspect.isclass(found) else ()
            for name, member in members:
                if name[0] == "_" or name in HOOKS:
                    continue
                if getattr(member, "__module__", "").startswith("reserving_"):
                    yield member


def test_every_public_callable_has_an_example():
    lacking = {x.__qualname__ for x in public_callables() if ">>>" not in (inspect.getdoc(x) or "")}
    assert not lacking, sorted(lacking)
