"""The real-world law of a reserve at a future date: its mean and its quantiles.

The reserve need not be monotone in the rate. So it is tabulated finely, and the exact law of its
linear interpolant is inverted.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._checks import numbers, scalar_or_array
from .._types import Array
from ..contracts.amounts import short_rate
from ..contracts.payments import LumpSum
from ..engines.formula.engine import Formula
from ..engines.pde.engine import PDE
from ..engines.simulation.engine import MonteCarlo
from ..numerics.chi_square import chi_square_tail
from ..numerics.polynomials import gauss
from ..numerics.times import before
from ..problem.building import problem_without_life
from ..problem.points import Points
from ..rates.cir import CIR, chi_square_law
from ..rates.gaussian import GaussianModel, Moments
from ..rates.measure import Measure
from ..rates.model import RateModel, forecast
from ..valuation.valuation import Valuation, shaped

Surface = Callable[[Array, Array], Array]
"""A reserve at one time, as a function of (r, y)."""

_WIDEST = 7.0  # standard deviations
_SAMPLED_PATHS = 200_000
_STRAY = 5e-5  # the ten most extreme paths on each side are moved in to the next
_SPLINE_NODES, _SPLINE_CHECKS = (40, 240), 300
# A sampled tail quantile has noise of a few 1e-3 of the scale. The PDE is held to that in the
# grid's remotest corner, and is then a hundred times better where paths are.
_SAMPLED_TOLERANCE, _SPLINE_MISFIT = 3e-3, 1e-4


def mean(valuation: Valuation, t: ArrayLike, state: str | None) -> Any:
    times, engine = numbers("t", t, at_least=0), valuation.engine
    exact = isinstance(engine, Formula) and isinstance(valuation.rates, GaussianModel)
    engine = engine if exact or isinstance(engine, MonteCarlo) else valuation.pde

    def at(time: float) -> float:
        if not before(valuation.rates.noisy_from, time):  # the rate so far is known
            known = valuation.ask(time, None, None, state)
            return float(known.answer(valuation.estimate, 2)[0])
        query = valuation.ask(time, valuation.rates.r0, 0.0, state)
        return engine.mean(query.problem, query.t[0], query.states.item())

    return shaped(np.array([at(x) for x in times.ravel()]), times.shape)


def quantile(valuation: Valuation, t: ArrayLike, q: ArrayLike, state: str | None) -> Any:
    times, levels = np.broadcast_arrays(numbers("t", t, at_least=0), numbers("q", q))
    if (bad := (levels <= 0) | (levels >= 1)).any():
        raise ValueError(f"q must lie strictly between 0 and 1, got {levels[bad][0]:g}")
    if isinstance(valuation.engine, MonteCarlo):
        raise ValueError('quantiles need the whole surface: use method="auto" or "pde"')

    def surface(time: float, r: Array, y: Array, engine: PDE | None = None) -> Array:
        estimate = partial(valuation.estimate, engine=engine)
        return np.asarray(valuation.ask(time, r, y, state).answer(estimate, 2)[0])

    result = np.zeros(times.shape)
    for time in np.unique(times):
        problem = valuation.problem(time).within(time, inclusive=True)
        rates, now, wanted = problem.rates, partial(surface, time), levels[times == time]
        is_known = rates.is_certain or not before(rates.noisy_from, time)
        if is_known or not (problem.payments or problem.surrender_options):
            end = min(time, valuation.problem(time).end)
            result[times == time] = now(*rates.path(0.0, rates.r0, end, True)(np.array([end])))
        elif not problem.uses_integral:
            r, below = _rate_law(rates, time, problem.rate_breaks)
            result[times == time] = _invert(now(r, 0 * r)[None], below[None], np.ones(1), wanted)
        elif isinstance(rates, GaussianModel):
            result[times == time] = _invert(*_gaussian_table(now, rates, time), wanted)
        else:
            roughly = partial(now, engine=PDE(tolerance=_SAMPLED_TOLERANCE))
            result[times == time] = np.quantile(_on_sampled_paths(roughly, rates, time), wanted)
    return scalar_or_array(result)


def _on_sampled_paths(surface: Surface, rates: RateModel, t: float) -> Array:
    """By a spline through a grid if it fits some of the paths, and else one by one."""
    _, r, y = (x.ravel() for x in rates.sample([t], _SAMPLED_PATHS))
    ends = np.quantile([r, y], [_STRAY, 1 - _STRAY], axis=1)
    r, y = np.clip([r, y], *ends[..., None])
    axes = list(map(np.linspace, *ends, _SPLINE_NODES))
    grid = np.meshgrid(*axes, indexing="ij")
    values = surface(*(np.append(x[:_SPLINE_CHECKS], g) for x, g in zip((r, y), grid, strict=True)))
    checks, table = values[:_SPLINE_CHECKS], values[_SPLINE_CHECKS:].reshape(_SPLINE_NODES)
    smooth = scipy.interpolate.RectBivariateSpline(*axes, table).ev(r, y)
    fits = np.abs(smooth[:_SPLINE_CHECKS] - checks).max() <= _SPLINE_MISFIT * np.abs(checks).max()
    return smooth if fits else surface(r, y)


def _chance_below(rates: RateModel, t: float, level: float) -> float:
    digital = problem_without_life(LumpSum(short_rate < level, at=t), rates)
    unpriced = replace(digital, measure=Measure.REAL_WORLD)
    return float(PDE(tolerance=1e-5).value(unpriced, Points.at_issue(rates)).value[0])


def _rate_law(rates: RateModel, t: float, breaks: Array) -> tuple[Array, Array]:
    """Rates that cover the law at `t`, close on both sides of each break, and the mass below."""
    reach = forecast(rates, np.array([t]))
    low, high = np.clip([x.item() for x in reach.bounds(1.3)], *rates.support)
    share = np.linspace(0, 1, 8001)
    r = low + (high - low) * (share**3 if low == rates.support[0] else share)
    sides = (breaks[:, None] + [-1e-12, 1e-12]).ravel()
    r = np.union1d(r, sides[(sides > low) & (sides < high)])
    if isinstance(rates, GaussianModel):
        return r, ndtr((r - reach.centre.item()) / reach.deviation.item())
    if isinstance(rates, CIR):
        scale, degrees, pull = chi_square_law(rates, t, real_world=True)
        return r, 1 - chi_square_tail(r / scale, degrees, pull * rates.r0)
    # Any other law: price digitals by the PDE, and interpolate on the normal scale.
    sample = rates.sample([t], 4000).rate[:, 0]
    inner = np.quantile(sample, ndtr(np.linspace(-3, 3, 19)))
    outer = [np.linspace(low, inner[0], 7)[1:-1], np.linspace(inner[-1], high, 7)[1:-1]]
    knots = np.unique(np.concatenate([inner, *outer]).round(12))
    knots = knots[knots > low]
    below = np.array([_chance_below(rates, t, x) for x in knots])
    scores = np.maximum.accumulate(ndtri(below.clip(1e-9, 1 - 1e-9)))
    spline = scipy.interpolate.PchipInterpolator(knots, scores)
    tails = np.interp(r, [low, knots[0], knots[-1], high], [0, below[0], below[-1], 1])
    return r, np.where((r < knots[0]) | (r > knots[-1]), tails, ndtr(spline(r)))


def _gaussian_table(surface: Surface, rates: GaussianModel, t: float) -> tuple[Array, Array, Array]:
    """Lines across the plane of (r, y), in the direction in which the reserve varies most."""
    law = Moments(rates, 0.0, t, real_world=True)
    mean = np.array([law.rate_mean(rates.r0), law.integral_mean(rates.r0)])
    root = np.linalg.cholesky(
        np.array([[law.rate_variance, law.covariance], [law.covariance, law.integral_variance]])
    )

    def at(scores: Array) -> Array:
        r, y = (mean + scores.reshape(-1, 2) @ root.T).T
        return surface(r, y).reshape(scores.shape[:-1])

    axis = np.linspace(-3, 3, 25)
    slopes = np.array(np.gradient(at(np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1))))
    across, along = np.linalg.eigh(np.einsum("aij,bij->ab", slopes, slopes))[1].T
    nodes, weights = gauss(4)
    offsets = ((np.arange(24)[:, None] + nodes).ravel() - 12) * 0.45
    masses = np.tile(weights, 24) * np.exp(-(offsets**2) / 2)
    scores = np.linspace(-_WIDEST, _WIDEST, 1201)
    values = at(offsets[:, None, None] * across + scores[:, None] * along)
    return values, ndtr(scores)[None], masses / masses.sum()


def _invert(values: Array, below: Array, weights: Array, levels: Array) -> Array:
    """Quantiles of lines of `values`, given the mass `below` each point and each line's weight."""
    low, high = np.minimum(values[:, :-1], values[:, 1:]), np.maximum(values[:, :-1], values[:, 1:])
    mass = np.diff(below) * weights[:, None]
    mass, size = mass / mass.sum(), max(np.abs(values).max(), 1e-300)
    width = np.maximum(high - low, 1e-15 * size)

    def shortfall(value: float, level: float) -> float:
        return float((mass * ((value - low) / width).clip(0, 1)).sum() - level)

    ends = low.min() - 1e-12 * size, high.max() + 1e-12 * size
    return np.array(
        [scipy.optimize.brentq(shortfall, *ends, args=(x,), xtol=1e-13 * size) for x in levels]
    )
