"""The real-world distribution of a reserve at a future date: its mean and its quantiles.

The reserve need not be monotone in the rate. So it is tabulated finely along *lines*, and the exact
distribution of its linear interpolant is inverted. One line in r is enough, unless it depends on y.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._checks import numbers, scalar_or_array
from .._types import Array, LikeInput
from ..contracts.amounts import short_rate
from ..contracts.payments import LumpSum
from ..engines.engine import Engine, shaped
from ..engines.formula.engine import Formula
from ..engines.pde.engine import PDE
from ..engines.simulation.engine import MonteCarlo
from ..numerics.chi_square import chi_square_tail
from ..numerics.polynomials import gauss
from ..numerics.rounding import TINY
from ..numerics.times import before
from ..problem.building import problem_without_life
from ..problem.problem import Points
from ..rates.cir import CIR, chi_square_law
from ..rates.gaussian import GaussianModel, Moments
from ..rates.model import Measure, RateModel, forecast
from ..valuation.valuation import Valuation

_ReserveAt = Callable[[Array, Array], Array]
"""A reserve at one time, as a function of flat arrays of r and y."""

# In a Gaussian model, the direction of the lines is judged from a square of these normal scores.
_SURVEY = np.linspace(-3, 3, 25)
_SCORES_ALONG = np.linspace(-7, 7, 1201)  # Each line has these, beyond which no mass lies.


# Under any other model, a reserve in (r, y) is read on sampled paths. A tail quantile then has
# noise of a few 1e-3 of the scale. The PDE is held to that in the grid's remotest corner, and is a
# hundred times better where paths are.
_SAMPLED_PATHS = 200_000
_SAMPLED_TOLERANCE = 3e-3


class _Lines(NamedTuple):
    values: Array  # The reserve, as (line, point).
    below: Array  # The chance of lying before each point, given the line.
    weights: Array  # The chance of each line.


def mean(valuation: Valuation, t: ArrayLike, state: str | None) -> LikeInput:
    times = numbers("t", t, at_least=0)
    engine = valuation.engine
    is_exact = isinstance(engine, Formula) and isinstance(valuation.rates, GaussianModel)
    if not (is_exact or isinstance(engine, MonteCarlo)):
        engine = valuation.pde

    def at(time: float) -> float:
        if not before(valuation.rates.noisy_from, time):  # The rate so far is known.
            query = valuation.ask(time, None, None, state)
            return valuation.engine.estimate(query).value
        query = valuation.ask(time, valuation.rates.r0, 0.0, state)
        return engine.mean(query.problem, query.t[0], query.states.item())

    return shaped(np.array([at(time) for time in times.ravel()]), times.shape)


def quantile(valuation: Valuation, t: ArrayLike, q: ArrayLike, state: str | None) -> LikeInput:
    times, levels = np.broadcast_arrays(numbers("t", t, at_least=0), numbers("q", q))
    bad = levels[(levels <= 0) | (levels >= 1)]
    if len(bad):
        raise ValueError(f"q must lie strictly between 0 and 1, got {bad[0]:g}")
    if isinstance(valuation.engine, MonteCarlo):
        raise ValueError('quantiles need the whole surface: use method="auto" or "pde"')
    result = np.zeros(times.shape)
    for time in np.unique(times):
        is_then = times == time
        result[is_then] = _quantiles_at(valuation, time, levels[is_then], state)
    return scalar_or_array(result)


def _quantiles_at(valuation: Valuation, t: float, levels: Array, state: str | None) -> Array:
    def reserve_at(r: Array, y: Array, engine: Engine = valuation.engine) -> Array:
        query = valuation.ask(t, r, y, state)
        return np.asarray(engine.estimate(query).value)

    whole = valuation.problem(t)
    later = whole.within(t, inclusive=True)
    rates = later.rates
    is_known = later.is_deterministic or not before(rates.noisy_from, t)
    if is_known or not (later.payments or later.surrender_options):
        end = min(t, whole.end)
        r, y = rates.path(0.0, rates.r0, end, True)(np.array([end]))
        return reserve_at(r, y)
    if not later.uses_integral:
        r, below = _distribution_of_rate(rates, t, later.rate_breaks)
        values = reserve_at(r, np.zeros(len(r)))
        return _inverted(_Lines(values[None], below, weights=np.ones(1)), levels)
    if isinstance(rates, GaussianModel):
        return _inverted(_gaussian_lines(reserve_at, rates, t), levels)
    roughly = partial(reserve_at, engine=PDE(tolerance=_SAMPLED_TOLERANCE))
    return np.quantile(_on_sampled_paths(roughly, rates, t), levels)


def _gaussian_lines(reserve_at: _ReserveAt, rates: GaussianModel, t: float) -> _Lines:
    """Lines across the plane of (r, y), in the direction in which the reserve varies most."""
    moments = Moments(rates, 0.0, t, real_world=True)
    means = np.array([moments.rate_mean(rates.r0), moments.integral_mean(rates.r0)])
    covariances = [
        [moments.rate_variance, moments.covariance],
        [moments.covariance, moments.integral_variance],
    ]
    root = np.linalg.cholesky(np.array(covariances))

    def at(scores: Array) -> Array:
        """At pairs of independent normal scores, which lie along the last axis."""
        r, y = (means + scores.reshape(-1, 2) @ root.T).T
        return reserve_at(r, y).reshape(scores.shape[:-1])

    survey = np.stack(np.meshgrid(_SURVEY, _SURVEY, indexing="ij"), axis=-1)
    slopes = np.array(np.gradient(at(survey)))  # (direction, first score, second score)
    _, directions = np.linalg.eigh(np.einsum("aij,bij->ab", slopes, slopes))
    across, along = directions.T

    lines_a_strip = 4
    rule = gauss(lines_a_strip)
    strips = 24  # The lines lie at the Gauss nodes of strips.
    in_strips = (np.arange(strips)[:, None] + rule.nodes).ravel()
    deviations_a_strip = 0.45
    offsets = (in_strips - strips // 2) * deviations_a_strip
    masses = np.tile(rule.weights, strips) * np.exp(-(offsets**2) / 2)
    values = at(offsets[:, None, None] * across + _SCORES_ALONG[:, None] * along)
    return _Lines(values, below=ndtr(_SCORES_ALONG), weights=masses / masses.sum())


def _inverted(lines: _Lines, levels: Array) -> Array:
    """Quantiles, where the mass between two points is spread evenly between their values."""
    left = lines.values[:, :-1]  # (line, cell)
    right = lines.values[:, 1:]
    low = np.minimum(left, right)
    high = np.maximum(left, right)
    size = max(np.abs(lines.values).max(), TINY)
    # These shares of the largest value stand for a flat cell's width, for a step clear of the ends,
    # and for the accuracy of a quantile.
    flat_width = 1e-15
    clear = 1e-12
    accuracy = 1e-13
    width = np.maximum(high - low, flat_width * size)
    mass = np.diff(lines.below) * lines.weights[:, None]
    mass = mass / mass.sum()

    def excess_chance(value: float, level: float) -> float:
        share_below = ((value - low) / width).clip(0, 1)
        return float((mass * share_below).sum() - level)

    lowest = low.min() - clear * size
    highest = high.max() + clear * size
    solve = partial(scipy.optimize.brentq, excess_chance, lowest, highest, xtol=accuracy * size)
    return np.array([solve(args=(level,)) for level in levels])


def _on_sampled_paths(reserve_at: _ReserveAt, rates: RateModel, t: float) -> Array:
    """By a spline through a grid if it fits some of the paths, and else one by one."""
    paths = rates.sample([t], _SAMPLED_PATHS)
    r = _without_strays(paths.rate.ravel())
    y = _without_strays(paths.integral.ravel())
    spline_nodes = (40, 240)  # In the rate, and in its integral.
    rate_nodes, integral_nodes = spline_nodes
    rate_axis = np.linspace(r.min(), r.max(), rate_nodes)
    integral_axis = np.linspace(y.min(), y.max(), integral_nodes)
    grid_r, grid_y = np.meshgrid(rate_axis, integral_axis, indexing="ij")

    paths_checked = 300
    # One solve serves the checks and the grid.
    checked = slice(paths_checked)
    values = reserve_at(np.append(r[checked], grid_r), np.append(y[checked], grid_y))
    checks, table = np.split(values, [paths_checked])
    table = table.reshape(spline_nodes)
    smooth = scipy.interpolate.RectBivariateSpline(rate_axis, integral_axis, table).ev(r, y)
    misfit = np.abs(smooth[checked] - checks).max()
    allowed_misfit = 1e-4
    return smooth if misfit <= allowed_misfit * np.abs(checks).max() else reserve_at(r, y)


def _without_strays(values: Array) -> Array:
    stray = 5e-5  # The ten most extreme paths on each side are moved in to the next.
    low, high = np.quantile(values, [stray, 1 - stray])
    return values.clip(low, high)


# The digitals' levels lie at these normal scores of the sampled rates.
_SCORES_OF_LEVELS = np.linspace(-3, 3, 19)


class Distribution(NamedTuple):
    rates: Array  # They rise.
    below: Array  # The chance of a lower rate.


def _distribution_of_rate(rates: RateModel, t: float, breaks: Array) -> Distribution:
    """At the time `t`, on rates that lie close on both sides of each of the `breaks`."""
    reach = forecast(rates, np.array([t]))
    beyond_the_reach = 1.3  # The table covers this multiple of the rate's reach.
    lows, highs = reach.bounds(beyond_the_reach)
    low, high = np.clip([lows.item(), highs.item()], *rates.support)
    rates_tabulated = 8001  # A straight line between two is then as good as the reserve itself.
    shares = np.linspace(0, 1, rates_tabulated)
    if low == rates.support[0]:  # Mass may pile up at a boundary.
        shares = shares**3
    beside = 1e-12  # Two more lie this far on each side of a break.
    beside_breaks = np.concatenate([breaks - beside, breaks + beside])
    beside_breaks = beside_breaks[(low < beside_breaks) & (beside_breaks < high)]
    r = np.union1d(low + (high - low) * shares, beside_breaks)

    if isinstance(rates, GaussianModel):
        return Distribution(r, ndtr((r - reach.centre.item()) / reach.deviation.item()))
    if isinstance(rates, CIR):
        law = chi_square_law(rates, t, real_world=True)
        above = chi_square_tail(r / law.scale, law.degrees, law.noncentrality_per_rate * rates.r0)
        return Distribution(r, 1 - above)
    return Distribution(r, _from_digitals(rates, t, r, low, high))


def _from_digitals(rates: RateModel, t: float, r: Array, low: float, high: float) -> Array:
    """The chance of lying below each `r`, interpolated between a few on the normal scale."""
    sampled_paths = 4000
    sample = rates.sample([t], sampled_paths).rate[:, 0]
    inner = np.quantile(sample, ndtr(_SCORES_OF_LEVELS))
    levels_in_a_tail = 5
    lower_tail = np.linspace(low, inner[0], levels_in_a_tail + 2)[1:-1]
    upper_tail = np.linspace(inner[-1], high, levels_in_a_tail + 2)[1:-1]
    decimals = 12  # Levels that differ only beyond this are one.
    levels = np.unique(np.concatenate([lower_tail, inner, upper_tail]).round(decimals))
    levels = levels[levels > low]
    below = np.array([_chance_below(rates, t, level) for level in levels])

    least_chance = 1e-9  # This keeps a normal score finite.
    scores = ndtri(below.clip(least_chance, 1 - least_chance))
    rising_scores = np.maximum.accumulate(scores)
    between = ndtr(scipy.interpolate.PchipInterpolator(levels, rising_scores)(r))
    in_tails = np.interp(r, [low, levels[0], levels[-1], high], [0, below[0], below[-1], 1])
    return np.where((r < levels[0]) | (r > levels[-1]), in_tails, between)


def _chance_below(rates: RateModel, t: float, level: float) -> float:
    digital = problem_without_life(LumpSum(short_rate < level, at=t), rates)
    expected = replace(digital, measure=Measure.REAL_WORLD)
    tolerance_of_digitals = 1e-5
    return PDE(tolerance=tolerance_of_digitals).value(expected, Points.at_issue(rates)).value.item()
