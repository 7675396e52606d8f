"""Where a reserve is wanted, and what an engine answers."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._types import Array, LikeInput
from ..rates.model import RateModel


class Estimate(NamedTuple):
    """A value, with the engine's own measure of its error."""

    value: LikeInput
    error: LikeInput


class Point(NamedTuple):
    """The time since issue, the short rate, its integral since issue, and the index of a state."""

    t: float
    r: float
    y: float
    state: int

    @classmethod
    def at_issue(cls, rates: RateModel, state: int = 0) -> "Point":
        return cls(t=0.0, r=float(rates.r0), y=0.0, state=state)

    def repeated(self, count: int = 1) -> "Points":
        t = np.full(count, self.t)
        r = np.full(count, self.r)
        y = np.full(count, self.y)
        return Points(t, r, y, self.state)


class Points(NamedTuple):
    """Several points in one state. `t`, `r` and `y` are flat arrays of one length."""

    t: Array
    r: Array
    y: Array
    state: int

    @classmethod
    def at_issue(cls, rates: RateModel, state: int = 0) -> "Points":
        return Point.at_issue(rates, state).repeated()

    @property
    def size(self) -> int:
        return len(self.t)

    def take(self, index: Array) -> "Points":
        return Points(self.t[index], self.r[index], self.y[index], self.state)

    def by_time(self) -> Iterator[tuple[float, Array]]:
        """Each different time, in order, with the indices of the points at it."""
        order = np.argsort(self.t, kind="stable")
        starts_of_groups = np.flatnonzero(np.diff(self.t[order])) + 1
        for group in np.split(order, starts_of_groups):
            if len(group):
                yield float(self.t[group[0]]), group

    def one_by_one(self) -> list[Point]:
        return [Point(t, r, y, self.state) for t, r, y in zip(self.t, self.r, self.y, strict=True)]
