"""Derivatives by differences that never straddle a jump or a kink.

A stencil has seven points. It is *smooth* if its fifth differences are no more than the noise of
its values explains, which a jump or a kink within it prevents. The central stencil is tried first.
Failing that, each side gets a stencil of its own, which shrinks until it is smooth. If the two
sides then disagree, or the function jumps at the point itself, it has no derivative there.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array

Sampler = Callable[[Array, Array], tuple[Array, Array]]
"""From offsets and the indices of some points, to values and their errors as (offset, point)."""

_CENTRAL, _ONE_SIDED = np.arange(-3, 4), np.arange(7)
_NOISE_IN_MISFIT = 32  # the sum of a fifth difference's weights
_SHRINKING = 8.0 ** -np.arange(4)
_BESIDE = 1e-6  # of a step: a jump within this distance counts as being at the point
_ROUNDING = 1e-13  # of a function's size

# Of a function's size. A kink that hides below these moves a first or a second derivative by about
# a millionth of its usual size.
_PLAINLY_SMOOTH = {1: 2e-9, 2: 4e-10}


class Derivative(NamedTuple):
    """At each point. Where none `exists`, the value is that of one side."""

    value: Array
    exists: Array


class _Fit(NamedTuple):
    """The polynomial through a stencil's values."""

    derivatives: Array  # the first and the second, as (order, point)
    errors: Array  # of those
    misfit: Array  # at each point
    noise: Array  # the misfit that the values' own errors explain


def differentiate(
    sample: Sampler,
    order: int,
    step: float,
    size: Array,
    room: tuple[Array, Array],
    is_smooth: bool = False,
) -> Derivative:
    """The first or second derivative at offset 0, for points whose values are of this `size`.

    `room` holds how far each point may be moved down and up. If the function `is_smooth` by its
    theory, a misfit within its noise is not looked into.
    """
    value, exists = np.zeros(len(size)), np.ones(len(size), dtype=bool)
    error = np.full(len(size), np.inf)
    doubtful = np.minimum(*room) < _CENTRAL[-1] * step
    if len(points := np.flatnonzero(~doubtful)):
        central = _fit(sample, _CENTRAL * step, points, size)
        value[points] = central.derivatives[order - 1]
        error[points] = np.where(central.misfit <= central.noise, central.errors[order - 1], np.inf)
        allowed = central.noise if is_smooth else _PLAINLY_SMOOTH[order] * size[points]
        doubtful[points] = central.misfit > allowed
    for point in np.flatnonzero(doubtful).tolist():
        directions = [x for x, space in zip((-1, 1), room, strict=True) if space[point] >= 6 * step]
        best, exists[point] = _from_the_sides(sample, order, step, size, point, directions)
        # If the misfit was only noise, the central stencil magnifies it least.
        if not exists[point] or best.errors[order - 1] < error[point]:
            value[point] = best.derivatives[order - 1].item()
    return Derivative(value, exists)


def _fit(sample: Sampler, offsets: Array, points: Array, size: Array) -> _Fit:
    values, errors = sample(offsets, points)
    step, rounding = offsets[1] - offsets[0], _ROUNDING * size[points]
    taylor = np.linalg.inv(np.vander(offsets / step, increasing=True))  # (power, offset)
    weights = np.array([taylor[1] / step, 2 * taylor[2] / step**2])  # (order, offset)
    misfit = np.abs(np.diff(values, 5, axis=0)).max(axis=0)
    derivatives = weights @ (values - values[0])
    magnification = np.abs(weights).sum(axis=1)  # of an error in the values, for each order
    derivative_errors = np.outer(magnification, misfit + rounding)
    noise = _NOISE_IN_MISFIT * (errors.max(axis=0) + rounding)
    return _Fit(derivatives, derivative_errors, misfit, noise)


def _from_the_sides(
    sample: Sampler, order: int, step: float, size: Array, point: int, directions: list[int]
) -> tuple[_Fit, bool]:
    """The better of the two one-sided fits at one point, and whether they show a derivative."""
    index = np.array([point])
    smooth, rough, jumps = [], [], False
    for direction in directions:
        for shrunk in direction * step * _SHRINKING:
            fit = _fit(sample, _ONE_SIDED * shrunk, index, size)
            if fit.misfit <= fit.noise:
                smooth.append(fit)
                break
        else:  # the break is on this side and very near, or at the point itself
            rough.append(fit)
            values, _ = sample(np.array([0, direction * step * _BESIDE]), index)
            jumps |= bool(np.ptp(values) > fit.misfit / _NOISE_IN_MISFIT)
    if not directions:
        raise ValueError("there is too little room around this point to take a derivative")
    best = min(smooth or rough, key=lambda fit: fit.errors[order - 1].item())
    exists = bool(smooth) and not jumps
    if len(smooth) == 2:
        gaps = np.abs(smooth[0].derivatives - smooth[1].derivatives)
        exists = bool((gaps <= smooth[0].errors + smooth[1].errors)[:order].all())
    return best, exists
