"""The rate's side of the equation, as a sweep sees it: an operator, and amounts as unknowns.

An amount enters the equation as a *load*: one number for each unknown, such that they integrate as
the amount does. With noise the unknowns are those of `rate_grid`. Without it there is just one.
"""

from abc import ABC, abstractmethod

import numpy as np

from ..._types import Array
from ...breaks.analysis import AnalysedAmount
from ...problem.points import Points
from ...rates.measure import Measure
from ...rates.model import Path


class Space(ABC):
    """The unknowns of one state at one time: so many `nodes` in r for each of the `modes` in y.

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


class AlongPath(Space):
    """For a deterministic rate, the equation is Thiele's ordinary one, along the rate's `path`.

    `y` is the integral since issue where that path starts.
    """

    def __init__(self, path: Path, y: float) -> None:
        self._path = path
        self._y = y

    def bands(self, times: Array, measure: Measure, power: int = 1) -> Array:
        rate, _ = self._path(times)
        discount = power * rate if measure.is_pricing else np.zeros(len(times))
        return -discount.reshape(-1, 1, 1, 1)

    def varies(self, amount: AnalysedAmount) -> bool:
        return amount.uses_time or amount.uses_rate

    def load(self, amount: AnalysedAmount, times: Array) -> Array:
        t, r, y = self.places(times, at_nodes=True)
        return np.broadcast_to(amount.at(t, r, y), t.shape)[:, None]

    def places(self, times: Array, at_nodes: bool) -> tuple[Array, Array, Array]:
        t = times[:, None]
        rate, since_start = self._path(t)
        return t, rate, self._y + since_start

    def raised(self, u: Array, floor: Array) -> Array:
        return np.maximum(u, floor)

    def read(self, solutions: Array, which: Array, points: Points, order: int) -> Array:
        return solutions[which, 0, 0][None]
