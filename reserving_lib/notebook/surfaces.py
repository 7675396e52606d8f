"""The figures that show reserves over time and rate, each as a surface beside its map."""

from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import plots
from .._types import Array
from ..reserves import Reserve
from .tables import show_table

# The layout is by hand, in inches, since the automatic one misses the labels of a 3-D axis.
_WIDTH = 7.4
_ROW = 2.75
_LEGEND = 0.3
_SURFACE_BOX = (0.45, 0.1, 2.85, 2.52)  # Left, bottom, width and height, within a row.
_MAP_BOX = (4.3, 0.52, 2.65, 1.92)


class _SurfaceRow(NamedTuple):
    title: str
    V: Reserve
    label: str
    signed: bool = False


def surfaces_figure(linked: Reserve, difference: Reserve, threshold: float, label: str) -> Figure:
    """The surfaces of a reserve and of its difference from the plain one. Prints some values.

    >>> life, rates = rl.Life(0, 40), rl.ConstantRate(0.03)
    >>> linked, extra = (rl.reserve(rl.LumpSum(x, at=9), life, rates) for x in (120, 20))
    >>> figure = surfaces_figure(linked, extra, 0.04, "With a bonus")  # doctest: +ELLIPSIS
    t         r  reserve  difference
    0.00  1.50%   104.85       17.47
    ...
    """
    times = np.linspace(0, linked.valuation.problem().end, 46)
    rates = plots.rate_range(linked.rates, times[-1], threshold)
    reserve_row = _SurfaceRow(label, linked, "Reserve")
    difference_row = _SurfaceRow(
        "Difference from the plain contract", difference, "Difference", True
    )
    figure = _figure([reserve_row, difference_row], times, rates, threshold)
    printed = []
    for t in times[:-1:15]:  # These are three times, and at each three rates.
        printed += [(t, f"{r:z.2%}", linked(t, r), difference(t, r)) for r in rates[::20]]
    show_table(["t", "r", "reserve", "difference"], printed)
    return figure


def options_figure(
    options: Mapping[str, Reserve], times: Array, rates: Array, threshold: float
) -> Figure:
    """A row for each of the `options`, by its title: its value as a surface, and as a map.

    >>> cap = rl.products.cap(100, term=1, threshold=0.04)
    >>> V = rl.reserve(cap, rl.Life(0, 40), rl.Vasicek(0.1, 0.02, 0.01, 0.03))
    >>> figure = options_figure({"Cap": V}, np.linspace(0, 1, 5), np.linspace(0, 0.08, 9), 0.04)
    >>> [ax.get_title() for ax in figure.axes[:2]]
    ['(a) Cap', 'The same, seen from above']
    """
    rows = [_SurfaceRow(title, V, "Value") for title, V in options.items()]
    return _figure(rows, times, rates, threshold)


def _figure(rows: Sequence[_SurfaceRow], times: Array, rates: Array, threshold: float) -> Figure:
    figure = plt.figure(figsize=(_WIDTH, _ROW * len(rows) + _LEGEND), layout="none")
    bottoms = _ROW * np.arange(len(rows))[::-1]
    surfaces = [_add_axes(figure, _SURFACE_BOX, bottom, "3d") for bottom in bottoms]
    maps = [_add_axes(figure, _MAP_BOX, bottom) for bottom in bottoms]
    t = times[:, None]
    # A surface is seen from the side at which it is lower, so that it does not hide its own slope.
    from_high_rates = -140
    from_low_rates = -60
    for letter, row, in_3d, flat in zip(ascii_lowercase, rows, surfaces, maps, strict=False):
        # If the average rate matters, it has so far been the rate at issue.
        values, error = row.V.estimate(t, rates, row.V.rates.r0 * t)  # (time, rate)
        values = plots.without_noise(values, error)
        # On a map, a value that is zero but for its error would flicker between two colours.
        steadied = np.where(np.abs(values) <= np.max(error), 0.0, values)
        azimuth = from_low_rates if _rises_with_the_rate(values) else from_high_rates
        for ax, drawn in ((in_3d, values), (flat, steadied)):
            plots.surface(
                ax, times, rates, drawn, row.label, azimuth, signed=row.signed, threshold=threshold
            )
        # The map's colour bar then holds for the surface too.
        in_3d.collections[0].set_norm(flat.collections[0].norm)
        in_3d.set_title(f"({letter}) {row.title}", y=1, pad=0)
        flat.set_title("The same, seen from above")
    if maps[0].lines:
        figure.legend(handles=list(maps[0].lines), loc="upper center", borderaxespad=0.2)
    return figure


def _rises_with_the_rate(values: Array) -> bool:
    rise = np.mean(values[:, -1] - values[:, 0])
    clearly_higher = 0.01  # As a share of the surface's height. Rounding must not choose the side.
    return bool(rise > clearly_higher * np.abs(values).max())


def _add_axes(
    figure: Figure, box: Sequence[float], row_bottom: float, projection: str | None = None
) -> Axes:
    left, bottom, width, height = box
    in_inches = np.array([left, row_bottom + bottom, width, height])
    as_shares = in_inches / np.tile(figure.get_size_inches(), 2)
    return figure.add_axes(tuple(as_shares), projection=projection)
