"""The paper's scheme, kept for comparison: forward Euler and central differences on one grid.

    V(t - dt) = V + dt (drift δV + volatility² / 2 δ²V - r V + Q V + payments)

It is stable if dt (volatility² / dr² + r + exits) ≤ 1 and dt ≤ (volatility / drift)².
"""

import math

import numpy as np

from .._checks import number
from .._types import Array
from ..contracts.trees import evaluate
from ..numerics.times import INSIDE, before, midpoints, nearest, subdivide
from ..problem.points import Estimate, Points
from ..problem.problem import Problem
from .engine import Engine
from .pde.refinement import reach

_MOST_HAZARD = 5.0  # of a window; hardly anyone is left to feel the error after that


class Explicit(Engine):
    name = "explicit"

    def __init__(self, *, time_step: float = 0.01, rate_step: float = 0.002) -> None:
        self.time_step = number("time_step", time_step, above=0)
        self.rate_step = self.bump = number("rate_step", rate_step, above=0)

    def check(self, problem: Problem) -> None:
        if problem.dynamic_intensities or problem.surrender_options:
            raise ValueError("the scheme has no Surrender, and no intensities that follow the rate")
        if (trend := problem.rates.trend()) and trend.jumps:
            raise ValueError("the scheme cannot follow the jumps of flat-forward rates")
        if problem.uses_integral:
            raise ValueError("the scheme has no grid in y, on which this contract depends")
        if any(x.claim_kind for x in problem.payments):
            raise ValueError("the scheme cannot hold claims until the end of a period")
        if problem.rates.is_certain:
            raise ValueError("central differences are unstable at any step without volatility")
        first = Points.at_issue(problem.rates)._replace(t=np.array([problem.rates.noisy_from]))
        if problem.payments and problem.end > first.t[0]:
            self._grid(problem, first, self.rate_step, self.time_step)

    def value(self, problem: Problem, points: Points) -> Estimate:
        value = self._sweep(problem, points, self.rate_step, self.time_step)
        finer = self._sweep(problem, points, self.rate_step / 2, self.time_step / 4)
        return Estimate(value, 2 * np.abs(value - finer))

    def _grid(self, problem: Problem, points: Points, dr: float, dt: float) -> tuple[Array, Array]:
        low, high = reach(problem, points).bounds()
        r = dr * np.arange(math.floor(low.min() / dr) - 2, math.ceil(high.max() / dr) + 3)
        r = r[(r >= problem.rates.support[0]) & (r <= problem.rates.support[1])]
        spikes = problem.across_spikes(math.ceil(1 / dt))
        edges = _time_steps(problem, problem.edges(points.t.min(), points.t, spikes), dt)
        times = np.linspace(edges[0], edges[-1], 65)[1:, None] - INSIDE
        variance = problem.rates.volatility_at(times, r[1:-1]) ** 2
        drift = problem.rates.drift_at(times, r[1:-1])
        exits = (_fastest_exits(problem, edges) * np.diff(edges) / dt).max()
        limit = min(
            1 / (variance / dr**2 + np.maximum(r[1:-1], 0) + exits).max(),
            (variance / np.maximum(drift**2, 1e-300)).min(),
        )
        if dt > limit:
            raise ValueError(
                f"the explicit scheme is unstable at time_step={dt:g} with rate_step={dr:g}; "
                f"its stability limit is time_step={limit:.3g}"
            )
        return r, edges

    def _sweep(self, problem: Problem, points: Points, dr: float, dt: float) -> Array:
        r, edges = self._grid(problem, points, dr, dt)
        generators = problem.chain.generators(edges[1:] - INSIDE)
        asked, result = nearest(edges, points.t), np.zeros(len(points.t))
        v = np.zeros((len(problem.chain.states), len(r)))
        slope, bend = np.zeros((2, *v.shape))
        dated = set(nearest(edges, problem.payment_times).tolist())
        for k in range(len(edges) - 1, 0, -1):
            t, generator = edges[k], generators[k - 1]
            just_before = t - INSIDE  # an amount or a coefficient may jump at t itself
            for state in range(len(v)) if k in dated else ():
                v[state] += problem.due(Points(np.full(len(r), t), r, 0 * r, state))
            rise = (v[:, 1:] - v[:, :-1]) / dr
            slope[:, 1:-1] = (rise[:, 1:] + rise[:, :-1]) / 2
            slope[:, 0], slope[:, -1] = rise[:, 0], rise[:, -1]
            bend[:, 1:-1] = (rise[:, 1:] - rise[:, :-1]) / dr
            change = problem.rates.drift_at(just_before, r) * slope
            change += problem.rates.volatility_at(just_before, r) ** 2 / 2 * bend
            change += generator @ v - r * v
            for x in problem.payments:
                if x.dates is None and x.runs_at((t + edges[k - 1]) / 2):
                    often = 1.0 if x.target is None else generator[x.state, x.target]
                    amount = evaluate(x.amount.expression, just_before, r, 0.0)
                    change[x.state] += x.weight * often * amount
            v += (t - edges[k - 1]) * change
            if (now := asked == k - 1).any():
                result[now] = np.interp(points.r[now], r, v[points.state])
        return result


def _fastest_exits(problem: Problem, edges: Array) -> Array:
    """The highest intensity of leaving any state, in the middle of each step."""
    return -problem.chain.generators(midpoints(edges)).min(axis=(1, 2))


def _time_steps(problem: Problem, edges: Array, dt: float) -> Array:
    """Steps of `dt`. In a window of under a year, they are also no longer than `dt` in hazard."""
    widths = np.diff(edges)
    hazards = np.minimum(_fastest_exits(problem, edges) * widths, _MOST_HAZARD)
    shortening = np.where(before(widths, 1.0), np.maximum(hazards / widths, 1), 1)
    return subdivide(edges, dt / shortening)
