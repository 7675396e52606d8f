"""The Cox-Ingersoll-Ross model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from .._checks import Array, number, rate
from .gaussian import AffineModel, Decay, Vasicek
from .model import Path, Reach


@dataclass(frozen=True)
class CIR(AffineModel):
    """dr = a (b - r) dt + sigma sqrt(r) dW, with or without the Feller condition.

    The market price of risk is gamma * sqrt(r), which keeps the model in its family: pricing adds
    gamma * sigma * r to the drift.
    """

    a: float
    b: float
    sigma: float
    r0: float
    gamma: float = 0.0

    _parameters = ("a", "b", "sigma", "gamma")
    _longest_step = 1 / 12

    def __post_init__(self) -> None:
        for name, check in (("a", number), ("b", rate), ("sigma", number), ("r0", rate)):
            object.__setattr__(self, name, check(name, getattr(self, name), at_least=0))
        object.__setattr__(self, "gamma", number("gamma", self.gamma))

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @property
    def _deterministic(self) -> bool:
        return self.sigma == 0

    @property
    def _without_noise(self) -> Vasicek:
        return Vasicek(self.a, self.b, 0.0, self.r0)

    def _speed(self, real_world: bool = False) -> float:
        return self.a - (0.0 if real_world else self.gamma * self.sigma)

    def _drift(self, t: Array | float, r: Array, real_world: bool = False) -> Array:
        return self.a * self.b - self._speed(real_world) * r + 0 * t

    def _volatility(self, t: Array | float, r: Array) -> Array:
        return self.sigma * np.sqrt(np.maximum(r, 0)) + 0 * t

    def _riccati(self, tau: Any) -> tuple[Array, Array, Array]:
        """A, B and dB/dtau, arranged so that nothing cancels as sigma goes to zero."""
        speed = self._speed()
        root = math.sqrt(speed**2 + 2 * self.sigma**2)
        decay = Decay(root, tau)
        bend = self.sigma**2 * decay.loading / (speed + root)
        ratio = 1 / exprel(np.log1p(-bend))
        level = -2 * self.a * self.b / (speed + root) * (decay.tau - decay.loading * ratio)
        return level, decay.loading / (1 - bend), np.exp(-root * decay.tau) / (1 - bend) ** 2

    def _bond_terms(self, t: Any, tau: Any) -> tuple[Array, Array]:
        if self._deterministic:
            return self._without_noise._bond_terms(t, tau)
        return self._riccati(tau)[:2]

    def _chi_square(self, r: Any, dt: Any, real_world: bool) -> tuple[Any, float, Any]:
        """The scale, degrees of freedom and noncentrality of the rate after `dt`."""
        speed = self._speed(real_world)
        scale = self.sigma**2 / 4 * dt * exprel(-speed * dt)
        return scale, self._degrees, r * np.exp(-speed * dt) / scale

    @property
    def _degrees(self) -> float:
        return max(4 * self.a * self.b / self.sigma**2, 1e-14)

    def _step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool
    ) -> tuple[Array, Array]:
        if self._deterministic:
            return self._without_noise._step(t, dt, r, rng, real_world)
        scale, degrees, centre = self._chi_square(r, dt, real_world)
        following = scale * rng.noncentral_chisquare(degrees, centre)
        # The trapezoid rule, its end correction, and the variance of the bridge between the ends.
        middle = (r + following) / 2
        gain = dt * middle + dt**3 / 12 * self._speed(real_world) * self._drift(
            t, middle, real_world
        )
        noise = self.sigma * np.sqrt(middle * dt**3 / 12) * rng.standard_normal(r.shape)
        return following, gain + noise

    def _reach(
        self, t: Array, r: Array, horizon: Array, discount: float, real_world: bool, integral: bool
    ) -> Reach:
        speed, pull = self._speed(real_world), self.a * self.b
        loading = horizon * exprel(-speed * horizon)
        centre = r[:, None] * np.exp(-speed * horizon) + pull * loading
        # The square root of the rate is close to normal, whatever the Feller condition says.
        root_sd = self.sigma / 2 * np.sqrt(loading)
        low = np.maximum(np.sqrt(centre) - 5.5 * root_sd, 0) ** 2
        high = (np.sqrt(centre) + 5.5 * root_sd) ** 2
        deviation = 2 * root_sd * np.sqrt(centre - pull * loading / 2)
        if not integral:
            return Reach(centre, deviation, centre - low, high - centre)

        # The integral, as if the variance stayed at its average over the period.
        decay = Decay(max(speed, 0.0), horizon)
        mean = r[:, None] * loading + pull * decay.area
        average = np.divide(mean, horizon, out=centre.copy(), where=horizon > 0)
        unit = self.sigma**2 * decay.square_area
        spread = np.sqrt(unit * average)
        skew = np.divide(unit, horizon, out=np.zeros_like(unit), where=horizon > 0)
        below = np.minimum(mean, 6 * spread + discount * spread**2)
        return Reach(mean, spread, below, np.minimum(6 * spread + 12 * skew, 20))

    def _path(self, t: float, r: float, end: float, real_world: bool = False) -> Path:
        if self._speed(real_world) == self.a:
            return self._without_noise._path(t, r, end)
        return super()._path(t, r, end, real_world)
