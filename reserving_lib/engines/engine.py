"""What a valuation needs of an engine."""

from abc import ABC, abstractmethod

import numpy as np

from .._types import Array
from ..numerics.times import before
from ..problem.points import Estimate, Points
from ..problem.problem import Problem


class Engine(ABC):
    """Values the payments that fall strictly after each point. Those due at it are added for it.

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
        """The value and its error at each point. All points precede `problem.end`."""

    def continuation_value(self, problem: Problem, points: Points) -> Estimate:
        """The reserve of a holder who does not surrender now, at points of any time."""
        value, error = problem.due(points), np.zeros(len(points.t))
        if (later := before(points.t, problem.end)).any():
            with np.errstate(over="ignore", invalid="ignore"):
                found = self.value(problem, points.take(later))
            value[later] += found.value
            error[later] = found.error
        return Estimate(value, error)

    def by_period(self, problem: Problem, point: Points) -> Array:
        """The value at one point as (stream, period of `problem.periods`), with the rights last."""
        raise ValueError(f"method={self.name!r} gives no cash flows")

    def mean(self, problem: Problem, t: float, state: int) -> float:
        """The real-world mean of the reserve at the time `t` after issue, with what is due then."""
        issue = Points.at_issue(problem.rates, state)
        return float(self.continuation_value(problem.waiting_until(t), issue).value[0])

    def differentiates(self, problem: Problem) -> bool:
        """Whether `derivative` serves this problem. If not, its values are differenced."""
        return False

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        """The first or second derivative of `value` in r."""
        raise NotImplementedError
