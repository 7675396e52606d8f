"""Policy files and data frames as a stream of chunks, whatever their size.

Every row under the heading reaches a chunk, or is named in a note as a footer.
"""

import codecs
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
import polars as pl

from .._checks import unknown
from ..readers import files
from ..readers.files import Area, Row
from ..readers.values import as_text, clean, day_comes_first, decimal_mark, unmarked
from ..readers.workbooks import workbook_cells
from .basis import Basis
from .columns import DATES, REQUIRED, TEXT, key_of, match, wanted_headings

ROW, DAMAGE = "\0row", "\0damage"
CHUNK_ROWS, CHUNK_CHARACTERS = 60_000, 6_000_000
_WORKBOOK_ALLOWANCE = 10
_MOST_TITLE_ROWS, _MOST_FOOTER_ROWS, _SAMPLED_ROWS, _LONGEST_LINE = 50, 20, 500, 1_000_000
_REMARK = r"(?i)^(#\D|\*|©|(source|notes?|end|generated|exported)\b)|[^\W\d]:( |$)|\S+ \S+ \S+"
_TOTAL = r"(?i)(grand )?(totals?|sum|summe)([ :]\D*)?"

Chunk = Callable[[], pl.DataFrame]
"""Gives rows under the file's own headings, and their numbers under ROW. It can be pickled."""


class Dialect(NamedTuple):
    """None stands for what neither the basis nor the file's first rows settle."""

    mark: str | None
    mark_is_sure: bool
    day_first: bool | None


@dataclass
class Policies:
    headings: list[str]
    columns: dict[str, str]  # the heading of each field that the file has
    dialect: Dialect
    sample: pl.DataFrame
    chunks: Iterator[tuple[Chunk, float]]  # each with its share of the whole
    least_rows: Callable[[], int]
    notes: list[str] = field(default_factory=list)
    footers: list[str] = field(default_factory=list)


def _policies(sample: pl.DataFrame, basis: Basis, usual_mark: str | None, *rest: Any) -> Policies:
    headings = [x for x in sample.columns if x not in (ROW, DAMAGE)]
    columns = match(headings, basis.mapped)

    def cells(names: Any, rows: pl.DataFrame) -> list[str]:
        texts = (rows[x] for x in map(columns.get, names) if x and rows[x].dtype == pl.String)
        return [clean(cell) for column in texts for cell in column.unique()]

    few = sample.gather_every(len(sample) // _SAMPLED_ROWS + 1)
    mark = (
        basis.reading.get("decimal")
        or decimal_mark(cells(set(columns) - set(TEXT), few))
        or usual_mark
    )
    if (day_first := basis.reading.get("day_first")) is None:
        with suppress(ValueError):
            day_first = day_comes_first(["01/02/2000", *cells(DATES, sample.head(CHUNK_ROWS))], "")
    sure = "decimal" in basis.reading or mark == usual_mark
    return Policies(headings, columns, Dialect(mark, sure, day_first), few, *rest)


def _header(rows: Sequence[Sequence[Any]], basis: Basis) -> tuple[int, int]:
    """How many wanted headings the best of the first rows holds, and its index."""
    wanted = set(map(key_of, wanted_headings(basis.mapped).values()))
    counts = [
        len(wanted & {key_of(cell) for cell in row[: files.MOST_COLUMNS]})
        for row in rows[:_MOST_TITLE_ROWS]
    ]
    return max(counts, default=0), counts.index(max(counts)) if counts else 0


def _headings(cells: Sequence[Any]) -> list[str]:
    names = [as_text(clean(cell)) for cell in cells]
    while names and not names[-1]:
        names.pop()
    if len(names) > files.MOST_COLUMNS:
        raise ValueError(f"the heading is past the limit of {files.MOST_COLUMNS:,} columns")
    return [x if x and names.index(x) == k else f"{x}\0{k}" for k, x in enumerate(names)]


def _footer_length(
    rows: Sequence[Sequence[Any]], headings: list[str], basis: Basis, footers: list[str]
) -> int:
    """How many of the last rows are remarks and totals. A row with a product is no total."""
    columns = match(headings, basis.mapped)
    telling = [headings.index(columns[x]) for x in ("product", "age", "birth_date") if x in columns]
    found: list[str] = []
    for row in reversed(rows[-_MOST_FOOTER_ROWS:]):
        cells = {
            k: text for k, cell in enumerate(row) if (text := as_text(clean(cell)).strip("\x1a"))
        }
        first, others = next(iter(cells.values()), ""), list(cells)[1:]
        remark = len(cells) <= 2 and re.search(_REMARK, first)
        if (
            cells
            and not remark
            and not (re.fullmatch(_TOTAL, first) and not {*others} & {*telling[:1]})
        ):
            break
        found.append(" ".join(cells.values())[:80])
    footers += found[::-1]
    return len(found)


def _same(frame: pl.DataFrame) -> pl.DataFrame:
    return frame


def _numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.Series(ROW, np.arange(first, first + len(frame))))


def _whole(frame: pl.DataFrame, basis: Basis, usual_mark: str | None) -> Policies:
    parts = frame.iter_slices(CHUNK_ROWS)
    chunks = ((partial(_same, x), len(x) / len(frame)) for x in parts)
    return _policies(frame, basis, usual_mark, chunks, lambda: len(frame))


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
    return _whole(_numbered(frame, 1), basis, ".")


def from_file(path: Path, basis: Basis) -> Policies:
    readers = {"text": _from_text, "workbook": _from_workbook, "parquet": _from_parquet}
    if (kind := files.kind_of(path)) not in readers:
        raise ValueError("policies must be CSV, Excel or Parquet, but this is XML or a web page")
    if "cells" in basis.reading and kind != "parquet":
        return _from_workbook(path, basis)
    return readers[kind](path, basis)


def _from_parquet(path: Path, basis: Basis) -> Policies:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20)
    total, batches = file.metadata.num_rows, map(pl.DataFrame, file.iter_batches(CHUNK_ROWS))
    first = next(batches, pl.DataFrame(file.schema_arrow.empty_table()))

    def chunks() -> Iterator[tuple[Chunk, float]]:
        done = 0
        with file:
            for frame in chain([first], batches):
                yield partial(_same, _numbered(frame, done + 1)), len(frame) / max(total, 1)
                done += len(frame)

    return _policies(first, basis, ".", chunks(), lambda: total)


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
    if not (found := {name: _header(rows, basis) for name, rows in sheets.items() if rows}):
        raise ValueError("the workbook is empty")
    if len(best := [name for name, (count, _) in found.items() if count >= len(REQUIRED) - 2]) > 1:
        raise ValueError(
            f"policies are on the sheets {best}; choose one with sheet under [policies]"
        )
    name = max(found, key=lambda x: found[x][0])
    top, footers = found[name][1], list[str]()
    headings, rows = _headings(sheets[name][top]), sheets[name][top + 1 :]
    rows = rows[: len(rows) - _footer_length(rows, headings, basis, footers)]
    numeric = {x for field_, x in match(headings, basis.mapped).items() if field_ not in TEXT}
    columns = [
        _column(x, [row[k] if k < len(row) else "" for row in rows], x in numeric)
        for k, x in enumerate(headings)
    ]
    policies = _whole(_numbered(pl.DataFrame(columns), skipped + top + 2), basis, None)
    policies.footers = footers
    return policies


def _column(heading: str, cells: list[Any], is_numeric: bool) -> pl.Series:
    if is_numeric and set(map(type, cells)) <= {float, int}:
        return pl.Series(heading, cells, pl.Float64, strict=False)
    exact = (
        unmarked(x) if is_numeric and type(x) is float and not x.is_integer() else x for x in cells
    )
    return pl.Series(heading, [as_text(x) for x in exact], pl.String)


def _split(text: str, first: int, headings: list[str], delimiter: str) -> pl.DataFrame:
    """Rows of text as a frame, with the damage that their numbers of cells show."""
    width = len(headings)
    if '"' not in text:
        lines = pl.Series([text.removesuffix("\n")]).str.split("\n").explode()
        frame = (
            lines.str.splitn(delimiter, width + 1)
            .struct.rename_fields([*headings, DAMAGE])
            .struct.unnest()
        )
        frame = _numbered(frame, first)
        if frame[DAMAGE].null_count() == len(frame) and not frame[headings[-1]].null_count():
            return frame.drop(DAMAGE)
        counts = lines.str.count_matches(delimiter, literal=True) + 1
    else:
        rows = list(files.split_rows(io.StringIO(text), delimiter, first))
        padded = [(*x[:width], *[None] * (width - len(x)), "".join(x[width:]), k) for k, x in rows]
        frame = pl.DataFrame(
            padded, {**dict.fromkeys([*headings, DAMAGE], pl.String), ROW: pl.Int64}, orient="row"
        )
        counts = pl.Series([len(x.cells) for x in rows], dtype=pl.Int64)
    if (counts == width).all():
        return frame.drop(DAMAGE)
    return _with_damage(frame, counts, headings, delimiter, text.endswith("\n"))


def _with_damage(
    frame: pl.DataFrame, counts: pl.Series, headings: list[str], delimiter: str, ended: bool
) -> pl.DataFrame:
    """DAMAGE comes with each row's surplus text, and leaves with what is wrong with the row."""
    width = len(headings)
    filled = (
        frame.select(pl.any_horizontal(pl.col(headings).str.strip_chars() != ""))
        .to_series()
        .fill_null(False)
    )
    short, usual = filled & (counts < width), counts.filter(filled).mode().min() or 0
    # A writer either leaves off all blank cells at the ends of rows, or none.
    pads = (filled & (frame[headings[-1]] == "")).any() or (short.sum() == 1 and filled.sum() > 5)
    shortest = (counts.filter(filled) <= counts[-1]).sum() == 1 < filled.sum()
    cut = short & (pads or (frame[ROW] == frame[ROW][-1]) & (shortest and not ended))
    # A delimiter at the end of every row is a habit, unless it follows the split of 100,000.
    split = pl.any_horizontal(pl.col(headings[1:]).str.contains(r"^0\d\d(\.\d+)?$"))
    odd = (counts != usual) | frame.select(split & (delimiter == ",")).to_series().fill_null(False)
    extra = (frame[DAMAGE].str.strip_chars(f"{delimiter} ") != "").fill_null(False)
    extra |= filled & (counts > width) & odd
    causes = pl.when(cut).then(pl.lit("the row is cut short: it has fewer cells than the others"))
    return frame.with_columns(
        causes.when(extra)
        .then(pl.lit("the row has more cells than the heading; is a delimiter inside a cell?"))
        .alias(DAMAGE)
    )


def _line(file: TextIO) -> str:
    if len(line := file.readline(_LONGEST_LINE)) == _LONGEST_LINE:
        raise ValueError(
            f"a line is past the limit of {_LONGEST_LINE:,} characters; are line ends missing?"
        )
    return line


def _whole_rows(file: TextIO, delimiter: str, first: int) -> str:
    """The next block of text, ending where a row ends even if a quoted cell spans lines."""
    text = file.read(CHUNK_CHARACTERS) + _line(file)
    if '"' not in text:
        return text
    lines = io.StringIO(text).readlines()
    wanted, taken = len(lines), list[str]()
    source = (taken.append(x) or x for x in chain(lines, iter(partial(_line, file), "")))  # type: ignore[func-returns-value]
    for row in files.split_rows(source, delimiter, first):
        # Two stray quotes close each other, and make one cell of the policies between them.
        if any(
            "\n" in x
            and x.count(delimiter) >= len(row.cells) - 1
            and re.search(rf"\d{re.escape(delimiter)}\d", x)
            for x in row.cells
        ):
            raise ValueError(f"row {row.number}: a quotation mark is not closed, and swallows rows")
        if len(taken) >= wanted:
            break
    return "".join(taken)


def _from_text(path: Path, basis: Basis) -> Policies:
    encoding, notes, footers = (
        str(basis.reading.get("encoding") or files.encoding_of(path)),
        list[str](),
        list[str](),
    )
    try:
        codecs.lookup(encoding)
    except LookupError:
        raise unknown("encoding", encoding, ["utf-8", "utf-16", "cp1250", "cp1252"]) from None
    if "encoding" not in basis.reading and files.may_be_garbled(path, encoding):
        notes.append(
            "the text was read as Windows-1252 but looks like another script; if it is garbled, "
            'set encoding under [policies], such as "cp1251", "gbk" or "shift-jis"'
        )
    with path.open(encoding=encoding) as file:
        start = "".join(islice(iter(partial(_line, file), ""), _MOST_TITLE_ROWS + 20))
    delimiter = files.delimiter_of(
        start,
        lambda rows, x: _header([row.cells for row in rows], basis)[0] * (x != files.WHITESPACE),
    )
    rows = list(files.lenient_rows(start, delimiter)) or [Row(1, [])]
    header = rows[_header([row.cells for row in rows], basis)[1]]
    headings, skip = (
        _headings(header.cells),
        header.number + sum(x.count("\n") for x in header.cells),
    )
    match(headings, basis.mapped)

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
                    text, following = text + following, _whole_rows(file, delimiter, first + lines)
                    lines = text.count("\n")
                if not following:
                    body = text.removesuffix("\n").rsplit("\n", _MOST_FOOTER_ROWS)
                    last = [
                        next(files.lenient_rows(x + "\n", delimiter)).cells
                        for x in body[-_MOST_FOOTER_ROWS:]
                    ]
                    if length := _footer_length(last, headings, basis, footers):
                        text = "".join(x + "\n" for x in body[:-length])
                if text:
                    yield (
                        partial(_split, text, first, headings, delimiter),
                        (position - done) / size,
                    )
                text, first, done = following, first + lines, position

    def least_rows() -> int:
        with path.open(encoding=encoding) as file:
            return (
                sum(x.count(delimiter) >= len(REQUIRED) - 3 and x[0] != delimiter for x in file)
                - skip
                - _MOST_FOOTER_ROWS
            )

    stream = chunks()
    if (first := next(stream, None)) is None:
        raise ValueError("there are no policies under the heading")
    sample = first[0]()
    rest = chain([(partial(_same, sample), first[1])], stream)
    return _policies(
        sample, basis, "." if delimiter == "," else None, rest, least_rows, notes, footers
    )
