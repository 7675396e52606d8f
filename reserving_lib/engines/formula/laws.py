"""Prices of single payments: a bond times an expectation under that bond's forward measure."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import chndtr, ndtr

from ..._checks import Array
from ...contracts.terms import Threshold
from ...rates.cir import CIR
from ...rates.gaussian import GaussianModel
from ...rates.model import RateModel
from .jet import Jet, derivative, exp, normal_cdf, normal_density


class GaussianLaw:
    """The rate and its average at `t + tau`: jointly normal, shifted by discounting."""

    def __init__(
        self, model: GaussianModel, t: Any, tau: Any, r: Any, y: Any, start: Array | None = None
    ) -> None:
        """`start` is the covariance matrix of (r, y) at `t`, if they are not yet known."""
        self._law, self._r, self._y, self._start = model._moments(t, tau), r, y, start
        self._time = t + tau
        self._gain = self._law.integral_mean(r)
        self._gain_variance = self._law.integral_variance
        if start is not None:
            self._gain_variance = self._gain_variance + self._law.decay.loading**2 * start[0, 0]
        self.bond = exp(self._gain_variance / 2 - self._gain)

    @cached_property
    def _rate(self) -> tuple[Any, Any, Any]:
        """The rate's mean and variance, and its covariance with the integral from `t`."""
        law, decay = self._law, self._law.decay
        variance, with_gain = law.rate_variance, law.covariance
        if self._start is not None:
            variance = variance + decay.factor**2 * self._start[0, 0]
            with_gain = with_gain + decay.factor * decay.loading * self._start[0, 0]
        return law.rate_mean(self._r) - with_gain, variance, with_gain

    @cached_property
    def _average(self) -> tuple[Any, Any, Any]:
        """The average's mean and variance, and its covariance with the rate."""
        decay, with_rate = self._law.decay, self._rate[2]
        with_gain = variance = self._gain_variance
        if self._start is not None:
            with_gain = with_gain + decay.loading * self._start[0, 1]
            variance = with_gain + decay.loading * self._start[0, 1] + self._start[1, 1]
            with_rate = with_rate + decay.factor * self._start[0, 1]
        time = self._time
        return (self._gain + self._y - with_gain) / time, variance / time**2, with_rate / time

    def with_bond(self, loading: Any) -> "GaussianLaw":
        """The law for a payment that is multiplied by exp(-loading * r)."""
        (mean, variance, with_gain), (average, spread, cross) = self._rate, self._average
        law = copy.copy(self)
        law.bond = self.bond * exp(loading**2 * variance / 2 - mean * loading)
        law._rate = (mean - loading * variance, variance, with_gain)
        law._average = (average - loading * cross, spread, cross)
        return law

    def expect(self, rate_power: int, average_power: int, cut: Threshold | None) -> Any:
        """E[r^i average^j; threshold]."""
        if cut is None and rate_power == average_power == 0:
            return 1.0
        mean_r, var_r, _ = self._rate
        mean_a = var_a = cross = 0.0
        if average_power or (cut is not None and cut.average_weight):
            mean_a, var_a, cross = self._average
        powers, whole = (rate_power, average_power), (mean_r, mean_a, var_r, cross, var_a)
        if cut is None:
            return _moment(*powers, whole)
        if cut.average_weight:
            with_r = cut.rate_weight * var_r + cut.average_weight * cross
            with_a = cut.rate_weight * cross + cut.average_weight * var_a
            variance = cut.rate_weight * with_r + cut.average_weight * with_a
            excess = mean_r * cut.rate_weight + mean_a * cut.average_weight - cut.level
        else:
            with_r, with_a, variance, excess = var_r, cross, var_r, mean_r - cut.level
        if np.all(variance <= 0):
            gap = derivative(excess, 0)
            return _moment(*powers, whole, (gap > 2e-15 if cut.strict else gap >= -2e-15) * 1.0)
        deviation = np.sqrt(np.maximum(variance, 1e-200))
        score = excess / deviation
        if not any(powers):
            return normal_cdf(score)
        slope_r, slope_a = with_r / deviation, with_a / deviation
        on_threshold = (
            mean_r - score * slope_r,
            mean_a - score * slope_a,
            var_r - slope_r**2,
            cross - slope_r * slope_a,
            var_a - slope_a**2,
        )
        density = normal_density(score)
        edge = (density * slope_r, density * slope_a, on_threshold)
        return _moment(*powers, whole, normal_cdf(score), edge)


def _moment(i: int, j: int, law: tuple[Any, ...], chance: Any = 1.0, edge: Any = None) -> Any:
    """E[r^i a^j; event] by Stein's lemma; `edge` describes the law on the event's boundary."""
    mean_r, mean_a, var_r, cross, var_a = law
    known = {(0, 0): chance}

    def moment(i: int, j: int) -> Any:
        if (i, j) not in known:
            side = 0 if i else 1
            mean, with_r, with_a = (mean_r, var_r, cross) if i else (mean_a, cross, var_a)
            p, q = (i - 1, j) if i else (i, j - 1)
            total = moment(p, q) * mean
            if p:
                total = total + moment(p - 1, q) * (p * with_r)
            if q:
                total = total + moment(p, q - 1) * (q * with_a)
            if edge is not None:
                total = total + edge[side] * _moment(p, q, edge[2])
            known[i, j] = total
        return known[i, j]

    return moment(i, j)


class SquareRootLaw:
    """The CIR rate at `t + tau`: a scaled noncentral chi-square."""

    def __init__(self, model: CIR, tau: Any, r: Any) -> None:
        level, loading, slope = model._riccati(tau)
        self.bond = exp(level - r * loading)
        self._scale = np.maximum(model.sigma**2 * loading / 4, 1e-100)
        self._degrees, self._centre = model._degrees, r * (slope / self._scale)

    def expect(self, rate_power: int, average_power: int, cut: Threshold | None) -> Any:
        """E[r^i; threshold], from x f(x; d) = d f(x; d + 2) + centre f(x; d + 4)."""
        centre = derivative(self._centre, 0)

        def tail(degrees: float) -> Array:
            assert cut is not None
            level = cut.level / self._scale
            if cut.strict and self._degrees < 1e-13:  # a rate absorbed at zero is not above it
                level = np.where(level == 0, 1e-300, level)
            return chi_square_tail(level, degrees, centre)

        def moment(power: int, degrees: float) -> Any:
            if power:
                lower = moment(power - 1, degrees + 2) * degrees
                return (lower + self._centre * moment(power - 1, degrees + 4)) * self._scale
            if cut is None:
                return 1.0
            if not isinstance(self._centre, Jet):
                return tail(degrees)
            first, second, third = (tail(degrees + k) for k in (0, 2, 4))
            return self._centre.through(
                first, (second - first) / 2, (third - 2 * second + first) / 4
            )

        return moment(rate_power, self._degrees)


def chi_square_tail(x: Any, degrees: float, centre: Any) -> Array:
    """P(X >= x) for a noncentral chi-square, at any size of its parameters."""
    x, centre = np.broadcast_arrays(x, centre)
    variance = 2 * (degrees + 2 * centre)
    z = np.clip((x - degrees - centre) / np.sqrt(variance), -40, 40)
    # Edgeworth's series, good to 1e-11 where the exact sum would need thousands of terms.
    third, fourth, fifth = (
        factor * (degrees + k * centre) / variance / variance ** (k / 2 - 1)
        for k, factor in ((3, 8 / 6), (4, 48 / 24), (5, 384 / 120))
    )
    hermite = [np.ones_like(z), z]
    for k in range(1, 8):
        hermite.append(z * hermite[k] - k * hermite[k - 1])
    series = third * hermite[2] + fourth * hermite[3] + fifth * hermite[4]
    series += third**2 / 2 * hermite[5] + third * fourth * hermite[6] + third**3 / 6 * hermite[8]
    result = np.array(ndtr(-z) + normal_density(z) * series)
    exact = (variance < 4e5) & (x > 0) & ((variance < 4e3) | (np.abs(z) < 12))
    result[exact] = 1 - chndtr(x[exact], degrees, centre[exact])
    result[x <= 0] = 1
    return result


def law_of(
    model: RateModel, t: Any, tau: Any, r: Any, y: Any, start: Array | None = None
) -> GaussianLaw | SquareRootLaw:
    if isinstance(model, CIR):
        if not model._deterministic:
            return SquareRootLaw(model, tau, r)
        model = model._without_noise
    assert isinstance(model, GaussianModel)
    return GaussianLaw(model, t, tau, r, y, start)


def is_gaussian(model: RateModel) -> bool:
    return isinstance(model, GaussianModel) or (isinstance(model, CIR) and model._deterministic)
