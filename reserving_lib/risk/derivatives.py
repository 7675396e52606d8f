"""Delta and convexity: the derivatives of a reserve in the short rate.

Noise smooths the value of later payments, so only what is due or offered at the point can jump or
kink. A certain rate smooths nothing: every later threshold and choice shows in the reserve.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._checks import AccuracyWarning, warn
from .._types import Array
from ..contracts.trees import evaluate
from ..numerics.differences import Derivative, Room, differentiate
from ..numerics.times import before
from ..problem.points import Estimate, Points
from ..problem.problem import Problem
from ..valuation.valuation import Valuation

_STEP = 2e-4  # in r, for amounts and for the reserve under a certain rate
_STEP_AT_ANY_TIME = 2e-3  # the best date to leave is one of a grid, so it moves in small jumps
_AMOUNT_ERROR = 1e-10  # of the scale; an amount may hold a reserve, which is not exact
_BESIDE = 1e-12  # in r, on either side of a threshold
_TIED = 1e-6  # of the scale: the tolerance to which a boundary is found
_SAME_SLOPE = 1e-3  # as a share of the larger of two


def in_rate(valuation: Valuation, problem: Problem, points: Points, order: int) -> Array:
    """The first or the second derivative, with a warning where there is none."""
    if problem.rates.is_certain and not valuation.engine.differentiates(problem):
        step = _STEP_AT_ANY_TIME if problem.american_options else _STEP
        found = _by_differences(partial(valuation.estimate, problem), problem, points, order, step)
    else:
        found = _of_parts(valuation, problem, points, order)
    warn_if_none(found, points, "delta" if order == 1 else "convexity")
    return found.value


def warn_if_none(found: Derivative, points: Points, name: str) -> None:
    if not found.exists.all():
        first = np.argmin(found.exists)
        warn(
            f"the reserve has no {name} at t={points.t[first]:.10g}, r={points.r[first]:.10g}: the "
            "derivative does not exist, because of a jump or a kink at that point or too near to "
            "tell. The result is one-sided",
            AccuracyWarning,
        )


def _of_parts(valuation: Valuation, problem: Problem, points: Points, order: int) -> Derivative:
    """That of what is offered where the holder leaves, and elsewhere that of staying."""
    offered = problem.surrender_value(points)
    leaves, tied = np.zeros((2, len(offered)), dtype=bool)
    if (has_choice := np.isfinite(offered)).any():
        staying, error = valuation.engine.continuation_value(problem, points.take(has_choice))
        leaves[has_choice] = offered[has_choice] >= staying - error
        # Under a right at any time the two are equal wherever one leaves, and meet smoothly.
        if not problem.american_options:
            margin = np.maximum(error, _TIED * problem.scale_at(points.t[has_choice]))
            tied[has_choice] = np.abs(offered[has_choice] - staying) <= margin

    value, exists = np.zeros(len(offered)), np.ones(len(offered), dtype=bool)
    if (stays := ~leaves | tied).any():
        value[stays], exists[stays] = _of_staying(valuation, problem, points.take(stays), order)
    if leaves.any():
        taken = _of_amounts(problem.surrender_value, problem, points.take(leaves), order)
        value[leaves] = taken.value
        exists[leaves] &= taken.exists
    if tied.any():
        exists[tied] &= _slopes_agree(valuation, problem, points.take(tied))
    return Derivative(value, exists)


def _slopes_agree(valuation: Valuation, problem: Problem, points: Points) -> Array:
    staying = _of_staying(valuation, problem, points, 1).value
    leaving = _of_amounts(problem.surrender_value, problem, points, 1).value
    return np.isclose(staying, leaving, rtol=_SAME_SLOPE, atol=_SAME_SLOPE * problem.scale_at(0.0))


def _of_staying(valuation: Valuation, problem: Problem, points: Points, order: int) -> Derivative:
    engine = valuation.engine
    value, exists = _of_amounts(problem.due, problem, points, order)
    if (is_open := before(points.t, problem.end)).any():
        later = points.take(is_open)
        if engine.differentiates(problem):
            value[is_open] += engine.derivative(problem, later, order)
        else:
            of_later = partial(engine.value, problem)
            found = _by_differences(of_later, problem, later, order, engine.bump, is_smooth=True)
            value[is_open] += found.value
    if order == 2:
        exists &= ~_on_a_running_jump(problem, points)
    return Derivative(value, exists)


def _on_a_running_jump(problem: Problem, points: Points) -> Array:
    """By Thiele's equation, the second derivative jumps where a running payment does."""
    jump = np.zeros(len(points.t))
    for stream in (*problem.payments, *problem.dynamic_intensities):
        if stream.dates is None and stream.state == points.state and stream.amount.is_rough:
            running = ~before(points.t, stream.start) & before(points.t, stream.end)
            t, r, y, _ = points.take(running)
            sides = (r + np.array([[-_BESIDE], [_BESIDE]])).clip(*problem.rates.support)
            below, above = evaluate(stream.amount.expression, t, sides, y) + 0 * sides
            is_jump = ~np.isclose(below, above, rtol=1e-6, atol=1e-6) & (sides[0] < r)
            jump[running] += stream.weight * (above - below) * is_jump
    return jump != 0


def _of_amounts(
    amounts: Callable[[Points], Array], problem: Problem, points: Points, order: int
) -> Derivative:
    def estimate(moved: Points) -> Estimate:
        return Estimate(amounts(moved), _AMOUNT_ERROR * problem.scale_at(moved.t))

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
        moved = points.take(np.tile(index, len(offsets)))
        value, error = estimate(moved._replace(r=moved.r + offsets.repeat(len(index))))
        return value.reshape(len(offsets), -1), error.reshape(len(offsets), -1)

    floor, ceiling = problem.rates.support
    room = Room(points.r - floor, ceiling - points.r)
    return differentiate(sample, order, step, problem.scale_at(points.t), room, is_smooth)
