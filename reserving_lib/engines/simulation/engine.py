"""The Monte Carlo engine: simulate the rate, and weight each payment by its probability.

    V ≈ the mean over paths of Σ expected payment(s) × amount(s, r_s, y_s) × exp(-∫r)

Where lives react to the rate, the probabilities differ from path to path, and `stepping` follows
them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..._checks import whole
from ..._types import Array
from ...contracts.trees import evaluate
from ...numerics.polynomials import gauss, gauss_points, lagrange
from ...numerics.times import midpoints, subdivide
from ...problem.crossings import crossings
from ...problem.life_steps import follow_life
from ...problem.points import Estimate, Point, Points
from ...problem.problem import Problem
from ...rates.model import Seed, generator
from ..engine import Engine
from .populations import DrawnPopulation, Population
from .stepping import Stepper, chunks, rate_paths

_LIFE_NODES, _TIME_NODES = 10, 4  # in a step of at most a year
_NEAR = 0.25 ** np.arange(1, 6)  # years: more edges where the mean of a rough amount turns fast
_STEPS_A_YEAR, _STEPS_WITHOUT_NOISE = 12, 240

# The error of time steps, as a share of the scale, which the standard error never falls below:
# with exact steps of the rate, with approximate ones, and with lives that are stepped too.
_EXACT, _STEPPED_RATE, _STEPPED_LIFE = 1e-9, 1e-6, 5e-5


class MonteCarlo(Engine):
    name = "monte-carlo"
    bump = 2e-3

    def __init__(self, *, paths: int = 100_000, seed: Seed = 0) -> None:
        self.paths = whole("paths", paths, at_least=2)
        # One fixed stream: every point sees the same noise, and asking twice gives one answer.
        self._seed = int(generator(seed).integers(2**63))

    def value(self, problem: Problem, points: Points) -> Estimate:
        return Estimate(
            *np.array([self._at(problem, x) for x in map(Point.repeated, points.one_by_one())]).T
        )

    def by_period(self, problem: Problem, at: Point) -> Array:
        point = at.repeated()
        paths = self._paths_for(problem)
        result = np.zeros(
            (len(problem.payments) + len(problem.surrender_options), len(problem.periods))
        )
        source, rng = _source(problem, point), np.random.default_rng(self._seed)
        rows = [
            k
            for k, x in enumerate(problem.payments + problem.surrender_options)
            if x.within(point.t[0], math.inf)
        ]
        for count in chunks(paths):
            for index, t, values in source.payments(count, rng):
                result[rows[index], problem.period_of(np.array(t))] += values.sum() / paths
        return result

    def variance(self, problem: Problem, point: Points, pooled: bool) -> float:
        """Of the present value: for one policy or, if `pooled`, per policy of an endless pool."""
        rng = np.random.default_rng(self._seed)
        if pooled:
            return float(np.concatenate(list(self._over_paths(problem, point))).var(ddof=1))
        stepper = Stepper(problem, point, DrawnPopulation, 1, _STEPS_A_YEAR)
        return float(stepper.present_values(self.paths, rng).var(ddof=1))

    def _paths_for(self, problem: Problem) -> int:
        return 2 if problem.rates.is_certain else self.paths

    def _over_paths(self, problem: Problem, point: Points) -> Iterator[Array]:
        """Chunks of the present value on each rate path, averaged over lives."""
        source, rng = _source(problem, point), np.random.default_rng(self._seed)
        for count in chunks(self._paths_for(problem)):
            yield sum((values for _, _, values in source.payments(count, rng)), np.zeros(count))

    def _at(self, problem: Problem, point: Points) -> tuple[float, float]:
        done, mean, squares = 0, 0.0, 0.0
        for values in self._over_paths(problem, point):
            shift, total = values.mean() - mean, done + len(values)
            squares += len(values) * (values.var() + shift**2 * done / total)
            mean, done = mean + shift * len(values) / total, total
        floor = _EXACT if math.isinf(problem.rates.longest_step) else _STEPPED_RATE
        if problem.dynamic_intensities or problem.surrender_options:
            floor = _STEPPED_LIFE
        noise = math.sqrt(squares / (done - 1) / done)
        return mean, math.hypot(noise, floor * problem.scale_at(point.t[0]))


class _Weighted:
    """The expected payments of an independent life. Continuous ones are spread on Gauss nodes.

    The rule only has to integrate the mean of the discounted amount, which is smooth except just
    after the start and around the times at which the central path meets a threshold.
    """

    def __init__(self, problem: Problem, point: Points) -> None:
        (t,), (r,), (y,), state = self._point = point
        self._problem = problem = problem.within(t)
        turns = crossings(problem, problem.rates.path(t, r, problem.end), t, y)
        near = _NEAR if any(x.amount.is_rough for x in problem.payments) else _NEAR[:0]
        around = (turns[:, None] + np.concatenate([-near[:3], [0], near[:3]])).ravel()
        edges = subdivide(problem.edges(t, t + near, around), 1.0)
        life = follow_life(problem, edges, _LIFE_NODES).seen_from(state)
        cells, lumps, flows = life.cells, iter(life.lumps), iter(life.flows)
        basis = lagrange(
            gauss(_TIME_NODES).nodes, cells.nodes(_LIFE_NODES) / life.widths[cells.step, None]
        )
        basis *= cells.weights(_LIFE_NODES)[..., None]
        due = defaultdict(list)
        for index, stream in enumerate(problem.payments):
            if stream.dates is None:
                running = stream.runs_at(midpoints(edges))
                times = gauss_points(edges, _TIME_NODES)[running]
                weights = cells.per_step((next(flows).paid * basis).sum(axis=1))[running]
            else:
                run = next(lumps)
                times, weights = edges[run.edge], run.weight
            # Times of weight zero stay in, or rounding would choose where the rate is drawn.
            for time, weight in zip(times.ravel(), weights.ravel(), strict=True):
                due[time].append((index, weight))
        self._due = dict(sorted(due.items()))

    def payments(self, paths: int, rng: np.random.Generator) -> Iterator[tuple[int, float, Array]]:
        """As `Stepper.payments`."""
        (t,), (r,), (y,), _ = self._point
        rates = rate_paths(self._problem, t, np.full(paths, r), np.array(list(self._due)), rng)
        for (time, due), (rate, gain, discount) in zip(self._due.items(), rates, strict=True):
            for index, weight in due:
                if weight == 0:
                    continue
                amount = evaluate(
                    self._problem.payments[index].amount.expression, time, rate, y + gain
                )
                yield index, time, np.broadcast_to(weight * amount * discount, rate.shape)


def _source(problem: Problem, point: Points) -> Stepper | _Weighted:
    if not (problem.dynamic_intensities or problem.surrender_options):
        return _Weighted(problem, point)
    steps = _STEPS_WITHOUT_NOISE if problem.rates.is_certain else _STEPS_A_YEAR
    return Stepper(problem, point, Population, 1, steps)
