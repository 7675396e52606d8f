"""Find the series in a sheet: columns of values beside a *key* column of ages, maturities or dates.

The rules are of layout alone:

- a table runs from a heading of its key, or else from the first run of keys, to the last key;
- a heading holds for the columns to its right, up to the next one, and may have several rows;
- a label on a row of its own, or to the left of a key, holds for the rows below it;
- each further key column starts a block beside the last, and each further heading one below;
- blocks with the same labels and different keys are one series, folded;
- if no table runs down, one may run across.
"""

import re
from collections.abc import Callable, Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from .files import Row, Sheet
from .series import Entry, Series
from .values import as_text, is_missing, is_number, sex_in, simplify

YEAR = re.compile(r"(?<![\d.,])(?:18|19|20|21)\d\d(?: ?[-/] ?(?:19|20)?\d\d)?(?![\d.,]\d|\d)")
_MOST_TITLE_ROWS, _MOST_HEADING_ROWS, _LONGEST_LABEL = 200, 30, 40
_COMMENT = r"#(?![A-Z/0]+[!?]|N/A)"  # but not a spreadsheet's #DIV/0!
_WORDS = r"[^\W\d]{2}"


class Key(NamedTuple):
    name: str
    heading: str  # a pattern for its simplified heading
    fits: Callable[[Any], bool]
    starts: Callable[[list[Any]], bool]  # whether cells without a heading begin such a column
    labels: str = "(?!)"  # a pattern for the headings of columns that hold labels, not values

    def heads(self, cell: Any) -> bool:
        named = isinstance(cell, str) and re.fullmatch(self.heading, simplify(cell)) is not None
        return named and not self.fits(cell)


class _Place(NamedTuple):
    top: int | None  # the index of the row that names the key, if any does
    first: int  # and of the first row of data
    column: int


def series_in(sheets: list[Sheet], key: Key, unheaded: bool = True) -> list[Series]:
    """Every series. Keys without a heading count only if `unheaded`."""
    for turn in (lambda x: x, swapped):
        found = [x for sheet in sheets for x in _of_sheet(turn(sheet), key, unheaded)]
        if found:
            return found
    return []


def swapped(sheet: Sheet) -> Sheet:
    """Columns as rows. Rows of a single cell stay what they are: titles."""
    wide = [row for row in sheet.rows if len(row.cells) > 1]
    places = {row.number - wide[0].number: row.cells for row in wide}
    if not wide or (max(places) + 1) * max(map(len, places.values())) > 5_000_000:
        return sheet._replace(rows=[])
    titles = [
        Row(-9, row.cells)
        for row in sheet.rows
        if row.number < wide[-1].number and len(row.cells) == 1
    ]
    rows = []
    columns = zip_longest(*(places.get(k, []) for k in range(max(places) + 1)), fillvalue="")
    for number, column in enumerate(columns, 1 + (sheet.cropped or 0)):
        filled = [k for k, cell in enumerate(column) if cell != ""]
        rows += [Row(number, list(column[: filled[-1] + 1]))] if filled else []
    return sheet._replace(rows=titles + rows, across=True, origin=wide[0].number - 1)


def _of_sheet(sheet: Sheet, key: Key, unheaded: bool) -> list[Series]:
    found: list[Series] = []
    rows, title = sheet.rows, None
    while place := _headed(rows, key) or (title is None and unheaded and _unheaded(sheet, key)):
        block = _Block(sheet, rows, key, place)
        title = block.title if title is None else title
        for series in block.series(title):
            twin = next((x for x in found if x.continues_in(series)), None)
            twin.entries.extend(series.entries) if twin else found.append(series)
        rows = block.rest
    return found


def _headed(rows: list[Row], key: Key) -> _Place | None:
    found = None
    for top, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if found and top >= found.first:
            break
        for column in (
            k for k, cell in enumerate(row.cells) if len(row.cells) > 1 and key.heads(cell)
        ):
            below = range(top + 1, min(top + _MOST_HEADING_ROWS, len(rows)))
            if first := next((k for k in below if key.fits(rows[k].get(column))), None):
                # Of two headings above one column, the fuller row names the others.
                if not found or len(row.cells) >= len(rows[found.top or 0].cells):
                    found = _Place(top, first, column)
                break
    return found


def _unheaded(sheet: Sheet, key: Key) -> _Place | None:
    for first, row in enumerate(sheet.rows[:_MOST_TITLE_ROWS]):
        for column in range(min(len(row.cells), 20) if len(row.cells) > 1 else 0):
            cells = [x.get(column) for x in sheet.rows[first : first + 3]]
            named = sheet.cropped is not None and column == 0 and not sheet.across
            if all(map(key.fits, cells)) and len(cells) > 1 and (named or key.starts(cells)):
                return _Place(None, first, column)
    return None


class _Block:
    """One heading and its rows. `rest` holds the rows after its last key."""

    def __init__(self, sheet: Sheet, rows: list[Row], key: Key, place: _Place) -> None:
        self._sheet, self._key, (top, first, column) = sheet, key, place
        if top is None:
            above = (k for k in range(first - 1, -1, -1) if len(rows[k].cells) > column + 1)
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
        self._over = self._rows_over(rows[: max(top, 0)], place.top is None)
        titles = [x for x in rows[: top if top >= 0 else first] if x not in self._over]
        self.title = " ".join(as_text(cell) for row in titles for cell in row.cells)
        throughout = [
            x[0] for x in zip(*(x for _, x in self._data), strict=True) if len(set(x)) == 1
        ]
        nearest = map(as_text, titles[-1].cells if titles else ())
        self._caption = " ".join(filter(None, throughout)) or " ".join(filter(None, nearest))
        self.rest = rows[last + 1 :] if end < len(rows) else []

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
            elif k < first and len(row.cells) > column + 1 and not _is_damage(row, column):
                self._under.append(row)
            elif not numbers:
                kind = 0 if sex_in(text, initials=False) else 1 if YEAR.search(text) else 2
                labels[kind] = text
            elif k <= last or not re.match(_WORDS, text):
                where = Series.place(self._sheet, row)
                raise ValueError(
                    f"{where}: {as_text(row.get(column))!r} is not a valid {self._key.name}"
                )

    def _rows_over(self, rows: list[Row], unheaded: bool) -> list[Row]:
        """The rows above the heading that name groups of columns, from the top."""
        over, below, column = list[Row](), self._header, self._keys[0]
        for row in reversed(rows[-_MOST_HEADING_ROWS:]):
            names = {k: as_text(x) for k, x in enumerate(row.cells) if x != "" and k >= column}
            blocks = {sum(k >= x for x in self._keys) for k in names}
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
        spans = [""] * len(rows)
        for k in range(width):
            cells = [as_text(row.get(k)) for row in rows]
            fresh = k <= column or k in self._keys
            for level, text in enumerate(cells):
                fresh |= bool(text) and (level < len(self._over) or k not in self._keys)
                inherits = not fresh and any(cells[level:]) and level < len(rows) - 1
                spans[level] = text or (spans[level] if inherits else "")
            yield list(spans)
            if k in self._keys:  # over a key stands its own heading, or that of its block
                shared = len(self._over) if len(self._keys) > 1 else 0
                spans[shared:] = [""] * (len(rows) - shared)

    def series(self, title: str) -> Iterator[Series]:
        rows, sheet = [row for row, _ in self._data], self._sheet
        width = max(len(row.cells) for row in [self._header, *self._under, *rows])
        self._check_width(rows)
        stacks = list(self._headings(width))
        own = [
            as_text(self._header.get(k)) or " ".join(filter(None, stack[len(self._over) + 1 :]))
            for k, stack in enumerate(stacks)
        ]
        others = [k for k in range(width) if k not in self._keys]
        named = [k for k in others if re.fullmatch(self._key.labels, simplify(own[k]))]
        numeric = [k for k in others if k not in named and _is_numeric([x.get(k) for x in rows])]
        values = [
            k for k in numeric if (own[k] or k > self._keys[0]) and not self._key.heads(own[k])
        ]
        values = [k for k in values if simplify(own[k]) == "obs value"] or values
        groups = self._groups(own, named, [k for k in others if k not in named + numeric])
        for k in values:
            key = max((x for x in self._keys if x < k), default=self._keys[0])
            for labels, members in groups.items():
                entries = [Entry(x.get(key), x.get(k), x, k) for x in members]
                yield Series(
                    sheet,
                    [x for x in entries if x.key != "" or x.cell != ""],
                    headings=[x for x in stacks[k] if x],
                    own=own[k],
                    key_heading=" ".join(filter(None, stacks[key])),
                    labels=dict(labels),
                    title=title,
                    caption=self._caption,
                    beside=[own[j] for j in values if j != k],
                    key_column=key,
                )

    def _check_width(self, rows: list[Row]) -> None:
        named = max(self._keys[0] + 1, *(len(x.cells) for x in [self._header, *self._under]))
        for row in rows if self._sheet.delimiter and len(self._header.cells) > 1 else ():
            if any(map(is_number, row.cells[named:])) and not self._sheet.across:
                raise ValueError(
                    f"{Series.place(self._sheet, row)} has more cells than the heading; "
                    "is a decimal comma being taken for a delimiter?"
                )

    def _groups(
        self, own: list[str], named: list[int], texts: list[int]
    ) -> dict[tuple[Any, ...], list[Row]]:
        """Rows by the labels in the `named` columns, and by any others that tell repeats apart."""
        rows = [row for row, _ in self._data]
        candidates = {own[k] or f"\0{k}": self._held(k, rows) for k in named + texts}
        candidates |= {f"\0row {k}": [x[k] for _, x in self._data] for k in range(3)}
        chosen = [own[k] for k in named]

        def distinct(names: list[str]) -> int:
            keys = [tuple(map(row.get, self._keys)) for row in rows]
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
