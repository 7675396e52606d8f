"""U, the price of a single payment: a bond times an expectation under that bond's forward measure.

    U_s[θ] = E[exp(-∫r) θ(r_s, average_s)] = bond × E_s[θ]

A `Law` holds the two factors. Under the real-world measure it is the plain law, and its bond is 1.

In the paper's model, the rate and its integral X = ∫r from t to s are jointly normal. The bond is
then exp(-E[X] + Var X / 2). Its forward measure lowers each mean by that quantity's covariance with
X, and leaves the variances. For a threshold K that gives the paper's two closed forms, with μ and σ
the moments of `rates.gaussian`:

    U^K = bond × Φ((μ_r - Cov(r, X) - K) / σ_r)          for the payment 1{r_s >= K},
    Ū^K = bond × Φ((y + μ_X - σ_X² - K s) / σ_X)         for the payment 1{y_s / s >= K}.

Powers of the rate and of the average follow from Stein's lemma. `cir_law` does the same for CIR.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..._types import Array, LikeInput, Numbers
from ...contracts.amounts import Amount, evaluate
from ...contracts.operations import compare
from ...contracts.terms import Event, Terms
from ...numerics.jets import NumbersOrJet, derivative, exp, normal_cdf, normal_density
from ...rates.cir import CIR, without_noise
from ...rates.gaussian import GaussianModel, Moments
from ...rates.model import Measure, RateModel
from .cir_law import ChiSquareLaw


class Law(Protocol):
    """The law of the rate and its average at the time of a payment."""

    bond: LikeInput

    def expect(self, rate_power: int, average_power: int, event: Event | None) -> LikeInput:
        """E_s[r^i × average^j × 1{event}]."""


def law_of(
    model: RateModel,
    t: float,
    ahead: Array,
    r: NumbersOrJet,
    y: Numbers,
    *,
    measure: Measure = Measure.PRICING,
    uncertain_start: Moments | None = None,
    elapsed: Numbers = 0.0,
) -> "GaussianLaw | ChiSquareLaw":
    """The law `ahead` years after the point (t, r, y). The options are those of `LawAhead`."""
    if isinstance(model, CIR):
        if not model.is_certain:
            return ChiSquareLaw(model, ahead, r, measure)
        model = without_noise(model)
    assert isinstance(model, GaussianModel)
    return LawAhead(model, t, ahead, r, y, measure, uncertain_start, elapsed)


def is_gaussian(model: RateModel) -> bool:
    return isinstance(model, GaussianModel) or (isinstance(model, CIR) and model.is_certain)


def price(law: Law, terms: Terms, value_of: Callable[[Amount], Array]) -> LikeInput:
    """The price of terms, apart from any reserve in them.

    `value_of` gives the value, at the time of payment, of an amount that ignores rates.
    """
    expectation: LikeInput = 0.0
    for term, weight in terms.items():
        event = term.threshold.event(value_of) if term.threshold else None
        size = math.prod((value_of(factor.amount) for factor in term.factors), start=weight)
        expectation = law.expect(term.rate_power, term.average_power, event) * size + expectation
    return law.bond * expectation


def price_on(times: Array, law: Law, terms: Terms) -> LikeInput:
    """The price of an amount that is paid at `times`. One with a reserve takes a single time."""

    def value_of(amount: Amount) -> Array:
        return evaluate(amount, times, 0.0, 0.0)

    total = price(law, {x: weight for x, weight in terms.items() if not x.reserve}, value_of)
    for term, weight in terms.items():
        if term.reserve is None:
            continue
        bonds = term.reserve.amount.as_bonds(times.item())
        assert bonds is not None and isinstance(law, GaussianLaw)  # See `Formula.check`.
        for share, loading in zip(bonds.weights, bonds.loadings, strict=True):
            total = total + price(law.tilted(loading), {term: weight * share}, value_of)
    return total


class RateLaw(NamedTuple):
    mean: LikeInput
    variance: Numbers


class AverageLaw(NamedTuple):
    mean: LikeInput
    variance: Numbers
    covariance: Numbers  # With the rate.


# A law that is given only in part has these for the rest, which then shows if it is used.
_UNKNOWN_RATE = RateLaw(np.nan, np.nan)
_UNKNOWN_AVERAGE = AverageLaw(np.nan, np.nan, np.nan)


class GaussianLaw:
    """A bond, and under its forward measure the normal laws of the rate and of its average."""

    def __init__(
        self,
        bond: NumbersOrJet,
        rate: RateLaw = _UNKNOWN_RATE,
        average: AverageLaw = _UNKNOWN_AVERAGE,
    ) -> None:
        self.bond: LikeInput = bond
        self.rate = rate
        self.average = average

    def expect(self, rate_power: int, average_power: int, event: Event | None) -> LikeInput:
        """E[r^i × average^j × 1{event}]."""
        if event is None and rate_power == average_power == 0:
            return 1.0
        rate = self.rate
        needs_average = average_power > 0 or (event is not None and event.average_weight != 0)
        average = self.average if needs_average else AverageLaw(0.0, 0.0, 0.0)
        if event is None:
            return _moment(rate_power, average_power, rate, average)

        excess = _excess_over_level(event, rate, average)
        if not np.any(excess.variance):
            chance = _holds_without_noise(event, excess.mean)
            return _moment(rate_power, average_power, rate, average, chance)
        least_variance = 1e-200  # This stands in for zero where only some of the times have noise.
        deviation = np.sqrt(np.maximum(excess.variance, least_variance))
        score = excess.mean / deviation
        chance = normal_cdf(score)  # This is the Φ of U^K and Ū^K.
        if rate_power == average_power == 0:
            return chance
        boundary = _boundary(rate, average, excess, deviation, score)
        return _moment(rate_power, average_power, rate, average, chance, boundary)

    def tilted(self, loading: Numbers) -> "GaussianLaw":
        """The law for a payment that is multiplied by exp(-loading × r)."""
        rate = self.rate
        average = self.average
        mean_factor = exp(loading**2 * rate.variance / 2 - rate.mean * loading)
        return GaussianLaw(
            bond=self.bond * mean_factor,
            rate=rate._replace(mean=rate.mean - loading * rate.variance),
            average=average._replace(mean=average.mean - loading * average.covariance),
        )


class LawAhead(GaussianLaw):
    """A model's law `ahead` years after the point (t, r, y). Each part is found when first used.

    With an `uncertain_start`, (r, y) are only means, and it holds their covariances. `elapsed` is
    the time from issue to the model's own time 0, for a policy in force.
    """

    def __init__(
        self,
        model: GaussianModel,
        t: float,
        ahead: Array,
        r: NumbersOrJet,
        y: Numbers,
        measure: Measure,
        uncertain_start: Moments | None,
        elapsed: Numbers,
    ) -> None:
        self._moments = Moments(model, t, ahead, measure.is_real_world)
        self._r = r
        self._y = y
        self._is_priced = measure.is_pricing
        self._start = uncertain_start
        self._since_issue = elapsed + t + ahead

        self._x_mean = self._moments.integral_mean(r)
        self._x_variance = self._moments.integral_variance
        if uncertain_start is not None:
            loading = self._moments.decay.loading
            self._x_variance = self._x_variance + loading**2 * uncertain_start.rate_variance
        self.bond = exp(self._x_variance / 2 - self._x_mean) if self._is_priced else 1.0

    @cached_property
    def rate(self) -> RateLaw:  # type: ignore[override]
        mean = self._moments.rate_mean(self._r)
        if self._is_priced:
            mean = mean - self._rate_with_x
        variance = self._moments.rate_variance
        if self._start is not None:
            variance = variance + self._moments.decay.factor**2 * self._start.rate_variance
        return RateLaw(mean, variance)

    @cached_property
    def average(self) -> AverageLaw:  # type: ignore[override]
        """It is (y + X) / s."""
        variance = self._x_variance
        with_x = self._x_variance
        with_rate = self._rate_with_x
        if self._start is not None:
            y_with_x = self._moments.decay.loading * self._start.covariance
            with_x = with_x + y_with_x
            variance = with_x + y_with_x + self._start.integral_variance
            with_rate = with_rate + self._moments.decay.factor * self._start.covariance
        mean = self._x_mean + self._y
        if self._is_priced:
            mean = mean - with_x
        s = self._since_issue
        return AverageLaw(mean / s, variance / s**2, with_rate / s)

    @property
    def _rate_with_x(self) -> Array:
        """Cov(r_s, X)."""
        covariance = self._moments.covariance
        if self._start is None:
            return covariance
        decay = self._moments.decay
        return covariance + decay.factor * decay.loading * self._start.rate_variance


class _Excess(NamedTuple):
    """An event's left side less its level, which is normal too."""

    mean: LikeInput
    variance: Numbers
    with_rate: Numbers  # These two are covariances.
    with_average: Numbers


def _excess_over_level(event: Event, rate: RateLaw, average: AverageLaw) -> _Excess:
    if not event.average_weight:  # The rate's weight is then 1.
        return _Excess(rate.mean - event.level, rate.variance, rate.variance, average.covariance)
    with_rate = event.rate_weight * rate.variance + event.average_weight * average.covariance
    with_average = event.rate_weight * average.covariance + event.average_weight * average.variance
    return _Excess(
        mean=rate.mean * event.rate_weight + average.mean * event.average_weight - event.level,
        variance=event.rate_weight * with_rate + event.average_weight * with_average,
        with_rate=with_rate,
        with_average=with_average,
    )


def _holds_without_noise(event: Event, excess: NumbersOrJet) -> Array:
    gap = np.asarray(derivative(excess, 0))
    return compare(">" if event.strict else ">=", gap, np.zeros(()), leeway=0.0)


class _Boundary(NamedTuple):
    """The laws given that the excess is zero, and what that boundary adds in Stein's lemma."""

    rate: RateLaw
    average: AverageLaw
    rate_flux: LikeInput  # The density at the boundary, times the excess's covariance with each.
    average_flux: LikeInput


def _boundary(
    rate: RateLaw, average: AverageLaw, excess: _Excess, deviation: Array, score: NumbersOrJet
) -> _Boundary:
    # Each of the two changes by this much for one deviation of the excess.
    rate_slope = excess.with_rate / deviation
    average_slope = excess.with_average / deviation
    rate_there = RateLaw(rate.mean - score * rate_slope, rate.variance - rate_slope**2)
    average_there = AverageLaw(
        mean=average.mean - score * average_slope,
        variance=average.variance - average_slope**2,
        covariance=average.covariance - rate_slope * average_slope,
    )
    density = normal_density(score)
    return _Boundary(
        rate=rate_there,
        average=average_there,
        rate_flux=density * rate_slope,
        average_flux=density * average_slope,
    )


def _moment(
    rate_power: int,
    average_power: int,
    rate: RateLaw,
    average: AverageLaw,
    chance: NumbersOrJet = 1.0,
    boundary: _Boundary | None = None,
) -> LikeInput:
    """E[r^i a^j; event], for the average a and an event with this `chance` and `boundary`.

    Stein's lemma takes off one factor Z, which is r or a, at a time:

        E[Z F] = E[Z] E[F] + Cov(Z, r) E[∂F/∂r] + Cov(Z, a) E[∂F/∂a].

    The event's indicator is a part of F, and its derivative gives a term on the boundary.
    """

    @cache
    def moment(i: int, j: int) -> LikeInput:
        if i == j == 0:
            return chance
        takes_rate = i > 0
        if takes_rate:
            i -= 1
        else:
            j -= 1
        mean = rate.mean if takes_rate else average.mean
        with_average = average.covariance if takes_rate else average.variance

        total = moment(i, j) * mean
        if i:
            total = total + moment(i - 1, j) * (i * rate.variance)
        if j:
            total = total + moment(i, j - 1) * (j * with_average)
        if boundary is not None:
            flux = boundary.rate_flux if takes_rate else boundary.average_flux
            total = total + flux * _moment(i, j, boundary.rate, boundary.average)
        return total

    return moment(rate_power, average_power)
