"""The paper's own scheme: Thiele's equation by explicit finite differences.

For payments that ignore y, Theorem 3.2 says that the reserve V_i(t, r) in state i solves

    ∂V_i/∂t = r V_i - g_i - Σ_j μ_ij (h_ij + V_j - V_i) - L V_i,

    L = (λ + γ τ) ∂/∂r + ½ τ² ∂²/∂r²,

with V_i(T, r) = f_i(r). The paper writes x for r. Going back from T,

    V(t - dt) = V(t) - dt ∂V/∂t,

where central differences on an even grid of rates stand for the derivatives in L. The paper names
its steps h and l, which are `time_step` and `rate_step` here. A lump sum f_i before T is added to V
on its date.

`_solve` is that loop, and `_time_derivative` is the equation. The scheme is of first order in time,
so it is kept for comparison; `pde` solves the same equation to a tolerance.
"""

import math

import numpy as np

from .._checks import number
from .._types import Array
from ..numerics.rounding import TINY
from ..numerics.times import INSIDE, before, midpoints, nearest, subdivide
from ..problem.payments import DeferredClaim, ImmediateClaim, OnDates
from ..problem.problem import Estimate, Point, Points, Problem
from ..problem.reach import reach_from
from ..rates.model import RateModel
from .engine import Engine


class Explicit(Engine):
    name = "explicit"

    def __init__(self, *, time_step: float = 0.01, rate_step: float = 0.002) -> None:
        self.time_step = number("time_step", time_step, above=0)
        self.rate_step = number("rate_step", rate_step, above=0)
        self.bump = self.rate_step

    def value(self, problem: Problem, points: Points) -> Estimate:
        """The error is judged from a second solve, whose steps keep dt / dr² as it is."""
        value = _solve(problem, points, self.time_step, self.rate_step)
        finer = _solve(problem, points, self.time_step / 4, self.rate_step / 2)
        return Estimate(value, 2 * np.abs(value - finer))

    def check(self, problem: Problem) -> None:
        if problem.has_behaviour:
            raise ValueError(
                "the scheme has no Surrender, and no dynamic intensities, which follow the rate"
            )
        trend = problem.rates.trend()
        if trend is not None and trend.jumps:
            raise ValueError("the scheme cannot follow the jumps of flat-forward rates")
        if problem.uses_integral:
            raise ValueError("the scheme has no grid in y, on which this contract depends")
        if any(isinstance(payment, DeferredClaim) for payment in problem.payments):
            raise ValueError("the scheme cannot hold claims until the end of a period")
        if problem.is_deterministic:
            raise ValueError("central differences are unstable at any step without volatility")
        start = Point.at_issue(problem.rates)._replace(t=problem.rates.noisy_from)
        if problem.payments and problem.end > start.t:
            _stable_grid(problem, start.repeated(), self.time_step, self.rate_step)


def _solve(problem: Problem, points: Points, dt: float, dr: float) -> Array:
    """The value of the payments after each point."""
    times, r = _stable_grid(problem, points, dt, dr)
    step_of_point = nearest(times, points.t)
    payment_steps = set(nearest(times, problem.payment_times).tolist())
    # An amount or an intensity may jump on a date, so each step reads it just before its end.
    read_at = times - INSIDE
    mu = problem.chain.generators(read_at[1:])  # (step, from, to)

    V = np.zeros((len(problem.chain.states), len(r)))  # (state, rate)
    result = np.zeros(points.size)
    for step in reversed(range(len(times) - 1)):
        start = times[step]
        end = times[step + 1]
        if step + 1 in payment_steps:
            V += _lump_sums(problem, end, r)
        g, mu_h = _running_payments(problem, (start + end) / 2, read_at[step + 1], r, mu[step])
        LV = _rate_operator(problem.rates, read_at[step + 1], r, dr, V)
        V -= (end - start) * _time_derivative(V, r, g, mu_h, mu[step], LV)

        is_wanted = step_of_point == step
        if is_wanted.any():
            result[is_wanted] = np.interp(points.r[is_wanted], r, V[points.state])
    return result


def _time_derivative(V: Array, r: Array, g: Array, mu_h: Array, mu: Array, LV: Array) -> Array:
    """Thiele's equation. Each row of `mu` sums to zero, so `mu @ V` is Σ_j μ_ij (V_j - V_i)."""
    return r * V - g - (mu_h + mu @ V) - LV


def _rate_operator(rates: RateModel, t: float, r: Array, dr: float, V: Array) -> Array:
    """L V. At the two ends of the grid, V is taken to go on in a straight line."""
    below = V[:, :-2]
    here = V[:, 1:-1]
    above = V[:, 2:]
    first_derivative = np.empty(V.shape)
    first_derivative[:, 1:-1] = (above - below) / (2 * dr)
    first_derivative[:, 0] = (V[:, 1] - V[:, 0]) / dr
    first_derivative[:, -1] = (V[:, -1] - V[:, -2]) / dr
    second_derivative = np.zeros(V.shape)
    second_derivative[:, 1:-1] = (above - 2 * here + below) / dr**2

    drift = rates.drift_at(t, r)  # λ + γ τ
    volatility = rates.volatility_at(t, r)  # τ
    return drift * first_derivative + volatility**2 / 2 * second_derivative


def _lump_sums(problem: Problem, t: float, r: Array) -> Array:
    """f_i, as (state, rate)."""
    times = np.full(len(r), t)
    y = np.zeros(len(r))
    states = range(len(problem.chain.states))
    return np.array([problem.due(Points(times, r, y, state)) for state in states])


def _running_payments(
    problem: Problem, middle: float, t: float, r: Array, mu: Array
) -> tuple[Array, Array]:
    """g_i and Σ_j μ_ij h_ij at `t`, as (state, rate), in the step that has this `middle`."""
    g = np.zeros((len(mu), len(r)))
    mu_h = np.zeros(g.shape)
    for payment in problem.payments:
        if isinstance(payment, OnDates) or not payment.runs_at(middle):
            continue
        amount = payment.weight * payment.amount.at(t, r, 0.0)
        if isinstance(payment, ImmediateClaim):
            mu_h[payment.state] += mu[payment.state, payment.target] * amount
        else:
            g[payment.state] += amount
    return g, mu_h


# The paper leaves the grid's extent and its stability to the reader. The rest is about those.


def _stable_grid(problem: Problem, points: Points, dt: float, dr: float) -> tuple[Array, Array]:
    """The times and the rates of a grid, unless the scheme would be unstable on it."""
    times = _times(problem, points, dt)
    r = _rates(problem, points, dr)
    limit = _stability_limit(problem, times, r, dt, dr)
    if dt > limit:
        raise ValueError(
            f"the explicit scheme is unstable at time_step={dt:g} with rate_step={dr:g}; "
            f"its stability limit is time_step={limit:.3g}"
        )
    return times, r


def _rates(problem: Problem, points: Points, dr: float) -> Array:
    """Multiples of `dr`, as far as the rate can get from the points."""
    low, high = reach_from(problem, points).bounds()
    spare_rates = 2  # The differences need these beyond the reach, on each side.
    first = math.floor(low.min() / dr) - spare_rates
    last = math.ceil(high.max() / dr) + spare_rates
    r = dr * np.arange(first, last + 1)
    lowest, highest = problem.rates.support
    return r[(lowest <= r) & (r <= highest)]


def _times(problem: Problem, points: Points, dt: float) -> Array:
    """Steps of at most `dt`, through every point and every date on which something changes."""
    across_spikes = problem.across_spikes(parts=math.ceil(1 / dt))
    edges = problem.edges(points.t.min(), points.t, across_spikes)
    # Many lives may leave within a few days. There a step is no longer than `dt` in hazard either.
    widths = np.diff(edges)
    # Steps in a short window follow its hazard only up to this. Hardly anyone is left after that.
    most_hazard = 5.0
    hazards = np.minimum(problem.chain.fastest_exits(midpoints(edges)) * widths, most_hazard)
    shortening = np.where(before(widths, 1.0), np.maximum(hazards / widths, 1), 1)
    return subdivide(edges, dt / shortening)


def _stability_limit(problem: Problem, times: Array, r: Array, dt: float, dr: float) -> float:
    """The longest `dt` for which dt (τ² / dr² + r + μ) ≤ 1 and dt ≤ τ² / drift²."""
    times_checked = 64
    t = np.linspace(times[0], times[-1], times_checked + 1)[1:, None] - INSIDE
    inner = r[1:-1]
    variance = problem.rates.volatility_at(t, inner) ** 2  # (time, rate)
    drift = problem.rates.drift_at(t, inner)
    hazard_by_step = problem.chain.fastest_exits(midpoints(times)) * np.diff(times)
    exits = hazard_by_step.max() / dt

    by_diffusion = 1 / (variance / dr**2 + np.maximum(inner, 0) + exits).max()
    by_drift = (variance / np.maximum(drift**2, TINY)).min()
    return min(by_diffusion, by_drift)
