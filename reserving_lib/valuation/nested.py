"""Reserves as amounts, such as a surrender value or the paper's ceded share of a pension.

A nested reserve shares the outer contract's clock and integral y. On a random model it is read at
the outer short rate. On a deterministic rate other than the outer model, it keeps its own rate.
`rates.sameness` says which models are the outer one.

It is valued by formula or PDE even if it was made with another engine, so that the outer error
holds. Where it is needed at many times, it is read off a table.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import broadcast_against
from .._types import Array, Numbers
from ..contracts.amounts import Bonds, Outline, Solved
from ..engines.engine import Engine, Query
from ..engines.formula.bonds import as_bonds
from ..engines.formula.engine import Formula
from ..engines.pde.engine import PDE
from ..lives.kolmogorov import LONGEST_STEP
from ..numerics.surface import Surface
from ..numerics.times import before, merge, subdivide
from ..problem.payments import BermudanOption, DatedPayment
from ..problem.problem import Points, Problem

if TYPE_CHECKING:
    from .valuation import Valuation


# This is the PDE's tolerance on a reserve's own rate, where it is cheap and a formula may use it.
_ALONG_A_PATH = 1e-10

# A table's last coefficients stay below these shares of the scale. Its error is far smaller.
_TABLE_TOLERANCE = 2e-7
_TABLE_TOLERANCE_ON_OWN_RATE = 10 * _ALONG_A_PATH
_TABLE_MARGIN = 1 / 12  # In years, beyond the last time that is needed.


class Use(NamedTuple):
    """How an outer valuation reads a reserve."""

    state: str | None
    keeps_own_rate: bool
    over_period: bool


class NestedReserve(Solved):
    """The reserve of a `valuation`, ready for an outer one to read."""

    def __init__(self, valuation: "Valuation", use: Use) -> None:
        self._valuation = valuation
        self._state = use.state
        # On its own deterministic rate it is a function of time alone.
        self.ignores_rates = use.keeps_own_rate
        self.is_cheap = use.keeps_own_rate
        self._uses_integral = valuation.problem().uses_integral and not use.keeps_own_rate
        self._is_tabulated = use.keeps_own_rate or (use.over_period and not self._uses_integral)

        self._needed_until = 0.0
        self._table: Surface | None = None
        self._table_end = -math.inf
        self._bonds: dict[float, Bonds] = {}

    def __repr__(self) -> str:
        return "a reserve"

    def outline(self, until: float) -> Outline:
        self._needed_until = max(self._needed_until, until)
        problem = self._valuation.problem(until)
        times = np.concatenate([problem.payment_times, problem.breaks(0.0)])
        rates = np.zeros(0) if self.ignores_rates else problem.rate_breaks
        return Outline(times[times <= until], rates, self._uses_integral)

    def as_bonds(self, t: float) -> Bonds | None:
        problem = self._valuation.problem(t)
        is_rate_linked = any(x.amount.uses_rate or x.amount.uses_integral for x in problem.payments)
        if is_rate_linked or not isinstance(self._valuation.engine, Formula):
            return None
        if t not in self._bonds:
            state = problem.chain.index_at(self._state, np.array([t])).item()
            self._bonds[t] = as_bonds(problem, t, state)
        return self._bonds[t]

    def values_at(self, t: Numbers, r: Numbers, y: Numbers) -> Array:
        t = np.asarray(t, dtype=float)
        r = np.asarray(0.0 if self.ignores_rates else r, dtype=float)
        if not self._is_tabulated and (bonds := self._bonds_on_one_date(t, r)):
            prices = np.exp(-r[..., None] * bonds.loadings)  # (..., bond)
            return broadcast_against(prices @ bonds.weights, t, y)
        if not (self._is_tabulated and t.size and r.size):
            query = self._ask(t, r, y)
            return np.asarray(self._engine_for(query).estimate(query).value)
        if self._table is None or t.max() > self._table_end:
            self._table_end = max(self._needed_until, t.max()) + _TABLE_MARGIN
            self._table = self._table_until(self._table_end)
        return self._with_dates(self._table(t, r), t, r)

    def _bonds_on_one_date(self, t: Array, r: Array) -> Bonds | None:
        """Fixed lump sums are a sum of bonds, which spares projecting the life again."""
        if not t.size or t.min() < t.max():
            return None
        date = float(t.flat[0])
        if not all(isinstance(x, DatedPayment) for x in self._valuation.problem(date).payments):
            return None
        bonds = self.as_bonds(date)
        if bonds is None:
            return None
        # Under a very negative rate, exp(-B r) would magnify the rounding in the bonds' weights.
        most_growth = 12
        growth = -r.min(initial=0) * bonds.loadings.max()
        return bonds if growth < most_growth else None

    def _with_dates(self, later: Array, t: Array, r: Array) -> Array:
        """From the value of `later` payments to the reserve, with what is due or offered at `t`."""
        problem = self._valuation.problem(t.max())
        is_a_date = np.zeros(t.size, bool)
        for timed in problem.payments_and_options:
            if isinstance(timed, DatedPayment | BermudanOption):
                holds, _ = timed.weight_on(t.ravel())
                is_a_date |= holds
        if not is_a_date.any():
            return later

        t, r, is_a_date, later = np.broadcast_arrays(t, r, is_a_date.reshape(t.shape), later)
        on_dates = later[is_a_date]
        for is_in, points in self._ask(t[is_a_date], r[is_a_date], 0.0).by_state():
            staying = on_dates[is_in] + problem.due(points)
            on_dates[is_in] = np.maximum(staying, problem.surrender_value(points))
        result = later.copy()
        result[is_a_date] = on_dates
        return result

    def _ask(self, t: Array, r: Array, y: Numbers) -> Query:
        if self.ignores_rates:
            return self._valuation.ask(t, None, None, self._state)
        return self._valuation.ask(t, r, y if self._uses_integral else 0.0, self._state)

    def _engine_for(self, query: Query) -> Engine:
        valuation = self._valuation
        if valuation.is_deterministic and not self.ignores_rates:
            return valuation.engine  # Every rate is a path of its own, so no sweep is shared.
        # For more times than this, one sweep of the PDE costs less than the formula.
        many_times = 60
        if not isinstance(valuation.engine, PDE) and len(np.unique(query.t)) <= many_times:
            return valuation.engine
        if self.ignores_rates and not query.problem.surrender_options:
            return PDE(tolerance=_ALONG_A_PATH)
        return valuation.pde

    def _of_later_payments(self, t: Array, r: Array) -> Array:
        """Unlike the reserve, this is continuous from the right, as a table needs."""
        query = self._ask(t, r, 0.0)
        engine = self._engine_for(query)

        def value(problem: Problem, points: Points) -> Array:
            return engine.continuation_value(problem, points).value - problem.due(points)

        return np.asarray(query.answer(value))

    def _table_until(self, end: float) -> Surface:
        problem = self._valuation.problem(end)
        outline = self.outline(end - _TABLE_MARGIN)
        edges = merge(0.0, end, problem.payment_times, outline.times)
        # After the last payment the reserve is zero, so long cells will do.
        edges = subdivide(edges, np.where(before(edges[:-1], problem.end), 1.0, LONGEST_STEP))
        time_nodes_a_cell = 7
        time_nodes_if_short = 4
        short_cell = 0.1  # In years.
        time_nodes = time_nodes_if_short if np.diff(edges).max() < short_cell else time_nodes_a_cell
        rate_nodes_a_cell = 18
        rate_nodes = rate_nodes_a_cell
        support = problem.rates.support
        share = _TABLE_TOLERANCE
        if self.ignores_rates:
            more_nodes_on_own_rate = 3  # The table is then in time alone, where nodes cost little.
            time_nodes += more_nodes_on_own_rate
            rate_nodes = 1
            support = -math.inf, math.inf
            share = _TABLE_TOLERANCE_ON_OWN_RATE
        return Surface(
            self._of_later_payments,
            times=edges,
            breaks=outline.rates,
            time_nodes=time_nodes,
            rate_nodes=rate_nodes,
            support=support,
            tolerance=lambda t, size: share * np.maximum(problem.scale_at(t), size),
        )
