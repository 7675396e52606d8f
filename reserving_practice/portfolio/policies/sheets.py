"""Policies that are read whole: a workbook, or some cells of a text file."""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from ...readers import files
from ...readers.files import Area, Row
from ...readers.values import as_text, is_number, unmarked
from ...readers.workbooks import workbook_cells
from ..basis.basis import Basis
from .frames import in_chunks
from .headings import headings_of, match
from .margins import (
    WHOLE_HEADING,
    Line,
    above_heading,
    find_header,
    footers_of,
    has_several_numbers,
    on_other_sheet,
    together,
)
from .stream import Chunk, Outside, PolicyTable, holds_numbers, layout_of, numbered, sample_of
from .text_rows import check_quotes, check_span

_WORKBOOK_ALLOWANCE = 10  # A workbook may be this many times as large as other tables.

Sheets = dict[str, list[Line]]


def from_sheets(path: Path, basis: Basis) -> PolicyTable:
    area = None if basis.reading.cells is None else Area.of(basis.reading.cells)
    sheets = _sheets(path, basis, area)
    name = _sheet_with_policies(sheets, basis)
    first_number = 1 if area is None else area.rows[0]

    top = find_header(sheets[name], basis).place
    headings = headings_of(sheets[name][top])
    titles = [Row(first_number + k, list(cells)) for k, cells in enumerate(sheets[name][:top])]
    body = sheets[name][top + 1 :]
    footers = footers_of(body, headings, basis)
    body = body[: len(body) - len(footers)]
    others = (on_other_sheet(x, rows) for x, rows in sheets.items() if x != name)
    outside = together(above_heading(titles, headings, basis), _beside(body, headings), *others)

    frame, with_points = _frame(body, headings, basis)
    frame = numbered(frame, first_number + top + 1)
    layout = layout_of(frame, basis, usual_mark=None, is_typed=False)

    def chunks() -> Iterator[Chunk]:
        for index, chunk in enumerate(in_chunks(frame, {})):
            yield replace(chunk, footers=footers) if index == 0 else chunk

    layout = replace(layout, with_points=with_points)
    return PolicyTable(layout, sample_of(frame), chunks(), lambda: len(frame), outside)


def _sheets(path: Path, basis: Basis, area: Area | None) -> Sheets:
    """Every sheet that the basis leaves in question, cut down to the `area`."""
    sheets: Sheets
    if files.kind_of(path) == "text":
        text = files.read_text(path, basis.reading.encoding)
        delimiter = files.delimiter_of(text)
        rows = list(files.split_rows(io.StringIO(text), delimiter))
        for row in rows:
            check_quotes(row, delimiter)
        sheets = {"": [row.cells for row in rows]}
    else:
        files.check_size(path, _WORKBOOK_ALLOWANCE * files.MOST_BYTES)
        sheet = (area.sheet if area else None) or basis.reading.sheet
        sheets = {x: [*rows] for x, rows in workbook_cells(path, sheet, _WORKBOOK_ALLOWANCE)}
    if area is None:
        return sheets
    within = slice(area.rows[0] - 1, area.rows[-1])
    return {name: [row[area.columns] for row in rows[within]] for name, rows in sheets.items()}


def _sheet_with_policies(sheets: Sheets, basis: Basis) -> str:
    known = {name: find_header(rows, basis).known for name, rows in sheets.items() if rows}
    if not known:
        raise ValueError("the workbook is empty")
    likely = [name for name, count in known.items() if count >= WHOLE_HEADING]
    if len(likely) > 1:
        raise ValueError(
            f"policies are on the sheets {likely}; choose one with sheet under [policies]"
        )
    return max(known, key=known.__getitem__)


def _beside(body: list[Line], headings: list[str]) -> Outside:
    """Cells to the right of the last heading, where a second table might stand."""
    width = len(headings)
    count = sum(has_several_numbers(row[width:]) for row in body if any(row[width:]))
    if not count:
        return Outside({}, [])
    note = f"ignored the numbers to the right of the last heading, in {count:,} rows"
    return Outside({"beside the table": count}, [note])


def _frame(
    body: list[Line], headings: list[str], basis: Basis
) -> tuple[pl.DataFrame, frozenset[str]]:
    """Also the headings of the columns in which true numbers became text with a decimal point."""
    check_span(len(body), len(headings), filled=sum(map(len, body)))
    columns = match(headings, basis.mapped)
    of_numbers = {heading for name, heading in columns.items() if holds_numbers(name, basis)}
    of_text = set(columns.values()) - of_numbers
    series = []
    with_points = set()
    for place, heading in enumerate(headings):
        cells = [row[place] if place < len(row) else "" for row in body]
        if heading in of_numbers and set(map(type, cells)) <= {float, int}:
            series.append(pl.Series(heading, cells, pl.Float64, strict=False))
            continue
        if heading in of_numbers or (heading not in of_text and _has_typed_marks(cells)):
            cells = [unmarked(x) if type(x) is float and not x.is_integer() else x for x in cells]
        elif not _has_typed_marks(cells):
            with_points.add(heading)
        series.append(pl.Series(heading, [as_text(cell) for cell in cells], pl.String))
    return pl.DataFrame(series), frozenset(with_points)


def _has_typed_marks(cells: list[object]) -> bool:
    """Whether a number with a point or a comma is stored as text, so that its mark is in doubt."""
    texts = {cell for cell in cells if isinstance(cell, str)}
    return any(("." in text or "," in text) and is_number(text.strip()) for text in texts)
