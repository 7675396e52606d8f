"""Solve on finer and finer grids until two agree at the points asked about.

The error reported is twice the last change. Each level is several times better than the one before,
so that is nearly always an upper bound.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..._checks import AccuracyWarning, warn
from ..._types import Array
from ...breaks.spikes import warn_of_moving_spikes
from ...numerics.times import before, nearest
from ...problem.payments import OverPeriod
from ...problem.problem import Estimate, Point, Points, Problem
from ..engine import Engine, checked_tolerance, each_payment_by_period
from .deterministic import bundles_of_paths
from .detrending import detrended
from .moments import variance
from .refinement import Discretisation, SubProblem, on_grid
from .space import MOST_UNKNOWNS
from .sweep import sweep
from .y_bands import bands_of_time, single_band

DEFAULT_TOLERANCE = 1e-6


Quantity = Callable[[Problem, Points, Discretisation], Array]
"""What is solved for on one grid, as (neighbour, point). Neighbour 0 is the point itself."""


class PDE(Engine):
    name = "pde"

    def __init__(self, *, tolerance: float | None = None) -> None:
        self._tolerance = checked_tolerance(tolerance)

    def value(self, problem: Problem, points: Points) -> Estimate:
        return self._solve(problem, points, _value)

    def differentiates(self, problem: Problem) -> bool:
        return not problem.is_deterministic

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        return self._solve(problem, points, partial(_value, order=order), order=order).value

    def by_period(self, problem: Problem, point: Point) -> Array:
        copies = point.repeated(len(problem.periods))

        def by_period(alone: Problem) -> Array:
            return self._solve(alone, copies, _value_of_each_period).value

        return each_payment_by_period(problem, point, by_period)

    def variance(self, problem: Problem, points: Points, pooled: bool) -> Array:
        """Of the present value: for one policy or, if `pooled`, per policy of an endless pool."""

        # A standard deviation below this share of the scale has few digits.
        small_deviation = 1e-3

        def offset(points: Points) -> Array:
            """This keeps the square root from magnifying errors in a tiny variance."""
            return (small_deviation * problem.scale_at(points.t)) ** 2

        def deviation(problem: Problem, points: Points, grid: Discretisation) -> Array:
            return np.sqrt(np.abs(variance(problem, points, grid, pooled) + offset(points)))

        groups = [np.arange(points.size)]
        if pooled:  # A pool is made up at one time.
            groups = [group for _, group in points.by_time()]
        result = np.zeros(points.size)
        for group in groups:
            found = self._solve(problem, points.take(group), deviation, is_linear=False)
            result[group] = found.value
        return np.maximum(result**2 - offset(points), 0)

    def _solve(
        self,
        problem: Problem,
        asked: Points,
        quantity: Quantity,
        order: int = 0,
        is_linear: bool = True,
    ) -> Estimate:
        """`quantity` is a derivative of this `order`. If it `is_linear`, payments may go apart."""
        tolerance = self._tolerance or _default_tolerance(problem)
        per_derivative = 100.0  # A derivative's error is judged by what it does over 1% of rate.
        slack = per_derivative**order
        scale = slack * problem.scale_at(asked.t)
        later = problem.within(asked.t.min())
        problem, points = detrended(later, asked)
        if not problem.is_deterministic:
            _warn_of_spikes(later, as_solved=problem)

        parts = list(_subproblems(problem, points, tolerance / slack, is_linear))
        tolerance_of_each = tolerance
        # Subproblems share this much of the tolerance, and the rest is for what they neglect.
        shared_out = 0.9
        if len(parts) > 1:  # The errors of the parts that serve one point add up.
            parts_a_point = np.bincount(np.concatenate([part.served for part in parts])).max()
            tolerance_of_each *= shared_out / parts_a_point
        most_work = 2.5e7  # This takes about ten seconds.
        budget = most_work / math.sqrt(max(len(parts), 1))
        cost_of_second_moment = 20  # In (t, r, y), as a multiple of the work of a value.
        if problem.uses_integral and not is_linear:
            budget /= cost_of_second_moment

        value = np.zeros(asked.size)
        error = np.zeros(asked.size)
        for part in parts:
            served = part.served
            own_points = points.take(served)
            found = _refine(part, own_points, quantity, tolerance_of_each, scale[served], budget)
            value[served] += found.value
            error[served] += found.error + part.neglected
        _report(error / np.maximum(scale, np.abs(value)), tolerance, asked, is_value=order == 0)
        return Estimate(value, error)


class Sketch(PDE):
    """One sweep on the coarsest level, for uses that need no accuracy. Its error is unknown."""

    def value(self, problem: Problem, points: Points) -> Estimate:
        problem, points = detrended(problem.within(points.t.min()), points)
        value = np.zeros(points.size)
        for part in _subproblems(problem, points, DEFAULT_TOLERANCE, is_linear=True):
            with_neighbours = _value(part.problem, points.take(part.served), part.refinement(0))
            value[part.served] += with_neighbours[0]
        return Estimate(value, np.full(points.size, np.inf))


def _value(problem: Problem, points: Points, grid: Discretisation, order: int = 0) -> Array:
    wanted, which = np.unique(nearest(grid.life.edges, points.t), return_inverse=True)
    solutions = sweep(problem, grid, wanted)[:, 0, points.state]  # (edge, mode, node)
    return grid.space.read(solutions, which, points, order)


def _value_of_each_period(problem: Problem, points: Points, grid: Discretisation) -> Array:
    """For copies of one point, one for each period."""
    first_edge = np.zeros(1, int)
    solutions = sweep(problem, grid, first_edge)[0, :, points.state]  # (period, mode, node)
    return grid.space.read(solutions, np.arange(len(solutions)), points, order=0)


def _refine(
    part: SubProblem,
    points: Points,
    quantity: Quantity,
    tolerance: float,
    scale: Array,
    budget: float,
) -> Estimate:
    """Go from level to level until two agree, or the next would exceed the `budget` of work."""
    rounding = 1e-11  # No smaller share of the scale can be asked for.
    # This share of the tolerance is kept for errors that two levels have in common.
    unseen_share = 0.03
    unseen = max(unseen_share * min(tolerance, _default_tolerance(part.problem)), rounding)
    allowed = max(tolerance - unseen, rounding)
    grid = part.refinement(0)
    latest = quantity(part.problem, points, grid)
    most_levels = 9
    work_ratio_of_levels = 4  # Each level takes about this multiple of the last one's work.
    for index in range(1, most_levels):
        room = min(budget / grid.work(part.problem), MOST_UNKNOWNS / grid.space.size)
        if index > 1 and room < work_ratio_of_levels:
            break
        grid = part.refinement(index)
        coarser = latest
        latest = quantity(part.problem, points, grid)
        size = np.maximum(scale, np.abs(latest[0]))
        # Neighbours keep a chance agreement at the point itself from passing for accuracy.
        change = 2 * np.abs(latest - coarser).max(axis=0)
        if (change <= allowed * size).all():
            break
    return Estimate(latest[0], change + unseen * size)


def _default_tolerance(problem: Problem) -> float:
    american_tolerance = 1e-5  # Its error falls slowly, so a tenth of this would take far longer.
    return american_tolerance if problem.american_options else DEFAULT_TOLERANCE


def _warn_of_spikes(problem: Problem, as_solved: Problem) -> None:
    for timed, solved in zip(problem.timed_amounts, as_solved.timed_amounts, strict=True):
        over_period = isinstance(timed, OverPeriod)
        warn_of_moving_spikes(
            timed.amount, solved.amount, timed.own_times, over_period, problem.rates
        )


def _report(errors: Array, tolerance: float, points: Points, is_value: bool) -> None:
    """Say so if the `errors`, as shares of the scale, miss the tolerance."""
    if errors.max() <= tolerance:
        return
    worst = np.argmax(errors)
    place = f"t={points.t[worst]:.10g}, r={points.r[worst]:g}"
    if errors[worst] > 1 and is_value:
        raise ValueError(
            f"the PDE does not converge at {place}: its error is larger than its result. "
            "Discount factors may vary too widely, as they do over a long term with little mean "
            "reversion"
        )
    warn(
        f"the PDE's estimated error is {errors[worst]:.1e} of the contract's scale at {place}, "
        f"above the tolerance {tolerance:g}; V.error(t, r) gives it at each point",
        AccuracyWarning,
    )


def _subproblems(
    problem: Problem, points: Points, tolerance: float, is_linear: bool
) -> Iterator[SubProblem]:
    """Parts whose solutions add up to the problem's. Without y, that is the problem itself."""
    if problem.is_deterministic:
        yield from bundles_of_paths(problem, points)
    elif problem.uses_integral:
        yield from _with_and_without_y(problem, points, tolerance, is_linear)
    else:
        yield SubProblem(problem, np.arange(points.size), on_grid(problem, points, tolerance))


def _with_and_without_y(
    problem: Problem, points: Points, tolerance: float, is_linear: bool
) -> Iterator[SubProblem]:
    """Payments that depend on y need a series for each time. One sweep serves all the others."""
    ignoring_y, depending_on_y = problem.split_by_integral()
    needs_the_others = before(points.t, ignoring_y.end)
    for t, group in points.by_time():
        if not depending_on_y.within(t).payments:
            continue
        if is_linear:
            parts = bands_of_time(depending_on_y, points.take(group), tolerance)
        else:
            parts = single_band(problem, points.take(group), tolerance)
            needs_the_others[group] = False
        for part in parts:
            yield part._replace(served=group[part.served])
    served = np.flatnonzero(needs_the_others)
    if len(served):
        yield SubProblem(ignoring_y, served, on_grid(ignoring_y, points.take(served), tolerance))
