"""Integrals and sums over time, for many intervals at once.

A short interval on which the integrand is known to be smooth takes three nodes: Gauss's for an
integral, and for a sum over n even dates those of Gram's polynomials, centre ± √((3 n² - 7) / 20)
dates. For exp(-k x) on an interval of length 1, either errs by k⁶ / 2,000,000, and k is read off
the three values.

Any other interval is summed date by date, or integrated adaptively in the square root of the time
ahead, in which prices are smooth.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from reserving_lib._types import Array
from reserving_lib.numerics.times import inside

Integrand = Callable[[Array, Array], Array]
"""From the indices of some intervals, and times ahead as (node, interval), to the values there."""

_ELEMENTS = 80_000  # At a time: few enough for the cache, and enough for threads to overlap.
_MOST_HALVINGS = 40
_RELATIVE_TOLERANCE = 1e-9


_SIDES = np.array([[-1.0], [0.0], [1.0]])
_GAUSS_SPREAD = 0.15**0.5  # The outer nodes' distance from the centre, as a share of the length.
_GAUSS_OUTER_WEIGHT = 5 / 18
_SAFE_DIVISOR = 2e5  # In place of 2,000,000.


@dataclass(frozen=True)
class Dates:
    """In each interval, `count` dates from the `first` on, at `frequency` a year."""

    first: Array
    count: Array
    frequency: int


class _ThreePointRule(NamedTuple):
    """Three nodes in each interval, at `centre` and `spread` to either side."""

    centre: Array
    spread: Array
    outer_weight: Array


def _slices(count: int, nodes: int) -> Iterator[slice]:
    size = max(_ELEMENTS // nodes, 1)
    return (slice(first, first + size) for first in range(0, count, size))


def three_point_error(values: Array) -> Array:
    """The error in the mean of a function with these `values`, whose axes are (node, interval)."""
    low, middle, high = values
    bend = low + high - 2 * middle
    size = np.abs(middle + _GAUSS_OUTER_WEIGHT * bend) + 1e-100
    # For exp(-k x), both of these are about k².
    by_slope = ((high - low) / size) ** 2 / (2 * _GAUSS_SPREAD) ** 2
    by_bend = np.abs(bend) / size / _GAUSS_SPREAD**2
    steepness = np.minimum(np.maximum(by_slope, by_bend), 1e3)
    return size * steepness * steepness * steepness / _SAFE_DIVISOR


def _three_point_means(
    integrand: Integrand, index: Array, rule: _ThreePointRule
) -> tuple[Array, Array]:
    """The mean over each of the intervals in `index`, and its error."""
    means = np.empty(len(index))
    errors = np.empty(len(index))
    for part in _slices(len(index), nodes=3):
        values = integrand(index[part], rule.centre[part] + rule.spread[part] * _SIDES)
        low, middle, high = values
        means[part] = middle + rule.outer_weight[part] * (low + high - 2 * middle)
        errors[part] = three_point_error(values)
    return means, errors


def sums(integrand: Integrand, dates: Dates, is_smooth: Array, tolerance: Array) -> Array:
    result = np.zeros(len(dates.first))
    index = np.flatnonzero(is_smooth & (dates.count > 3))
    n = dates.count[index]
    gram = 3 * n * n - 7
    centre = dates.first[index] + (n - 1) / (2 * dates.frequency)
    spread = np.sqrt(gram / 20) / dates.frequency
    outer_weight = (n * n - 1) / (1.2 * gram)  # With it, the nodes have the variance of the dates.
    rule = _ThreePointRule(centre, spread, outer_weight)
    means, errors = _three_point_means(integrand, index, rule)
    result[index] = n * means

    is_left = dates.count > 0
    is_left[index] = n * errors > tolerance[index]
    index = np.flatnonzero(is_left)
    result[index] = _date_by_date(integrand, index, dates)
    return result


def _date_by_date(integrand: Integrand, index: Array, dates: Dates) -> Array:
    result = np.empty(len(index))
    steps = np.arange(dates.count[index].max(initial=1))[:, None]  # (date, 1)
    for part in _slices(len(index), len(steps)):
        own = index[part]
        # An interval with fewer dates repeats its last one, which then does not count.
        last = dates.count[own] - 1
        values = integrand(own, dates.first[own] + np.minimum(steps, last) / dates.frequency)
        result[part] = np.where(steps <= last, values, 0).sum(axis=0)
    return result


def integrals(
    integrand: Integrand, begin: Array, end: Array, is_smooth: Array, tolerance: Array
) -> Array:
    result = np.zeros(len(begin))
    length = end - begin
    index = np.flatnonzero(is_smooth)
    own = length[index]
    outer_weight = np.broadcast_to(_GAUSS_OUTER_WEIGHT, len(index))
    rule = _ThreePointRule(begin[index] + own / 2, own * _GAUSS_SPREAD, outer_weight)
    means, errors = _three_point_means(integrand, index, rule)
    result[index] = own * means

    is_left = ~is_smooth
    is_left[index] = own * errors > tolerance[index]
    result[is_left] = 0
    index = np.flatnonzero(is_left)
    lengths = (1.01, 35)  # In years. They part short, middling and long intervals.
    kinds = np.searchsorted(lengths, length[index])
    nodes_by_length = (9, 17, 33)
    for kind in np.flatnonzero(np.bincount(kinds)):
        nodes = nodes_by_length[kind]
        result += _adaptive(integrand, index[kinds == kind], begin, end, tolerance, nodes)
    return result


@cache
def _clenshaw_curtis(count: int) -> tuple[Array, Array]:
    """Nodes on [0, 1], and three rows of weights: for the mean, and for two measures of its error.

    The nodes include both ends, so a jump anywhere in an interval shows. Either measure alone would
    vanish by chance for a few policies in a million.
    """

    def to_series(nodes: Array) -> Array:
        return np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))

    def weights_at(nodes: Array) -> Array:
        # These are the means of the Chebyshev polynomials T_k over [-1, 1].
        means = [1 / (1 - k**2) if k % 2 == 0 else 0 for k in range(len(nodes))]
        return means @ to_series(nodes)

    nodes = -np.cos(np.linspace(0, np.pi, count))
    less_the_coarser_rule = weights_at(nodes)
    less_the_coarser_rule[::2] -= weights_at(nodes[::2])
    last_odd_coefficient = to_series(nodes)[-2] / 4
    weights = np.array([weights_at(nodes), less_the_coarser_rule, last_odd_coefficient])
    return (nodes + 1) / 2, weights


def _adaptive(
    integrand: Integrand, index: Array, begin: Array, end: Array, tolerance: Array, nodes: int
) -> Array:
    """With τ = u², it integrates f(u²) 2u over u, and halves each piece that is too rough."""
    result = np.zeros(len(begin))
    points, weights = _clenshaw_curtis(nodes)
    ends = [0, -1]
    low = np.sqrt(begin[index])
    width = np.sqrt(end[index]) - low
    for halvings in range(_MOST_HALVINGS + 1):
        found = np.empty((len(weights), len(index)))
        for part in _slices(len(index), nodes):
            own = index[part]
            root = low[part] + width[part] * points[:, None]  # (node, piece)
            ahead = root * root
            ahead[ends] = inside(ahead[ends], begin[own], end[own])
            # A matrix product would round according to a policy's place in the batch.
            found[:, part] = np.einsum("kn,np->kp", weights, integrand(own, ahead) * root)
        values, *errors = 2 * width * found

        allowed = tolerance[index] + _RELATIVE_TOLERANCE * np.abs(values)
        is_rough = (np.abs(errors).max(axis=0) > allowed) & (halvings < _MOST_HALVINGS)
        result += np.bincount(index, np.where(is_rough, 0, values), len(result))
        if not is_rough.any():
            break
        index = index[is_rough].repeat(2)
        half = width[is_rough] / 2
        low = np.column_stack([low[is_rough], low[is_rough] + half]).ravel()
        width = half.repeat(2)
    return result
