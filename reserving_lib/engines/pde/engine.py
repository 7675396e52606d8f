"""Solve on finer and finer discretisations until two agree at the points asked about."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..._checks import SAME_TIME, AccuracyWarning, Array, number
from ..engine import Engine
from ..problem import Estimate, Points, Problem
from ..schedule import edge_index
from .layout import Discretisation, along_path, on_grid
from .march import march
from .moments import variance
from .spaces import MOST_UNKNOWNS
from .windows import Piece, pieces

_MOST_LEVELS = 9
_MOST_WORK = 2.5e7
_GROWTH = 4  # of the work, from one level to the next
_SECOND_MOMENT_COST = 20  # in (t, r, y), relative to a value on the same grid
_ROUNDING = 1e-11
_UNSEEN = 0.03  # the share of the tolerance kept for errors that two levels have in common
_SMALL_DEVIATION = 1e-3  # as a share of the scale

Quantity = Callable[[Problem, Points, Discretisation], Array]


class PDE(Engine):
    name = "pde"

    def __init__(self, *, tolerance: float = 1e-6) -> None:
        self.tolerance = number("tolerance", tolerance, above=0, at_most=0.1)

    def value(self, problem: Problem, points: Points) -> Estimate:
        return self._solve(problem, points, partial(_value, order=0), self.tolerance)

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        if problem.rates._deterministic:
            return super().derivative(problem, points, order)
        quantity = partial(_value, order=order)
        return self._solve(problem, points, quantity, self.tolerance, 100.0**order).value

    def variance(self, problem: Problem, points: Points, pooled: bool) -> Array:
        floor = (_SMALL_DEVIATION * problem.scale) ** 2

        def deviation(problem: Problem, points: Points, grid: Discretisation) -> Array:
            # The floor keeps the square root from magnifying errors in a tiny variance.
            return np.sqrt(np.abs(variance(problem, points, grid, pooled) + floor))

        groups = [x for _, x in points.by_time()] if pooled else [np.arange(len(points.t))]
        result = np.zeros(len(points.t))
        for group in groups:
            found = self._solve(problem, points.take(group), deviation, self.tolerance, whole=True)
            result[group] = np.maximum(found.value**2 - floor, 0)
        return result

    def _solve(
        self,
        problem: Problem,
        points: Points,
        quantity: Quantity,
        tolerance: float,
        slack: float = 1.0,
        whole: bool = False,
    ) -> Estimate:
        value, error = np.zeros((2, len(points.t)))
        scale = slack * problem.scale
        parts = list(_pieces(problem, points, tolerance / slack, whole))
        share = tolerance
        if len(parts) > 1:  # the errors of the pieces that serve one point add up
            share *= 0.9 / np.bincount(np.concatenate([x.served for x in parts])).max()
        budget = _MOST_WORK / math.sqrt(len(parts))
        if whole and problem.uses_integral:
            budget /= _SECOND_MOMENT_COST
        for piece in parts:
            found = _refine(piece, points.take(piece.served), quantity, share, scale, budget)
            value[piece.served] += found.value
            error[piece.served] += found.error + piece.neglected
        excess = error / np.maximum(scale, np.abs(value))
        if not excess.max() <= tolerance:
            worst = np.argmax(excess)
            place = f"t={points.t[worst]:.10g}, r={points.r[worst]:g}"
            if excess[worst] > 1 and slack == 1:
                raise ValueError(
                    f"the PDE does not converge at {place}: its error is larger than its result. "
                    "Discount factors may vary too widely, as they do over a long term with "
                    "little mean reversion"
                )
            warnings.warn(
                f"the PDE's estimated error is {excess[worst]:.1e} of the contract's scale at "
                f"{place}, above the tolerance {tolerance:g}; V.error(t, r) gives it at each point",
                AccuracyWarning,
                stacklevel=5,
            )
        return Estimate(value, error)


def _pieces(problem: Problem, points: Points, tolerance: float, whole: bool) -> Iterator[Piece]:
    if problem.rates._deterministic:
        for k, point in enumerate(points.one_by_one()):
            yield Piece(problem, np.array([k]), along_path(problem, point), 0.0)
        return
    if not problem.uses_integral:
        yield Piece(problem, np.arange(len(points.t)), on_grid(problem, points, tolerance), 0.0)
        return
    plain, by_integral = problem.by_integral()
    waiting = points.t < plain.end - SAME_TIME
    for t, group in points.by_time():
        if by_integral.within(t).streams:
            waiting[group] &= not whole
            part = problem if whole else by_integral
            for piece in pieces(part, points.take(group), tolerance, whole):
                yield piece._replace(served=group[piece.served])
    if waiting.any():
        index = np.flatnonzero(waiting)
        yield Piece(plain, index, on_grid(plain, points.take(index), tolerance), 0.0)


def _refine(
    piece: Piece, points: Points, quantity: Quantity, tolerance: float, scale: float, budget: float
) -> Estimate:
    unseen = max(_UNSEEN * min(tolerance, 1e-6), _ROUNDING)
    grid = piece.refinement(0)
    coarse = quantity(piece.problem, points, grid)
    for index in range(1, _MOST_LEVELS):
        if index > 1 and (
            grid.work * _GROWTH > budget or grid.space.size * _GROWTH > MOST_UNKNOWNS
        ):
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
    space, schedule, stages = grid
    wanted = index = np.zeros(1, dtype=int)
    if len(points.t) > 1 or points.t[0] != schedule.edges[0]:
        wanted, index = np.unique(edge_index(schedule.edges, points.t), return_inverse=True)
    fields = march(schedule, space, stages, problem.discount, wanted)
    return space.read(fields[:, points.state], index, points, order)
