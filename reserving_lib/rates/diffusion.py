"""A short-rate model given by its coefficients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._cells import find_breaks, shared_breaks
from .._checks import Array, call_on_arrays, number, rate
from .model import RateModel

Coefficient = float | Callable[[Any, Any], Any]


@dataclass(frozen=True)
class Diffusion(RateModel):
    """dr = drift(t, r) dt + volatility(t, r) dW; pricing adds gamma * volatility to the drift.

    Each coefficient is a number or a function of (t, r). A rate at which the volatility vanishes
    while the drift points back, such as zero under a square root, is taken as a boundary.
    """

    drift: Coefficient
    volatility: Coefficient
    r0: float
    gamma: Coefficient = 0.0

    _longest_step = 1 / 24

    def __post_init__(self) -> None:
        object.__setattr__(self, "r0", rate("r0", self.r0))
        for name in ("drift", "volatility", "gamma"):
            if not callable(getattr(self, name)):
                number(f"{name}, unless a function of (t, r),", getattr(self, name))
            try:
                self._finite(name, 0.0, np.array([self.r0]))
            except TypeError as error:
                raise ValueError(f"{name} must be a function of (t, r): {error}") from error

    def _raw(self, name: str, t: Array | float, r: Array) -> Array:
        coefficient = getattr(self, name)
        if callable(coefficient):
            return call_on_arrays(coefficient, t, r)
        return np.full(np.broadcast(t, r).shape, float(coefficient))

    def _finite(self, name: str, t: Array | float, r: Array) -> Array:
        values = self._raw(name, t, r)
        if not np.isfinite(values).all():
            time, level = (x[~np.isfinite(values)][0] for x in np.broadcast_arrays(t, r))
            raise ValueError(
                f"{name} is not finite at t={time:g}, r={level:g}; define it wherever the rate "
                "can go"
            )
        return values

    @cached_property
    def _support(self) -> tuple[float, float]:
        return self._boundary(-1), self._boundary(1)

    def _boundary(self, side: int) -> float:
        times = np.array([[0.0], [0.7], [3.1], [11.3], [47.0]])

        def inside(r: Array) -> Array:
            return np.asarray((self._raw("volatility", times, r) > 0).any(axis=0))

        rates = np.round(self.r0, 3) + side * np.arange(1, 1001) / 1000
        rates = np.round(rates, 3)
        if (noisy := inside(rates)).all() or not inside(self.r0 + np.array([-1e-4, 1e-4])).any():
            return side * math.inf
        near, far = self.r0, rates[np.argmin(noisy)]
        for _ in range(60):
            middle = (near + far) / 2
            near, far = (middle, far) if inside(np.array([middle]))[0] else (near, middle)
        edge = np.array([round(near, 12) + 0.0])
        if not np.isfinite(self._raw("volatility", times, edge)).all():
            edge -= side * 1e-12
        still = np.abs(self._raw("volatility", times, edge)).max() < 1e-4
        if still and not (side * self._raw("drift", times, edge) > 1e-9).any():
            return float(edge[0])
        return side * math.inf

    @cached_property
    def _probe_rates(self) -> Array:
        return np.clip(self.r0 + np.linspace(-0.1, 0.1, 9) * 1.0123, *self._support)

    @cached_property
    def _deterministic(self) -> bool:
        times = np.linspace(0, 150, 601)[:, None]
        return not (np.abs(self._raw("volatility", times, self._probe_rates)) > 0).any()

    def _drift(self, t: Array | float, r: Array, real_world: bool = False) -> Array:
        drift = self._finite("drift", t, r)
        if real_world or self.gamma == 0:
            return drift
        return drift + self._finite("gamma", t, r) * self._volatility(t, r)

    def _volatility(self, t: Array | float, r: Array) -> Array:
        return self._finite("volatility", t, r)

    def _coefficients(self, t: Array, r: Array) -> Array:
        drift, volatility, gamma = (self._raw(x, t, r) for x in ("drift", "volatility", "gamma"))
        return np.nan_to_num(drift + math.pi * volatility + math.e * gamma * volatility)

    def _autonomous(self, start: float, end: float) -> bool:
        values = self._coefficients(np.linspace(start, end, 2001)[:, None], self._probe_rates)
        return bool((values == values[0]).all())

    def _breaks(self, start: float, end: float) -> Array:
        if self._autonomous(start, end):
            return np.zeros(0)
        rates = self._probe_rates
        _, places = find_breaks(
            lambda row, t: self._coefficients(t, rates[row]), len(rates), start, end
        )
        # Yearly edges keep time steps short enough to follow smooth changes.
        return np.concatenate([shared_breaks(places, end - start), np.arange(int(start), end)])

    def _step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool
    ) -> tuple[Array, Array]:
        """Platen's explicit scheme of weak order 2."""
        root, end = math.sqrt(dt), t + dt * (1 - 1e-9)
        t += dt * 1e-9
        noise, bridge = rng.standard_normal((2, *r.shape))

        def held(x: Array) -> Array:
            return np.clip(x, *self._support)

        drift, volatility = self._drift(t, held(r), real_world), self._volatility(t, held(r))
        drifted, kick = r + drift * dt, volatility * root
        up, down = (self._volatility(end, held(drifted + side * kick)) for side in (1, -1))
        drift += self._drift(end, held(drifted + kick * noise), real_world)
        following = r + drift * dt / 2 + (up + down + 2 * volatility) * root * noise / 4
        following = held(following + (up - down) * (noise**2 - 1) * root / 4)
        return following, dt * ((r + following) / 2 + kick * bridge / math.sqrt(12))
