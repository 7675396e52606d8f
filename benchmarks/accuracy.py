"""True errors beside estimated ones: on reference values, near a jump, and on random contracts."""

import warnings

import numpy as np
from common import CASES, CURVE, LAW, LIFE, RATES, RESERVE_CASES, announce, setup

import reserving_lib as rl
from reserving_lib import products

RANDOM_CASES = 300


def on_references():
    for name in RESERVE_CASES:
        worst = []
        for method in ("formula", "pde", "monte-carlo"):
            V, gaps = rl.reserve(*setup(name), method), []
            for p in CASES[name]["points"]:
                value, error = V.estimate(p["t"], p["r"], p.get("y", 0.0), p.get("state"))
                unit = error if method == "monte-carlo" else CASES[name]["scale"]
                gaps.append(abs(value - p["value"]) / unit)
            worst.append(max(gaps))
        print(name, "formula {:.0e}, PDE {:.0e}, Monte Carlo {:.1f} errors".format(*worst))


def near_a_jump():
    scores = np.linspace(-3, 3, 13)
    for gap in (2, 1, 0.1, 1e-2, 1e-3, 1e-4, 1e-6):
        t, spread = 10 - gap, RATES.sigma * np.sqrt(gap) * scores
        cases = {
            "cap": (products.cap(1, 10, 0.04), 0.04 + spread, 0.0),
            "binary": (
                products.binary_endowment(1, 2 / 3, 10, 0.04),
                0.04,
                0.04 * t + spread * gap,
            ),
        }
        for name, (contract, r, y) in cases.items():
            value, error = rl.reserve(contract, LIFE, RATES, "pde").estimate(t, r, y)
            true = np.abs(value - rl.reserve(contract, LIFE, RATES, "formula")(t, r, y))
            print(f"{gap:g} years before, {name}: {true.max():.0e}, estimated {error.max():.0e}")


def random_case(rng):
    a, sigma = rng.choice([0, 0.02, 0.1, 0.5, 1]), rng.uniform(0.003, 0.02)
    level, r0, b = rng.uniform(0.005, 0.06, 3)
    gaussian = rl.Vasicek(a, b, sigma, r0 - 0.015, rng.uniform(-0.2, 0.2))
    rates = [gaussian, gaussian, rl.CIR(a + 0.05, b, 10 * sigma, r0), rl.HullWhite(a, sigma, CURVE)]
    rates, term = rates[rng.integers(4)], rng.uniform(1, 30)
    x = rl.average_rate if rates is gaussian and rng.random() < 0.4 else rl.short_rate
    amount = [x >= level, 1 + 0.2 * (x < level), 20 * rl.maximum(x - level, 0)][rng.integers(3)]
    contract = [
        rl.LumpSum(amount, term),
        rl.Annuity(amount, end=term),
        rl.Annuity(amount, end=term, frequency=1),
        rl.OnTransition(amount, end=term),
    ][rng.integers(4)]
    t = rng.uniform(0, 0.95 * term)
    return (contract, rl.Life(LAW, rng.uniform(20, 80)), rates), (t, rng.uniform(0, 0.08), b * t)


def at_random():
    rng, rows = np.random.default_rng(0), []
    for _ in range(RANDOM_CASES):
        case, point = random_case(rng)
        V = rl.reserve(*case, "pde")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            value, error = V.estimate(*point)
        true = abs(value - rl.reserve(*case, "formula")(*point))
        rows.append((true / max(V.scale, abs(value)), true > error, bool(caught)))
    errors, exceeded, warned = np.transpose(rows)
    print(
        f"{RANDOM_CASES} random contracts: median error {np.median(errors):.0e},",
        f"largest {errors.max():.0e}; {exceeded.sum():.0f} above their estimate,",
        f"{warned.sum():.0f} warned",
    )


if __name__ == "__main__":
    announce()
    on_references()
    near_a_jump()
    at_random()
