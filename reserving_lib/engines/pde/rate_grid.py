"""The rate's side of the equation: its operator, and amounts as vectors of unknowns.

No coefficient depends on y. So in a Fourier series V = Σ V_k(t, r) exp(i ω_k y), the term r ∂V/∂y
becomes i ω_k r V_k, and each frequency ("mode") solves an equation in (t, r) of its own.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Array
from ...contracts.trees import evaluate
from ...numerics.polynomials import gauss, gauss_points
from ...numerics.quadrature import RowFunction, project
from ...numerics.spectral import Mesh
from ...problem.analysis import AnalysedAmount
from ...problem.points import Points
from ...problem.problem import Problem
from ...rates.model import Path, RateModel

_Y_NODES = 12  # in a cell of two of the shortest waves
_BATCH = 1_000_000  # array elements at a time, to bound memory
MOST_UNKNOWNS = 400_000  # about a gigabyte of factorised matrices


class Space(ABC):
    """The unknowns of one state at one time: `nodes` for each of `modes`."""

    is_steady = False  # whether the operator is the same at all times
    modes = nodes = 1
    bandwidth = 0

    @property
    def size(self) -> int:
        return self.modes * self.nodes

    @abstractmethod
    def bands(self, times: Array, discount: float, real_world: bool) -> Array:
        """The rate's operator less `discount` times the rate, as (time, mode, diagonal, node)."""

    @abstractmethod
    def varies(self, traits: AnalysedAmount) -> bool:
        """Whether an amount's load changes over time."""

    @abstractmethod
    def load(self, traits: AnalysedAmount, times: Array) -> Array:
        """The amount as (time, mode, node); one mode stands for an amount that ignores y."""

    @abstractmethod
    def places(self, times: Array, nodal: bool) -> tuple[Array, Array, Array]:
        """The (t, r, y) of the nodes, or else of the points that `raised` takes, time by time."""

    @abstractmethod
    def raised(self, u: Array, floor: Array) -> Array:
        """The unknowns of max(u, floor)."""

    @abstractmethod
    def read(self, fields: Array, index: Array, points: Points, order: int) -> Array:
        """Values of `fields[index]`, as (neighbour, point). Neighbour 0 is the point itself."""


class Characteristic(Space):
    """A rate without noise: the equation is Thiele's ordinary one, along the rate's path."""

    def __init__(self, path: Path, y: float) -> None:
        self._path, self._y = path, y

    def bands(self, times: Array, discount: float, real_world: bool) -> Array:
        return -discount * self._path(times)[0].reshape(-1, 1, 1, 1)

    def varies(self, traits: AnalysedAmount) -> bool:
        return traits.uses_time or traits.uses_rate

    def load(self, traits: AnalysedAmount, times: Array) -> Array:
        t, r, y = self.places(times, nodal=True)
        return np.broadcast_to(evaluate(traits.expression, t, r, y), t.shape)[:, None]

    def places(self, times: Array, nodal: bool) -> tuple[Array, Array, Array]:
        rate, gain = self._path(times[:, None])
        return times[:, None], rate, self._y + gain

    def raised(self, u: Array, floor: Array) -> Array:
        return np.maximum(u, floor)

    def read(self, fields: Array, index: Array, points: Points, order: int) -> Array:
        return fields[index, 0, 0][None]


class Window(NamedTuple):
    """One period of the Fourier series in y, drifting at a typical rate so that it stays short."""

    time: float
    low: float
    length: float
    speed: float
    modes: int

    def start(self, times: Array) -> Array:
        return self.low + self.speed * (times - self.time)

    @property
    def frequencies(self) -> Array:
        return 2 * np.pi / self.length * np.arange(self.modes)


class RateGrid(Space):
    """A mesh in r and, for amounts that depend on y, one copy of it for each frequency."""

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh,
        window: Window | None,
        *,
        is_steady: bool,
        margin: float,
        neighbours: Array,
        tolerance: float,
    ) -> None:
        self._problem, self.mesh, self._window = problem, mesh, window
        self._margin, self._neighbours, self._tolerance = margin, neighbours, tolerance
        self.is_steady, self.nodes, self.bandwidth = is_steady, mesh.size, mesh.degree
        self.modes = window.modes if window else 1
        if self.size > MOST_UNKNOWNS:
            raise ValueError(
                "the PDE in (t, r, y) would need too fine a grid, because the rate has so little "
                'volatility for the distance it drifts; use method="formula" or "monte-carlo"'
            )
        floor, rates = mesh.edges[:1], problem.rates
        self._absorbing = (
            floor == rates.support[0] and abs(rates.drift_at(problem.end, floor)) < 1e-9
        )

    def under(self, rates: RateModel) -> "RateGrid":
        """The same mesh with the operator of another model."""
        grid = copy.copy(self)
        vars(grid).update(_problem=replace(self._problem, rates=rates))
        return grid

    def varies(self, traits: AnalysedAmount) -> bool:
        return traits.uses_time

    def places(self, times: Array, nodal: bool) -> tuple[Array, Array, Array]:
        r = self.mesh.nodes if nodal else self.mesh.sample_points()
        return times.reshape(-1, *[1] * r.ndim), r, 0 * r

    def raised(self, u: Array, floor: Array) -> Array:
        return u + self.mesh.load_positive_part(floor - self.mesh.sampled(u))

    def bands(self, times: Array, discount: float, real_world: bool) -> Array:
        return np.array([self._bands_at(t, discount, real_world) for t in times])

    def _bands_at(self, t: float, discount: float, real_world: bool) -> Array:
        rates, r = self._problem.rates, self.mesh.nodes
        drift, diffusion = rates.drift_at(t, r, real_world), rates.volatility_at(t, r) ** 2 / 2
        # A drift that points out of the mesh would need boundary values, so it fades away over a
        # margin that no path reaches.
        if drift[0] < 0 or drift[-1] > 0:
            room = np.where(drift < 0, r - r[0], r[-1] - r) / self._margin
            drift = drift * (1 - (1 - np.minimum(room, 1)) ** 4)
        bands = self.mesh.operator(drift, diffusion)
        bands[self.bandwidth] -= discount * r
        if self._window is None or self.modes == 1:
            return bands[None]
        stacked = np.repeat(bands[None].astype(complex), self.modes, axis=0)
        stacked[:, self.bandwidth] += 1j * np.outer(
            self._window.frequencies, r - self._window.speed
        )
        return stacked

    def load(self, traits: AnalysedAmount, times: Array) -> Array:
        if traits.uses_integral and self.modes > 1:
            return self._fourier_load(traits, times)
        y = np.zeros(len(times))
        if self._window is not None:
            y = self._window.start(times) + self._window.length / 2
        mesh = self.mesh
        if not traits.uses_rate:
            values = evaluate(traits.expression, times, self._problem.rates.r0, y)
            return np.broadcast_to(values.reshape(-1, 1, 1), (len(times), 1, mesh.size))

        def amount(row: Array, r: Array) -> Array:
            return evaluate(traits.expression, times[row], r, y[row])

        # An expression whose breaks are all element edges is already smooth on each element.
        aligned = traits.terms is not None and not (
            traits.uses_integral or traits.has_unlisted_breaks
        )
        aligned = aligned and set(traits.rate_breaks) <= set(mesh.edges.tolist())
        if aligned or (traits.is_costly and len(times) > 4):
            r = mesh.sample_points()
            rows = np.arange(len(times))[:, None, None]
            values = np.empty((len(times), *r.shape))
            values[:] = amount(rows, r)
        else:
            values = self._project(amount, len(times), mesh.edges, mesh.degree + 3)
        load = mesh.load(values)
        if self._absorbing:  # paths collect on the boundary itself, so its own amount counts
            load[:, 0] = amount(np.arange(len(times)), mesh.edges[0])
        return load[:, None]

    def _project(self, amount: RowFunction, rows: int, edges: Array, count: int) -> Array:
        return project(amount, rows, edges, count, self._tolerance / 100)

    def _steep(self, traits: AnalysedAmount, t: Array, offsets: Array) -> bool:
        """Whether a break crosses more lines of fixed y than of fixed r, so is best met along r."""
        assert self._window is not None
        values = evaluate(
            traits.expression, t, self.mesh.nodes[:, None], self._window.start(t) + offsets
        )
        return bool(np.ptp(values, axis=0).mean() > np.ptp(values, axis=1).mean())

    def _fourier_load(self, traits: AnalysedAmount, times: Array) -> Array:
        window, mesh = self._window, self.mesh
        assert window is not None
        r = mesh.sample_points() if traits.uses_rate else np.array([self._problem.rates.r0])
        edges = np.linspace(0, window.length, self.modes // 2 + 3)
        if len(times) == 1:
            known = np.array(traits.average_breaks) * times[0] - window.start(times)[0]
            edges = np.union1d(edges, known[(known > 0) & (known < window.length)])
        y, weights = gauss_points(edges, _Y_NODES).ravel(), gauss(_Y_NODES).weights
        waves = np.exp(-1j * np.outer(y, window.frequencies))
        waves *= np.outer(np.diff(edges) / window.length, weights).reshape(-1, 1)

        def along_rate(times: Array) -> Array:
            def amount(row: Array, rate: Array) -> Array:
                t = times[row // len(y)]
                return evaluate(traits.expression, t, rate, window.start(t) + y[row % len(y)])

            values = self._project(amount, len(times) * len(y), mesh.edges, mesh.degree + 3)
            return waves.T @ mesh.load(values).reshape(len(times), len(y), -1)

        def transform(times: Array) -> Array:
            def amount(row: Array, offset: Array) -> Array:
                t = times[row // r.size]
                return evaluate(
                    traits.expression, t, r.flat[row % r.size], window.start(t) + offset
                )

            if (
                traits.has_slanted_breaks
                and not traits.rate_breaks
                and self._steep(traits, times[-1], y)
            ):
                return along_rate(times)
            values = self._project(amount, len(times) * r.size, edges, _Y_NODES)
            series = (values.reshape(-1, len(y)) @ waves.view(float)).view(complex)
            series = series.reshape(len(times), r.size, self.modes).transpose(0, 2, 1)
            if not traits.uses_rate:
                return np.broadcast_to(series, (len(times), self.modes, mesh.size))
            return mesh.load(series.reshape(len(times), self.modes, *r.shape))

        parts = min(len(times), -(-len(times) * r.size * len(y) // _BATCH))
        return np.concatenate([transform(part) for part in np.array_split(times, parts)])

    def read(self, fields: Array, index: Array, points: Points, order: int) -> Array:
        each = len(self._neighbours) * self.modes * (self.bandwidth + 1)
        if len(index) > 1 and len(index) * each > 4 * _BATCH:
            halves = np.array_split(np.arange(len(index)), 2)
            return np.hstack([self.read(fields, index[x], points.take(x), order) for x in halves])
        edges = self.mesh.edges
        r = np.minimum(np.maximum(points.r + self._neighbours[:, None], edges[0]), edges[-1])
        nodes, weights = self.mesh.reader(r, order)
        if self._window is None or self.modes == 1:
            return np.vecdot(weights, fields[index[:, None], 0, nodes])
        series = np.einsum("npjk,npj->npk", fields[index[:, None], :, nodes], weights)
        series[..., 1:] *= 2
        phase = np.outer(points.y - self._window.start(points.t), self._window.frequencies)
        return (series * np.exp(1j * phase)).real.sum(axis=-1)
