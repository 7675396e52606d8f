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
