"""The zero rate -log P(t, t + n; r) / n as an amount, under a given model."""

import math
from functools import partial

import numpy as np

from .._types import Array, Numbers
from ..contracts.amounts import Amount, Outline, Solved, short_rate
from ..contracts.payments import LumpSum
from ..engines.pde.engine import PDE
from ..numerics.rounding import TINY
from ..numerics.surface import Surface
from ..numerics.times import merge, subdivide
from ..problem.building import problem_without_life
from ..problem.problem import Points
from ..rates.model import AffineModel, RateModel, ready

_TOLERANCE = 1e-7  # This holds for a bond of 1, and for the table of its rate.


def spot_amount(rates: RateModel, years: float) -> Amount:
    """With bonds exp(A - B r) it is the expression (B r - A) / n, which keeps the formulas."""
    if not isinstance(rates, AffineModel):
        return _SolvedSpot(rates, years)
    level, loading = rates.bond_terms(0.0, years)
    slope = float(loading) / years
    if rates.is_steady(0, years):
        return slope * short_rate + -float(level) / years
    return slope * short_rate + _Intercept(rates, years)


def _breaks(rates: RateModel, until: float, years: float) -> Array:
    """A spot rate breaks when either end of its term passes a break of the model."""
    of_the_model = rates.breaks(0.0, until + years)
    return np.append(of_the_model, of_the_model - years)


class _Intercept(Solved):
    """-A(t) / n."""

    ignores_rates = True
    is_cheap = True

    def __init__(self, rates: AffineModel, years: float) -> None:
        self._rates = rates
        self._years = years

    def values_at(self, t: Numbers, r: Numbers, y: Numbers) -> Array:
        return -self._rates.bond_terms(np.asarray(t), self._years).level / self._years

    def outline(self, until: float) -> Outline:
        rates = self._rates.up_to(until + self._years)
        return Outline(times=_breaks(rates, until, self._years), rates=np.zeros(0))

    def __repr__(self) -> str:
        return f"spot_rate({self._years:g}) at a short rate of 0"


class _SolvedSpot(Solved):
    """From the PDE's bond prices: one solve if the model is steady, else one for each time node.

    `outline` says how far it is needed, and so must be called before `values_at`.
    """

    is_cheap = True

    def __init__(self, rates: RateModel, years: float) -> None:
        self._rates = rates
        self._years = years
        self._tabulated_until = -math.inf

    def outline(self, until: float) -> Outline:
        rates = ready(self._rates, until + self._years)
        is_steady = rates.is_steady(0.0, until + self._years)
        breaks = _breaks(rates, until, self._years)
        if until > self._tabulated_until:
            # In years. A steady model's table has one such cell, which serves all times.
            a_moment = 1e-9
            edges = np.array([0, a_moment])
            table_margin = 1e-6  # In years, beyond the last time that is needed.
            if not is_steady:
                edges = subdivide(merge(0, until + table_margin, breaks), 1.0)
            time_nodes_a_cell = 6  # These meet the tolerance without any halving, as a rule.
            rate_nodes_a_cell = 14
            self._table = Surface(
                partial(self._solved, rates.support),
                times=edges,
                breaks=np.zeros(0),
                time_nodes=1 if is_steady else time_nodes_a_cell,
                rate_nodes=rate_nodes_a_cell,
                support=rates.support,
                tolerance=lambda t, size: _TOLERANCE,
            )
            self._tabulated_until = until
            self._is_steady = is_steady
        return Outline(times=breaks, rates=np.zeros(0), uses_time=not is_steady)

    def values_at(self, t: Numbers, r: Numbers, y: Numbers) -> Array:
        times = np.zeros(np.shape(t)) if self._is_steady else np.asarray(t, dtype=float)
        return self._table(times, np.asarray(r, dtype=float))

    def _solved(self, support: tuple[float, float], t: Array, r: Array) -> Array:
        points = Points(t, r.clip(*support), y=np.zeros(len(t)), state=0)
        prices = np.zeros(points.size)
        for time, group in points.by_time():
            bond = problem_without_life(LumpSum(1, at=time + self._years), self._rates)
            prices[group] = PDE(tolerance=_TOLERANCE).value(bond, points.take(group)).value
        return -np.log(np.maximum(prices, TINY)) / self._years

    def __repr__(self) -> str:
        return f"spot_rate({self._years:g})"
