"""The figures that show reserves over time and rate."""

import numpy as np
from matplotlib.figure import Figure

from .. import plots
from ..reserves import Reserve
from .study import show_table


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
    figure, axes = plots.surface_grid(1)
    linked.plot(axes[0], times=times, rates=rates).set_title(f"(a) {label}")
    difference.plot(axes[1], times=times, rates=rates, label="Difference", signed=True)
    axes[1].set_title("(b) Difference from the plain contract")
    rows = []
    for t in times[:-1:15]:  # These are three times, and at each three rates.
        rows += [(t, f"{r:z.2%}", linked(t, r), difference(t, r)) for r in rates[::20]]
    show_table(["t", "r", "reserve", "difference"], rows)
    return figure
