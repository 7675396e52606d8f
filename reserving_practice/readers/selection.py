"""Select tables: a column for each policy year, and how its rows are to be read.

A row is either one age at selection, holding q[x], q[x]+1, ..., or one attained age, holding q[x],
q[x-1]+1, .... Files rarely say which, so the numbers are asked: under the right reading, the share
of select in ultimate mortality at the same age rises with duration, and is smooth across ages.
"""

import re
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array

Rates = dict[int, float]

ATTAINED = "attained age"
SELECTION = "age at selection"

# From one policy year to the next, a share falls if its ratio is below the first of these. Rounding
# alone leaves it above the second.
_FALLS = 0.98
_NEVER_FALLS = 0.998

# Graduation alone makes one reading twice as smooth as the other, so it must be this many times so,
# and by more than rounding.
_SMOOTHER = 4
_ROUNDING = 1e-4

_FEWEST_ROWS = 3  # Fewer show nothing of smoothness.
_HIGHEST_Q = 0.5  # Higher rates are flattened by the end of life, and say nothing of selection.


def stated_rows(text: str) -> str | None:
    """What a description or the headings say that a row is."""
    if re.search(r"\[x ?- ?[t\d]+\]|^attained", text.strip(), re.I):
        return ATTAINED
    by_selection = r"\[x\] ?\+|^(issue|entry|select\w*) age|^age at (issue|entry|select)"
    return SELECTION if re.search(by_selection, text.strip(), re.I) else None


def _shares(columns: list[Rates], ultimate: Rates, ages_a_column: int) -> Array:
    """Select over ultimate mortality, as (row, policy year), in the rows that have all of them."""
    rows = []
    for age in columns[0]:
        select = [column.get(age, 0) for column in columns]
        at_same_ages = [ultimate.get(age + ages_a_column * k, 0) for k in range(len(columns))]
        if all(0 < q < _HIGHEST_Q for q in select + at_same_ages):
            rows.append(np.divide(select, at_same_ages))
    return np.reshape(rows, (-1, len(columns)))


class _Verdict(NamedTuple):
    """How the shares behave under one reading."""

    fits: bool  # They never fall, and never pass 1.
    falls: bool  # They plainly fall, in more than one row.
    roughness: float  # Their mean change from one age to the next.

    @classmethod
    def on(cls, shares: Array) -> "_Verdict":
        ratios = shares[:, 1:] / shares[:, :-1]
        falling_rows = np.count_nonzero((ratios < _FALLS).any(axis=1))
        never_fall = (ratios > _NEVER_FALLS).all()
        stay_below_one = shares.max() <= 1 / _FALLS
        changes_by_age = np.diff(np.log(shares), axis=0)
        return cls(
            fits=bool(never_fall and stay_below_one),
            falls=bool(falling_rows > 1),
            roughness=np.abs(changes_by_age).mean(),
        )

    def beats(self, other: "_Verdict") -> bool:
        is_smoother = other.roughness > _SMOOTHER * self.roughness + _ROUNDING
        return self.fits and (other.falls or is_smoother)


def evident_rows(columns: list[Rates], if_attained: Rates, if_selection: Rates) -> str | None:
    """The reading that the numbers show, given the ultimate table under each."""
    shares_if_attained = _shares(columns, if_attained, ages_a_column=0)
    shares_if_selection = _shares(columns, if_selection, ages_a_column=1)
    if min(len(shares_if_attained), len(shares_if_selection)) < _FEWEST_ROWS:
        return None
    attained = _Verdict.on(shares_if_attained)
    selection = _Verdict.on(shares_if_selection)
    if attained.beats(selection):
        return ATTAINED
    exceeds_ultimate = np.median(shares_if_attained[:, -1]) > 1 / _FALLS
    return SELECTION if selection.beats(attained) or exceeds_ultimate else None


def ends_each_row(columns: list[Rates], ultimate: Rates) -> bool:
    """Whether the ultimate rates are listed by age at selection, as the last of each row.

    A long select period then ends far below the rate listed at its age, and just below its row's.
    """
    as_listed = _shares(columns, ultimate, ages_a_column=1)
    # In years. After a long select period, mortality is far below what is listed that many ages on,
    # and only just below the rate in its own row.
    long_period = 10
    if len(columns) < long_period or not len(as_listed):
        return False
    first_year, last_year = np.median(as_listed[:, [0, -1]], axis=0)
    far_below = 0.4
    if not first_year < last_year < far_below:
        return False
    in_row = _shares(columns, ultimate, ages_a_column=0)
    just_below = 0.7
    return bool(just_below < np.median(in_row[:, -1]) < 1)


def select_rates(columns: list[Rates], rows: str) -> dict[int, list[float]]:
    """By age at selection, each up to its first missing year."""
    select: dict[int, list[float]] = {}
    for age in columns[0]:
        select[age] = []
        for years, column in enumerate(columns):
            row = age + years if rows == ATTAINED else age
            if row not in column:
                break
            select[age].append(column[row] or 0.0)
    return select
