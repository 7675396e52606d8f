"""Mortality tables: aggregate, or select and ultimate.

A share s of the way through a year with the probability q, the force is -log(1 - q) if it is taken
as constant, and q / (1 - s q) if deaths are taken as uniform.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import (
    check_finite,
    choice,
    floats,
    number,
    numbers,
    units_known,
    warn_if_percent_factor,
    warn_of_unit,
    whole,
)
from .._display import Sourced
from .._frames import Labelled, is_labelled
from .._types import Array
from ..numerics.times import INSIDE, before, whole_years
from .frames import improvement_from, select_rates
from .improvement import Improvement
from .intensity import CERTAIN
from .mortality import Mortality

_ALL_DEAD = 1e3  # a yearly hazard whose survival probability is exactly 0 in floating point
_OLDEST = 200
_VERY_OLD = 95


def _probabilities(first_age: int, values: ArrayLike) -> Array:
    q = floats("q", values)
    if q.ndim != 1 or first_age + len(q) > _OLDEST:
        raise ValueError(f"q must be a list that ends before age {_OLDEST}")
    ages = first_age + np.arange(len(q))
    check_finite("q", q, "age", ages)
    if (bad := (q < 0) | (q > 1)).any():
        raise ValueError(f"q must lie in [0, 1], but is {q[bad][0]:g} at age {ages[bad][0]}")
    return q


def _warn_if_survival(ages: Array, q: Array) -> None:
    """Before the highest ages, most people survive a year. A q of 1 only closes a table."""
    telling = (ages < _VERY_OLD) & (q < 1)
    if telling.any() and np.median(q[telling]) > 0.5:
        worst = np.argmax(q * telling)
        warn_of_unit(
            f"q is {q[worst]:g} at age {ages[worst]:g}, and above a half at most ages; if these "
            "are survival probabilities px, pass 1 - px"
        )


def _own_row(is_select: bool, entry: Any) -> Any:
    return np.minimum(whole_years(entry), _OLDEST - 1).astype(int) if is_select else 0


class MortalityTable(Mortality, Sourced):
    """Probabilities `q` of dying within the year after each of the consecutive whole `ages`.

    Parameters
    ----------
    select : for each whole age at issue, q in the first years; `q` is then the ultimate table.
        It is a dict, or a frame with a row an age at issue and a column a policy year.
        A life counts as selected on its last birthday at or before issue.
    fractional : "constant-force" or "uniform" deaths within each year of age.
    close : what follows a last q below 1. None refuses to go there, "death" makes death certain
        at the end of the last year, and "hold" repeats the last q.
    name : for display.

    In a life with several exits, each table's q is an *independent* rate: that of its exit alone.

    Examples
    --------
    >>> table = rl.MortalityTable([98, 99, 100], [0.3, 0.5, 1.0], fractional="uniform")
    >>> life = rl.Life(table, age=98)
    >>> round(life.survival(0, 2), 6), round(life.expectancy(), 6)
    (0.35, 1.55)
    """

    by_birthdays = True

    def __init__(
        self,
        ages: ArrayLike,
        q: ArrayLike,
        *,
        select: Mapping[int, ArrayLike] | Labelled | None = None,
        fractional: str = "constant-force",
        close: str | None = None,
        name: str = "",
    ) -> None:
        self.ages, q = numbers("ages", ages, at_least=0), floats("q", q)
        if self.ages.ndim != 1 or not len(self.ages) or q.shape != self.ages.shape:
            raise ValueError("ages and q must be lists of one length, and not empty")
        first = whole("the first age", self.ages[0], at_least=0)
        if (gap := np.diff(self.ages) != 1).any():
            raise ValueError(f"ages must rise by 1, but do not after {self.ages[:-1][gap][0]:g}")
        self.qx = _probabilities(first, q)
        _warn_if_survival(self.ages, self.qx)
        self.select = {
            whole("an age at issue", age, at_least=0): _probabilities(int(age), values)
            for age, values in select_rates(select).items()
        }
        self.is_select = bool(self.select)
        self.fractional = choice("fractional", fractional, ("constant-force", "uniform"))
        self.close = close and choice("close", close, ("death", "hold"))
        self.name = name

        # One row for each age at issue, by attained age; the last row is the ultimate table.
        grid = np.full((_OLDEST + 1 if self.select else 1, _OLDEST + 1), np.nan)
        grid[[*self.select, -1], first : first + len(self.qx)] = self.qx
        for age, values in self.select.items():
            grid[age, :age], grid[age, age : age + len(values)] = np.nan, values
        self._first = np.argmax(~np.isnan(grid), axis=1)
        tabulated = (
            np.cumsum(np.isnan(grid) & (np.arange(_OLDEST + 1) >= self._first[:, None]), 1) == 0
        )
        self._end = np.array(
            [self._complete(row, start) for row, start in zip(grid, self._first, strict=True)]
        )
        self._q = np.nan_to_num(grid)
        self._yearly = np.where(
            self._q == 1, CERTAIN, -np.log1p(-np.where(self._q == 1, 0, self._q))
        )
        capped = np.minimum(self._yearly, _ALL_DEAD)
        self._before = np.cumsum(capped, axis=1) - capped
        # Once nobody is left, or the table is closed by death, there is no year to spread over.
        self._spread = (self.fractional == "uniform") & (self._before < _ALL_DEAD)
        self._spread &= tabulated | (self.close != "death")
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

    def _with(self, **changes: Any) -> "MortalityTable":
        kept = {name: getattr(self, name) for name in ("ages", "select", "fractional", "close")}
        with units_known():
            return MortalityTable(**{**kept, "q": self.qx, "name": self.name, **changes})

    def _with_q(self, change: Callable[[Array, Array], Array]) -> "MortalityTable":
        """The table with `change(ages, q)` for q. Ages at which that is NaN are left out."""

        def changed(first: float, q: Array) -> Array:
            return np.where(q == 1, 1.0, np.minimum(change(first + np.arange(len(q)), q), 1))

        q = changed(self.ages[0], self.qx)
        select = {age: changed(age, run) for age, run in self.select.items()}
        first = int(np.argmax(~np.isnan(q)))
        kept = np.arange(first, first + np.argmax(np.isnan(np.append(q[first:], np.nan))))
        if not len(kept):
            raise ValueError(f"the improvement scale covers none of the ages of {self!r}")
        covered = {age: run for age, run in select.items() if not np.isnan(run).any()}
        close = self.close if kept[-1] == len(q) - 1 else None
        return self._with(ages=self.ages[kept], q=q[kept], select=covered, close=close)

    def scaled(self, factor: float, *, on: str = "force") -> "MortalityTable":
        factor, on = number("factor", factor, above=0), choice("on", on, ("force", "q"))
        warn_if_percent_factor("a mortality factor", factor)
        return self._with_q(lambda _, q: factor * q if on == "q" else 1 - (1 - q) ** factor)

    def shifted(self, years: float) -> "MortalityTable":
        years = whole("years, for a table,", years, at_least=-_OLDEST)
        if not (kept := self.ages >= years).any():
            raise ValueError(f"years={years} leaves no age of {self!r}")
        select = {age - years: q for age, q in self.select.items() if age >= years}
        return self._with(ages=self.ages[kept] - years, q=self.qx[kept], select=select)

    def projected(
        self, scale: float | Improvement | Labelled, *, base_year: int, born: int
    ) -> "MortalityTable":
        """The table of one cohort: q(x) (1 - scale(x))^(born + x - base_year).

        Ages that the scale does not cover are left out, and a q of 1 stays 1.

        Parameters
        ----------
        scale : the yearly share by which q falls, or a scale from `read_improvement`; or a pandas
            Series of such shares by age; or a frame with a row an age, and one column of them or a
            column a calendar year.
        base_year : the calendar year in which this table holds.
        born : the cohort's calendar year of birth.

        Examples
        --------
        >>> table = rl.MortalityTable([60], [0.01])
        >>> round(table.projected(0.01, base_year=2020, born=1962).q(60), 6)
        0.009801
        """
        if is_labelled(scale):
            scale = improvement_from(scale)
        elif not isinstance(scale, Improvement):
            flat = number("scale, unless a Series, a frame or from read_improvement,", scale)
            scale = Improvement(np.arange(_OLDEST), np.full(_OLDEST, flat))
        base_year = whole("base_year", base_year, at_least=1500)
        born = whole("born", born, at_least=1500)
        return self._with_q(lambda ages, q: q * scale.factors(ages, base_year, born + ages))

    def closed(self, how: str) -> "MortalityTable":
        """The table closed by "death" at the end of its last year, or by "hold" of its last q.

        >>> round(rl.MortalityTable([60], [0.1]).closed("hold").q(80), 6)
        0.1
        """
        return self._with(close=how)

    def _row(self, entry: Any) -> Any:
        return len(self._q) - 1 if entry is None else _own_row(bool(self.select), entry)

    def _locate(self, age: Any, entry: Any, margin: float = 0.0) -> tuple[Array, Array]:
        """The flat index of the year of age, and the time since its start."""
        year = np.minimum(whole_years(age + margin), _OLDEST)
        since = np.where(before(year, age), age - year, 0.0)
        return self._row(entry) * (_OLDEST + 1) + year.astype(int), since

    def _within(self, index: Array, start: Any, duration: Any) -> Array:
        constant = self._yearly.take(index) * duration
        if self.fractional != "uniform":
            return constant
        spread = self._spread.take(index)
        q = self._q.take(index) * spread
        with np.errstate(divide="ignore"):
            uniform = -np.log1p(-np.minimum(q * duration / (1 - q * start), 1))
        return np.where(spread, np.minimum(uniform, _ALL_DEAD), constant)

    def _force(self, index: Array, since: Array) -> Array:
        if self.fractional != "uniform":
            return self._yearly.take(index)
        q = self._q.take(index) * self._spread.take(index)
        return np.where(q > 0, q / (1 - q * since), self._yearly.take(index))

    def force_at(self, age: Array, entry: Any) -> Array:
        return self._force(*self._locate(age, entry))

    def hazard(self, age: Any, duration: Any, entry: Any) -> Array:
        first, since = self._locate(age, entry)
        last, until = self._locate(age + duration, entry)
        same_year = first == last
        # Working from `duration` keeps tiny steps exact where death is certain.
        opening = self._within(first, since, np.where(same_year, duration, 1 - since))
        between = self._before.take(last) - self._before.take(np.minimum(first + 1, last))
        return opening + between + self._within(last, 0.0, np.where(same_year, 0.0, until))

    def stretch(self, age: Any, duration: Any, entry: Any) -> tuple[Array, Array]:
        index, since = self._locate(age, entry, INSIDE)
        hazard, force = self._within(index, since, duration), self._force(index, since)
        if self.fractional != "uniform":
            return hazard, force
        # Deaths come at an even pace, so the force rises just as fast as survivors dwindle.
        hazard = np.minimum(hazard, 200)
        return hazard, force * np.exp(hazard * self._spread.take(index))

    def breaks(self, entry: float, until: float) -> Array:
        return np.arange(math.floor(entry), min(until, _OLDEST) + 1.0)

    def known_ages(self, entry: Any) -> tuple[Any, Any]:
        row = self._row(entry)
        return np.where(self._end[row] > 0, self._first[row], math.inf), self._end[row]

    def check_covers(self, entry: Any, youngest: float, oldest: float) -> None:
        (first, last), label = self.known_ages(entry), f"the table {self.name}".strip()
        if math.isinf(first):
            raise ValueError(
                f"{label} has select rates for ages at issue {min(self.select)} to "
                f"{max(self.select)}, not for {entry:g}"
            )
        if before(youngest, first):
            raise ValueError(f"{label} starts at age {first:g} but is needed at {youngest:g}")
        if before(last, oldest):
            raise ValueError(
                f"{label} ends at age {last:g} with lives left, but is needed "
                'beyond. Shorten the contract or close the table: close="death" ends every life '
                'there, close="hold" repeats the last q'
            )

    def _content(self) -> tuple[Any, ...]:
        return self._q.tobytes(), self._first.tobytes(), self._end.tobytes(), self.fractional

    def __eq__(self, other: object) -> bool:
        return isinstance(other, MortalityTable) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def _columns(self) -> dict[str, Any]:
        return {"age": self.ages, "q": self.qx}

    def __repr__(self) -> str:
        parts = [repr(self.name)] if self.name else []
        parts.append(f"ages {self.ages[0]:g} to {self.ages[-1]:g}")
        if self.select:
            parts.append(f"select for {max(map(len, self.select.values()))} years")
        return f"MortalityTable({', '.join(parts)})"


class StackedTables(MortalityTable):
    """For many lives at once, each on one of `tables` from its own age at issue.

    `rows` holds each life's row, which stands in for its `entry`.
    """

    def __init__(self, tables: Sequence[MortalityTable], which: Array, entry: Array) -> None:
        uniform = any(x.fractional == "uniform" for x in tables)
        self.fractional = "uniform" if uniform else "constant-force"
        self.rows = np.zeros_like(which)
        kept: list[tuple[dict[str, Any], Array]] = []
        for k in np.unique(which):
            lives, done = which == k, sum(len(rows) for _, rows in kept)
            rows, index = np.unique(
                _own_row(bool(tables[k].select), entry[lives]), return_inverse=True
            )
            self.rows[lives] = done + index
            kept.append((vars(tables[k]), rows))
        for name in ("_q", "_yearly", "_before", "_spread", "_first", "_end"):
            setattr(self, name, np.concatenate([table[name][rows] for table, rows in kept]))

    def _row(self, entry: Any) -> Any:
        return entry
