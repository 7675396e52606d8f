"""Intensities: how often per year a transition happens, as a function of age.

Survival from age x for t years is exp(-H), where the *hazard* H is the integral of the intensity.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._checks import broadcast_against, number
from .._types import Array, LikeInput, Numbers
from ..breaks.expressions import in_time, landmarks_of
from ..breaks.functions import NARROWEST, find_breaks
from ..contracts.amounts import Amount, as_amount, is_plain_expression, same_expression, text_of
from ..numerics.functions import UserFunction, call_on_arrays, failure_at
from ..numerics.times import before, inside

Entry = Numbers | None
"""The age at issue, which select tables use. With None they give their ultimate rates."""

INSTANT = 1e12
"""The intensity of a transition that happens at once, as under q = 1: within microseconds."""


class Intensity(ABC):
    """What a life needs of an intensity.

    `+` and `*` combine it with numbers, functions of age and expressions in `time`.

    Attributes
    ----------
    is_searched : whether it holds a user's function or expression, which may fail at some age.
    """

    is_searched = False
    __array_ufunc__ = None  # NumPy's scalars and expressions then defer to the operators below.

    @abstractmethod
    def force_at(self, age: Array, entry: Entry) -> Array:
        """The intensity per year at ages that `check_covers` has passed."""

    @abstractmethod
    def scaled(self, factor: float) -> "Intensity":
        """The same intensity times `factor`, at every age."""

    def breaks(self, entry: float, until: float) -> Array:
        """The ages up to `until` at which it may jump or kink."""
        return np.zeros(0)

    def known_ages(self, entry: Entry) -> tuple[LikeInput, LikeInput]:
        """The ages between which it is known, for lives that enter at `entry`."""
        return 0.0, math.inf

    def check_covers(self, entry: Entry, youngest: float, oldest: float) -> None:  # noqa: B027
        """Raise ValueError unless it is known from the age `youngest` to `oldest`."""

    def for_another_life(self) -> "Intensity":
        """The same intensity, without anything that it has found out about one life's ages."""
        return self

    def __add__(self, other: "IntensityLike") -> "Intensity":
        return Combined("+", self, _operand(other))

    def __mul__(self, other: "IntensityLike") -> "Intensity":
        if isinstance(other, Intensity | Amount) or callable(other):
            return Combined("*", self, _operand(other))
        return self.scaled(number("factor", other, at_least=0))

    def __radd__(self, other: "IntensityLike") -> "Intensity":
        return self + other

    def __rmul__(self, other: "IntensityLike") -> "Intensity":
        return self * other


IntensityLike = float | Intensity | Amount | UserFunction
"""A constant force, a law or a table, an expression, or a function of age."""


class SearchedIntensity(Intensity):
    """`factor` times something that a user wrote, for one life. `name` is for error messages.

    It is searched for breaks and for a limiting age, as far as it is needed.
    """

    is_searched = True

    def __init__(self, name: str, factor: float) -> None:
        self.factor = factor
        self._name = name
        self._searched: list[float] = []  # The first age, and the last of each search.
        self._breaks = np.zeros(0)
        self._limiting_age = math.inf

    @abstractmethod
    def _of_age(self, entry: Entry) -> UserFunction:
        """The intensity without its factor, as a function of age."""

    def for_another_life(self) -> Intensity:
        return self.scaled(1)

    def force_at(self, age: Array, entry: Entry) -> Array:
        function = self._of_age(entry)
        values = np.full(np.shape(age), INSTANT)
        is_reached = age < self._limiting_age
        if is_reached.any():
            values[is_reached] = np.minimum(call_on_arrays(function, age[is_reached]), INSTANT)
        is_bad = np.isnan(values) | (values < 0)
        if is_bad.any():
            bad_age = age[is_bad][0]
            raise ValueError(
                f"{self._name} is {values[is_bad][0]:g} at age {bad_age:g}"
                f"{failure_at(function, bad_age)}; it must be a number, and not negative"
            )
        return self.factor * values

    def breaks(self, entry: float, until: float) -> Array:
        self._searched = self._searched or [entry]
        if before(self._searched[-1], until) and math.isinf(self._limiting_age):
            self._search(entry, self._searched[-1], until)
            self._searched.append(until)
        return np.concatenate([self._breaks, self._searched])

    def check_covers(self, entry: Entry, youngest: float, oldest: float) -> None:
        assert entry is not None  # Only a law or a table is asked without a life.
        self.breaks(float(entry), oldest)

    def _search(self, entry: float, low: float, high: float) -> None:
        function = self._of_age(entry)
        ages = self._breaks_between(entry, low, high)
        # A function that grows like 1 / (limit - x) marks a limiting age. Whoever is left this many
        # years before it leaves at once, which shortens no life measurably and keeps clear of the
        # rounding there.
        before_the_pole = 2e-8
        # It is a pole if the hazard that is left there is this large, and if the intensity is at
        # least ten times lower at a hundred times the distance.
        hazard_at_a_pole = 1e-3
        further_from_the_pole = 100
        fall_from_a_pole = 10
        for age in [*ages, high]:
            near_age = max(age - before_the_pole, low)
            far_age = max(age - before_the_pole * further_from_the_pole, low)
            near, far = call_on_arrays(function, np.array([near_age, far_age]))
            is_large = near * before_the_pole > hazard_at_a_pole
            if is_large and fall_from_a_pole * far < near < INSTANT:
                self._limiting_age = near_age
                ages = np.append(ages[ages < far_age], near_age)
                break
        self._breaks = np.concatenate([self._breaks, ages])

    def _breaks_between(self, entry: float, low: float, high: float) -> Array:
        def logarithm(row: Array, age: Array) -> Array:
            """So that a jump at a young age is not dwarfed by the values at old ones."""
            values = call_on_arrays(self._of_age(entry), inside(age, low, high))
            finite = np.where(values >= 0, np.minimum(values, INSTANT), INSTANT)
            # Below this, breaks are judged by their size and not by their ratio.
            small_intensity = 1e-3
            return np.log(finite + small_intensity)

        # The search for breaks starts from a cell a month, within these bounds.
        fewest_cells = 13
        most_cells = 601
        cells = int(np.clip(12 * (high - low), fewest_cells, most_cells))
        age_decimals = 9  # A break at a round age is given as that age.
        return find_breaks(logarithm, 1, low, high, cells).round(age_decimals)


class FunctionIntensity(SearchedIntensity):
    """A function of age."""

    def __init__(self, function: UserFunction, name: str, factor: float = 1.0) -> None:
        super().__init__(name, factor)
        self.function = function

    def _of_age(self, entry: Entry) -> UserFunction:
        return self.function

    def scaled(self, factor: float) -> "FunctionIntensity":
        return FunctionIntensity(self.function, self._name, self.factor * factor)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FunctionIntensity):
            return False
        return (self.function, self.factor) == (other.function, other.factor)

    def __hash__(self) -> int:
        return hash(self.factor)

    def __repr__(self) -> str:
        return "a function of age"


class TimeIntensity(SearchedIntensity):
    """An expression in `time`, which counts from the issue of whichever life it is given to."""

    def __init__(self, expression: Amount, name: str, factor: float = 1.0) -> None:
        super().__init__(name, factor)
        self.expression = expression

    def _of_age(self, entry: Entry) -> UserFunction:
        def of_age(age: Array) -> Array:
            assert entry is not None
            return broadcast_against(self.expression.values_at(age - entry, 0.0, 0.0), age)

        return of_age

    def _breaks_between(self, entry: float, low: float, high: float) -> Array:
        found = landmarks_of(self.expression, in_time(low - entry, high - entry))
        ages = entry + found.dates()
        if not len(found.sharp(NARROWEST)):
            return ages
        # A pole is a limiting age, whose exact place only the search finds.
        return np.union1d(ages, super()._breaks_between(entry, low, high))

    def scaled(self, factor: float) -> "TimeIntensity":
        return TimeIntensity(self.expression, self._name, self.factor * factor)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TimeIntensity):
            return False
        return self.factor == other.factor and same_expression(self.expression, other.expression)

    def __hash__(self) -> int:
        return hash(self.factor)

    def __repr__(self) -> str:
        return repr(self.expression if self.factor == 1 else self.factor * self.expression)


@dataclass(frozen=True)
class Combined(Intensity):
    """The sum or the product of two intensities. A select table among them keeps its selection."""

    symbol: str
    first: Intensity
    second: Intensity

    is_searched = True

    def force_at(self, age: Array, entry: Entry) -> Array:
        first = self.first.force_at(age, entry)
        second = self.second.force_at(age, entry)
        combined = first + second if self.symbol == "+" else first * second
        return np.minimum(combined, INSTANT)

    def scaled(self, factor: float) -> "Combined":
        second = self.second.scaled(factor) if self.symbol == "+" else self.second
        return Combined(self.symbol, self.first.scaled(factor), second)

    def for_another_life(self) -> "Combined":
        return Combined(self.symbol, self.first.for_another_life(), self.second.for_another_life())

    def breaks(self, entry: float, until: float) -> Array:
        return np.append(self.first.breaks(entry, until), self.second.breaks(entry, until))

    def known_ages(self, entry: Entry) -> tuple[LikeInput, LikeInput]:
        first_from, first_until = self.first.known_ages(entry)
        second_from, second_until = self.second.known_ages(entry)
        return max(first_from, second_from), min(first_until, second_until)

    def check_covers(self, entry: Entry, youngest: float, oldest: float) -> None:
        self.first.check_covers(entry, youngest, oldest)
        self.second.check_covers(entry, youngest, oldest)

    def __repr__(self) -> str:
        return f"({self.first!r}) {self.symbol} ({self.second!r})"


def is_of_time_alone(amount: Amount) -> bool:
    return amount.ignores_rates and is_plain_expression(amount)


def _operand(value: IntensityLike) -> Intensity:
    name = "what is combined with a law or a table"
    if isinstance(value, Intensity):
        return value
    if callable(value) and not isinstance(value, Amount):
        return FunctionIntensity(value, name)
    amount = as_amount(value)
    if not is_of_time_alone(amount):
        raise ValueError(
            f"a law or a table combines with expressions in time alone, but {text_of(amount)} "
            "depends on the rate; give that part a transition of its own in a MultiState"
        )
    return TimeIntensity(amount, name)
