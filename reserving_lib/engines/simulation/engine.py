"""The Monte Carlo engine: simulate the rate, and weight each payment by its probability.

    V ≈ the mean over paths of Σ expected payment(s) × amount(s, r_s, y_s) × exp(-∫r)

`Weighted` does that for a life that is independent of the rate. For any other the probabilities
differ from path to path, and `stepping` follows them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from ..._checks import whole
from ..._types import Array
from ...numerics.polynomials import gauss, gauss_points, lagrange
from ...numerics.times import before, midpoints, subdivide
from ...problem.expected_payments import LifeSteps, follow_life
from ...problem.payments import RunningPayment
from ...problem.problem import Estimate, Point, Points, Problem
from ...rates.model import Seed, generator
from ..engine import Engine
from .populations import DrawnPopulation, Population
from .rate_paths import Discounted, chunks, rate_paths, total_of
from .stepping import Stepper

# A life is stepped monthly. Without noise there is only one path, so it can be far finer.
_STEPS_A_YEAR = 12
_STEPS_WITHOUT_NOISE = 240


class MonteCarlo(Engine):
    name = "monte-carlo"
    bump = 2e-3

    def __init__(self, *, paths: int = 100_000, seed: Seed = 0) -> None:
        self.paths = whole("paths", paths, at_least=2)
        # With one fixed seed, every point sees the same noise, and asking twice gives one answer.
        self._seed = int(generator(seed).integers(2**63))

    def value(self, problem: Problem, points: Points) -> Estimate:
        estimates = [self._at(problem, point) for point in points.one_by_one()]
        values = np.array([estimate.value for estimate in estimates])
        errors = np.array([estimate.error for estimate in estimates])
        return Estimate(values, errors)

    def by_period(self, problem: Problem, point: Point) -> Array:
        everything = problem.payments_and_options
        # The simulation knows only of those that have a part after the point.
        rows = [row for row, x in enumerate(everything) if x.within(point.t, math.inf)]
        result = np.zeros((len(everything), len(problem.periods)))
        simulation = _simulation(problem, point)
        rng = np.random.default_rng(self._seed)
        paths = self._paths_for(problem)
        for count in chunks(paths):
            for paid in simulation.payments(count, rng):
                period = problem.period_of(np.array(paid.time))
                result[rows[paid.place], period] += paid.values.sum() / paths
        return result

    def on_each_path(self, problem: Problem, point: Point) -> Array:
        """The present values whose mean is `value`. Without noise, all paths are alike."""
        if not before(point.t, problem.end):
            return np.zeros(self.paths)
        return np.resize(np.concatenate(list(self._present_values(problem, point))), self.paths)

    def variance(self, problem: Problem, point: Point, pooled: bool) -> float:
        """Of the present value: for one policy or, if `pooled`, per policy of an endless pool."""
        if pooled:
            values = self.on_each_path(problem, point)
        else:
            stepper = Stepper(problem, point, DrawnPopulation, lives=1, steps_a_year=_STEPS_A_YEAR)
            values = stepper.present_values(self.paths, np.random.default_rng(self._seed))
        return float(values.var(ddof=1))

    def _paths_for(self, problem: Problem) -> int:
        """All paths of a deterministic rate are the same, and two show that they have no noise."""
        return 2 if problem.is_deterministic else self.paths

    def _present_values(self, problem: Problem, point: Point) -> Iterator[Array]:
        """Chunks of the present value on each path of the rate, averaged over lives."""
        simulation = _simulation(problem, point)
        rng = np.random.default_rng(self._seed)
        for count in chunks(self._paths_for(problem)):
            yield total_of(simulation.payments(count, rng), count)

    def _at(self, problem: Problem, point: Point) -> Estimate:
        # The mean and the sum of squares around it are updated chunk by chunk, by Chan's formula.
        count = 0
        mean = 0.0
        squares = 0.0
        for values in self._present_values(problem, point):
            new_count = count + len(values)
            shift = values.mean() - mean
            squares += len(values) * (values.var() + shift**2 * count / new_count)
            mean += shift * len(values) / new_count
            count = new_count
        standard_error = math.sqrt(squares / (count - 1) / count)
        of_steps = _error_of_steps(problem) * problem.scale_at(point.t)
        return Estimate(mean, math.hypot(standard_error, of_steps))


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
    """The payments after one `point`, each weighted by its probability.

    Running payments are gathered on a few Gauss nodes a year. That rule only has to integrate the
    *mean* of the discounted amount, which is smooth except just after the start and around the
    times at which the central path meets a threshold.
    """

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


def _simulation(problem: Problem, point: Point) -> Weighted | Stepper:
    if not problem.has_behaviour:
        return Weighted(problem, point)
    steps_a_year = _STEPS_WITHOUT_NOISE if problem.is_deterministic else _STEPS_A_YEAR
    return Stepper(problem, point, Population, lives=1, steps_a_year=steps_a_year)


def _error_of_steps(problem: Problem) -> float:
    # The error of time steps, as a share of the scale, which the standard error never falls below.
    error_of_exact_steps = 1e-9
    error_of_a_stepped_rate = 1e-6
    error_of_a_stepped_life = 5e-5
    if problem.has_behaviour:
        return error_of_a_stepped_life
    has_exact_steps = math.isinf(problem.rates.longest_step)
    return error_of_exact_steps if has_exact_steps else error_of_a_stepped_rate
