"""Observed short rates, and the Vasicek model that explains them best.

Given a rate r, the next one a gap h later is normal with mean r exp(-a h) + a b B(a) and variance
σ² B(2a), where B(a) = (1 - exp(-a h)) / a. The fit maximises the product of those densities.
"""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy.special import exprel

from .._checks import check_finite, check_listed, floats, numbers, rate, warn, warn_if_percent_rate
from .._display import Sourced
from .._types import Array

_DICKEY_FULLER_5_PERCENT = 2.86  # with a constant and no trend, in large samples
_LATEST_YEAR = 9999


def _date(value: Any) -> np.datetime64:
    """Only spellings that start with the year, which cannot be taken in two ways."""
    if isinstance(value, dt.datetime):
        value = value.date()  # by its own clock, not in UTC
    if isinstance(value, dt.date | np.datetime64):
        return np.datetime64(value).astype("datetime64[D]")
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(\.0)?$", r"\1-\2-\3", str(value).strip())
    if match := re.fullmatch(r"(\d{4}(?:-\d\d){0,2})(?:[T ]\d\d:.*)?", text.replace("/", "-")):
        return np.datetime64(match[1], "D")
    raise ValueError(
        f"dates must be dates, text such as 1990-01-31 or 19900131, or years, got {value}; "
        "read_rate_history reads other spellings"
    )


class RateHistory(Sourced):
    """Short rates as they were observed.

    Parameters
    ----------
    dates : calendar dates, text such as "1990-01-31" or "19900131", or numbers of years.
    rates : decimals.
    name : for display.

    Examples
    --------
    >>> print(rl.RateHistory(["20200101", "20240101"], [0.01, 0.04]).times)
    [0. 4.]
    """

    def __init__(self, dates: ArrayLike, rates: ArrayLike, *, name: str = "") -> None:
        check_listed("dates", dates)
        when, values = np.asarray(dates), floats("rates", rates)
        if when.ndim != 1 or when.shape != values.shape or not len(when):
            raise ValueError("dates and rates must be lists of one length, and not empty")
        check_finite("rates", values, "the date", when)
        if when.dtype == object and all(isinstance(x, int | float) for x in when):
            when = when.astype(float)
        if when.dtype.kind in "fiu" and numbers("dates", when).max() <= _LATEST_YEAR:
            years = when.astype(float)
        else:
            when = np.array([_date(x) for x in when])
            years = numbers("dates", (when - when[0]) / np.timedelta64(1, "D") / 365.25)
        order = np.argsort(years)
        self.dates, self.rates, self.name = when[order], values[order], name
        self.times = years[order] - years.min()
        if (repeated := np.diff(self.times) == 0).any():
            raise ValueError(f"dates must differ, but {self.dates[1:][repeated][0]} is repeated")
        rate("an observed rate", max(values, key=abs))
        warn_if_percent_rate("an observed rate", values)

    def __len__(self) -> int:
        return len(self.rates)

    def _columns(self) -> dict[str, Any]:
        return {"date": self.dates, "rate": self.rates}

    def __repr__(self) -> str:
        return f"RateHistory({len(self)} rates from {self.dates[0]} to {self.dates[-1]})"


class VasicekEstimate(NamedTuple):
    a: float
    b: float
    sigma: float
    standard_errors: dict[str, float]
    mean_reverting: bool


def estimate_vasicek(history: RateHistory) -> VasicekEstimate:
    """Profile the likelihood over `a`: given it, a*b and sigma are a weighted regression."""
    if not isinstance(history, RateHistory):
        raise ValueError("history must be a RateHistory(dates, rates), as read_rate_history gives")
    if len(history) < 10 or np.ptp(history.rates) == 0:
        raise ValueError(f"a fit needs at least 10 rates that vary, got {history!r}")
    gaps, before, after = np.diff(history.times), history.rates[:-1], history.rates[1:]

    def transition(a: float, pull: float, sigma: float) -> Array:
        mean = before * np.exp(-a * gaps) + pull * gaps * exprel(-a * gaps)
        return np.array([mean, sigma**2 * gaps * exprel(-2 * a * gaps)])

    def profile(a: float) -> tuple[float, float, float]:
        mean, shape = transition(a, 0.0, 1.0)
        loading = gaps * exprel(-a * gaps)
        pull = np.sum(loading * (after - mean) / shape) / np.sum(loading**2 / shape)
        variance = max(np.mean((after - mean - pull * loading) ** 2 / shape), 1e-300)
        return float(np.log(variance * shape).sum() / 2), pull, np.sqrt(variance)

    grid = np.geomspace(1e-3 / history.times[-1], 20 / np.median(gaps), 80)
    best = int(np.argmin([profile(a)[0] for a in grid]))
    if best == 0:
        raise ValueError(
            "the history shows no mean reversion: the likelihood is highest at a <= 0, where no "
            "long-run mean b exists. Use a longer history, or choose a and b yourself"
        )
    if best == len(grid) - 1:
        raise ValueError("successive rates look independent, so a cannot be estimated from them")
    a = scipy.optimize.minimize_scalar(
        lambda a: profile(a)[0], bounds=grid[[best - 1, best + 1]], options={"xatol": 1e-10}
    ).x
    _, pull, sigma = profile(a)
    b = pull / a
    if abs(b) > 1:
        raise ValueError(
            f"the history shows no mean reversion to speak of: a = {a:.2g} puts the long-run mean "
            f"at {b:.0%}. Use a longer history, or choose a and b yourself"
        )

    # Fisher information of normal observations whose mean and variance share parameters.
    centre, variance = np.array([a, b, sigma]), transition(a, pull, sigma)[1]
    slopes = np.array(
        [
            (transition(up[0], up[0] * up[1], up[2]) - transition(dn[0], dn[0] * dn[1], dn[2]))
            / (up - dn).sum()
            for step in np.diag([a, 1.0, sigma]) * 1e-4
            for up, dn in [(centre + step, centre - step)]
        ]
    )
    information = (slopes[:, 0] / variance) @ slopes[:, 0].T
    information += (slopes[:, 1] / (2 * variance**2)) @ slopes[:, 1].T
    errors = np.sqrt(np.diag(np.linalg.inv(information))).tolist()
    reverting = bool(a / errors[0] > _DICKEY_FULLER_5_PERCENT)
    if not reverting:
        warn(
            f"the history shows no mean reversion at the 5% level (a = {a:.3g}, standard error "
            f"{errors[0]:.2g}), so a and b are poorly determined"
        )
    return VasicekEstimate(
        a, b, sigma, dict(zip(("a", "b", "sigma"), errors, strict=True)), reverting
    )
