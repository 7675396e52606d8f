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

import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby, takewhile, zip_longest
from typing import Any, NamedTuple

from .advice import Question
from .files import MOST_CELLS, Row, Sheet
from .series import Cell, Entry, Series, address, see
from .values import as_text, is_missing, is_number, looks_numeric, sex_in, simplify

YEAR = re.compile(r"(?<![\d.,])(?:18|19|20|21)\d\d(?: ?[-/] ?(?:19|20)?\d\d)?(?![\d.,]\d|\d)")
_MOST_TITLE_ROWS, _MOST_HEADING_ROWS, _LONGEST_LABEL = 200, 30, 40
_MOST_FOLDED = 8  # tables with the same words whose parts alternate
_COMMENT = r"#(?![A-Z/0]+[!?]|N/A)"  # but not a spreadsheet's #DIV/0!
_SPOILT_KEY = r"nan|inf(inity)?|n/?a|[a-z.]+ [\d.,]+"  # the last as in "about 60"
_WORDS = r"[^\W\d]{2}"


class Key(NamedTuple):
    name: str
    heading: str  # a pattern for its simplified heading
    fits: Callable[[Any], bool]
    starts: Callable[[list[Any]], bool]  # whether cells without a heading begin such a column
    labels: str = "(?!)"  # a pattern for the headings of columns that hold labels, not values
    fits_loosely: Callable[[Any], bool] = lambda cell: False  # where the user has said it is a key

    def loosened(self) -> "Key":
        return self._replace(fits=lambda cell: self.fits(cell) or self.fits_loosely(cell))

    def heads(self, cell: Any) -> bool:
        named = isinstance(cell, str) and re.fullmatch(self.heading, simplify(cell)) is not None
        return named and not self.fits(cell)


class _Place(NamedTuple):
    top: int | None  # the index of the row that names the key, if any does
    first: int  # and of the first row of data
    column: int


def series_in(sheets: list[Sheet], key: Key, unheaded: bool = True) -> list[Series]:
    """Every series. Keys without a heading count only if `unheaded`."""
    if sheets[0].is_only_the_table:
        key = key.loosened()
    searches = [(False, _first_run if unheaded else None), (True, _first_run if unheaded else None)]
    if unheaded and sheets[0].is_only_the_table:
        # The user's word comes first, unless the range is so flat that its keys may run across.
        rows = sheets[0].rows
        is_tall = len(rows) >= max((len(x.cells) for x in rows), default=0)
        place = 0 if is_tall and sheets[0].cropped is not None else len(searches)
        searches.insert(place, (False, _first_column))
    for across, search in searches:
        turned = map(swapped, sheets) if across else sheets
        if found := [x for sheet in turned for x in _of_sheet(sheet, key, search)]:
            return found
    return []


def not_found(keys: str, sheets: list[Sheet]) -> Question:
    """It offers the largest block of numbers as `cells=`, in case that is the table."""
    problem = (
        f"no column or row of {keys} with numbers beside it was found. Say where the table is with "
        f"cells=, or pass a frame whose first column or named index holds the {keys}"
    )
    sheet, rows = max(((x, _longest_run(x.rows)) for x in sheets), key=lambda pair: len(pair[1]))
    shown = (rows or sheet.rows)[:2]
    cells = [Cell.at(sheet, row, k) for row in shown for k in _filled(row)[:2]]
    if not rows:
        return Question(problem, {}, see(cells), is_fault=True)
    first = address(sheet, rows[0].number, min(_filled(x)[0] for x in rows))
    last = address(sheet, rows[-1].number, max(len(x.cells) for x in rows) - 1)
    area = f"{sheet.name}!{first}:{last}" if len(sheets) > 1 else f"{first}:{last}"
    return Question(problem, {"cells": [area]}, see(cells), is_fault=True)


def _filled(row: Row) -> list[int]:
    return [k for k, cell in enumerate(row.cells) if cell != ""]


def _longest_run(rows: list[Row]) -> list[Row]:
    def holds_numbers(row: Row) -> bool:
        filled = _filled(row)
        return len(filled) > 1 and is_number(row.cells[filled[-1]])

    runs = (list(run) for numeric, run in groupby(rows, holds_numbers) if numeric)
    return max(runs, key=len, default=[])


def swapped(sheet: Sheet) -> Sheet:
    """Columns as rows. Lone words stay what they are, titles, and their row numbers are negated."""
    top = next((row.number for row in sheet.rows if len(_filled(row)) > 1), 0)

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


def _of_sheet(
    sheet: Sheet, key: Key, search: Callable[[Sheet, Key], _Place | None] | None
) -> list[Series]:
    """`search` finds a key that has no heading."""
    place = _headed(sheet.rows, 0, key) or (search(sheet, key) if search else None)
    if place and sheet.cropped is not None and not _starts_a_run(sheet, key, place):
        first_column = place._replace(column=0)  # the heading of the values only looks like a key's
        place = first_column if _starts_a_run(sheet, key, first_column) else place
    found, start, title = _Folded(), 0, None
    while place:
        block = _Block(sheet, start, key, place)
        title = block.title if title is None else title
        for series in block.series(title):
            found.add(series)
        start = block.end
        place = _headed(sheet.rows, start, key)
    return found.series


def _starts_a_run(sheet: Sheet, key: Key, place: _Place) -> bool:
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


def _headed(rows: list[Row], start: int, key: Key) -> _Place | None:
    """The first heading of a key from the row `start` on."""
    found = None
    for top in range(start, min(start + _MOST_TITLE_ROWS, len(rows))):
        if found and top >= found.first:
            break
        row = rows[top]
        headings = enumerate(row.cells) if _is_wide(row, 0) else ()
        for column in (k for k, cell in headings if key.heads(cell)):
            below = range(top + 1, min(top + _MOST_HEADING_ROWS, len(rows)))
            if first := next((k for k in below if key.fits(rows[k].get(column))), None):
                # Of two headings above one column, the fuller row names the others.
                if not found or len(row.cells) >= len(rows[found.top or 0].cells):
                    found = _Place(top, first, column)
                break
    return found


def _first_column(sheet: Sheet, key: Key) -> _Place | None:
    top = sheet.rows[0].cells if sheet.rows else []
    if sheet.cropped is None and len(top) > 2 and top[0] == "":
        return None  # a frame's unnamed index may be what is left of its row numbers
    for first, row in enumerate(sheet.rows[:_MOST_HEADING_ROWS]):
        if len(row.cells) > 1 and all(key.fits(x.get(0)) for x in sheet.rows[first : first + 3]):
            return _Place(None, first, 0)
    return None


def _first_run(sheet: Sheet, key: Key) -> _Place | None:
    """Where three cells of a column begin a run of keys. If two columns do, the user must say."""
    for first, row in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        searched = range(min(len(row.cells), 20) if len(row.cells) > 1 else 0)
        columns = [k for k in searched if _starts_a_run(sheet, key, _Place(None, first, k))]
        if len(columns) > 1 and columns[1] == columns[0] + 1 < len(row.cells) - 1:
            _check_not_a_row_count(sheet, key, first, columns[0])
        if columns:
            return _Place(None, first, columns[0])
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


class _Block:
    """One heading and its rows, from the row `start` of a sheet. The next block starts at `end`."""

    def __init__(self, sheet: Sheet, start: int, key: Key, place: _Place) -> None:
        self._sheet, self._key, (top, first, column) = sheet, key, place
        rows = sheet.rows
        if top is None:
            above = (k for k in range(first - 1, -1, -1) if _is_wide(rows[k], column))
            top = next(above, -1)
            if top >= 0 and key.fits(rows[top].get(column)) | _is_damage(rows[top], column):
                top, first = next(above, -1), top
        self._header = header = rows[top] if top >= 0 else Row(0, [])
        named = simplify(header.get(column))
        self._keys = [column] + [
            k
            for k in range(column + 2, len(header.cells))
            if named and simplify(header.get(k)) == named and key.fits(rows[first].get(k))
        ]
        ends = (k for k in range(first + 1, len(rows)) if self._starts_again(rows[k]))
        end = next(ends, len(rows))
        last = next(
            k for k in range(end - 1, first - 1, -1) if k == first or self._is_data(rows[k])
        )
        self._under: list[Row] = []
        self._data: list[tuple[Row, tuple[str, ...]]] = []
        self._sort(rows[top + 1 : end], first - top - 1, last - top - 1)
        self._over = self._rows_over(rows[start : max(top, 0)], place.top is None)
        titles = [x for x in rows[start : top if top >= 0 else first] if x not in self._over]
        self.title = tuple(Cell.at(sheet, row, k) for row in titles for k in _filled(row))
        throughout = [
            x[0] for x in zip(*(x for _, x in self._data), strict=True) if len(set(x)) == 1
        ]
        nearest = map(as_text, titles[-1].cells if titles else ())
        self._caption = " ".join(filter(None, throughout)) or " ".join(filter(None, nearest))
        self.end = last + 1 if end < len(rows) else len(rows)

    def _starts_again(self, row: Row) -> bool:
        cell = row.get(self._keys[0])
        return (
            len(row.cells) > 1 and cell == self._header.get(self._keys[0]) and self._key.heads(cell)
        )

    def _is_data(self, row: Row) -> bool:
        return len(row.cells) > 1 and any(self._key.fits(row.get(k)) for k in self._keys)

    def _sort(self, rows: list[Row], first: int, last: int) -> None:
        """Each row is data, a heading, a label for the rows below, a remark, or damaged."""
        column, labels = self._keys[0], ["", "", ""]
        for k, row in enumerate(rows):
            numbers = any(is_number(cell) for j, cell in enumerate(row.cells) if j > column)
            text = " ".join(filter(None, map(as_text, row.cells)))
            if first <= k <= last and any(self._key.fits(row.get(j)) for j in self._keys):
                self._data.append((row, tuple(labels)))
            elif re.match(_COMMENT, text) or row.cells == self._header.cells:
                continue
            elif (
                k < first and len(row.cells) > column + 1 and not self._is_spoilt(row, rows[first])
            ):
                self._under.append(row)
            elif not numbers:
                kind = 0 if sex_in(text, initials=False) else 1 if YEAR.search(text) else 2
                labels[kind] = text
            elif k <= last or not re.match(_WORDS, text):
                where = Series.place(self._sheet, row)
                cell = Cell.at(self._sheet, row, column)
                raise ValueError(
                    f"{where}: {cell.text!r} is not a valid {self._key.name}{see([cell])}"
                )

    def _is_spoilt(self, row: Row, first_data: Row) -> bool:
        """Whether a row above the first key is data, going by itself or by the labels below it."""
        labels = [
            (as_text(row.get(k)).casefold(), cell.casefold())
            for k, cell in enumerate(first_data.cells)
            if k not in self._keys and isinstance(cell, str) and re.match(_WORDS, cell)
        ]
        shares_labels = bool(labels) and all(own == below for own, below in labels)
        key, values = as_text(row.get(self._keys[0])), row.cells[self._keys[0] + 1 :]
        is_no_number = re.fullmatch(_SPOILT_KEY, key.lower()) and any(map(is_number, values))
        is_of_years = all(YEAR.fullmatch(as_text(x)) for x in values)
        return (
            shares_labels
            or bool(is_no_number and not is_of_years)
            or _is_damage(row, self._keys[0])
        )

    def _rows_over(self, rows: list[Row], unheaded: bool) -> list[Row]:
        """The rows above the heading that name groups of columns, from the top."""
        over, below, column = list[Row](), self._header, self._keys[0]
        for row in reversed([x for x in rows[-_MOST_HEADING_ROWS:] if x.number > 0]):
            names = {k: as_text(x) for k, x in enumerate(row.cells) if x != "" and k >= column}
            blocks = {bisect_left(self._keys, k + 1) for k in names}
            right = [x for k, x in names.items() if k > column]
            groups = len(right) > 1 and max(map(len, right)) <= _LONGEST_LABEL
            if len(blocks) > 1 or (
                row.number == below.number - 1 and (groups or (unheaded and right))
            ):
                over, below = [row, *over], row
        return over

    def _headings(self, width: int) -> Iterator[list[str]]:
        """Each column's headings, from the top, with its own or "" in the header's place."""
        rows, column = [*self._over, self._header, *self._under], self._keys[0]
        spans, keys = [""] * len(rows), set(self._keys)
        for k in range(width):
            cells = [as_text(row.get(k)) for row in rows]
            fresh = k <= column or k in keys
            for level, text in enumerate(cells):
                fresh |= bool(text) and (level < len(self._over) or k not in keys)
                inherits = not fresh and any(cells[level:]) and level < len(rows) - 1
                spans[level] = text or (spans[level] if inherits else "")
            yield list(spans)
            if k in keys:  # over a key stands its own heading, or that of its block
                shared = len(self._over) if len(self._keys) > 1 else 0
                spans[shared:] = [""] * (len(rows) - shared)

    def series(self, title: tuple[Cell, ...]) -> Iterator[Series]:
        rows, sheet = [row for row, _ in self._data], self._sheet
        width = max(len(row.cells) for row in [self._header, *self._under, *rows])
        if width * len(rows) > 2 * MOST_CELLS:
            raise ValueError(f"the table is past the limit of {MOST_CELLS:,} cells")
        self._check_width(rows)
        stacks = list(self._headings(width))
        own = [
            as_text(self._header.get(k)) or " ".join(filter(None, stack[len(self._over) + 1 :]))
            for k, stack in enumerate(stacks)
        ]
        named, texts, values = self._kinds_of_columns(own, rows)
        groups = self._groups(own, named, texts)
        notes = {labels: self._notes(members, texts) for labels, members in groups.items()}
        in_block = frozenset(text for k in values for text in stacks[k] if text)
        whole_title = " ".join(cell.text for cell in title)
        heading_rows = [*self._over, self._header, *self._under]
        for k in values:
            key = self._keys[max(bisect_left(self._keys, k) - 1, 0)]
            heading_cells = [Cell.at(sheet, x, k) for x in heading_rows if x.get(k) != ""]
            for labels, members in groups.items():
                entries = [Entry(x.get(key), x.get(k), x, k, key) for x in members]
                if entries := [x for x in entries if x.key != "" or x.cell != ""]:
                    yield Series(
                        sheet,
                        entries,
                        headings=[x for x in stacks[k] if x],
                        own=own[k],
                        key_heading=" ".join(filter(None, stacks[key])),
                        labels=dict(labels),
                        title=whole_title,
                        caption=self._caption,
                        in_block=in_block,
                        is_alone=len(values) == 1,
                        heading_cells=heading_cells,
                        title_cells=title,
                        notes=notes[labels],
                    )

    def _kinds_of_columns(
        self, own: list[str], rows: list[Row]
    ) -> tuple[list[int], list[int], list[int]]:
        """The columns that are headed as labels, those of other text, and those of values."""
        others = sorted(set(range(len(own))) - set(self._keys))
        if self._sheet.is_only_the_table and len(others) == 1:
            return [], [], others
        named, texts, values = [], [], []
        keys_repeat = len({row.get(self._keys[0]) for row in rows}) < len(rows)
        for k in others:
            cells = [row.get(k) for row in rows]
            if re.fullmatch(self._key.labels, simplify(own[k])) and _may_label(cells, keys_repeat):
                named.append(k)
            elif not _is_numeric(cells):
                texts.append(k)
            elif (own[k] or k > self._keys[0]) and not self._key.heads(own[k]):
                values.append(k)
        return named, texts, [k for k in values if simplify(own[k]) == "obs value"] or values

    def _notes(self, rows: list[Row], texts: list[int]) -> list[Cell]:
        """The text that is the same in all of these rows, but for its digits."""

        def words(cell: Any) -> str:
            return re.sub(r"[\d.,]+", "", as_text(cell))

        filled = (k for k in texts if rows[0].get(k) != "")
        steady = (k for k in filled if len({*map(words, {row.get(k) for row in rows})}) == 1)
        return [Cell.at(self._sheet, rows[0], k) for k in steady]

    def _check_width(self, rows: list[Row]) -> None:
        named = max(self._keys[0] + 1, *(len(x.cells) for x in [self._header, *self._under]))
        for row in rows if self._sheet.delimiter and len(self._header.cells) > 1 else ():
            if any(map(is_number, row.cells[named:])) and not self._sheet.across:
                raise ValueError(
                    f"{Series.place(self._sheet, row)} has more cells than the heading; "
                    "is a decimal comma being taken for a delimiter?"
                    + see(Cell.at(self._sheet, row, k) for k in (named - 1, named))[1:]
                )

    def _groups(
        self, own: list[str], named: list[int], texts: list[int]
    ) -> dict[tuple[Any, ...], list[Row]]:
        """Rows by the labels in the `named` columns, and by any others that tell repeats apart."""
        rows = [row for row, _ in self._data]
        candidates = {own[k] or f"\0{k}": self._held(k, rows) for k in named + texts}
        candidates |= {f"\0row {k}": [x[k] for _, x in self._data] for k in range(3)}
        chosen = [own[k] for k in named]

        keys = [tuple(map(row.get, self._keys)) for row in rows]

        def distinct(names: list[str]) -> int:
            return len(set(zip(keys, *map(candidates.__getitem__, names), strict=True)))

        count = distinct(chosen)
        for name in sorted(candidates, key=lambda x: len(set(candidates[x]))):
            if count < 0.9 * len(rows) and (finer := distinct([*chosen, name])) > 1.1 * count:
                chosen, count = [*chosen, name], finer
        groups: dict[tuple[Any, ...], list[Row]] = {}
        for k, row in enumerate(rows):
            labels = tuple((name, x[k]) for name, x in candidates.items() if name in chosen)
            groups.setdefault(labels, []).append(row)
        return groups

    def _held(self, column: int, rows: list[Row]) -> list[str]:
        labels = [re.sub(r"^(\d+)[.,]0+$", r"\1", as_text(row.get(column))) for row in rows]
        for k in range(1, len(labels)) if column < self._keys[0] else ():
            labels[k] = labels[k] or labels[k - 1]
        return labels


def _is_wide(row: Row, column: int) -> bool:
    """Whether a row may head the columns to the right of this one. A swapped title may not."""
    return len(row.cells) > column + 1 and row.number > 0


def _may_label(cells: list[Any], keys_repeat: bool) -> bool:
    """A column headed "years" may hold calendar years, or values such as life expectancy."""
    sample = cells[:: len(cells) // 50 + 1]
    fractions = sum(bool(re.fullmatch(r"-?\d{1,3}[.,]\d*[1-9]\d*", as_text(x))) for x in sample)
    are_fractions = 2 * fractions > len(sample)
    are_varied = len(set(cells)) > max(len(cells) / 2, 1)
    return not (are_fractions and are_varied) if keys_repeat else not (are_fractions or are_varied)


def _is_damage(row: Row, column: int) -> bool:
    """Whether a row above the first key is data whose key was spoilt, and not a heading."""
    numbers = [x for k, x in enumerate(row.cells) if k > column and is_number(x)]
    key = as_text(row.get(column))
    if not numbers or all(YEAR.fullmatch(as_text(x)) for x in numbers) or re.match(_WORDS, key):
        return False
    return bool(re.search(r"[\d#]", key)) or any(
        re.search(r"[.,]\d{3}", as_text(x)) for x in numbers
    )


def _is_numeric(cells: list[Any]) -> bool:
    cells = [cell for cell in cells if not is_missing(cell)]
    sample = cells[:: len(cells) // 50 + 1]
    return 2 * sum(map(is_number, sample)) >= len(sample) > 0
