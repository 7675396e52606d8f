"""What a valuation needs of an engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from .._types import Array
from ..numerics.times import before
from ..problem.points import Estimate, Point, Points
from ..problem.problem import Problem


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
