"""A series of values from a file, with the cells that describe it."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby, islice, pairwise
from typing import Any, NamedTuple

from .._checks import choice
from .advice import Question
from .files import Row, Sheet
from .spans import column_name
from .values import as_text, decimal_mark, is_missing, reads_either_way, simplify, to_number

_MOST_SHOWN, _LONGEST_SHOWN = 4, 60  # cells in a message, and letters in each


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
    shown = [
        f"{x.address} = {x.text[:_LONGEST_SHOWN] + '...' * (len(x.text) > _LONGEST_SHOWN)!r}"
        for x in islice(dict.fromkeys(cells), _MOST_SHOWN)
    ]
    return f". See {', '.join(shown)}" if shown else ""


class Entry(NamedTuple):
    key: Any
    cell: Any
    row: Row
    column: int
    key_column: int = 0
    key_cell: Cell | None = None  # if the key is not in its row, but in a heading


@dataclass(eq=False)
class Series:
    sheet: Sheet
    entries: list[Entry]
    headings: list[str]  # above its column, from the top
    own: str  # the one of them in the key's row
    key_heading: str = ""
    labels: dict[str, str] = field(default_factory=dict)  # of its rows, by their column's heading
    title: str = ""  # of the sheet
    caption: str = ""  # the line above its block
    in_block: frozenset[str] = frozenset()  # the headings of all the values there, its own too
    is_alone: bool = True  # whether it is the only column of values there
    heading_cells: Sequence[Cell] = ()
    title_cells: Sequence[Cell] = ()
    notes: Sequence[Cell] = ()  # text that stands beside each of its values
    is_one_of_a_history: bool = False  # of curves, with a row a date
    other_axis: str = ""  # of an SOA table
    tags: dict[str, str] = field(default_factory=dict)  # the options that would choose it

    @property
    def label(self) -> str:
        return " ".join(self.headings)

    @staticmethod
    def place(sheet: Sheet, row: Row) -> str:
        if row.number == 0:  # in XML, a row says itself where it is
            return str(row.cells[0])
        line = f"column {column_name(row.number - 1)}" if sheet.across else f"row {row.number}"
        return f"sheet {sheet.name!r}, {line}" if sheet.name else line

    def cells(self, entries: Iterable[Entry], keys: bool = False) -> list[Cell]:
        """The first few values of these entries, or their `keys`."""
        return [self._cell(entry, keys) for entry in islice(entries, _MOST_SHOWN)]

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
        name = f"{'row' if self.sheet.across else 'column'} {self.own or entry.column + 1!r}"
        return f"{self.place(self.sheet, entry.row)}, {name}"

    def error(self, entry: Entry, problem: str) -> ValueError:
        return ValueError(f"{self.where(entry)}: {problem}{see(self.cells([entry]))}")

    def key_error(self, problem: str, *entries: Entry) -> ValueError:
        """About the keys of these entries, of which the last is at fault."""
        place = self.place(self.sheet, entries[-1].row)
        return ValueError(f"{place}: {problem}{see(self.cells(entries, keys=True))}")

    def numbers(self, decimal: str | None, large: bool = False) -> list[float | None]:
        """The values, None where marked missing. Only `large` ones can have thousands marks."""
        cells = [x.cell for x in self.entries]
        mark = choice("decimal", decimal, ".,") if decimal else decimal_mark(cells)
        if mark is None and (doubtful := [x for x in self.entries if reads_either_way(x.cell)]):
            first = doubtful[0].cell
            mark = "," if "," in first else "."
            if large:
                around = decimal_mark(cell for x in self.entries[:500] for cell in x.row.cells)
                radix = {"100.000": ",", "10.000": ",", "100,000": ".", "10,000": "."}.get(first)
                mark = around or ("." if self.sheet.delimiter == "," else radix)
            if mark is None:
                problem = f"{first!r} is ambiguous: its mark may be decimal or group thousands"
                raise Question(problem, {"decimal": [".", ","]}, see(self.cells(doubtful)))
        values = [to_number(cell, mark or ".") for cell in cells]
        for entry, value in zip(self.entries, values, strict=True):
            if value is None and not is_missing(entry.cell):
                raise self.error(entry, f"{as_text(entry.cell)!r} is not a number")
        return values

    def in_order(
        self, parse: Callable[[Any], Any], values: Sequence[Any], name: str
    ) -> list[tuple[Any, Any, Entry]]:
        """(key, value, entry) by rising key, refusing a key that is invalid or comes twice."""
        found = [(parse(x.key), value, x) for x, value in zip(self.entries, values, strict=True)]
        for key, _, entry in found:
            if key is None:
                raise self.key_error(f"{as_text(entry.key)!r} is not a valid {name}", entry)
        found.sort(key=lambda entry: entry[0])
        for (key, _, first), (other, _, second) in pairwise(found):
            if key == other:
                earlier = self.place(self.sheet._replace(name=""), first.row)
                problem = f"duplicate {name} {as_text(key)}, first on {earlier}"
                raise self.key_error(problem, first, second)
        return found

    def source(self, name: str, used: Sequence[Entry], measure: str, unit: str) -> dict[str, str]:
        """How it was read from the file of this `name`, for showing."""
        sheet, places = self.sheet, sorted((x.column, x.row.number) for x in used)
        runs = [list(run) for _, run in groupby(places, key=lambda place: place[0])]
        if len({row for _, row in places}) == 1:
            runs = [places]  # a curve in one row
        ends = ((run[0], run[-1]) for run in runs)
        cells = ", ".join(":".join(address(sheet, row, k) for k, row in pair) for pair in ends)
        if not used[0].row.number:
            cells = f"{used[0].row.cells[0]} to {used[-1].row.cells[0]}"
        labels = " ".join(dict.fromkeys(filter(None, [*self.labels.values(), self.label])))
        return {
            "source": f"{name}, sheet {sheet.name}" if sheet.name else name,
            "cells": f"{cells} {labels and f'({labels})'}".strip(),
            "measure": measure,
            "unit": unit,
        }
