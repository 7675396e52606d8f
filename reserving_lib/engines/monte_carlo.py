"""The Monte Carlo engine: simulate the rate, and weight each payment by its probability."""

from collections.abc import Iterator

import numpy as np

from .._cells import gauss, lagrange, subdivide
from .._checks import Array, whole
from ..contracts.amounts import evaluate
from ..rates.model import Seed, generator
from .engine import Engine
from .problem import Estimate, Points, Problem, crossings
from .profile import Profile
from .schedule import plan
from .simulation import chunks, simulate_pool

_LIFE_NODES = 10
_TIME_NODES = 4


class MonteCarlo(Engine):
    name = "monte-carlo"
    _bump = 2e-3

    def __init__(self, *, paths: int = 100_000, seed: Seed = 0) -> None:
        self.paths = whole("paths", paths, at_least=2)
        # One fixed stream: every point sees the same noise, and asking twice gives one answer.
        self._seed = int(generator(seed).integers(2**63))

    def value(self, problem: Problem, points: Points) -> Estimate:
        return Estimate(*np.array([self._at(problem, x) for x in points.one_by_one()]).T)

    def mean(self, problem: Problem, t: float, state: int) -> float:
        """Follow the real world up to `t`, and the pricing measure from there."""
        rng, total = np.random.default_rng(self._seed), 0.0
        later = problem.within(t)
        payments = _payments(later, t, state, np.zeros(0)) if later.streams else {}
        for count in chunks(self.paths):
            start = np.full(count, problem.rates.r0)
            r, y = next(problem.rates._walk(0.0, start, np.array([t]), rng, real_world=True))
            total += problem.due(Points(np.full(count, t), r, y, state)).sum()
            total += _present_values(later, payments, t, r, y, rng).sum()
        return total / self.paths

    def variance(self, problem: Problem, point: Points, pooled: bool) -> float:
        rng = np.random.default_rng(self._seed)
        if pooled:
            values = np.concatenate(list(_over_paths(problem, point, self.paths, rng)))
        else:
            values = simulate_pool(problem, point, self.paths, 1, rng)
        return float(values.var(ddof=1))

    def _at(self, problem: Problem, point: Points) -> tuple[float, float]:
        rng = np.random.default_rng(self._seed)
        paths = 2 if problem.rates._deterministic else self.paths
        done, mean, squares = 0, 0.0, 0.0
        for values in _over_paths(problem, point, paths, rng):
            shift, total = values.mean() - mean, done + len(values)
            squares += len(values) * (values.var() + shift**2 * done / total)
            mean, done = mean + shift * len(values) / total, total
        # Without noise, what is left is the error of the time steps.
        floor = 1e-9 if np.isinf(problem.rates._longest_step) else 1e-6
        return mean, float(np.hypot(np.sqrt(squares / (done - 1) / done), floor * problem.scale))


def _over_paths(
    problem: Problem, point: Points, paths: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Chunks of the present value on each rate path, averaged over lives."""
    t, r, y = point.t[0], point.r[0], point.y[0]
    central = problem.rates._path(t, r, problem.end)
    payments = _payments(problem, t, point.state, crossings(problem, central, t, y))
    for count in chunks(paths):
        yield _present_values(problem, payments, t, np.full(count, r), y, rng)


Payments = dict[float, list[tuple[Profile, float]]]


def _payments(problem: Problem, t: float, state: int, turns: Array) -> Payments:
    """Expected payments by time. Continuous ones are spread on Gauss nodes.

    The rule only has to integrate the mean of the discounted amount, which is smooth except just
    after `t` and around the `turns` at which the central path meets a threshold.
    """
    near = 0.25 ** np.arange(1, 6) if any(x.profile.rough for x in problem.streams) else np.zeros(0)
    around = (turns[:, None] + np.concatenate([-near[:3], [0], near[:3]])).ravel()
    edges = subdivide(problem.edges(t, t + near, around), 1.0)
    schedule = plan(problem, edges, _LIFE_NODES).seen_from(state)
    widths, nodes = np.diff(edges), gauss(_TIME_NODES)[0]
    basis = lagrange(nodes, schedule.cells.nodes(_LIFE_NODES) / widths[schedule.cells.step, None])
    runs = [(x.profile, edges[x.edge], x.weight) for x in schedule.lumps]
    for flow in schedule.flows:
        weights = flow.density * schedule.node_weights(_LIFE_NODES)[..., None] * basis
        times = edges[:-1, None] + widths[:, None] * nodes
        runs.append((flow.profile, times.ravel(), schedule.per_step(weights.sum(axis=1)).ravel()))
    payments: Payments = {}
    for profile, times, weights in runs:
        for time, weight in zip(times[weights != 0], weights[weights != 0], strict=True):
            payments.setdefault(time, []).append((profile, weight))
    return dict(sorted(payments.items()))


def _present_values(
    problem: Problem,
    payments: Payments,
    t: float,
    r: Array,
    y: Array | float,
    rng: np.random.Generator,
) -> Array:
    total = np.zeros(len(r))
    walk = problem.rates._walk(t, r, np.array(list(payments)), rng)
    for (time, due), (rate, gain) in zip(payments.items(), walk, strict=True):
        paid = sum(weight * evaluate(x.amount, time, rate, y + gain) for x, weight in due)
        total += np.exp(-gain) * paid
    return total
