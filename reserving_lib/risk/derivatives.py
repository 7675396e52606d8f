"""Delta and convexity: the derivatives of a reserve in the short rate.

Noise smooths the value of later payments, so only what is due or offered at the point can jump or
kink. A deterministic rate smooths nothing: every later threshold and choice shows in the reserve.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._checks import AccuracyWarning, broadcast_against, warn
from .._types import Array, LikeInput
from ..engines.engine import Engine, Query
from ..engines.simulation.engine import MonteCarlo
from ..numerics.differences import Derivative, Room, differentiate, spread_of_derivative
from ..numerics.times import before
from ..problem.payments import OnDates
from ..problem.problem import Estimate, Point, Points, Problem

# This step in r serves amounts, and the reserve under a deterministic rate. Under an American
# option the best date to surrender is one of a grid, and changes in small jumps, so it is wider.
_STEP = 2e-4
_STEP_IF_AMERICAN = 2e-3

_AMOUNT_ERROR = 1e-10  # An amount may hold a reserve, which errs by this share of the scale.


def in_rate(engine: Engine, query: Query, order: int) -> LikeInput:
    """The first or the second derivative, with a warning where there is none."""
    return query.answer(partial(_in_rate, engine, order))


def _in_rate(engine: Engine, order: int, problem: Problem, points: Points) -> Array:
    if problem.is_deterministic and not engine.differentiates(problem):
        step = _STEP_IF_AMERICAN if problem.american_options else _STEP
        found = _by_differences(partial(engine.reserve, problem), problem, points, order, step)
    else:
        found = _of_the_better_choice(engine, problem, points, order)
    name = "delta" if order == 1 else "convexity"
    warn_if_none(found, points.t, points.r, name)
    if isinstance(engine, MonteCarlo) and not problem.is_deterministic:
        lowest, highest = problem.rates.support
        for point, value in zip(points.one_by_one(), found.value, strict=True):
            moved = partial(_at_another_rate, problem, point)
            room = point.r - lowest, highest - point.r
            warn_if_noisy(engine, moved, order, engine.bump, room, value, name)
    return found.value


def _at_another_rate(problem: Problem, point: Point, offset: float) -> tuple[Problem, Point]:
    return problem, point._replace(r=point.r + offset)


def warn_if_noisy(
    engine: MonteCarlo,
    moved: Callable[[float], tuple[Problem, Point]],
    order: int,
    step: float,
    room: tuple[float, float],
    derivative: float,
    name: str,
) -> None:
    """For a `derivative` of what is valued at `moved(offset)`, with `room` below and above 0.

    All offsets share their draws. So the derivative is a mean over paths of each path's own, and
    the spread of those gives its standard error.
    """
    problem, point = moved(0.0)
    if _choices(engine, problem, point.repeated())[0].all():
        return  # A surrender value has no sampling error.
    spread = spread_of_derivative(lambda x: engine.on_each_path(*moved(x)), order, step, *room)
    error = spread / math.sqrt(engine.paths)
    rounding = _AMOUNT_ERROR * problem.scale_at(point.t) / step**order
    noisy = 0.1  # A sampling error of this share of a derivative gets a warning.
    if error >= max(noisy * abs(derivative), rounding):
        warn(
            f"the {name} at t={point.t:g}, r={point.r:g} is {derivative:.3g}, with a sampling "
            f'error of {error:.2g}; use more paths, or method="auto"',
            AccuracyWarning,
        )


def warn_if_none(found: Derivative, t: Array, r: Array, name: str) -> None:
    if not found.exists.all():
        first = np.argmin(found.exists)
        warn(
            f"the reserve has no {name} at t={t[first]:.10g}, r={r[first]:.10g}: the derivative "
            "does not exist, because of a jump or a kink at that point or too near to tell. The "
            "result is one-sided",
            AccuracyWarning,
        )


def _of_the_better_choice(
    engine: Engine, problem: Problem, points: Points, order: int
) -> Derivative:
    """That of the surrender value where it is taken, and elsewhere that of staying."""
    surrenders, is_tied = _choices(engine, problem, points)
    value = np.zeros(points.size)
    exists = np.ones(points.size, dtype=bool)
    stays = ~surrenders | is_tied
    if stays.any():
        value[stays], exists[stays] = _of_staying(engine, problem, points.take(stays), order)
    if surrenders.any():
        taken = _of_amounts(problem.surrender_value, problem, points.take(surrenders), order)
        value[surrenders] = taken.value
        exists[surrenders] &= taken.exists
    if is_tied.any():
        exists[is_tied] &= _slopes_agree(engine, problem, points.take(is_tied))
    return Derivative(value, exists)


def _choices(engine: Engine, problem: Problem, points: Points) -> tuple[Array, Array]:
    """At which points the policyholder surrenders, and at which staying is worth the same."""
    surrenders = np.zeros(points.size, dtype=bool)
    is_tied = np.zeros(points.size, dtype=bool)
    offered = problem.surrender_value(points)
    has_choice = np.isfinite(offered)
    if not has_choice.any():
        return surrenders, is_tied
    offered = offered[has_choice]
    staying = engine.continuation_value(problem, points.take(has_choice))
    surrenders[has_choice] = offered >= staying.value - staying.error
    # Two values within this share of the scale are equal, as a boundary is found to it.
    tied = 1e-6
    # Under an American option the two are equal wherever one surrenders, and meet smoothly.
    if not problem.american_options:
        margin = np.maximum(staying.error, tied * problem.scale_at(points.t[has_choice]))
        is_tied[has_choice] = np.abs(offered - staying.value) <= margin
    return surrenders, is_tied


def _slopes_agree(engine: Engine, problem: Problem, points: Points) -> Array:
    staying = _of_staying(engine, problem, points, order=1).value
    leaving = _of_amounts(problem.surrender_value, problem, points, order=1).value
    same_slope = 1e-3  # Two slopes within this share of each other are one.
    return np.isclose(staying, leaving, rtol=same_slope, atol=same_slope * problem.scale_at(0.0))


def _of_staying(engine: Engine, problem: Problem, points: Points, order: int) -> Derivative:
    """That of what is due now, plus that of the later payments."""
    value, exists = _of_amounts(problem.due, problem, points, order)
    has_future = before(points.t, problem.end)
    if has_future.any():
        value[has_future] += _of_later_payments(engine, problem, points.take(has_future), order)
    if order == 2:
        exists &= ~_is_on_a_running_jump(problem, points)
    return Derivative(value, exists)


def _of_later_payments(engine: Engine, problem: Problem, points: Points, order: int) -> Array:
    if engine.differentiates(problem):
        return engine.derivative(problem, points, order)
    estimate = partial(engine.value, problem)
    return _by_differences(estimate, problem, points, order, engine.bump, is_smooth=True).value


def _is_on_a_running_jump(problem: Problem, points: Points) -> Array:
    """By Thiele's equation, the second derivative jumps where a running payment does."""
    total_jump = np.zeros(points.size)
    # An amount jumps at a rate if its values this far to each side differ by more than this much.
    beside = 1e-12
    least_jump = 1e-6
    for timed in (*problem.payments, *problem.dynamic_intensities):
        if isinstance(timed, OnDates) or timed.state != points.state or not timed.amount.is_rough:
            continue
        is_running = ~before(points.t, timed.start) & before(points.t, timed.end)
        t, r, y, _ = points.take(is_running)
        sides = np.array([r - beside, r + beside]).clip(*problem.rates.support)
        below, above = broadcast_against(timed.amount.at(t, sides, y), sides)
        has_two_sides = sides[0] < r
        is_jump = has_two_sides & ~np.isclose(below, above, rtol=least_jump, atol=least_jump)
        total_jump[is_running] += np.where(is_jump, timed.weight * (above - below), 0.0)
    return total_jump != 0


def _of_amounts(
    amounts: Callable[[Points], Array], problem: Problem, points: Points, order: int
) -> Derivative:
    def estimate(nearby: Points) -> Estimate:
        return Estimate(amounts(nearby), _AMOUNT_ERROR * problem.scale_at(nearby.t))

    return _by_differences(estimate, problem, points, order)


def _by_differences(
    estimate: Callable[[Points], Estimate],
    problem: Problem,
    points: Points,
    order: int,
    step: float = _STEP,
    is_smooth: bool = False,
) -> Derivative:
    def sample(offsets: Array, index: Array) -> tuple[Array, Array]:
        copies = points.take(np.tile(index, len(offsets)))
        nearby = copies._replace(r=copies.r + offsets.repeat(len(index)))
        value, error = estimate(nearby)
        return value.reshape(len(offsets), -1), error.reshape(len(offsets), -1)

    lowest, highest = problem.rates.support
    room = Room(below=points.r - lowest, above=highest - points.r)
    return differentiate(sample, order, step, problem.scale_at(points.t), room, is_smooth)
