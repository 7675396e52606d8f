"""One block of a sheet: its rows of headings, its rows of data, and the series in its columns.

A block is read from its `Place`, in this order: the header, the columns of keys, the last row of
data, the kind of each row between, and then the headings and the title above. A row of
numbers that is neither data nor needed as a heading is `left_out`, and its reader warns of it.
"""

import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from .advice import Question
from .files import MOST_CELLS, WHITESPACE, Row, Sheet
from .series import Cell, Entry, Series, see
from .values import as_text, is_error, is_missing, is_number, sex_in, simplify, to_number

YEAR = re.compile(r"(?<![\d.,])(?:18|19|20|21)\d\d(?: ?[-/] ?(?:19|20)?\d\d)?(?![\d.,]\d|\d)")
MOST_HEADING_ROWS = 30  # EIOPA's sheets have about ten rows between a heading and its data.

_LONGEST_GROUP_NAME = 40  # Longer text above a heading is a title.
_COMMENT = r"#(?![A-Z/0]+[!?]|N/A)"  # A spreadsheet's #DIV/0! is none.
_WORDS = r"[^\W\d]{2}"
_FRACTION = r"-?\d{1,3}[.,]\d*[1-9]\d*"
_FAR_BELOW_A_YEAR = 500


# More labels are sought while fewer than this share of the rows are told apart. One is taken if it
# tells this many times more apart.
_TOLD_APART = 0.9
_TELLS_MORE = 1.1

_Labels = tuple[tuple[str, str], ...]
"""Pairs of a column's heading and a label. A heading that starts with a zero byte is made up."""


class Key(NamedTuple):
    """What a reader's key column looks like.

    Attributes
    ----------
    heading : a pattern for its simplified heading.
    fits : whether a cell can be such a key.
    starts : whether some cells without a heading begin such a column.
    labels : a pattern for the headings of columns that hold labels, not values.
    fits_loosely : whether a cell can be such a key, where the user has said that it is one.
    parameters : a pattern for the labels of rows of numbers that only describe their columns.
    """

    name: str
    heading: str
    fits: Callable[[object], bool]
    starts: Callable[[Sequence[object]], bool]
    labels: str = "(?!)"
    fits_loosely: Callable[[object], bool] = lambda cell: False
    parameters: str = "(?!)"

    def loosened(self) -> "Key":
        return self._replace(fits=lambda cell: self.fits(cell) or self.fits_loosely(cell))

    def heads(self, cell: object) -> bool:
        named = isinstance(cell, str) and re.fullmatch(self.heading, simplify(cell)) is not None
        return named and not self.fits(cell)


class Place(NamedTuple):
    """Where a block is, as indices into a sheet's rows and cells."""

    top: int | None  # The row that names the key, if any does.
    first: int  # The first row of data.
    column: int


class _RowLabels(NamedTuple):
    """The latest label of each kind that stood on a row of its own."""

    sex: str = ""
    year: str = ""
    other: str = ""

    def with_label(self, text: str) -> "_RowLabels":
        if sex_in(text, initials=False):
            return self._replace(sex=text)
        return self._replace(year=text) if YEAR.search(text) else self._replace(other=text)


class _Kinds(NamedTuple):
    """The columns other than the keys."""

    labels: list[int]  # Those that are headed as labels.
    texts: list[int]  # Those of other text.
    values: list[int]


def filled_columns(row: Row) -> list[int]:
    return [column for column, cell in enumerate(row.cells) if cell != ""]


def is_wide(row: Row, column: int) -> bool:
    """Whether a row may head the columns to the right of this one. A swapped title may not."""
    return len(row.cells) > column + 1 and row.number > 0


class Block:
    """One heading and its rows, from the row `start` of a sheet.

    Attributes
    ----------
    title : the cells above its headings.
    end : the row from which the next block may start.
    """

    def __init__(self, sheet: Sheet, start: int, key: Key, place: Place) -> None:
        self._sheet = sheet
        self._key = key
        self._column = place.column
        rows = sheet.rows
        top, first = self._header_and_first_row(place)
        self._header = rows[top] if top >= 0 else Row(0, [])
        self._keys = [place.column, *self._further_keys(rows[first])]

        later = range(first + 1, len(rows))
        end = next((index for index in later if self._starts_again(rows[index])), len(rows))
        backwards = range(end - 1, first, -1)
        last = next((index for index in backwards if self._is_data(rows[index])), first)
        self.end = last + 1 if end < len(rows) else len(rows)

        self._under: list[Row] = []  # More headings, between the header and the data.
        self._data: list[Row] = []
        self._row_labels: list[_RowLabels] = []  # Those that hold for each row of data.
        self._sort_rows(range(top + 1, end), first, last)

        self._over = self._rows_over(rows[start : max(top, 0)], is_unheaded=place.top is None)
        above = rows[start : top if top >= 0 else first]
        titles = [row for row in above if row not in self._over]
        self.title = tuple(Cell.at(sheet, row, k) for row in titles for k in filled_columns(row))
        self._caption = self._caption_from(titles)

        data = {row.number for row in self._data}
        others = (row for row in rows[start:end] if row.number not in data)
        self._with_numbers = [row for row in others if self._holds_numbers(row)]

    # Finding the rows.

    def _header_and_first_row(self, place: Place) -> tuple[int, int]:
        """If the key has no heading, the header is the nearest wide row above, or else -1."""
        if place.top is not None:
            return place.top, place.first
        rows = self._sheet.rows
        upwards = range(place.first - 1, -1, -1)
        wide_rows = (index for index in upwards if is_wide(rows[index], self._column))
        nearest = next(wide_rows, -1)
        if nearest < 0:
            return nearest, place.first
        row = rows[nearest]
        if self._key.fits(row.get(self._column)) or _is_damage(row, self._column):
            return next(wide_rows, -1), nearest
        return nearest, place.first

    def _further_keys(self, first_data: Row) -> list[int]:
        """The columns in which tables that stand side by side repeat the key's heading."""
        heading = simplify(self._header.get(self._column))
        if not heading:
            return []
        further = range(self._column + 2, len(self._header.cells))
        repeats = [column for column in further if simplify(self._header.get(column)) == heading]
        return [column for column in repeats if self._key.fits(first_data.get(column))]

    def _starts_again(self, row: Row) -> bool:
        cell = row.get(self._column)
        repeats_the_heading = len(row.cells) > 1 and cell == self._header.get(self._column)
        return repeats_the_heading and self._key.heads(cell)

    def _has_a_key(self, row: Row) -> bool:
        return any(self._key.fits(row.get(column)) for column in self._keys)

    def _is_data(self, row: Row) -> bool:
        return len(row.cells) > 1 and self._has_a_key(row)

    def _sort_rows(self, indices: range, first: int, last: int) -> None:
        """Each row is data, a heading, a label for the rows below, a remark, or damaged."""
        rows = self._sheet.rows
        labels = _RowLabels()
        for index in indices:
            row = rows[index]
            if first <= index <= last and self._has_a_key(row):
                self._data.append(row)
                self._row_labels.append(labels)
                continue
            text = _joined(map(as_text, row.cells))
            if re.match(_COMMENT, text) or row.cells == self._header.cells:
                continue
            values = row.cells[self._column + 1 :]
            if index < first and values and not _is_damage(row, self._column):
                self._under.append(row)
            elif not any(map(is_number, values)):
                labels = labels.with_label(text)
            elif index <= last or not re.match(_WORDS, text):  # Words below the data are a remark.
                where = Series.place(self._sheet, row)
                cell = Cell.at(self._sheet, row, self._column)
                problem = f"{where}: {cell.text!r} is not a valid {self._key.name}"
                raise Question(problem, {}, see([cell]))

    def _holds_numbers(self, row: Row) -> bool:
        """Whether a row may be data whose key was not recognised."""
        label, *others = filled_columns(row)
        is_the_header = row.cells == self._header.cells and self._key.heads(row.get(self._column))
        if is_the_header or re.fullmatch(self._key.parameters, simplify(row.cells[label])):
            return False
        if not others and label <= self._column:  # It may have another delimiter than the table.
            key, *pieces = re.split(r"[\s;|]+|,", as_text(row.cells[label]), maxsplit=1)
            return self._key.fits(key) and any(is_number(x.lstrip(" ,;")) for x in pieces)
        ends_in_a_value = _is_a_value(row.cells[-1], first_value=None)
        is_split_prose = len(row.cells) != len(self._data[0].cells) and not ends_in_a_value
        if self._sheet.delimiter == WHITESPACE and is_split_prose:
            return False
        columns = others if label <= self._column else [label, *others]
        return any(_is_a_value(row.get(k), self._data[0].get(k)) for k in columns)

    def _rows_over(self, rows: list[Row], is_unheaded: bool) -> list[Row]:
        """Those of the `rows` above the header that name groups of columns, from the top."""
        over: list[Row] = []
        below = self._header
        for row in reversed(rows[-MOST_HEADING_ROWS:]):
            if row.number <= 0:
                continue
            columns = [column for column in filled_columns(row) if column >= self._column]
            tables_named = {bisect_left(self._keys, column + 1) for column in columns}
            names = [as_text(row.get(column)) for column in columns if column > self._column]
            names_groups = len(names) > 1 and max(map(len, names)) <= _LONGEST_GROUP_NAME
            may_head = names_groups or (is_unheaded and bool(names))
            is_adjacent = row.number == below.number - 1
            if len(tables_named) > 1 or (is_adjacent and may_head):
                over.insert(0, row)
                below = row
        return over

    def _caption_from(self, titles: list[Row]) -> str:
        """The labels that hold for all its rows, or else the nearest line of the title."""
        by_kind = zip(*self._row_labels, strict=True)
        throughout = [labels[0] for labels in by_kind if len(set(labels)) == 1]
        nearest = titles[-1].cells if titles else []
        return _joined(throughout) or _joined(map(as_text, nearest))

    # Finding the series.

    def series(self, title: tuple[Cell, ...]) -> Iterator[Series]:
        """One for each column of values and each group of rows."""
        width = max(len(row.cells) for row in [self._header, *self._under, *self._data])
        if width * len(self._data) > 2 * MOST_CELLS:
            raise ValueError(f"the table is past the limit of {MOST_CELLS:,} cells")
        self._check_width()
        headings = list(self._headings(width))  # (column, row of headings)
        own = [self._own_heading(column, headings[column]) for column in range(width)]
        kinds = self._kinds_of_columns(own)
        groups = self._groups(own, kinds)
        notes = {labels: self._notes(rows, kinds.texts) for labels, rows in groups.items()}
        in_block = frozenset(text for column in kinds.values for text in headings[column] if text)
        whole_title = " ".join(cell.text for cell in title)
        left_out = [x for x in self._with_numbers if not self._names_columns(x, headings, kinds)]
        in_texts = ((row, column) for column in kinds.texts for row in self._data)
        errors = [Cell.at(self._sheet, row, k) for row, k in in_texts if is_error(row.get(k))]

        for column in kinds.values:
            nearest_on_its_left = max(bisect_left(self._keys, column) - 1, 0)
            key = self._keys[nearest_on_its_left]
            heading_rows = (row for row in self._heading_rows if row.get(column) != "")
            heading_cells = [Cell.at(self._sheet, row, column) for row in heading_rows]
            for labels, rows in groups.items():
                entries = [Entry(row.get(key), row.get(column), row, column, key) for row in rows]
                entries = [entry for entry in entries if entry.key != "" or entry.cell != ""]
                if not entries:
                    continue
                yield Series(
                    self._sheet,
                    entries,
                    headings=[text for text in headings[column] if text],
                    own=own[column],
                    key_heading=_joined(headings[key]),
                    labels=dict(labels),
                    title=whole_title,
                    caption=self._caption,
                    in_block=in_block,
                    is_alone=len(kinds.values) == 1,
                    heading_cells=heading_cells,
                    title_cells=title,
                    notes=notes[labels],
                    left_out=left_out,
                    errors=errors,
                )

    def _names_columns(self, row: Row, headings: list[list[str]], kinds: _Kinds) -> bool:
        """Whether its numbers, such as durations, tell columns apart that words do not."""
        if row not in self._heading_rows:
            return False
        level = len(self._over) if self._key.heads(self._header.get(self._column)) else None

        def words_over(column: int) -> tuple[str, ...]:
            """The header's own cell counts as a word, whatever it holds."""
            numbered = enumerate(headings[column])
            return tuple(text for k, text in numbered if k == level or not is_number(text))

        words = [words_over(column) for column in kinds.values if is_number(row.get(column))]
        return len(set(words)) < len(words)

    @property
    def _heading_rows(self) -> list[Row]:
        return [*self._over, self._header, *self._under]

    def _check_width(self) -> None:
        if not self._sheet.delimiter or self._sheet.across or len(self._header.cells) < 2:
            return
        headed = max(self._column + 1, *(len(row.cells) for row in [self._header, *self._under]))
        for row in self._data:
            if any(map(is_number, row.cells[headed:])):
                around = (Cell.at(self._sheet, row, column) for column in (headed - 1, headed))
                problem = (
                    f"{Series.place(self._sheet, row)} has more cells than the heading, as if a "
                    "decimal comma were taken for a delimiter"
                )
                raise Question(problem, {}, see(around))

    def _headings(self, width: int) -> Iterator[list[str]]:
        """Each column's headings, from the top. A heading holds for the blanks to its right."""
        rows = self._heading_rows
        keys = set(self._keys)
        carried = [""] * len(rows)
        for column in range(width):
            cells = [as_text(row.get(column)) for row in rows]
            # Nothing is carried to a key, nor below a new heading.
            starts_afresh = column <= self._column or column in keys
            for level, text in enumerate(cells):
                is_lowest = level == len(rows) - 1
                if text:
                    starts_afresh = True
                    carried[level] = text
                elif starts_afresh or is_lowest or not any(cells[level:]):
                    carried[level] = ""
            yield list(carried)
            if column in keys:  # Over a key stands its own heading, or that of its table.
                of_the_table = len(self._over) if len(self._keys) > 1 else 0
                carried[of_the_table:] = [""] * (len(rows) - of_the_table)

    def _own_heading(self, column: int, headings: list[str]) -> str:
        """The one in the header, or else those under it."""
        return as_text(self._header.get(column)) or _joined(headings[len(self._over) + 1 :])

    def _kinds_of_columns(self, own: list[str]) -> _Kinds:
        others = sorted(set(range(len(own))) - set(self._keys))
        if self._sheet.is_only_the_table and len(others) == 1:
            return _Kinds(labels=[], texts=[], values=others)
        kinds = _Kinds([], [], [])
        keys_repeat = len({row.get(self._column) for row in self._data}) < len(self._data)
        for column in others:
            cells = [row.get(column) for row in self._data]
            heading = own[column]
            if re.fullmatch(self._key.labels, simplify(heading)) and _may_label(cells, keys_repeat):
                kinds.labels.append(column)
            elif not _is_numeric(cells):
                kinds.texts.append(column)
            elif (heading or column > self._column) and not self._key.heads(heading):
                kinds.values.append(column)
        # In a statistical office's SDMX export, other numbers only describe the observations.
        observations = [column for column in kinds.values if simplify(own[column]) == "obs value"]
        return kinds._replace(values=observations or kinds.values)

    def _groups(self, own: list[str], kinds: _Kinds) -> dict[_Labels, list[Row]]:
        """The rows by their labels, and by any other text that tells repeated keys apart."""
        candidates = {own[k] or f"\0{k}": self._labels_in(k) for k in kinds.labels + kinds.texts}
        for kind in range(len(_RowLabels._fields)):
            candidates[f"\0row {kind}"] = [labels[kind] for labels in self._row_labels]
        keys = [tuple(map(row.get, self._keys)) for row in self._data]

        def told_apart(names: list[str]) -> int:
            return len(set(zip(keys, *(candidates[name] for name in names), strict=True)))

        chosen = [own[column] for column in kinds.labels]
        count = told_apart(chosen)
        for name in sorted(candidates, key=lambda name: len(set(candidates[name]))):
            if count >= _TOLD_APART * len(self._data):
                break
            finer = told_apart([*chosen, name])
            if finer > _TELLS_MORE * count:
                chosen.append(name)
                count = finer

        in_order = [name for name in candidates if name in chosen]
        groups: dict[_Labels, list[Row]] = {}
        for index, row in enumerate(self._data):
            labels = tuple((name, candidates[name][index]) for name in in_order)
            groups.setdefault(labels, []).append(row)
        return groups

    def _labels_in(self, column: int) -> list[str]:
        """One for each row. To the left of the key, a label holds for the blanks below it."""
        labels: list[str] = []
        for row in self._data:
            label = re.sub(r"^(\d+)[.,]0+$", r"\1", as_text(row.get(column)))  # 2019.0 is 2019.
            is_carried = not label and labels and column < self._column
            labels.append(labels[-1] if is_carried else label)
        return labels

    def _notes(self, rows: list[Row], texts: list[int]) -> list[Cell]:
        """The text that is the same in all of these rows, but for its digits."""
        notes = []
        for column in texts:
            if rows[0].get(column) == "":
                continue
            cells = {row.get(column) for row in rows}
            wordings = {re.sub(r"[\d.,]+", "", as_text(cell)) for cell in cells}
            if len(wordings) == 1:
                notes.append(Cell.at(self._sheet, rows[0], column))
        return notes


def _joined(texts: Iterable[str]) -> str:
    return " ".join(text for text in texts if text)


def _is_a_value(cell: object, first_value: object) -> bool:
    """A year is a label, unless the values in its column are large enough to be taken for one."""
    if YEAR.fullmatch(as_text(cell)):
        return (to_number(first_value) or 0) > _FAR_BELOW_A_YEAR
    return is_number(cell) or is_error(cell)


def _are_years(cells: Sequence[object]) -> bool:
    return all(YEAR.fullmatch(as_text(cell)) for cell in cells)


def _sample_of(cells: Sequence[object]) -> Sequence[object]:
    cells_sampled = 50  # Evenly spread, they show what a column holds.
    return cells[:: len(cells) // cells_sampled + 1]


def _may_label(cells: Sequence[object], keys_repeat: bool) -> bool:
    """A column headed "years" may hold calendar years, or values such as life expectancy."""
    sample = _sample_of(cells)
    fractions = [cell for cell in sample if re.fullmatch(_FRACTION, as_text(cell))]
    are_fractions = len(fractions) > len(sample) / 2
    are_varied = len(set(cells)) > max(len(cells) / 2, 1)
    if keys_repeat:
        return not (are_fractions and are_varied)
    return not (are_fractions or are_varied)


def _is_damage(row: Row, column: int) -> bool:
    """Whether a row above the first key is data whose key was spoilt, and not a heading."""
    numbers = [cell for cell in row.cells[column + 1 :] if is_number(cell)]
    key = as_text(row.get(column))
    if not numbers or _are_years(numbers) or re.match(_WORDS, key):
        return False
    has_many_decimals = any(re.search(r"[.,]\d{3}", as_text(cell)) for cell in numbers)
    return bool(re.search(r"[\d#]", key)) or has_many_decimals


def _is_numeric(cells: Sequence[object]) -> bool:
    """Whether at least half of those that are not missing are numbers."""
    sample = _sample_of([cell for cell in cells if not is_missing(cell)])
    numbers = [cell for cell in sample if is_number(cell)]
    return len(sample) > 0 and len(numbers) >= len(sample) / 2
