"""Models in which the rate and its integral are jointly normal: dr = (theta(t) - a r) dt + σ dW.

With B = (1 - exp(-a h)) / a, a time h ahead of a known rate r:

    the rate      has mean r exp(-a h) + shift, and variance σ² B (1 + exp(-a h)) / 2;
    its integral  has mean r B + shift,           and variance σ² ∫ B²;
    the two have covariance σ² B² / 2.

These are the five moments at the start of the paper's section 4, and `Moments` holds them. Only the
two shifts depend on theta, so they are all that a model has to supply. If the noise starts only
later, the variances count the part of h that follows.
"""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from .._checks import broadcast_against, number, rate, set_frozen, warn_if_percent_rate
from .._types import Array, LikeInput, Numbers
from ..numerics.jets import NumbersOrJet
from ..numerics.polynomials import horner
from ..numerics.times import before
from .model import AffineModel, BondTerms, Path, Reach

_LEAST_SPEED = 1e-100  # A lower mean reversion counts as none, so that nothing is divided by zero.

# Below this a h the closed forms lose three digits or more, and ten Taylor terms lose none.
_CANCELS = 0.1
_FALLING_POWERS = range(9, -1, -1)
_AREA_SERIES = [(-1) ** k / math.factorial(k + 2) for k in _FALLING_POWERS]
_SQUARE_SERIES = [(-1) ** k * (2 ** (k + 2) - 2) / math.factorial(k + 3) for k in _FALLING_POWERS]


class Decay:
    """How a gap to the mean dies away over h years `ahead`, at the speed `a`."""

    def __init__(self, a: float, ahead: Numbers) -> None:
        self.a = a
        self.ahead = np.asarray(ahead, dtype=float)

    @property
    def tau(self) -> Array:
        """The name of `ahead` in 0.2.0, which a user's own `mean_shift` may read."""
        return self.ahead

    @cached_property
    def loading(self) -> Array:
        """B = (1 - exp(-a h)) / a."""
        if self.a <= _LEAST_SPEED:
            return self.ahead
        return -np.expm1(-self.a * self.ahead) / self.a

    @cached_property
    def factor(self) -> Array:
        """exp(-a h)."""
        return 1 - self.a * self.loading

    @cached_property
    def area(self) -> Array:
        """∫ B = (h - B) / a."""
        return self._over_a(self.ahead - self.loading, _AREA_SERIES, leading_power=2)

    @cached_property
    def square_area(self) -> Array:
        """∫ B² = (∫ B - B² / 2) / a."""
        return self._over_a(self.area - self.loading**2 / 2, _SQUARE_SERIES, leading_power=3)

    def _over_a(self, difference: Array, series: list[float], leading_power: int) -> Array:
        """`difference / a`, by a series in a h where the difference has cancelled."""
        result = np.asarray(difference / max(self.a, _LEAST_SPEED))
        cancels = self.a * self.ahead < _CANCELS
        if cancels.any():
            ahead = self.ahead[cancels]
            result[cancels] = horner(series, self.a * ahead) * ahead**leading_power
        return result


class GaussianModel(AffineModel):
    """What Vasicek, Hull-White and a constant rate share. Each supplies its `mean_shift`."""

    a: float
    sigma: float
    gamma: float
    longest_step = math.inf

    @abstractmethod
    def mean_shift(self, t: Numbers, decay: Decay, real_world: bool, integral: bool) -> Array:
        """The mean of the rate or its `integral`, `decay.ahead` years after a zero rate at `t`."""

    def _check(self) -> None:
        set_frozen(self, a=number("a", self.a, at_least=0))
        set_frozen(self, sigma=rate("sigma", self.sigma, at_least=0))
        warn_if_percent_rate("sigma", self.sigma)
        set_frozen(self, gamma=number("gamma", self.gamma), is_certain=self.sigma == 0)

    def volatility_at(self, t: Numbers, r: Numbers) -> LikeInput:
        return broadcast_against(once_noisy(self, t, self.sigma), r)

    def bond_terms(self, t: Numbers, tau: Numbers) -> BondTerms:
        """E[exp(-X)] = exp(-mean + variance / 2), for the normal integral X."""
        moments = Moments(self, t, tau)
        level = moments.integral_variance / 2 - moments.integral_mean(0.0)
        return BondTerms(level, moments.decay.loading)

    def step(
        self, t: float, dt: float, r: Array, rng: np.random.Generator, real_world: bool = False
    ) -> tuple[Array, Array]:
        """An exact draw of both, by the Cholesky factor of their covariance matrix."""
        moments = Moments(self, t, dt, real_world)
        next_rate = moments.rate_mean(r)
        integral = moments.integral_mean(r)
        if moments.rate_variance > 0:
            shared_noise, own_noise = rng.standard_normal((2, *r.shape))
            rate_deviation = np.sqrt(moments.rate_variance)
            shared_deviation = moments.covariance / rate_deviation
            own_deviation = np.sqrt(moments.integral_variance - shared_deviation**2)
            next_rate += rate_deviation * shared_noise
            integral += shared_deviation * shared_noise + own_deviation * own_noise
        return next_rate, integral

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
        moments = Moments(self, t[:, None], ahead, real_world)
        # Discounting until the last payment moves weight to low paths, by a covariance with ∫r.
        last_loading = moments.decay.loading[:, -1:]
        # The rate lies beyond these with a chance of 1e-7, and its mesh absorbs such paths.
        deviations_of_rate = 5.2
        if integral:
            centre = moments.integral_mean(r[:, None])
            deviation = np.sqrt(moments.integral_variance)
            # A Fourier series would wrap stray paths round, so here the chance is 3e-9.
            deviations_of_integral = 5.8
            width = deviations_of_integral * deviation
            pull = moments.integral_variance + moments.covariance * last_loading
        else:
            centre = moments.rate_mean(r[:, None])
            deviation = np.sqrt(moments.rate_variance)
            width = deviations_of_rate * deviation
            pull = moments.rate_variance * last_loading
        return Reach(centre, deviation, below=width + discount * pull, above=width)

    def path(self, t: float, r: Numbers, end: float, real_world: bool = False) -> Path:
        def at(times: Array) -> Array:
            moments = Moments(self, t, times - t, real_world)
            return np.array([moments.rate_mean(r), moments.integral_mean(r)])

        return at


class Moments:
    """The normal law of (rate, integral) a time `ahead` of `t`, given the rate at `t`."""

    def __init__(
        self, model: GaussianModel, t: Numbers, ahead: Numbers, real_world: bool = False
    ) -> None:
        self._model = model
        self._t = t
        self._real_world = real_world
        self.decay = Decay(model.a, ahead)
        self._noisy = noisy_part(model, t, self.decay)

    def rate_mean(self, r: NumbersOrJet) -> LikeInput:
        shift = self._model.mean_shift(self._t, self.decay, self._real_world, integral=False)
        return r * self.decay.factor + shift

    def integral_mean(self, r: NumbersOrJet) -> LikeInput:
        shift = self._model.mean_shift(self._t, self.decay, self._real_world, integral=True)
        return r * self.decay.loading + shift

    @cached_property
    def rate_variance(self) -> Array:
        return self._model.sigma**2 / 2 * self._noisy.loading * (1 + self._noisy.factor)

    @cached_property
    def integral_variance(self) -> Array:
        return self._model.sigma**2 * self._noisy.square_area

    @cached_property
    def covariance(self) -> Array:
        return self._model.sigma**2 / 2 * self._noisy.loading**2


def once_noisy(model: GaussianModel, t: Numbers, value: Numbers) -> Array:
    """`value` at the times from when the noise starts, and 0 before."""
    return np.where(before(t, model.noisy_from), 0.0, value)


def noisy_part(model: GaussianModel, t: Numbers, decay: Decay) -> Decay:
    """The end of the period `decay.ahead` after `t`, from when the noise starts."""
    if not model.noisy_from:
        return decay
    waiting = np.maximum(model.noisy_from - t, 0)
    return Decay(model.a, np.maximum(decay.ahead - waiting, 0))
