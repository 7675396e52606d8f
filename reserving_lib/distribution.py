"""The real-world law of a reserve at a future date."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ._cells import gauss
from ._checks import Array
from .contracts.amounts import Amount, short_rate
from .contracts.payments import LumpSum
from .engines.formula.laws import chi_square_tail
from .engines.pde import PDE
from .engines.problem import Points, bind
from .lives.life import Life
from .rates.cir import CIR
from .rates.gaussian import GaussianModel
from .rates.model import RateModel

Surface = Callable[[Array, Array], Array]
"""A reserve at one time, as a function of (r, y)."""

_WIDEST = 7.0  # standard deviations
_SAMPLED_PATHS = 200_000


def expectation(amount: Amount, rates: RateModel, t: float, tolerance: float = 1e-6) -> float:
    """E[amount at t] in the real world: the PDE without discounting or mortality."""
    problem = bind(LumpSum(amount, at=t), Life(0.0, age=0), rates)
    problem = replace(problem, discount=0.0, real_world=True)
    return float(PDE(tolerance=tolerance).value(problem, Points.at_issue(rates)).value[0])


def quantiles(
    surface: Surface, rates: RateModel, t: float, levels: Array, breaks: Array, uses_integral: bool
) -> Array:
    """Tabulate the reserve finely, and invert the exact law of its linear interpolant."""
    if t == 0 or rates._deterministic:
        r, y = rates._path(0.0, rates.r0, max(t, 1e-9), real_world=True)(np.array([t]))
        return np.full(len(levels), surface(r, y)[0])
    if not uses_integral:
        r, below = _rate_law(rates, t, breaks)
        return _invert(surface(r, 0 * r)[None], below[None], np.ones(1), levels)
    if isinstance(rates, GaussianModel):
        return _invert(*_gaussian_table(surface, rates, t), levels)
    paths = rates.sample([t], _SAMPLED_PATHS)
    return np.quantile(surface(paths.rate[:, 0], paths.integral[:, 0]), levels)


def _rate_law(rates: RateModel, t: float, breaks: Array) -> tuple[Array, Array]:
    """Rates that cover the law at `t`, close on both sides of each break, and the mass below."""
    reach = rates._spread(np.array([t]))
    low, high = np.clip([x.item() for x in reach.bounds(1.3)], *rates._support)
    share = np.linspace(0, 1, 8001)
    r = low + (high - low) * (share**3 if low == rates._support[0] else share)
    sides = (breaks[:, None] + [-1e-12, 1e-12]).ravel()
    r = np.union1d(r, sides[(sides > low) & (sides < high)])
    if isinstance(rates, GaussianModel):
        return r, ndtr((r - reach.centre.item()) / reach.deviation.item())
    if isinstance(rates, CIR):
        scale, degrees, centre = rates._chi_square(rates.r0, t, real_world=True)
        return r, 1 - chi_square_tail(r / scale, degrees, centre)
    # Any other law: price digitals by the PDE, and interpolate on the normal scale.
    sample = rates.sample([t], 4000).rate[:, 0]
    inner = np.quantile(sample, ndtr(np.linspace(-3, 3, 19)))
    outer = [np.linspace(low, inner[0], 7)[1:-1], np.linspace(inner[-1], high, 7)[1:-1]]
    knots = np.unique(np.concatenate([inner, *outer]).round(12))
    knots = knots[knots > low]
    below = np.array([expectation(short_rate < x, rates, t, 1e-5) for x in knots])
    scores = np.maximum.accumulate(ndtri(below.clip(1e-9, 1 - 1e-9)))
    spline = PchipInterpolator(knots, scores)
    tails = np.interp(r, [low, knots[0], knots[-1], high], [0, below[0], below[-1], 1])
    return r, np.where((r < knots[0]) | (r > knots[-1]), tails, ndtr(spline(r)))


def _gaussian_table(surface: Surface, rates: GaussianModel, t: float) -> tuple[Array, Array, Array]:
    """Lines across the plane of (r, y), in the direction in which the reserve varies most."""
    law = rates._moments(0.0, t, real_world=True)
    mean = np.array([law.rate_mean(rates.r0), law.integral_mean(rates.r0)])
    root = np.linalg.cholesky(
        [[law.rate_variance, law.covariance], [law.covariance, law.integral_variance]]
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
    return np.array([brentq(shortfall, *ends, args=(x,), xtol=1e-13 * size) for x in levels])
