"""Fits of the Gompertz-Makeham law to yearly death rates.

The law's mean over the year after age x is alpha0 + alpha1 exp(alpha2 x) (exp(alpha2) - 1) /
alpha2. Both fits minimise a sum of squares in it: plain residuals, or Poisson deviance residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import exprel, xlogy

from .._checks import check_finite, floats, numbers
from .._types import Array

_SOLVER_OPTIONS = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "max_nfev": 2000}  # To rounding.
_USUAL_CHANGE_IN_ALPHA2 = 0.02  # The other two unknowns are scaled to change by about 1.
_STEEPEST_START = 0.9  # The search must start inside the bounds of ±1 on alpha2.


class Alphas(NamedTuple):
    alpha0: float
    alpha1: float
    alpha2: float


def _fit(ages: Array, observed: Array, residuals: Callable[[Array], Array]) -> Alphas:
    """Fit the law's average over each year of age, starting from a straight line in logs.

    The unknowns are alpha0 over the lowest rate, the Gompertz term's logarithm at the mean age,
    and alpha2. Unlike the alphas themselves, they are nearly independent.
    """
    has_deaths = observed > 0
    fewest_ages = 4  # This is one more than the law has parameters.
    if len(np.unique(ages[has_deaths])) < fewest_ages:
        raise ValueError("a fit needs deaths at four or more ages")
    mean_age = ages[has_deaths].mean()
    lowest_rate = observed[has_deaths].min()

    def misfits(unknowns: Array) -> Array:
        share_of_lowest, level, slope = unknowns
        gompertz_term = np.exp(level + slope * (ages - mean_age)) * exprel(slope)
        return residuals(lowest_rate * share_of_lowest + gompertz_term)

    slope, level = np.polyfit(ages[has_deaths] - mean_age, np.log(observed[has_deaths]), 1)
    fit = scipy.optimize.least_squares(
        misfits,
        x0=[0.5, level, np.clip(slope, -_STEEPEST_START, _STEEPEST_START)],
        jac="3-point",
        bounds=([0, -np.inf, -1], [np.inf, np.inf, 1]),
        x_scale=[1, 1, _USUAL_CHANGE_IN_ALPHA2],
        **_SOLVER_OPTIONS,
    )
    if not fit.success:
        raise ValueError(f"the law could not be fitted at these ages: {fit.message}")
    share_of_lowest, level, slope = fit.x
    return Alphas(lowest_rate * share_of_lowest, np.exp(level - slope * mean_age), slope)


def fit_least_squares(ages: Array, forces: Array) -> Alphas:
    return _fit(ages, forces, lambda rates: (rates - forces) / forces.mean())


def fit_poisson(ages: ArrayLike, deaths: ArrayLike, exposures: ArrayLike) -> Alphas:
    at_ages = numbers("ages", ages, at_least=0)
    died = floats("deaths", deaths)
    lived = floats("exposures", exposures)
    if at_ages.ndim != 1 or not at_ages.shape == died.shape == lived.shape:
        raise ValueError("ages, deaths and exposures must be lists of one length")
    for name, counts in (("deaths", died), ("exposures", lived)):
        check_finite(name, counts, "age", at_ages)
        numbers(name, counts, at_least=0)
    impossible = at_ages[(lived == 0) & (died > 0)]
    if len(impossible):
        raise ValueError(f"there are deaths but no exposure at age {impossible[0]:g}")

    is_exposed = lived > 0
    died = died[is_exposed]
    lived = lived[is_exposed]
    return _fit(at_ages[is_exposed], died / lived, lambda rates: _deviances(died, rates * lived))


def _deviances(died: Array, expected: Array) -> Array:
    """The signed roots of 2 × expected × ((1 + e) log(1 + e) - e), for the relative excess e."""
    excess = (died - expected) / expected
    closed_form = xlogy(1 + excess, 1 + excess) - excess
    series = excess**2 / 2 * (1 - excess / 3 + excess**2 / 6)
    nearly_exact = 1e-3  # Below this excess of deaths, the deviance's closed form has cancelled.
    per_death = np.where(abs(excess) < nearly_exact, series, closed_form)
    return np.sign(excess) * np.sqrt(2 * expected * per_death)
