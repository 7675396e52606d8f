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

from reserving_lib._checks import warn

from .advice import Question, as_options
from .blocks import MOST_HEADING_ROWS, Block, Key, Place, filled_columns, is_wide
from .dates import looks_numeric
from .files import Row, Sheet
from .series import Cell, Series, address, see
from .values import is_number, sex_in, to_number

_MOST_TITLE_ROWS = 200  # Above a table, or between two.
_KEYS_IN_A_ROW = 3  # These show a column of keys.
_MOST_SWAPPED_CELLS = 5_000_000  # A larger sheet is not tried with its rows as columns.

_Search = Callable[[Sheet, Key], Place | None]
"""A way to find a key that has no heading."""


def series_in(sheets: list[Sheet], key: Key, unheaded: bool = True) -> list[Series]:
    """Every series. Keys without a heading count only if `unheaded`."""
    if sheets[0].is_only_the_table:
        key = key.loosened()
    for across, search in _searches(sheets[0]):
        found = []
        for sheet in sheets:
            turned = swapped(sheet) if across else sheet
            found += _of_sheet(turned, key, search if unheaded else None)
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
    problem = f"no column or row of {keys} with numbers beside it was found"
    if sheets[0].is_frame:
        problem += ", as its first column or named index should be"
    sheet = max(sheets, key=lambda sheet: len(_longest_run(sheet.rows)))
    rows = _longest_run(sheet.rows)
    shown = (rows or sheet.rows)[:2]
    cells = see(Cell.at(sheet, row, column) for row in shown for column in filled_columns(row)[:2])
    if not rows:
        return Question(problem, {}, cells, is_fault=True)
    area = _area(sheet, rows, left=min(filled_columns(row)[0] for row in rows))
    if len(sheets) > 1:
        area = f"{sheet.name}!{area}"
    return Question(problem, {"cells": [area]}, cells, is_fault=True)


def _area(sheet: Sheet, rows: list[Row], left: int) -> str:
    """These rows from the column `left` on, as a range such as B7:C118."""
    right = max(len(row.cells) for row in rows) - 1
    return f"{address(sheet, rows[0].number, left)}:{address(sheet, rows[-1].number, right)}"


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
    if not wide:
        return sheet._replace(rows=[])
    numbers = range(wide[0].number, wide[-1].number + 1)
    if len(numbers) * max(len(row.cells) for row in wide) > _MOST_SWAPPED_CELLS:
        return sheet._replace(rows=[])

    above_the_last = (row for row in sheet.rows if row.number < wide[-1].number)
    rows = [Row(-row.number, row.cells) for row in above_the_last if is_title(row)]
    # Empty rows stay in as empty columns, so that addresses can be found again.
    cells_by_number = dict(wide)
    columns = zip_longest(*(cells_by_number.get(number, []) for number in numbers), fillvalue="")
    for number, column in enumerate(columns, start=1 + (sheet.cropped or 0)):
        row = Row(number, list(column))
        filled = filled_columns(row)
        if filled:
            rows.append(Row(number, row.cells[: filled[-1] + 1]))
    return sheet._replace(rows=rows, across=True, origin=wide[0].number - 1)


def _of_sheet(sheet: Sheet, key: Key, search: _Search | None) -> list[Series]:
    place = _headed(sheet.rows, 0, key)
    if place is None and search is not None:
        place = search(sheet, key)
    if place and sheet.cropped is not None and not _starts_a_run(sheet, key, place):
        first_column = place._replace(column=0)  # The values' heading only looks like a key's.
        if _starts_a_run(sheet, key, first_column):
            place = first_column

    found = _Folded()
    start = 0
    title = None
    while place:
        block = Block(sheet, start, key, place)
        if title is None:  # The first block's title is that of the whole sheet.
            title = block.title
        for series in block.series(title):
            found.add(series)
        start = block.end
        place = _headed(sheet.rows, start, key)
    return found.series


def _starts_a_run(sheet: Sheet, key: Key, place: Place) -> bool:
    cells = [
        row.get(place.column) for row in sheet.rows[place.first : place.first + _KEYS_IN_A_ROW]
    ]
    return len(cells) > 1 and all(map(key.fits, cells)) and key.starts(cells)


class _Folded:
    """Series, of which those with the same words and different keys are joined into one."""

    def __init__(self) -> None:
        self.series: list[Series] = []
        self._alike: dict[tuple[str, ...], list[tuple[Series, set[object]]]] = defaultdict(list)

    def add(self, series: Series) -> None:
        words = (*series.headings, *series.labels, *map(_spelt_one_way, series.labels.values()))
        keys = {entry.key for entry in series.entries}
        most_folded = 8  # Of tables with the same words, whose parts alternate.
        for earlier, earlier_keys in self._alike[words][:most_folded]:
            if earlier_keys.isdisjoint(keys):
                earlier.entries += series.entries
                by_number = {row.number: row for row in (*earlier.left_out, *series.left_out)}
                earlier.left_out = list(by_number.values())
                earlier_keys |= keys
                return
        self._alike[words].append((series, keys))
        self.series.append(series)


def _spelt_one_way(label: str) -> str:
    """MALE, Male and M are one label. Lx and lx stay two, since they have the same ages."""
    sex = sex_in(label) if len(label.split()) == 1 else None
    return sex or label.casefold()


def _headed(rows: list[Row], start: int, key: Key) -> Place | None:
    """The first heading of a key from the row `start` on."""
    found = None
    for top in range(start, min(start + _MOST_TITLE_ROWS, len(rows))):
        if found and top >= found.first:
            break
        place = _key_below(rows, top, key)
        # Of two headings above one column, the fuller row names the others.
        if place and (not found or len(rows[top].cells) >= len(rows[found.top or 0].cells)):
            found = place
    return found


def _key_below(rows: list[Row], top: int, key: Key) -> Place | None:
    """The first column in which the row `top` names the key, and has keys below it."""
    if not is_wide(rows[top], 0):
        return None
    for column, cell in enumerate(rows[top].cells):
        if not key.heads(cell):
            continue
        for first in range(top + 1, min(top + MOST_HEADING_ROWS, len(rows))):
            if key.fits(rows[first].get(column)):
                return Place(top, first, column)
    return None


def _first_column(sheet: Sheet, key: Key) -> Place | None:
    top = sheet.rows[0].cells if sheet.rows else []
    if sheet.cropped is None and len(top) > 2 and top[0] == "":
        return None  # A frame's unnamed index may be what is left of its row numbers.
    for first, row in enumerate(sheet.rows[:MOST_HEADING_ROWS]):
        run = sheet.rows[first : first + _KEYS_IN_A_ROW]
        if len(row.cells) > 1 and all(key.fits(x.get(0)) for x in run):
            return Place(None, first, 0)
    return None


def _first_run(sheet: Sheet, key: Key) -> Place | None:
    """Where a few cells of a column begin a run of keys. If two columns do, the user must say."""
    most_left_columns = 20  # To the left of a key without a heading.
    for first, row in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        if len(row.cells) < 2:
            continue
        searched = range(min(len(row.cells), most_left_columns))
        columns = [k for k in searched if _starts_a_run(sheet, key, Place(None, first, k))]
        if not columns:
            continue
        neighbour = columns[0] + 1
        if neighbour in columns and any(map(is_number, row.cells[neighbour + 1 :])):
            _check_not_a_row_count(sheet, key, first, columns[0])
        return Place(None, first, columns[0])
    return None


def _check_not_a_row_count(sheet: Sheet, key: Key, first: int, column: int) -> None:
    """Row numbers, such as a saved index, pass for keys as well as the keys beside them do."""
    rows = list(takewhile(lambda row: key.fits(row.get(column)), sheet.rows[first:]))
    keys = [row.get(column) for row in rows]
    beside = [row.get(column + 1) for row in rows]
    if sheet.across or sheet.cropped is not None or keys == beside or not key.starts(beside):
        return
    prefix = f"{sheet.name}!" if sheet.name else ""
    areas = [prefix + _area(sheet, rows, left) for left in (column + 1, column)]
    cells = see(Cell.at(sheet, row, k) for row in rows[:2] for k in (column, column + 1))
    problem = f"either of two columns may hold each row's {key.name}"
    above = sheet.rows[first - 1] if first else Row(0, [])
    is_unheaded = above.get(column) == "" and above.get(column + 1) != ""
    numbers = list(map(to_number, keys))
    from_zero = list(range(len(keys)))
    from_one = [number + 1 for number in from_zero]
    counts_rows = numbers in (from_zero, from_one)
    if is_unheaded and counts_rows:
        raise Question(problem, {"cells": areas}, cells)
    warn(f"{problem}, and the first is taken; {as_options({'cells': areas})}{cells}")
