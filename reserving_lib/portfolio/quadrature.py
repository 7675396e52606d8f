"""Integrals of survival times a price, for many policies at once, each at its own exact age."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .._checks import SAME_TIME, Array
from ..lives.intensity import Mortality
from ..lives.table import CERTAIN, MortalityTable

Price = Callable[[Array, Array], Array]
"""The price of a payment to policies `row`, due in `root` squared years."""

_BATCH = 30_000  # array elements at a time, to stay in cache
_DEPTH = 40
_MANY_KNOTS = 20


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


def _cells(
    mortality: Mortality, age: Array, start: Array, end: Array, knots: Array
) -> tuple[Array, Array, Array]:
    """Each policy's period, cut at the `knots` and, under a table, at its birthdays."""
    knots = knots[knots < end.max()]
    cuts = [np.broadcast_to(knots, (len(age), len(knots)))]
    if isinstance(mortality, MortalityTable):
        first = np.ceil(age + start) - age
        cuts.append(first[:, None] + np.arange(np.ceil((end - start).max())))
    edges = np.column_stack([start, *cuts, end]).clip(start[:, None], end[:, None])
    if len(cuts) > 1 and len(knots):
        edges.sort()
    row, place = np.nonzero(edges[:, 1:] - edges[:, :-1] > SAME_TIME)
    return row, edges[row, place], edges[row, place + 1]


def integrals(
    mortality: Mortality,
    entry: Array,
    age: Array,
    period: tuple[Array, Array],
    price: Price,
    tolerance: Array,
    knots: Array,
    on_death: bool = False,
) -> Array:
    """An annuity over `period` for each policy, now aged `age`; `on_death` adds an insurance.

    The variable is the square root of the time ahead, in which prices are smooth.
    """
    totals = np.zeros((1 + on_death, len(age)))
    stepped = isinstance(mortality, MortalityTable) or len(knots) > _MANY_KNOTS
    nodes, weights = _rule(9 if stepped else 17)
    row, begin, finish = _cells(mortality, age, *period, knots)
    reached, selected = age[row] + begin, entry[row]
    alive = np.exp(-mortality._hazard(age, period[0], entry))[row]
    alive *= np.exp(-_since_start(mortality._stretch(reached, finish - begin, selected)[0], row))
    certain = mortality._force(reached, selected) >= CERTAIN
    if on_death and certain.any():
        paid = alive[certain] * price(row[certain], np.sqrt(begin[certain]))
        totals[1] = np.bincount(row[certain], paid, len(age))

    def sums(cell: Array, low: Array, width: Array) -> Array:
        root = low + width * nodes[:, None]
        hazard, force = mortality._stretch(reached[cell], root * root - begin[cell], selected[cell])
        values = np.exp(-hazard) * root * price(row[cell], root)
        # Not a matrix product, whose rounding would depend on a policy's place in the batch.
        found = [np.einsum("kn,nc->kc", weights, values)]
        if on_death:
            same = force.ndim == 1
            found.append(
                found[0] * force if same else np.einsum("kn,nc->kc", weights, values * force)
            )
        return np.array(found) * (2 * width * alive[cell])

    cell = np.flatnonzero((alive > 1e-14) & ~certain)
    low = np.sqrt(begin[cell])
    width, step = np.sqrt(finish[cell]) - low, _BATCH // len(nodes)
    for depth in range(_DEPTH + 1):
        if not len(cell):
            break
        parts = (slice(k, k + step) for k in range(0, len(cell), step))
        found = np.concatenate([sums(cell[x], low[x], width[x]) for x in parts], axis=2)
        allowed = tolerance[row[cell]] + 1e-9 * np.abs(found[0, 0])
        rough = (np.abs(found[:, 1:]).max(axis=(0, 1)) > allowed) & (depth < _DEPTH)
        totals += [np.bincount(row[cell], x * ~rough, len(age)) for x in found[:, 0]]
        cell, low, width = (np.repeat(x[rough], 2) for x in (cell, low, width / 2))
        low[1::2] += width[1::2]
    return totals


def _since_start(hazards: Array, row: Array) -> Array:
    """For each cell, the sum over the same policy's earlier cells."""
    first = np.flatnonzero(np.diff(row, prepend=-1))
    place = np.arange(len(row)) - np.repeat(first, np.diff(first, append=len(row)))
    table = np.zeros((place.max(initial=0) + 2, row.max(initial=0) + 1))
    table[place + 1, row] = hazards
    return table.cumsum(axis=0)[place, row]
