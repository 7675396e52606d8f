"""One block of a sheet: its rows of headings, its rows of data, and the series in its columns."""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from .files import MOST_CELLS, Row, Sheet
from .series import Cell, Entry, Series, see
from .values import as_text, is_missing, is_number, sex_in, simplify

YEAR = re.compile(r"(?<![\d.,])(?:18|19|20|21)\d\d(?: ?[-/] ?(?:19|20)?\d\d)?(?![\d.,]\d|\d)")
MOST_HEADING_ROWS, _LONGEST_LABEL = 30, 40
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


class Place(NamedTuple):
    top: int | None  # the index of the row that names the key, if any does
    first: int  # and of the first row of data
    column: int


def filled_columns(row: Row) -> list[int]:
    return [k for k, cell in enumerate(row.cells) if cell != ""]


class Block:
    """One heading and its rows, from the row `start` of a sheet. The next block starts at `end`."""

    def __init__(self, sheet: Sheet, start: int, key: Key, place: Place) -> None:
        self._sheet, self._key, (top, first, column) = sheet, key, place
        rows = sheet.rows
        if top is None:
            above = (k for k in range(first - 1, -1, -1) if is_wide(rows[k], column))
            top = next(above, -1)
            if top >= 0 and key.fits(rows[top].get(column)) | _is_damage(rows[top], column):
                top, first = next(above, -1), top
        self._header = rows[top] if top >= 0 else Row(0, [])
        self._keys = [column, *self._further_keys(column, rows[first])]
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
        self.title = tuple(Cell.at(sheet, row, k) for row in titles for k in filled_columns(row))
        throughout = [
            x[0] for x in zip(*(x for _, x in self._data), strict=True) if len(set(x)) == 1
        ]
        nearest = map(as_text, titles[-1].cells if titles else ())
        self._caption = " ".join(filter(None, throughout)) or " ".join(filter(None, nearest))
        self.end = last + 1 if end < len(rows) else len(rows)

    def _further_keys(self, column: int, first_data: Row) -> list[int]:
        """The columns in which tables that stand side by side repeat the key's heading."""
        heading = simplify(self._header.get(column))
        if not heading:
            return []
        further = range(column + 2, len(self._header.cells))
        repeats = [k for k in further if simplify(self._header.get(k)) == heading]
        return [k for k in repeats if self._key.fits(first_data.get(k))]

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
        for row in reversed([x for x in rows[-MOST_HEADING_ROWS:] if x.number > 0]):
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


def is_wide(row: Row, column: int) -> bool:
    """Whether a row may head the columns to the right of this one. A swapped title may not."""
    return len(row.cells) > column + 1 and row.number > 0


def _sample_of(cells: list[Any]) -> list[Any]:
    """At most 50, evenly spread."""
    return cells[:: len(cells) // 50 + 1]


def _may_label(cells: list[Any], keys_repeat: bool) -> bool:
    """A column headed "years" may hold calendar years, or values such as life expectancy."""
    sample = _sample_of(cells)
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
    sample = _sample_of([cell for cell in cells if not is_missing(cell)])
    return 2 * sum(map(is_number, sample)) >= len(sample) > 0
