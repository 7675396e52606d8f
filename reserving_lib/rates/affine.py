"""Models whose bond prices are P(t, t + tau) = exp(A - B r), and the decay that they share."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import numbers, scalar_or_array
from .._types import Array
from ..numerics.polynomials import horner
from .model import CheckedModel

# Below this a * tau the closed forms lose three digits or more, and ten Taylor terms lose none.
_CANCELS = 0.1
_AREA_SERIES = [(-1) ** k / math.factorial(k + 2) for k in range(9, -1, -1)]
_SQUARE_SERIES = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(9, -1, -1)]


class Decay:
    """The `factor` exp(-a tau), its integral the `loading` B, and the areas under B and B²."""

    def __init__(self, a: float, tau: Array | float) -> None:
        self.a, self.tau = a, np.asarray(tau, dtype=float)
        self.loading = -np.expm1(-a * self.tau) / a if a > 1e-100 else self.tau

    @cached_property
    def factor(self) -> Array:
        return 1 - self.a * self.loading

    @cached_property
    def area(self) -> Array:
        return self._guarded(self.tau - self.loading, _AREA_SERIES, 2)

    @cached_property
    def square_area(self) -> Array:
        return self._guarded(self.area - self.loading**2 / 2, _SQUARE_SERIES, 3)

    def _guarded(self, difference: Array, series: list[float], power: int) -> Array:
        """`difference / a`, by a series where the difference has cancelled."""
        small = self.a * self.tau < _CANCELS
        result = np.asarray(difference / max(self.a, 1e-100))
        if small.any():
            tau = self.tau[small]
            result[small] = horner(series, self.a * tau) * tau**power
        return result


class AffineModel(CheckedModel):
    """A model with bond prices exp(A - B r)."""

    @abstractmethod
    def bond_terms(self, t: Any, tau: Any) -> tuple[Array, Array]:
        """A and B at time `t` for the maturity `t + tau`, both in years."""

    def discount(self, t: ArrayLike) -> Any:
        """The price at issue of 1 paid after `t` years: E[exp(-y_t)].

        >>> round(rl.Vasicek(0.1, 0.05, 0.05, 0.05).discount(10), 6)
        0.748349
        """
        level, loading = self.bond_terms(0.0, numbers("t", t, at_least=0))
        return scalar_or_array(np.exp(level - loading * self.r0))

    def is_steady(self, start: float, end: float) -> bool:
        return True
