"""A table of policies as every source gives it: its layout, and its rows in chunks."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl

from reserving_lib._types import Array

from ...readers.dates import day_comes_first
from ...readers.values import clean, decimal_mark
from ..basis.basis import Basis
from ..basis.columns import DATES, TEXT
from .headings import match

ROW = "\0row"
"""The column with each row's number, as an editor or a spreadsheet shows it."""

DAMAGE = "\0damage"
"""The column that says what is wrong with a row of text, if any has too few or too many cells."""

CHUNK_ROWS = 60_000
_SAMPLED_ROWS = 500


@dataclass(frozen=True)
class Chunk:
    """Rows under the file's own headings. It can be pickled, so a worker can `read` it."""

    read: Callable[[], pl.DataFrame]
    share: float  # Of the whole table, for the progress bar.
    footers: tuple[str, ...] = ()  # The text of each row that was left off its end.
    objects: Mapping[str, Array] = field(default_factory=dict)  # pandas's own cells, by heading.


def chunk_of(frame: pl.DataFrame, share: float) -> Chunk:
    return Chunk(partial(pl.DataFrame, frame), share)


def numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.Series(ROW, np.arange(first, first + len(frame))))


class DecimalMark(NamedTuple):
    mark: str | None  # It is None if no cell shows it.
    is_sure: bool  # Whether the basis or the kind of file says so, and not only some cells.


@dataclass(frozen=True)
class Layout:
    """How the cells of a table are to be read."""

    headings: list[str]
    columns: dict[str, str]  # The heading of each field or mapped column that the table has.
    decimal: DecimalMark
    day_first: bool | None
    is_typed: bool  # A frame's columns have types. Those of a text file or a workbook do not.
    with_points: frozenset[str] = frozenset()  # Headings whose text we wrote from true numbers.

    def decimal_in(self, heading: str | None) -> DecimalMark:
        return DecimalMark(".", is_sure=True) if heading in self.with_points else self.decimal


class Outside(NamedTuple):
    """What stands around a table, and is not read."""

    rows: dict[str, int]  # How many rows are not blank, by where they are.
    notes: list[str]


@dataclass(frozen=True)
class PolicyTable:
    layout: Layout
    sample: pl.DataFrame
    chunks: Iterator[Chunk]
    least_rows: Callable[[], int]
    outside: Outside = field(default_factory=lambda: Outside({}, []))


def sample_of(first_rows: pl.DataFrame) -> pl.DataFrame:
    return first_rows.gather_every(len(first_rows) // _SAMPLED_ROWS + 1)


def holds_numbers(name: str, basis: Basis) -> bool:
    """Whether this field or mapped column is read as numbers."""
    declared = basis.mapped[name].type if name in basis.mapped else None
    return name not in TEXT and declared in (None, "number")


def layout_of(
    first_rows: pl.DataFrame, basis: Basis, usual_mark: str | None, is_typed: bool
) -> Layout:
    """`usual_mark` is the decimal mark that goes without saying in this kind of source, if any."""
    headings = [x for x in first_rows.columns if x not in (ROW, DAMAGE)]
    columns = match(headings, basis.mapped)

    def texts(rows: pl.DataFrame, names: list[str]) -> list[str]:
        found = (rows[columns[name]] for name in names if name in columns)
        of_text = (column for column in found if column.dtype == pl.String)
        return [clean(cell) for column in of_text for cell in column.unique()]

    of_numbers = [name for name in columns if holds_numbers(name, basis)]
    shown = decimal_mark(texts(sample_of(first_rows), of_numbers))
    mark = basis.reading.decimal or shown or usual_mark
    is_sure = basis.reading.decimal is not None or mark == usual_mark

    day_first = basis.reading.day_first
    if day_first is None:
        of_dates = [*DATES, *(name for name, x in basis.mapped.items() if x.type == "date")]
        # This date reads either way, so the order stays open unless another one settles it.
        day_first = day_comes_first(["01/02/2000", *texts(first_rows.head(CHUNK_ROWS), of_dates)])
    return Layout(headings, columns, DecimalMark(mark, is_sure), day_first, is_typed)
