"""Models whose bond prices are P(t, t + h) = exp(A - B r), and the decay that they share."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import numbers, scalar_or_array
from .._types import Array, LikeInput, Numbers
from ..numerics.polynomials import horner
from .model import CheckedModel

_LEAST_SPEED = 1e-100  # A lower mean reversion counts as none, so that nothing is divided by zero.

# Below this a h the closed forms lose three digits or more, and ten Taylor terms lose none.
_CANCELS = 0.1
_FALLING_POWERS = range(9, -1, -1)
_AREA_SERIES = [(-1) ** k / math.factorial(k + 2) for k in _FALLING_POWERS]
_SQUARE_SERIES = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in _FALLING_POWERS]


class Decay:
    """How a gap to the mean dies away over h years `ahead`, at the speed `a`."""

    def __init__(self, a: float, ahead: Numbers) -> None:
        self.a = a
        self.ahead = np.asarray(ahead, dtype=float)

    @property
    def tau(self) -> Array:
        """The name of `ahead` in 0.2.0, which a user's own `mean_shift` may read."""
        return self.ahead

    @cached_property
    def loading(self) -> Array:
        """B = (1 - exp(-a h)) / a."""
        if self.a <= _LEAST_SPEED:
            return self.ahead
        return -np.expm1(-self.a * self.ahead) / self.a

    @cached_property
    def factor(self) -> Array:
        """exp(-a h)."""
        return 1 - self.a * self.loading

    @cached_property
    def area(self) -> Array:
        """∫ B = (h - B) / a."""
        return self._over_a(self.ahead - self.loading, _AREA_SERIES, leading_power=2)

    @cached_property
    def square_area(self) -> Array:
        """∫ B² = (∫ B - B² / 2) / a."""
        return self._over_a(self.area - self.loading**2 / 2, _SQUARE_SERIES, leading_power=3)

    def _over_a(self, difference: Array, series: list[float], leading_power: int) -> Array:
        """`difference / a`, by a series in a h where the difference has cancelled."""
        result = np.asarray(difference / max(self.a, _LEAST_SPEED))
        cancels = self.a * self.ahead < _CANCELS
        if cancels.any():
            ahead = self.ahead[cancels]
            result[cancels] = horner(series, self.a * ahead) * ahead**leading_power
        return result


class BondTerms(NamedTuple):
    """A bond is worth exp(level - loading × r)."""

    level: Array
    loading: Array


class AffineModel(CheckedModel):
    """A model with bond prices exp(A - B r)."""

    @abstractmethod
    def bond_terms(self, t: Numbers, tau: Numbers) -> BondTerms:
        """A and B at time `t` for the maturity `t + tau`, both in years."""

    def discount(self, t: ArrayLike) -> LikeInput:
        """The price at issue of 1 paid after `t` years: E[exp(-y_t)].

        >>> round(rl.Vasicek(0.1, 0.05, 0.05, 0.05).discount(10), 6)
        0.748349
        """
        level, loading = self.bond_terms(0.0, numbers("t", t, at_least=0))
        return scalar_or_array(np.exp(level - loading * self.r0))

    def is_steady(self, start: float, end: float) -> bool:
        return True
