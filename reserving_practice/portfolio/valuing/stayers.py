"""The rate among those who have not lapsed, for payments that depend on the rate too.

People lapse when the rate is high, so those who stay have seen lower rates. With the symbols of
`forward`, let lapses stop at T and a payment f(r) fall due s years later. Its price is

    bond × share × (E[f] + the *difference* that staying makes to E[f]),

where E is the forward measure of the closed forms. The difference is (p / Σp - q / Σq) · f, with p
and q the forward solutions with and without lapses, carried on for s years without lapses.

A term of an amount is a power of the rate above a threshold. So one table for each power serves
every policy: by T, by s, and by the threshold in standard deviations from the rate's mean. In those
units a Gaussian model's curve drops out, and the years after T are the same for every T.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from reserving_lib._types import Array
from reserving_lib.contracts.terms import Event
from reserving_lib.engines.formula.prices import Law
from reserving_lib.numerics.polynomials import gauss_points
from reserving_lib.rates.cir import CIR

from .common import UnbatchableError
from .forward import (
    MOST_LEVELS,
    ONE_AT_A_TIME,
    TIME_NODES,
    DynamicLapses,
    Forward,
    Solution,
    forward_solve,
    rounded_up,
    years_known,
)

_SCORES = np.linspace(-6, 6, 97)  # Thresholds in standard deviations. No weight lies beyond them.
_DEGREE = 3  # Of the splines in s and in the threshold.


# In years. After lapses stop the rate forgets quickly and then slowly, so steps keep doubling.
_FIRST_STEP = 1 / 64


_STEPS_A_DOUBLING = 4


# Before this many years the law is narrower than the mesh, but hardly anyone has lapsed.
_TOO_SOON = 0.03

# The most by which a table may differ from the one on a coarser mesh. Its error is far less.
_ALLOWED = 5e-6


class _Scale(NamedTuple):
    """The rate's mean and deviation. Under CIR, scores go by its root, which is nearly normal."""

    mean: Array
    deviation: Array
    by_root: bool

    @classmethod
    def of(cls, mean: Array, mean_square: Array, by_root: bool) -> "_Scale":
        return cls(mean, np.sqrt(np.maximum(mean_square - mean**2, 1e-30)), by_root)

    def _root_deviation(self) -> Array:
        return np.sqrt(self.mean + self.deviation) - np.sqrt(self.mean) + 1e-30

    def score(self, rate: Array | float) -> Array:
        if not self.by_root:
            return (rate - self.mean) / self.deviation
        root = np.sign(rate) * np.sqrt(np.abs(rate))
        return (root - np.sqrt(self.mean)) / self._root_deviation()

    def rate(self, score: Array) -> Array:
        if not self.by_root:
            return self.mean + score * self.deviation
        return np.maximum(np.sqrt(self.mean) + score * self._root_deviation(), 0) ** 2


class _Axis(NamedTuple):
    points: Array
    degree: int
    knots: Array | None = None


def _spline_through(table: Array, axes: list[_Axis]) -> "scipy.interpolate.NdBSpline":
    """Interpolating along one axis after another turns the values into its coefficients."""
    knots = []
    for place, axis in enumerate(axes):
        spline = scipy.interpolate.make_interp_spline(
            axis.points, table, axis.degree, axis.knots, axis=place
        )
        knots.append(spline.t)
        table = np.moveaxis(spline.c, 0, place)
    degrees = tuple(axis.degree for axis in axes)
    return scipy.interpolate.NdBSpline(tuple(knots), np.ascontiguousarray(table), degrees)


class Differences:
    """What staying adds to E[z^power; score ≥ threshold], where z is the standardized rate.

    It covers payments up to `later` years after lapses stop.
    """

    def __init__(self, lapses: DynamicLapses, later: float, power: int) -> None:
        self._lapses = lapses
        self._power = power
        self._steps = _steps_up_to(later)
        forward = forward_solve(lapses)
        table = self._refined(forward)

        # In T it is a polynomial on each interval, since a curve may make it kink between them.
        times = gauss_points(forward.edges, TIME_NODES).ravel()
        in_time = _Axis(times, TIME_NODES - 1, knots=forward.edges.repeat(TIME_NODES))
        in_score = _Axis(_SCORES, _DEGREE)
        if later:
            since = _Axis(_stretched(np.append(0, self._steps.cumsum())), _DEGREE)
            self._spline = _spline_through(table, [in_time, since, in_score])
        else:
            self._spline = _spline_through(table[:, 0], [in_time, in_score])

    def __call__(self, until: Array, later: Array, score: Array | float) -> Array:
        place = [until, _stretched(later)] if len(self._steps) else [until]
        score = np.clip(score, _SCORES[0], _SCORES[-1])
        return self._spline(np.stack(np.broadcast_arrays(*place, score), axis=-1))

    def _refined(self, forward: Forward) -> Array:
        """The table as (T, s, threshold), on the first mesh that agrees with the one before."""
        is_judged = gauss_points(forward.edges, TIME_NODES).ravel() > _TOO_SOON
        coarse = self._at_once(forward.on_level(0))
        for level in range(1, MOST_LEVELS):
            solution = forward.on_level(level)
            fine = self._at_once(solution)
            share = (solution.stayers.sum(axis=2) / solution.everyone.sum(axis=2)).ravel()
            change = np.abs(fine - coarse).max(axis=1)
            # Later tables are smoother than this one, so it stands for them.
            error = share * np.maximum(change, _interpolation_error(fine))
            if error[is_judged].max() < _ALLOWED:
                return np.stack([fine, *self._later(forward, solution)], axis=1)
            coarse = fine
        raise UnbatchableError(
            "both its lapses and its payments follow a rate whose law is too sharp to tabulate"
        )

    def _at_once(self, solution: Solution) -> Array:
        return self._differences(solution, *_by_time(solution))

    def _later(self, forward: Forward, solution: Solution) -> Iterator[Array]:
        """The table at each further s. A step multiplies p by exp(A × step)."""
        if not len(self._steps):
            return
        stayers, everyone = _by_time(solution)
        length = _FIRST_STEP
        propagator = scipy.linalg.expm(length * forward.steady_operator(solution.grid))
        for step in self._steps:
            if step > length:
                length = step
                propagator = propagator @ propagator
            stayers = stayers @ propagator
            everyone = everyone @ propagator
            yield self._differences(solution, stayers, everyone)

    def _differences(self, solution: Solution, stayers: Array, everyone: Array) -> Array:
        """From two arrays with the axes (T, node) to one with the axes (T, threshold)."""
        mesh = solution.grid.mesh
        stayers = stayers / stayers.sum(axis=1, keepdims=True)
        everyone = everyone / everyone.sum(axis=1, keepdims=True)
        by_root = isinstance(self._lapses.rates, CIR)
        rate = mesh.nodes[:, None]
        scale = _Scale.of(everyone @ rate, everyone @ rate**2, by_root)
        standardized = (mesh.nodes - scale.mean) / scale.deviation
        weights = (stayers - everyone) * standardized**self._power
        return mesh.weight_above(weights, scale.rate(_SCORES))


def _by_time(solution: Solution) -> tuple[Array, Array]:
    """p and q, as (T, node)."""
    nodes = solution.grid.nodes
    return solution.stayers.reshape(-1, nodes), solution.everyone.reshape(-1, nodes)


def _steps_up_to(years: float) -> Array:
    if years == 0:
        return np.zeros(0)
    doublings = math.ceil(math.log2(years / (_FIRST_STEP * _STEPS_A_DOUBLING)))
    lengths = _FIRST_STEP * 2.0 ** np.append(0, np.arange(doublings))
    return lengths.repeat(_STEPS_A_DOUBLING)


def _stretched(years: Array) -> Array:
    """A scale on which those steps are about equal."""
    return np.log1p(years / (_FIRST_STEP * _STEPS_A_DOUBLING))


def _interpolation_error(table: Array) -> Array:
    """Of a cubic spline along each row: a 384th of the fourth difference where it is smooth."""
    return np.abs(np.diff(table, 4, axis=1)).max(axis=1) / 384


@lru_cache(maxsize=32)  # Each shock needs a few. Most take under 1 MB, and a pension's about 15.
def _cached(lapses: DynamicLapses, later: float, power: int) -> Differences | UnbatchableError:
    try:
        return Differences(lapses, later, power)
    except UnbatchableError as refusal:  # It is kept, so that no other batch tries again.
        return refusal.with_traceback(None)


def _differences_for(lapses: DynamicLapses, later: float, power: int) -> Differences:
    if later:
        later = rounded_up(later)
        known = years_known(lapses.rates, lapses.by_rate)
        lapses = lapses._replace(horizon=min(lapses.years + later, known))
    with ONE_AT_A_TIME:
        found = _cached(lapses, later, power)
    if isinstance(found, UnbatchableError):
        raise UnbatchableError(str(found))
    return found


class StayersLaw:
    """The `law` at the time of a payment, among those who had not lapsed by `until`.

    The payment is `later` years after that, and never more than `longest`.
    """

    def __init__(
        self, law: Law, lapses: DynamicLapses, until: Array, later: Array, longest: float
    ) -> None:
        self.bond = law.bond
        self._law = law
        self._lapses = lapses
        self._until = until
        self._later = later
        self._longest = longest
        by_root = isinstance(lapses.rates, CIR)
        self._scale = _Scale.of(law.expect(1, 0, None), law.expect(2, 0, None), by_root)

    def expect(self, rate_power: int, average_power: int, event: Event | None) -> Array:
        """As for the law itself. With r = mean + deviation × z, the binomial theorem gives r^i."""
        total = self._law.expect(rate_power, average_power, event)
        if rate_power == 0 and event is None:
            return total
        mean, deviation, _ = self._scale
        score = -np.inf if event is None else self._scale.score(event.level)
        for power in range(rate_power + 1):
            differences = _differences_for(self._lapses, self._longest, power)
            factor = math.comb(rate_power, power) * mean ** (rate_power - power) * deviation**power
            total = total + factor * differences(self._until, self._later, score)
        return total
