"""Policies from a data frame, a workbook or a Parquet file; text goes to `text_files`."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import polars as pl

from ...readers import files
from ...readers.files import Area
from ...readers.values import as_text, unmarked
from ...readers.workbooks import workbook_cells
from ..basis.basis import Basis
from ..basis.columns import REQUIRED, TEXT, match
from .stream import (
    CHUNK_ROWS,
    Chunk,
    Policies,
    as_it_is,
    find_header,
    footer_length,
    headings_of,
    numbered,
    policies_of,
)
from .text_files import from_text

_WORKBOOK_ALLOWANCE = 10  # times the limits of other tables


def _whole(frame: pl.DataFrame, basis: Basis, usual_mark: str | None) -> Policies:
    parts = frame.iter_slices(CHUNK_ROWS)
    chunks = ((partial(as_it_is, x), len(x) / len(frame)) for x in parts)
    return policies_of(frame, basis, usual_mark, chunks, lambda: len(frame))


def from_frame(frame: Any, basis: Basis) -> Policies:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if type(frame).__module__.startswith("pandas") and hasattr(frame, "columns"):
        levels = [x for x in frame.index.names if x is not None and x not in frame.columns]
        frame = frame.reset_index(levels) if levels else frame
        mixed = [
            k
            for k, x in frame.dtypes.items()
            if re.match("object|category|interval|period", str(x))
        ]
        frame = pl.from_pandas(frame.astype(dict.fromkeys(mixed, "string")).rename(columns=str))
    if not isinstance(frame, pl.DataFrame):
        raise ValueError(
            f"policies must be a pandas or Polars data frame, got {type(frame).__name__}"
        )
    return _whole(numbered(frame, 1), basis, ".")


def from_file(path: Path, basis: Basis, open_files: ExitStack) -> Policies:
    """A file that is read chunk by chunk stays open until `open_files` closes."""
    kind = files.kind_of(path)
    if kind == "parquet":
        return _from_parquet(path, basis, open_files)
    if kind == "text" and "cells" not in basis.reading:
        return from_text(path, basis, open_files)
    if kind in ("text", "workbook"):
        return _from_workbook(path, basis)
    raise ValueError("policies must be CSV, Excel or Parquet, but this is XML or a web page")


def _from_parquet(path: Path, basis: Basis, open_files: ExitStack) -> Policies:
    import pyarrow.parquet as pq

    file = open_files.enter_context(pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20))
    total, batches = file.metadata.num_rows, map(pl.DataFrame, file.iter_batches(CHUNK_ROWS))
    first = next(batches, pl.DataFrame(file.schema_arrow.empty_table()))

    def chunks() -> Iterator[tuple[Chunk, float]]:
        done = 0
        for frame in chain([first], batches):
            yield partial(as_it_is, numbered(frame, done + 1)), len(frame) / max(total, 1)
            done += len(frame)

    return policies_of(first, basis, ".", chunks(), lambda: total)


def _from_workbook(path: Path, basis: Basis) -> Policies:
    """Also for a text file of which only some cells are wanted."""
    area = Area.of(basis.reading["cells"]) if "cells" in basis.reading else None
    if files.kind_of(path) == "text":
        text = files.read_text(path, basis.reading.get("encoding"))
        sheets = {
            "": [x.cells for x in files.split_rows(io.StringIO(text), files.delimiter_of(text))]
        }
    else:
        files.check_size(path, _WORKBOOK_ALLOWANCE * files.MOST_BYTES)
        sheet = (area and area.sheet) or basis.reading.get("sheet")
        sheets = dict(workbook_cells(path, sheet, _WORKBOOK_ALLOWANCE))
    skipped = area.rows[0] - 1 if area else 0
    if area:
        sheets = {
            k: [x[area.columns] for x in rows[skipped : area.rows[-1]]]
            for k, rows in sheets.items()
        }
    if not (found := {name: find_header(rows, basis) for name, rows in sheets.items() if rows}):
        raise ValueError("the workbook is empty")
    if len(best := [name for name, (count, _) in found.items() if count >= len(REQUIRED) - 2]) > 1:
        raise ValueError(
            f"policies are on the sheets {best}; choose one with sheet under [policies]"
        )
    name = max(found, key=lambda x: found[x][0])
    top, footers = found[name][1], list[str]()
    headings, rows = headings_of(sheets[name][top]), sheets[name][top + 1 :]
    rows = rows[: len(rows) - footer_length(rows, headings, basis, footers)]
    numeric = {x for field_, x in match(headings, basis.mapped).items() if field_ not in TEXT}
    columns = [
        _column(x, [row[k] if k < len(row) else "" for row in rows], x in numeric)
        for k, x in enumerate(headings)
    ]
    policies = _whole(numbered(pl.DataFrame(columns), skipped + top + 2), basis, None)
    policies.footers = footers
    return policies


def _column(heading: str, cells: list[Any], is_numeric: bool) -> pl.Series:
    if is_numeric and set(map(type, cells)) <= {float, int}:
        return pl.Series(heading, cells, pl.Float64, strict=False)
    exact = (
        unmarked(x) if is_numeric and type(x) is float and not x.is_integer() else x for x in cells
    )
    return pl.Series(heading, [as_text(x) for x in exact], pl.String)
