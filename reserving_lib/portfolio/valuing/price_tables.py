"""What every policy of a book shares: bond prices and the law of the rate, by time ahead."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..._checks import Array
from ...engines.formula.laws import GaussianLaw, is_gaussian, law_of
from ...rates.affine import AffineModel
from ...rates.hull_white import HullWhite
from .lives import LONGEST

_PER_UNIT = 4096  # points per unit of root time; linear interpolation is then good to about 1e-8
_LEAST_DEVIATION = (
    1e-3  # of a year's change in the rate; below it a threshold is too sharp to tabulate
)

# The chance of passing a threshold changes slowly over a year once the law has spread for this many
# years, if its mean then moves by less than this many deviations a year.
_SPREAD_OUT, _SLOWLY = 3, 0.7
_MISSED = 5e-7  # of a year's payments at worst; on average a tenth of that, and of either sign


class Kernel:
    """Tabulated in the square root of the time ahead. Unless `priced`, it is the real world."""

    def __init__(self, rates: AffineModel, priced: bool, years: float) -> None:
        self.rates, self.priced, self.knots, self.jumps = rates, priced, np.zeros(0), False
        if isinstance(rates, HullWhite):
            years, self.knots = min(years, rates.curve.end), rates.curve.maturities
            self.jumps = rates.curve.interpolation == "flat-forward"
        self.years = years
        self._ahead = (np.arange(int(math.sqrt(years) * _PER_UNIT) + 1) / _PER_UNIT) ** 2
        self._law, self._tables = self.exact(self._ahead), dict[str, tuple[Array, Array]]()
        noisy = abs(rates.volatility_at(0.0, rates.r0)) > _LEAST_DEVIATION
        self._tabulates_rate = is_gaussian(rates) and noisy and not self.jumps

    def exact(self, ahead: Array, y: Any = 0.0, elapsed: Any = 0.0) -> Any:
        return law_of(self.rates, 0.0, ahead, self.rates.r0, y, priced=self.priced, elapsed=elapsed)

    def _column(self, name: str) -> Array:
        if name == "loading":
            return self.rates.bond_terms(0.0, self._ahead)[1]
        return (
            self._law.bond + 0 * self._ahead
            if name == "bond"
            else self._law.rate[name == "variance"]
        )

    def _at(self, ahead: Array, *names: str) -> list[Array]:
        place = np.sqrt(ahead) * _PER_UNIT
        index, found = place.astype(np.intp), []
        place -= index
        for name in names:
            if name not in self._tables:
                values = self._column(name)
                self._tables[name] = values, np.append(np.diff(values), values[-1] - values[-2])
            values, slopes = self._tables[name]
            found.append(values.take(index, mode="clip") + place * slopes.take(index, mode="clip"))
        return found

    def bond(self, ahead: Array) -> Array:
        return self.exact(ahead).bond if self.jumps else self._at(ahead, "bond")[0]

    def loading(self, ahead: Array) -> Array:
        return self._at(ahead, "loading")[0]

    def law(self, ahead: Array, of_rate: bool) -> Any:
        """Good for the bond and, if `of_rate`, for the short rate."""
        if not of_rate:
            return GaussianLaw.known(self.bond(ahead))
        if not self._tabulates_rate:
            return self.exact(ahead)
        bond, mean, variance = self._at(ahead, "bond", "mean", "variance")
        return GaussianLaw.known(bond, rate=(mean, variance, 0.0))

    @cached_property
    def rough_knots(self) -> Array:
        """The knots across which three nodes cannot follow a price that depends on the rate.

        There the forward rate's second derivative jumps by some J, and they miss J / 1200 of it.
        """
        knots = self.knots[self.knots < self.years]
        if not (self._tabulates_rate and isinstance(self.rates, HullWhite)):
            return knots
        growth, law = self.rates.curve.growth, self.exact(knots)
        missed = np.abs(growth(knots, 3) - growth(knots - 1e-6, 3)) / 1200
        chance = 0.4 * missed / np.sqrt(law.rate[1])
        return knots[(law.bond * chance > _MISSED) | (knots <= _SPREAD_OUT)]

    @cached_property
    def calm_years(self) -> Array:
        """By whole years ahead, whether thresholds are passed slowly in the two that follow."""
        calm = np.zeros(LONGEST + 2, bool)
        if self._tabulates_rate:
            mean, variance, _ = self._law.rate
            fast = np.abs(np.diff(mean)) > _SLOWLY * np.diff(self._ahead) * np.sqrt(variance[1:])
            calm[_SPREAD_OUT:], years = True, self._ahead[1:][fast].astype(int)
            calm[years] = calm[np.maximum(years - 1, 0)] = False
        return calm


@lru_cache(maxsize=24)
def _cached(rates: AffineModel, priced: bool, years: float) -> Kernel:
    return Kernel(rates, priced, years)


def kernel_for(rates: AffineModel, priced: bool, years: float) -> Kernel:
    return _cached(rates, priced, 36.0 if years <= 35 else LONGEST + 1.0)
