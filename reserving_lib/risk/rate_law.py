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

# The digitals' levels lie at these normal scores of the sampled rates.
_SCORES_OF_LEVELS = np.linspace(-3, 3, 19)


class Distribution(NamedTuple):
    rates: Array  # They rise.
    below: Array  # The chance of a lower rate.


def distribution_of_rate(rates: RateModel, t: float, breaks: Array) -> Distribution:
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
