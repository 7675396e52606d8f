"""A short-rate model given by two functions, of which nothing is known but their values."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array, number, rate
from ..numerics.functions import call_on_arrays, failure_at
from ..numerics.times import inside
from .model import RateModel

Coefficient = float | Callable[[Any, Any], Any]

_OFF_THE_EDGE = 1e-13  # coefficients are read this far from a boundary, where log(r) may fail
_NO_NOISE = 1e-4  # a volatility next to a boundary; a square root's is 3e-7 times its sigma


@dataclass(frozen=True)
class Diffusion(RateModel):
    """dr = drift(t, r) dt + volatility(t, r) dW; pricing adds gamma * volatility to the drift.

    A rate at which the volatility vanishes while the drift does not point out, such as zero under
    a square root, is taken as a boundary.

    Parameters
    ----------
    drift, volatility, gamma : each a number, or a function of years since issue and the rate.
    r0 : the short rate at issue, as a decimal.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> rates = rl.Diffusion(lambda t, r: 0.2 * (0.04 - r), lambda t, r: 0.3 * r, r0=0.03)
    >>> round(rl.reserve(rl.LumpSum(1, at=10), rl.Life(0, 40), rates)(0), 3)
    0.704
    """

    drift: Coefficient
    volatility: Coefficient
    r0: float
    gamma: Coefficient = 0.0

    _end = math.inf  # no coefficient is read beyond this time

    def __post_init__(self) -> None:
        object.__setattr__(self, "r0", rate("r0", self.r0))
        for name in ("drift", "volatility", "gamma"):
            if not callable(getattr(self, name)):
                number(f"{name}, unless a function of (t, r),", getattr(self, name))
            try:
                self._finite(name, 0.0, np.array([self.r0]))
            except TypeError as error:
                raise ValueError(f"{name} must be a function of (t, r): {error}") from error

    def up_to(self, end: float) -> "Diffusion":
        model = copy.copy(self)
        for found_for_another_period in ("support", "is_certain"):
            vars(model).pop(found_for_another_period, None)
        object.__setattr__(model, "_end", end)
        return model

    def drift_at(self, t: Any, r: Any, real_world: bool = False) -> Array:
        drift = self._finite("drift", t, self._within_support(r))
        if real_world or self.gamma == 0:
            return drift
        return drift + self._finite("gamma", t, self._within_support(r)) * self.volatility_at(t, r)

    def volatility_at(self, t: Any, r: Any) -> Array:
        return self._finite("volatility", t, self._within_support(r))

    @cached_property
    def support(self) -> tuple[float, float]:  # type: ignore[override]
        return self._boundary(-1), self._boundary(1)

    @cached_property
    def is_certain(self) -> bool:  # type: ignore[override]
        rates = self._within_support(self._nearby_rates())
        return not (np.abs(self._raw("volatility", self._times(601), rates)) > 0).any()

    def _within_support(self, r: Any) -> Array:
        return np.clip(r, self.support[0] + _OFF_THE_EDGE, self.support[1] - _OFF_THE_EDGE)

    def _times(self, count: int) -> Array:
        return min(self._end, 150) * np.linspace(0, 1, count)[:, None] ** 2

    def _raw(self, name: str, t: Any, r: Array) -> Array:
        coefficient = getattr(self, name)
        if callable(coefficient):
            return call_on_arrays(coefficient, np.minimum(t, inside(t, 0, self._end)), r)
        return np.full(np.broadcast(t, r).shape, float(coefficient))

    def _finite(self, name: str, t: Any, r: Array) -> Array:
        values = self._raw(name, t, r)
        if not np.isfinite(values).all():
            time, level = (x[~np.isfinite(values)][0] for x in np.broadcast_arrays(t, r))
            raise ValueError(
                f"{name} is not finite at t={time:g}, r={level:g}"
                f"{failure_at(getattr(self, name), time, level)}; define it wherever the rate can "
                "go"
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
