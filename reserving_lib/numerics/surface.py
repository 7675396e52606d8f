"""A costly function of (t, r), read off a piecewise polynomial that is built when first needed.

On each rectangle the function is sampled at Gauss nodes. If the last Legendre coefficients are not
below the tolerance in both directions, points there go to the function itself, so the table saves
time and never costs accuracy.
"""

from collections.abc import Callable

import numpy as np

from .._types import Array
from .polynomials import gauss_points, legendre_values, to_series
from .times import snapped

_SPARE = 0.08  # of rate on either side of those first asked about, so that one table serves
_MOST_HALVINGS = 8


class Surface:
    """`function` takes flat arrays. A single node means that it ignores that variable.

    It may jump on the rising `times`, where it is read from the right, and break at `rates`.
    """

    def __init__(
        self,
        function: Callable[[Array, Array], Array],
        times: Array,
        rates: Array,
        nodes: tuple[int, int],
        support: tuple[float, float],
        tolerance: Callable[[Array, Array], Array],
    ) -> None:
        self._function, self._times, self._breaks, self._nodes = function, times, rates, nodes
        self._support, self._tolerance = support, tolerance
        self._rates = np.zeros(0)

    def _build(self, low: float, high: float) -> None:
        spare = max(_SPARE, (high - low) / 4)
        low, high = np.clip([low - spare, high + spare], *self._support)
        rates = np.union1d([low, high], self._breaks[(self._breaks > low) & (self._breaks < high)])
        t, series = gauss_points(self._times, self._nodes[0]), [*map(to_series, self._nodes)]
        for halvings in range(_MOST_HALVINGS + 1):
            when, where = np.broadcast_arrays(
                t[..., None, None], gauss_points(rates, self._nodes[1])
            )
            values = self._function(when.ravel(), where.ravel()).reshape(when.shape)
            self._series = np.einsum("aibj,ik,jl->akbl", values, *series, optimize=True)
            allowed = self._tolerance(t[:, :1], np.abs(values).max(axis=(1, 3)))
            in_time, in_rate = (
                np.abs(tail).max(axis=(1, 3), initial=0) > allowed
                for tail in (self._series[:, 1:][:, -1:], self._series[..., 1:][..., -2:])
            )
            self._rates, self._rough = rates, in_time | in_rate
            if not (wide := in_rate.mean(axis=0) > 0.5).any() or halvings == _MOST_HALVINGS:
                return
            rates = np.union1d(rates, (rates[:-1] + rates[1:])[wide] / 2)

    def __call__(self, t: Array, r: Array) -> Array:
        """The arguments broadcast, and each costs only as much as its own size."""
        low, high = np.clip([r.min(), r.max()], *self._support)
        if not len(self._rates) or low < self._rates[0] or high > self._rates[-1]:
            self._build(self._rates.min(initial=low), self._rates.max(initial=high))
        t = snapped(t, self._times)
        row, in_time = _basis(self._times, t, self._nodes[0])
        piece, in_rate = _basis(self._rates, r, self._nodes[1])
        across = np.einsum("...k,...kbl->b...l", in_time, self._series[row])
        result = sum(np.vecdot(x, in_rate) * (piece == k) for k, x in enumerate(across))
        outside = (r < low) | (r > high) | (self._nodes[0] > 1) & (t >= self._times[-1])
        if (direct := self._rough[row, piece] | outside).any():
            t, r, result = (np.array(x) for x in np.broadcast_arrays(t, r, result))
            result[direct] = self._function(t[direct], r[direct])
        return np.asarray(result)


def _basis(edges: Array, x: Array, count: int) -> tuple[Array, Array]:
    cell = edges[1:-1].searchsorted(x, "right")
    share = np.clip((x - edges[cell]) / (edges[cell + 1] - edges[cell]), 0, 1)
    return cell, legendre_values(share, count).reshape(*np.shape(x), count)
