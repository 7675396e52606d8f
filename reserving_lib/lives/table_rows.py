"""A mortality table as arrays, from which any hazard is read in constant time.

A share s of the way through a year with the probability q, the force is -log(1 - q) if it is taken
as constant, and q / (1 - s q) if deaths are taken as uniform.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._types import Array, Numbers
from ..numerics.times import INSIDE, before, whole_years
from .intensity import INSTANT

OLDEST = 200  # Every row has an entry for each age up to this one, which stands for all later.

_ALL_DEAD = 1e3  # The chance of surviving this hazard is exactly 0 in floating point.


@dataclass(frozen=True, eq=False)
class TableRows:
    """A row for each age at issue of a select table, and a last one for the ultimate table.

    `first_age` and `end_age` have an entry for each row, and the other arrays the axes (row, age).
    A row without any rates has an `end_age` of 0.
    """

    q: Array
    constant_force: Array  # -log(1 - q)
    hazard_before: Array  # The hazard of all earlier ages.
    is_uniform: Array  # Whether that year's deaths are spread evenly over it.
    first_age: Array
    end_age: Array  # From here on the rates are unknown.

    @cached_property
    def _has_uniform_deaths(self) -> bool:
        return bool(self.is_uniform.any())

    def force(self, row: Numbers, age: Numbers) -> Array:
        return self._force(*_located(row, age))

    def hazard(self, row: Numbers, age: Numbers, duration: Numbers) -> Array:
        first_year, share_at_start = _located(row, age)
        last_year, share_at_end = _located(row, age + duration)
        is_one_year = first_year == last_year
        # Working from `duration` keeps tiny steps exact where death is certain.
        time_in_first_year = np.where(is_one_year, duration, 1 - share_at_start)
        time_in_last_year = np.where(is_one_year, 0.0, share_at_end)
        second_year = np.minimum(first_year + 1, last_year)

        opening = self._hazard_within(first_year, share_at_start, time_in_first_year)
        between = self.hazard_before.take(last_year) - self.hazard_before.take(second_year)
        closing = self._hazard_within(last_year, 0.0, time_in_last_year)
        return opening + between + closing

    def stretch(self, row: Numbers, age: Numbers, duration: Numbers) -> tuple[Array, Array]:
        """The hazard over a `duration` within one year of age, and the force at its end."""
        year, share = _located(row, age, margin=INSIDE)
        hazard = self._hazard_within(year, share, duration)
        force = self._force(year, share)
        if not self._has_uniform_deaths:
            return hazard, force
        # This keeps the force finite in the last moments of a year with q = 1.
        largest_exponent = 200
        # Deaths come at an even pace, so the force rises just as fast as survivors dwindle.
        hazard = np.minimum(hazard, largest_exponent)
        return hazard, np.where(self.is_uniform.take(year), force * np.exp(hazard), force)

    def _uniform_q(self, year: Array) -> Array:
        """q where deaths are uniform, and 0 elsewhere."""
        return np.where(self.is_uniform.take(year), self.q.take(year), 0.0)

    def _force(self, year: Array, share: Array) -> Array:
        constant = self.constant_force.take(year)
        if not self._has_uniform_deaths:
            return constant
        q = self._uniform_q(year)
        return np.where(q > 0, q / (1 - q * share), constant)

    def _hazard_within(self, year: Array, share: Numbers, duration: Numbers) -> Array:
        constant = self.constant_force.take(year) * duration
        if not self._has_uniform_deaths:
            return constant
        q = self._uniform_q(year)
        dying = np.minimum(q * duration / (1 - q * share), 1)
        with np.errstate(divide="ignore"):
            uniform = np.minimum(-np.log1p(-dying), _ALL_DEAD)
        return np.where(self.is_uniform.take(year), uniform, constant)


def _located(row: Numbers, age: Numbers, margin: float = 0.0) -> tuple[Array, Array]:
    """The index of the year of age in the flattened rows, and the share of it that has passed."""
    birthday = np.minimum(whole_years(age + margin), OLDEST)
    share = np.where(before(birthday, age), age - birthday, 0.0)
    return row * (OLDEST + 1) + birthday.astype(int), share


def rows_of(
    first_age: int,
    ultimate: Array,
    select: Mapping[int, Array],
    is_uniform: bool,
    close: str | None,
) -> TableRows:
    """From the arguments of `MortalityTable`."""
    q = np.full((OLDEST + 1 if select else 1, OLDEST + 1), np.nan)  # (age at issue, attained age)
    q[[*select, -1], first_age : first_age + len(ultimate)] = ultimate
    for age, rates in select.items():
        q[age, :age] = np.nan
        q[age, age : age + len(rates)] = rates
    first_ages = np.argmax(~np.isnan(q), axis=1)
    is_a_gap = np.isnan(q) & (np.arange(OLDEST + 1) >= first_ages[:, None])
    is_past_the_table = np.logical_or.accumulate(is_a_gap, axis=1)
    end_ages = [_fill_the_end(row, first, close) for row, first in zip(q, first_ages, strict=True)]

    q = np.nan_to_num(q)
    with np.errstate(divide="ignore"):
        constant_force = np.where(q == 1, INSTANT, -np.log1p(-q))
    yearly_hazard = np.minimum(constant_force, _ALL_DEAD)
    hazard_before = np.cumsum(yearly_hazard, axis=1) - yearly_hazard

    # Once nobody is left, or the table is closed by death, there is no year to spread deaths over.
    spreads_deaths = is_uniform & (hazard_before < _ALL_DEAD)
    if close == "death":
        spreads_deaths &= ~is_past_the_table
    spreads_deaths[:, OLDEST] = False
    return TableRows(
        q, constant_force, hazard_before, spreads_deaths, first_ages, np.array(end_ages)
    )


def _fill_the_end(q: Array, first_age: int, close: str | None) -> float:
    """Fill one row past its end as `close` says, and return the age from which it is unknown."""
    end = first_age + int(np.argmax(np.isnan(q[first_age:])))
    if end == first_age:
        return 0.0
    all_die = q[first_age:end] == 1
    if all_die.any():
        q[first_age + np.argmax(all_die) :] = 1
    elif close == "death":
        q[end:] = 1
    elif close is None:
        return float(end)
    else:
        q[end:] = q[end - 1]
    return math.inf
