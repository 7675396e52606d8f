"""Select rates and improvement scales from frames and Series with a row an age.

The ages are in a column named for them or, failing that, in the index.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import floats, numbers, warn
from .._frames import Column, Labelled, columns_of, is_labelled, only_counts_rows
from .._types import Array
from .improvement import Improvement

_AGE_HEADING = re.compile(r"(.*[ _])?ages?([ _].*)?|x", re.IGNORECASE)


class _AgeFrame(NamedTuple):
    ages: Array  # They rise.
    headings: list[str]
    values: Array  # (age, column), with NaN where missing.


def _heading(column: Column) -> str:
    return " ".join(str(x) for x in column.headings if x is not None)


def _split(name: str, table: Labelled) -> tuple[Column, list[Column]]:
    """The ages, and the other columns."""
    index, columns = columns_of(table)
    named = [x for x in columns if _AGE_HEADING.fullmatch(_heading(x))]
    if len(named) == 1 and len(columns) > 1:
        return named[0], [x for x in columns if x is not named[0]]
    advice = 'give it a column named "age", or an index of ages named by .rename_axis("age")'
    if len(index) != 1:
        raise ValueError(f"{name} does not say which age each row is for; {advice}")
    if only_counts_rows(table):
        last = len(index[0].cells) - 1
        doubt = f"the index of {name} may only number its rows"
        warn(f"{doubt}, but is read as the ages 0 to {last}; {advice}")
    return index[0], columns


def _by_age(name: str, table: Labelled) -> _AgeFrame:
    age_column, columns = _split(name, table)
    ages = numbers(f"the ages of {name}", age_column.cells, at_least=0)
    if len(np.unique(ages)) < len(ages) or not len(ages):
        raise ValueError(f"{name} must have one row for each age")
    headings = [_heading(column) for column in columns]
    values = [floats(f"the column {_heading(x)!r} of {name}", x.cells) for x in columns]
    order = np.argsort(ages)
    return _AgeFrame(ages[order], headings, np.column_stack(values)[order])


def select_rates(select: Mapping[int, ArrayLike] | Labelled | None) -> Mapping[int, ArrayLike]:
    """By age at issue. In a frame, the columns are the policy years, and a row may end early."""
    if select is None or isinstance(select, Mapping):
        return select or {}
    if not is_labelled(select):
        raise ValueError(f"select must be a dict or a frame by age at issue, got {select!r}")
    if _holds_lists(select):
        ages, (runs,) = _split("select", select)
        return dict(zip(ages.cells, runs.cells, strict=True))  # type: ignore[arg-type]
    table = _by_age("select", select)
    _check_policy_years(table.headings)
    rates = {}
    for age, row in zip(table.ages.tolist(), table.values, strict=True):
        filled = np.flatnonzero(~np.isnan(row))
        if len(filled):
            rates[age] = row[: filled[-1] + 1]
    return rates


def _holds_lists(table: Labelled) -> bool:
    """Whether its one column of rates has a whole run of them in each cell."""
    _, columns = columns_of(table)
    return all(isinstance(cell, list | tuple | np.ndarray) for cell in columns[-1].cells)


def _check_policy_years(headings: list[str]) -> None:
    """Columns out of order, or an ultimate one among them, would pass for select years."""
    if len(headings) == 1:
        return
    first, *later = [_last_number_in(heading) for heading in headings]
    second = 2 if first == 1 else 1
    are_in_order = later == list(range(second, second + len(later)))
    if first not in (None, 0, 1) or not are_in_order:  # The textbook's q[x] has no number.
        raise ValueError(
            f"the columns of select must be the policy years in order, numbered from 0 or 1, got "
            f"{headings}; pass the ultimate rates as q, or give the whole frame to read_mortality"
        )


def _last_number_in(heading: str) -> int | None:
    found = re.findall(r"\d+", heading)
    return int(found[-1]) if found else None


def improvement_from(scale: Labelled) -> Improvement:
    table = _by_age("scale", scale)
    years = [re.fullmatch(r"(\d{4})(\.0|\+)?", heading) for heading in table.headings]
    if len(years) == 1:
        return Improvement(table.ages, table.values[:, 0])
    if not all(years):
        raise ValueError(
            f"scale must have one column of rates, or one for each calendar year, but has "
            f"{table.headings}; pass the one that is meant"
        )
    calendar = np.array([int(x[1]) for x in years if x])
    order = np.argsort(calendar)
    return Improvement(table.ages, table.values[:, order], calendar[order])
