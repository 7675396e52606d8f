"""Polynomials on [0, 1], held as their values at Gauss nodes or as a Legendre series.

With n nodes x_k and weights w_k, the sum of w_k f(x_k) is the integral of any f of degree below 2n.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import comb

from .._types import Array, Numbers


class GaussRule(NamedTuple):
    nodes: Array
    weights: Array


@cache
def gauss(count: int) -> GaussRule:
    """The Gauss-Legendre rule with `count` nodes."""
    nodes, weights = legendre.leggauss(count)
    return GaussRule((nodes + 1) / 2, weights / 2)


def gauss_points(edges: Array, count: int) -> Array:
    """The Gauss nodes of every interval between `edges`, as (interval, node)."""
    starts = edges[:-1, None]
    widths = edges[1:, None] - starts
    return starts + widths * gauss(count).nodes


def legendre_values(x: Array, count: int) -> Array:
    """The first `count` Legendre polynomials, along a new last axis."""
    return legendre.legvander(2 * x - 1, count - 1)


def lagrange(nodes: Array, x: Array) -> Array:
    """The weights that interpolate values at `nodes` to `x`, along a new last axis."""
    values_to_series = np.linalg.inv(legendre_values(nodes, len(nodes)))
    return legendre_values(x, len(nodes)) @ values_to_series


def running_integrals(nodes: Array) -> Array:
    """The matrix from values at `nodes` to the integrals from 0 to each node."""
    rule = gauss(len(nodes))
    points = np.outer(nodes, rule.nodes)  # (upper limit, Gauss node)
    means = np.einsum("k,ikj->ij", rule.weights, lagrange(nodes, points))
    return nodes[:, None] * means


@cache
def to_series(count: int) -> Array:
    """The matrix M such that `values at Gauss nodes @ M` are Legendre coefficients."""
    series_to_values = legendre_values(gauss(count).nodes, count)
    return np.linalg.inv(series_to_values).T


@cache
def to_powers(count: int) -> Array:
    """The matrix M such that `Legendre coefficients @ M` are those of falling powers of x."""
    degree = np.arange(count)[:, None]
    power = np.arange(count)[::-1]
    sign = (-1.0) ** (degree + power)
    return sign * comb(degree, power) * comb(degree + power, power)


def values_to_powers(count: int) -> Array:
    """The matrix M such that `values at Gauss nodes @ M` are coefficients of falling powers."""
    return to_series(count) @ to_powers(count)


def horner(powers: Iterable[Numbers], x: Array) -> Array:
    """As `np.polyval`, but in place and with one coefficient at a time, for a book's arrays."""
    total = np.zeros_like(x)
    for coefficient in powers:
        total *= x
        total += coefficient
    return total


def positive_mean_of_parabolas(values: Array) -> Array:
    """The mean of max(q, 0) for each parabola q, from its `values` as (Gauss node, parabola)."""
    # These are sums, since a matrix product would round according to a parabola's place.
    a, b, c = np.einsum("nk,np->kp", values_to_powers(3), values)  # q = a x² + b x + c
    result = np.maximum(a / 3 + b / 2 + c, 0)

    # A parabola lies between the least and the greatest of its three Bézier points.
    bezier_points = c, c + b / 2, a + b + c
    may_be_negative = np.minimum.reduce(bezier_points) < 0
    may_be_positive = np.maximum.reduce(bezier_points) > 0
    may_cross = may_be_negative & may_be_positive
    result[may_cross] = _positive_mean_between_roots(a[may_cross], b[may_cross], c[may_cross])
    return result


def _positive_mean_between_roots(a: Array, b: Array, c: Array) -> Array:
    with np.errstate(all="ignore"):
        # This form of the roots loses no digits when a is small. Without real ones, any cuts do.
        root_of_discriminant = np.sqrt(b * b - 4 * a * c)
        half_sum = -(b + np.copysign(root_of_discriminant, b)) / 2
        roots = np.nan_to_num([half_sum / a, c / half_sum]).clip(0, 1)
    edges = np.array([np.zeros_like(a), roots.min(axis=0), roots.max(axis=0), np.ones_like(a)])
    integrals_from_zero = horner([a / 3, b / 2, c, 0.0], edges)
    pieces = np.diff(integrals_from_zero, axis=0)  # (piece, parabola)
    return np.maximum(pieces, 0).sum(axis=0)
