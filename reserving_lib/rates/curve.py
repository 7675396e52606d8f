"""A discount curve."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PPoly
from scipy.optimize import root

from .._checks import Array, call_on_arrays, choice, numbers, rate, scalar_or_array, whole

PERIODS = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}
COMPOUNDINGS = ("continuous", *PERIODS, "simple")


def _growth_from_spots(maturities: Array, spots: Array, compounding: str) -> Array:
    if choice("compounding", compounding, COMPOUNDINGS) == "continuous":
        return spots * maturities
    if compounding == "simple":
        return np.log1p(spots * maturities)
    return PERIODS[compounding] * maturities * np.log1p(spots / PERIODS[compounding])


def _points(maturities: ArrayLike, name: str, values: ArrayLike) -> tuple[Array, Array]:
    times, levels = numbers("maturities", maturities, at_least=0), numbers(name, values)
    if times.ndim != 1 or times.shape != levels.shape or not times.any():
        raise ValueError(f"maturities and {name} must be lists of one length, reaching past 0")
    if (np.diff(times) <= 0).any():
        raise ValueError("maturities must rise, with none repeated")
    return times, levels


class Curve:
    """Discount factors at given maturities, in years.

    Between them the log discount factor is a natural cubic spline, so that forward rates, and with
    them a short rate fitted to the curve, are continuous. Past the last maturity the curve is
    refused, unless `extrapolate="flat-forward"`.
    """

    def __init__(
        self,
        maturities: ArrayLike,
        discount_factors: ArrayLike,
        *,
        extrapolate: str | None = None,
        name: str = "",
    ) -> None:
        times, factors = _points(maturities, "discount_factors", discount_factors)
        if (factors <= 0).any():
            raise ValueError(f"discount_factors must be positive, got {factors.min():g}")
        if times[0] == 0 and abs(factors[0] - 1) > 1e-12:
            raise ValueError(f"the discount factor at maturity 0 must be 1, got {factors[0]:g}")
        self.maturities, self.discount_factors = times[times > 0], factors[times > 0]
        self.extrapolate, self.name = extrapolate, name
        growth = -np.log(self.discount_factors)
        rate("the spot rate that the curve implies", max(growth / self.maturities, key=abs))
        spline = CubicSpline([0, *self.maturities], [0, *growth], bc_type="natural")
        self._end = self.maturities[-1]
        tail = [[0], [0], [spline(self._end, 1)], [growth[-1]]]
        self._spline = PPoly(np.hstack([spline.c, tail]), [*spline.x, self._end + 1])
        if extrapolate is not None:
            choice("extrapolate", extrapolate, ["flat-forward"])
            self._end = math.inf

    @classmethod
    def from_spot_rates(
        cls, maturities: ArrayLike, rates: ArrayLike, *, compounding: str, **options: Any
    ) -> "Curve":
        """From zero-coupon rates: continuous, annual, semiannual, quarterly, monthly or simple."""
        times, spots = _points(maturities, "rates", rates)
        rate("a spot rate", max(spots, key=abs))
        return cls(times, np.exp(-_growth_from_spots(times, spots, compounding)), **options)

    @classmethod
    def from_par_yields(
        cls, maturities: ArrayLike, yields: ArrayLike, *, coupons_per_year: int, **options: Any
    ) -> "Curve":
        """The curve on which a bond that pays each yield as its coupon is worth par."""
        times, coupons = _points(maturities, "yields", yields)
        times, coupons = times[times > 0], coupons[times > 0]
        rate("a par yield", max(coupons, key=abs))
        period = 1 / whole("coupons_per_year", coupons_per_year)
        schedules = [np.arange(end, 1e-9, -period)[::-1] for end in times]

        def mispricing(spots: Array) -> list[float]:
            growth = CubicSpline([0, *times], [0, *(spots * times)], bc_type="natural")
            return [
                coupon * np.diff(dates, prepend=0) @ np.exp(-growth(dates))
                + np.expm1(-growth(dates[-1]))
                for coupon, dates in zip(coupons, schedules, strict=True)
            ]

        solution = root(mispricing, coupons, tol=1e-14)
        if not np.abs(solution.fun).max() < 1e-11:
            raise ValueError("no discount curve prices all of these par yields at par")
        return cls(times, np.exp(-solution.x * times), **options)

    @classmethod
    def flat(cls, r: float, *, compounding: str = "continuous") -> "Curve":
        """The same rate at every maturity."""
        choice("compounding", compounding, ("continuous", *PERIODS))
        return cls.from_spot_rates([1], [r], compounding=compounding, extrapolate="flat-forward")

    @classmethod
    def _from_function(cls, discount: Callable[[Any], Any]) -> "Curve":
        short = np.geomspace(1e-4, 0.1, 8)
        times = np.concatenate([short, np.arange(2, 40) / 8, np.arange(10, 301) / 2])
        return cls(times, call_on_arrays(discount, times))

    def _check_covers(self, t: float) -> None:
        if t > self._end + 1e-9:
            raise ValueError(
                f"the curve ends at {self._end:g} years but is needed at {t:g}; "
                'shorten the contract or give the curve extrapolate="flat-forward"'
            )

    def _log_growth(self, t: Any, derivative: int = 0) -> Array:
        self._check_covers(np.max(t, initial=0))
        return self._spline(t, derivative)

    def discount(self, t: ArrayLike) -> Any:
        """The price of 1 paid after `t` years."""
        return scalar_or_array(np.exp(-self._log_growth(numbers("t", t, at_least=0))))

    def forward(self, t: ArrayLike) -> Any:
        """The instantaneous forward rate."""
        return scalar_or_array(self._log_growth(numbers("t", t, at_least=0), 1))

    def spot(self, t: ArrayLike) -> Any:
        """The zero-coupon rate, continuously compounded."""
        times = np.maximum(numbers("t", t, at_least=0), 1e-12)
        return scalar_or_array(self._log_growth(times) / times)

    def shifted(self, change: float) -> "Curve":
        """The curve with `change` added to every continuously compounded rate."""
        factors = self.discount_factors * np.exp(-rate("change", change) * self.maturities)
        return Curve(self.maturities, factors, extrapolate=self.extrapolate, name=self.name)

    def __repr__(self) -> str:
        name = f"{self.name!r}, " if self.name else ""
        return f"Curve({name}{len(self.maturities)} maturities to {self.maturities[-1]:g} years)"
