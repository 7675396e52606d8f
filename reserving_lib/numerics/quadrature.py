"""Integrate, project and interpolate functions that are only piecewise smooth.

All three rest on one idea. A cell is *smooth* if the polynomial through the function's values at
its Gauss nodes also fits just inside its two ends. Other cells are halved, so a jump ends up in a
cell too narrow to matter. Many functions ("rows") are treated at once, each with its own cells.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from .._types import Array, Numbers
from .polynomials import gauss, lagrange, legendre_values, to_powers, to_series
from .times import merge

RowFunction = Callable[[Array, Array], Array]
"""A family of functions of one variable: `f(row, x)`, broadcasting both arguments."""


_HALVINGS_TO_INTEGRATE = 44  # A jump's cell is then too narrow to matter to an integral.


class Cells(NamedTuple):
    """Each array has an entry for each cell."""

    row: Array
    parent: Array  # The index of the starting cell that this one is a part of.
    low: Array
    width: Array
    values: Array  # (cell, Gauss node)
    misfit: Array

    def take(self, index: Array) -> "Cells":
        return Cells(*(field[index] for field in self))


AllowedMisfit = Callable[[Cells, float, Array], Numbers]
"""From cells, their share of a starting cell, and the function's sizes, to what each may miss by.

The sizes are the largest that the function has shown so far, as (row, starting cell).
"""


@cache
def _probes(count: int) -> tuple[Array, Array]:
    """The Gauss nodes and two points near the ends, and the matrix from values there to misfits."""
    nodes = gauss(count).nodes
    # The fit is checked this share of a cell from each end, where it may jump.
    near_an_end = 1e-10
    ends = np.array([near_an_end, 1 - near_an_end])
    to_misfits = np.vstack([lagrange(nodes, ends).T, -np.eye(2)])  # (point, end)
    return np.concatenate([nodes, ends]), to_misfits


def smooth_cells(
    function: RowFunction,
    rows: int,
    edges: Array,
    count: int,
    allowed: AllowedMisfit,
    most_halvings: int = _HALVINGS_TO_INTEGRATE,
) -> Iterator[Cells]:
    """Halve cells of `count` nodes until their misfit is `allowed`, and yield them by size."""
    probes, to_misfits = _probes(count)
    middle = count // 2
    widths = edges[1:] - edges[:-1]
    places = edges[:-1, None] + widths[:, None] * probes  # (cell, probe)
    values = function(np.arange(rows)[:, None, None], places)
    values = np.broadcast_to(values, (rows, *places.shape))
    sizes = np.abs(values[..., [-2, middle, -1]]).max(axis=-1)  # (row, cell)

    # From here on, the cells of all rows stand in one list.
    row, parent = np.divmod(np.arange(sizes.size), len(widths))
    low = edges[parent]
    width = widths[parent]
    values = values.reshape(-1, len(probes))
    most_cells = 3_000_000  # They take about 400 MB, and only noise needs more.
    for halvings in range(most_halvings + 1):
        left_misfit, right_misfit = np.abs(values @ to_misfits).T
        misfit = np.maximum(left_misfit, right_misfit)
        cells = Cells(row, parent, low, width, values[:, :count], misfit)
        is_rough = misfit > allowed(cells, 0.5**halvings, sizes)
        if halvings == most_halvings or not is_rough.any():
            yield cells
            return
        yield cells.take(~is_rough)

        halved = np.flatnonzero(is_rough).repeat(2)
        if len(halved) > most_cells:
            raise ValueError("a function is too irregular to resolve: is it random or noisy?")
        row = row[halved]
        parent = parent[halved]
        width = width[halved] / 2
        low = low[halved]
        low[1::2] += width[1::2]
        places = low[:, None] + width[:, None] * probes
        values = np.broadcast_to(function(row[:, None], places), places.shape)
        # A narrow peak shows its height only once the cells have closed in on it.
        np.maximum.at(sizes, (row, parent), np.abs(values[:, middle]))


def in_order(cells_by_size: Iterator[Cells]) -> Cells:
    """The cells of all sizes, by row and then from left to right."""
    fields = zip(*cells_by_size, strict=True)
    cells = Cells(*map(np.concatenate, fields))
    return cells.take(np.lexsort((cells.low, cells.row)))


def integrate(function: RowFunction, rows: int, edges: Array, tolerance: float) -> Array:
    """Integrals as (row, cell). `tolerance` bounds the interpolation error of one cell."""

    # No misfit below this share of a row's largest value can be asked for.
    relative_rounding = 1e-12

    def allowed(cells: Cells, share: float, sizes: Array) -> Array:
        rounding = relative_rounding * sizes.max(axis=1)[cells.row]
        return (tolerance + rounding) / share

    nodes_to_integrate = 16  # A price is then good to rounding over several years at once.
    weights = gauss(nodes_to_integrate).weights
    starting_cells = len(edges) - 1
    total = np.zeros(rows * starting_cells)
    for cells in smooth_cells(function, rows, edges, nodes_to_integrate, allowed):
        integrals = cells.values @ weights * cells.width
        place = cells.row * starting_cells + cells.parent
        total += np.bincount(place, integrals, minlength=len(total))
    return total.reshape(rows, -1)


def project(function: RowFunction, rows: int, edges: Array, count: int, tolerance: float) -> Array:
    """Each row's best polynomial on each cell, as values at Gauss nodes: (row, cell, node).

    They integrate correctly against smooth weights even where the function jumps in a cell.
    `tolerance` is a share of the function's largest value.
    """

    def allowed(cells: Cells, share: float, sizes: Array) -> float:
        return tolerance * (sizes.max() or 1) / share

    nodes, weights = gauss(count)
    halvings_to_project = 32  # A jump's cell is then too narrow to matter.
    cells_by_size = smooth_cells(function, rows, edges, count, allowed, halvings_to_project)
    result = np.zeros((rows, len(edges) - 1, count))
    whole = next(cells_by_size)
    result[whole.row, whole.parent] = whole.values

    # Each smaller cell adds its part of the integrals against its parent's Legendre polynomials.
    for cells in cells_by_size:
        parent_low = edges[cells.parent]
        parent_width = edges[cells.parent + 1] - parent_low
        offsets = (cells.low - parent_low)[:, None] + cells.width[:, None] * nodes
        polynomials = legendre_values(offsets / parent_width[:, None], count)
        weighted = cells.values * weights * (cells.width / parent_width)[:, None]
        moments = np.einsum("cn,cnk->ck", weighted, polynomials)  # (cell, degree)
        at_nodes = moments @ to_series(count).T / weights
        np.add.at(result, (cells.row, cells.parent), at_nodes)
    return result


def interpolate(
    function: Callable[[Array], Array], x: Array, breaks: Array, tolerance: float
) -> Array:
    """Read a costly continuous function at many points off a checked piecewise polynomial."""
    # An interpolant gives up early, since the function itself can serve the points that are left.
    halvings_to_interpolate = 8
    nodes_to_interpolate = 14
    first_cells_to_interpolate = 4
    even_edges = np.linspace(x.min(), x.max(), first_cells_to_interpolate + 1)
    edges = merge(x.min(), x.max(), breaks, even_edges)
    if len(edges) < 2:
        return function(x)

    def one_row(row: Array, places: Array) -> Array:
        return function(places.ravel()).reshape(places.shape)

    def allowed(cells: Cells, share: float, sizes: Array) -> float:
        return tolerance

    count = nodes_to_interpolate
    cells = in_order(smooth_cells(one_row, 1, edges, count, allowed, halvings_to_interpolate))
    powers = cells.values @ to_series(count) @ to_powers(count)  # (cell, falling power)
    powers /= cells.width[:, None] ** np.arange(count)[::-1]
    result = scipy.interpolate.PPoly(powers.T, np.append(cells.low, edges[-1]))(x)

    is_rough = cells.misfit > tolerance
    if is_rough.any():
        missed = is_rough[cells.low[1:].searchsorted(x, "right")]
        if missed.any():
            result[missed] = function(x[missed])
    return result
