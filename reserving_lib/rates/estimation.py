"""The Vasicek model that explains a history of rates best.

Given a rate r, the next one a gap h later is normal with mean r exp(-a h) + a b B(a) and variance
σ² B(2a), where B(a) = (1 - exp(-a h)) / a. The fit maximises the product of those densities. Given
a, the best a b and σ come from a weighted regression, so only a is searched for.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import exprel

from .._checks import warn
from .._types import Array
from ..numerics.rounding import TINY
from .history import RateHistory


class VasicekEstimate(NamedTuple):
    a: float
    b: float
    sigma: float
    standard_errors: dict[str, float]
    mean_reverting: bool


class _Regression(NamedTuple):
    """The best fit for one value of a."""

    misfit: float  # The negative log-likelihood, up to a constant.
    drift_at_zero: float  # a b
    sigma: float


def estimate_vasicek(history: RateHistory) -> VasicekEstimate:
    if not isinstance(history, RateHistory):
        raise ValueError("history must be a RateHistory(dates, rates), as read_rate_history gives")
    fewest_rates = 10  # Fewer would leave next to nothing over after three parameters.
    if len(history) < fewest_rates or np.ptp(history.rates) == 0:
        raise ValueError(f"a fit needs at least {fewest_rates} rates that vary, got {history!r}")
    a = _best_speed(history)
    _, drift_at_zero, sigma = _regression(history, a)
    b = drift_at_zero / a
    if abs(b) > 1:
        raise ValueError(
            f"the history shows no mean reversion to speak of: a = {a:.2g} puts the long-run mean "
            f"at {b:.0%}. Use a longer history, or choose a and b yourself"
        )

    errors = _standard_errors(history, a, b, sigma)
    dickey_fuller_5_percent = 2.86  # This holds with a constant and no trend, in large samples.
    is_reverting = bool(a / errors["a"] > dickey_fuller_5_percent)
    if not is_reverting:
        warn(
            f"the history shows no mean reversion at the 5% level (a = {a:.3g}, standard error "
            f"{errors['a']:.2g}), so a and b are poorly determined"
        )
    return VasicekEstimate(a, b, sigma, errors, is_reverting)


def _next_rates(
    history: RateHistory, a: float, drift_at_zero: float, sigma: float
) -> tuple[Array, Array]:
    """The mean and the variance of each rate but the first, given the one before."""
    gaps = np.diff(history.times)
    remembered = history.rates[:-1] * np.exp(-a * gaps)
    mean = remembered + drift_at_zero * gaps * exprel(-a * gaps)
    variance = sigma**2 * gaps * exprel(-2 * a * gaps)
    return mean, variance


def _regression(history: RateHistory, a: float) -> _Regression:
    gaps = np.diff(history.times)
    remembered, unit_variance = _next_rates(history, a, drift_at_zero=0.0, sigma=1.0)
    news = history.rates[1:] - remembered
    loading = gaps * exprel(-a * gaps)
    drift_at_zero = np.sum(loading * news / unit_variance) / np.sum(loading**2 / unit_variance)
    residuals = news - drift_at_zero * loading
    sigma_squared = max(np.mean(residuals**2 / unit_variance), TINY)
    misfit = np.log(sigma_squared * unit_variance).sum() / 2
    return _Regression(float(misfit), drift_at_zero, np.sqrt(sigma_squared))


def _best_speed(history: RateHistory) -> float:
    def misfit(a: float) -> float:
        return _regression(history, a).misfit

    usual_gap = np.median(np.diff(history.times))
    # The search for a runs from no reversion over the whole history to total reversion in a usual
    # gap.
    slowest = 1e-3
    fastest = 20
    speeds_tried = 80
    speed_tolerance = 1e-10
    speeds = np.geomspace(slowest / history.times[-1], fastest / usual_gap, speeds_tried)
    best = int(np.argmin([misfit(a) for a in speeds]))
    if best == 0:
        raise ValueError(
            "the history shows no mean reversion: the likelihood is highest at a <= 0, where no "
            "long-run mean b exists. Use a longer history, or choose a and b yourself"
        )
    if best == len(speeds) - 1:
        raise ValueError("successive rates look independent, so a cannot be estimated from them")
    bounds = speeds[best - 1], speeds[best + 1]
    options = {"xatol": speed_tolerance}
    return scipy.optimize.minimize_scalar(misfit, bounds=bounds, options=options).x


def _standard_errors(history: RateHistory, a: float, b: float, sigma: float) -> dict[str, float]:
    """From Fisher's information for normal draws of mean m and variance v.

    That is the sum of ∇m ∇mᵀ / v + ∇v ∇vᵀ / (2 v²), with gradients in (a, b, sigma).
    """

    def moments(parameters: Array) -> Array:
        a, b, sigma = parameters
        return np.array(_next_rates(history, a, a * b, sigma))  # (mean or variance, observation)

    best = np.array([a, b, sigma])
    slopes = []
    # Central differences over this share of a parameter are good to about 1e-8.
    relative_nudge = 1e-4
    for nudge in np.diag([a, 1.0, sigma]) * relative_nudge:
        change = moments(best + nudge) - moments(best - nudge)
        slopes.append(change / (2 * nudge.sum()))
    mean_slopes, variance_slopes = np.swapaxes(slopes, 0, 1)  # (parameter, observation)

    _, variance = moments(best)
    information = (mean_slopes / variance) @ mean_slopes.T
    information += (variance_slopes / (2 * variance**2)) @ variance_slopes.T
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    return dict(zip(("a", "b", "sigma"), errors.tolist(), strict=True))
