"""Hull and White's model: Vasicek's, around a path that reprices a given curve.

For pricing, r = m(t) + x with dx = -a x dt + σ dW and x_0 = 0. With f the curve's forward rate and
B = (1 - exp(-a t)) / a, the mean m(t) = f(t) + σ² B² / 2 makes E[exp(-∫r)] the curve's discount.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._checks import Array
from .affine import Decay
from .curve import Curve, curve_from_function
from .gaussian import GaussianModel
from .model import Trend
from .vasicek import Vasicek


@dataclass(frozen=True)
class HullWhite(GaussianModel):
    """dr = (theta(t) - a r) dt + sigma dW for pricing, with theta set to reprice `curve`.

    Parameters
    ----------
    a : speed of mean reversion, per year; zero is allowed.
    sigma : volatility, per square root of a year; zero is allowed.
    curve : a `Curve`, or a function from years to discount factors.
    gamma : market price of risk. The curve fixes prices, so it only moves the real-world drift,
        by -gamma * sigma.
    observed_at : the years since issue at which the curve holds, for a policy in force.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> curve = rl.Curve([1, 10], [0.97, 0.75])
    >>> round(rl.HullWhite(a=0.1, sigma=0.01, curve=curve).discount(10), 10)
    0.75
    """

    a: float
    sigma: float
    curve: Curve
    gamma: float = 0.0
    observed_at: float = field(default=0.0, kw_only=True, repr=False)

    parameters = ("a", "sigma", "gamma")

    def __post_init__(self) -> None:
        self._check()
        if callable(self.curve) and not isinstance(self.curve, Curve):
            object.__setattr__(self, "curve", curve_from_function(self.curve))
        if not isinstance(self.curve, Curve):
            raise ValueError(
                f"curve must be a Curve or a function from years to discount factors, "
                f"got {self.curve!r}; see read_curve and Curve.flat"
            )
        object.__setattr__(self, "r0", self.curve.forward(0.0))

    def _mean(self, t: Any, integral: bool = False) -> Array:
        """m(t), or its integral."""
        decay = Decay(self.a, np.maximum(t - self.observed_at, 0))
        convexity = self.sigma**2 / 2 * (decay.square_area if integral else decay.loading**2)
        return self.curve.growth(decay.tau, 0 if integral else 1) + convexity

    def _risk_premium(self, real_world: bool) -> float:
        return self.gamma * self.sigma if real_world else 0.0

    def drift_at(self, t: Any, r: Any, real_world: bool = False) -> Array:
        decay = Decay(self.a, np.maximum(t - self.observed_at, 0))
        slope = self.curve.growth(decay.tau, 2) + self.sigma**2 * decay.loading * decay.factor
        return slope + self.a * (self._mean(t) - r) - self._risk_premium(real_world)

    def mean_shift(self, t: Any, decay: Decay, real_world: bool, integral: bool) -> Array:
        now, premium = self._mean(t), self._risk_premium(real_world)
        if not integral:
            return self._mean(t + decay.tau) - decay.factor * now - premium * decay.loading
        gain = self._mean(t + decay.tau, integral=True) - self._mean(t, integral=True)
        return gain - decay.loading * now - premium * decay.area

    def up_to(self, end: float) -> "HullWhite":
        self.curve.growth(max(end - self.observed_at, 0))
        return self

    def is_steady(self, start: float, end: float) -> bool:
        return False

    def breaks(self, start: float, end: float) -> Array:
        return self.curve.maturities + self.observed_at

    def trend(self) -> Trend:
        return Trend(
            lambda t: np.array([self._mean(t), self._mean(t, integral=True)]),
            _AroundTheMean(self.a, 0.0, self.sigma, 0.0, self.gamma),
            jumps=self.curve.interpolation == "flat-forward",
        )


class _AroundTheMean(Vasicek):
    """x, whose pricing mean is zero."""

    def _pull(self, real_world: bool) -> float:
        return -self.gamma * self.sigma if real_world else 0.0
