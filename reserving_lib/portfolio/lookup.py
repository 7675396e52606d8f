"""What every policy of a book shares: bond prices, and the law of the rate, by time ahead."""

from functools import lru_cache

import numpy as np

from .._checks import Array
from ..engines.formula.laws import GaussianLaw, law_of
from ..rates.gaussian import AffineModel, HullWhite

_PER_UNIT = 8192  # points per unit of root time; linear interpolation is then good to about 1e-9


class Lookup:
    """Functions of the square root of the time ahead, tabulated finely."""

    def __init__(self, rates: AffineModel, years: float) -> None:
        if isinstance(rates, HullWhite):
            years = min(years, rates.curve._end)
        tau = (np.arange(int(np.sqrt(years) * _PER_UNIT) + 1) / _PER_UNIT) ** 2
        self._law = law_of(rates, 0.0, tau, rates.r0, 0.0)
        self._tables: dict[str, tuple[Array, Array]] = {}

    def _column(self, name: str) -> Array:
        if name == "bond":
            return self._law.bond
        assert isinstance(self._law, GaussianLaw)
        mean, variance, _ = self._law._rate
        return mean if name == "mean" else np.sqrt(variance) + 1e-100

    def at(self, root: Array, *names: str) -> list[Array]:
        """The "bond" price, and a Gaussian rate's forward "mean" and "deviation"."""
        place = root * _PER_UNIT
        index, found = place.astype(np.intp), []
        place -= index
        for name in names:
            if name not in self._tables:
                values = self._column(name)
                self._tables[name] = values, np.append(np.diff(values), values[-1] - values[-2])
            values, slopes = self._tables[name]
            found.append(values.take(index, mode="clip") + place * slopes.take(index, mode="clip"))
        return found


@lru_cache(maxsize=16)
def _cached(rates: AffineModel, years: float) -> Lookup:
    return Lookup(rates, years)


def lookup_for(rates: AffineModel, years: float) -> Lookup:
    return _cached(rates, 31.0 if years <= 30 else 151.0)
