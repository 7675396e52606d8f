"""From bytes to rows of cells: what kind of file it is, its encoding and its delimiter."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from .values import clean, looks_numeric
from .workbooks import workbook_cells

FilePath = str | os.PathLike[str]

MOST_BYTES = 30_000_000
MOST_ROWS = 500_000
WHITESPACE = " "


class Row(NamedTuple):
    number: int  # as a text editor or a spreadsheet shows it
    cells: list[Any]

    def get(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str
    rows: list[Row]  # without the empty ones
    delimiter: str = ""


@contextmanager
def naming(path: FilePath) -> Iterator[Path]:
    """Start every complaint about a file with its name."""
    try:
        yield Path(path).expanduser()
    except ValueError as error:
        raise ValueError(f"{Path(path).name}: {error}") from None


def kind_of(path: Path) -> str:
    """Tell "workbook", "parquet", "xml" and "text" apart by content, not by name."""
    with path.open("rb") as file:
        start = file.read(2048)
    if not start:
        raise ValueError("the file is empty")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "workbook"
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith((b"\x1f\x8b", b"%PDF")):
        raise ValueError("the file is compressed or a PDF; supply the table as CSV or Excel")
    letters = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return "xml" if re.match(rb"<[?!a-zA-Z]", letters) else "text"


def encoding_of(path: Path) -> str:
    """By byte-order mark, else UTF-8 if the whole file is that, else Windows-1252."""
    with path.open("rb") as file:
        start = file.read(4096)
        if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return "utf-32"
        if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return "utf-16"
        if start.count(0) > len(start) / 4:
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        for encoding in ("utf-8-sig", "cp1252"):
            file.seek(0)
            decoder = codecs.getincrementaldecoder(encoding)()
            try:
                while block := file.read(1 << 22):
                    decoder.decode(block)
                decoder.decode(b"", final=True)
            except UnicodeDecodeError:
                continue
            return encoding
    return "latin-1"


def check_size(path: Path, limit: int = MOST_BYTES) -> None:
    if (size := path.stat().st_size) > limit:
        raise ValueError(f"the file has {size / 1e6:.0f} MB; the limit is {limit / 1e6:.0f} MB")


def read_text(path: Path) -> str:
    check_size(path)
    return path.read_text(encoding_of(path)).lstrip("\ufeff").rstrip("\x1a\0")


def split_rows(text: str, delimiter: str, strict: bool = True) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        lines = text.split("\n")
        usual = Counter(len(line.split()) for line in lines[:200] if line.strip()).most_common(1)
        for number, line in enumerate(lines, 1):
            # In aligned columns, a single space may be part of a heading.
            wide = re.split(r"\s{2,}", line.strip())
            yield Row(number, wide if usual and len(wide) == usual[0][0] else line.split())
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            yield Row(number, cells)
            number = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"row {number} is not readable as CSV: {error}") from None


def delimiter_of(text: str) -> str:
    """The delimiter that sets most numbers and dates apart in the first lines."""
    if declared := re.match(r'"?sep=(.)"?\W*\n', text):
        return declared[1]
    start = "\n".join(text[:400_000].split("\n")[:120])

    def score(delimiter: str) -> int:
        rows = (row.cells for row in split_rows(start, delimiter, strict=False))
        cells = [cell for row in rows if len(row) > 1 for cell in row]
        found = sum(looks_numeric(clean(cell)) for cell in cells)
        if delimiter == WHITESPACE:  # it also splits titles, which must not tip the balance
            return found - sum(";" in cell or cell.strip(",") != cell for cell in cells)
        return found + bool(cells)

    return max(["\t", ";", ",", "|", WHITESPACE], key=score)


def _tidy(rows: Iterator[Row], most_rows: int) -> list[Row]:
    kept: list[Row] = []
    for number, cells in rows:
        values = [clean(cell) for cell in cells]
        while values and values[-1] == "":
            values.pop()
        if values:
            kept.append(Row(number, values))
        if len(kept) > most_rows:
            raise ValueError(f"the table has more rows than the limit of {most_rows:,}")
    return kept


def read_sheets(path: Path, sheet: str | None = None) -> list[Sheet]:
    kind = kind_of(path)
    if kind == "workbook":
        check_size(path)
        return [
            Sheet(name, _tidy((Row(*pair) for pair in enumerate(cells, 1)), MOST_ROWS))
            for name, cells in workbook_cells(path, sheet)
        ]
    if kind != "text":
        raise ValueError(f"a {kind} file cannot be read here; supply CSV, plain text or Excel")
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but this file is not a workbook")
    text = read_text(path)
    if text.count("\n") > MOST_ROWS:
        raise ValueError(f"the file has more rows than the limit of {MOST_ROWS:,}")
    delimiter = delimiter_of(text)
    return [Sheet("", _tidy(split_rows(text, delimiter), MOST_ROWS), delimiter)]
