"""The PDE against QuantLib's finite differences and against Monte Carlo, and how its cost grows."""

from functools import partial

import numpy as np
import QuantLib as ql
from common import LAW, LIFE, RATES, announce, best, in_turns

import reserving_lib as rl
from reserving_lib import products

TERM, THRESHOLD, TOLERANCE = 10, 0.04, 1e-6
DIGITAL, IMMORTAL = products.cap(1, TERM, THRESHOLD), rl.Life(0.0, 30)
EXACT = rl.reserve(DIGITAL, IMMORTAL, RATES, "formula")(0)


def quantlib_model():
    today = ql.Settings.instance().evaluationDate
    days = np.arange(0, 365 * (TERM + 2) + 1, 73)
    dates, discounts = [today + int(x) for x in days], RATES.discount(days / 365).tolist()
    curve = ql.NaturalLogCubicDiscountCurve(dates, discounts, ql.Actual365Fixed())
    return ql.HullWhite(ql.YieldTermStructureHandle(curve), RATES.a, RATES.sigma)


def quantlib_digital(model, nodes, steps, aligned=True):
    """Crank-Nicolson after two damping steps, on five deviations, with a cell-averaged payoff."""
    decay = np.exp(-RATES.a * TERM)
    reach = 5 * RATES.sigma * np.sqrt((1 - decay**2) / (2 * RATES.a))
    # QuantLib's variable is the rate less its mean. An aligned grid has a node on the jump.
    jump = THRESHOLD - RATES.b - (RATES.r0 - RATES.b) * decay
    width = jump / round(jump * nodes / (2 * reach)) if aligned else 2 * reach / nodes
    x = width * np.arange(-round(reach / width), round(reach / width) + 1)
    mesher = ql.FdmMesherComposite(ql.Uniform1dMesher(x[0], x[-1], len(x)))
    solver = ql.FdmBackwardSolver(
        ql.FdmHullWhiteOp(mesher, model, 0),
        ql.FdmBoundaryConditionSet(),
        ql.FdmStepConditionComposite([], ql.FdmStepConditionVector()),
        ql.FdmSchemeDesc.Douglas(),
    )
    values = ql.Array(np.clip((x - jump) / width + 0.5, 0, 1).tolist())
    solver.rollback(values, TERM, 0, steps, 2)
    return values[len(x) // 2]


def doubled(model, allowed):
    """The usual way: double nodes and steps together, until the error stays small enough."""
    grids = [(100 * 2**k, 25 * 2**k, False) for k in range(8)]
    while abs(quantlib_digital(model, *grids[-2]) - EXACT) <= allowed:
        grids.pop()
    return grids[-1]


def tuner(model):
    """With hindsight: the fastest of 169 aligned grids, by the exact answer."""
    nodes, steps = (np.geomspace(x, 64 * x, 13).astype(int).tolist() for x in (100, 25))
    runs = [[best(partial(quantlib_digital, model, n, m), 2) for m in steps] for n in nodes]
    times, values = np.moveaxis(runs, 2, 0)
    # Errors in time and in space can cancel by luck, so a grid counts with its finer ones' worst.
    errors = np.abs(values - EXACT)[::-1, ::-1]
    settled = np.maximum.accumulate(np.maximum.accumulate(errors), axis=1)[::-1, ::-1]

    def tuned(allowed):
        i, j = np.unravel_index(np.where(settled <= allowed, times, np.inf).argmin(), times.shape)
        return nodes[i], steps[j], True

    return tuned


def by_pde(tolerance):
    return rl.reserve(DIGITAL, IMMORTAL, RATES, "pde", tolerance=tolerance)(0)


def against_quantlib():
    model = quantlib_model()
    ways = {"doubled": partial(doubled, model), "tuned": tuner(model)}
    for allowed in (1e-4, 1e-5, TOLERANCE, 1e-7):
        grids, error = [way(allowed) for way in ways.values()], abs(by_pde(allowed) - EXACT)
        solves = [partial(quantlib_digital, model, *grid) for grid in grids]
        ours, *others = in_turns(partial(by_pde, allowed), *solves, rounds=50)
        print(f"error {allowed:.0e}: ours {ours * 1e3:.2f} ms (true error {error:.0e})")
        for name, grid, theirs in zip(ways, grids, others, strict=True):
            print(
                f"  QuantLib {name} to {grid[:2]}: {theirs * 1e3:.2f} ms, ratio {theirs / ours:.1f}"
            )


def against_monte_carlo():
    binary, paths = products.binary_endowment(1, 2 / 3, TERM, THRESHOLD), 2_000_000
    exact = rl.reserve(binary, LIFE, RATES, "formula")(0)
    ours, value = best(lambda: rl.reserve(binary, LIFE, RATES, "pde")(0), 20)
    took, (_, error) = best(
        lambda: rl.reserve(binary, LIFE, RATES, "monte-carlo", paths=paths).estimate(0)
    )
    projected = took * (error / TOLERANCE) ** 2
    print(f"binary endowment: {ours * 1e3:.1f} ms for an error of {abs(value - exact):.0e}")
    print(
        f"Monte Carlo to a standard error of {TOLERANCE:.0e}:",
        f"{projected:.0f} s, ratio {projected / ours:,.0f}",
    )


def growth():
    def seconds(states=3, dates=12, term=5):
        ring = {(f"s{k}", f"s{(k + 1) % (states - 1)}"): 0.3 for k in range(states - 1)}
        life = rl.MultiState(ring | {(f"s{k}", "dead"): LAW for k in range(states - 1)}, 30)
        linked = 1 + 0.2 * (rl.short_rate >= THRESHOLD)
        contract = rl.LumpSum(linked, np.linspace(0, term, dates + 1)[1:]) + rl.Annuity(
            linked, end=term
        )
        return best(lambda: rl.reserve(contract, life, RATES, "pde")(0), 10)[0]

    base = seconds()
    print(f"3 states, 12 dates, 5 years: {base * 1e3:.1f} ms")
    for name, size in (("states", 30), ("dates", 120), ("term", 50)):
        print(f"ten times the {name}: {seconds(**{name: size}) / base:.1f} times the cost")


if __name__ == "__main__":
    announce()
    against_quantlib()
    against_monte_carlo()
    growth()
