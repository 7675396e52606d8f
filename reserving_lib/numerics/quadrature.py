"""Integrate, project and interpolate functions that are only piecewise smooth.

All three rest on one idea. A cell is *smooth* if the polynomial through the function's values at
its Gauss nodes also fits just inside its two ends. Other cells are halved, so a jump ends up in a
cell too narrow to matter. Many functions ("rows") are treated at once, each with its own cells.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from .._types import Array
from .polynomials import gauss, horner, lagrange, legendre_values, to_powers, to_series
from .times import merge

RowFunction = Callable[[Array, Array], Array]
"""A family of functions of one variable: `f(row, x)`, broadcasting both arguments."""

_MOST_CELLS = 3_000_000  # about 400 MB; only noise needs this many
_ROUNDING = 1e-12  # of a row's largest value: no misfit below it can be asked for


class Cells(NamedTuple):
    row: Array
    parent: Array  # the starting cell that this one is part of
    low: Array
    width: Array
    values: Array  # at the cell's Gauss nodes
    misfit: Array

    def take(self, index: Array) -> "Cells":
        return Cells(*(part[index] for part in self))


@cache
def _probe(count: int) -> tuple[Array, Array]:
    """Gauss nodes plus two just inside the ends, and the misfit of a polynomial at those two."""
    nodes, ends = gauss(count)[0], np.array([1e-10, 1 - 1e-10])
    return np.concatenate([nodes, ends]), np.vstack([lagrange(nodes, ends).T, -np.eye(2)])


def smooth_cells(
    function: RowFunction,
    rows: int,
    edges: Array,
    count: int,
    allowed: Callable[[Cells, float, Array], Array | float],
    depth: int = 44,
) -> Iterator[Cells]:
    """Halve cells until their misfit is `allowed`, and yield those of each depth.

    `allowed` gets the cells, their share of a starting cell, and the largest size that the function
    has shown in each starting cell, as (row, cell).
    """
    points, check = _probe(count)
    widths = edges[1:] - edges[:-1]
    values = function(np.arange(rows)[:, None, None], edges[:-1, None] + widths[:, None] * points)
    values = np.broadcast_to(values, (rows, len(widths), len(points)))
    sizes = np.abs(values[..., [-2, count // 2, -1]]).max(axis=-1)
    row, parent = np.divmod(np.arange(rows * len(widths)), len(widths))
    low, width, values = edges[parent], widths[parent], values.reshape(-1, len(points))
    for level in range(depth + 1):
        misfit = np.maximum(*np.abs(values @ check).T)
        cells = Cells(row, parent, low, width, values[:, :count], misfit)
        rough = misfit > allowed(cells, 0.5**level, sizes)
        if level == depth or not rough.any():
            yield cells
            return
        yield cells.take(~rough)
        row, parent, low, width = (np.repeat(part[rough], 2) for part in cells[:4])
        if len(row) > _MOST_CELLS:
            raise ValueError("a function is too irregular to resolve: is it random or noisy?")
        width = width / 2
        low[1::2] += width[1::2]
        values = function(row[:, None], low[:, None] + width[:, None] * points)
        values = np.broadcast_to(values, (len(row), len(points)))
        # A narrow peak shows its height only once the cells have closed in on it.
        np.maximum.at(sizes, (row, parent), np.abs(values[:, count // 2]))


def in_order(pieces: Iterator[Cells]) -> Cells:
    """The cells of all depths, by row and then from left to right."""
    cells = Cells(*map(np.concatenate, zip(*pieces, strict=True)))
    return cells.take(np.lexsort((cells.low, cells.row)))


def integrate(function: RowFunction, rows: int, edges: Array, tolerance: float) -> Array:
    """Integrals as (row, cell). `tolerance` bounds the interpolation error of one cell."""
    count, total = 16, np.zeros(rows * (len(edges) - 1))

    def allowed(cells: Cells, share: float, sizes: Array) -> Array:
        return (tolerance + _ROUNDING * sizes.max(axis=1)[cells.row]) / share

    for cells in smooth_cells(function, rows, edges, count, allowed):
        place = cells.row * (len(edges) - 1) + cells.parent
        total += np.bincount(place, cells.values @ gauss(count)[1] * cells.width, len(total))
    return total.reshape(rows, -1)


def project(function: RowFunction, rows: int, edges: Array, count: int, tolerance: float) -> Array:
    """Each row's best polynomial on each cell, as values at Gauss nodes: (row, cell, node).

    They integrate correctly against smooth weights even where the function jumps in a cell.
    `tolerance` is a share of the function's largest value.
    """
    nodes, weights = gauss(count)
    result = np.zeros((rows, len(edges) - 1, count))
    pieces = smooth_cells(
        function, rows, edges, count, lambda _, share, x: tolerance * (x.max() or 1) / share, 32
    )
    whole = next(pieces)
    result[whole.row, whole.parent] = whole.values
    for cells in pieces:
        start, length = edges[cells.parent], edges[cells.parent + 1] - edges[cells.parent]
        local = ((cells.low - start)[:, None] + cells.width[:, None] * nodes) / length[:, None]
        weighted = cells.values * weights * (cells.width / length)[:, None]
        moments = np.einsum("cn,cnk->ck", weighted, legendre_values(local, count))
        np.add.at(result, (cells.row, cells.parent), moments @ to_series(count).T / weights)
    return result


def interpolate(
    function: Callable[[Array], Array], x: Array, breaks: Array, tolerance: float
) -> Array:
    """Read a costly continuous function at many points off a checked piecewise polynomial."""
    count = 14
    edges = merge(x.min(), x.max(), breaks, np.linspace(x.min(), x.max(), 5))
    if len(edges) < 2:
        return function(x)

    def flat(_: Array, points: Array) -> Array:
        return function(points.ravel()).reshape(points.shape)

    cells = in_order(smooth_cells(flat, 1, edges, count, lambda *_: tolerance, 8))
    # Grouping the points by cell avoids a search for each, which would take most of the time.
    cell = np.zeros(len(x), np.min_scalar_type(len(cells.low)))
    for low in cells.low[1:]:
        cell += x >= low
    order = cell.argsort(kind="stable")
    firsts = cell[order].searchsorted(np.arange(1, len(cells.low), dtype=cell.dtype))
    result, powers = np.empty(len(x)), cells.values @ to_series(count) @ to_powers(count)
    for k, index in enumerate(np.split(order, firsts)):
        if len(index) and cells.misfit[k] > tolerance:
            result[index] = function(x[index])
        elif len(index):
            result[index] = horner(powers[k], (x[index] - cells.low[k]) / cells.width[k])
    return result
