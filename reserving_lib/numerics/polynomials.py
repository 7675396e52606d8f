"""Polynomials on [0, 1], held as their values at Gauss nodes or as a Legendre series.

With n nodes x_k and weights w_k, the sum of w_k f(x_k) is the integral of any f of degree below 2n.
"""

from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import comb

from .._types import Array


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gauss_points(edges: Array, count: int) -> Array:
    """The Gauss nodes of every interval between `edges`, as (interval, node)."""
    return edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * gauss(count)[0]


def legendre_values(x: Array, count: int) -> Array:
    """The first `count` Legendre polynomials, along a new last axis."""
    return legendre.legvander(2 * x - 1, count - 1)


def lagrange(nodes: Array, x: Array) -> Array:
    """The weights that interpolate values at `nodes` to `x`, along a new last axis."""
    return legendre_values(x, len(nodes)) @ np.linalg.inv(legendre_values(nodes, len(nodes)))


def running_integrals(nodes: Array) -> Array:
    """The matrix from values at `nodes` to the integrals from 0 to each node."""
    points, weights = gauss(len(nodes))
    return nodes[:, None] * np.einsum(
        "k,ikj->ij", weights, lagrange(nodes, np.outer(nodes, points))
    )


@cache
def to_series(count: int) -> Array:
    """Right-multiplies values at Gauss nodes into Legendre coefficients."""
    return np.linalg.inv(legendre_values(gauss(count)[0], count)).T


@cache
def to_powers(count: int) -> Array:
    """Right-multiplies Legendre coefficients into those of falling powers of x."""
    n, k = np.arange(count)[:, None], np.arange(count)[::-1]
    return (-1.0) ** (n + k) * comb(n, k) * comb(n + k, k)


def values_to_powers(count: int) -> Array:
    """Right-multiplies values at Gauss nodes into the coefficients of falling powers of x."""
    return to_series(count) @ to_powers(count)


def horner(powers: Iterable[float | Array], x: Array) -> Array:
    """The polynomial with these coefficients of falling powers."""
    total = np.zeros_like(x)
    for coefficient in powers:
        total *= x
        total += coefficient
    return total


def positive_mean_of_parabolas(values: Array) -> Array:
    """The mean of max(q, 0) for each parabola q, from its `values` as (Gauss node, parabola)."""
    # These are sums, since a matrix product would round according to a parabola's place.
    a, b, c = np.einsum("nk,np->kp", values_to_powers(3), values)
    result = np.maximum(a / 3 + b / 2 + c, 0)

    # A parabola lies between the least and the greatest of these three, its Bézier points.
    points = c, c + b / 2, a + b + c
    crosses = (np.minimum.reduce(points) < 0) & (np.maximum.reduce(points) > 0)
    a, b, c = a[crosses], b[crosses], c[crosses]
    with np.errstate(all="ignore"):
        # This form of the roots loses no digits when a is small. Without real ones, any cuts do.
        half_sum = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        roots = np.nan_to_num([half_sum / a, c / half_sum]).clip(0, 1)
    edges = np.array([0 * a, roots.min(axis=0), roots.max(axis=0), 0 * a + 1])
    integrals = ((a / 3 * edges + b / 2) * edges + c) * edges
    result[crosses] = np.maximum(np.diff(integrals, axis=0), 0).sum(axis=0)
    return result


def sum_series(series: Array, row: Array, x: Array) -> Array:
    """Clenshaw's sum at `x` of the Legendre series in `series[row]`."""
    z = 2 * x - 1
    latest, earlier = np.zeros_like(z), np.zeros_like(z)
    for k in range(series.shape[1] - 1, -1, -1):
        term = series[:, k][row] - (k + 1) / (k + 2) * earlier
        latest, earlier = term + (2 * k + 1) / (k + 1) * z * latest, latest
    return latest
