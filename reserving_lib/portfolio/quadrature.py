"""Integrals of survival times a price, for many policies at once, each at its own exact age."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .._checks import Array
from ..lives.intensity import Mortality
from ..lives.table import CERTAIN, MortalityTable

Price = Callable[[Array, Array], Array]
"""The price of a payment to policies `row`, due `tau` years from now."""

_BATCH = 40_000  # array elements at a time, to stay in cache
_DEPTH = 40


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Clenshaw-Curtis nodes on [0, 1]; its weights, and their excess over the half-size rule's.

    The nodes include both ends, so a jump anywhere in a cell shows in the excess.
    """

    def weights(x: Array) -> Array:
        moments = [1 / (1 - k**2) if k % 2 == 0 else 0 for k in range(len(x))]
        return np.linalg.solve(chebyshev.chebvander(x, len(x) - 1).T, moments)

    x = -np.cos(np.linspace(0, np.pi, count))
    both = np.tile(weights(x), (2, 1))
    both[1, ::2] -= weights(x[::2])
    return (x + 1) / 2, both


def _cells(
    mortality: Mortality, age: Array, start: Array, end: Array, knots: Array
) -> tuple[Array, Array, Array]:
    """Each policy's period, cut at the `knots` and, under a table, at its birthdays."""
    cuts = [np.broadcast_to(knots, (len(age), len(knots)))]
    if isinstance(mortality, MortalityTable):
        first = np.ceil(age + start) - age
        cuts.append(first[:, None] + np.arange(np.ceil((end - start).max())))
    edges = np.sort(np.column_stack([start, *cuts, end]).clip(start[:, None], end[:, None]))
    row, place = np.nonzero(edges[:, 1:] - edges[:, :-1] > 1e-12)
    return row, edges[row, place], edges[row, place + 1]


def annuities(
    mortality: Mortality,
    entry: Array,
    age: Array,
    start: Array,
    end: Array,
    price: Price,
    tolerance: Array,
    knots: Array,
) -> Array:
    """For each policy, now aged `age`, the integral from `start` to `end` years ahead.

    The variable is the square root of the time ahead, in which prices are smooth.
    """
    total = np.zeros(len(age))
    if not len(age):
        return total
    stepped = isinstance(mortality, MortalityTable) or len(knots) > 20
    nodes, weights = _rule(9 if stepped else 17)
    row, begin, finish = _cells(mortality, age, start, end, knots[knots < end.max()])
    reached, selected = age[row] + begin, entry[row]
    alive = np.exp(-mortality._hazard(age[row], begin, selected))
    cell = np.flatnonzero((alive > 1e-14) & (mortality._force(reached, selected) < CERTAIN))
    low = np.sqrt(begin[cell])
    width = np.sqrt(finish[cell]) - low

    def sums(cell: Array, low: Array, width: Array) -> Array:
        root = low + width * nodes[:, None]
        tau = root * root
        hazard = mortality._smooth_hazard(reached[cell], tau - begin[cell], selected[cell])
        values = np.exp(-hazard) * root * price(row[cell], tau)
        # Not a matrix product, whose rounding would depend on a policy's place in the batch.
        return np.einsum("kn,nc->kc", weights, values) * (2 * width * alive[cell])

    step = _BATCH // len(nodes)
    for depth in range(_DEPTH + 1):
        if not len(cell):
            break
        parts = (slice(k, k + step) for k in range(0, len(cell), step))
        value, excess = np.hstack([sums(cell[x], low[x], width[x]) for x in parts])
        rough = np.abs(excess) > tolerance[row[cell]] + 1e-9 * np.abs(value)
        rough &= depth < _DEPTH
        total += np.bincount(row[cell[~rough]], value[~rough], len(total))
        cell, low, width = (np.repeat(x[rough], 2) for x in (cell, low, width / 2))
        low[1::2] += width[1::2]
    return total
