"""Models in which the rate and its integral are jointly normal."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._cells import horner
from .._checks import Array, number, numbers, rate, scalar_or_array
from .curve import Curve
from .history import RateHistory, VasicekEstimate, estimate_vasicek
from .model import Path, RateModel, Reach

_AREA_SERIES = [(-1) ** k / math.factorial(k + 2) for k in range(9, -1, -1)]
_SQUARE_SERIES = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in range(9, -1, -1)]


class Decay:
    """exp(-a tau), its integral B, and the integrals of B and B²."""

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
        small = self.a * self.tau < 0.1
        result = np.asarray(difference / max(self.a, 1e-100))
        if small.any():
            tau = self.tau[small]
            result[small] = horner(series, self.a * tau) * tau**power
        return result


class Moments:
    """The joint normal law of (rate, integral) a time `tau` after `t`, given the rate at `t`."""

    def __init__(self, model: "GaussianModel", t: Any, tau: Any, real_world: bool) -> None:
        self._model, self._t, self._real_world = model, t, real_world
        self.decay = Decay(model.a, tau)

    def rate_mean(self, r: Any) -> Any:
        return r * self.decay.factor + self._model._rate_shift(
            self._t, self.decay, self._real_world
        )

    def integral_mean(self, r: Any) -> Any:
        shift = self._model._integral_shift(self._t, self.decay, self._real_world)
        return r * self.decay.loading + shift

    @cached_property
    def rate_variance(self) -> Array:
        return self._model.sigma**2 / 2 * self.decay.loading * (1 + self.decay.factor)

    @cached_property
    def covariance(self) -> Array:
        return self._model.sigma**2 / 2 * self.decay.loading**2

    @cached_property
    def integral_variance(self) -> Array:
        return self._model.sigma**2 * self.decay.square_area


class AffineModel(RateModel):
    """A model with bond prices exp(A - B r)."""

    @abstractmethod
    def _bond_terms(self, t: Any, tau: Any) -> tuple[Array, Array]:
        """A and B at time `t` for the maturity `t + tau`."""

    def discount(self, t: ArrayLike) -> Any:
        """The price at issue of 1 paid at `t`."""
        level, loading = self._bond_terms(0.0, numbers("t", t, at_least=0))
        return scalar_or_array(np.exp(level - loading * self.r0))


class GaussianModel(AffineModel):
    a: float
    sigma: float
    gamma: float

    @abstractmethod
    def _rate_shift(self, t: Any, decay: Decay, real_world: bool) -> Array:
        """The mean of the rate, had it been zero at `t`."""

    @abstractmethod
    def _integral_shift(self, t: Any, decay: Decay, real_world: bool) -> Array:
        """The mean of the integral, had the rate been zero at `t`."""

    def _check(self) -> None:
        object.__setattr__(self, "a", number("a", self.a, at_least=0))
        object.__setattr__(self, "sigma", rate("sigma", self.sigma, at_least=0))
        object.__setattr__(self, "gamma", number("gamma", self.gamma))

    def _moments(self, t: Any, tau: Any, real_world: bool = False) -> Moments:
        return Moments(self, t, tau, real_world)

    @property
    def _deterministic(self) -> bool:
        return self.sigma == 0

    def _volatility(self, t: Array | float, r: Array) -> Array:
        return 0 * (r + t) + self.sigma

    def _bond_terms(self, t: Any, tau: Any) -> tuple[Array, Array]:
        law = self._moments(t, tau)
        return law.integral_variance / 2 - law.integral_mean(0.0), law.decay.loading

    def _step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool
    ) -> tuple[Array, Array]:
        law = self._moments(t, dt, real_world)
        following, gain = law.rate_mean(r), law.integral_mean(r)
        if law.rate_variance > 0:
            first, second = rng.standard_normal((2, *r.shape))
            deviation = np.sqrt(law.rate_variance)
            shared = law.covariance / deviation
            following += deviation * first
            gain += shared * first + np.sqrt(law.integral_variance - shared**2) * second
        return following, gain

    def _reach(
        self, t: Array, r: Array, horizon: Array, discount: float, real_world: bool, integral: bool
    ) -> Reach:
        law = self._moments(t[:, None], horizon, real_world)
        # Discounting pulls weight towards low paths, until the last payment.
        later = law.decay.loading[:, -1:]
        if integral:
            centre, deviation = law.integral_mean(r[:, None]), np.sqrt(law.integral_variance)
            width, pull = 5.8 * deviation, law.integral_variance + law.covariance * later
        else:
            centre, deviation = law.rate_mean(r[:, None]), np.sqrt(law.rate_variance)
            width, pull = 5.2 * deviation, law.rate_variance * later
        return Reach(centre, deviation, width + discount * pull, width)

    def _path(self, t: float, r: float, end: float, real_world: bool = False) -> Path:
        def at(times: Array) -> Array:
            law = self._moments(t, times - t, real_world)
            return np.array([law.rate_mean(r), law.integral_mean(r)])

        return at


@dataclass(frozen=True)
class Vasicek(GaussianModel):
    """dr = a (b - r) dt + sigma dW in the real world; pricing adds gamma * sigma to the drift.

    Parameters
    ----------
    a : speed of mean reversion, per year; zero is allowed.
    b : long-run mean.
    sigma : volatility; zero is allowed.
    r0 : the short rate at issue.
    gamma : market price of risk.
    """

    a: float
    b: float
    sigma: float
    r0: float
    gamma: float = 0.0

    _parameters = ("a", "b", "sigma", "gamma")

    def __post_init__(self) -> None:
        self._check()
        object.__setattr__(self, "b", rate("b", self.b))
        object.__setattr__(self, "r0", rate("r0", self.r0))

    @staticmethod
    def fit(history: RateHistory) -> "FittedVasicek":
        """Maximise the exact likelihood of a rate history, however unevenly it is dated."""
        found = estimate_vasicek(history)
        model = FittedVasicek(found.a, found.b, found.sigma, float(history.rates[-1]))
        object.__setattr__(model, "_estimate", found)
        return model

    def _pull(self, real_world: bool) -> float:
        return self.a * self.b + (0.0 if real_world else self.gamma * self.sigma)

    def _drift(self, t: Array | float, r: Array, real_world: bool = False) -> Array:
        return self._pull(real_world) - self.a * r + 0 * t

    def _rate_shift(self, t: Any, decay: Decay, real_world: bool) -> Array:
        return self._pull(real_world) * decay.loading

    def _integral_shift(self, t: Any, decay: Decay, real_world: bool) -> Array:
        return self._pull(real_world) * decay.area


class FittedVasicek(Vasicek):
    """A Vasicek model that starts at the last observed rate and knows how well it fits."""

    _estimate: VasicekEstimate

    @property
    def standard_errors(self) -> dict[str, float]:
        """Asymptotic standard errors of a, b and sigma."""
        return dict(self._estimate.standard_errors)

    @property
    def mean_reverting(self) -> bool:
        """Whether the history rejects a random walk at the 5% level."""
        return self._estimate.mean_reverting


@dataclass(frozen=True)
class ConstantRate(GaussianModel):
    """A rate `r`, continuously compounded, that never moves: the classical Thiele equation."""

    r: float

    a = sigma = gamma = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "r", rate("r", self.r))
        object.__setattr__(self, "r0", self.r)

    def _drift(self, t: Array | float, r: Array, real_world: bool = False) -> Array:
        return 0 * (r + t)

    def _rate_shift(self, t: Any, decay: Decay, real_world: bool) -> Array:
        return 0 * decay.tau

    _integral_shift = _rate_shift


@dataclass(frozen=True)
class HullWhite(GaussianModel):
    """dr = (theta(t) - a r) dt + sigma dW for pricing, with theta set to reprice `curve`.

    The curve fixes prices, so `gamma` only moves the real-world drift, by -gamma * sigma.
    """

    a: float
    sigma: float
    curve: Curve
    gamma: float = 0.0

    _parameters = ("a", "sigma", "gamma")
    _origin = 0.0  # the policy time at which the curve was observed

    def __post_init__(self) -> None:
        self._check()
        if callable(self.curve) and not isinstance(self.curve, Curve):
            object.__setattr__(self, "curve", Curve._from_function(self.curve))
        if not isinstance(self.curve, Curve):
            raise ValueError(
                f"curve must be a Curve or a function from years to discount factors, "
                f"got {self.curve!r}; see read_curve and Curve.flat"
            )
        object.__setattr__(self, "r0", self.curve.forward(0.0))

    def _observed_at(self, time: float) -> "HullWhite":
        """The same market, for a policy that was issued `time` years before the curve's date."""
        model = HullWhite(self.a, self.sigma, self.curve, self.gamma)
        object.__setattr__(model, "_origin", time)
        return model

    def _level(self, t: Any) -> Array:
        """The mean of the rate under the pricing measure."""
        t = t - self._origin
        return self.curve._log_growth(t, 1) + self.sigma**2 / 2 * Decay(self.a, t).loading ** 2

    def _level_integral(self, t: Any) -> Array:
        t = t - self._origin
        return self.curve._log_growth(t) + self.sigma**2 / 2 * Decay(self.a, t).square_area

    def _risk_premium(self, real_world: bool) -> float:
        return self.gamma * self.sigma if real_world else 0.0

    def _drift(self, t: Array | float, r: Array, real_world: bool = False) -> Array:
        decay = Decay(self.a, t - self._origin)
        slope = self.curve._log_growth(decay.tau, 2) + self.sigma**2 * decay.loading * decay.factor
        return slope + self.a * (self._level(t) - r) - self._risk_premium(real_world)

    def _rate_shift(self, t: Any, decay: Decay, real_world: bool) -> Array:
        shift = self._level(t + decay.tau) - decay.factor * self._level(t)
        return shift - self._risk_premium(real_world) * decay.loading

    def _integral_shift(self, t: Any, decay: Decay, real_world: bool) -> Array:
        shift = self._level_integral(t + decay.tau) - self._level_integral(t)
        return shift - decay.loading * self._level(t) - self._risk_premium(real_world) * decay.area

    def _autonomous(self, start: float, end: float) -> bool:
        return False

    def _check_covers(self, t: float) -> None:
        self.curve._check_covers(t - self._origin)

    def _breaks(self, start: float, end: float) -> Array:
        return self.curve.maturities + self._origin
