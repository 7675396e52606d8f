"""The reserve as sums and integrals, over payment time s, of probabilities times prices:

    V_i(t, r, y) = Σ_j Σ_s p_ij(t, s) U_s[f_j] + Σ_j ∫ p_ij(t, s) U_s[g_j + Σ_k μ_jk(s) h_jk] ds.

Here U_s[θ] = E[exp(-∫r) θ(s, r_s, y_s)] is the price at t of θ paid at s. This is the paper's
reserve formula before Theorem 3.2. It needs life and rates to be independent, and each U to have a
closed form. `probabilities_times_prices` is that sum, and `Formula` runs it over many points.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from ..._types import Array
from ...breaks.analysis import AnalysedAmount
from ...contracts.amounts import Solved
from ...contracts.terms import NoFormulaError, Terms, Threshold
from ...numerics.jets import Jet, derivative
from ...numerics.quadrature import interpolate
from ...problem.expected_payments import LifeSteps, expected_after
from ...problem.payments import DatedPayment, OverPeriod, StatePayment
from ...problem.problem import Estimate, Point, Points, Problem
from ...rates.gaussian import GaussianModel, Moments
from ...rates.model import AffineModel, RateModel
from ..engine import Engine, each_payment_by_period
from .payment_time import LIFE_NODES, Density
from .prices import is_gaussian, law_of, price_on

_TOLERANCE = 1e-10  # Each cell of the integral is good to this share of the scale.
_REPORTED_ERROR = 10 * _TOLERANCE  # The errors of all cells add up to less than this.


def probabilities_times_prices(
    problem: Problem,
    life: LifeSteps,
    r: Array,
    y: Array,
    order: int = 0,
    uncertain_start: Moments | None = None,
) -> Array:
    """V at each (r, y), or its derivative of this order in r, as (point, period of payment).

    `life` holds the probabilities, as seen from one state at the time t. With an `uncertain_start`,
    (r, y) are only means, and it holds their covariances.
    """
    t = life.edges[0]
    V = np.zeros((len(r), len(problem.periods)))

    def U(terms: Terms, ahead: Array, points: Array) -> Array:
        """The price of `terms` paid `ahead` of t, at the `points` of these indices."""
        rate = Jet(r[points], slope=1.0) if order else r[points]
        law = law_of(
            problem.rates,
            t,
            ahead,
            rate,
            y[points],
            measure=problem.measure,
            uncertain_start=uncertain_start,
        )
        price = derivative(price_on(t + ahead, law, terms), order)
        return np.broadcast_to(price, np.broadcast(ahead, points).shape)

    # Σ p(t, s) U_s[f], over the dates s of lump sums.
    for f, s, p in _lump_sums(life):
        for points in _batches(len(r), len(s)):
            values = p * U(f, s - t, points[:, None])
            V[points] += _summed_by_period(problem, s, values)

    # ∫ p(t, s) U_s[g] ds for an annuity g. For a claim, p holds its intensity μ too.
    highest_loading = 30  # Each derivative in r multiplies a price by up to about this.
    tolerance = _TOLERANCE * problem.scale_at(t) * highest_loading**order
    for g, density in _running_payments(life):
        for points in _batches(len(r), len(density.edges) * LIFE_NODES):
            values = density.integral_with(partial(U, g), points, tolerance)
            V[points] += _summed_by_period(problem, density.times, values)
    return V


class Formula(Engine):
    name = "formula"

    def value(self, problem: Problem, points: Points) -> Estimate:
        value = _at_points(problem, points, order=0)
        size = np.maximum(problem.scale_at(points.t), np.abs(value))
        return Estimate(value, _REPORTED_ERROR * size)

    def check(self, problem: Problem) -> None:
        if problem.dynamic_intensities:
            raise NoFormulaError("an intensity depends on the rate, so the two are not independent")
        if problem.surrender_options:
            raise NoFormulaError("a Surrender has no closed form")
        if not isinstance(problem.rates, AffineModel):
            raise NoFormulaError(f"a {type(problem.rates).__name__} has no closed-form bond prices")
        for payment in problem.payments:
            terms = payment.amount.terms
            if terms is None:
                raise NoFormulaError(payment.amount.why_no_formula)
            if payment.amount.uses_integral and not is_gaussian(problem.rates):
                raise NoFormulaError("under CIR the average rate has no closed-form law")
            for term in terms:
                if term.reserve is not None:
                    _check_paid_out(term.reserve.amount, payment, problem.rates)

    def differentiates(self, problem: Problem) -> bool:
        # Without noise, the value jumps or kinks wherever the rate's path meets a threshold.
        is_rough = any(payment.amount.is_rough for payment in problem.payments)
        return not (problem.is_deterministic and is_rough)

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        return _at_points(problem, points, order)

    def by_period(self, problem: Problem, point: Point) -> Array:
        def by_period(alone: Problem) -> Array:
            life = expected_after(alone, point.t, point.state, LIFE_NODES)
            (values,) = probabilities_times_prices(
                alone, life, np.array([point.r]), np.array([point.y])
            )
            return values

        return each_payment_by_period(problem, point, by_period)

    def mean(self, problem: Problem, t: float, state: int) -> float:
        """For Gaussian models: the real-world spread of (r, y) at `t` adds to every variance."""
        rates = problem.rates
        assert isinstance(rates, GaussianModel)
        start = Moments(rates, 0.0, t, real_world=True)
        r = np.array([start.rate_mean(rates.r0)])
        y = np.array([start.integral_mean(rates.r0)])

        total = 0.0
        law_now = law_of(rates, t, np.zeros(1), r, y, uncertain_start=start)
        for payment in problem.within(t, t, inclusive=True).payments:
            if isinstance(payment, DatedPayment) and payment.state == state:
                due = price_on(np.array([t]), law_now, _terms_of(payment.amount))
                total += payment.weights[0] * np.sum(due)
        later = problem.within(t)
        if later.payments:
            life = expected_after(later, t, state, LIFE_NODES)
            total += probabilities_times_prices(later, life, r, y, uncertain_start=start).sum()
        return float(total)


def _at_points(problem: Problem, points: Points, order: int) -> Array:
    """The value, or its derivative of this order in r."""
    result = np.zeros(points.size)
    for t, group in points.by_time():
        r = points.r[group]
        y = points.y[group]
        ignoring_y, depending_on_y = problem.within(t).split_by_integral()
        if ignoring_y.payments:
            result[group] += _over_rates(ignoring_y, t, points.state, r, order)
        if depending_on_y.payments:
            life = expected_after(depending_on_y, t, points.state, LIFE_NODES)
            by_period = probabilities_times_prices(depending_on_y, life, r, y, order)
            result[group] += by_period.sum(axis=1)
    return result


def _over_rates(problem: Problem, t: float, state: int, r: Array, order: int) -> Array:
    """A function of r alone, which for many rates is cheaper to interpolate."""
    life = expected_after(problem, t, state, LIFE_NODES)

    def at(rates: Array) -> Array:
        by_period = probabilities_times_prices(problem, life, rates, np.zeros(len(rates)), order)
        return by_period.sum(axis=1)

    is_smooth = order == 0 and not problem.is_deterministic
    rates_worth_interpolating = 150  # A checked interpolant costs about as much as these.
    rates_counted = 5000
    if is_smooth and len(np.unique(r[:rates_counted])) > rates_worth_interpolating:
        return interpolate(at, r, problem.rate_breaks, _TOLERANCE * problem.scale_at(t))
    different, place = np.unique(r, return_inverse=True)
    return at(different)[place]


def _lump_sums(life: LifeSteps) -> Iterator[tuple[Terms, Array, Array]]:
    """The terms of each amount, its dates, and how much of it is expected to be paid on each."""
    for payment in life.dated:
        dates = life.edges[payment.edges]
        # A reserve that is paid out is another sum of bonds on each date, so each goes alone.
        runs = len(dates) if payment.amount.is_costly else 1
        for run in np.arange(len(dates)).reshape(runs, -1):
            yield _terms_of(payment.amount), dates[run], payment.weights[run]


def _running_payments(life: LifeSteps) -> Iterator[tuple[Terms, Density]]:
    for payment in life.running:
        if payment.paid.any():
            density = Density(life, payment)
            for terms in _by_threshold(_terms_of(payment.amount)):
                yield terms, density


def _summed_by_period(problem: Problem, times: Array, values: Array) -> Array:
    """From (point, time) to (point, period), for rising `times`."""
    periods, first_times = np.unique(problem.period_of(times), return_index=True)
    sums = np.zeros((len(values), len(problem.periods)))
    sums[:, periods] = np.add.reduceat(values, first_times, axis=1)
    return sums


def _terms_of(amount: AnalysedAmount) -> Terms:
    assert amount.terms is not None  # `Formula.check` has seen to that.
    return amount.terms


def _by_threshold(terms: Terms) -> list[Terms]:
    """Each threshold goes alone, so that a narrow corridor cannot slip between two nodes."""
    groups: dict[Threshold | None, Terms] = {}
    for term, weight in terms.items():
        groups.setdefault(term.threshold, {})[term] = weight
    return list(groups.values())


def _batches(points: int, elements_a_point: int) -> list[Array]:
    """The indices of the points, in batches whose arrays stay in the processor's cache."""
    elements_a_batch = 60_000
    needed = math.ceil(points * elements_a_point / elements_a_batch)
    return np.array_split(np.arange(points), min(points, needed))


def _check_paid_out(reserve: Solved, payment: StatePayment, rates: RateModel) -> None:
    if isinstance(payment, OverPeriod):
        raise NoFormulaError("a reserve is paid out over a period, not on fixed dates")
    if not is_gaussian(rates):
        raise NoFormulaError("a reserve is paid out under CIR")
    if reserve.as_bonds(float(payment.dates[0])) is None:
        raise NoFormulaError(
            "it pays out a reserve that has no formula, or whose payments depend on the rate"
        )
