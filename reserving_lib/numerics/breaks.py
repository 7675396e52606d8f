"""Find where a function jumps or kinks, from its values alone.

Cells are halved until a polynomial fits to rounding, which never happens around a break. So a break
lies in the narrowest of a run of narrow cells. A spike narrower than the gap between two probes,
about a twentieth of a starting cell, can be missed.
"""

import numpy as np

from .._types import Array
from .quadrature import Cells, RowFunction, in_order, smooth_cells

_NARROW = 5e-4  # of a starting cell; smooth functions that users write settle long before


def find_breaks(
    function: RowFunction, rows: int, low: float, high: float, cells: int = 257
) -> Array:
    """The places between `low` and `high` at which any row breaks, once for each row."""
    if high - low < 1e-7:
        return np.zeros(0)
    # Uneven edges, because a break exactly on an edge is in no cell.
    share = np.linspace(0, 1, cells + 1)
    edges = low + (high - low) * (share + 0.0137 * np.sqrt(2) * share * (1 - share))

    def finite(row: Array, x: Array) -> Array:
        return np.nan_to_num(function(row, x), nan=0.0, posinf=0.0, neginf=0.0)

    def rounding(found: Cells, _: float, sizes: Array) -> Array:
        """Of the values, and of the argument where the function is steep, as it is at a pole."""
        slope = np.ptp(found.values, axis=1) / found.width
        return 1e-11 * (sizes[found.row, found.parent] + 1e-3) + 1e-14 * np.abs(found.low) * slope

    found = in_order(smooth_cells(finite, rows, edges, 8, rounding, 38))
    narrow = np.flatnonzero(found.width < _NARROW * (high - low) / cells)
    apart = (np.diff(narrow) > 1) | (np.diff(found.row[narrow]) != 0)
    runs = [run for run in np.split(narrow, np.flatnonzero(apart) + 1) if len(run)]
    best = [run[np.lexsort((-found.misfit[run], found.width[run].round(15)))[0]] for run in runs]
    return np.round(found.low[best] + found.width[best] / 2, 12)


def shared_breaks(places: Array, span: float) -> Array:
    """Of the places found within a `span`, those that two rows share: breaks that do not move."""
    places, close = np.sort(places), 1e-7 * span
    shared = places[:-1][np.diff(places) < close]
    return shared[np.diff(shared, prepend=-np.inf) >= close]
