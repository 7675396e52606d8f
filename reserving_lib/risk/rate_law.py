"""The real-world law of the short rate at a future date, as a table of its distribution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import ndtr, ndtri

from .._types import Array
from ..contracts.amounts import short_rate
from ..contracts.payments import LumpSum
from ..engines.pde.engine import PDE
from ..numerics.chi_square import chi_square_tail
from ..problem.building import problem_without_life
from ..problem.problem import Points
from ..rates.cir import CIR, chi_square_law
from ..rates.gaussian import GaussianModel
from ..rates.model import Measure, RateModel, forecast

_RATES = 8001  # With so many, a straight line between two is as good as the reserve itself.
_BEYOND_THE_REACH = 1.3  # They cover this multiple of the rate's reach.
_BESIDE = 1e-12  # Two more lie this far on each side of a break.

# For a model without a known law, the PDE prices digitals to this tolerance. Their levels lie at
# these normal scores of so many sampled rates, and at so many more places in each tail.
_TOLERANCE = 1e-5
_SCORES = np.linspace(-3, 3, 19)
_SAMPLED_PATHS = 4000
_LEVELS_IN_A_TAIL = 5
_DECIMALS = 12  # Levels that differ only beyond this are one.
_LEAST_CHANCE = 1e-9  # This keeps a normal score finite.


class Distribution(NamedTuple):
    rates: Array  # They rise.
    below: Array  # The chance of a lower rate.


def distribution_of_rate(rates: RateModel, t: float, breaks: Array) -> Distribution:
    """At the time `t`, on rates that lie close on both sides of each of the `breaks`."""
    reach = forecast(rates, np.array([t]))
    lows, highs = reach.bounds(_BEYOND_THE_REACH)
    low, high = np.clip([lows.item(), highs.item()], *rates.support)
    shares = np.linspace(0, 1, _RATES)
    if low == rates.support[0]:  # Mass may pile up at a boundary.
        shares = shares**3
    beside_breaks = np.concatenate([breaks - _BESIDE, breaks + _BESIDE])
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
    sample = rates.sample([t], _SAMPLED_PATHS).rate[:, 0]
    inner = np.quantile(sample, ndtr(_SCORES))
    lower_tail = np.linspace(low, inner[0], _LEVELS_IN_A_TAIL + 2)[1:-1]
    upper_tail = np.linspace(inner[-1], high, _LEVELS_IN_A_TAIL + 2)[1:-1]
    levels = np.unique(np.concatenate([lower_tail, inner, upper_tail]).round(_DECIMALS))
    levels = levels[levels > low]
    below = np.array([_chance_below(rates, t, level) for level in levels])

    scores = ndtri(below.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE))
    rising_scores = np.maximum.accumulate(scores)
    between = ndtr(scipy.interpolate.PchipInterpolator(levels, rising_scores)(r))
    in_tails = np.interp(r, [low, levels[0], levels[-1], high], [0, below[0], below[-1], 1])
    return np.where((r < levels[0]) | (r > levels[-1]), in_tails, between)


def _chance_below(rates: RateModel, t: float, level: float) -> float:
    digital = problem_without_life(LumpSum(short_rate < level, at=t), rates)
    expected = replace(digital, measure=Measure.REAL_WORLD)
    return PDE(tolerance=_TOLERANCE).value(expected, Points.at_issue(rates)).value.item()
