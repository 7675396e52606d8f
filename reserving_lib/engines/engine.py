"""What the engines have in common."""

from abc import ABC, abstractmethod

import numpy as np

from .._checks import Array
from .problem import Estimate, Points, Problem


class Engine(ABC):
    name: str
    _bump = 2e-4

    def check(self, problem: Problem) -> None:  # noqa: B027
        """Raise, naming the reason, if this engine cannot value the problem."""

    @abstractmethod
    def value(self, problem: Problem, points: Points) -> Estimate:
        """The value of the payments after each point; all points precede the last payment."""

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        """The first or second derivative in r, by a five-point difference."""
        lowest = problem.rates._support[0]
        # Next to the edge of the rate's range, the stencil leans inwards.
        first = np.maximum(points.r - 2 * self._bump, lowest)
        rates = first + self._bump * np.arange(5)[:, None]
        stencil = Points(np.tile(points.t, 5), rates.ravel(), np.tile(points.y, 5), points.state)
        values = self.value(problem, stencil).value.reshape(5, -1)
        series = np.polynomial.polynomial.polyfit(np.arange(5), values, 4)
        slope = np.polynomial.polynomial.polyder(series, order, 1 / self._bump)
        return np.polynomial.polynomial.polyval(
            (points.r - first) / self._bump, slope, tensor=False
        )
