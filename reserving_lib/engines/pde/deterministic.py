"""Under a deterministic rate, each point lies on a known path, and one sweep serves many."""

from collections.abc import Iterator

import numpy as np

from ..._types import Array
from ...numerics.times import distinct
from ...problem.problem import Points, Problem
from ...rates.gaussian import GaussianModel
from ...rates.model import Path
from .refinement import SubProblem, along_paths
from .space import AlongPaths

# Each path may add edges to the steps of all, so a larger bundle would cost more for each path.
_PATHS_A_BUNDLE = 100
_ON_THE_PATH = 1e-12  # A point that is this near to a path lies on it.


def bundles_of_paths(problem: Problem, points: Points) -> Iterator[SubProblem]:
    """Paths start at the earliest points that are left, and serve any later points on them too."""
    if not problem.uses_integral:
        points = points._replace(y=np.zeros(points.size))
    left = np.argsort(points.t, kind="stable")
    while len(left):
        t, r, y, _ = points.take(left)
        start = t[0]
        is_earliest = t == start
        starts = np.unique([r[is_earliest], y[is_earliest]], axis=1)
        first_r, first_y = starts[:, :_PATHS_A_BUNDLE]
        each = [problem.rates.path(start, rate, problem.end) for rate in first_r]
        together = _together(problem, start, first_r, each)

        times, time_of_point = np.unique(t, return_inverse=True)
        rate, since_start = together(times[:, None])  # (time, path)
        rate[0] = first_r  # Rounding must not take a point off its own path.
        distance = np.abs(rate[time_of_point] - r[:, None])  # (point, path)
        if problem.uses_integral:
            since_start[0] = 0
            distance += np.abs(first_y + since_start[time_of_point] - y[:, None])
        is_served = distance.min(axis=1) < _ON_THE_PATH

        space = AlongPaths(together, first_y, path_of_point=distance[is_served].argmin(axis=1))
        crossings = [problem.crossings(x, start, y0) for x, y0 in zip(each, first_y, strict=True)]
        refinement = along_paths(problem, space, distinct(t[is_served]), np.concatenate(crossings))
        yield SubProblem(problem, left[is_served], refinement)
        left = left[~is_served]


def _together(problem: Problem, t: float, r: Array, each: list[Path]) -> Path:
    """The paths from the rates `r` at `t`, on the last axis. A closed form gives all at once."""
    if isinstance(problem.rates, GaussianModel):
        return problem.rates.path(t, r, problem.end)
    return lambda times: np.concatenate([path(times) for path in each], axis=-1)
