"""A drift and a volatility that a user wrote, of which nothing is known but their values.

They may take arrays or only numbers, and may return a plain number. They are never read beyond the
period that is needed, nor on or outside a boundary of the rate.
"""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .._types import Array
from ..numerics.functions import call_on_arrays, failure_at
from ..numerics.times import inside

Coefficient = float | Callable[[Any, Any], Any]

_OFF_THE_EDGE = 1e-13  # coefficients are read this far from a boundary, where log(r) may fail
_NO_NOISE = 1e-4  # a volatility next to a boundary; a square root's is 3e-7 times its sigma


def nearby_rates(r0: float, support: tuple[float, float]) -> Array:
    """Rates at which to look at a model. They are uneven, so that none lies on a threshold."""
    return np.clip(r0 + np.linspace(-0.1, 0.1, 9) * 1.0123, *support)


class Coefficients:
    """`functions` holds "drift", "volatility" and any others, for use until `end` years.

    A side on which the `declared` support is open is searched for a boundary.
    """

    def __init__(
        self,
        functions: Mapping[str, Coefficient],
        r0: float,
        end: float,
        declared: tuple[float, float] = (-math.inf, math.inf),
    ) -> None:
        self._functions, self.r0, self._end, self._declared = functions, r0, end, declared

    def check(self, name: str, form: str) -> None:
        """Refuse a coefficient that has no value at issue. `form` says how it is to be written."""
        r = np.clip([self.r0], self._declared[0] + _OFF_THE_EDGE, self._declared[1] - _OFF_THE_EDGE)
        try:
            self._finite(name, 0.0, r)
        except TypeError as error:
            raise ValueError(f"{name} must be {form}: {error}") from error

    def at(self, name: str, t: Any, r: Any) -> Array:
        return self._finite(name, t, self._within_support(r))

    @cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._declared
        return (
            float(low) if math.isfinite(low) else self._boundary(-1),
            float(high) if math.isfinite(high) else self._boundary(1),
        )

    @cached_property
    def is_certain(self) -> bool:
        rates = self._within_support(nearby_rates(self.r0, self.support))
        return not (np.abs(self._raw("volatility", self._times(601), rates)) > 0).any()

    def _within_support(self, r: Any) -> Array:
        return np.clip(r, self.support[0] + _OFF_THE_EDGE, self.support[1] - _OFF_THE_EDGE)

    def _times(self, count: int) -> Array:
        return min(self._end, 150) * np.linspace(0, 1, count)[:, None] ** 2

    def _raw(self, name: str, t: Any, r: Array) -> Array:
        coefficient = self._functions[name]
        if callable(coefficient):
            return call_on_arrays(coefficient, np.minimum(t, inside(t, 0, self._end)), r)
        return np.full(np.broadcast(t, r).shape, float(coefficient))

    def _finite(self, name: str, t: Any, r: Array) -> Array:
        values = self._raw(name, t, r)
        if not np.isfinite(values).all():
            time, level = (x[~np.isfinite(values)][0] for x in np.broadcast_arrays(t, r))
            function = self._functions[name]
            cause = failure_at(function, time, level) if callable(function) else ""
            raise ValueError(
                f"{name} is not finite at t={time:g}, r={level:g}{cause}; define it wherever the "
                "rate can go"
            )
        return values

    def _boundary(self, side: int) -> float:
        """Search outwards in steps of 0.1%, and never past a boundary at zero."""
        times = self._times(5)

        def noisy(r: Array) -> Array:
            return np.asarray((self._raw("volatility", times, r) > 0).any(axis=0))

        def is_boundary(edge: float) -> bool:
            r = np.array([edge - side * _OFF_THE_EDGE])
            still = np.abs(self._raw("volatility", times, r)).max() < _NO_NOISE
            return still and not (side * self._raw("drift", times, r) > 1e-9).any()

        if not noisy(self.r0 + np.array([0, 1e-4])).any():
            return side * math.inf
        rates = np.round(np.round(self.r0, 3) + side * np.arange(1, 1001) / 1000, 3)
        if side < 0 <= self.r0 and noisy(np.append(rates[rates > 0], _OFF_THE_EDGE)).all():
            fades = self._raw("volatility", times, np.array([_OFF_THE_EDGE, 1e-3])).max(axis=0)
            if fades[0] < fades[1] / 100 and is_boundary(0.0):
                return 0.0
        if (has_noise := noisy(rates)).all():
            return side * math.inf
        near, far = self.r0, rates[np.argmin(has_noise)]
        for _ in range(60):
            middle = (near + far) / 2
            near, far = (middle, far) if noisy(np.array([middle]))[0] else (near, middle)
        edge = float(round(near, 13)) + 0.0
        return edge if is_boundary(edge) else side * math.inf
