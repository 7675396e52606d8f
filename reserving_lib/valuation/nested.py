"""Reserves as amounts, such as a surrender value or a ceded share.

A nested reserve shares the outer contract's clock and integral y. On a random model it is read at
the outer short rate. On a certain rate other than the outer model, it keeps that rate.

It is valued by formula or PDE even if it was made with another engine, so that the outer error
holds.
"""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Array
from ..contracts.amounts import Amount, Bonds, Outline, Solved, SpotRate
from ..engines.formula.bonds import as_bonds
from ..engines.formula.engine import Formula
from ..engines.pde.engine import PDE
from ..lives.kolmogorov import LONGEST_STEP
from ..numerics.surface import Surface
from ..numerics.times import before, merge, subdivide
from ..problem.building import Link
from ..problem.points import Points
from ..problem.problem import Problem
from ..rates.model import RateModel
from .spot import spot_amount

if TYPE_CHECKING:
    from .valuation import Shift, Valuation

_MANY_TIMES = 60  # one sweep of the PDE then costs less than the formula at each
# The PDE's tolerance without noise, where it is cheap and a formula may use it.
_ALONG_A_PATH = 1e-10
_TABULATED = 2e-7  # a last coefficient; the table's error is far below it
_RATE_NODES, _SHORT = 18, 0.1  # years; cells no longer than that need few nodes in time


class PaysReserve(Amount):
    """Stands for a reserve in one state, until a valuation links it to its own model."""

    def __init__(self, valuation: "Valuation", state: str | None) -> None:
        self.valuation, self.state = valuation, state
        if len(valuation.life.chain.indices(state)) > 1:
            raise ValueError(f"state must be the one state that the life is in, got {state!r}")

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        return _NestedReserve(self.valuation, self.state, False, False).values_at(t, r, y)

    def __repr__(self) -> str:
        return f"a reserve in {self.state!r}"


def linker(rates: RateModel, shift: "Shift") -> Link:
    """How a valuation under `rates` reads the reserves and spot rates in its amounts."""

    @cache
    def spot(years: float) -> Amount:
        return spot_amount(rates, years)

    def link(leaf: Amount, at_any_time: bool) -> Amount:
        if isinstance(leaf, SpotRate):
            return spot(leaf.years)
        if not isinstance(leaf, PaysReserve):
            return leaf
        inner = leaf.valuation
        own_rate = inner.is_certain and shift.rates(inner.unshifted) != rates
        kept = inner.as_amounts if shift == inner.shift else {}
        if (key := (leaf.state, own_rate, at_any_time)) not in kept:
            tolerance = inner.options.get("tolerance")
            options = {"tolerance": tolerance} if tolerance and tolerance < 1e-6 else {}
            method = "pde" if isinstance(inner.engine, PDE) else "auto"
            kept[key] = _NestedReserve(inner.changed(shift, method, options), *key)
        return kept[key]

    return link


class _NestedReserve(Solved):
    def __init__(
        self, valuation: "Valuation", state: str | None, own_rate: bool, tabulated: bool
    ) -> None:
        self._valuation, self._state = valuation, state
        self._table: tuple[float, Surface] | None = None
        self.ignores_rates = self.is_cheap = own_rate
        problem = valuation.problem()
        self._uses_integral = problem.uses_integral and not own_rate
        self._tabulated = own_rate or (tabulated and not self._uses_integral)
        self._until = 0.0
        self._bonds: dict[float, Bonds] = {}

    def __repr__(self) -> str:
        return "a reserve"

    def outline(self, until: float) -> Outline:
        self._until = max(self._until, until)
        problem = self._valuation.problem(until)
        times = np.concatenate([problem.payment_times, problem.breaks(0.0)])
        rates = problem.rate_breaks[: 0 if self.ignores_rates else None]
        return Outline(times[times <= until], rates, self._uses_integral)

    def as_bonds(self, t: float) -> Bonds | None:
        problem = self._valuation.problem(t)
        linked = any(x.amount.uses_rate or x.amount.uses_integral for x in problem.payments)
        if linked or not isinstance(self._valuation.engine, Formula):
            return None
        if t not in self._bonds:
            state = problem.chain.index_at(self._state, np.array([t])).item()
            self._bonds[t] = as_bonds(problem, t, state)
        return self._bonds[t]

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        t, r = np.asarray(t, dtype=float), np.asarray(0.0 if self.ignores_rates else r, dtype=float)
        if not self._tabulated or not t.size or not r.size:
            return self._solved(t, r, y, with_due=True)
        if self._table is None or t.max() > self._table[0]:
            until = max(self._until, t.max()) + 1 / 12
            self._table = until, self._surface(until)
        values, problem = self._table[1](t, r), self._valuation.problem(t.max())
        dated = (x for x in problem.payments + problem.surrender_options if x.is_lumps)
        on_dates = sum((x.weight_on(t.ravel())[0] for x in dated), np.zeros(t.size, bool))
        if on_dates.any():
            t, r, now, values = map(
                np.array, np.broadcast_arrays(t, r, on_dates.reshape(t.shape), values)
            )
            query = self._ask(t[now], r[now], 0.0)
            later = values[now]
            for index, points in query.groups():
                later[index] = np.maximum(
                    later[index] + problem.due(points), problem.surrender_value(points)
                )
            values[now] = later
        return values

    def _ask(self, t: Array, r: Any, y: Any) -> Any:
        if self.ignores_rates:
            r = y = None
        return self._valuation.ask(
            t, r, y if self._uses_integral or y is None else 0.0, self._state
        )

    def _solved(self, t: Array, r: Array, y: Any, with_due: bool) -> Array:
        valuation, query = self._valuation, self._ask(t, r, y)
        engine = valuation.engine
        if isinstance(engine, PDE) or len(np.unique(t)) > _MANY_TIMES:
            exact = valuation.is_certain and not query.problem.surrender_options
            engine = PDE(tolerance=_ALONG_A_PATH) if exact and self.ignores_rates else valuation.pde
            if valuation.is_certain and not self.ignores_rates:
                engine = valuation.engine  # every rate is a path of its own, so no sweep is shared

        def value(problem: Problem, points: Points) -> Array:
            if with_due:
                return valuation.estimate(problem, points, engine).value
            return engine.continuation_value(problem, points).value - problem.due(points)

        return np.asarray(query.answer(value)[0])

    def _surface(self, until: float) -> Surface:
        """The value of the payments after t."""
        problem, outline = self._valuation.problem(until), self.outline(until - 1 / 12)
        edges = merge(0.0, until, problem.payment_times, outline.times)
        edges = subdivide(edges, np.where(before(edges[:-1], problem.end), 1.0, LONGEST_STEP))
        nodes = 4 if np.diff(edges).max() < _SHORT else 7
        share = 10 * _ALONG_A_PATH if self.ignores_rates else _TABULATED
        return Surface(
            lambda t, r: self._solved(t, r, 0.0, with_due=False),
            times=edges,
            breaks=outline.rates,
            time_nodes=nodes + 3 if self.ignores_rates else nodes,
            rate_nodes=1 if self.ignores_rates else _RATE_NODES,
            support=(-np.inf, np.inf) if self.ignores_rates else problem.rates.support,
            tolerance=lambda t, size: share * np.maximum(problem.scale_at(t), size),
        )
