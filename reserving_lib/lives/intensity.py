"""Intensities: how often per year a move happens, as a function of age.

Survival from age x for t years is exp(-H), where the *hazard* H is the integral of the intensity.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from ..numerics.breaks import find_breaks
from ..numerics.functions import call_on_arrays, failure_at
from ..numerics.times import before, inside

CERTAIN = 1e12
"""The intensity that stands for a certain move, such as q = 1: it happens within microseconds."""

# A function that grows like 1 / (limit - x) marks a limiting age. Whoever is left this many years
# before it moves at once, which shortens no life measurably and keeps clear of the rounding there.
_BEFORE_THE_POLE = 2e-8


class Intensity(ABC):
    """What a life needs of an intensity. `entry` is the age at issue, which select tables use."""

    @abstractmethod
    def force_at(self, age: Array, entry: Any) -> Array:
        """The intensity per year at ages that `check_covers` has passed.

        >>> import reserving_lib as rl
        >>> print(rl.GompertzMakeham(0.01, 0, 0).force_at(50, entry=40))
        0.01
        """

    @abstractmethod
    def scaled(self, factor: float) -> "Intensity":
        """The same intensity times `factor`, at every age."""

    def breaks(self, entry: float, until: float) -> Array:
        """The ages up to `until` at which it may jump or kink.

        >>> import reserving_lib as rl
        >>> print(rl.MortalityTable([60, 61], [0.1, 1]).breaks(entry=60, until=61))
        [60. 61.]
        """
        return np.zeros(0)

    def known_ages(self, entry: Any) -> tuple[Any, Any]:
        """The ages between which it is known, for lives that enter at `entry`.

        >>> import reserving_lib as rl
        >>> print(*rl.MortalityTable([60, 61], [0.1, 0.2]).known_ages(entry=60))
        60.0 62.0
        """
        return 0.0, math.inf

    def check_covers(self, entry: Any, youngest: float, oldest: float) -> None:  # noqa: B027
        """Raise ValueError unless it is known from the age `youngest` to `oldest`.

        >>> import reserving_lib as rl
        >>> rl.MortalityTable([60, 61], [0.1, 0.2]).check_covers(60, 59, 62)
        Traceback (most recent call last):
        ValueError: the table starts at age 60 but is needed at 59
        """


class FunctionIntensity(Intensity):
    """A user's function of age, for one life. It is searched for breaks as far as it is needed."""

    def __init__(self, function: Callable[[Any], Any], name: str, factor: float = 1.0) -> None:
        self.function, self.factor, self._name = function, factor, name
        self._searched: list[float] = []  # the first age, and the last of each search
        self._breaks, self._limit = np.zeros(0), math.inf

    def scaled(self, factor: float) -> "FunctionIntensity":
        return FunctionIntensity(self.function, self._name, self.factor * factor)

    def force_at(self, age: Array, entry: Any) -> Array:
        reached, values = age < self._limit, np.full(np.shape(age), CERTAIN)
        if reached.any():
            values[reached] = np.minimum(call_on_arrays(self.function, age[reached]), CERTAIN)
        if (bad := ~(values >= 0)).any():
            raise ValueError(
                f"{self._name} is {values[bad][0]:g} at age {age[bad][0]:g}"
                f"{failure_at(self.function, age[bad][0])}; it must be a number, and not negative"
            )
        return self.factor * values

    def breaks(self, entry: float, until: float) -> Array:
        self._searched = self._searched or [entry]
        if before(self._searched[-1], until) and math.isinf(self._limit):
            self._search(self._searched[-1], until)
            self._searched.append(until)
        return np.concatenate([self._breaks, self._searched])

    def check_covers(self, entry: Any, youngest: float, oldest: float) -> None:
        self.breaks(entry, oldest)

    def _search(self, low: float, high: float) -> None:
        def logarithm(_: Array, age: Array) -> Array:
            """So that a jump at a young age is not dwarfed by the values at old ones."""
            values = call_on_arrays(self.function, inside(age, low, high))
            return np.log(np.where(values >= 0, np.minimum(values, CERTAIN), CERTAIN) + 1e-3)

        cells = int(np.clip(12 * (high - low), 13, 601))
        ages = find_breaks(logarithm, 1, low, high, cells).round(9)
        for age in [*ages, high]:
            ahead = np.maximum(age - _BEFORE_THE_POLE * np.array([1, 100]), low)
            near, far = call_on_arrays(self.function, ahead)
            if near * _BEFORE_THE_POLE > 1e-3 and 10 * far < near < CERTAIN:
                self._limit = ahead[0]
                ages = np.append(ages[ages < ahead[1]], self._limit)
                break
        self._breaks = np.concatenate([self._breaks, ages])

    def __repr__(self) -> str:
        return "a function of age"
