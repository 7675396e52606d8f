"""Derivatives by differences that never straddle a jump or a kink.

A stencil has seven points. It is *smooth* if its fifth differences are no more than the noise of
its values explains, which a jump or a kink within it prevents. The central stencil is tried first.
Failing that, each side gets a stencil of its own, which shrinks until it is smooth. If the two
sides then disagree, or the function jumps at the point itself, it has no derivative there.

A function that is smooth by its theory usually needs only four points for its slope.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array

Sampler = Callable[[Array, Array], tuple[Array, Array]]
"""From offsets and the indices of some points, to values and their errors as (offset, point)."""

# The offsets of the two stencils, in steps.
_CENTRAL = np.arange(-3, 4)
_ONE_SIDED = np.arange(7)
_SHORT = np.array([-2, -1, 1, 2])

_ROUNDING = 1e-13  # This share of a function's size is noise, even if its values claim no error.
_NOISE_IN_MISFIT = 32  # This is the sum of a fifth difference's weights.
_SHRINKING = 8.0 ** -np.arange(4)  # A one-sided stencil is tried with these shares of the step.

# A kink that hides below these shares of a function's size moves a first or a second derivative by
# about a millionth of its usual size.
_PLAINLY_SMOOTH = {1: 2e-9, 2: 4e-10}


class Derivative(NamedTuple):
    """At each point. Where none `exists`, the value is that of one side."""

    value: Array
    exists: Array


class Room(NamedTuple):
    """How far each point may be moved."""

    below: Array
    above: Array


class _Fit(NamedTuple):
    """The polynomial through a stencil's values."""

    derivatives: Array  # The first and the second, as (order, point).
    errors: Array  # The errors of those derivatives.
    misfit: Array  # The largest fifth difference at each point.
    noise: Array  # The misfit that the values' own errors explain.

    @property
    def is_smooth(self) -> Array:
        return self.misfit <= self.noise


def differentiate(
    sample: Sampler, order: int, step: float, size: Array, room: Room, is_smooth: bool = False
) -> Derivative:
    """The first or second derivative at offset 0, for points whose values are of this `size`.

    If the function `is_smooth` by its theory, a misfit within its noise is not looked into.
    """
    value = np.zeros(len(size))
    exists = np.ones(len(size), dtype=bool)
    central_error = np.full(len(size), np.inf)
    is_doubtful = np.minimum(room.below, room.above) < _CENTRAL[-1] * step

    points = np.flatnonzero(~is_doubtful)
    if is_smooth and order == 1 and len(points):
        value[points], is_settled = _slope_from_four_points(sample, step, points, size)
        points = points[~is_settled]
    if len(points):
        central = _fit(sample, _CENTRAL * step, points, size)
        value[points] = central.derivatives[order - 1]
        central_error[points] = np.where(central.is_smooth, central.errors[order - 1], np.inf)
        allowed = central.noise if is_smooth else _PLAINLY_SMOOTH[order] * size[points]
        is_doubtful[points] = central.misfit > allowed

    for point in np.flatnonzero(is_doubtful).tolist():
        room_by_direction = {-1: room.below[point], 1: room.above[point]}
        needed = _ONE_SIDED[-1] * step
        directions = [direction for direction, x in room_by_direction.items() if x >= needed]
        best, exists[point] = _from_the_sides(sample, order, step, size, point, directions)
        # If the misfit was only noise, the central stencil magnifies it least.
        if not exists[point] or best.errors[order - 1] < central_error[point]:
            value[point] = best.derivatives[order - 1].item()
    return Derivative(value, exists)


def _slope_from_four_points(
    sample: Sampler, step: float, points: Array, size: Array
) -> tuple[Array, Array]:
    """Richardson's extrapolation of two central differences, and whether it can be trusted.

    If the two differ by a share d of the slope, the extrapolation errs by about d² of it.
    """
    (far_below, below, above, far_above), _ = sample(_SHORT * step, points)
    narrow = (above - below) / (2 * step)
    wide = (far_above - far_below) / (4 * step)
    share_of_the_slope = 1e-4
    allowed = share_of_the_slope * np.abs(narrow) + _ROUNDING * size[points] / step
    gap = narrow - wide
    return narrow + gap / 3, np.abs(gap) <= allowed


def spread_of_derivative(
    draws_at: Callable[[float], Array], order: int, step: float, below: float, above: float
) -> float:
    """The standard deviation of a difference of random draws, with so much room on each side."""
    offsets = _CENTRAL * step
    if min(below, above) < offsets[-1]:
        offsets = _ONE_SIDED * (step if above > below else -step)
    draws = np.array([draws_at(offset) for offset in offsets.tolist()])  # (offset, draw)
    return float(np.std(_weights(offsets)[order - 1] @ (draws - draws[0]), ddof=1))


def _weights(offsets: Array) -> Array:
    """Of the values in the first and the second derivative, as (order, offset)."""
    step = offsets[1] - offsets[0]
    taylor = np.linalg.inv(np.vander(offsets / step, increasing=True))  # (power, offset)
    return np.array([taylor[1] / step, 2 * taylor[2] / step**2])


def _fit(sample: Sampler, offsets: Array, points: Array, size: Array) -> _Fit:
    values, errors = sample(offsets, points)  # (offset, point)
    weights = _weights(offsets)
    derivatives = weights @ (values - values[0])

    misfit = np.abs(np.diff(values, 5, axis=0)).max(axis=0)
    rounding = _ROUNDING * size[points]
    magnification = np.abs(weights).sum(axis=1)  # Of an error in the values, for each order.
    derivative_errors = np.outer(magnification, misfit + rounding)
    noise = _NOISE_IN_MISFIT * (errors.max(axis=0) + rounding)
    return _Fit(derivatives, derivative_errors, misfit, noise)


def _from_the_sides(
    sample: Sampler, order: int, step: float, size: Array, point: int, directions: list[int]
) -> tuple[_Fit, bool]:
    """The better of the two one-sided fits at one point, and whether they show a derivative."""
    if not directions:
        raise ValueError("there is too little room around this point to take a derivative")
    index = np.array([point])
    smooth = []
    rough = []
    jumps_here = False
    beside = 1e-6  # A jump within this share of a step counts as being at the point.
    for direction in directions:
        fit = _shrunk_until_smooth(sample, direction * step, index, size)
        if fit.is_smooth:
            smooth.append(fit)
            continue
        # The break is on this side and very near, or at the point itself.
        rough.append(fit)
        values, _ = sample(np.array([0, direction * step * beside]), index)
        if np.ptp(values) > fit.misfit / _NOISE_IN_MISFIT:
            jumps_here = True

    best = min(smooth or rough, key=lambda fit: fit.errors[order - 1].item())
    if len(smooth) < 2:
        return best, bool(smooth) and not jumps_here
    left, right = smooth
    gaps = np.abs(left.derivatives - right.derivatives)
    sides_agree = gaps <= left.errors + right.errors
    return best, bool(sides_agree[:order].all())


def _shrunk_until_smooth(sample: Sampler, step: float, index: Array, size: Array) -> _Fit:
    """The first one-sided fit that is smooth, or else the narrowest."""
    for shrunk_step in step * _SHRINKING:
        fit = _fit(sample, _ONE_SIDED * shrunk_step, index, size)
        if fit.is_smooth:
            break
    return fit
