"""Surrender against QuantLib, and the cost of a curve, a nested reserve, CIR and more dates."""

from functools import partial

import numpy as np
from common import (
    CURVE,
    IMMORTAL,
    LAW,
    LIFE,
    RATES,
    RELEASE,
    SAMPLES,
    announce,
    before_and_after,
    best,
    in_turns,
)
from quantlib_bermudan import swaption_price

import reserving_lib as rl
from reserving_lib import products

TOLERANCE = 1e-6


def surrender_option(per_year=1, **options):
    """Of a 30-year bond with a yearly 3% coupon, for par and the interest accrued."""
    bond = rl.LumpSum(0.03, range(1, 31)) + rl.LumpSum(1, 30)
    rates, steps = rl.HullWhite(0.1, 0.01, rl.Curve.flat(0.03)), np.arange(29 * per_year)
    accrued = 0.03 * (steps % per_year + 1) / per_year
    policy = rl.Surrender(bond, (1 + accrued).tolist(), at=(steps + 1) / per_year)
    return rl.reserve(policy, IMMORTAL, rates, **options)(0) - rl.reserve(bond, IMMORTAL, rates)(0)


def against_quantlib():
    exact = surrender_option(tolerance=1e-9)
    grids = [(m, n) for m in (120, 240, 360, 480, 720) for n in (100, 150, 200, 300, 400)]
    runs = {grid: best(partial(swaption_price, *grid), 1) for grid in grids}
    close = {grid for grid, (_, value) in runs.items() if abs(value - exact) <= TOLERANCE}
    # Errors in time and in space can cancel by luck, so a settled grid's finer ones are close too.
    settled = [x for x in close if all(y in close for y in grids if min(np.subtract(y, x)) >= 0)]
    print(f"the option is worth {exact:.8f}; our error is {abs(surrender_option() - exact):.0e}")
    for name, found in (("luckiest", close), ("best settled", settled)):
        if not found:
            print(f"  QuantLib has no {name} grid within {TOLERANCE:.0e}")
            continue
        grid = min(found, key=lambda x: runs[x][0])
        ours, theirs = in_turns(surrender_option, partial(swaption_price, *grid), rounds=4)
        print(
            f"  ours {ours * 1e3:.0f} ms; QuantLib's {name} grid {grid} {theirs * 1e3:.0f} ms,",
            f"ratio {theirs / ours:.0f}",
        )
    few, many = in_turns(surrender_option, partial(surrender_option, 10), rounds=3)
    print(f"ten times the exercise dates: {many / few:.1f} times the cost")


def by_pde(contract, life=LIFE, rates=RATES):
    return lambda: rl.reserve(contract, life, rates, "pde")(0)


def on_a_curve():
    file, binary = SAMPLES / "rates" / "eiopa_Curves_no_VA.csv", products.binary_endowment
    curve = rl.read_curve(file, "Norway") if file.exists() else CURVE
    contract, model = binary(150_000, 100_000, 10, 0.04), rl.HullWhite(0.1, 0.01, curve)
    flat, fitted = in_turns(by_pde(contract), by_pde(contract, rates=model), rounds=10)
    print(
        f"binary endowment on {'Norway' if file.exists() else 'a stand-in for Norway'}'s curve:",
        f"{fitted * 1e3:.0f} ms, {fitted / flat:.1f} times Vasicek",
    )


def nested_lapses():
    policy = products.mixed_endowment(100_000, 20) - rl.Annuity(4200, end=20, frequency=12)
    life = rl.MultiState({("active", "dead"): LAW, ("active", "lapsed"): 0.03}, 30)

    def nested():
        paid = rl.maximum(rl.reserve(policy, LIFE, RATES), 0)
        return by_pde(policy + rl.OnTransition(paid, to="lapsed", end=20), life)()

    own, both = in_turns(by_pde(policy), nested, rounds=3)
    print(f"lapses paid their own reserve: {both * 1e3:.0f} ms, {both / own:.0f} times")


def under_cir():
    made = "rl.reserve(setup('binary')[0], LIFE, rl.CIR(0.2, 0.04, 0.06, 0.03))"
    for call in ("mean(5)", "quantile(5, 0.995)"):
        before, now = before_and_after(f"{made}.{call}", repeats=1, rounds=1)
        print(
            f"binary endowment's {call} under CIR: {now:.2f} s; {RELEASE} takes {before:.0f} s,",
            f"ratio {before / now:.0f}",
        )


def other_solves():
    """Contracts that use none of this."""
    for name, method in (("pension", "formula"), ("pension", "pde"), ("binary", "pde")):
        before, now = before_and_after(f"rl.reserve(*setup({name!r}), {method!r})(0)", repeats=30)
        print(f"{name} by {method}: {now * 1e3:.1f} ms, {now / before:.2f} times {RELEASE}'s")


if __name__ == "__main__":
    announce()
    against_quantlib()
    on_a_curve()
    nested_lapses()
    under_cir()
    other_solves()
