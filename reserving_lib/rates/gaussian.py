"""Models in which the rate and its integral are jointly normal: dr = (theta(t) - a r) dt + σ dW.

With B = (1 - exp(-a tau)) / a, a time tau ahead of a known rate r:

    the rate      has mean r exp(-a tau) + shift, and variance σ² B (1 + exp(-a tau)) / 2;
    its integral  has mean r B + shift,           and variance σ² ∫ B²;
    the two have covariance σ² B² / 2.

Only the two shifts depend on theta, so they are all that a model has to supply. If the noise
starts only later, the variances count the part of tau that follows.
"""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import number, rate, warn_if_percent_rate
from .._types import Array
from ..numerics.times import before
from .affine import AffineModel, Decay
from .model import Path, Reach

# In deviations. The chance of lying beyond is 1e-7 for the rate, whose mesh absorbs stray paths,
# and 3e-9 for its integral, whose Fourier series would wrap them round to the other side.
_RATE_REACH, _INTEGRAL_REACH = 5.2, 5.8


class GaussianModel(AffineModel):
    a: float
    sigma: float
    gamma: float
    longest_step = math.inf

    @abstractmethod
    def mean_shift(self, t: Any, decay: Decay, real_world: bool, integral: bool) -> Array:
        """The mean of the rate or its `integral`, `decay.tau` years after a rate of zero at `t`."""

    def _check(self) -> None:
        object.__setattr__(self, "a", number("a", self.a, at_least=0))
        object.__setattr__(self, "sigma", rate("sigma", self.sigma, at_least=0))
        warn_if_percent_rate("sigma", self.sigma)
        object.__setattr__(self, "gamma", number("gamma", self.gamma))
        object.__setattr__(self, "is_certain", self.sigma == 0)

    def volatility_at(self, t: Any, r: Any) -> Array:
        return 0 * (r + t) + self.sigma * is_noisy_at(self, t)

    def bond_terms(self, t: Any, tau: Any) -> tuple[Array, Array]:
        law = Moments(self, t, tau)
        return law.integral_variance / 2 - law.integral_mean(0.0), law.decay.loading

    def step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool = False
    ) -> tuple[Array, Array]:
        law = Moments(self, t, dt, real_world)
        following, gain = law.rate_mean(r), law.integral_mean(r)
        if law.rate_variance > 0:
            first, second = rng.standard_normal((2, *r.shape))
            deviation = np.sqrt(law.rate_variance)
            shared = law.covariance / deviation
            following += deviation * first
            gain += shared * first + np.sqrt(law.integral_variance - shared**2) * second
        return following, gain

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
        law = Moments(self, t[:, None], ahead, real_world)
        # Discounting pulls weight towards low paths, until the last payment.
        later = law.decay.loading[:, -1:]
        if integral:
            centre, deviation = law.integral_mean(r[:, None]), np.sqrt(law.integral_variance)
            width = _INTEGRAL_REACH * deviation
            pull = law.integral_variance + law.covariance * later
        else:
            centre, deviation = law.rate_mean(r[:, None]), np.sqrt(law.rate_variance)
            width, pull = _RATE_REACH * deviation, law.rate_variance * later
        return Reach(centre, deviation, width + discount * pull, width)

    def path(self, t: float, r: float, end: float, real_world: bool = False) -> Path:
        def at(times: Array) -> Array:
            law = Moments(self, t, times - t, real_world)
            return np.array([law.rate_mean(r), law.integral_mean(r)])

        return at


def is_noisy_at(model: GaussianModel, t: Any) -> Array:
    return np.logical_not(before(t, model.noisy_from))


def noisy_part(model: GaussianModel, t: Any, decay: Decay) -> Decay:
    """The end of the period `decay.tau` after `t`, from when the noise starts."""
    if not model.noisy_from:
        return decay
    waiting = np.maximum(model.noisy_from - t, 0)
    return Decay(model.a, np.maximum(decay.tau - waiting, 0))


class Moments:
    """The joint normal law of (rate, integral) a time `tau` after `t`, given the rate at `t`."""

    def __init__(self, model: GaussianModel, t: Any, tau: Any, real_world: bool = False) -> None:
        self._model, self._t, self._real_world = model, t, real_world
        self.decay = Decay(model.a, tau)
        self._noisy = noisy_part(model, t, self.decay)

    def rate_mean(self, r: Any) -> Any:
        shift = self._model.mean_shift(self._t, self.decay, self._real_world, integral=False)
        return r * self.decay.factor + shift

    def integral_mean(self, r: Any) -> Any:
        shift = self._model.mean_shift(self._t, self.decay, self._real_world, integral=True)
        return r * self.decay.loading + shift

    @cached_property
    def rate_variance(self) -> Array:
        return self._model.sigma**2 / 2 * self._noisy.loading * (1 + self._noisy.factor)

    @cached_property
    def covariance(self) -> Array:
        return self._model.sigma**2 / 2 * self._noisy.loading**2

    @cached_property
    def integral_variance(self) -> Array:
        return self._model.sigma**2 * self._noisy.square_area

    @property
    def covariance_matrix(self) -> Array:
        cross = self.covariance
        return np.array([[self.rate_variance, cross], [cross, self.integral_variance]])
