"""The reserve as sums and integrals, over payment time s, of survival times closed-form prices:

    V(t, r, y) = Σ paid(s) price(t, s; r, y) + ∫ density(s) price(t, s; r, y) ds.

`life_steps` gives the expected payments and `laws` their prices. The integral is adaptive Gauss
quadrature. It needs life and rates to be independent, and the holder to have no choice.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legval

from ..._types import Array
from ...contracts.amounts import Bonds
from ...contracts.terms import NoFormulaError, Terms
from ...contracts.trees import evaluate
from ...lives.kolmogorov import LONGEST_STEP
from ...numerics.jets import Jet, derivative
from ...numerics.polynomials import gauss, lagrange, to_series
from ...numerics.quadrature import integrate, interpolate
from ...numerics.times import distinct, inside, midpoints, subdivide
from ...problem.life_steps import ExpectedRunning, LifeSteps, follow_life
from ...problem.points import Estimate, Points
from ...problem.problem import Problem
from ...problem.timing import Stream
from ...rates.affine import AffineModel
from ...rates.gaussian import GaussianModel, Moments
from ..engine import Engine
from .laws import is_gaussian, law_of, price_on

_NODES = 16
_TOLERANCE = 1e-10  # of the scale, in each cell; ten times it is reported for the whole
_WORTH_INTERPOLATING = 150  # different rates: about what a checked interpolant costs
_BATCH = 60_000  # array elements at a time, to stay in cache
_FIRST_CELL = np.array([0.0, 0.02, 0.08, 0.3])  # graded: near a threshold, prices change at once


class Formula(Engine):
    name = "formula"

    def check(self, problem: Problem) -> None:
        if problem.dynamic_intensities:
            raise NoFormulaError("an intensity depends on the rate, so the two are not independent")
        if problem.surrender_options:
            raise NoFormulaError("a Surrender has no closed form")
        if not isinstance(problem.rates, AffineModel):
            raise NoFormulaError(f"a {type(problem.rates).__name__} has no closed-form bond prices")
        for stream in problem.payments:
            if stream.amount.terms is None:
                raise NoFormulaError(stream.amount.why_no_formula)
            if stream.amount.uses_integral and not is_gaussian(problem.rates):
                raise NoFormulaError("under CIR the average rate has no closed-form law")
            _check_nested(problem, stream)

    def value(self, problem: Problem, points: Points) -> Estimate:
        value = _at_points(problem, points, 0)
        size = np.maximum(problem.scale_at(points.t), np.abs(value))
        return Estimate(value, 10 * _TOLERANCE * size)

    def differentiates(self, problem: Problem) -> bool:
        # Without noise, the value jumps or kinks wherever the rate's path meets a threshold.
        return not (problem.rates.is_certain and any(x.amount.is_rough for x in problem.payments))

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        return _at_points(problem, points, order)

    def by_period(self, problem: Problem, point: Points) -> Array:
        (t,), r, y, state = point
        result = np.zeros((len(problem.payments), len(problem.periods)))
        for row, stream in zip(result, problem.payments, strict=True):
            if (part := problem.keeping([stream]).within(t)).payments:
                row[:] = _values(part, _expected(part, t, state), r, y, 0)[0]
        return result

    def mean(self, problem: Problem, t: float, state: int) -> float:
        """For Gaussian models: the real-world spread of (r, y) at `t` adds to every variance."""
        rates, total = problem.rates, 0.0
        assert isinstance(rates, GaussianModel)
        law = Moments(rates, 0.0, t, real_world=True)
        r, y = (np.array([mean(rates.r0)]) for mean in (law.rate_mean, law.integral_mean))
        start = np.array(
            [[law.rate_variance, law.covariance], [law.covariance, law.integral_variance]]
        )
        now = law_of(rates, t, np.zeros(1), r, y, start=start)
        for stream in problem.within(t, t, inclusive=True).payments:
            if stream.is_lumps and stream.state == state:
                total += stream.weights[0] * np.sum(
                    price_on(np.array([t]), now, stream.amount.terms)
                )
        if (later := problem.within(t)).payments:
            total += _values(later, _expected(later, t, state), r, y, 0, start).sum()
        return float(total)


def as_bonds(problem: Problem, t: float, state: int) -> Bonds:
    """The reserve at `t` of payments that ignore the rate, as a few terms w exp(-B r)."""
    assert isinstance(problem.rates, AffineModel)
    times = [np.array([t])]
    amounts = [problem.due(Points(times[0], np.zeros(1), np.zeros(1), state))]
    if (later := problem.within(t)).payments:
        steps = _expected(later, t, state)
        for lumps in steps.lumps:
            times.append(steps.edges[lumps.edge])
            amounts.append(lumps.weight * evaluate(lumps.amount.expression, times[-1], 0, 0))
        for flow in steps.flows:
            weights = flow.paid[..., 0] * steps.cells.weights(_NODES)
            times.append(steps.node_times(_NODES)[weights != 0])
            amounts.append(
                weights[weights != 0] * evaluate(flow.amount.expression, times[-1], 0, 0)
            )
    level, loading = problem.rates.bond_terms(t, np.concatenate(times) - t)
    # exp(-B r) is smooth in B, so a few loadings stand in for all of them.
    top = max(loading.max(), 1e-9)
    nodes = gauss(min(16 + int(top / 2), 64))[0]
    return Bonds(
        np.concatenate(amounts) * np.exp(level) @ lagrange(nodes, loading / top), top * nodes
    )


def _check_nested(problem: Problem, stream: Stream) -> None:
    for reserve in (term.reserve.amount for term in stream.amount.terms or () if term.reserve):
        if stream.dates is None:
            raise NoFormulaError("a reserve is paid out over a period, not on fixed dates")
        if not is_gaussian(problem.rates):
            raise NoFormulaError("a reserve is paid out under CIR")
        if reserve.as_bonds(float(stream.dates[0])) is None:
            raise NoFormulaError(
                "it pays out a reserve that has no formula, or whose payments depend on the rate"
            )


def _expected(problem: Problem, t: float, state: int) -> LifeSteps:
    return follow_life(problem, subdivide(problem.edges(t), LONGEST_STEP), _NODES).seen_from(state)


def _at_points(problem: Problem, points: Points, order: int) -> Array:
    result = np.zeros(len(points.t))
    for t, group in points.by_time():
        plain, by_integral = problem.within(t).split_by_integral()
        r, y = points.r[group], points.y[group]
        if plain.payments:
            result[group] += _over_rates(plain, _expected(plain, t, points.state), r, order)
        if by_integral.payments:
            steps = _expected(by_integral, t, points.state)
            result[group] += _values(by_integral, steps, r, y, order)[:, 0]
    return result


def _over_rates(problem: Problem, steps: LifeSteps, r: Array, order: int) -> Array:
    def at(rates: Array) -> Array:
        return _values(problem, steps, rates, np.zeros(len(rates)), order)[:, 0]

    smooth = order == 0 and not problem.rates.is_certain
    if len(r) == 1:
        return at(r)
    if smooth and len(np.unique(r[:5000])) > _WORTH_INTERPOLATING:
        tolerance = _TOLERANCE * problem.scale_at(steps.edges[0])
        return interpolate(at, r, problem.rate_breaks, tolerance)
    different, index = np.unique(r, return_inverse=True)
    return at(different)[index]


def _values(
    problem: Problem, steps: LifeSteps, r: Array, y: Array, order: int, start: Array | None = None
) -> Array:
    """The value, or its derivative of this order in r, as (point, period)."""
    t, total = steps.edges[0], np.zeros((len(r), len(problem.periods)))

    priced = math.isfinite(problem.priced_from)

    def prices(terms: Terms | None, tau: Array, row: Array) -> Array:
        rate = Jet(r[row], 1.0) if order else r[row]
        law = law_of(problem.rates, t, tau, rate, y[row], start=start, priced=priced)
        values = derivative(price_on(t + tau, law, terms), order)
        return np.broadcast_to(values, np.broadcast(tau, row).shape)

    def add(rows: Array, times: Array, values: Array) -> None:
        periods = problem.period_of(times)
        first = periods.searchsorted(distinct(periods))
        total[rows[:, None], periods[first]] += np.add.reduceat(values, first, axis=1)

    for lumps in steps.lumps:
        for run in np.arange(len(lumps.edge))[:, None] if lumps.amount.is_costly else [slice(None)]:
            times, weight = steps.edges[lumps.edge[run]], lumps.weight[run]
            for rows in _batches(len(r), len(times)):
                add(rows, times, prices(lumps.amount.terms, times - t, rows[:, None]) * weight)
    tolerance = _TOLERANCE * problem.scale_at(t) * 30**order  # a loading B is up to about 30
    for flow in (x for x in steps.flows if x.paid.any()):
        terms, integral = flow.amount.terms or {}, _FlowIntegral(steps, flow)
        # Each threshold on its own, so that a narrow corridor cannot slip between two nodes.
        for cut in dict.fromkeys(term.threshold for term in terms):
            part = {term: weight for term, weight in terms.items() if term.threshold == cut}
            for rows in _batches(len(r), len(integral.edges) * _NODES):
                add(rows, integral.times, integral.of(partial(prices, part), rows, tolerance))
    return total


def _batches(count: int, each: int) -> list[Array]:
    return np.array_split(np.arange(count), min(count, -(-count * max(each, 1) // _BATCH)))


class _FlowIntegral:
    """An integral over x, whose whole part counts the cells in which a payment runs."""

    def __init__(self, steps: LifeSteps, flow: ExpectedRunning) -> None:
        cells, running = steps.cells, np.flatnonzero(flow.paid.any(axis=(1, 2)))
        self._begin = (steps.edges[cells.step] - steps.edges[0] + cells.offset)[running]
        self._width = cells.width[running]
        self._step = (steps.edges - steps.edges[0])[cells.step[running] + np.array([[0], [1]])]
        self._series = flow.paid[running, :, 0] @ to_series(_NODES) * self._width[:, None]
        self.edges = np.arange(len(running) + 1.0)
        if self._begin[0] == 0:
            self.edges = np.concatenate([_FIRST_CELL, self.edges[1:]])
        self.times = midpoints(steps.edges)[cells.step[running[self.edges[:-1].astype(int)]]]

    def of(self, prices: Callable[[Array, Array], Array], rows: Array, tolerance: float) -> Array:
        """Of `prices(time ahead, row)` times the expected payments, as (row, cell)."""

        def integrand(row: Array, x: Array) -> Array:
            # Many rows refine the same cells, so the life's weights are worked out once for each.
            ends = x[:, 0] + 1j * x[:, 1]
            _, first, repeat = np.unique(ends, return_index=True, return_inverse=True)
            cell = np.minimum(x[first, :1].astype(int), len(self._begin) - 1)
            local = x[first] - cell
            # Prices move like the square root of the time ahead; squaring x smooths that out.
            squared = self._begin[cell] == 0
            stretch, local = np.where(squared, 2 * local, 1.0), np.where(squared, local**2, local)
            weight = legval(2 * local - 1, self._series.T[:, cell], tensor=False) * stretch
            # A certain move comes just after its date, when the amount may have jumped.
            tau = inside(self._begin[cell] + self._width[cell] * local, *self._step[:, cell])
            return weight[repeat] * prices(tau[repeat], rows[row])

        return integrate(integrand, len(rows), self.edges, tolerance)
