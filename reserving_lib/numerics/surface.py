"""A costly function of (t, r), read off a piecewise polynomial that is built when first needed.

On each rectangle the function is sampled at Gauss nodes. If the last Legendre coefficients are not
below the tolerance in both directions, points there go to the function itself, so the table saves
time and never costs accuracy.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array, Numbers
from .polynomials import gauss_points, legendre_values, to_series
from .times import midpoints, snapped


class Surface:
    """A table of `function`, which takes flat arrays of t and r.

    Parameters
    ----------
    times : rising edges. The function may jump on them, and is then read from the right.
    breaks : the rates at which it may jump or kink.
    time_nodes, rate_nodes : in each rectangle. A single node means that it ignores that variable.
    support : the lowest and the highest rate at which it may be read.
    tolerance : from the time and the size of the function in a rectangle, to the error allowed.
    """

    def __init__(
        self,
        function: Callable[[Array, Array], Array],
        *,
        times: Array,
        breaks: Array,
        time_nodes: int,
        rate_nodes: int,
        support: tuple[float, float],
        tolerance: Callable[[Array, Array], Numbers],
    ) -> None:
        self._function = function
        self._times = times
        self._breaks = breaks
        self._time_nodes = time_nodes
        self._rate_nodes = rate_nodes
        self._support = support
        self._tolerance = tolerance
        self._rates = np.zeros(0)  # The edges in r, once the table is built.

    def __call__(self, t: Array, r: Array) -> Array:
        """The arguments broadcast, and each costs only as much as its own size."""
        low, high = np.clip([r.min(), r.max()], *self._support)
        if not len(self._rates) or low < self._rates[0] or high > self._rates[-1]:
            self._build(self._rates.min(initial=low), self._rates.max(initial=high))
        t = snapped(t, self._times)
        time_cell, time_basis = _basis(self._times, t, self._time_nodes)
        rate_cell, rate_basis = _basis(self._rates, r, self._rate_nodes)

        # The sum over the degrees in time leaves a series in r for each cell of rates.
        in_rate = np.einsum("...k,...kbl->b...l", time_basis, self._series[time_cell])
        result = np.zeros(np.broadcast(t, r).shape)
        for cell, series in enumerate(in_rate):
            np.copyto(result, np.vecdot(series, rate_basis), where=rate_cell == cell)

        is_missed = self._is_rough[time_cell, rate_cell] | (r < low) | (r > high)
        if self._time_nodes > 1:
            is_missed = is_missed | (t >= self._times[-1])
        if is_missed.any():
            t, r = np.broadcast_arrays(t, r)
            result[is_missed] = self._function(t[is_missed], r[is_missed])
        return result

    def _build(self, low: float, high: float) -> None:
        # The table reaches this far beyond the rates first asked about, so that one serves.
        least_spare = 0.08
        spare = max(least_spare, (high - low) / 4)
        low, high = np.clip([low - spare, high + spare], *self._support)
        inner_breaks = self._breaks[(self._breaks > low) & (self._breaks < high)]
        rates = np.union1d([low, high], inner_breaks)
        most_halvings = 8  # What is still rough then has a kink, which no halving would remove.
        for _ in range(most_halvings + 1):
            is_rough_in_rate = self._tabulate(rates)
            # A kink that moves with time spoils only a few rectangles, and halving would not help.
            is_too_wide = is_rough_in_rate.mean(axis=0) > 0.5
            if not is_too_wide.any():
                return
            rates = np.union1d(rates, midpoints(rates)[is_too_wide])

    def _tabulate(self, rates: Array) -> Array:
        """Make the table on these edges, and return where it is rough in r: (time, rate cell)."""
        node_times = gauss_points(self._times, self._time_nodes)
        node_rates = gauss_points(rates, self._rate_nodes)
        # These have the axes (time cell, node or degree, rate cell, node or degree).
        t, r = np.broadcast_arrays(node_times[..., None, None], node_rates)
        values = self._function(t.ravel(), r.ravel()).reshape(t.shape)
        to_degrees = to_series(self._time_nodes), to_series(self._rate_nodes)
        series = np.einsum("aibj,ik,jl->akbl", values, *to_degrees, optimize=True)

        allowed = self._tolerance(node_times[:, :1], _largest_by_rectangle(values))
        # The constant term is never a misfit, even if it is the only one.
        last_in_time = series[:, 1:][:, -1:]
        last_in_rate = series[..., 1:][..., -2:]
        is_rough_in_time = _largest_by_rectangle(last_in_time) > allowed
        is_rough_in_rate = _largest_by_rectangle(last_in_rate) > allowed

        self._series = series
        self._is_rough = is_rough_in_time | is_rough_in_rate
        self._rates = rates
        return is_rough_in_rate


def _largest_by_rectangle(values: Array) -> Array:
    return np.abs(values).max(axis=(1, 3), initial=0)


def _basis(edges: Array, x: Array, count: int) -> tuple[Array, Array]:
    """The cell of each x, and that cell's Legendre polynomials there, along a new last axis."""
    cell = edges[1:-1].searchsorted(x, "right")
    width = edges[cell + 1] - edges[cell]
    share = np.clip((x - edges[cell]) / width, 0, 1)
    return cell, legendre_values(share, count).reshape(*np.shape(x), count)
