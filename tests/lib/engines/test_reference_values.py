"""Every engine against adaptive quadrature of the exact laws."""

import pytest
from cases import CASES, IMMORTAL, LIFE, RATES, REFERENCE, RESERVE_CASES, endowment, pension, setup

import reserving_lib as rl
from reserving_lib import products


def estimates(name, method, **options):
    V = rl.reserve(*setup(name), method=method, **options)
    for p in CASES[name]["points"]:
        yield V.estimate(p["t"], p["r"], p.get("y", 0.0), p.get("state")), p["value"]


@pytest.mark.parametrize("name", RESERVE_CASES)
def test_formula(name):
    for found, exact in estimates(name, "formula"):
        assert found.value == pytest.approx(exact, abs=1e-9 * CASES[name]["scale"])


@pytest.mark.parametrize("name", RESERVE_CASES)
def test_pde_meets_its_target_and_its_own_estimate(name):
    for found, exact in estimates(name, "pde"):
        assert found.value == pytest.approx(exact, abs=1e-6 * CASES[name]["scale"])
        assert abs(found.value - exact) <= found.error


@pytest.mark.parametrize("name", RESERVE_CASES)
def test_monte_carlo_is_within_its_error_bars(name):
    for found, exact in estimates(name, "monte-carlo", paths=20_000, seed=1):
        assert abs(found.value - exact) <= 4 * found.error < 0.02 * CASES[name]["scale"]


@pytest.mark.parametrize(("method", "tolerance"), [("formula", 1e-10), ("pde", 1e-6)])
def test_premiums(method, tolerance):
    pairs = {
        "endowment_plain": (products.endowment(1e5, 10), products.premiums(10)),
        "endowment": (products.endowment(1e5, 10), products.premiums(10, 0.04, 0.2)),
        "pension_plain": (products.pension(2e4, 40, 90), products.premiums(40)),
        "pension": (products.pension(2e4, 40, 90, 0.04, 0.2), products.premiums(40)),
        "binary": (setup("binary")[0], products.premiums(10)),
    }
    found = {name: rl.premium(*pair, LIFE, RATES, method) for name, pair in pairs.items()}
    assert found == pytest.approx(REFERENCE["premiums"], rel=tolerance)


@pytest.mark.parametrize(("method", "tolerance"), [("formula", 1e-9), ("pde", 1e-6)])
@pytest.mark.parametrize("product", [endowment, pension])
def test_mean_difference(product, method, tolerance):
    case = CASES[f"{product.__name__}_mean_difference"]
    V = rl.reserve(product(0.2) - product(0.0), LIFE, RATES, method)
    times, values = zip(*((p["t"], p["value"]) for p in case["points"]), strict=True)
    assert V.mean(times) == pytest.approx(values, abs=tolerance * case["scale"])


@pytest.mark.parametrize(("method", "tolerance"), [("formula", 1e-13), ("pde", 1e-6)])
@pytest.mark.parametrize("point", CASES["vasicek_small_a"]["points"])
def test_mean_reversion_near_zero(point, method, tolerance):
    rates = rl.Vasicek(point["a"], 0.03, 0.01, 0.05)
    V = rl.reserve(rl.LumpSum(1, at=10), IMMORTAL, rates, method)
    assert V(0) == pytest.approx(point["value"], abs=tolerance)
