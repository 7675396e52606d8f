"""The Cox-Ingersoll-Ross model, dr = a (b - r) dt + σ √r dW.

With the pricing speed k = a - gamma σ, a bond exp(A - B r) solves the Riccati equations
B' = 1 - k B - σ² B² / 2 and A' = -a b B. A future rate is a scaled noncentral chi-square with
4 a b / σ² degrees of freedom. Its integral has no such law, and is simulated in monthly steps.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import exprel

from .._checks import number, rate, units_known, warn_if_percent_rate
from .._types import Array
from ..numerics.rounding import settled
from .affine import AffineModel, Decay
from .model import Path, Reach
from .vasicek import Vasicek

_ROOT_REACH = 5.5  # deviations of √r, which is close to normal whatever the Feller condition says
_FEWEST_DEGREES = 1e-14  # this stands in for none, which the chi-square routines refuse


@dataclass(frozen=True)
class CIR(AffineModel):
    """dr = a (b - r) dt + sigma sqrt(r) dW, with or without the Feller condition.

    Parameters
    ----------
    a : speed of mean reversion, per year.
    b, r0 : the long-run mean and the rate at issue, as decimals that are not negative.
    sigma : the volatility at r = 1; at 4% it is a fifth of this.
    gamma : the market price of risk is gamma * sqrt(r), which keeps the model in its family:
        pricing adds gamma * sigma * r to the drift.

    Examples
    --------
    >>> round(rl.CIR(a=0.2, b=0.05, sigma=0.2, r0=0.05).discount(10), 6)
    0.652261
    """

    a: float
    b: float
    sigma: float
    r0: float
    gamma: float = 0.0

    parameters = ("a", "b", "sigma", "gamma")
    support = (0.0, math.inf)
    longest_step = 1 / 12

    def __post_init__(self) -> None:
        for name, check in (("a", number), ("b", rate), ("sigma", number), ("r0", rate)):
            object.__setattr__(self, name, check(name, getattr(self, name), at_least=0))
        object.__setattr__(self, "gamma", number("gamma", self.gamma))
        object.__setattr__(self, "is_certain", self.sigma == 0)
        warn_if_percent_rate("b", self.b)
        warn_if_percent_rate("r0", self.r0)

    def drift_at(self, t: Any, r: Any, real_world: bool = False) -> Array:
        return self.a * self.b - _speed(self, real_world) * r + 0 * t

    def volatility_at(self, t: Any, r: Any) -> Array:
        return self.sigma * np.sqrt(np.maximum(r, 0)) + 0 * t

    def bond_terms(self, t: Any, tau: Any) -> tuple[Array, Array]:
        if self.is_certain:
            return without_noise(self).bond_terms(t, tau)
        return riccati(self, tau)[:2]

    def step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool = False
    ) -> tuple[Array, Array]:
        if self.is_certain:
            return without_noise(self).step(t, dt, r, rng, real_world)
        scale, degrees, loading = chi_square_law(self, dt, real_world)
        # NumPy's method changes at 1, 2 and 3 degrees of freedom, and at a noncentrality of 0.
        degrees = max(float(settled(degrees)), _FEWEST_DEGREES)
        noncentrality = np.maximum(r * loading, np.finfo(float).tiny)
        following = scale * rng.noncentral_chisquare(degrees, noncentrality)
        # The trapezoid rule, its end correction, and the variance of the bridge between the ends.
        middle = (r + following) / 2
        gain = dt * middle + dt**3 / 12 * _speed(self, real_world) * self.drift_at(
            t, middle, real_world
        )
        noise = self.sigma * np.sqrt(middle * dt**3 / 12) * rng.standard_normal(r.shape)
        return following, gain + noise

    def reach(
        self,
        t: Array,
        r: Array,
        ahead: Array,
        *,
        real_world: bool = False,
        integral: bool = False,
        discount: float = 0.0,
    ) -> Reach:
        speed, pull = _speed(self, real_world), self.a * self.b
        loading = ahead * exprel(-speed * ahead)
        centre = r[:, None] * np.exp(-speed * ahead) + pull * loading
        root_sd = self.sigma / 2 * np.sqrt(loading)
        low = np.maximum(np.sqrt(centre) - _ROOT_REACH * root_sd, 0) ** 2
        high = (np.sqrt(centre) + _ROOT_REACH * root_sd) ** 2
        deviation = 2 * root_sd * np.sqrt(centre - pull * loading / 2)
        if not integral:
            return Reach(centre, deviation, centre - low, high - centre)

        # The integral, as if the variance stayed at its average over the period. Its upper tail is
        # exponential with about the length `skew`; beyond y = 20 nothing is left after discounting.
        decay = Decay(max(speed, 0.0), ahead)
        mean = r[:, None] * loading + pull * decay.area
        average = np.divide(mean, ahead, out=centre.copy(), where=ahead > 0)
        unit = self.sigma**2 * decay.square_area
        spread = np.sqrt(unit * average)
        skew = np.divide(unit, ahead, out=np.zeros_like(unit), where=ahead > 0)
        below = np.minimum(mean, 6 * spread + discount * spread**2)
        return Reach(mean, spread, below, np.minimum(6 * spread + 12 * skew, 20))

    def path(self, t: float, r: float, end: float, real_world: bool = False) -> Path:
        if _speed(self, real_world) == self.a:
            return without_noise(self).path(t, r, end)
        return super().path(t, r, end, real_world)


def without_noise(model: CIR) -> Vasicek:
    with units_known():
        return Vasicek(model.a, model.b, 0.0, model.r0)


def _speed(model: CIR, real_world: bool = False) -> float:
    return model.a - (0.0 if real_world else model.gamma * model.sigma)


def riccati(model: CIR, tau: Any) -> tuple[Array, Array, Array]:
    """A, B and dB/dtau, arranged so that nothing cancels as sigma goes to zero."""
    speed = _speed(model)
    root = math.sqrt(speed**2 + 2 * model.sigma**2)
    decay = Decay(root, tau)
    bend = model.sigma**2 * decay.loading / (speed + root)
    ratio = 1 / exprel(np.log1p(-bend))
    level = -2 * model.a * model.b / (speed + root) * (decay.tau - decay.loading * ratio)
    return level, decay.loading / (1 - bend), np.exp(-root * decay.tau) / (1 - bend) ** 2


def chi_square_law(model: CIR, tau: Any, real_world: bool) -> tuple[Any, float, Any]:
    """Of the rate after `tau`: its scale, its degrees of freedom, and its noncentrality over r."""
    speed = _speed(model, real_world)
    scale = np.maximum(model.sigma**2 / 4 * tau * exprel(-speed * tau), 1e-100)
    degrees = max(4 * model.a * model.b / model.sigma**2, _FEWEST_DEGREES)
    return scale, degrees, np.exp(-speed * tau) / scale
