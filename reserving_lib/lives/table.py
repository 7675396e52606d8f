"""Mortality tables: aggregate, or select and ultimate."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import SAME_TIME, Array, choice, number, numbers, whole
from .intensity import Mortality

CERTAIN = 1e12
"""The force that stands for q = 1: death within microseconds."""

_ALL_DEAD = 1e3  # a yearly hazard whose survival probability is exactly 0 in floating point
_OLDEST = 200


def _snap(age: Any) -> Array:
    nearest = np.rint(age)
    return np.where(np.abs(age - nearest) < SAME_TIME, nearest, age)


def _probabilities(first_age: int, values: ArrayLike) -> Array:
    q = numbers("q", values)
    if (bad := (q < 0) | (q > 1)).any():
        age = first_age + int(np.argmax(bad))
        raise ValueError(f"q must lie in [0, 1], but is {q[bad][0]:g} at age {age}")
    if q.ndim != 1 or first_age + len(q) > _OLDEST:
        raise ValueError(f"q must be a list that ends before age {_OLDEST}")
    return q


class MortalityTable(Mortality):
    """Probabilities `q` of dying within the year after each of the consecutive whole `ages`.

    Parameters
    ----------
    select : for each whole age at issue, q in the first years; `q` is then the ultimate table.
        A life counts as selected on its last birthday at or before issue.
    fractional : "constant-force" or "uniform" deaths within each year of age.
    close : what follows a last q below 1. None refuses to go there, "death" makes death certain
        at the end of the last year, and "hold" repeats the last q.
    """

    def __init__(
        self,
        ages: ArrayLike,
        q: ArrayLike,
        *,
        select: Mapping[int, ArrayLike] | None = None,
        fractional: str = "constant-force",
        close: str | None = None,
        name: str = "",
    ) -> None:
        self.ages = numbers("ages", ages, at_least=0)
        if self.ages.ndim != 1 or not len(self.ages) or np.shape(q) != self.ages.shape:
            raise ValueError("ages and q must be lists of one length, and not empty")
        first = whole("the first age", self.ages[0], at_least=0)
        if (gap := np.diff(self.ages) != 1).any():
            raise ValueError(f"ages must rise by 1, but do not after {self.ages[:-1][gap][0]:g}")
        self.qx = _probabilities(first, q)
        self.select = {
            whole("an age at issue", age, at_least=0): _probabilities(int(age), values)
            for age, values in (select or {}).items()
        }
        self.fractional = choice("fractional", fractional, ("constant-force", "uniform"))
        self.close = close and choice("close", close, ("death", "hold"))
        self.name = name

        # One row for each age at issue, by attained age; the last row is the ultimate table.
        grid = np.full((_OLDEST + 1 if self.select else 1, _OLDEST + 1), np.nan)
        grid[[*self.select, -1], first : first + len(self.qx)] = self.qx
        for age, values in self.select.items():
            grid[age, :age], grid[age, age : age + len(values)] = np.nan, values
        self._first = np.argmax(~np.isnan(grid), axis=1)
        self._end = np.array(
            [self._complete(row, start) for row, start in zip(grid, self._first, strict=True)]
        )
        self._q = np.nan_to_num(grid)
        self._yearly = np.where(
            self._q == 1, CERTAIN, -np.log1p(-np.where(self._q == 1, 0, self._q))
        )
        capped = np.minimum(self._yearly, _ALL_DEAD)
        self._before = np.cumsum(capped, axis=1) - capped
        # Once nobody is left there are no deaths to spread over a year.
        self._spread = (self.fractional == "uniform") & (self._before < _ALL_DEAD)
        self._spread[:, -1] = False

    def _complete(self, row: Array, start: int) -> float:
        """Fill a row past its end as `close` says, and return the age at which it is unknown."""
        end = start + int(np.argmax(np.isnan(row[start:])))
        if end == start:
            return 0.0
        if (row[start:end] == 1).any():
            row[start + np.argmax(row[start:end] == 1) :] = 1
        elif self.close is None:
            return float(end)
        else:
            row[end:] = 1 if self.close == "death" else row[end - 1]
        return math.inf

    def _with(self, q: Array, select: Mapping[int, Array], close: str | None) -> "MortalityTable":
        return MortalityTable(
            self.ages, q, select=select, fractional=self.fractional, close=close, name=self.name
        )

    def scaled(self, factor: float) -> "MortalityTable":
        """The table with its force times `factor`: q becomes 1 - (1 - q) ** factor."""
        factor = number("factor", factor, above=0)
        select = {age: 1 - (1 - q) ** factor for age, q in self.select.items()}
        return self._with(1 - (1 - self.qx) ** factor, select, self.close)

    def closed(self, how: str) -> "MortalityTable":
        """The table closed by "death" at the end of its last year, or by "hold" of its last q."""
        return self._with(self.qx, self.select, how)

    def _row(self, entry: Any) -> Any:
        if entry is None or not self.select:
            return len(self._q) - 1
        return np.minimum(_snap(entry), _OLDEST - 1).astype(int)

    def _locate(self, age: Any, entry: Any) -> tuple[Array, Array]:
        """The flat index of the year of age, and the time since its start."""
        age = _snap(age)
        year = np.minimum(age, _OLDEST).astype(int)
        return self._row(entry) * (_OLDEST + 1) + year, age - year

    def _within(self, index: Array, start: Any, duration: Any) -> Array:
        constant = self._yearly.take(index) * duration
        if self.fractional != "uniform":
            return constant
        spread = self._spread.take(index)
        q = self._q.take(index) * spread
        with np.errstate(divide="ignore"):
            uniform = -np.log1p(-np.minimum(q * duration / (1 - q * start), 1))
        return np.where(spread, np.minimum(uniform, _ALL_DEAD), constant)

    def _force(self, age: Array, entry: Any) -> Array:
        index, since = self._locate(age, entry)
        q = self._q.take(index) * self._spread.take(index)
        return np.where(q > 0, q / (1 - q * since), self._yearly.take(index))

    def _hazard(self, age: Any, duration: Any, entry: Any) -> Array:
        first, since = self._locate(age, entry)
        last, until = self._locate(age + duration, entry)
        same_year = first == last
        # Working from `duration` keeps tiny steps exact where death is certain.
        opening = self._within(first, since, np.where(same_year, duration, 1 - since))
        between = self._before.take(last) - self._before.take(np.minimum(first + 1, last))
        return opening + between + self._within(last, 0.0, np.where(same_year, 0.0, until))

    def _stretch(self, age: Array, duration: Array, entry: Array) -> tuple[Array, Array]:
        index, since = self._locate(age, entry)
        if self.fractional != "uniform":
            return self._within(index, since, duration), self._yearly.take(index)
        # Deaths come at an even pace, so the force rises just as fast as survivors dwindle.
        hazard = np.minimum(self._within(index, since, duration), 200)
        return hazard, self._force(age, entry) * np.exp(hazard * self._spread.take(index))

    def _breaks(self, entry: float, until: float) -> Array:
        return np.arange(math.floor(entry), min(until, _OLDEST) + 1.0)

    def _last_age(self, entry: Any) -> Any:
        return self._end[self._row(entry)]

    def _first_age(self, entry: Any) -> Any:
        """The first known age for a life that enters at `entry`; infinite if none is."""
        row = self._row(entry)
        return np.where(self._end[row] > 0, self._first[row], math.inf)

    def _check_ages(self, entry: float | None, youngest: float, oldest: float) -> None:
        first, label = self._first_age(entry), f"the table {self.name}".strip()
        if math.isinf(first):
            raise ValueError(
                f"{label} has select rates for ages at issue {min(self.select)} to "
                f"{max(self.select)}, not for {entry:g}"
            )
        if youngest < first - SAME_TIME:
            raise ValueError(f"{label} starts at age {first:g} but is needed at {youngest:g}")
        if oldest > self._last_age(entry) + SAME_TIME:
            raise ValueError(
                f"{label} ends at age {self._last_age(entry):g} with lives left, but is needed "
                'beyond. Shorten the contract or close the table: close="death" ends every life '
                'there, close="hold" repeats the last q'
            )

    def _check_covers(self, entry: float, until: float) -> None:
        self._check_ages(entry, entry, until)

    def _checked(self, age: ArrayLike, entry: float | None, years: float) -> Array:
        ages = super()._checked(age, entry, years)
        if ages.size:
            self._check_ages(entry, ages.min(), ages.max() + max(years, 1e-9))
        return ages

    def __repr__(self) -> str:
        parts = [repr(self.name)] if self.name else []
        parts.append(f"ages {self.ages[0]:g} to {self.ages[-1]:g}")
        if self.select:
            parts.append(f"select for {max(map(len, self.select.values()))} years")
        return f"MortalityTable({', '.join(parts)})"
