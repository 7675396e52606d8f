"""Where a function of one variable breaks, turns or crosses a level, from its values alone.

Every search halves cells until a polynomial fits, which never happens around a break. So a break
lies in the narrowest of a run of narrow cells. A spike narrower than the gap between two probes,
about a twentieth of a starting cell, can be missed.

Once the breaks are edges, the turning points cut the function into monotone pieces, on which
bisection finds each crossing. It may jump on an edge, so it is always read just inside a cell.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array
from ..numerics.quadrature import Cells, RowFunction, in_order, smooth_cells
from ..numerics.times import inside

_NODES = 8

# A cell is narrow below this share of a starting cell. Smooth functions settle long before that.
_NARROW_SHARE = 5e-4

# The starting cells are made uneven by this irrational share, so that no edge is a round number.
_UNEVENNESS = 0.0137 * np.sqrt(2)


_DECIMALS = 12  # A break or a crossing at a round number is given as that number.


def find_breaks(
    function: RowFunction, rows: int, low: float, high: float, cells: int = 257
) -> Array:
    """The places between `low` and `high` at which any row breaks, once for each row.

    `cells` is the number of cells from which the search starts.
    """
    shortest_search = 1e-7  # A break in a shorter interval cannot be told from its ends.
    if high - low < shortest_search:
        return np.zeros(0)
    # A break that lies exactly on an edge would be in no cell.
    even = np.linspace(0, 1, cells + 1)
    uneven = even + _UNEVENNESS * even * (1 - even)
    edges = low + (high - low) * uneven

    def finite(row: Array, x: Array) -> Array:
        return np.nan_to_num(function(row, x), nan=0.0, posinf=0.0, neginf=0.0)

    most_halvings = 38  # A cell is then about as narrow as the rounding of its place.
    found = in_order(smooth_cells(finite, rows, edges, _NODES, _rounding, most_halvings))
    narrow = np.flatnonzero(found.width < _NARROW_SHARE * (high - low) / cells)
    starts_a_run = (np.diff(narrow) > 1) | (np.diff(found.row[narrow]) != 0)
    runs = np.split(narrow, np.flatnonzero(starts_a_run) + 1)
    best = [_narrowest(found, run) for run in runs if len(run)]
    centres = found.low[best] + found.width[best] / 2
    return np.round(centres, _DECIMALS)


def _rounding(cells: Cells, share: float, sizes: Array) -> Array:
    """The rounding of the values, and of the argument where the function is steep, as at a pole."""
    least_size = 1e-3  # A function near zero is often the difference of larger numbers.
    size = sizes[cells.row, cells.parent] + least_size
    slope = np.ptp(cells.values, axis=1) / cells.width
    # A misfit is rounding below these shares of the function's size and of its argument's.
    rounding_of_values = 1e-11
    rounding_of_places = 1e-14
    return rounding_of_values * size + rounding_of_places * np.abs(cells.low) * slope


def _narrowest(cells: Cells, run: Array) -> int:
    """The index of the narrowest cell of a run, and among equals that of the worst fit."""
    width_decimals = 15  # Widths that differ only beyond this count as equal.
    widths = cells.width[run].round(width_decimals)
    order = np.lexsort((-cells.misfit[run], widths))
    return run[order[0]]


def shared_breaks(places: Array, span: float) -> Array:
    """Of the places found within a `span`, those that two rows share: breaks that do not move."""
    places = np.sort(places)
    # Two rows share a break if it differs by less than this share of the search.
    same_break = 1e-7
    close = same_break * span
    shared = places[:-1][np.diff(places) < close]
    is_new = np.diff(shared, prepend=-np.inf) >= close
    return shared[is_new]


Profile = Callable[[Array], Array]
"""A function of one variable, which takes arrays."""

NARROWEST = 1e-7  # No narrower cell is halved, since at a pole or a root that would never end.


def resolving_edges(profile: Profile, edges: Array) -> Array:
    """The edges of the cells that had to be halved before a polynomial fitted, once they do."""
    if len(edges) < 2:
        return edges[:0]

    def finite(row: Array, x: Array) -> Array:
        cell = edges[1:-1].searchsorted(x[..., :1], "right")
        values = profile(inside(x, edges[cell], edges[cell + 1]))
        return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)

    cells = in_order(smooth_cells(finite, 1, edges, _NODES, _allowed_misfit))
    has_siblings = np.bincount(cells.parent)[cells.parent] > 1
    highs = np.append(cells.low[1:], edges[-1])
    return np.union1d(cells.low[has_siblings], highs[has_siblings])


def _allowed_misfit(cells: Cells, share: float, sizes: Array) -> Array:
    own_size = np.abs(cells.values).max(axis=1)
    # This share of the size anywhere keeps a peak's far tails from being resolved.
    negligible = 1e-6
    size = own_size + negligible * sizes[cells.row, cells.parent]
    # Reading inside a cell moves its ends a little, which is no misfit.
    slope = np.ptp(cells.values, axis=1) / cells.width
    # A polynomial fits if it misses by this share of the function's size in its cell.
    misfit = 1e-8
    return np.where(cells.width < NARROWEST, np.inf, misfit * (size + slope))


def turning_points(profile: Profile, edges: Array) -> Array:
    """The places of its peaks and troughs within the cells."""
    edges = np.union1d(edges, resolving_edges(profile, edges))
    low = edges[:-1, None]
    high = edges[1:, None]
    samples_a_cell = 33  # Where a polynomial fits, these leave no room for a turn between them.
    # The samples crowd towards the ends, so that a turn next to an edge shows too.
    shares = (1 - np.cos(np.linspace(0, np.pi, samples_a_cell))) / 2
    beside_an_edge = 1e-6  # Two more samples lie this share of a cell from its ends.
    shares = np.union1d(shares, [beside_an_edge, 1 - beside_an_edge])
    places = inside(low + (high - low) * shares, low, high)  # (cell, sample)
    values = profile(places)

    rises = np.diff(values, axis=1)
    rise_before = rises[:, :-1]
    rise_after = rises[:, 1:]
    rounding = 1e-13  # A rise or fall below this share of the values in a cell is noise.
    noise = rounding * np.abs(values).max(axis=1, keepdims=True)
    changes_direction = (rise_before * rise_after <= 0) & (rise_before != 0)
    is_above_noise = np.abs(rise_before - rise_after) > noise
    cell, sample = np.nonzero(changes_direction & is_above_noise)

    upwards = np.sign(rise_before[cell, sample])
    return _peaks(lambda x: upwards * profile(x), places[cell, sample], places[cell, sample + 2])


def _peaks(profile: Profile, low: Array, high: Array) -> Array:
    """By ternary search, for a function with one peak between each `low` and `high`."""
    peak_width = 1e-12  # The search for a peak stops when it is known to this share of its place.
    while (high - low > peak_width * (1 + np.abs(low))).any():
        left = low + (high - low) / 3
        right = high - (high - low) / 3
        is_rising = profile(left) < profile(right)
        low = np.where(is_rising, left, low)
        high = np.where(is_rising, high, right)
    return (low + high) / 2


def crossings_of(profile: Profile, edges: Array, whole_numbers: bool = False) -> Array:
    """Where a function that is monotone on each cell reaches zero, or else each whole number."""
    low = inside(edges[:-1], edges[:-1], edges[1:])
    high = inside(edges[1:], edges[:-1], edges[1:])
    at_low = profile(low)
    at_high = profile(high)
    if whole_numbers:
        cell, level = _whole_numbers_between(at_low, at_high)
    else:
        cell = np.flatnonzero(np.sign(at_low) * np.sign(at_high) < 0)
        level = np.zeros(len(cell))
    direction = np.sign(at_high - at_low)[cell]
    within_cells = _bisected(lambda x: direction * (profile(x) - level), low[cell], high[cell])

    # It may also pass a level on an edge, or only touch it there.
    band_of = np.floor if whole_numbers else np.sign
    inner_edges = edges[1:-1]
    arriving = band_of(at_high[:-1])
    on_the_edge = band_of(profile(inner_edges))
    leaving = band_of(at_low[1:])
    changes_band = (arriving != leaving) | (on_the_edge != leaving)
    on_edges = inner_edges[changes_band & np.isfinite(at_low[1:])]
    return np.union1d(within_cells, on_edges).round(_DECIMALS)


def _whole_numbers_between(first: Array, last: Array) -> tuple[Array, Array]:
    """For each whole number strictly between the two values of a cell: that cell, and itself."""
    lowest = np.floor(np.minimum(first, last)) + 1
    beyond_highest = np.ceil(np.maximum(first, last))
    counts = np.nan_to_num(beyond_highest - lowest, posinf=0).clip(min=0)
    most_crossings = 200_000  # Each becomes a time step, and more would take minutes.
    if counts.sum() > most_crossings:
        raise ValueError(
            f"an expression has more than {most_crossings:,} steps, which is too many to follow; "
            "leave out its rounding, or round it less finely"
        )
    cell = np.arange(len(counts)).repeat(counts.astype(int))
    place_in_cell = np.arange(len(cell)) - cell.searchsorted(cell)
    return cell, lowest[cell] + place_in_cell


def _bisected(rising: Profile, low: Array, high: Array) -> Array:
    """The first number between each `low` and `high` at which `rising` is not negative."""
    while (high - low > np.spacing(1 + np.abs(high))).any():
        middle = (low + high) / 2
        is_reached = rising(middle) >= 0
        low = np.where(is_reached, low, middle)
        high = np.where(is_reached, middle, high)
    return high
