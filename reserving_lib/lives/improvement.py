"""Scales of mortality improvement: q(x, year) = q(x, year - 1) (1 - improvement(x, year))."""

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_finite, floats, numbers
from .._display import Sourced
from .._types import Array, Numbers

HIGHEST_RATE = 0.3  # A larger yearly improvement was surely meant in percent.


class Improvement(Sourced):
    """Yearly shares by which q falls: by age or, with `years`, as (age, calendar year).

    The last year's rates hold for all later years. If the oldest age's rates are zero, so are those
    of older ages.
    """

    def __init__(
        self, ages: ArrayLike, rates: ArrayLike, years: ArrayLike | None = None, *, name: str = ""
    ) -> None:
        self.ages = numbers("ages", ages)
        self.rates = floats("rates", rates)
        self.name = name
        check_finite("an improvement", self.rates, "age", self.ages)
        self.years = None if years is None else numbers("years", years)
        for kind, axis in (("ages", self.ages), ("years", self.years)):
            if axis is not None and (np.diff(axis) != 1).any():
                raise ValueError(f"an improvement scale's {kind} must rise by 1")
        if np.abs(self.rates).max() > HIGHEST_RATE:
            raise ValueError(
                f"an improvement of {np.abs(self.rates).max():g} a year is not plausible; "
                "write 1.5% as 0.015"
            )

    def factors(self, ages: Array, base_year: int, years: Array) -> Array:
        """q(age, year) / q(age, base_year), and NaN where the scale does not say."""
        yearly = np.log1p(-self._by_age_and_year)  # The logarithm of each year's factor.
        row = np.clip(ages - self.ages[0], 0, len(self.ages) - 1).astype(int)
        is_known = ages >= self.ages[0]
        if yearly[-1].any():
            is_known &= ages <= self.ages[-1]
        if self.years is None:
            return np.where(is_known, np.exp(yearly[row, 0] * (years - base_year)), np.nan)

        earliest = self.years[0] - 1  # The first year's rate leads on from the year before.
        latest = self.years[-1]
        if base_year < earliest:
            raise ValueError(f"{self!r} does not reach back to base_year={base_year}")
        since_earliest = np.pad(yearly.cumsum(axis=1), ((0, 0), (1, 0)))  # (age, year)

        def log_factor(year: Numbers) -> Array:
            column = (np.clip(year, earliest, latest) - earliest).astype(int)
            beyond_latest = yearly[row, -1] * np.maximum(year - latest, 0)
            return since_earliest[row, column] + beyond_latest

        factors = np.exp(log_factor(years) - log_factor(base_year))
        return np.where(is_known & (years >= earliest), factors, np.nan)

    @property
    def _by_age_and_year(self) -> Array:
        return self.rates.reshape(len(self.ages), -1)

    def _columns(self) -> dict[str, Array]:
        return {"age": self.ages, "latest rate": self._by_age_and_year[:, -1]}

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        years = "" if self.years is None else f", years {self.years[0]:g} to {self.years[-1]:g}"
        return f"Improvement({name}ages {self.ages[0]:g} to {self.ages[-1]:g}{years})"
