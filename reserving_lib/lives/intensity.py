"""Intensities as functions of age: constants, the Gompertz-Makeham law, a user's function."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from .._cells import find_breaks
from .._checks import Array, call_on_arrays, number, numbers, scalar_or_array
from .fitting import fit_least_squares, fit_poisson


class Intensity(ABC):
    """A transition intensity. `entry` is the age at issue, which only select tables use."""

    @abstractmethod
    def _force(self, age: Array, entry: Any) -> Array: ...

    @abstractmethod
    def scaled(self, factor: float) -> "Intensity":
        """The same intensity times `factor`, at every age."""

    def _breaks(self, entry: float, until: float) -> Array:
        """Ages that a polynomial should not be fitted across."""
        return np.zeros(0)

    def _last_age(self, entry: Any) -> Any:
        return math.inf

    def _check_covers(self, entry: float, until: float) -> None:  # noqa: B027
        """Refuse ages at which the intensity is unknown."""


class Mortality(Intensity):
    """An intensity whose integral is known in closed form."""

    @abstractmethod
    def scaled(self, factor: float) -> "Mortality": ...

    @abstractmethod
    def _hazard(self, age: Any, duration: Any, entry: Any) -> Array:
        """The integral of the force over `duration` years from `age`."""

    @abstractmethod
    def _stretch(self, age: Array, duration: Array, entry: Array) -> tuple[Array, Array]:
        """That integral and the force at its end, for a stretch that contains no break."""

    def _checked(self, age: ArrayLike, entry: float | None, years: float) -> Array:
        return numbers("age", age, at_least=0)

    def force(self, age: ArrayLike, *, selected_at: float | None = None) -> Any:
        """The force of mortality at `age`."""
        return scalar_or_array(self._force(self._checked(age, selected_at, 0), selected_at))

    def q(self, age: ArrayLike, *, selected_at: float | None = None) -> Any:
        """The probability of dying within a year of `age`."""
        hazard = self._hazard(self._checked(age, selected_at, 1), 1.0, selected_at)
        return scalar_or_array(-np.expm1(-hazard))

    def __call__(self, age: ArrayLike) -> Any:
        return self.force(age)

    def __mul__(self, factor: float) -> Any:
        return self.scaled(factor)

    __rmul__ = __mul__


@dataclass(frozen=True)
class GompertzMakeham(Mortality):
    """The force of mortality mu(x) = alpha0 + alpha1 exp(alpha2 x) at age x."""

    alpha0: float
    alpha1: float
    alpha2: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha0", number("alpha0", self.alpha0, at_least=0))
        object.__setattr__(self, "alpha1", number("alpha1", self.alpha1, at_least=0))
        object.__setattr__(self, "alpha2", number("alpha2", self.alpha2))
        if self.alpha2 > 1:
            raise ValueError(
                f"alpha2 is {self.alpha2:g}, but it is an exponent: for the law "
                "A + B * c**x pass alpha2=log(c)"
            )

    @classmethod
    def fit(cls, table: Mortality, *, ages: tuple[int, int] = (30, 80)) -> "GompertzMakeham":
        """Least squares on the force of mortality over each year of age in `ages`, inclusive."""
        if not isinstance(table, Mortality):
            raise ValueError(f"table must be a mortality table, got {table!r}")
        years = np.arange(math.ceil(ages[0]), math.floor(ages[1]) + 1, dtype=float)
        q = np.asarray(table.q(years))
        if (q == 1).any():
            raise ValueError(f"q is 1 at age {years[q == 1][0]:g}; end `ages` before it")
        return cls(*fit_least_squares(years, -np.log1p(-q)))

    @classmethod
    def fit_deaths(
        cls, ages: ArrayLike, deaths: ArrayLike, exposures: ArrayLike
    ) -> "GompertzMakeham":
        """Poisson likelihood of `deaths` in the year after each age, given the years lived."""
        return cls(*fit_poisson(ages, deaths, exposures))

    def scaled(self, factor: float) -> "GompertzMakeham":
        factor = number("factor", factor, at_least=0)
        return GompertzMakeham(self.alpha0 * factor, self.alpha1 * factor, self.alpha2)

    def _growth(self, age: Any) -> Array:
        return self.alpha1 * np.exp(np.minimum(self.alpha2 * age, 200))

    def _force(self, age: Array, entry: Any) -> Array:
        return self.alpha0 + self._growth(age)

    def _hazard(self, age: Any, duration: Any, entry: Any) -> Array:
        exponent = np.minimum(self.alpha2 * duration, 200)
        if abs(self.alpha2) > 1e-100:
            return self.alpha0 * duration + self._growth(age) / self.alpha2 * np.expm1(exponent)
        return duration * (self.alpha0 + self._growth(age) * exprel(exponent))

    def _stretch(self, age: Array, duration: Array, entry: Array) -> tuple[Array, Array]:
        hazard = self._hazard(age, duration, entry)
        gained = self.alpha2 * (hazard - self.alpha0 * duration)
        return hazard, self._force(age, entry) + gained


class FunctionIntensity(Intensity):
    def __init__(self, function: Callable[[Any], Any], name: str, factor: float = 1.0) -> None:
        self._function, self._name, self._factor = function, name, factor
        self._found: dict[tuple[float, float], Array] = {}

    def scaled(self, factor: float) -> "FunctionIntensity":
        return FunctionIntensity(self._function, self._name, self._factor * factor)

    def _force(self, age: Array, entry: Any) -> Array:
        values = call_on_arrays(self._function, age)
        if (bad := ~(np.isfinite(values) & (values >= 0))).any():
            raise ValueError(
                f"{self._name} is {values[bad][0]:g} at age {age[bad][0]:g}; "
                "it must be finite and not negative"
            )
        return self._factor * values

    def _breaks(self, entry: float, until: float) -> Array:
        until = entry + 10 * math.ceil((until - entry) / 10)
        if (entry, until) not in self._found:
            # On a log scale, a jump at a young age is not dwarfed by the values at old ones.
            _, ages = find_breaks(
                lambda _, age: np.log(np.abs(call_on_arrays(self._function, age)) + 1e-3),
                1,
                entry,
                until,
            )
            self._found[entry, until] = np.concatenate([ages, np.arange(entry, until)])
        return self._found[entry, until]

    def __repr__(self) -> str:
        return "a function of age"


def as_intensity(value: Any, name: str) -> Intensity:
    if isinstance(value, Intensity):
        return value
    if callable(value):
        return FunctionIntensity(value, name)
    constant = number(f"{name}, unless a table or a function of age,", value, at_least=0)
    return GompertzMakeham(constant, 0.0, 0.0)
