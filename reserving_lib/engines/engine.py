"""What an engine is asked, and what it must do to answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._checks import number, scalar_or_array
from .._types import Array, LikeInput
from ..numerics.times import before
from ..problem.problem import Estimate, Point, Points, Problem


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

    def answer(self, quantity: Callable[[Problem, Points], Array]) -> LikeInput:
        """A `quantity` that is found state by state, in the shape of the question."""
        values = np.zeros(len(self.t))
        for is_in, points in self.by_state():
            values[is_in] = quantity(self.problem, points)
        return shaped(values, self.shape)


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

    def estimate(self, query: Query) -> Estimate:
        """The reserve and its error, in the shape of the question."""
        value = np.zeros(len(query.t))
        error = np.zeros(len(query.t))
        for is_in, points in query.by_state():
            value[is_in], error[is_in] = self.reserve(query.problem, points)
        return Estimate(shaped(value, query.shape), shaped(error, query.shape))

    def reserve(self, problem: Problem, points: Points) -> Estimate:
        """The greater of the continuation value and any surrender value."""
        value, error = self.continuation_value(problem, points)
        return Estimate(np.maximum(value, problem.surrender_value(points)), error)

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


def checked_tolerance(tolerance: float | None) -> float | None:
    """The error that a user allows, as a share of the scale."""
    return None if tolerance is None else number("tolerance", tolerance, above=0, at_most=0.1)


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
