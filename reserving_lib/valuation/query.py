"""The points at which a user asks for something, and answers in the shape of the question."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import scalar_or_array
from .._types import Array, LikeInput
from ..problem.points import Estimate, Points
from ..problem.problem import Problem

Quantity = Callable[[Problem, Points], ArrayLike]
"""Something that is known at each of some points in one state."""


class Query(NamedTuple):
    """The points as flat arrays, and the `shape` into which the user's arguments broadcast."""

    problem: Problem
    t: Array
    r: Array
    y: Array
    states: Array
    shape: tuple[int, ...]

    def by_state(self) -> Iterator[tuple[Array, Points]]:
        """The points in each state, with a mask that says which they are."""
        for state in np.flatnonzero(np.bincount(self.states)).tolist():
            is_in = self.states == state
            yield is_in, Points(self.t[is_in], self.r[is_in], self.y[is_in], state)

    def answer(self, quantity: Quantity) -> LikeInput:
        (values,) = self.answers(quantity, count=1)
        return values

    def estimate(self, quantity: Callable[[Problem, Points], Estimate]) -> Estimate:
        return Estimate(*self.answers(quantity, count=2))

    def answers(self, quantities: Quantity, count: int) -> list[LikeInput]:
        """For a function that gives so many quantities at once, as (quantity, point)."""
        result = np.zeros((count, len(self.t)))
        for is_in, points in self.by_state():
            rows = np.reshape(quantities(self.problem, points), (count, -1))
            for row, values in zip(result, rows, strict=True):
                row[is_in] = values
        return [shaped(row, self.shape) for row in result]


def shaped(values: Array, shape: tuple[int, ...]) -> LikeInput:
    """Values for the user, which must be finite."""
    if not np.isfinite(values).all():
        raise ValueError("the value overflows: check that rates and volatilities are decimals")
    return scalar_or_array(values.reshape(shape))
