"""The zero rate -log P(t, t + n; r) / n as an amount, under a given model."""

from typing import Any

import numpy as np

from .._types import Array
from ..contracts.amounts import Amount, Outline, Solved, short_rate
from ..contracts.payments import LumpSum
from ..engines.pde.engine import PDE
from ..numerics.surface import Surface
from ..numerics.times import merge, subdivide
from ..problem.building import problem_without_life
from ..problem.points import Points
from ..rates.affine import AffineModel
from ..rates.model import RateModel, ready

_TOLERANCE = 1e-7  # of a bond's face value, and of the table of its rate
_NODES = 6, 14


def spot_amount(rates: RateModel, years: float) -> Amount:
    """With bonds exp(A - B r) it is the expression (B r - A) / n, which keeps the formulas."""
    if not isinstance(rates, AffineModel):
        return _SolvedSpot(rates, years)
    level, loading = rates.bond_terms(0.0, years)
    intercept = -float(level) / years if rates.is_steady(0, years) else _Intercept(rates, years)
    return float(loading) / years * short_rate + intercept


class _Intercept(Solved):
    """-A(t) / n."""

    ignores_rates = is_cheap = True

    def __init__(self, rates: AffineModel, years: float) -> None:
        self._rates, self._years = rates, years

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        return -self._rates.bond_terms(np.asarray(t), self._years)[0] / self._years

    def outline(self, until: float) -> Outline:
        knots = self._rates.up_to(until + self._years).breaks(0.0, until + self._years)
        return Outline(np.append(knots, knots - self._years), np.zeros(0))

    def __repr__(self) -> str:
        return f"spot_rate({self._years:g}) at a short rate of 0"


class _SolvedSpot(Solved):
    """From the PDE's bond prices: one solve if the model is steady, else one for each time node."""

    is_cheap = True

    def __init__(self, rates: RateModel, years: float) -> None:
        self._rates, self._years, self._until = rates, years, -1.0

    def outline(self, until: float) -> Outline:
        rates = ready(self._rates, until + self._years)
        steady = rates.is_steady(0.0, until + self._years)
        knots = rates.breaks(0.0, until + self._years)
        knots = np.append(knots, knots - self._years)
        if until > self._until:
            times = np.array([0, 1e-9]) if steady else subdivide(merge(0, until + 1e-6, knots), 1.0)
            nodes = 1 if steady else _NODES[0], _NODES[1]
            self._until, self._support = until, rates.support
            self._table = Surface(
                self._solved,
                times=times,
                breaks=np.zeros(0),
                time_nodes=nodes[0],
                rate_nodes=nodes[1],
                support=rates.support,
                tolerance=lambda *_: _TOLERANCE,
            )
            self._steady = steady
        return Outline(knots, np.zeros(0), uses_time=not steady)

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        return self._table(
            np.asarray(t, dtype=float) * (not self._steady), np.asarray(r, dtype=float)
        )

    def _solved(self, t: Array, r: Array) -> Array:
        points = Points(t, r.clip(*self._support), 0 * r, 0)
        prices = np.zeros(len(t))
        for time, group in points.by_time():
            bond = problem_without_life(LumpSum(1, time + self._years), self._rates)
            prices[group] = PDE(tolerance=_TOLERANCE).value(bond, points.take(group)).value
        return -np.log(np.maximum(prices, 1e-300)) / self._years

    def __repr__(self) -> str:
        return f"spot_rate({self._years:g})"
