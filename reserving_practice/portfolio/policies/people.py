"""The insured lives of a chunk: their ages, and which mortality each has.

The columns of the second life are those of the first, with the prefix "second_".
"""

from functools import partial

import numpy as np

from reserving_lib._types import Array

from ..basis.basis import Basis
from ..basis.mortalities import Mortalities, code_of
from ..basis.scenarios import BASE
from .book import People
from .cells import ChunkCells, ParsedColumn
from .dates import dates_in, years_between
from .faults import Flaw
from .numbers import numbers_in
from .requirements import Fields

_HIGHEST_LOADING = 20  # A larger one was probably written in percent.
_EPOCH = 1970  # The year from which NumPy counts dates.


def valuation_day(basis: Basis, column: str) -> np.datetime64:
    if basis.valuation_date is None:
        raise ValueError(f"the column {column!r} needs a valuation_date in the basis")
    return np.datetime64(basis.valuation_date, "D")


def people_in(
    cells: ChunkCells, fields: Fields, basis: Basis, prefix: str, needed: Array, is_own: Array
) -> tuple[People, list[Flaw]]:
    """The life is `needed` in some rows. Where the product `is_own`, it is read if it is there."""
    mortalities = basis.scenarios[BASE].mortalities
    given_age = fields[f"{prefix}age"]
    needs_birth = np.isnan(given_age) | bool(mortalities.improvements)
    births = dates_in(cells, f"{prefix}birth_date", (needed | is_own) & needs_birth)
    age = _ages(cells, given_age, births.values, fields["duration"], basis, prefix)
    is_present = ~np.isnan(age.values)

    born = np.zeros(len(cells), int)
    if mortalities.improvements:
        today = valuation_day(basis, f"{prefix}birth_date")
        born = _years_of_birth(births.values, age.values + fields["duration"], today)

    law = ParsedColumn(np.full(len(cells), -1), [])
    if is_present.any():
        law = _laws(cells, mortalities, prefix).within(needed)
    loading = _loadings(cells, mortalities, prefix).within(needed)

    people = People(age.values, np.where(is_present, law.values, -1), born, loading.values)
    return people, [*births.flaws, *age.flaws, *law.flaws, *loading.flaws]


def _ages(
    cells: ChunkCells, given: Array, births: Array, duration: Array, basis: Basis, prefix: str
) -> ParsedColumn:
    """At issue. An age that is given wins over a date of birth."""
    name = f"{prefix}birth_date"
    is_dated = np.isnan(given) & ~np.isnat(births)
    issued = dates_in(cells, "issue_date", is_dated)
    age = given.copy()
    has_both = is_dated & ~np.isnat(issued.values)
    age[has_both] = years_between(births[has_both], issued.values[has_both])
    if (rest := is_dated & ~has_both).any():
        age[rest] = years_between(births[rest], valuation_day(basis, name)) - duration[rest]
    is_unborn = is_dated & (age < 0)
    age[is_unborn] = 0  # The date gets the blame, and not the age as well.
    return ParsedColumn(
        age, [*issued.flaws, Flaw(is_unborn, name, "{} is after the date of issue")]
    )


def _years_of_birth(births: Array, age_today: Array, today: np.datetime64) -> Array:
    now = _EPOCH + years_between(np.zeros(1, "datetime64[D]"), today)
    by_age = np.floor(np.nan_to_num(now - age_today) + 1e-9).astype(int)
    by_date = _EPOCH + births.astype("datetime64[Y]").astype(int)
    return np.where(np.isnat(births), by_age, by_date)


def _laws(cells: ChunkCells, mortalities: Mortalities, prefix: str) -> ParsedColumn:
    """The index of each policy's law, or -1 where its codes have none."""
    if not mortalities.by:
        return ParsedColumn(np.zeros(len(cells), int), [])
    places = []  # For each column, the place of each of its codes.
    columns = []
    for name, codes in zip(mortalities.by, zip(*mortalities.laws, strict=True), strict=True):
        places.append({code: k for k, code in enumerate(dict.fromkeys(codes))})
        columns.append(cells.choices(prefix + name, places[-1], partial(code_of, name)))

    # Each axis has one more entry, which the -1 of an unknown code picks.
    table = np.full([len(x) + 1 for x in places], -1)
    for index, codes in enumerate(mortalities.laws):
        table[tuple(place[code] for place, code in zip(places, codes, strict=True))] = index
    law = table[tuple(column.values for column in columns)]

    are_known = np.logical_and.reduce([column.values >= 0 for column in columns])
    cause = "{} has no mortality with this policy's other codes"
    flaws = [flaw for column in columns for flaw in column.flaws]
    return ParsedColumn(
        law, [*flaws, Flaw(are_known & (law < 0), prefix + mortalities.by[-1], cause)]
    )


def _loadings(cells: ChunkCells, mortalities: Mortalities, prefix: str) -> ParsedColumn:
    if not mortalities.loading:
        return ParsedColumn(np.ones(len(cells)), [])
    name = prefix + mortalities.loading
    if not prefix and not cells.has(name) and cells.heading(name) is None:
        raise ValueError(f"the basis takes a loading from the column {name!r}, which is missing")
    given = numbers_in(cells, name)
    loading = np.where(np.isnan(given.values), 1.0, given.values)
    is_wrong = (loading <= 0) | (loading > _HIGHEST_LOADING)
    cause = f"{{}} is not a factor between 0 and {_HIGHEST_LOADING}: write 150% as 1.5"
    return ParsedColumn(loading, [*given.flaws, Flaw(is_wrong, name, cause)])
