"""When a simulated policyholder surrenders: wherever the PDE says that it pays.

A rule that is slightly off loses only the square of its error, so the simulated price is a sharp
check on the PDE's, and a lower bound but for noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...problem.payments import AmericanOption, SurrenderOption
from ...problem.problem import Point, Points, Problem
from ...problem.reach import reach_from
from ...rates.model import Measure
from ..pde.engine import Sketch

TIE = 1e-9
"""On a date too the two may be worth the same. One then surrenders, whatever the rounding."""


class Choice(NamedTuple):
    weight: float  # That of the option's amount.
    surrenders: Array  # On each path.


class SurrenderRule:
    """For the problem's options, on the `edges` of a simulation that starts at `point`."""

    def __init__(self, problem: Problem, point: Point, edges: Array) -> None:
        self._edges = edges
        # For each option and each edge on which it is open: the gain by surrendering, at each rate.
        self._gains: dict[SurrenderOption, dict[int, Array]] = {}
        if not problem.surrender_options:
            return

        t, self._rates, y = _table_of_points(problem, point, edges)
        priced = replace(problem, measure=Measure.PRICING, waits_until=0.0, periods=np.zeros(1))
        # Under an American option, surrendering and staying are worth the same wherever one
        # surrenders. So a policyholder does so unless it loses this share of the scale, which is
        # the PDE's tolerance.
        no_loss = 1e-5
        for option in problem.surrender_options:
            is_open, _ = option.weight_on(edges)
            r = self._rates[is_open]
            points = Points(t[is_open].ravel(), r.ravel(), y[is_open].ravel(), option.state)
            staying = Sketch().continuation_value(priced, points).value
            margin = no_loss if isinstance(option, AmericanOption) else TIE
            gains = priced.surrender_value(points) - staying + margin * problem.scale_at(edges[0])
            open_edges = np.flatnonzero(is_open).tolist()
            self._gains[option] = dict(zip(open_edges, gains.reshape(r.shape), strict=True))

    def choice(self, option: SurrenderOption, edge: int, r: Array) -> Choice | None:
        """For paths at the rates `r`. It is None if the option is not open on this edge."""
        gains = self._gains[option].get(edge)
        if gains is None:
            return None
        _, (weight,) = option.weight_on(self._edges[edge : edge + 1])
        return Choice(weight, surrenders=np.interp(r, self._rates[edge], gains) > 0)


def _table_of_points(problem: Problem, point: Point, edges: Array) -> Sequence[Array]:
    """t, r and y, each as (edge, rate)."""
    t = edges[:, None]
    if problem.is_deterministic:
        r, since_start = problem.rates.path(edges[0], point.r, problem.end)(t)
        return np.broadcast_arrays(t, r, point.y + since_start)
    share_of_reach = 0.8
    bounds = reach_from(problem, point.repeated()).bounds(share_of_reach)
    low, high = np.clip(bounds, *problem.rates.support)
    rates_tabulated = 401
    r = np.linspace(low.min(), high.max(), rates_tabulated)
    return np.broadcast_arrays(t, r, 0.0)  # Under noise, a Surrender may not depend on y.
