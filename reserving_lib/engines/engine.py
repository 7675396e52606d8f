"""What a valuation needs of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import scalar_or_array
from .._types import Array, LikeInput
from ..numerics.times import before
from ..problem.problem import Estimate, Point, Points, Problem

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


class Engine(ABC):
    """A way to solve a `Problem`. A new one needs only a `name` and `value`.

    Attributes
    ----------
    name : the `method` that selects it. Its options are the keywords of its constructor.
    bump : the step in r of a difference, chosen to stand well above the engine's noise.
    """

    name: str
    bump = 2e-4

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise ValueError, naming the reason, if this engine cannot value the problem."""

    @abstractmethod
    def value(self, problem: Problem, points: Points) -> Estimate:
        """The value of the payments strictly after each point. All points precede `problem.end`."""

    def continuation_value(self, problem: Problem, points: Points) -> Estimate:
        """The reserve if the policyholder does not surrender now, at points of any time.

        It is what is due at each point, and the value of what follows.
        """
        value = problem.due(points)
        error = np.zeros(points.size)
        has_future = before(points.t, problem.end)
        if has_future.any():
            # An overflow shows in the result, and is reported from there.
            with np.errstate(over="ignore", invalid="ignore"):
                later = self.value(problem, points.take(has_future))
            value[has_future] += later.value
            error[has_future] = later.error
        return Estimate(value, error)

    def by_period(self, problem: Problem, point: Point) -> Array:
        """`value` as (payment, period of `problem.periods`), with any surrender options last."""
        raise ValueError(f"method={self.name!r} gives no cash flows")

    def mean(self, problem: Problem, t: float, state: int) -> float:
        """The real-world mean of the reserve at the time `t` after issue, with what is due then."""
        issue = Points.at_issue(problem.rates, state)
        return self.continuation_value(problem.waiting_until(t), issue).value.item()

    def differentiates(self, problem: Problem) -> bool:
        """Whether `derivative` serves this problem. If not, its values are differenced."""
        return False

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        """The first or second derivative of `value` in r."""
        raise NotImplementedError


def each_payment_by_period(
    problem: Problem, point: Point, by_period: Callable[[Problem], Array]
) -> Array:
    """`Engine.by_period`, from a function that serves a problem with a single payment."""
    result = np.zeros((len(problem.payments), len(problem.periods)))
    for index, payment in enumerate(problem.payments):
        alone = problem.keeping([payment]).within(point.t)
        if alone.payments:
            result[index] = by_period(alone)
    return result
