"""Find the series in a sheet: columns of values beside a *key* column of ages, maturities or dates.

The rules are of layout alone:

- a table runs from a heading of its key, or else from the first run of keys, to the last key;
- a heading holds for the columns to its right, up to the next one, and may have several rows;
- a label on a row of its own, or to the left of a key, holds for the rows below it;
- each further key column starts a block beside the last, and each further heading one below;
- blocks with the same labels and different keys are one series, folded;
- if no table runs down, one may run across;
- in a range of cells or a frame, the first column is the key, whatever its heading or its language.
"""

from collections import defaultdict
from collections.abc import Callable
from itertools import groupby, takewhile, zip_longest
from typing import Any

from .advice import Question
from .blocks import MOST_HEADING_ROWS, Block, Key, Place, filled_columns, is_wide
from .files import Row, Sheet
from .series import Cell, Series, address, see
from .values import is_number, looks_numeric, sex_in

_MOST_TITLE_ROWS = 200
_MOST_FOLDED = 8  # tables with the same words whose parts alternate


_Search = Callable[[Sheet, Key], Place | None]
"""A way to find a key that has no heading."""


def series_in(sheets: list[Sheet], key: Key, unheaded: bool = True) -> list[Series]:
    """Every series. Keys without a heading count only if `unheaded`."""
    if sheets[0].is_only_the_table:
        key = key.loosened()
    for across, search in _searches(sheets[0]):
        turned = map(swapped, sheets) if across else sheets
        found = [x for sheet in turned for x in _of_sheet(sheet, key, search if unheaded else None)]
        if found:
            return found
    return []


def _searches(sheet: Sheet) -> list[tuple[bool, _Search]]:
    """In the order in which they are tried, each with whether its keys run across."""
    by_runs: list[tuple[bool, _Search]] = [(False, _first_run), (True, _first_run)]
    if not sheet.is_only_the_table:
        return by_runs
    # The user's range comes first, unless it is so flat that its keys may run across.
    is_tall = len(sheet.rows) >= max((len(x.cells) for x in sheet.rows), default=0)
    if is_tall and sheet.cropped is not None:
        return [(False, _first_column), *by_runs]
    return [*by_runs, (False, _first_column)]


def not_found(keys: str, sheets: list[Sheet]) -> Question:
    """It offers the largest block of numbers as `cells=`, in case that is the table."""
    problem = (
        f"no column or row of {keys} with numbers beside it was found. Say where the table is with "
        f"cells=, or pass a frame whose first column or named index holds the {keys}"
    )
    sheet, rows = max(((x, _longest_run(x.rows)) for x in sheets), key=lambda pair: len(pair[1]))
    shown = (rows or sheet.rows)[:2]
    cells = [Cell.at(sheet, row, k) for row in shown for k in filled_columns(row)[:2]]
    if not rows:
        return Question(problem, {}, see(cells), is_fault=True)
    first = address(sheet, rows[0].number, min(filled_columns(x)[0] for x in rows))
    last = address(sheet, rows[-1].number, max(len(x.cells) for x in rows) - 1)
    area = f"{sheet.name}!{first}:{last}" if len(sheets) > 1 else f"{first}:{last}"
    return Question(problem, {"cells": [area]}, see(cells), is_fault=True)


def _longest_run(rows: list[Row]) -> list[Row]:
    def holds_numbers(row: Row) -> bool:
        filled = filled_columns(row)
        return len(filled) > 1 and is_number(row.cells[filled[-1]])

    runs = (list(run) for numeric, run in groupby(rows, holds_numbers) if numeric)
    return max(runs, key=len, default=[])


def swapped(sheet: Sheet) -> Sheet:
    """Columns as rows. Lone words stay what they are, titles, and their row numbers are negated."""
    top = next((row.number for row in sheet.rows if len(filled_columns(row)) > 1), 0)

    def is_title(row: Row) -> bool:
        is_alone = len(row.cells) == 1 or row.number < top
        return is_alone and not (row.number > top and looks_numeric(row.cells[0]))

    wide = [row for row in sheet.rows if len(row.cells) > 1 and not is_title(row)]
    places = {row.number - wide[0].number: row.cells for row in wide}
    if not wide or (max(places) + 1) * max(map(len, places.values())) > 5_000_000:
        return sheet._replace(rows=[])
    titles = [
        Row(-row.number, row.cells)
        for row in sheet.rows
        if row.number < wide[-1].number and is_title(row)
    ]
    rows = []
    columns = zip_longest(*(places.get(k, []) for k in range(max(places) + 1)), fillvalue="")
    for number, column in enumerate(columns, 1 + (sheet.cropped or 0)):
        filled = [k for k, cell in enumerate(column) if cell != ""]
        rows += [Row(number, list(column[: filled[-1] + 1]))] if filled else []
    return sheet._replace(rows=titles + rows, across=True, origin=wide[0].number - 1)


def _of_sheet(sheet: Sheet, key: Key, search: _Search | None) -> list[Series]:
    place = _headed(sheet.rows, 0, key) or (search(sheet, key) if search else None)
    if place and sheet.cropped is not None and not _starts_a_run(sheet, key, place):
        first_column = place._replace(column=0)  # the heading of the values only looks like a key's
        place = first_column if _starts_a_run(sheet, key, first_column) else place
    found, start, title = _Folded(), 0, None
    while place:
        block = Block(sheet, start, key, place)
        title = block.title if title is None else title
        for series in block.series(title):
            found.add(series)
        start = block.end
        place = _headed(sheet.rows, start, key)
    return found.series


def _starts_a_run(sheet: Sheet, key: Key, place: Place) -> bool:
    cells = [row.get(place.column) for row in sheet.rows[place.first : place.first + 3]]
    return len(cells) > 1 and all(map(key.fits, cells)) and key.starts(cells)


class _Folded:
    """Series, of which those with the same words and different keys are joined into one."""

    def __init__(self) -> None:
        self.series: list[Series] = []
        self._alike: dict[tuple[str, ...], list[tuple[Series, set[Any]]]] = defaultdict(list)

    def add(self, series: Series) -> None:
        words = (*series.headings, *series.labels, *map(_spelt_one_way, series.labels.values()))
        keys = {entry.key for entry in series.entries}
        for earlier, earlier_keys in self._alike[words][:_MOST_FOLDED]:
            if earlier_keys.isdisjoint(keys):
                earlier.entries += series.entries
                earlier_keys |= keys
                return
        self._alike[words].append((series, keys))
        self.series.append(series)


def _spelt_one_way(label: str) -> str:
    """MALE, Male and M are one label. Lx and lx stay two, since they have the same ages."""
    return (sex_in(label) if len(label.split()) == 1 else None) or label.casefold()


def _headed(rows: list[Row], start: int, key: Key) -> Place | None:
    """The first heading of a key from the row `start` on."""
    found = None
    for top in range(start, min(start + _MOST_TITLE_ROWS, len(rows))):
        if found and top >= found.first:
            break
        row = rows[top]
        headings = enumerate(row.cells) if is_wide(row, 0) else ()
        for column in (k for k, cell in headings if key.heads(cell)):
            below = range(top + 1, min(top + MOST_HEADING_ROWS, len(rows)))
            if first := next((k for k in below if key.fits(rows[k].get(column))), None):
                # Of two headings above one column, the fuller row names the others.
                if not found or len(row.cells) >= len(rows[found.top or 0].cells):
                    found = Place(top, first, column)
                break
    return found


def _first_column(sheet: Sheet, key: Key) -> Place | None:
    top = sheet.rows[0].cells if sheet.rows else []
    if sheet.cropped is None and len(top) > 2 and top[0] == "":
        return None  # a frame's unnamed index may be what is left of its row numbers
    for first, row in enumerate(sheet.rows[:MOST_HEADING_ROWS]):
        if len(row.cells) > 1 and all(key.fits(x.get(0)) for x in sheet.rows[first : first + 3]):
            return Place(None, first, 0)
    return None


def _first_run(sheet: Sheet, key: Key) -> Place | None:
    """Where three cells of a column begin a run of keys. If two columns do, the user must say."""
    for first, row in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        searched = range(min(len(row.cells), 20) if len(row.cells) > 1 else 0)
        columns = [k for k in searched if _starts_a_run(sheet, key, Place(None, first, k))]
        if len(columns) > 1 and columns[1] == columns[0] + 1 < len(row.cells) - 1:
            _check_not_a_row_count(sheet, key, first, columns[0])
        if columns:
            return Place(None, first, columns[0])
    return None


def _check_not_a_row_count(sheet: Sheet, key: Key, first: int, column: int) -> None:
    """Row numbers, such as a saved index, pass for keys as well as the keys beside them do."""
    rows = list(takewhile(lambda row: key.fits(row.get(column)), sheet.rows[first:]))
    keys, beside = ([row.get(k) for row in rows] for k in (column, column + 1))
    if sheet.across or sheet.cropped is not None or keys == beside or not key.starts(beside):
        return
    last = address(sheet, rows[-1].number, max(len(x.cells) for x in rows) - 1)
    prefix = f"{sheet.name}!" if sheet.name else ""
    areas = [f"{prefix}{address(sheet, rows[0].number, k)}:{last}" for k in (column + 1, column)]
    cells = see(Cell.at(sheet, row, k) for row in rows[:2] for k in (column, column + 1))
    raise Question(f"either of two columns may hold each row's {key.name}", {"cells": areas}, cells)
