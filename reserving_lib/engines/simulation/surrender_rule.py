"""When a simulated holder surrenders: wherever the PDE says that it pays.

A rule that is slightly off loses only the square of its error, so the simulated price is a sharp
check on the PDE's, and a lower bound but for noise.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._types import Array
from ...problem.points import Points
from ...problem.problem import Problem
from ...problem.timing import Stream
from ...rates.measure import Measure
from ..pde.engine import Sketch
from ..pde.refinement import reach

_RATES = 401  # at which the choice is tabulated
# Of the scale. Under a right at any time, leaving and staying are worth the same where one leaves.
_NO_LOSS = 1e-5
# On a date the two may be worth the same as well. The holder then leaves, whatever the rounding.
TIE = 1e-9


class SurrenderRule:
    def __init__(self, problem: Problem, point: Points, edges: Array) -> None:
        self._edges, self._gains = edges, dict[Stream, dict[Any, Array]]()
        t, rates = edges[:, None], problem.rates
        if rates.is_certain:
            self._rates, gain = rates.path(edges[0], point.r[0], problem.end)(t)
            y = point.y + gain
        else:
            low, high = np.clip(reach(problem, point).bounds(0.8), *rates.support)
            self._rates = y = np.linspace(low.min(), high.max(), _RATES) + 0 * t
        priced = replace(problem, measure=Measure.PRICING, waits_until=0.0, periods=np.zeros(1))
        for right in problem.surrender_options:
            index = np.flatnonzero(right.weight_on(edges)[0])
            places = ((x + 0 * y)[index].ravel() for x in (t, self._rates, y))
            points = Points(*places, right.state)  # type: ignore[call-arg]
            gains = (
                priced.surrender_value(points) - Sketch().continuation_value(priced, points).value
            )
            margin = _NO_LOSS if right.dates is None else TIE
            gains += margin * problem.scale_at(edges[0])
            self._gains[right] = dict(zip(index, gains.reshape(len(index), -1), strict=True))

    def takes(self, right: Stream, edge: int, r: Array) -> tuple[float, Array] | None:
        """The right's weight on this edge and the paths on which it is used, if it is offered."""
        if (gains := self._gains[right].get(edge)) is None:
            return None
        weight = right.weight_on(self._edges[edge : edge + 1])[1][0]
        return weight, np.interp(r, self._rates[edge], gains) > 0
