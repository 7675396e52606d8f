"""Piecewise polynomials: split a range into cells on which a function is smooth.

Integration, interpolation and the search for jumps all rest on `smooth_cells`.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import comb

from ._checks import SAME_TIME, Array

RowFunction = Callable[[Array, Array], Array]
"""A family of functions of one variable: `f(row, x)`, broadcasting both arguments."""

_MOST_CELLS = 3_000_000


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def legendre_values(x: Array, count: int) -> Array:
    """The first `count` Legendre polynomials on [0, 1], along a new last axis."""
    return legendre.legvander(2 * x - 1, count - 1)


def lagrange(nodes: Array, x: Array) -> Array:
    """The weights that interpolate values at `nodes` to `x`, along a new last axis."""
    return legendre_values(x, len(nodes)) @ np.linalg.inv(legendre_values(nodes, len(nodes)))


@cache
def to_series(count: int) -> Array:
    """Right-multiplies values at Gauss nodes into Legendre coefficients."""
    return np.linalg.inv(legendre_values(gauss(count)[0], count)).T


@cache
def _to_powers(count: int) -> Array:
    """Right-multiplies Legendre coefficients into those of falling powers of x."""
    n, k = np.arange(count)[:, None], np.arange(count)[::-1]
    return (-1.0) ** (n + k) * comb(n, k) * comb(n + k, k)


def horner(powers: Iterable[float], x: Array) -> Array:
    """The polynomial with these coefficients of falling powers, without temporary arrays."""
    total = np.zeros_like(x)
    for coefficient in powers:
        total *= x
        total += coefficient
    return total


def sum_series(series: Array, cell: Array, x: Array) -> Array:
    """Clenshaw's sum of row `cell` of `series` at `x` in [0, 1]."""
    z = 2 * x - 1
    latest, before = np.zeros_like(z), np.zeros_like(z)
    for k in range(series.shape[1] - 1, -1, -1):
        term = series[:, k][cell] - (k + 1) / (k + 2) * before
        latest, before = term + (2 * k + 1) / (k + 1) * z * latest, latest
    return latest


@cache
def _probe(count: int) -> tuple[Array, Array]:
    """Gauss nodes plus two just inside the ends, and the misfit of a polynomial at those two."""
    nodes, ends = gauss(count)[0], np.array([1e-10, 1 - 1e-10])
    return np.concatenate([nodes, ends]), np.vstack([lagrange(nodes, ends).T, -np.eye(2)])


class Cells(NamedTuple):
    row: Array
    parent: Array  # the starting cell that this one is part of
    low: Array
    width: Array
    values: Array  # at the cell's Gauss nodes
    misfit: Array


def smooth_cells(
    function: RowFunction,
    rows: int,
    edges: Array,
    count: int,
    accept: Callable[[Array, Array, Array], Array],
    depth: int = 44,
) -> Iterator[Cells]:
    """Halve the cells of each row until `accept(misfit, share of the starting cell, row)`."""
    points, check = _probe(count)
    widths = edges[1:] - edges[:-1]
    values = function(np.arange(rows)[:, None, None], edges[:-1, None] + widths[:, None] * points)
    values = np.broadcast_to(values, (rows, len(widths), len(points))).reshape(-1, len(points))
    row, parent = np.divmod(np.arange(len(values)), len(widths))
    low, width = edges[parent], widths[parent]
    for level in range(depth + 1):
        misses = np.abs(values @ check)
        misfit = np.maximum(misses[:, 0], misses[:, 1])
        done = accept(misfit, np.float64(0.5**level), row) | (level == depth)  # type: ignore[arg-type]
        cells = Cells(row, parent, low, width, values[:, :count], misfit)
        if done.all():
            yield cells
            return
        yield Cells(*(part[done] for part in cells))
        row, parent, low, width = (np.repeat(part[~done], 2) for part in cells[:4])
        if len(row) > _MOST_CELLS:
            raise ValueError("a function is too irregular to resolve: is it random or noisy?")
        width = width / 2
        low[1::2] += width[1::2]
        values = function(row[:, None], low[:, None] + width[:, None] * points)
        values = np.broadcast_to(values, (len(row), len(points)))


def integrate(function: RowFunction, rows: int, edges: Array, tolerance: float) -> Array:
    """Each row's integral. `tolerance` bounds the interpolation error of one starting cell."""
    count, total = 16, np.zeros(rows)
    largest = np.zeros(rows)

    def tracked(row: Array, x: Array) -> Array:
        values = function(row, x)
        if row.ndim == 3:  # rounding limits what a row with large values can reach
            largest[:] = np.abs(values).max(axis=(-2, -1))
        return values

    def accept(misfit: Array, share: Array, row: Array) -> Array:
        return ~(misfit * share > tolerance + 1e-12 * largest[row])

    for cells in smooth_cells(tracked, rows, edges, count, accept):
        total += np.bincount(cells.row, cells.values @ gauss(count)[1] * cells.width, rows)
    return total


def project(function: RowFunction, rows: int, edges: Array, count: int, tolerance: float) -> Array:
    """Values at Gauss nodes of each row's best polynomial on each cell: (row, cell, node).

    They integrate correctly against smooth weights even where the function jumps in a cell.
    """
    nodes, weights = gauss(count)
    result = np.zeros((rows, len(edges) - 1, count))
    pieces = smooth_cells(
        function, rows, edges, count, lambda misfit, share, _: misfit * share <= tolerance, 32
    )
    first = next(pieces)
    result[first.row, first.parent] = first.values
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

    pieces = smooth_cells(flat, 1, edges, count, lambda misfit, *_: misfit <= tolerance, 8)
    cells = Cells(*map(np.concatenate, zip(*pieces, strict=True)))
    cells = Cells(*(part[np.argsort(cells.low)] for part in cells))
    # Grouping the points by cell avoids a search for each, which would take most of the time.
    cell = np.zeros(len(x), np.min_scalar_type(len(cells.low)))
    for low in cells.low[1:]:
        cell += x >= low
    order = cell.argsort(kind="stable")
    groups = np.split(
        order, cell[order].searchsorted(np.arange(1, len(cells.low), dtype=cell.dtype))
    )
    result, powers = np.empty(len(x)), cells.values @ to_series(count) @ _to_powers(count)
    for k, index in enumerate(groups):
        if len(index) and cells.misfit[k] > tolerance:
            result[index] = function(x[index])
        elif len(index):
            result[index] = horner(powers[k], (x[index] - cells.low[k]) / cells.width[k])
    return result


def find_breaks(function: RowFunction, rows: int, low: float, high: float) -> tuple[Array, Array]:
    """Where each row jumps or kinks between `low` and `high`: the rows and the places."""
    if high - low < 1e-7:
        return np.zeros(0, dtype=int), np.zeros(0)
    # Uneven edges, because a break exactly on an edge is in no cell.
    share = np.linspace(0, 1, 258)
    edges = low + (high - low) * (share + 0.0137 * np.sqrt(2) * share * (1 - share))
    size = np.zeros(rows)

    def finite(row: Array, x: Array) -> Array:
        values = np.nan_to_num(function(row, x), nan=0.0, posinf=0.0, neginf=0.0)
        if row.ndim == 3:
            size[:] = np.abs(values).max(axis=(-2, -1)) + 1e-3
        return values

    pieces = smooth_cells(
        finite, rows, edges, 8, lambda misfit, _, row: misfit <= 1e-12 * size[row], 38
    )
    cells = Cells(*map(np.concatenate, zip(*pieces, strict=True)))
    cells = Cells(*(part[np.lexsort((cells.low, cells.row))] for part in cells))
    # A break sits in the narrowest cell of a run of narrow ones.
    narrow = np.flatnonzero(cells.width < 2e-6 * (high - low))
    apart = (np.diff(narrow) > 1) | (np.diff(cells.row[narrow]) != 0)
    runs = [run for run in np.split(narrow, np.flatnonzero(apart) + 1) if len(run)]
    found = [run[np.lexsort((-cells.misfit[run], cells.width[run].round(15)))[0]] for run in runs]
    return cells.row[found], np.round(cells.low[found] + cells.width[found] / 2, 12)


def shared_breaks(places: Array, span: float) -> Array:
    """The places at which at least two rows break: breaks that do not move from row to row."""
    places = np.sort(places)
    shared = places[:-1][np.diff(places) < 1e-7 * span]
    return shared[np.diff(shared, prepend=-np.inf) >= 1e-7 * span]


def merge(low: float, high: float, *points: Array) -> Array:
    """Sorted edges from `low` to `high` through all `points` between, without near-duplicates."""
    inner = np.concatenate([*points, [high]])
    inner = inner[(inner > low) & (inner < high - SAME_TIME)]
    if not len(inner) and high - low > SAME_TIME:
        return np.array([low, high], dtype=float)
    edges = np.concatenate([[low], np.sort(inner), [high]])
    return edges[np.concatenate([[True], edges[1:] - edges[:-1] > SAME_TIME])]


def subdivide(edges: Array, longest: float | Array, at_least: int = 1) -> Array:
    """Cut every interval into equal parts no longer than `longest`."""
    widths = edges[1:] - edges[:-1]
    parts = np.maximum(np.ceil(widths / longest - 1e-9), at_least).astype(int)
    index = np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts)
    inner = edges[:-1].repeat(parts) + (widths / parts).repeat(parts) * index
    return np.concatenate([inner, edges[-1:]])
