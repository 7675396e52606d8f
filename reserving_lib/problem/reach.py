"""How far the rate, or its integral, gets from the points at which a problem is to be solved."""

import numpy as np

from .._types import Array
from ..rates.model import Measure, Reach
from .problem import Points, Problem

# The reach is taken at these shares of the time that is left, and most often near the start.
_SHARES_AHEAD = np.array([0.0, 0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 1.0])

_HIGHEST_MOMENT = 2.0  # The second moment discounts at twice the rate, so low paths count more.


def reach_from(
    problem: Problem, points: Points, shares_ahead: Array = _SHARES_AHEAD, integral: bool = False
) -> Reach:
    """As (start, share ahead). The starts are the extreme points, under each measure in use."""
    t, r = _extremes(points)
    ahead = (problem.end - t)[:, None] * shares_ahead

    def under(measure: Measure) -> Reach:
        discount = _HIGHEST_MOMENT if measure.is_pricing else 0.0
        return problem.rates.reach(
            t, r, ahead, real_world=measure.is_real_world, integral=integral, discount=discount
        )

    main = under(problem.measure)
    if problem.measure_at(0.0) is problem.measure:
        return main
    waiting = under(Measure.REAL_WORLD)
    return Reach(
        centre=np.vstack([main.centre, waiting.centre]),
        deviation=np.vstack([main.deviation, waiting.deviation]),
        below=np.vstack([main.below, waiting.below]),
        above=np.vstack([main.above, waiting.above]),
        tail=max(main.tail, waiting.tail),
    )


def _extremes(points: Points) -> tuple[Array, Array]:
    """The lowest and the highest rate, each at the first, the middle and the last time."""
    if points.size == 1:
        return points.t, points.r
    times = np.unique(np.linspace(points.t.min(), points.t.max(), 3))
    rates = np.unique([points.r.min(), points.r.max()])
    return times.repeat(len(rates)), np.tile(rates, len(times))
