"""Intensities: how often per year a move happens, as a function of age.

Survival from age x for t years is exp(-H), where the *hazard* H is the integral of the intensity.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import number
from .._types import Array
from ..contracts.amounts import Amount, as_amount, is_plain_expression, same_expression, text_of
from ..contracts.landmarks import in_time, landmarks_of
from ..numerics.breaks import find_breaks
from ..numerics.functions import call_on_arrays, failure_at
from ..numerics.monotone import NARROWEST
from ..numerics.times import before, inside

CERTAIN = 1e12
"""The intensity that stands for a certain move, such as q = 1: it happens within microseconds."""

# A function that grows like 1 / (limit - x) marks a limiting age. Whoever is left this many years
# before it moves at once, which shortens no life measurably and keeps clear of the rounding there.
_BEFORE_THE_POLE = 2e-8


class Intensity(ABC):
    """What a life needs of an intensity. `entry` is the age at issue, which select tables use.

    `+` and `*` combine it with numbers, functions of age and expressions in `time`.

    Attributes
    ----------
    is_searched : whether it holds a user's function or expression, which may fail at some age.
    """

    is_searched = False
    __array_ufunc__ = None  # so that NumPy's scalars and expressions defer to the operators below

    @abstractmethod
    def force_at(self, age: Array, entry: Any) -> Array:
        """The intensity per year at ages that `check_covers` has passed."""

    @abstractmethod
    def scaled(self, factor: float) -> "Intensity":
        """The same intensity times `factor`, at every age."""

    def breaks(self, entry: float, until: float) -> Array:
        """The ages up to `until` at which it may jump or kink."""
        return np.zeros(0)

    def known_ages(self, entry: Any) -> tuple[Any, Any]:
        """The ages between which it is known, for lives that enter at `entry`."""
        return 0.0, math.inf

    def check_covers(self, entry: Any, youngest: float, oldest: float) -> None:  # noqa: B027
        """Raise ValueError unless it is known from the age `youngest` to `oldest`."""

    def for_another_life(self) -> "Intensity":
        """The same intensity, without anything that it has found out about one life's ages."""
        return self

    def __add__(self, other: Any) -> "Intensity":
        return Combined("+", self, _operand(other))

    def __mul__(self, other: Any) -> "Intensity":
        if isinstance(other, Intensity | Amount) or callable(other):
            return Combined("*", self, _operand(other))
        return self.scaled(number("factor", other, at_least=0))

    def __radd__(self, other: Any) -> "Intensity":
        return self + other

    def __rmul__(self, other: Any) -> "Intensity":
        return self * other


class FunctionIntensity(Intensity):
    """A user's function of age, for one life. It is searched for breaks as far as it is needed."""

    is_searched = True

    def __init__(self, function: Any, name: str, factor: float = 1.0) -> None:
        self.function, self.factor, self._name = function, factor, name
        self._searched: list[float] = []  # the first age, and the last of each search
        self._breaks, self._limit = np.zeros(0), math.inf

    def scaled(self, factor: float) -> "FunctionIntensity":
        return type(self)(self.function, self._name, self.factor * factor)

    def for_another_life(self) -> "FunctionIntensity":
        return self.scaled(1)

    def __eq__(self, other: object) -> bool:
        if type(other) is not FunctionIntensity:
            return False
        return (self.function, self.factor) == (other.function, other.factor)

    def __hash__(self) -> int:
        return hash(self.factor)

    def _of_age(self, entry: float) -> Callable[[Any], Any]:
        return self.function

    def force_at(self, age: Array, entry: Any) -> Array:
        function = self._of_age(entry)
        reached, values = age < self._limit, np.full(np.shape(age), CERTAIN)
        if reached.any():
            values[reached] = np.minimum(call_on_arrays(function, age[reached]), CERTAIN)
        if (bad := ~(values >= 0)).any():
            raise ValueError(
                f"{self._name} is {values[bad][0]:g} at age {age[bad][0]:g}"
                f"{failure_at(function, age[bad][0])}; it must be a number, and not negative"
            )
        return self.factor * values

    def breaks(self, entry: float, until: float) -> Array:
        self._searched = self._searched or [entry]
        if before(self._searched[-1], until) and math.isinf(self._limit):
            self._search(entry, self._searched[-1], until)
            self._searched.append(until)
        return np.concatenate([self._breaks, self._searched])

    def check_covers(self, entry: Any, youngest: float, oldest: float) -> None:
        self.breaks(entry, oldest)

    def _search(self, entry: float, low: float, high: float) -> None:
        function, ages = self._of_age(entry), self._breaks_between(entry, low, high)
        for age in [*ages, high]:
            ahead = np.maximum(age - _BEFORE_THE_POLE * np.array([1, 100]), low)
            near, far = call_on_arrays(function, ahead)
            if near * _BEFORE_THE_POLE > 1e-3 and 10 * far < near < CERTAIN:
                self._limit = ahead[0]
                ages = np.append(ages[ages < ahead[1]], self._limit)
                break
        self._breaks = np.concatenate([self._breaks, ages])

    def _breaks_between(self, entry: float, low: float, high: float) -> Array:
        def logarithm(_: Array, age: Array) -> Array:
            """So that a jump at a young age is not dwarfed by the values at old ones."""
            values = call_on_arrays(self._of_age(entry), inside(age, low, high))
            return np.log(np.where(values >= 0, np.minimum(values, CERTAIN), CERTAIN) + 1e-3)

        cells = int(np.clip(12 * (high - low), 13, 601))
        return find_breaks(logarithm, 1, low, high, cells).round(9)

    def __repr__(self) -> str:
        return "a function of age"


class TimeIntensity(FunctionIntensity):
    """An expression in `time`, which counts from the issue of whichever life it is given to."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TimeIntensity):
            return False
        return self.factor == other.factor and same_expression(self.function, other.function)

    __hash__ = FunctionIntensity.__hash__

    def _of_age(self, entry: float) -> Callable[[Any], Any]:
        return lambda age: self.function.values_at(age - entry, 0.0, 0.0) + 0 * age

    def _breaks_between(self, entry: float, low: float, high: float) -> Array:
        found = landmarks_of(self.function, in_time(low - entry, high - entry))
        ages = entry + found.dates()
        if not len(found.sharp(NARROWEST)):
            return ages
        # A pole is a limiting age, whose exact place only the search finds.
        return np.union1d(ages, super()._breaks_between(entry, low, high))

    def __repr__(self) -> str:
        return repr(self.function if self.factor == 1 else self.factor * self.function)


@dataclass(frozen=True)
class Combined(Intensity):
    """The sum or the product of two intensities. A select table among them keeps its selection."""

    symbol: str
    first: Intensity
    second: Intensity

    is_searched = True

    def force_at(self, age: Array, entry: Any) -> Array:
        first, second = self.first.force_at(age, entry), self.second.force_at(age, entry)
        return np.minimum(first + second if self.symbol == "+" else first * second, CERTAIN)

    def scaled(self, factor: float) -> "Combined":
        second = self.second.scaled(factor) if self.symbol == "+" else self.second
        return Combined(self.symbol, self.first.scaled(factor), second)

    def for_another_life(self) -> "Combined":
        return Combined(self.symbol, self.first.for_another_life(), self.second.for_another_life())

    def breaks(self, entry: float, until: float) -> Array:
        return np.append(self.first.breaks(entry, until), self.second.breaks(entry, until))

    def known_ages(self, entry: Any) -> tuple[Any, Any]:
        first, second = self.first.known_ages(entry), self.second.known_ages(entry)
        return max(first[0], second[0]), min(first[1], second[1])

    def check_covers(self, entry: Any, youngest: float, oldest: float) -> None:
        self.first.check_covers(entry, youngest, oldest)
        self.second.check_covers(entry, youngest, oldest)

    def __repr__(self) -> str:
        return f"({self.first!r}) {self.symbol} ({self.second!r})"


def is_of_time_alone(amount: Amount) -> bool:
    return amount.ignores_rates and is_plain_expression(amount)


def _operand(value: Any) -> Intensity:
    name = "what is combined with a law or a table"
    if isinstance(value, Intensity):
        return value
    if callable(value) and not isinstance(value, Amount):
        return FunctionIntensity(value, name)
    if not is_of_time_alone(amount := as_amount(value)):
        raise ValueError(
            f"a law or a table combines with expressions in time alone, but {text_of(amount)} "
            "depends on the rate; give that part a transition of its own in a MultiState"
        )
    return TimeIntensity(amount, name)
