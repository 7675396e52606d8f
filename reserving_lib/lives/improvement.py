"""Scales of mortality improvement: q(x, year) = q(x, year - 1) (1 - improvement(x, year))."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_finite, floats, numbers
from .._display import Sourced
from .._types import Array

HIGHEST_RATE = 0.3  # a year; more was surely meant in percent


class Improvement(Sourced):
    """Yearly shares by which q falls: by age or, with `years`, as (age, calendar year).

    The last year's rates hold for all later years. If the oldest age's rates are zero, so are those
    of older ages.
    """

    def __init__(
        self, ages: ArrayLike, rates: ArrayLike, years: ArrayLike | None = None, *, name: str = ""
    ) -> None:
        self.ages, self.rates, self.name = numbers("ages", ages), floats("rates", rates), name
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
        growth = np.log1p(-self.rates).reshape(len(self.ages), -1)
        row = np.clip(ages - self.ages[0], 0, len(self.ages) - 1).astype(int)
        known = (ages >= self.ages[0]) & ((ages <= self.ages[-1]) | (not growth[-1].any()))
        if self.years is None:
            return np.where(known, np.exp(growth[row, 0] * (years - base_year)), np.nan)
        earliest, latest = self.years[0] - 1, self.years[-1]
        if base_year < earliest:
            raise ValueError(f"{self!r} does not reach back to base_year={base_year}")
        so_far = np.pad(growth.cumsum(axis=1), ((0, 0), (1, 0)))

        def until(year: Array | int) -> Array:
            column = (np.clip(year, earliest, latest) - earliest).astype(int)
            return so_far[row, column] + growth[row, -1] * np.maximum(year - latest, 0)

        return np.where(
            known & (years >= earliest), np.exp(until(years) - until(base_year)), np.nan
        )

    def _columns(self) -> dict[str, Any]:
        return {"age": self.ages, "latest rate": self.rates.reshape(len(self.ages), -1)[:, -1]}

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        years = "" if self.years is None else f", years {self.years[0]:g} to {self.years[-1]:g}"
        return f"Improvement({name}ages {self.ages[0]:g} to {self.ages[-1]:g}{years})"
