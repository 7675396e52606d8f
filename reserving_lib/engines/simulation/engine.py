"""The Monte Carlo engine: simulate the rate, and weight each payment by its probability.

    V ≈ the mean over paths of Σ expected payment(s) × amount(s, r_s, y_s) × exp(-∫r)

`weighted` does that for a life that is independent of the rate. For any other the probabilities
differ from path to path, and `stepping` follows them.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..._checks import whole
from ..._types import Array
from ...numerics.times import before
from ...problem.problem import Estimate, Point, Points, Problem
from ...rates.model import Seed, generator
from ..engine import Engine
from .populations import DrawnPopulation, Population
from .rate_paths import chunks, total_of
from .stepping import Stepper
from .weighted import Weighted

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
