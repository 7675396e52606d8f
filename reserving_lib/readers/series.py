"""A series of values from a file, and the choice of one among several."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from .._checks import choice
from .files import Row, Sheet
from .values import as_text, decimal_mark, is_missing, reads_either_way, simplify, to_number
from .workbooks import column_name

_MOST_LISTED = 96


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


def listing(values: Iterable[str]) -> str:
    names = [repr(value) for value in dict.fromkeys(values)]
    if len(names) > _MOST_LISTED:
        names = [*names[:12], f"... ({len(names)} in all)", *names[-2:]]
    return ", ".join(names)


def tag(found: list[Series], option: str, name: Callable[[Series], str]) -> list[Series]:
    """Name each series under `option`, adding its headings and caption while names clash."""
    for x in found:
        x.tags |= {"sheet": x.sheet.name, option: name(x)}
    for more in (lambda x: x.label, lambda x: x.caption):
        if len({tuple(x.tags.values()) for x in found}) < len(found):
            for x in (x for x in found if more(x) not in x.tags[option]):
                x.tags[option] = (
                    more(x) if x.tags[option] in more(x) else f"{more(x)} {x.tags[option]}"
                )
    return found


def plain_names(found: list[Series], option: str) -> list[Series]:
    """Name each by the labels that differ and, unless they suffice, by its heading."""
    shared = set.intersection(*({*x.labels.items()} for x in found))

    def name(series: Series) -> str:
        words = [text for heading, text in series.labels.items() if (heading, text) not in shared]
        number = "" if any(series.beside) else str(series.entries[0].column + 1)
        return " ".join([*words, *[series.own or number] * bool(series.beside or not words)])

    return tag(found, option, name)


def narrow(
    series: list[Series], option: str, wanted: Any, *aliases: Callable[[Series], Iterable[str]]
) -> list[Series]:
    """The series whose tag, or failing that one of its `aliases`, is `wanted`."""
    if wanted is None:
        return series
    for names in (lambda x: [x.tags.get(option, "")], *aliases):
        exact = [x for x in series if as_text(wanted) in names(x)]
        if found := exact or [x for x in series if simplify(wanted) in map(simplify, names(x))]:
            return found
    known = listing(x.tags[option] for x in series if x.tags.get(option))
    raise ValueError(
        f"no table has {option}={wanted!r}; "
        + (f"choose from {known}" if known else f"the file names no {option}")
    )


def parts(series: Series) -> list[str]:
    return [*series.headings, *series.labels.values(), series.caption]


def the_only(series: list[Series], kind: str) -> Series:
    if len(series) == 1:
        return series[0]
    names = dict.fromkeys(name for x in series for name in x.tags)
    options = {name: [x.tags.get(name, "") for x in series] for name in names}
    choices = [
        f"{k}= one of {listing(filter(None, x))}" for k, x in options.items() if len(set(x)) > 1
    ]
    advice = "; ".join(choices) or 'cells=, such as "B7:C118"'
    raise ValueError(f"the file holds {len(series)} {kind}s; choose with {advice}")


def not_found(keys: str) -> ValueError:
    return ValueError(
        f'no column or row of {keys} with numbers beside it was found; cells="B7:C118" says where '
        "a table is"
    )
