"""The rate's side of the equation, as a sweep sees it: an operator, and amounts as unknowns.

With noise, the unknowns lie on a mesh of spectral elements in r, with a copy for each frequency in
y. Without it there is one for each path. An amount enters the equation as a *load*: one number for
each unknown, such that they integrate as the amount does.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..._types import Array
from ...breaks.analysis import MOST_COSTLY_TIMES, AnalysedAmount
from ...numerics.quadrature import project
from ...numerics.spectral import Mesh
from ...problem.problem import Points, Problem
from ...rates.model import Measure, Path, RateModel
from .y_series import SeriesLoad, Window

MOST_UNKNOWNS = 400_000  # Their factorised matrices take about a gigabyte.


class Space(ABC):
    """The unknowns of one state at one time: a number of `nodes` in r for each of the `modes` in y.

    Attributes
    ----------
    bandwidth : the number of the operator's diagonals on each side of the main one.
    is_steady : whether the operator is the same at all times.
    """

    modes = 1
    nodes = 1
    bandwidth = 0
    is_steady = False

    @property
    def size(self) -> int:
        return self.modes * self.nodes

    @abstractmethod
    def bands(self, times: Array, measure: Measure, power: int = 1) -> Array:
        """The paper's L, less `power` × r if priced, as (time, mode, diagonal, node)."""

    @abstractmethod
    def varies(self, amount: AnalysedAmount) -> bool:
        """Whether an amount's load changes over time."""

    @abstractmethod
    def load(self, amount: AnalysedAmount, times: Array) -> Array:
        """As (time, mode, node). A single mode stands for an amount that ignores y."""

    @abstractmethod
    def places(self, times: Array, at_nodes: bool) -> tuple[Array, Array, Array]:
        """The (t, r, y) of the nodes, or else of the points that `raised` takes, time by time."""

    @abstractmethod
    def raised(self, u: Array, floor: Array) -> Array:
        """The unknowns of max(u, floor)."""

    @abstractmethod
    def read(self, solutions: Array, which: Array, points: Points, order: int) -> Array:
        """At each point, the derivative of this order in r of `solutions[which[point]]`.

        `solutions` has the axes (solution, mode, node), and the result (neighbour, point).
        Neighbour 0 is the point itself. The others lie near it, and help to judge the error.
        """


class AlongPaths(Space):
    """For a deterministic rate, the equation is Thiele's ordinary one, along each of its `paths`.

    Each path is a node, and no node affects another.

    Parameters
    ----------
    paths : takes times whose last axis has length 1, and puts the paths on that axis.
    y : the integral since issue where each path starts.
    path_of_point : for each point that will be read, the path on which it lies.
    """

    def __init__(self, paths: Path, y: Array, path_of_point: Array) -> None:
        self._paths = paths
        self._y = y
        self._path_of_point = path_of_point
        self.nodes = len(y)

    def bands(self, times: Array, measure: Measure, power: int = 1) -> Array:
        rate, _ = self._paths(times[:, None])  # (time, node)
        discount = power * rate if measure.is_pricing else np.zeros(rate.shape)
        return -discount[:, None, None]

    def varies(self, amount: AnalysedAmount) -> bool:
        return amount.uses_time or amount.uses_rate

    def load(self, amount: AnalysedAmount, times: Array) -> Array:
        t, r, y = self.places(times, at_nodes=True)
        return np.broadcast_to(amount.at(t, r, y), r.shape)[:, None]

    def places(self, times: Array, at_nodes: bool) -> tuple[Array, Array, Array]:
        t = times[:, None]
        rate, since_start = self._paths(t)
        return t, rate, self._y + since_start

    def raised(self, u: Array, floor: Array) -> Array:
        return np.maximum(u, floor)

    def read(self, solutions: Array, which: Array, points: Points, order: int) -> Array:
        return solutions[which, 0, self._path_of_point][None]


class RateGrid(Space):
    """A `mesh` in r and, for amounts that depend on y, a `window` of a Fourier series.

    Parameters
    ----------
    margin : the distance from each end over which an outward drift fades.
    neighbours : the offsets in r at which each point is read. The first is 0.
    tolerance : that of the solution. Amounts are projected on the mesh well within it.
    """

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
        self.mesh = mesh
        self.is_steady = is_steady
        self.nodes = mesh.size
        self.bandwidth = mesh.degree
        self.modes = window.modes if window else 1
        if self.size > MOST_UNKNOWNS:
            raise ValueError(
                "the PDE in (t, r, y) would need too fine a grid, because the rate has so little "
                'volatility for the distance it drifts; use method="formula" or "monte-carlo"'
            )
        self._rates = problem.rates
        self._window = window
        self._margin = margin
        self._neighbours = neighbours
        self._load_tolerance = tolerance / 100

        lowest = mesh.edges[:1]
        is_on_boundary = lowest == self._rates.support[0]
        # With less drift than this at the lowest rate, paths stay there once they come.
        no_drift = 1e-9
        self._absorbs = is_on_boundary and abs(self._rates.drift_at(problem.end, lowest)) < no_drift

    def bands(self, times: Array, measure: Measure, power: int = 1) -> Array:
        return np.array([self.bands_under(self._rates, t, measure, power) for t in times])

    def bands_under(self, rates: RateModel, t: float, measure: Measure, power: int = 1) -> Array:
        """The operator of any model at one time, as (mode, diagonal, node)."""
        r = self.mesh.nodes
        drift = self._faded(rates.drift_at(t, r, measure.is_real_world))
        diffusion = rates.volatility_at(t, r) ** 2 / 2
        bands = self.mesh.operator(drift, diffusion)
        main_diagonal = self.bandwidth
        if measure.is_pricing:
            bands[main_diagonal] -= power * r
        if self._window is None or self.modes == 1:
            return bands[None]
        # The term r ∂V/∂y, in a window that drifts at its own speed.
        by_mode = np.repeat(bands[None].astype(complex), self.modes, axis=0)
        by_mode[:, main_diagonal] += 1j * np.outer(self._window.frequencies, r - self._window.speed)
        return by_mode

    def _faded(self, drift: Array) -> Array:
        """A drift out of the mesh would need boundary values, so it fades where no path gets to."""
        if drift[0] >= 0 and drift[-1] <= 0:
            return drift
        r = self.mesh.nodes
        to_the_end = np.where(drift < 0, r - r[0], r[-1] - r)
        into_margin = 1 - np.minimum(to_the_end / self._margin, 1)
        fading_power = 4  # A drift that fades by this power leaves the solution smooth enough.
        return drift * (1 - into_margin**fading_power)

    def varies(self, amount: AnalysedAmount) -> bool:
        return amount.uses_time

    def load(self, amount: AnalysedAmount, times: Array) -> Array:
        y = np.zeros(len(times))
        if self._window is not None:
            if amount.uses_integral and self.modes > 1:
                series = SeriesLoad(amount, self.mesh, self._window, self._rates.r0)
                return series.at(times, self._load_tolerance)
            y = self._window.middle(times)
        if amount.uses_rate:
            return self._load_in_rate(amount, times, y)[:, None]
        values = amount.at(times, self._rates.r0, y)
        return np.broadcast_to(values.reshape(-1, 1, 1), (len(times), 1, self.nodes))

    def _load_in_rate(self, amount: AnalysedAmount, times: Array, y: Array) -> Array:
        """As (time, node)."""
        mesh = self.mesh
        rows = np.arange(len(times))

        def at_time(row: Array, r: Array) -> Array:
            return amount.at(times[row], r, y[row])

        is_too_costly = amount.is_costly and len(times) > MOST_COSTLY_TIMES
        if self._is_smooth_on_each_element(amount) or is_too_costly:
            r = mesh.sample_points()
            values = np.empty((len(times), *r.shape))
            values[:] = at_time(rows[:, None, None], r)
        else:
            values = project(at_time, len(times), mesh.edges, mesh.samples, self._load_tolerance)
        load = mesh.load(values)
        if self._absorbs:  # Paths collect on the boundary itself, so its own amount counts.
            load[:, 0] = at_time(rows, mesh.edges[0])
        return load

    def _is_smooth_on_each_element(self, amount: AnalysedAmount) -> bool:
        if amount.terms is None or amount.uses_integral or amount.has_unlisted_breaks:
            return False
        return set(amount.rate_breaks) <= set(self.mesh.edges.tolist())

    def places(self, times: Array, at_nodes: bool) -> tuple[Array, Array, Array]:
        if at_nodes:
            return times[:, None], self.mesh.nodes, np.zeros(1)
        return times[:, None, None], self.mesh.sample_points(), np.zeros(1)

    def raised(self, u: Array, floor: Array) -> Array:
        return u + self.mesh.load_positive_part(floor - self.mesh.sampled(u))

    def read(self, solutions: Array, which: Array, points: Points, order: int) -> Array:
        elements_a_point = len(self._neighbours) * self.modes * (self.mesh.degree + 1)
        elements_a_batch = 4_000_000  # This bounds the memory.
        if points.size > 1 and points.size * elements_a_point > elements_a_batch:
            halves = np.array_split(np.arange(points.size), 2)
            return np.hstack(
                [self.read(solutions, which[x], points.take(x), order) for x in halves]
            )

        r = (points.r + self._neighbours[:, None]).clip(self.mesh.edges[0], self.mesh.edges[-1])
        nodes, weights = self.mesh.reader(r, order)  # (neighbour, point, local node)
        if self._window is None or self.modes == 1:
            return np.vecdot(weights, solutions[which[:, None], 0, nodes])
        at_nodes = solutions[which[:, None], :, nodes]  # (neighbour, point, local node, mode)
        by_mode = np.einsum("npjk,npj->npk", at_nodes, weights)
        return self._window.summed(by_mode, points.t, points.y)
