"""The payments of a life that is independent of the rate, each weighted by its probability.

Running payments are gathered on a few Gauss nodes a year. That rule only has to integrate the
*mean* of the discounted amount, which is smooth except just after the start and around the times at
which the central path meets a threshold.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from ..._types import Array
from ...numerics.polynomials import gauss, gauss_points, lagrange
from ...numerics.times import midpoints, subdivide
from ...problem.expected_payments import LifeSteps, follow_life
from ...problem.payments import RunningPayment
from ...problem.problem import Point, Problem
from .rate_paths import Discounted, rate_paths

# In a step of at most a year, the life is followed at the first number of nodes, and the rate is
# drawn at the second.
_LIFE_NODES = 10
_RATE_NODES = 4


# The mean of a rough amount turns fast at those times, so more edges lie at these distances in
# years.
_AFTER_THE_START = 0.25 ** np.arange(1, 6)


_AROUND_A_CROSSING = np.concatenate([-_AFTER_THE_START[:3], [0], _AFTER_THE_START[:3]])


class _Due(NamedTuple):
    place: int  # Among the problem's payments.
    weight: float


class Weighted:
    """The payments after one `point`."""

    def __init__(self, problem: Problem, point: Point) -> None:
        self._problem = problem.within(point.t)
        self._point = point
        edges = _edges(self._problem, point)
        life = follow_life(self._problem, edges, _LIFE_NODES).seen_from(point.state)

        due: dict[float, list[_Due]] = defaultdict(list)
        for place, times, weights in sorted(_weights(self._problem, life), key=lambda x: x[0]):
            # Times of weight zero stay in, or rounding would choose where the rate is drawn.
            for time, weight in zip(times.ravel(), weights.ravel(), strict=True):
                due[time].append(_Due(place, weight))
        self._due = dict(sorted(due.items()))

    def payments(self, paths: int, rng: np.random.Generator) -> Iterator[Discounted]:
        times = np.array(list(self._due))
        on_paths = rate_paths(self._problem, self._point, paths, times, rng)
        for (time, due), now in zip(self._due.items(), on_paths, strict=True):
            for place, weight in due:
                if weight == 0:
                    continue
                amount = self._problem.payments[place].amount.at(time, now.rate, now.integral)
                values = weight * amount * now.discount
                yield Discounted(place, time, np.broadcast_to(values, paths))


def _edges(problem: Problem, point: Point) -> Array:
    central_path = problem.rates.path(point.t, point.r, problem.end)
    turns = problem.crossings(central_path, point.t, point.y)
    more = turns
    if any(payment.amount.is_rough for payment in problem.payments):
        around_turns = turns[:, None] + _AROUND_A_CROSSING
        more = np.append(point.t + _AFTER_THE_START, around_turns)
    return subdivide(problem.edges(point.t, more), longest=1.0)


def _weights(problem: Problem, life: LifeSteps) -> Iterator[tuple[int, Array, Array]]:
    """Each payment's place, its times, and how often it is expected to be paid at each."""
    for lump_sums in life.dated:
        yield lump_sums.place, life.edges[lump_sums.edges], lump_sums.weights

    # The density is integrated against the polynomial that is 1 at one of the rate's nodes.
    substeps = life.substeps
    shares = substeps.nodes(_LIFE_NODES) / life.widths[substeps.step, None]
    basis = lagrange(gauss(_RATE_NODES).nodes, shares)  # (substep, life's node, rate's node)
    basis *= substeps.weights(_LIFE_NODES)[..., None]
    times = gauss_points(life.edges, _RATE_NODES)
    for expected in life.running:
        weights = substeps.per_step((expected.paid * basis).sum(axis=1))
        payment = cast(RunningPayment, problem.payments[expected.place])
        runs = payment.runs_at(midpoints(life.edges))
        yield expected.place, times[runs], weights[runs]
