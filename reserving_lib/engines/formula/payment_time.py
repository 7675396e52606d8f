"""The sums and integrals over payment time s, of what a life expects to be paid times its price.

`expected_payments` gives the first factor and `laws` the second. The integral is adaptive Gauss
quadrature.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legval

from ..._types import Array
from ...breaks.analysis import AnalysedAmount
from ...contracts.terms import Terms, Threshold
from ...lives.kolmogorov import LONGEST_STEP
from ...numerics.jets import Jet, derivative
from ...numerics.polynomials import to_series
from ...numerics.quadrature import integrate
from ...numerics.times import inside, midpoints, subdivide
from ...problem.expected_payments import ExpectedDated, ExpectedRunning, LifeSteps, follow_life
from ...problem.problem import Problem
from ...rates.gaussian import Moments
from .prices import law_of, price_on

TOLERANCE = 1e-10  # Each cell of the integral is good to this share of the scale.
NODES = 16  # With so many in each substep, the life's density is good to rounding.

_HIGHEST_LOADING = 30  # Each derivative in r multiplies a price by up to about this.
_BATCH = 60_000  # So many array elements are worked on at a time, which stay in the cache.

# Near a threshold, a price changes at once. So the first substep starts in cells of these shares.
_FIRST_CELLS = np.array([0.0, 0.02, 0.08, 0.3])

_Prices = Callable[[Array, Array], Array]
"""From the years ahead and the indices of some points, which broadcast, to prices."""


def expected_payments(problem: Problem, t: float, state: int) -> LifeSteps:
    """What a life in `state` at `t` expects to be paid from then on."""
    edges = subdivide(problem.edges(t), LONGEST_STEP)
    return follow_life(problem, edges, NODES).seen_from(state)


def terms_of(amount: AnalysedAmount) -> Terms:
    assert amount.terms is not None  # `Formula.check` has seen to that.
    return amount.terms


class LaterPayments:
    """The payments after `t` to a life that is then in `state`, ready to be valued at any (r, y).

    With an `uncertain_start`, those are only the means of (r, y), and it holds their covariances.
    """

    def __init__(
        self, problem: Problem, t: float, state: int, uncertain_start: Moments | None = None
    ) -> None:
        self._problem = problem
        self._t = t
        self._life = expected_payments(problem, t, state)
        self._uncertain_start = uncertain_start

    def value(self, r: Array, y: Array, order: int = 0) -> Array:
        """At each point, the value or its derivative of this order in r."""
        return self.by_period(r, y, order).sum(axis=1)

    def by_period(self, r: Array, y: Array, order: int = 0) -> Array:
        """The same as (point, period)."""
        total = np.zeros((len(r), len(self._problem.periods)))
        for lump_sums in self._life.dated:
            prices = partial(self._prices, terms_of(lump_sums.amount), r, y, order)
            self._add_lump_sums(total, lump_sums, prices)

        tolerance = TOLERANCE * self._problem.scale_at(self._t) * _HIGHEST_LOADING**order
        for payment in self._life.running:
            if not payment.paid.any():
                continue
            integral = _Integral(self._life, payment)
            # Each threshold goes alone, so that a narrow corridor cannot slip between two nodes.
            for terms in _by_threshold(terms_of(payment.amount)):
                prices = partial(self._prices, terms, r, y, order)
                for points in _batches(len(r), len(integral.edges) * NODES):
                    self._add(total, points, integral.times, integral.of(prices, points, tolerance))
        return total

    def _prices(
        self, terms: Terms, r: Array, y: Array, order: int, ahead: Array, points: Array
    ) -> Array:
        """U_s of these terms, or its derivative in r, for s = t + `ahead`."""
        rate = Jet(r[points], slope=1.0) if order else r[points]
        law = law_of(
            self._problem.rates,
            self._t,
            ahead,
            rate,
            y[points],
            measure=self._problem.measure,
            uncertain_start=self._uncertain_start,
        )
        values = derivative(price_on(self._t + ahead, law, terms), order)
        return np.broadcast_to(values, np.broadcast(ahead, points).shape)

    def _add_lump_sums(self, total: Array, lump_sums: ExpectedDated, prices: _Prices) -> None:
        times = self._life.edges[lump_sums.edges]
        every_date = np.arange(len(times))
        # A reserve that is paid out is another sum of bonds on each date.
        runs = every_date[:, None] if lump_sums.amount.is_costly else every_date[None]
        for dates in runs:
            for points in _batches(len(total), len(dates)):
                values = prices(times[dates] - self._t, points[:, None]) * lump_sums.weights[dates]
                self._add(total, points, times[dates], values)

    def _add(self, total: Array, points: Array, times: Array, values: Array) -> None:
        """Add `values`, as (point, time), to the periods in which the rising `times` lie."""
        periods, first_times = np.unique(self._problem.period_of(times), return_index=True)
        total[points[:, None], periods] += np.add.reduceat(values, first_times, axis=1)


def _by_threshold(terms: Terms) -> list[Terms]:
    groups: dict[Threshold | None, Terms] = {}
    for term, weight in terms.items():
        groups.setdefault(term.threshold, {})[term] = weight
    return list(groups.values())


def _batches(points: int, elements_a_point: int) -> list[Array]:
    needed = math.ceil(points * elements_a_point / _BATCH)
    return np.array_split(np.arange(points), min(points, needed))


class _Integral:
    """∫ density(s) price(s) ds for one running payment.

    It is taken over a variable x, whose whole part counts the substeps in which the payment runs,
    and whose fraction is the place within one. So it skips the gaps, and tiny substeps stay exact.

    Attributes
    ----------
    edges : of the cells in x with which the quadrature starts.
    times : a time within each of those cells.
    """

    def __init__(self, life: LifeSteps, payment: ExpectedRunning) -> None:
        running = np.flatnonzero(payment.paid.any(axis=(1, 2)))
        step = life.substeps.step[running]
        # These have an entry for each of those substeps, and count years from the first edge.
        self._step_start = life.edges[step] - life.edges[0]
        self._step_end = life.edges[step + 1] - life.edges[0]
        self._start = self._step_start + life.substeps.offset[running]
        self._width = life.substeps.width[running]
        series = payment.paid[running, :, 0] @ to_series(NODES) * self._width[:, None]
        self._density = series.T  # Legendre coefficients, as (degree, substep).

        self.edges = np.arange(len(running) + 1.0)
        if self._start[0] == 0:
            self.edges = np.concatenate([_FIRST_CELLS, self.edges[1:]])
        substep_of_cell = self.edges[:-1].astype(int)
        self.times = midpoints(life.edges)[step[substep_of_cell]]

    def of(self, prices: _Prices, points: Array, tolerance: float) -> Array:
        """The integrals at these `points`, as (point, cell)."""

        def integrand(row: Array, x: Array) -> Array:
            substep = np.minimum(x[:, :1].astype(int), len(self._start) - 1)
            share = x - substep
            # At first, prices change like the root of the time ahead. Squaring x smooths that out.
            is_first = self._start[substep] == 0
            stretch = np.where(is_first, 2 * share, 1.0)
            share = np.where(is_first, share**2, share)

            density = legval(2 * share - 1, self._density[:, substep], tensor=False) * stretch
            ahead = self._start[substep] + self._width[substep] * share
            # An instant transition comes just after its date, when the amount may have jumped.
            ahead = inside(ahead, self._step_start[substep], self._step_end[substep])
            return density * prices(ahead, points[row])

        return integrate(integrand, len(points), self.edges, tolerance)
