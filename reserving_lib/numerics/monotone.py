"""Cut a piecewise smooth function of one variable into monotone pieces, and cross levels on them.

The function may jump on the edges that it comes with, so it is always read just inside a cell.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .quadrature import Cells, in_order, smooth_cells
from .times import inside

Curve = Callable[[Array], Array]

_NODES = 8
_MISFIT = 1e-8  # of the function's size in a cell
_NEGLIGIBLE = 1e-6  # of its size anywhere; this keeps the far tails of a peak from being resolved
NARROWEST = 1e-7  # a pole or a square root would be halved for ever
_SAMPLES = 33  # in a cell on which a polynomial fits, which leaves no room for turns between them
_ROUNDING = 1e-13  # of the values in a cell; a smaller rise or fall is noise
_MOST_CROSSINGS = 200_000


def resolving_edges(curve: Curve, edges: Array) -> Array:
    """The edges of the cells that had to be halved before a polynomial fitted, once they do."""

    def finite(_: Array, x: Array) -> Array:
        cell = edges[1:-1].searchsorted(x[..., :1], "right")
        values = curve(inside(x, edges[cell], edges[cell + 1]))
        return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)

    def allowed(cells: Cells, _: float, sizes: Array) -> Array:
        size = np.abs(cells.values).max(axis=1) + _NEGLIGIBLE * sizes[cells.row, cells.parent]
        # Reading inside a cell moves its ends a little, which is no misfit.
        slope = np.ptp(cells.values, axis=1) / cells.width
        return np.where(cells.width < NARROWEST, np.inf, _MISFIT * (size + slope))

    if len(edges) < 2:
        return edges[:0]
    cells = in_order(smooth_cells(finite, 1, edges, _NODES, allowed))
    halved = cells.take(np.bincount(cells.parent)[cells.parent] > 1)
    ends = np.append(cells.low, edges[-1])
    return np.union1d(halved.low, ends[ends.searchsorted(halved.low, "right")])


def turning_points(curve: Curve, edges: Array) -> Array:
    """The places of its peaks and troughs within the cells."""
    edges = np.union1d(edges, resolving_edges(curve, edges))
    low, high = edges[:-1, None], edges[1:, None]
    # The samples crowd towards the ends, so that a turn next to an edge shows too.
    shares = (1 - np.cos(np.linspace(0, np.pi, _SAMPLES))) / 2
    shares = np.union1d(shares, [1e-6, 1 - 1e-6])
    places = inside(low + (high - low) * shares, low, high)  # (cell, sample)
    values = curve(places)
    rises = np.diff(values, axis=1)
    noise = _ROUNDING * np.abs(values).max(axis=1, keepdims=True)
    before, after = rises[:, :-1], rises[:, 1:]
    turns = (before * after <= 0) & (before != 0) & (np.abs(before - after) > noise)
    cell, sample = np.nonzero(turns)
    upwards = np.sign(before[cell, sample])
    return _peaks(lambda x: upwards * curve(x), places[cell, sample], places[cell, sample + 2])


def _peaks(curve: Curve, low: Array, high: Array) -> Array:
    """By ternary search, for a curve with one peak between each `low` and `high`."""
    while (high - low > 1e-12 * (1 + np.abs(low))).any():
        left = low + (high - low) / 3
        right = high - (high - low) / 3
        rising = curve(left) < curve(right)
        low = np.where(rising, left, low)
        high = np.where(rising, high, right)
    return (low + high) / 2


def crossings_of(curve: Curve, edges: Array, whole_numbers: bool = False) -> Array:
    """Where a curve that is monotone on each cell reaches zero, or else each whole number."""
    low = inside(edges[:-1], edges[:-1], edges[1:])
    high = inside(edges[1:], edges[:-1], edges[1:])
    first, last = curve(low), curve(high)
    cell, level = _levels_between(first, last, whole_numbers)
    direction = np.sign(last - first)[cell]
    within = _bisected(lambda x: direction * (curve(x) - level), low[cell], high[cell])

    # It may also pass a level on an edge, or only touch it there.
    arriving, leaving, on_edge = last[:-1], first[1:], curve(edges[1:-1])
    band = np.floor if whole_numbers else np.sign
    changes = (band(arriving) != band(leaving)) | (band(on_edge) != band(leaving))
    crossings = np.union1d(within, edges[1:-1][changes & np.isfinite(leaving)])
    return crossings.round(12)  # so that the crossing of a round level is a round number


def _levels_between(first: Array, last: Array, whole_numbers: bool) -> tuple[Array, Array]:
    """The cell and the level of each crossing."""
    if not whole_numbers:
        cell = np.flatnonzero(np.sign(first) * np.sign(last) < 0)
        return cell, np.zeros(len(cell))
    lowest = np.floor(np.minimum(first, last)) + 1
    counts = np.nan_to_num(np.ceil(np.maximum(first, last)) - lowest, posinf=0).clip(min=0)
    if counts.sum() > _MOST_CROSSINGS:
        raise ValueError(
            f"an expression has more than {_MOST_CROSSINGS:,} steps, which is too many to follow; "
            "leave out its rounding, or round it less finely"
        )
    cell = np.arange(len(counts)).repeat(counts.astype(int))
    return cell, lowest[cell] + np.arange(len(cell)) - cell.searchsorted(cell)


def _bisected(rising: Curve, low: Array, high: Array) -> Array:
    """The first number between each `low` and `high` at which `rising` is not negative."""
    while (high - low > np.spacing(1 + np.abs(high))).any():
        middle = (low + high) / 2
        reached = rising(middle) >= 0
        low = np.where(reached, low, middle)
        high = np.where(reached, middle, high)
    return high
