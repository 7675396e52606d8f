"""The Cox-Ingersoll-Ross model, dr = a (b - r) dt + σ √r dW.

With the pricing speed k = a - gamma σ, a bond exp(A - B r) solves the Riccati equations
B' = 1 - k B - σ² B² / 2 and A' = -a b B. A future rate is a scaled noncentral chi-square with
4 a b / σ² degrees of freedom. Its integral has no such law, and is simulated in monthly steps.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from .._checks import broadcast_against, number, rate, set_frozen, units_known, warn_if_percent_rate
from .._types import Array, LikeInput, Numbers
from ..numerics.rounding import settled
from .gaussian import Decay
from .model import AffineModel, BondTerms, Path, Reach
from .vasicek import Vasicek

# These stand in for zero, which the chi-square routines refuse.
_FEWEST_DEGREES = 1e-14
_LEAST_SCALE = 1e-100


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
        set_frozen(
            self,
            a=number("a", self.a, at_least=0),
            b=rate("b", self.b, at_least=0),
            sigma=number("sigma", self.sigma, at_least=0),
            r0=rate("r0", self.r0, at_least=0),
            gamma=number("gamma", self.gamma),
        )
        set_frozen(self, is_certain=self.sigma == 0)
        warn_if_percent_rate("b", self.b)
        warn_if_percent_rate("r0", self.r0)

    def drift_at(self, t: Numbers, r: Numbers, real_world: bool = False) -> LikeInput:
        return broadcast_against(self.a * self.b - _speed(self, real_world) * r, t)

    def volatility_at(self, t: Numbers, r: Numbers) -> LikeInput:
        return broadcast_against(self.sigma * np.sqrt(np.maximum(r, 0)), t)

    def bond_terms(self, t: Numbers, tau: Numbers) -> BondTerms:
        if self.is_certain:
            return without_noise(self).bond_terms(t, tau)
        solution = riccati(self, tau)
        return BondTerms(solution.level, solution.loading)

    def step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool = False
    ) -> tuple[Array, Array]:
        if self.is_certain:
            return without_noise(self).step(t, dt, r, rng, real_world)
        law = chi_square_law(self, dt, real_world)
        # NumPy's method changes at 1, 2 and 3 degrees of freedom, and at a noncentrality of 0.
        degrees = max(float(settled(law.degrees)), _FEWEST_DEGREES)
        noncentrality = np.maximum(r * law.noncentrality_per_rate, np.finfo(float).tiny)
        next_rate = law.scale * rng.noncentral_chisquare(degrees, noncentrality)

        # The integral is the trapezoid rule, its end correction, and a bridge between the ends.
        middle = (r + next_rate) / 2
        drift = self.drift_at(t, middle, real_world)
        correction = dt**3 / 12 * _speed(self, real_world) * drift
        bridge_deviation = self.sigma * np.sqrt(middle * dt**3 / 12)
        bridge = bridge_deviation * rng.standard_normal(r.shape)
        return next_rate, dt * middle + correction + bridge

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
        speed = _speed(self, real_world)
        drift_at_zero = self.a * self.b
        loading = ahead * exprel(-speed * ahead)
        mean_rate = r[:, None] * np.exp(-speed * ahead) + drift_at_zero * loading
        if not integral:
            root_deviation = self.sigma / 2 * np.sqrt(loading)
            deviations_of_root = 5.5  # √r is close to normal, whatever the Feller condition says.
            root_reach = deviations_of_root * root_deviation
            low = np.maximum(np.sqrt(mean_rate) - root_reach, 0) ** 2
            high = (np.sqrt(mean_rate) + root_reach) ** 2
            deviation = 2 * root_deviation * np.sqrt(mean_rate - drift_at_zero * loading / 2)
            return Reach(mean_rate, deviation, below=mean_rate - low, above=high - mean_rate)

        # The integral spreads as if the rate's variance stayed at its average over the period.
        decay = Decay(max(speed, 0.0), ahead)
        mean = r[:, None] * loading + drift_at_zero * decay.area
        average_rate = np.divide(mean, ahead, out=mean_rate.copy(), where=ahead > 0)
        variance_per_rate = self.sigma**2 * decay.square_area
        deviation = np.sqrt(variance_per_rate * average_rate)
        tail_length = np.divide(
            variance_per_rate, ahead, out=np.zeros(ahead.shape), where=ahead > 0
        )
        deviations_of_integral = 6
        below = deviations_of_integral * deviation + discount * deviation**2
        lengths_of_tail = 12  # The integral's upper tail is exponential.
        above = deviations_of_integral * deviation + lengths_of_tail * tail_length
        highest_integral = 20  # Beyond it, discounting leaves nothing.
        return Reach(mean, deviation, np.minimum(mean, below), np.minimum(above, highest_integral))

    def path(self, t: float, r: float, end: float, real_world: bool = False) -> Path:
        if _speed(self, real_world) == self.a:
            return without_noise(self).path(t, r, end)
        return super().path(t, r, end, real_world)


def without_noise(model: CIR) -> Vasicek:
    with units_known():
        return Vasicek(model.a, model.b, 0.0, model.r0)


def _speed(model: CIR, real_world: bool = False) -> float:
    """Of mean reversion."""
    return model.a if real_world else model.a - model.gamma * model.sigma


class Riccati(NamedTuple):
    level: Array  # A
    loading: Array  # B
    loading_slope: Array  # dB/dh, for the time h ahead.


def riccati(model: CIR, ahead: Numbers) -> Riccati:
    """The solution, arranged so that nothing cancels as sigma goes to zero."""
    speed = _speed(model)
    root = math.sqrt(speed**2 + 2 * model.sigma**2)
    decay = Decay(root, ahead)
    convexity = model.sigma**2 * decay.loading / (speed + root)
    log_ratio = 1 / exprel(np.log1p(-convexity))  # This is -log(1 - c) / c, for the convexity c.
    long_run_yield = 2 * model.a * model.b / (speed + root)
    level = -long_run_yield * (decay.ahead - decay.loading * log_ratio)
    loading = decay.loading / (1 - convexity)
    loading_slope = np.exp(-root * decay.ahead) / (1 - convexity) ** 2
    return Riccati(level, loading, loading_slope)


class ChiSquare(NamedTuple):
    """A future rate is `scale` times a chi-square, whose noncentrality grows with today's rate."""

    scale: Array
    degrees: float
    noncentrality_per_rate: Array


def chi_square_law(model: CIR, ahead: Numbers, real_world: bool) -> ChiSquare:
    """The law of the rate at the time `ahead`."""
    speed = _speed(model, real_world)
    scale = np.maximum(model.sigma**2 / 4 * ahead * exprel(-speed * ahead), _LEAST_SCALE)
    return ChiSquare(scale, _degrees(model), np.exp(-speed * ahead) / scale)


def forward_chi_square_law(model: CIR, bond: Riccati) -> ChiSquare:
    """The law of the rate when a `bond` matures, under that bond's forward measure."""
    scale = np.maximum(model.sigma**2 * bond.loading / 4, _LEAST_SCALE)
    return ChiSquare(scale, _degrees(model), bond.loading_slope / scale)


def _degrees(model: CIR) -> float:
    return max(4 * model.a * model.b / model.sigma**2, _FEWEST_DEGREES)
