"""A book's columns as a product sees them: plain values for one policy, or arrays for many."""

from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

import numpy as np
import polars as pl

from reserving_lib._types import Array

from ..basis.columns import FREQUENCIES, OF_ANNUITIES
from ..policies.book import Book
from ..policies.cells import by_value
from ..policies.headings import is_named, key_of
from ..policies.numbers import marks_a_blank, numbers_in, read_either_way
from .text_cells import Doubts, NumberText, Word, is_word_for_a_flag

Kind = Literal["product", "field", "declared", "typed", "text"]
CellAt = Callable[[int], object]

NEVER_NUMBERS = ("sex", "policy_id")


@dataclass
class Usage:
    """What one product has asked of its policies."""

    read: set[str] = field(default_factory=set)
    missed: set[str] = field(default_factory=set)  # It asked for these, and they are not there.
    doubts: dict[str, Doubts] = field(default_factory=dict)
    changed_meanings: set[str] = field(default_factory=set)  # What it does, as a warning says it.


@dataclass(frozen=True)
class _Text:
    """A column of text, and the numbers that it holds."""

    cells: pl.Series
    numbers: Array  # NaN where a cell holds none.
    read_either_way: Array


class _BookColumns:
    def __init__(self, book: Book, product: str, is_own: bool, usage: Usage) -> None:
        self._book = book
        self._cells = book.cells
        self._product = product
        self._is_own = is_own
        self._usage = usage

    def names(self) -> list[str]:
        headings = filter(is_named, self._cells.layout.headings)
        names = [*headings, *self._cells.mapped, *self._book.fields, "product", "sex"]
        return list(dict.fromkeys(names))

    def _find(self, name: str) -> tuple[str, Kind]:
        """The name by which the book knows this attribute, and what kind of column it is."""
        cells = self._cells
        if name.startswith("_") and name not in cells.layout.headings:
            raise AttributeError(name)
        if name not in self._book.fields:
            declared = (x for x in self._book.declared if key_of(x) == key_of(name))
            name = next(declared, name)
        kind = self._kind(name)
        if kind is None:
            self._usage.missed.add(name)
            raise AttributeError(f"the policies have no column {name!r}")
        self._usage.read.add(name)
        return name, kind

    def _kind(self, name: str) -> Kind | None:
        cells = self._cells
        if name == "product":
            return "product"
        # Users' products had these names to themselves before the built-in annuity took them.
        is_shared = name in (*OF_ANNUITIES, "second_age") and name in cells.layout.headings
        is_theirs = self._is_own and is_shared and name not in cells.mapped
        if name in self._book.fields and not is_theirs:
            return "field"
        if name in self._book.declared:
            return "declared"
        if not (cells.has(name) or cells.heading(name) or name == "sex"):
            return None
        is_text = cells.raw(name).dtype == pl.String or cells.source(name).codes
        return "text" if is_text and cells.heading(name) and not cells.layout.is_typed else "typed"

    def _typed(self, name: str) -> pl.Series:
        """With the basis's codes replaced."""
        column = self._cells.raw(name)
        if self._cells.source(name).codes:
            return self._cells.text(name).replace("", None)
        return column.cast(pl.Float64) if column.dtype.is_decimal() else column

    def _objects(self, name: str) -> list[object] | None:
        """pandas's own cells, if they are neither all text nor of one of NumPy's types."""
        objects = self._cells.objects.get(self._cells.heading(name) or "")
        if objects is None or self._cells.source(name).codes:
            return None
        cells = (x.item() if isinstance(x, np.generic) else x for x in objects)
        return [float(x) if isinstance(x, Decimal) else x for x in cells]

    def _text(self, name: str) -> _Text:
        text = self._cells.text(name)
        if name in NEVER_NUMBERS:
            return _Text(text, np.full(len(text), np.nan), np.zeros(len(text), bool))
        decimal = self._cells.layout.decimal_in(self._cells.heading(name))
        return _Text(text, numbers_in(self._cells, name).values, read_either_way(text, decimal))

    def _doubts(self, name: str) -> Doubts:
        return self._usage.doubts.setdefault(name, Doubts())


class PlainColumns(_BookColumns):
    """Each cell as one of Python's own values."""

    def __init__(self, book: Book, product: str, is_own: bool, usage: Usage) -> None:
        super().__init__(book, product, is_own, usage)
        self._found: dict[str, CellAt] = {}

    def value(self, name: str, rows: int) -> object:
        if name not in self._found:
            self._found[name] = self._column(*self._find(name))
        return self._found[name](rows)

    def _column(self, name: str, kind: Kind) -> CellAt:
        if kind == "product":
            return lambda row: self._product
        if kind == "text":
            return self._text_cells(name)
        if kind == "typed":
            return (self._objects(name) or self._typed(name).to_list()).__getitem__
        values = self._book.fields[name] if kind == "field" else self._book.declared[name]
        cells = values.tolist()
        if values.dtype == float:
            convert = int if name in FREQUENCIES else float
            cells = [None if x != x else convert(x) for x in cells]  # Only NaN differs from itself.
        return cells.__getitem__

    def _text_cells(self, name: str) -> CellAt:
        column = self._text(name)
        texts = column.cells.to_list()
        doubts = self._doubts(name)
        words = set() if name in NEVER_NUMBERS else set(filter(is_word_for_a_flag, set(texts)))
        numbers = column.numbers.tolist()

        def cell_at(row: int) -> str:
            cell: NumberText | Word
            if numbers[row] == numbers[row]:
                cell = NumberText(texts[row])
                cell.value = numbers[row]
                cell.row_if_ambiguous = row if column.read_either_way[row] else None
            elif texts[row] in words:
                cell = Word(texts[row])
            else:
                return texts[row]
            cell.doubts = doubts
            return cell

        return cell_at


class ArrayColumns(_BookColumns):
    """Each column as a NumPy array. One that fits no array raises a TypeError."""

    def value(self, name: str, rows: Array) -> object:
        name, kind = self._find(name)
        if kind == "product":
            return np.full(len(rows), self._product)
        if kind == "text":
            return self._from_text(name, rows)
        if kind == "typed":
            objects = self._objects(name)
            if objects is None:
                return _as_array(self._typed(name).gather(rows))
            return _as_array(pl.Series(name, [objects[row] for row in rows]))
        if name in FREQUENCIES:
            frequency = self._book.fields[name][rows[0]]
            return None if np.isnan(frequency) else int(frequency)
        if kind == "field":
            return self._book.fields[name][rows]
        values = self._book.declared[name][rows]
        if values.dtype != object:
            return values
        is_flag = self._cells.source(name).type == "flag"
        return _as_array(pl.Series(name, values.tolist(), pl.Boolean if is_flag else pl.String))

    def _from_text(self, name: str, rows: Array) -> Array:
        """Numbers if every cell that is not blank holds one, and text if none does."""
        column = self._text(name)
        text = column.cells.gather(rows)
        is_number = ~np.isnan(column.numbers[rows])
        if (
            name not in NEVER_NUMBERS
            and by_value(text.filter(~is_number), marks_a_blank, bool).all()
        ):
            self._doubts(name).rows_read_either_way.update(rows[column.read_either_way[rows]])
            return column.numbers[rows]
        if is_number.any():
            raise TypeError(f"{name} holds both numbers and text; declare its type under [columns]")
        for word in sorted(set(text.unique()) & {"FALSE", "False", "false"}):
            self._doubts(name).note(f"got {word!r} as text, which counts as true", "flag")
        return _as_array(text)


def _as_array(column: pl.Series) -> Array:
    if column.dtype in (pl.String, pl.Categorical, pl.Enum):
        return column.cast(pl.String).fill_null("").to_numpy().astype(str)
    if column.dtype == pl.Boolean and column.null_count():
        raise TypeError(f"{column.name} is blank for some policies, and so neither true nor false")
    if column.dtype.is_integer() and not column.null_count():
        column = column.cast(pl.Int64)  # A narrower type could overflow without a word.
    elif column.dtype.is_numeric() or column.dtype == pl.Null:
        column = column.cast(pl.Float64)
    return column.to_numpy(writable=True)
