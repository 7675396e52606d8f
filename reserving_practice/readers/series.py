"""A series of values from a file, with the cells that describe it."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice, pairwise
from typing import Generic, NamedTuple, TypeVar

from reserving_lib._checks import choice, warn

from .advice import Question
from .files import Row, Sheet
from .surveys import column_name
from .values import (
    CellValue,
    as_text,
    decimal_mark,
    is_error,
    is_missing,
    reads_either_way,
    simplify,
    to_number,
)

_MOST_CELLS_SHOWN = 4
_MOST_LETTERS_SHOWN = 60


# A life table starts from 10,000 or 100,000 lives, which shows the decimal mark to be the other.
_MARK_BY_RADIX = {"100.000": ",", "10.000": ",", "100,000": ".", "10,000": "."}

KeyT = TypeVar("KeyT", int, float, dt.date)
ValueT = TypeVar("ValueT")


class Cell(NamedTuple):
    address: str
    text: str

    @classmethod
    def at(cls, sheet: Sheet, row: Row, column: int) -> "Cell":
        return cls(address(sheet, row.number, column), as_text(row.get(column)))


def address(sheet: Sheet, row: int, column: int) -> str:
    """Such as B7. In a sheet whose rows and columns were swapped, a title's row is negative."""
    if sheet.across and row > 0:
        return f"{column_name(row - 1)}{sheet.origin + column + 1}"
    return f"{column_name(column + (sheet.cropped or 0))}{abs(row)}"


def see(cells: Iterable[Cell]) -> str:
    """The sentence that ends a message by showing the first few of these cells."""
    shown = []
    for cell in islice(dict.fromkeys(cells), _MOST_CELLS_SHOWN):
        text = cell.text
        if len(text) > _MOST_LETTERS_SHOWN:
            text = text[:_MOST_LETTERS_SHOWN] + "..."
        shown.append(f"{cell.address} = {text!r}")
    return f". See {', '.join(shown)}" if shown else ""


class Entry(NamedTuple):
    """One value of a series beside its key, as the file has them."""

    key: CellValue
    cell: CellValue
    row: Row
    column: int
    key_column: int = 0
    key_cell: Cell | None = None  # It is given if the key is in a heading, and not in the row.


class Parsed(NamedTuple, Generic[KeyT, ValueT]):
    """The same, once the two have been read."""

    key: KeyT
    value: ValueT
    entry: Entry


@dataclass(eq=False)
class Series:
    """A column of values, with the words around it.

    Attributes
    ----------
    headings : those above its column, from the top. `own` is the one in the key's row.
    labels : those of its rows, by their column's heading.
    title, caption : the sheet's title, and the line above its own block.
    in_block : the headings of all the values in that block, its own too.
    is_alone : whether it is the only column of values there.
    notes : text that stands beside each of its values.
    left_out : the rows in and around its block that hold numbers, and that no series uses.
    errors : the cells of its block that hold an error, in columns that have no numbers.
    is_one_of_a_history : whether it is a curve from a history with a row a date.
    other_axis : what an SOA table is by, besides age.
    tags : the options that would choose it.
    """

    sheet: Sheet
    entries: list[Entry]
    headings: list[str]
    own: str
    key_heading: str = ""
    labels: dict[str, str] = field(default_factory=dict)
    title: str = ""
    caption: str = ""
    in_block: frozenset[str] = frozenset()
    is_alone: bool = True
    heading_cells: Sequence[Cell] = ()
    title_cells: Sequence[Cell] = ()
    notes: Sequence[Cell] = ()
    left_out: Sequence[Row] = ()
    errors: Sequence[Cell] = ()
    is_one_of_a_history: bool = False
    other_axis: str = ""
    tags: dict[str, str] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return " ".join(self.headings)

    @staticmethod
    def place(sheet: Sheet, row: Row) -> str:
        if row.number == 0:  # In XML, a row says itself where it is.
            return str(row.cells[0])
        line = f"column {column_name(row.number - 1)}" if sheet.across else f"row {row.number}"
        return f"sheet {sheet.name!r}, {line}" if sheet.name else line

    def cells(self, entries: Iterable[Entry], keys: bool = False) -> list[Cell]:
        """The first few values of these entries, or their `keys`."""
        return [self._cell(entry, keys) for entry in islice(entries, _MOST_CELLS_SHOWN)]

    def _cell(self, entry: Entry, is_key: bool) -> Cell:
        if entry.row.number == 0:
            return Cell(str(entry.row.cells[0]), as_text(entry.key if is_key else entry.cell))
        if is_key:
            return entry.key_cell or Cell.at(self.sheet, entry.row, entry.key_column)
        return Cell.at(self.sheet, entry.row, entry.column)

    def opening(self) -> list[Cell]:
        """Its nearest heading and its first two values."""
        filled = (x for x in self.entries if not is_missing(x.cell))
        return [*self.heading_cells[-1:], *self.cells(filled)[:2]]

    def saying(self, pattern: str) -> list[Cell]:
        """The headings, notes and titles whose simplified words hold `pattern`."""
        cells = (*self.heading_cells, *self.notes, *self.title_cells)
        return [x for x in cells if re.search(pattern, simplify(x.text))]

    def where(self, entry: Entry) -> str:
        line = "row" if self.sheet.across else "column"
        name = self.own or entry.column + 1
        return f"{self.place(self.sheet, entry.row)}, {line} {name!r}"

    def error(self, entry: Entry, problem: str) -> ValueError:
        return Question(f"{self.where(entry)}: {problem}", {}, see(self.cells([entry])))

    def key_error(self, problem: str, *entries: Entry) -> ValueError:
        """About the keys of these entries, of which the last is at fault."""
        place = self.place(self.sheet, entries[-1].row)
        return Question(f"{place}: {problem}", {}, see(self.cells(entries, keys=True)))

    def numbers(self, decimal: str | None, large: bool = False) -> list[float | None]:
        """The values, None where marked missing. Only `large` ones can have thousands marks."""
        mark = choice("decimal", decimal, ".,") if decimal else self._evident_mark(large)
        values = [to_number(entry.cell, mark) for entry in self.entries]
        for entry, value in zip(self.entries, values, strict=True):
            if value is None and not is_missing(entry.cell):
                raise self.error(entry, f"{as_text(entry.cell)!r} is not a number")
        return values

    def _evident_mark(self, large: bool) -> str:
        mark = decimal_mark(entry.cell for entry in self.entries)
        if mark is not None:
            return mark
        doubtful = [entry for entry in self.entries if reads_either_way(entry.cell)]
        if not doubtful:
            return "."
        first = doubtful[0].cell
        if not large:
            return "," if "," in first else "."

        rows_for_mark = 500  # These show the decimal mark of the cells beside a series.
        beside = (cell for entry in self.entries[:rows_for_mark] for cell in entry.row.cells)
        mark = decimal_mark(beside)
        if mark is None:
            mark = "." if self.sheet.delimiter == "," else _MARK_BY_RADIX.get(first)
        if mark is None:
            problem = f"{first!r} is ambiguous: its mark may be decimal or group thousands"
            raise Question(problem, {"decimal": [".", ","]}, see(self.cells(doubtful)))
        return mark

    def in_order(
        self, parse: Callable[[object], KeyT | None], values: Sequence[ValueT], name: str
    ) -> list[Parsed[KeyT, ValueT]]:
        """By rising key. It refuses a key, which it calls a `name`, that is invalid or repeated."""
        found = []
        for entry, value in zip(self.entries, values, strict=True):
            key = parse(entry.key)
            if key is None:
                raise self.key_error(f"{as_text(entry.key)!r} is not a valid {name}", entry)
            found.append(Parsed(key, value, entry))
        found.sort(key=lambda parsed: parsed.key)
        for first, second in pairwise(found):
            if first.key == second.key:
                earlier = self.place(self.sheet._replace(name=""), first.entry.row)
                problem = f"duplicate {name} {as_text(first.key)}, first on {earlier}"
                raise self.key_error(problem, first.entry, second.entry)
        return found

    def account_for_the_rest(self, name: str) -> None:
        """Warn of the rows of numbers and the errors that the file `name` has and no result has."""
        if self.left_out:
            most_rows_shown = 20
            rows = ", ".join(map(self._quoted, self.left_out[:most_rows_shown]))
            if len(self.left_out) > most_rows_shown:
                rows += f" and {len(self.left_out) - most_rows_shown:,} more"
            warn(
                f"{name}: the numbers in {rows} are left out. Mend them if they belong to the "
                "table, or else say where it is with cells="
            )
        failed = self.cells(entry for entry in self.entries if is_error(entry.cell))
        if errors := [*failed, *self.errors]:
            warn(f"{name}: errors and formulas without a value are left out{see(errors)}")

    def _quoted(self, row: Row) -> str:
        is_a_title = row.number < 0  # In a swapped sheet, it has stayed a row.
        place = f"row {-row.number}" if is_a_title else self.place(self.sheet, row)
        text = " ".join(as_text(cell) for cell in row.cells if cell != "")
        return f"{place} ({text[:_MOST_LETTERS_SHOWN]!r})"

    def source(self, name: str, used: Sequence[Entry], measure: str, unit: str) -> dict[str, str]:
        """How it was read from the file of this `name`. What was not read gets a warning."""
        self.account_for_the_rest(name)
        words = dict.fromkeys(filter(None, [*self.labels.values(), self.label]))
        cells = self._ranges_of(used)
        if words:
            cells = f"{cells} ({' '.join(words)})".strip()
        return {
            "source": f"{name}, sheet {self.sheet.name}" if self.sheet.name else name,
            "cells": cells.strip(),
            "measure": measure,
            "unit": unit,
        }

    def _ranges_of(self, used: Sequence[Entry]) -> str:
        """Such as B3:B60, E3:E55."""
        if used[0].row.number == 0:
            return f"{used[0].row.cells[0]} to {used[-1].row.cells[0]}"
        in_order = sorted(used, key=lambda entry: (entry.column, entry.row.number))
        runs = [list(run) for _, run in groupby(in_order, key=lambda entry: entry.column)]
        if len({entry.row.number for entry in used}) == 1:
            runs = [in_order]  # It is a curve in one row.

        def address_of(entry: Entry) -> str:
            return address(self.sheet, entry.row.number, entry.column)

        return ", ".join(f"{address_of(run[0])}:{address_of(run[-1])}" for run in runs)
