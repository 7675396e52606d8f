"""The reserve as sums and integrals, over payment time s, of probabilities times prices:

    V_i(t, r, y) = Σ_j Σ_s p_ij(t, s) U_s[f_j] + Σ_j ∫ p_ij(t, s) U_s[g_j + Σ_k μ_jk(s) h_jk] ds.

Here U_s[θ] = E[exp(-∫r) θ(s, r_s, y_s)] is the price at t of θ paid at s. This is the paper's
reserve formula before Theorem 3.2. It needs life and rates to be independent, and each U to have a
closed form.
"""

import numpy as np

from ..._types import Array
from ...contracts.amounts import Solved
from ...contracts.terms import NoFormulaError
from ...numerics.quadrature import interpolate
from ...problem.payments import DatedPayment, OverPeriod, StatePayment
from ...problem.problem import Estimate, Point, Points, Problem
from ...rates.gaussian import GaussianModel, Moments
from ...rates.model import AffineModel, RateModel
from ..engine import Engine, each_payment_by_period
from .payment_time import TOLERANCE, LaterPayments, terms_of
from .prices import is_gaussian, law_of, price_on

_REPORTED_ERROR = 10 * TOLERANCE  # The errors of all cells add up to less than this.

# A checked interpolant costs about as much as so many different rates. Whether there are that many
# is judged from the first few thousand.
_WORTH_INTERPOLATING = 150
_RATES_COUNTED = 5000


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
            later = LaterPayments(alone, point.t, point.state)
            (values,) = later.by_period(np.array([point.r]), np.array([point.y]))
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
                due = price_on(np.array([t]), law_now, terms_of(payment.amount))
                total += payment.weights[0] * np.sum(due)
        later = problem.within(t)
        if later.payments:
            total += LaterPayments(later, t, state, uncertain_start=start).by_period(r, y).sum()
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
            result[group] += LaterPayments(depending_on_y, t, points.state).value(r, y, order)
    return result


def _over_rates(problem: Problem, t: float, state: int, r: Array, order: int) -> Array:
    """A function of r alone, which for many rates is cheaper to interpolate."""
    later = LaterPayments(problem, t, state)

    def at(rates: Array) -> Array:
        return later.value(rates, np.zeros(len(rates)), order)

    is_smooth = order == 0 and not problem.is_deterministic
    if is_smooth and len(np.unique(r[:_RATES_COUNTED])) > _WORTH_INTERPOLATING:
        return interpolate(at, r, problem.rate_breaks, TOLERANCE * problem.scale_at(t))
    different, place = np.unique(r, return_inverse=True)
    return at(different)[place]


def _check_paid_out(reserve: Solved, payment: StatePayment, rates: RateModel) -> None:
    if isinstance(payment, OverPeriod):
        raise NoFormulaError("a reserve is paid out over a period, not on fixed dates")
    if not is_gaussian(rates):
        raise NoFormulaError("a reserve is paid out under CIR")
    if reserve.as_bonds(float(payment.dates[0])) is None:
        raise NoFormulaError(
            "it pays out a reserve that has no formula, or whose payments depend on the rate"
        )
