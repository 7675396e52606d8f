"""Integrals and sums over time for many policies at once, each cut into its own cells.

A short cell on which the integrand is known to be smooth takes three nodes: Gauss's for an
integral, and for a sum over n even dates those of Gram's polynomials, centre ± √((3 n² - 7) / 20)
dates. For exp(-k x) on a cell of length 1, either errs by k⁶ / 2,000,000, and k is read off the
three values.

Any other cell is summed date by date, or integrated adaptively in the square root of the time
ahead, in which prices are smooth.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ..._checks import Array
from ...numerics.times import inside, periods_begun

Integrand = Callable[[Any, Array], Array]
"""From the indices of some cells and times ahead, as (node, cell), to the values there."""

_BATCH = 80_000  # array elements at a time: near the cache, and long enough for threads to overlap
_DEPTH = 40
_LONGEST = (1.01, 35)  # years: the bounds between short, middling and long cells
_ADAPTIVE_NODES = (9, 17, 33)  # that mostly suffice for each
_NODES = np.array([[-1.0], [0.0], [1.0]])
_SAFE = 2e5  # in place of 2,000,000


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Clenshaw-Curtis nodes on [0, 1], and its weights followed by two measures of their error.

    The nodes include both ends, so a jump anywhere in a cell shows. Either measure alone would
    vanish by chance for a few policies in a million.
    """

    def to_series(x: Array) -> Array:
        return np.linalg.inv(chebyshev.chebvander(x, len(x) - 1))

    def weights(x: Array) -> Array:
        return [1 / (1 - k**2) if k % 2 == 0 else 0 for k in range(len(x))] @ to_series(x)

    x = -np.cos(np.linspace(0, np.pi, count))
    rows = np.array([weights(x), weights(x), to_series(x)[-2] / 4])
    rows[1, ::2] -= weights(x[::2])
    return (x + 1) / 2, rows


def _in_slices(count: int, nodes: int) -> list[slice]:
    return [slice(k, k + _BATCH // nodes) for k in range(0, count, _BATCH // nodes)]


def dates_in(begin: Array, end: Array, origin: Array, frequency: int) -> tuple[Array, Array]:
    """The first of the dates origin + k / frequency in each cell, and how many there are."""
    first = periods_begun(begin - origin, frequency)
    return np.maximum(origin + first / frequency, begin), periods_begun(
        end - origin, frequency
    ) - first


def three_point(
    integrand: Integrand, cell: Array, centre: Array, spread: Array, share: Any, total: Array
) -> tuple[Array, Array]:
    """`total` times a mean of three values, with this `share` for each outer one; and its error."""
    means, errors, shares = *np.empty((2, len(cell))), np.broadcast_to(share, len(cell))
    for part in _in_slices(len(cell), 3):
        low, middle, high = integrand(cell[part], centre[part] + spread[part] * _NODES)
        bend = low + high - 2 * middle
        means[part] = middle + shares[part] * bend
        size = np.abs(means[part]) + 1e-100
        steepness = np.minimum(
            np.maximum(((high - low) / size) ** 2 / 0.6, np.abs(bend) / size / 0.15), 1e3
        )
        errors[part] = size * steepness * steepness * steepness
    return means * total, errors * total / _SAFE


def sums(
    integrand: Integrand,
    first: Array,
    count: Array,
    frequency: int,
    smooth: Array,
    tolerance: Array,
) -> Array:
    """Over `count` dates from `first` in each cell."""
    result, cell = np.zeros(len(first)), np.flatnonzero(smooth & (count > 3))
    n = count[cell]
    squared = 3 * n * n - 7
    centre, spread = first[cell] + (n - 1) / (2 * frequency), np.sqrt(squared / 20) / frequency
    result[cell], errors = three_point(
        integrand, cell, centre, spread, (n * n - 1) / (1.2 * squared), n
    )
    rest = count > 0
    rest[cell] = errors > tolerance[cell]
    cell = np.flatnonzero(rest)
    dates = np.arange(count[cell].max(initial=1))[:, None]
    for part in (cell[x] for x in _in_slices(len(cell), len(dates))):
        values = integrand(part, first[part] + np.minimum(dates, count[part] - 1) / frequency)
        result[part] = (values * (dates < count[part])).sum(axis=0)
    return result


def integrals(
    integrand: Integrand, begin: Array, end: Array, smooth: Array, tolerance: Array
) -> Array:
    """Over each cell."""
    result, cell = np.zeros(len(begin)), np.flatnonzero(smooth)
    width = (end - begin)[cell]
    result[cell], errors = three_point(
        integrand, cell, begin[cell] + width / 2, width * 0.15**0.5, 5 / 18, width
    )
    rest = ~smooth
    rest[cell] = errors > tolerance[cell]
    result[rest], cell = 0, np.flatnonzero(rest)
    kind = np.searchsorted(_LONGEST, (end - begin)[cell])
    for k in np.flatnonzero(np.bincount(kind)):
        result += _adaptive(integrand, cell[kind == k], begin, end, tolerance, _ADAPTIVE_NODES[k])
    return result


def _adaptive(
    integrand: Integrand, cell: Array, begin: Array, end: Array, tolerance: Array, nodes: int
) -> Array:
    result, (points, weights), low = np.zeros(len(begin)), _rule(nodes), np.sqrt(begin[cell])
    width = np.sqrt(end[cell]) - low
    for depth in range(_DEPTH + 1):
        found = np.empty((3, len(cell)))
        for part in _in_slices(len(cell), nodes):
            own, root = cell[part], low[part] + width[part] * points[:, None]
            ahead = root * root
            ahead[:: nodes - 1] = inside(ahead[:: nodes - 1], begin[own], end[own])
            # Not a matrix product, whose rounding would depend on a policy's place in the batch.
            found[:, part] = np.einsum("kn,nc->kc", weights, integrand(own, ahead) * root)
        found *= 2 * width
        allowed = tolerance[cell] + 1e-9 * np.abs(found[0])
        rough = (np.abs(found[1:]).max(axis=0) > allowed) & (depth < _DEPTH)
        result += np.bincount(cell, found[0] * ~rough, len(result))
        if not rough.any():
            break
        cell, low, width = (np.repeat(x[rough], 2) for x in (cell, low, width / 2))
        low[1::2] += width[1::2]
    return result
