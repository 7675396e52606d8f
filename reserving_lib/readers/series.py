"""A series of values from a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from .._checks import choice
from .files import Row, Sheet
from .values import as_text, decimal_mark, is_missing, reads_either_way, to_number
from .workbooks import column_name


class Entry(NamedTuple):
    key: Any
    cell: Any
    row: Row
    column: int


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
    beside: list[str] = field(default_factory=list)  # the headings of the other values
    key_column: int = 0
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

    def error(self, entry: Entry, problem: str) -> ValueError:
        name = f"{'row' if self.sheet.across else 'column'} {self.own or entry.column + 1!r}"
        return ValueError(f"{self.place(self.sheet, entry.row)}, {name}: {problem}")

    def continues_in(self, other: "Series") -> bool:
        if (self.headings, self.labels) != (other.headings, other.labels):
            return False
        return {x.key for x in self.entries}.isdisjoint(x.key for x in other.entries)

    def numbers(self, decimal: str | None, large: bool = False) -> list[float | None]:
        """The values, None where marked missing. Only `large` ones can have thousands marks."""
        cells = [x.cell for x in self.entries]
        mark = choice("decimal", decimal, ".,") if decimal else decimal_mark(cells)
        if mark is None and (doubtful := next(filter(reads_either_way, cells), None)):
            mark = "," if "," in doubtful else "."
            if large:
                around = decimal_mark(cell for x in self.entries[:500] for cell in x.row.cells)
                radix = {"100.000": ",", "10.000": ",", "100,000": ".", "10,000": "."}.get(doubtful)
                mark = around or ("." if self.sheet.delimiter == "," else radix)
            if mark is None:
                raise ValueError(
                    f"{doubtful!r} is ambiguous: its mark may be decimal or group thousands; "
                    'pass decimal="." or decimal=","'
                )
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
        for key, _, x in found:
            if key is None:
                raise ValueError(
                    f"{self.place(self.sheet, x.row)}: {as_text(x.key)!r} is not a valid {name}"
                )
        found.sort(key=lambda entry: entry[0])
        for (key, _, first), (other, _, second) in pairwise(found):
            if key == other:
                places = (self.place(self.sheet._replace(name=""), x.row) for x in (second, first))
                raise ValueError(
                    f"{next(places)}: duplicate {name} {as_text(key)}, first on {next(places)}"
                )
        return found

    def source(self, path: Path, used: Sequence[Entry], measure: str, unit: str) -> dict[str, str]:
        """How it was read, for showing."""
        sheet, runs = self.sheet, dict[int, list[int]]()
        for entry in used:
            runs.setdefault(entry.column, []).append(entry.row.number)

        def name(row: int, column: int) -> str:
            if sheet.across:
                return f"{column_name(row - 1)}{sheet.origin + column + 1}"
            return f"{column_name(column + (sheet.cropped or 0))}{row}"

        cells = ", ".join(f"{name(min(x), k)}:{name(max(x), k)}" for k, x in runs.items())
        if not used[0].row.number:
            cells = f"{used[0].row.cells[0]} to {used[-1].row.cells[0]}"
        labels = " ".join(dict.fromkeys(filter(None, [*self.labels.values(), self.label])))
        file = f"{path.name}, sheet {sheet.name}" if sheet.name else path.name
        return {
            "source": file,
            "cells": f"{cells} {labels and f'({labels})'}".strip(),
            "measure": measure,
            "unit": unit,
        }
