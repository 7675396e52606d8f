"""Find where a function jumps or kinks, from its values alone.

Cells are halved until a polynomial fits to rounding, which never happens around a break. So a break
lies in the narrowest of a run of narrow cells. A spike narrower than the gap between two probes,
about a twentieth of a starting cell, can be missed.
"""

import numpy as np

from .._types import Array
from .quadrature import Cells, RowFunction, in_order, smooth_cells

_NODES = 8
_MOST_HALVINGS = 38  # A cell is then about as narrow as the rounding of its place.
_SHORTEST_SEARCH = 1e-7  # A break in a shorter interval cannot be told from its ends.

# A cell is narrow below this share of a starting cell. Smooth functions settle long before that.
_NARROW = 5e-4

# The starting cells are made uneven by this irrational share, so that no edge is a round number.
_UNEVENNESS = 0.0137 * np.sqrt(2)

# A misfit is rounding below these shares of the function's size and of its argument's.
_ROUNDING_OF_VALUES = 1e-11
_ROUNDING_OF_PLACES = 1e-14
_LEAST_SIZE = 1e-3  # A function near zero is often the difference of larger numbers.

_DECIMALS = 12  # A break at a round number is given as that number.
_WIDTH_DECIMALS = 15  # Widths that differ only beyond this count as equal.
_SAME_BREAK = 1e-7  # Two rows share a break if it differs by less than this share of the search.


def find_breaks(
    function: RowFunction, rows: int, low: float, high: float, cells: int = 257
) -> Array:
    """The places between `low` and `high` at which any row breaks, once for each row.

    The search starts from so many `cells`.
    """
    if high - low < _SHORTEST_SEARCH:
        return np.zeros(0)
    # A break that lies exactly on an edge would be in no cell.
    even = np.linspace(0, 1, cells + 1)
    uneven = even + _UNEVENNESS * even * (1 - even)
    edges = low + (high - low) * uneven

    def finite(row: Array, x: Array) -> Array:
        return np.nan_to_num(function(row, x), nan=0.0, posinf=0.0, neginf=0.0)

    found = in_order(smooth_cells(finite, rows, edges, _NODES, _rounding, _MOST_HALVINGS))
    narrow = np.flatnonzero(found.width < _NARROW * (high - low) / cells)
    starts_a_run = (np.diff(narrow) > 1) | (np.diff(found.row[narrow]) != 0)
    runs = np.split(narrow, np.flatnonzero(starts_a_run) + 1)
    best = [_narrowest(found, run) for run in runs if len(run)]
    centres = found.low[best] + found.width[best] / 2
    return np.round(centres, _DECIMALS)


def _rounding(cells: Cells, share: float, sizes: Array) -> Array:
    """The rounding of the values, and of the argument where the function is steep, as at a pole."""
    size = sizes[cells.row, cells.parent] + _LEAST_SIZE
    slope = np.ptp(cells.values, axis=1) / cells.width
    return _ROUNDING_OF_VALUES * size + _ROUNDING_OF_PLACES * np.abs(cells.low) * slope


def _narrowest(cells: Cells, run: Array) -> int:
    """The index of the narrowest cell of a run, and among equals that of the worst fit."""
    widths = cells.width[run].round(_WIDTH_DECIMALS)
    order = np.lexsort((-cells.misfit[run], widths))
    return run[order[0]]


def shared_breaks(places: Array, span: float) -> Array:
    """Of the places found within a `span`, those that two rows share: breaks that do not move."""
    places = np.sort(places)
    close = _SAME_BREAK * span
    shared = places[:-1][np.diff(places) < close]
    is_new = np.diff(shared, prepend=-np.inf) >= close
    return shared[is_new]
