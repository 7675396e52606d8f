"""Select tables: a column for each policy year, and how its rows are to be read.

A row is either one age at selection, holding q[x], q[x]+1, ..., or one attained age, holding q[x],
q[x-1]+1, .... Files rarely say which, so the numbers are asked: under the right reading, the share
of select in ultimate mortality at the same age rises with duration, and is smooth across ages.
"""

import re

import numpy as np

Rates = dict[int, float]
ATTAINED, SELECTION = "attained age", "age at selection"

_FALLS, _NEVER_FALLS = 0.98, 0.998  # a share against that of the year before
_SMOOTHER = 4  # times; graduation alone makes a factor of 2 between the readings


def stated_rows(text: str) -> str | None:
    """What a description or the headings say that a row is."""
    if re.search(r"\[x ?- ?[t\d]+\]|^attained", text.strip(), re.I):
        return ATTAINED
    by_selection = r"\[x\] ?\+|^(issue|entry|select\w*) age|^age at (issue|entry|select)"
    return SELECTION if re.search(by_selection, text.strip(), re.I) else None


def _shares(columns: list[Rates], ultimate: Rates, slope: int) -> tuple[list[int], np.ndarray]:
    """Row by row, if a row gains `slope` years of age from one column to the next."""
    rows = {
        x: [(column.get(x, 0), ultimate.get(x + slope * k, 0)) for k, column in enumerate(columns)]
        for x in columns[0]
    }
    rows = {x: row for x, row in rows.items() if 0 < np.min(row) <= np.max(row) < 0.5}
    return list(rows), np.reshape(
        [[a / b for a, b in row] for row in rows.values()], (-1, len(columns))
    )


def evident_rows(columns: list[Rates], if_attained: Rates, if_selection: Rates) -> str | None:
    """The reading that the numbers show, given the ultimate table under each."""
    found = {
        ATTAINED: _shares(columns, if_attained, 0),
        SELECTION: _shares(columns, if_selection, 1),
    }
    if min(len(ages) for ages, _ in found.values()) < 3:
        return None
    falls, rough, fits = {}, {}, {}
    for name, (_, shares) in found.items():
        steps = shares[:, 1:] / shares[:, :-1]
        falls[name] = (steps < _FALLS).any(axis=1).sum() > 1
        fits[name] = (steps > _NEVER_FALLS).all() and shares.max() <= 1 / _FALLS
        rough[name] = np.abs(np.diff(np.log(shares), axis=0)).mean()
    for name, other in ((ATTAINED, SELECTION), (SELECTION, ATTAINED)):
        if fits[name] and (falls[other] or rough[other] > _SMOOTHER * rough[name] + 1e-4):
            return name
    return SELECTION if np.median(found[ATTAINED][1][:, -1]) > 1 / _FALLS else None


def ends_each_row(columns: list[Rates], ultimate: Rates) -> bool:
    """Whether the ultimate rates are listed by age at selection, as the last of each row.

    A long select period then ends far below the rate listed at its age, and just below its row's.
    """
    as_listed, in_row = (_shares(columns, ultimate, slope)[1] for slope in (1, 0))
    if len(columns) < 10 or not len(as_listed):
        return False
    first, last = np.median(as_listed[:, [0, -1]], axis=0)
    return bool(first < last < 0.4 and 0.7 < np.median(in_row[:, -1]) < 1)


def select_rates(columns: list[Rates], rows: str) -> dict[int, list[float]]:
    """By age at selection, each up to its first missing year."""
    select = {}
    for age in columns[0]:
        run = [column.get(age + k * (rows == ATTAINED)) for k, column in enumerate(columns)]
        select[age] = [x or 0.0 for x in run[: [*run, None].index(None)]]
    return select
