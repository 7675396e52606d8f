"""The Hull-White parameters that explain the quoted volatilities of swaptions best.

The fit is least squares in the normal volatilities. Those are nearly in proportion to sigma, so
sigma sets their level. The speed a sets how fast they fall with expiry and tenor, and only quotes
that differ in those can tell the two apart.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike

from .._checks import floats, number, warn
from .._types import Array
from .curve import Curve
from .swaptions import Swaptions, swaption_years, swaptions_on

# The search starts from the best of these speeds, and stays between the first and the last.
_SPEEDS = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.2, 2])
_HIGHEST_SIGMA = 1.0  # No model takes a higher one.


class SwaptionQuotes(NamedTuple):
    """Flat arrays, with one entry for each swaption."""

    expiries: Array
    tenors: Array
    volatilities: Array
    coupons_per_year: int


def quotes_of(
    expiries: ArrayLike, tenors: ArrayLike, volatilities: ArrayLike, coupons_per_year: int
) -> SwaptionQuotes:
    """From three lists, or from a table with expiries down and tenors across."""
    quoted = floats("volatilities", volatilities)
    all_expiries = swaption_years("expiries", expiries)
    all_tenors = swaption_years("tenors", tenors)
    shapes = f"{all_expiries.shape}, {all_tenors.shape} and {quoted.shape}"
    if quoted.ndim == 2 and all_expiries.ndim == 1:
        all_expiries = all_expiries[:, None]
    try:
        all_expiries = np.broadcast_to(all_expiries, quoted.shape)
        all_tenors = np.broadcast_to(all_tenors, quoted.shape)
    except ValueError:
        raise ValueError(
            "expiries, tenors and volatilities must be lists of one length, or volatilities a "
            "table with a row for each expiry and a column for each tenor; their shapes are "
            + shapes
        ) from None
    if not quoted.size:
        raise ValueError("volatilities must hold at least one quote")
    flat = all_expiries.flatten(), all_tenors.flatten(), quoted.flatten()
    return SwaptionQuotes(*flat, coupons_per_year)


def calibrate(curve: Curve, quotes: SwaptionQuotes, a: float | None) -> tuple[float, float]:
    """The best a and sigma, or the best sigma beside a given `a`."""
    swaptions = swaptions_on(curve, quotes.expiries, quotes.tenors, quotes.coupons_per_year)
    _check_volatilities(quotes, swaptions.strikes)
    if a is None:
        _check_two_swaptions(quotes)
        a, sigma = _best_pair(swaptions, quotes.volatilities)
        _warn_of_speed(swaptions, a, sigma)
    else:
        a = number("a", a, at_least=0)
        sigma = _best_sigma(swaptions, quotes.volatilities, a)
    if sigma >= _HIGHEST_SIGMA:
        raise ValueError(f"no sigma below 1 gives volatilities as high as these with a = {a:g}")
    return a, sigma


def _check_volatilities(quotes: SwaptionQuotes, strikes: Array) -> None:
    # Normal volatilities hardly ever reach 300 basis points, and lognormal ones are above 5%.
    highest_volatility = 0.05
    is_plausible = (quotes.volatilities > 0) & (quotes.volatilities <= highest_volatility)
    if is_plausible.all():
        return
    first = np.argmin(is_plausible)
    quoted = quotes.volatilities[first]
    which = f"the volatility for {quotes.expiries[first]:g} into {quotes.tenors[first]:g} years"
    if not 0 < quoted < np.inf:
        raise ValueError(f"{which} must be a positive number, got {quoted:g}")

    least_in_basis_points = 5  # A quote in percent is below this, and one in basis points above.
    if quoted < least_in_basis_points:
        as_normal = f"If it is in percent, write {quoted / 100:g}"
        as_lognormal = "If it is lognormal (Black), multiply it"
    else:
        as_normal = f"If it is in basis points, write {quoted / 10_000:g}"
        as_lognormal = "If it is lognormal (Black) and in percent, multiply a hundredth of it"
    raise ValueError(
        f"{which} is {quoted:g}, but volatilities are normal (Bachelier) and decimals a year, such "
        f"as 0.006. {as_normal}. {as_lognormal} by the forward swap rate, {strikes[first]:.4f}, "
        "for a first approximation"
    )


def _check_two_swaptions(quotes: SwaptionQuotes) -> None:
    if np.ptp(quotes.expiries) == 0 and np.ptp(quotes.tenors) == 0:
        raise ValueError(
            "a single swaption cannot tell a from sigma; pass a, or add other expiries or tenors"
        )


def _in_proportion(swaptions: Swaptions, quoted: Array, a: float) -> tuple[float, float]:
    """The best sigma and its sum of squares, if volatilities were in proportion to sigma."""
    trial_sigma = quoted.mean()  # It is about right for a low a, where proportion holds least.
    per_sigma = swaptions.volatilities(a, trial_sigma) / trial_sigma
    by_regression = float(per_sigma @ quoted / (per_sigma @ per_sigma))
    sigma = min(by_regression, _HIGHEST_SIGMA)
    return sigma, np.sum((sigma * per_sigma - quoted) ** 2)


def _best_sigma(swaptions: Swaptions, quoted: Array, a: float) -> float:
    start, _ = _in_proportion(swaptions, quoted, a)
    (sigma,) = _least_squares(partial(swaptions.volatilities, a), quoted, [start], [_HIGHEST_SIGMA])
    return sigma


def _best_pair(swaptions: Swaptions, quoted: Array) -> list[float]:
    sigmas, misfits = np.transpose([_in_proportion(swaptions, quoted, a) for a in _SPEEDS])
    best = np.argmin(misfits)
    start = [_SPEEDS[best], sigmas[best]]
    return _least_squares(swaptions.volatilities, quoted, start, [_SPEEDS[-1], _HIGHEST_SIGMA])


def _least_squares(
    volatilities: Callable[..., Array], quoted: Array, start: list[float], highest: list[float]
) -> list[float]:
    """The arguments of `volatilities`, from 0 to the `highest`, that come nearest to the quotes."""
    level = quoted.mean()

    def relative_misses(parameters: Array) -> Array:
        return (volatilities(*parameters) - quoted) / level

    # The search ends at this tolerance. If one more step would be longer than the second number,
    # the minimum is a flat valley, and that step is no refinement.
    tolerance = 1e-10
    last_step = 1e-6
    solution = scipy.optimize.least_squares(
        relative_misses,
        start,
        jac="3-point",  # One-sided differences would leave a with eight digits.
        bounds=(0, highest),
        method="dogbox",  # Unlike the default, this method can end exactly on a bound.
        x_scale="jac",
        xtol=tolerance,
        ftol=tolerance,
        gtol=tolerance,
    )
    if not solution.success:
        raise ValueError(f"the fit does not converge: {solution.message} Try it with a given a")

    # Near the minimum, rounding hides the fall in the sum of squares, but not its slope. One more
    # Gauss-Newton step therefore gives the same digits on every processor.
    best = solution.x
    is_free = solution.active_mask == 0
    step, *_ = np.linalg.lstsq(solution.jac[:, is_free], -solution.fun)
    if np.linalg.norm(step) < last_step:
        best[is_free] += step
    return np.clip(best, 0, highest).tolist()


def _warn_of_speed(swaptions: Swaptions, a: float, sigma: float) -> None:
    fitted = swaptions.volatilities(a, sigma)
    # The quotes do not settle the speed if it can rise by this much, or double, while a new sigma
    # keeps the volatilities within this share of themselves. That is about a basis point.
    rise_in_speed = 0.05
    hardly_moved = 0.02
    faster = a + max(a, rise_in_speed)
    _, misfit = _in_proportion(swaptions, fitted, faster)
    if misfit < hardly_moved**2 * (fitted @ fitted):
        warn(
            f"these quotes cannot tell a from sigma: a = {faster:.3g} gives nearly the same "
            f"volatilities as a = {a:.3g}. Pass a, or add swaptions that end at other times"
        )
    # Rounding must not decide whether a speed so near to a bound gets a warning.
    on_the_bound = 1e-8
    if a < _SPEEDS[0] + on_the_bound:
        warn(
            "the best a is at its lower bound, 0: the quotes do not fall with expiry and tenor, as "
            "mean reversion would make them"
        )
    if a > _SPEEDS[-1] - on_the_bound:
        warn(
            f"the best a is at its upper bound, {a:g}: the quotes fall faster with expiry and "
            "tenor than the model's can"
        )
