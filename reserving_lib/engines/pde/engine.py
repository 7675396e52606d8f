"""Solve on finer and finer discretisations until two agree at the points asked about.

The error reported is twice the last change. Each level is several times better than the one before,
so that is nearly always an upper bound.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..._checks import AccuracyWarning, number, warn
from ..._types import Array
from ...numerics.times import before, nearest
from ...problem.points import Estimate, Point, Points
from ...problem.problem import Problem
from ..engine import Engine
from .detrending import in_moving_frame
from .moments import variance
from .rate_grid import MOST_UNKNOWNS
from .refinement import Discretisation, along_path, on_grid
from .spikes import warn_of_moving_spikes
from .sweep import sweep
from .y_bands import SubProblem, pieces

_USUAL, _FREE_BOUNDARY = 1e-6, 1e-5  # default tolerances
_MOST_LEVELS = 9
_MOST_WORK = 2.5e7  # about ten seconds
_GROWTH = 4  # of the work, from one level to the next
_SECOND_MOMENT_COST = 20  # in (t, r, y), relative to a value on the same grid
_ROUNDING = 1e-11
_UNSEEN = 0.03  # the share of the tolerance kept for errors that two levels have in common
_SMALL_DEVIATION = 1e-3  # as a share of the scale
_PER_DERIVATIVE = 100.0  # a derivative's error is judged as what it does over 1% of rate

Quantity = Callable[[Problem, Points, Discretisation], Array]
"""What is solved for, as (neighbour, point). Neighbour 0 is the point itself."""


class PDE(Engine):
    name = "pde"

    def __init__(self, *, tolerance: float | None = None) -> None:
        if tolerance is not None:
            tolerance = number("tolerance", tolerance, above=0, at_most=0.1)
        self._tolerance = tolerance

    def tolerance_for(self, problem: Problem) -> float:
        return self._tolerance or _default_tolerance(problem)

    def value(self, problem: Problem, points: Points) -> Estimate:
        return self._solve(problem, points, partial(_value, order=0))

    def differentiates(self, problem: Problem) -> bool:
        return not problem.rates.is_certain

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        quantity = partial(_value, order=order)
        return self._solve(problem, points, quantity, _PER_DERIVATIVE**order).value

    def by_period(self, problem: Problem, at: Point) -> Array:
        point = at.repeated()
        copies = point.take(np.zeros(len(problem.periods), int))
        result = np.zeros((len(problem.payments), len(problem.periods)))
        for row, stream in zip(result, problem.payments, strict=True):
            if (part := problem.keeping([stream]).within(point.t[0])).payments:
                row[:] = self._solve(part, copies, _each_period).value
        return result

    def variance(self, problem: Problem, points: Points, pooled: bool) -> Array:
        """Of the present value: for one policy or, if `pooled`, per policy of an endless pool."""

        def floor(points: Points) -> Array:
            """Keeps the square root from magnifying errors in a tiny variance."""
            return (_SMALL_DEVIATION * problem.scale_at(points.t)) ** 2

        def deviation(problem: Problem, points: Points, grid: Discretisation) -> Array:
            return np.sqrt(np.abs(variance(problem, points, grid, pooled) + floor(points)))

        groups = [x for _, x in points.by_time()] if pooled else [np.arange(len(points.t))]
        result = np.zeros(len(points.t))
        for group in groups:
            result[group] = self._solve(problem, points.take(group), deviation, whole=True).value
        return np.maximum(result**2 - floor(points), 0)

    def _solve(
        self,
        problem: Problem,
        asked: Points,
        quantity: Quantity,
        slack: float = 1.0,
        whole: bool = False,
    ) -> Estimate:
        value, error = np.zeros((2, len(asked.t)))
        scale, tolerance = slack * problem.scale_at(asked.t), self.tolerance_for(problem)
        later = problem.within(asked.t.min())
        problem, points = in_moving_frame(later, asked)
        if not problem.rates.is_certain:
            warn_of_moving_spikes(later, problem)
        parts = list(_pieces(problem, points, tolerance / slack, whole))
        share = tolerance
        if len(parts) > 1:  # the errors of the pieces that serve one point add up
            share *= 0.9 / np.bincount(np.concatenate([x.served for x in parts])).max()
        budget = _MOST_WORK / math.sqrt(max(len(parts), 1))
        if whole and problem.uses_integral:
            budget /= _SECOND_MOMENT_COST
        for piece in parts:
            served = piece.served
            found = _refine(piece, points.take(served), quantity, share, scale[served], budget)
            value[served] += found.value
            error[served] += found.error + piece.neglected
        _report(error / np.maximum(scale, np.abs(value)), tolerance, asked, is_value=slack == 1)
        return Estimate(value, error)


class Sketch(PDE):
    """One sweep on the coarsest level, for uses that need no accuracy. Its error is unknown."""

    def value(self, problem: Problem, points: Points) -> Estimate:
        value = np.zeros(len(points.t))
        problem, points = in_moving_frame(problem.within(points.t.min()), points)
        for part, served, refinement, _ in _pieces(problem, points, _USUAL, whole=False):
            value[served] += _value(part, points.take(served), refinement(0), 0)[0]
        return Estimate(value, np.full(len(value), np.inf))


def _default_tolerance(problem: Problem) -> float:
    return _FREE_BOUNDARY if problem.american_options else _USUAL


def _report(errors: Array, tolerance: float, points: Points, is_value: bool) -> None:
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


def _pieces(
    problem: Problem, points: Points, tolerance: float, whole: bool
) -> Iterator[SubProblem]:
    if problem.rates.is_certain:
        yield from _paths(problem, points)
        return
    if not problem.uses_integral:
        yield SubProblem(
            problem, np.arange(len(points.t)), on_grid(problem, points, tolerance), 0.0
        )
        return
    plain, by_integral = problem.split_by_integral()
    waiting = before(points.t, plain.end)
    for t, group in points.by_time():
        if by_integral.within(t).payments:
            waiting[group] &= not whole
            part = problem if whole else by_integral
            for piece in pieces(part, points.take(group), tolerance, whole):
                yield piece._replace(served=group[piece.served])
    if waiting.any():
        index = np.flatnonzero(waiting)
        yield SubProblem(plain, index, on_grid(plain, points.take(index), tolerance), 0.0)


def _paths(problem: Problem, points: Points) -> Iterator[SubProblem]:
    """Without noise, one solve serves all the points on one path of the rate."""
    waiting = np.argsort(points.t, kind="stable")
    while len(waiting):
        t, r, y, _ = points.take(waiting)
        path = problem.rates.path(t[0], r[0], problem.end)
        rate, gain = path(t)
        on_path = np.abs(rate - r) + problem.uses_integral * np.abs(y[0] + gain - y) < 1e-12
        on_path[0] = True
        served, waiting = waiting[on_path], waiting[~on_path]
        yield SubProblem(problem, served, along_path(problem, points.take(served), path), 0.0)


def _refine(
    piece: SubProblem,
    points: Points,
    quantity: Quantity,
    tolerance: float,
    scale: Array,
    budget: float,
) -> Estimate:
    unseen = max(_UNSEEN * min(tolerance, _default_tolerance(piece.problem)), _ROUNDING)
    grid = piece.refinement(0)
    coarse = quantity(piece.problem, points, grid)
    for index in range(1, _MOST_LEVELS):
        room = min(budget / grid.work(piece.problem), MOST_UNKNOWNS / grid.space.size)
        if index > 1 and room < _GROWTH:
            break
        grid = piece.refinement(index)
        fine = quantity(piece.problem, points, grid)
        size = np.maximum(scale, np.abs(fine[0]))
        # Neighbours keep a chance agreement at the point itself from passing for accuracy.
        change = 2 * np.abs(fine - coarse).max(axis=0)
        coarse = fine
        if (change <= max(tolerance - unseen, _ROUNDING) * size).all():
            break
    return Estimate(coarse[0], change + unseen * size)


def _value(problem: Problem, points: Points, grid: Discretisation, order: int) -> Array:
    wanted, index = np.unique(nearest(grid.life.edges, points.t), return_inverse=True)
    return grid.space.read(sweep(problem, grid, wanted)[:, 0, points.state], index, points, order)


def _each_period(problem: Problem, points: Points, grid: Discretisation) -> Array:
    """For copies of one point, one for each period."""
    fields = sweep(problem, grid, np.zeros(1, int))[0, :, points.state]
    return grid.space.read(fields, np.arange(len(fields)), points, 0)
