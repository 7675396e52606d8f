"""Fits of the Gompertz-Makeham law to yearly death rates.

The law's mean over the year after age x is alpha0 + alpha1 exp(alpha2 x) (exp(alpha2) - 1) /
alpha2. Both fits minimise a sum of squares in it: plain residuals, or Poisson deviance residuals.
"""

from collections.abc import Callable

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import exprel, xlogy

from .._checks import check_finite, floats, numbers
from .._types import Array

Parameters = tuple[float, float, float]


def _fit(ages: Array, observed: Array, residuals: Callable[[Array], Array]) -> Parameters:
    """Fit the law's average over each year of age, starting from a straight line in logs."""
    seen = observed > 0
    if len(np.unique(ages[seen])) < 4:
        raise ValueError("a fit needs deaths at four or more ages")
    pivot, floor = ages[seen].mean(), observed[seen].min()

    def rates(x: Array) -> Array:
        return floor * x[0] + np.exp(x[1] + x[2] * (ages - pivot)) * exprel(x[2])

    slope, level = np.polyfit(ages[seen] - pivot, np.log(observed[seen]), 1)
    fit = scipy.optimize.least_squares(
        lambda x: residuals(rates(x)),
        [0.5, level, np.clip(slope, -0.9, 0.9)],
        jac="3-point",
        bounds=([0, -np.inf, -1], [np.inf, np.inf, 1]),
        x_scale=[1, 1, 0.02],
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
        max_nfev=2000,
    )
    if not fit.success:
        raise ValueError(f"the law could not be fitted at these ages: {fit.message}")
    return floor * fit.x[0], np.exp(fit.x[1] - fit.x[2] * pivot), fit.x[2]


def fit_least_squares(ages: Array, forces: Array) -> Parameters:
    return _fit(ages, forces, lambda rates: (rates - forces) / forces.mean())


def fit_poisson(ages: ArrayLike, deaths: ArrayLike, exposures: ArrayLike) -> Parameters:
    x = numbers("ages", ages, at_least=0)
    died, lived = floats("deaths", deaths), floats("exposures", exposures)
    if x.ndim != 1 or not x.shape == died.shape == lived.shape:
        raise ValueError("ages, deaths and exposures must be lists of one length")
    for name, counts in (("deaths", died), ("exposures", lived)):
        check_finite(name, counts, "age", x)
        numbers(name, counts, at_least=0)
    if (impossible := (lived == 0) & (died > 0)).any():
        raise ValueError(f"there are deaths but no exposure at age {x[impossible][0]:g}")
    x, died, lived = x[lived > 0], died[lived > 0], lived[lived > 0]

    def deviance_residuals(rates: Array) -> Array:
        expected = rates * lived
        excess = (died - expected) / expected
        # The series avoids the cancellation in (1 + e) log(1 + e) - e near a perfect fit.
        direct = xlogy(1 + excess, 1 + excess) - excess
        series = excess**2 / 2 * (1 - excess / 3 + excess**2 / 6)
        return np.sign(excess) * np.sqrt(
            2 * expected * np.where(abs(excess) < 1e-3, series, direct)
        )

    return _fit(x, died / lived, deviance_residuals)
