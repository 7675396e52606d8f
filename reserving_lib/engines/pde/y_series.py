"""The direction y, as a Fourier series.

No coefficient of the equation depends on y. So in a series V = Σ V_k(t, r) exp(i ω_k y), the term
r ∂V/∂y becomes i ω_k r V_k, and each frequency ("mode") solves an equation in (t, r) of its own.
V is real, so the negative frequencies are the conjugates of the positive ones and are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...breaks.analysis import AnalysedAmount
from ...numerics.polynomials import gauss, gauss_points
from ...numerics.quadrature import project
from ...numerics.spectral import Mesh

_NODES_A_CELL = 12  # These Gauss nodes integrate a cell that holds two of the shortest waves.


class Window(NamedTuple):
    """One period of the series. At `time`, it runs from `low` over `length`.

    It drifts at `speed`, which is a typical rate, so that it can stay short.
    """

    time: float
    low: float
    length: float
    speed: float
    modes: int

    def start(self, times: Array) -> Array:
        return self.low + self.speed * (times - self.time)

    def middle(self, times: Array) -> Array:
        return self.start(times) + self.length / 2

    @property
    def frequencies(self) -> Array:
        return 2 * np.pi / self.length * np.arange(self.modes)

    def summed(self, by_mode: Array, t: Array, y: Array) -> Array:
        """The series at some points, from coefficients whose last axes are (point, mode)."""
        phases = np.outer(y - self.start(t), self.frequencies)
        waves = np.exp(1j * phases)
        waves[:, 1:] *= 2  # Each stands for its conjugate too.
        return (by_mode * waves).real.sum(axis=-1)


class SeriesLoad:
    """The load of an amount that depends on y: its Fourier coefficients, on a mesh in r.

    An amount that ignores the rate is read at `any_rate`.
    """

    def __init__(self, amount: AnalysedAmount, mesh: Mesh, window: Window, any_rate: float) -> None:
        self._amount = amount
        self._mesh = mesh
        self._window = window
        self._rates = mesh.sample_points() if amount.uses_rate else np.array([any_rate])

    def at(self, times: Array, tolerance: float) -> Array:
        """As (time, mode, node)."""
        edges = self._edges(times)
        offsets = gauss_points(edges, _NODES_A_CELL).ravel()  # From the window's start.
        weights = np.outer(np.diff(edges) / self._window.length, gauss(_NODES_A_CELL).weights)
        waves = np.exp(-1j * np.outer(offsets, self._window.frequencies))  # (offset, mode)
        waves *= weights.reshape(-1, 1)

        elements_a_batch = 1_000_000  # This bounds the memory.
        batches = math.ceil(len(times) * self._rates.size * len(offsets) / elements_a_batch)
        loads = []
        for batch in np.array_split(times, min(len(times), batches)):
            if self._is_best_met_along_r(batch[-1], offsets):
                loads.append(self._projected_along_r(batch, offsets, waves, tolerance))
            else:
                loads.append(self._projected_along_y(batch, edges, waves, tolerance))
        return np.concatenate(loads)

    def _edges(self, times: Array) -> Array:
        """Of cells across the window. On a single date, the known thresholds are among them."""
        window = self._window
        edges = np.linspace(0, window.length, window.modes // 2 + 3)
        if len(times) > 1:
            return edges
        thresholds = np.array(self._amount.average_breaks) * times - window.start(times)
        return np.union1d(edges, thresholds[(thresholds > 0) & (thresholds < window.length)])

    def _is_best_met_along_r(self, t: Array, offsets: Array) -> bool:
        """Whether a slanted break crosses more lines of fixed y than of fixed r."""
        if not self._amount.has_slanted_breaks or self._amount.rate_breaks:
            return False
        y = self._window.start(t) + offsets
        values = self._amount.at(t, self._mesh.nodes[:, None], y)  # (rate, offset)
        return bool(np.ptp(values, axis=0).mean() > np.ptp(values, axis=1).mean())

    def _projected_along_y(
        self, times: Array, edges: Array, waves: Array, tolerance: float
    ) -> Array:
        rates = self._rates
        modes = self._window.modes

        def along_y(row: Array, offset: Array) -> Array:
            time, rate = np.divmod(row, rates.size)
            t = times[time]
            return self._amount.at(t, rates.flat[rate], self._window.start(t) + offset)

        values = project(along_y, len(times) * rates.size, edges, _NODES_A_CELL, tolerance)
        # The values are real, so a real product with each wave's two parts takes half the time.
        series = (values.reshape(-1, len(waves)) @ waves.view(float)).view(complex)
        series = series.reshape(len(times), rates.size, modes).transpose(0, 2, 1)
        if not self._amount.uses_rate:
            return np.broadcast_to(series, (len(times), modes, self._mesh.size))
        return self._mesh.load(series.reshape(len(times), modes, *rates.shape))

    def _projected_along_r(
        self, times: Array, offsets: Array, waves: Array, tolerance: float
    ) -> Array:
        mesh = self._mesh

        def along_r(row: Array, rate: Array) -> Array:
            time, offset = np.divmod(row, len(offsets))
            t = times[time]
            return self._amount.at(t, rate, self._window.start(t) + offsets[offset])

        values = project(along_r, len(times) * len(offsets), mesh.edges, mesh.samples, tolerance)
        loads = mesh.load(values).reshape(len(times), len(offsets), mesh.size)
        return waves.T @ loads
