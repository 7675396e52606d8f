"""Find the table in a sheet, past titles and footers, and the series that it holds."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

from .._checks import choice
from .files import Row, Sheet
from .values import (
    as_text,
    decimal_mark,
    is_missing,
    is_number,
    reads_either_way,
    simplify,
    to_number,
)

_MOST_TITLE_ROWS = 200
_MOST_LISTED = 12
_COMMENT = r"#(?![A-Z/0]+[!?]|N/A)"  # but not a spreadsheet's #DIV/0!


class Key(NamedTuple):
    """The column that a table is indexed by: age, maturity or date."""

    name: str
    heading: str  # a pattern for its simplified heading
    fits: Callable[[Any], bool]
    starts: Callable[[list[Any]], bool]  # whether cells without a heading begin such a column
    notes: str = "(?!)"  # a pattern for rows of numbers, under the heading, that are not data


@dataclass
class Table:
    sheet: Sheet
    key: int
    title: str
    headings: list[str]  # each column's own heading
    labels: list[str]  # the same, with the headings above and below it
    rows: list[Row]

    def where(self, row: Row) -> str:
        return (
            f"sheet {self.sheet.name!r}, row {row.number}"
            if self.sheet.name
            else f"row {row.number}"
        )

    def cells(self, column: int) -> list[Any]:
        return [row.get(column) for row in self.rows]

    def is_numeric(self, column: int) -> bool:
        cells = [cell for cell in self.cells(column) if not is_missing(cell)]
        sample = cells[:: len(cells) // 50 + 1]
        return 2 * sum(map(is_number, sample)) >= len(sample) > 0

    @cached_property
    def mark(self) -> str | None:
        return decimal_mark(cell for row in self.rows[:500] for cell in row.cells)


@dataclass
class Series:
    """One column of values, on the rows that belong together."""

    table: Table
    column: int
    rows: list[Row]
    tags: dict[str, str]  # the options that would choose it

    @property
    def label(self) -> str:
        return self.table.labels[self.column]

    def numbers(self, decimal: str | None, large: bool = False) -> list[float | None]:
        """The values, None where marked missing. Only `large` ones can have thousands marks."""
        cells = [row.get(self.column) for row in self.rows]
        mark = decimal and choice("decimal", decimal, ".,")
        mark = mark or decimal_mark(cells)
        if mark is None and (doubtful := next(filter(reads_either_way, cells), None)):
            mark = "," if "," in doubtful else "."
            if large:
                mark = self.table.mark or ("." if self.table.sheet.delimiter == "," else None)
                if mark is None and doubtful in ("100.000", "100,000", "10.000", "10,000"):
                    mark = "," if "." in doubtful else "."
            if mark is None:
                raise ValueError(
                    f"{doubtful!r} is ambiguous: its mark may be decimal or group thousands; "
                    'pass decimal="." or decimal=","'
                )
        values = [to_number(cell, mark or ".") for cell in cells]
        for row, cell, value in zip(self.rows, cells, values, strict=True):
            if value is None and not is_missing(cell):
                raise self.error(row, f"{as_text(cell)!r} is not a number")
        return values

    def error(self, row: Row, problem: str) -> ValueError:
        column = self.table.headings[self.column] or self.column + 1
        return ValueError(f"{self.table.where(row)}, column {column!r}: {problem}")

    def in_order(self, keys: list[Any], values: list[Any], name: str) -> list[tuple[Any, Any, Row]]:
        """(key, value, row) by rising key, refusing a key that comes twice."""
        entries = sorted(zip(keys, values, self.rows, strict=True), key=lambda entry: entry[0])
        for (key, _, first), (other, _, second) in pairwise(entries):
            if key == other:
                raise ValueError(
                    f"{self.table.where(second)}: duplicate {name} {as_text(key)}, "
                    f"first on row {first.number}"
                )
        return entries


def _locate(rows: list[Row], key: Key) -> tuple[int, int, int] | None:
    """The heading's row (-1 if there is none), the first row of data, and the key's column."""

    def is_data(row: Row, column: int) -> bool:
        return key.fits(row.get(column)) and (len(row.cells) > 1 or column > 0)

    found = None
    for top, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if found and top >= found[1]:
            break
        for column, cell in enumerate(row.cells if len(row.cells) > 1 else ()):
            if isinstance(cell, str) and re.fullmatch(key.heading, simplify(cell)):
                below = range(top + 1, min(top + 14, len(rows)))
                if first := next((k for k in below if key.fits(rows[k].get(column))), None):
                    # Of two headings above one column, the fuller row names the others.
                    if not found or len(row.cells) >= len(rows[found[0]].cells):
                        found = top, first, column
                    break
    if found:
        return found
    for first, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        for column in range(min(len(row.cells), 20)):
            cells = [x.get(column) for x in rows[first : first + 3]]
            if is_data(row, column) and all(map(key.fits, cells)) and key.starts(cells):
                above = (k for k in range(first - 1, -1, -1) if not _is_note(rows[k], column, key))
                return next(above, -1), first, column
    return None


def _is_note(row: Row, column: int, key: Key) -> bool:
    return re.fullmatch(key.notes, simplify(row.get(column))) is not None


def find_table(sheet: Sheet, key: Key) -> Table | None:
    if (place := _locate(sheet.rows, key)) is None:
        return None
    top, first, column = place
    rows = sheet.rows
    header = rows[top] if top >= 0 else Row(0, [])
    table = Table(sheet, column, "", [], [], [])

    def holds_numbers(row: Row) -> bool:
        return any(is_number(cell) for k, cell in enumerate(row.cells) if k != column)

    def is_heading(row: Row) -> bool:
        return all(re.fullmatch(r"(19|20)\d\d", as_text(x)) for x in row.cells if is_number(x))

    data = (k for k in range(len(rows) - 1, first, -1) if len(rows[k].cells) > 1)
    last = next((k for k in data if key.fits(rows[k].get(column))), first)
    under = []
    for k, row in enumerate(rows[top + 1 :], top + 1):
        cell = row.get(column)
        if first <= k <= last and key.fits(cell):
            table.rows.append(row)
        elif (
            row.cells == header.cells
            or re.match(_COMMENT, as_text(row.cells[0]))
            or _is_note(row, column, key)
        ):
            continue
        elif k < first and is_heading(row):
            under.append(row)
        elif k <= last or (
            holds_numbers(row) and not re.match(r"[^\W\d]{3}", as_text(row.cells[0] or cell))
        ):
            raise ValueError(f"{table.where(row)}: {as_text(cell)!r} is not a valid {key.name}")

    width = max(len(row.cells) for row in [header, *under, *table.rows])
    named = max(column + 1, *(len(row.cells) for row in [header, *under]))
    if sheet.delimiter and len(header.cells) > 1:
        for row in table.rows:
            if any(map(is_number, row.cells[named:])):
                raise ValueError(
                    f"{table.where(row)} has more cells than the heading; "
                    "is a decimal comma being taken for a delimiter?"
                )
    # A row just above the heading may name groups of columns, such as the sexes.
    groups = rows[top - 1] if top > 0 and rows[top - 1].number == header.number - 1 else Row(0, [])
    names = [as_text(cell) for cell in groups.cells[column + 1 :] if cell != ""]
    if len(names) < 2 or any(len(name) > 40 for name in names):
        groups = Row(0, [])
    titles = [row for row in rows[: max(top, 0)] if row is not groups]
    table.title = " ".join(as_text(cell) for row in titles for cell in row.cells)
    spans = ["", ""]
    for k in range(width):
        own = as_text(header.get(k))
        lower = [as_text(row.get(k)) for row in under]
        spans[0] = as_text(groups.get(k)) or spans[0] if k > column else ""
        spans[1] = own or (spans[1] if any(lower) and k > column + 1 else "")
        table.headings.append(own or " ".join(filter(None, lower)))
        table.labels.append(" ".join(filter(None, [*spans, *lower])))
    return table


def _label(cell: Any) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", as_text(cell))


def groups_of(
    table: Table, always: Iterable[int] = ()
) -> dict[tuple[tuple[int, str], ...], list[Row]]:
    """Split a long table by the columns `always`, and by text columns that tell repeats apart."""
    columns = list(always)

    def distinct(by: list[int]) -> int:
        return len({tuple(map(row.get, [table.key, *by])) for row in table.rows})

    count = distinct(columns)
    for column in range(len(table.headings)):
        repeats = count < 0.9 * len(table.rows)
        if not repeats or column == table.key or table.is_numeric(column):
            continue
        if (finer := distinct([*columns, column])) > 1.1 * count:
            columns, count = [*columns, column], finer
    groups: dict[tuple[tuple[int, str], ...], list[Row]] = {}
    for row in table.rows:
        groups.setdefault(tuple((k, _label(row.get(k))) for k in columns), []).append(row)
    return groups


def named_series(table: Table, columns: list[int], option: str) -> list[Series]:
    """Every series in `columns`, tagged under `option` with its group, its heading or both."""
    found = []
    for group, rows in groups_of(table).items():
        for k in columns:
            parts = [text for _, text in group]
            if len(columns) > 1 or not parts:
                parts.append(table.headings[k] or str(k + 1))
            found.append(
                Series(table, k, rows, {"sheet": table.sheet.name, option: " ".join(parts)})
            )
    return found


def listing(values: Iterable[str]) -> str:
    names = [repr(value) for value in dict.fromkeys(values)]
    if len(names) > 8 * _MOST_LISTED:
        names = [*names[:_MOST_LISTED], f"... ({len(names)} in all)", *names[-2:]]
    return ", ".join(names)


def narrow(
    series: list[Series], option: str, wanted: Any, *aliases: Callable[[Series], str]
) -> list[Series]:
    """The series whose tag, or failing that one of its `aliases`, is `wanted`."""
    if wanted is None:
        return series
    for name in (lambda x: x.tags.get(option, ""), *aliases):
        exact = [x for x in series if name(x) == as_text(wanted)]
        if found := exact or [x for x in series if simplify(name(x)) == simplify(wanted)]:
            return found
    known = listing(x.tags[option] for x in series if x.tags.get(option))
    raise ValueError(
        f"no table has {option}={wanted!r}; "
        + (f"choose from {known}" if known else f"the file names no {option}")
    )


def the_only(series: list[Series], kind: str) -> Series:
    if len(series) == 1:
        return series[0]
    if not series:
        raise ValueError(f"no {kind} was found")
    names = dict.fromkeys(name for x in series for name in x.tags)
    options = {name: [x.tags.get(name, "") for x in series] for name in names}
    choices = [
        f"{name}= one of {listing(filter(None, x))}"
        for name, x in options.items()
        if len(set(x)) > 1
    ]
    advice = (
        "choose with " + "; ".join(choices) if choices else "give their columns distinct headings"
    )
    raise ValueError(f"the file holds {len(series)} {kind}s; {advice}")
