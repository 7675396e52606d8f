"""Prices of single payments: a bond times an expectation under that bond's forward measure.

    E[exp(-∫r) f(r, average)] = bond × E_T[f]

In a Gaussian model the forward measure moves each mean by minus its covariance with ∫r, and leaves
the variances. Under CIR the rate stays a scaled noncentral chi-square. A law that is not `priced`
is the plain real-world one, with a bond of 1.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._types import Array
from ...contracts.amounts import Amount
from ...contracts.operations import exceeds
from ...contracts.terms import Event, Terms
from ...contracts.trees import evaluate
from ...numerics.chi_square import chi_square_tail
from ...numerics.jets import Jet, derivative, exp, normal_cdf, normal_density
from ...rates.cir import CIR, chi_square_law, riccati, without_noise
from ...rates.gaussian import GaussianModel, Moments
from ...rates.model import RateModel


class GaussianLaw:
    """The rate and its average at `t + tau`, which are jointly normal.

    `start` is the covariance matrix of (r, y) at `t`, if they are not yet known. `elapsed` is the
    time from issue to the model's own time 0.
    """

    def __init__(
        self,
        model: GaussianModel,
        t: Any,
        tau: Any,
        r: Any,
        y: Any,
        start: Array | None = None,
        priced: bool = True,
        elapsed: Any = 0.0,
    ) -> None:
        self._law, self._r, self._y, self._start = Moments(model, t, tau, not priced), r, y, start
        self._time, self._priced = elapsed + t + tau, priced
        self._gain = self._law.integral_mean(r)
        self._gain_variance = self._law.integral_variance
        if start is not None:
            self._gain_variance = self._gain_variance + self._law.decay.loading**2 * start[0, 0]
        self.bond = exp((self._gain_variance / 2 - self._gain) * priced)

    @cached_property
    def rate(self) -> tuple[Any, Any, Any]:
        """The rate's mean and variance, and its covariance with the integral from `t`."""
        law, decay = self._law, self._law.decay
        variance, with_gain = law.rate_variance, law.covariance
        if self._start is not None:
            variance = variance + decay.factor**2 * self._start[0, 0]
            with_gain = with_gain + decay.factor * decay.loading * self._start[0, 0]
        return law.rate_mean(self._r) - with_gain * self._priced, variance, with_gain

    @cached_property
    def average(self) -> tuple[Any, Any, Any]:
        """The average's mean and variance, and its covariance with the rate."""
        decay, with_rate = self._law.decay, self.rate[2]
        with_gain = variance = self._gain_variance
        if self._start is not None:
            with_gain = with_gain + decay.loading * self._start[0, 1]
            variance = with_gain + decay.loading * self._start[0, 1] + self._start[1, 1]
            with_rate = with_rate + decay.factor * self._start[0, 1]
        time, mean = self._time, self._gain + self._y - with_gain * self._priced
        return mean / time, variance / time**2, with_rate / time

    def with_bond(self, loading: Any) -> "GaussianLaw":
        """The law for a payment that is multiplied by exp(-loading * r)."""
        (mean, variance, with_gain), (average, spread, cross) = self.rate, self.average
        return GaussianLaw.known(
            self.bond * exp(loading**2 * variance / 2 - mean * loading),
            rate=(mean - loading * variance, variance, with_gain),
            average=(average - loading * cross, spread, cross),
        )

    @classmethod
    def known(cls, bond: Any, **moments: tuple[Any, Any, Any]) -> "GaussianLaw":
        """From its `rate` and `average`, of which only those that will be used are needed."""
        law = cls.__new__(cls)
        vars(law).update(moments, bond=bond)
        return law

    def expect(self, rate_power: int, average_power: int, event: Event | None) -> Any:
        """E[r^i average^j; threshold]."""
        if event is None and rate_power == average_power == 0:
            return 1.0
        mean_r, var_r, _ = self.rate
        mean_a = var_a = cross = 0.0
        if average_power or (event is not None and event.average_weight):
            mean_a, var_a, cross = self.average
        powers, whole = (rate_power, average_power), (mean_r, mean_a, var_r, cross, var_a)
        if event is None:
            return _moment(*powers, whole)
        if event.average_weight:
            with_r = event.rate_weight * var_r + event.average_weight * cross
            with_a = event.rate_weight * cross + event.average_weight * var_a
            variance = event.rate_weight * with_r + event.average_weight * with_a
            excess = mean_r * event.rate_weight + mean_a * event.average_weight - event.level
        else:
            with_r, with_a, variance, excess = var_r, cross, var_r, mean_r - event.level
        if not np.any(variance):
            gap = np.asarray(derivative(excess, 0))
            holds = exceeds(gap, 0 * gap) if event.strict else ~exceeds(0 * gap, gap)
            return _moment(*powers, whole, holds * 1.0)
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

    def __init__(self, model: CIR, tau: Any, r: Any, priced: bool = True) -> None:
        self._scale, self._degrees, pull = chi_square_law(model, tau, real_world=True)
        self.bond = 1.0
        if priced:
            level, loading, slope = riccati(model, tau)
            self._scale = np.maximum(model.sigma**2 * loading / 4, 1e-100)
            self.bond, pull = exp(level - r * loading), slope / self._scale
        self._centre = r * pull

    def expect(self, rate_power: int, average_power: int, event: Event | None) -> Any:
        """E[r^i; threshold], from x f(x; d) = d f(x; d + 2) + centre f(x; d + 4)."""
        centre = derivative(self._centre, 0)

        def tail(degrees: float) -> Array:
            assert event is not None
            level = event.level / self._scale
            if event.strict and self._degrees < 1e-13:  # a rate absorbed at zero is not above it
                level = np.where(level == 0, 1e-300, level)
            return chi_square_tail(level, degrees, centre)

        def moment(power: int, degrees: float) -> Any:
            if power:
                lower = moment(power - 1, degrees + 2) * degrees
                return (lower + self._centre * moment(power - 1, degrees + 4)) * self._scale
            if event is None:
                return 1.0
            if not isinstance(self._centre, Jet):
                return tail(degrees)
            first, second, third = (tail(degrees + k) for k in (0, 2, 4))
            return self._centre.through(
                first, (second - first) / 2, (third - 2 * second + first) / 4
            )

        return moment(rate_power, self._degrees)


def law_of(
    model: RateModel, t: Any, tau: Any, r: Any, y: Any, *, priced: bool = True, **options: Any
) -> GaussianLaw | SquareRootLaw:
    if isinstance(model, CIR):
        if not model.is_certain:
            return SquareRootLaw(model, tau, r, priced)
        model = without_noise(model)
    assert isinstance(model, GaussianModel)
    return GaussianLaw(model, t, tau, r, y, priced=priced, **options)


def is_gaussian(model: RateModel) -> bool:
    return isinstance(model, GaussianModel) or (isinstance(model, CIR) and model.is_certain)


def price(law: Any, terms: Terms, known: Callable[[Amount], Any]) -> Any:
    """Of terms without a reserve. `known` gives the value of an amount that ignores rates."""
    total: Any = 0.0
    for term, weight in terms.items():
        event = term.threshold.event(known) if term.threshold else None
        size = math.prod((known(factor.amount) for factor in term.factors), start=weight)
        total = law.expect(term.rate_power, term.average_power, event) * size + total
    return law.bond * total


def price_on(times: Array, law: Any, terms: Terms | None) -> Any:
    """Of an amount paid at `times`. One that holds a reserve is priced a date at a time."""

    def known(amount: Amount) -> Array:
        return evaluate(amount, times, 0.0, 0.0)

    terms = terms or {}
    total = price(law, {x: weight for x, weight in terms.items() if not x.reserve}, known)
    for term, weight in terms.items():
        bonds = (
            zip(*term.reserve.amount.as_bonds(times.item()) or (), strict=True)
            if term.reserve
            else ()
        )
        for share, loading in bonds:
            total = total + price(law.with_bond(loading), {term: weight * share}, known)
    return total
