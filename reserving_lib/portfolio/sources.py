"""Policy files and data frames as a stream of chunks, whatever their size."""

import codecs
import csv
import difflib
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import polars as pl

from .._checks import unknown
from ..readers import files
from ..readers.values import as_text, clean, decimal_mark, simplify
from ..readers.workbooks import workbook_cells
from .basis import OPTIONAL, REQUIRED, TEXT, Basis

ROW, OVERFLOW = "\0row", "\0overflow"
CHUNK_ROWS = 40_000
CHUNK_CHARACTERS = 3_000_000
_WORKBOOK_ALLOWANCE = 10
_MOST_TITLE_ROWS = 50
_MOST_FOOTER_ROWS = 20
_REMARK = r"(?i)^(#\D|\*|©|(source|notes?|end|generated|exported)\b)|[^\W\d]:( |$)|\S+ \S+ \S+"

Chunk = Callable[[], pl.DataFrame]
"""Gives rows under the file's own headings, and their numbers under ROW. It can be pickled."""


@dataclass
class Policies:
    headings: list[str]
    columns: dict[str, str]  # the heading of each field that the file has
    mark: str | None  # the decimal mark; None where the file does not settle it
    chunks: Iterator[tuple[Chunk, float]]  # each with its share of the whole
    notes: list[str] = field(default_factory=list)


def _wanted(basis: Basis) -> dict[str, str]:
    names = {name: name for name in REQUIRED + OPTIONAL}
    names |= {name: source.column or "" for name, source in basis._mapped.items()}
    return {name: heading for name, heading in names.items() if heading}


def _key(heading: Any) -> str:
    return simplify(heading).replace(" ", "")


def find_heading(name: str, headings: Sequence[str]) -> str | None:
    found = [x for x in headings if _key(x.split("\0")[0]) == _key(name)]
    if len(found) > 1:
        raise ValueError(f"the column {name!r} appears {len(found)} times")
    return found[0] if found else None


def _match(headings: list[str], basis: Basis) -> dict[str, str]:
    wanted = _wanted(basis)
    columns = {name: found for name, x in wanted.items() if (found := find_heading(x, headings))}
    spare = {_key(x): x for x in headings if x not in columns.values()}
    problems = []
    for name, heading in wanted.items():
        needed = name in REQUIRED or name in basis._mapped
        if name not in columns:
            near = difflib.get_close_matches(_key(heading), spare, 1, 0.6 if needed else 0.85)
            if needed or near:
                problems.append(
                    f"{heading!r}" + (f" (is {spare[near[0]]!r} meant?)" if near else "")
                )
    if problems:
        raise ValueError(
            f"missing column {', '.join(problems)}. The file has: {', '.join(headings)}. "
            "Rename its columns, or map them under [columns] in the basis"
        )
    return columns


def _header(rows: Sequence[Sequence[Any]], basis: Basis) -> tuple[int, int]:
    """How many wanted headings the best of the first rows holds, and its index."""
    wanted = set(map(_key, _wanted(basis).values()))
    counts = [len(wanted & {_key(cell) for cell in row}) for row in rows[:_MOST_TITLE_ROWS]]
    return max(counts, default=0), counts.index(max(counts)) if counts else 0


def _headings(cells: Sequence[Any]) -> list[str]:
    names = [as_text(clean(cell)) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return [x if x and x not in names[:k] else f"{x}\0{k}" for k, x in enumerate(names)]


def _mark(frame: pl.DataFrame, columns: dict[str, str], basis: Basis) -> str | None:
    numeric = {heading for name, heading in columns.items() if name not in TEXT}
    sample = frame.gather_every(len(frame) // 500 + 1).select(numeric)
    return basis._reading.get("decimal") or decimal_mark(map(clean, chain(*sample.rows())))


def _footer_length(rows: Sequence[Sequence[Any]], notes: list[str]) -> int:
    """How many of the last rows are empty, or remarks and totals that cannot be policies."""
    for count, row in enumerate(reversed(rows[-_MOST_FOOTER_ROWS:])):
        cells = [text for cell in row if (text := as_text(clean(cell)).strip("\x1a"))]
        remark = cells and len(cells) <= 2 and re.search(_REMARK, cells[0])
        total = cells and re.match(r"(?i)(grand )?(totals?|sum|summe)\b", cells[0])
        if cells and not remark and not (total and len(cells) < len(row) - 1):
            return count
        if cells:
            notes.append(f"ignored the footer {' '.join(cells)[:80]!r}")
    return min(len(rows), _MOST_FOOTER_ROWS)


def _same(frame: pl.DataFrame) -> pl.DataFrame:
    return frame


def _numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.Series(ROW, np.arange(first, first + len(frame))))


def _slices(frame: pl.DataFrame) -> Iterator[tuple[Chunk, float]]:
    for part in frame.iter_slices(CHUNK_ROWS):
        yield partial(_same, part), len(part) / len(frame)


def from_frame(frame: Any, basis: Basis) -> Policies:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if type(frame).__module__.startswith("pandas") and hasattr(frame, "columns"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index()
        mixed = [name for name, kind in frame.dtypes.items() if kind == np.dtype(object)]
        frame = pl.from_pandas(frame.astype(dict.fromkeys(mixed, "string")).rename(columns=str))
    if not isinstance(frame, pl.DataFrame):
        raise ValueError(
            f"policies must be a pandas or Polars data frame, got {type(frame).__name__}"
        )
    columns = _match(frame.columns, basis)
    return Policies(
        frame.columns, columns, _mark(frame, columns, basis) or ".", _slices(_numbered(frame, 1))
    )


def from_file(path: Path, basis: Basis) -> Policies:
    readers = {"text": _from_text, "workbook": _from_workbook, "parquet": _from_parquet}
    if (kind := files.kind_of(path)) not in readers:
        raise ValueError("policies must be CSV, Excel or Parquet, but this is XML or a web page")
    return readers[kind](path, basis)


def _from_parquet(path: Path, basis: Basis) -> Policies:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20)
    headings = file.schema_arrow.names

    def chunks() -> Iterator[tuple[Chunk, float]]:
        done = 0
        with file:
            for batch in file.iter_batches(CHUNK_ROWS):
                frame = _numbered(pl.DataFrame(batch), done + 1)
                yield partial(_same, frame), len(frame) / file.metadata.num_rows
                done += len(frame)

    return Policies(headings, _match(headings, basis), basis._reading.get("decimal", "."), chunks())


def _without_mark(cell: Any) -> str:
    """A number as digits and an exponent, which read alike under either decimal mark."""
    if not isinstance(cell, float):
        return as_text(cell)
    sign, digits, exponent = Decimal(repr(cell)).as_tuple()
    return (
        as_text(cell)
        if cell.is_integer()
        else f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    )


def _from_workbook(path: Path, basis: Basis) -> Policies:
    files.check_size(path, _WORKBOOK_ALLOWANCE * files.MOST_BYTES)
    sheets = dict(workbook_cells(path, basis._reading.get("sheet"), _WORKBOOK_ALLOWANCE))
    found = {name: _header(rows, basis) for name, rows in sheets.items() if rows}
    if not found:
        raise ValueError("the workbook is empty")
    best = [name for name, (count, _) in found.items() if count >= len(REQUIRED) - 2]
    if len(best) > 1:
        raise ValueError(
            f"policies are on the sheets {best}; choose one with sheet under [policies]"
        )
    name = max(found, key=lambda x: found[x][0])
    top, notes = found[name][1], list[str]()
    headings, rows = _headings(sheets[name][top]), sheets[name][top + 1 :]
    columns = _match(headings, basis)
    rows = rows[: len(rows) - _footer_length(rows, notes)]
    numeric = {heading for name, heading in columns.items() if name not in TEXT}
    series = []
    for k, heading in enumerate(headings):
        cells = [row[k] for row in rows]
        if heading in numeric and set(map(type, cells)) <= {float, int}:
            series.append(pl.Series(heading, cells, pl.Float64, strict=False))
        else:
            text = _without_mark if heading in numeric else as_text
            series.append(pl.Series(heading, list(map(text, cells)), pl.String))
    frame = _numbered(pl.DataFrame(series), top + 2)
    return Policies(headings, columns, _mark(frame, columns, basis), _slices(frame), notes)


def _split(text: str, first: int, headings: list[str], delimiter: str) -> pl.DataFrame:
    names = [*headings, OVERFLOW]
    if '"' not in text:
        lines = pl.Series([text]).str.split("\n").explode()
        frame = lines.str.splitn(delimiter, len(names)).struct.rename_fields(names).struct.unnest()
        return _numbered(frame, first).with_columns(
            pl.col(OVERFLOW).str.strip_chars(f"{delimiter} ")
        )
    width = len(headings)
    rows = [
        (
            *row.cells[:width],
            *[""] * (width - len(row.cells)),
            "".join(row.cells[width:]).strip(),
            first + row.number - 1,
        )
        for row in files.split_rows(text, delimiter)
    ]
    return pl.DataFrame(rows, {**dict.fromkeys(names, pl.String), ROW: pl.Int64}, orient="row")


def _whole_rows(file: TextIO, delimiter: str, first: int) -> str:
    """The next block of text, ending where a row ends even if a quoted cell spans lines."""
    text = file.read(CHUNK_CHARACTERS) + file.readline()
    if '"' not in text:
        return text
    count, extra = text.count("\n"), list[str]()

    def more() -> Iterator[str]:
        while line := file.readline():
            extra.append(line)
            yield line

    # Strictly, because a stray quote would otherwise swallow the policies after it.
    lines = (
        re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', x) if '" ' in x else x
        for x in chain(io.StringIO(text), more())
    )
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), 0
    try:
        for _ in reader:
            if (start := reader.line_num) >= count + (not text.endswith("\n")):
                break
    except csv.Error as error:
        raise ValueError(f"row {first + start}: a quotation mark is not closed ({error})") from None
    return text + "".join(extra)


def _from_text(path: Path, basis: Basis) -> Policies:
    encoding = basis._reading.get("encoding") or files.encoding_of(path)
    try:
        codecs.lookup(encoding)
    except LookupError:
        raise unknown("encoding", encoding, ["utf-8", "utf-16", "cp1250", "cp1252"]) from None
    with path.open(encoding=encoding) as file:
        start = "".join(islice(iter(partial(file.readline, 100_000), ""), 500))
    options = {x: list(files.split_rows(start, x, strict=False)) for x in ",;\t|"}
    scores = {x: _header([row.cells for row in rows], basis) for x, rows in options.items()}
    delimiter = max(scores, key=lambda x: scores[x][0])
    header, *_ = options[delimiter][scores[delimiter][1] :] or [files.Row(1, [])]
    headings, notes = _headings(header.cells), list[str]()
    columns = _match(headings, basis)
    skip = header.number + sum(cell.count("\n") for cell in header.cells)
    with io.StringIO("\n".join(start.split("\n")[skip:])) as lines:
        head = _split(_whole_rows(lines, delimiter, skip + 1), 1, headings, delimiter)
    mark = _mark(head, columns, basis) or ("." if delimiter == "," else None)

    def chunks() -> Iterator[tuple[Chunk, float]]:
        with path.open("rb") as raw, io.TextIOWrapper(raw, encoding) as file:
            for _ in range(skip):
                file.readline()
            first, size, done = skip + 1, path.stat().st_size, 0
            text = _whole_rows(file, delimiter, first)
            while text:
                position, lines = raw.tell(), text.count("\n")
                following = _whole_rows(file, delimiter, first + lines)
                if 0 < len(following) < 5000:  # keep a footer in one piece with the last policies
                    text += following
                    lines = text.count("\n")
                    following = _whole_rows(file, delimiter, first + lines)
                if not following:
                    body = text.rsplit("\n", _MOST_FOOTER_ROWS)
                    last = [
                        next(files.split_rows(x + "\n", delimiter)).cells
                        for x in body[-_MOST_FOOTER_ROWS:]
                    ]
                    text = "\n".join(body[: len(body) - _footer_length(last, notes)])
                yield partial(_split, text, first, headings, delimiter), (position - done) / size
                text, first, done = following, first + lines, position

    return Policies(headings, columns, mark, chunks(), notes)
