"""From bytes to rows of cells: what kind of file it is, its encoding and its delimiter."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain, count, islice
from typing import Any, NamedTuple

from .spans import column_index
from .values import clean, looks_numeric
from .workbooks import File, workbook_cells

FilePath = str | os.PathLike[str]

MOST_BYTES = 30_000_000
MOST_ROWS = 500_000
MOST_COLUMNS = 16_384
WHITESPACE = " "
MOST_CELLS = 3_000_000

# Western text has no run of accented letters, no word made only of them, and none of these signs.
_NOT_WESTERN = (
    rb"[\x80-\xff]{3}|(?<![A-Za-z])[\xa1-\xff]{2}(?![A-Za-z])|[\xa1-\xbf][\xc0-\xff]"
    rb"|[\x81\x83\x8d\x8f\x90\x9d\x9f]"
)


class Row(NamedTuple):
    number: int  # as a text editor or a spreadsheet shows it
    cells: list[Any]

    def get(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str
    rows: list[Row]  # without the empty ones
    delimiter: str = ""
    across: bool = False  # whether rows and columns have been swapped
    cropped: int | None = None  # the first column kept, if the user named the cells
    origin: int = 0  # if swapped, the rows above the first that was
    is_frame: bool = False

    @property
    def is_only_the_table(self) -> bool:
        """Whether the user has cut it out, as a range of cells or as a frame."""
        return self.cropped is not None or self.is_frame


class Area(NamedTuple):
    """A range such as B7:C118: columns from 0, and rows from 1."""

    sheet: str | None
    columns: slice
    rows: range

    @classmethod
    def of(cls, cells: Any) -> "Area":
        pattern = r"(?:'?(.+?)'?!)?([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d+)"
        if match := re.fullmatch(pattern, str(cells).replace("$", "").strip(), re.I):
            left, right = (column_index(match[k].upper()) for k in (2, 4))
            if left <= right and 0 < int(match[3]) <= int(match[5]):
                return cls(
                    match[1], slice(left, right + 1), range(int(match[3]), int(match[5]) + 1)
                )
        raise ValueError(f'cells must be a range such as "B7:C118", got {cells!r}')


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Start every complaint about a file with its name."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def kind_of(path: File) -> str:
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


def encoding_of(path: File) -> str:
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


def may_be_garbled(path: File, encoding: str) -> bool:
    """Whether text that was taken for Windows-1252 looks like another script."""
    if encoding not in ("cp1252", "latin-1"):
        return False
    with path.open("rb") as file:
        blocks = (x for x in iter(lambda: file.read(1 << 20), b"") if not x.isascii())
        return any(re.search(_NOT_WESTERN, block) for block in islice(blocks, 3))


def check_size(path: File, limit: int = MOST_BYTES) -> None:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
    if size > limit:
        raise ValueError(
            f"the file has at least {size / 1e6:.0f} MB; the limit is {limit / 1e6:.0f} MB"
        )


def read_text(path: File, encoding: Any = None) -> str:
    check_size(path)
    with io.TextIOWrapper(path.open("rb"), str(encoding or encoding_of(path))) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a\0")


def split_rows(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """Rows of CSV. It is strict about quotes, since a stray one would swallow the rows after it."""
    padded = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    lines = (padded.sub('"', x) if '" ' in x else x for x in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = first
    try:
        for cells in reader:
            yield Row(number, cells)
            number = first + reader.line_num
    except csv.Error as error:
        raise ValueError(f"row {number}: a quotation mark is not closed ({error})") from None


def lenient_rows(text: str, delimiter: str) -> Iterator[Row]:
    """For titles and footers, whose quotes are prose. The rows end where CSV does."""
    lines = text.split("\n")
    if delimiter == WHITESPACE:
        usual = Counter(len(line.split()) for line in lines[:200] if line.strip()).most_common(1)
        for number, line in enumerate(lines, 1):
            # In aligned columns, a single space may be part of a heading.
            wide = re.split(r"\s{2,}", line.strip())
            yield Row(number, wide if usual and len(wide) == usual[0][0] else line.split())
        return
    reader, number = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), 1
    with suppress(csv.Error):
        for cells in reader:
            yield Row(number, cells)
            number = reader.line_num + 1


def _numbers_set_apart(rows: list[Row], delimiter: str) -> int:
    cells = [cell for row in rows if len(row.cells) > 1 for cell in row.cells[:200]]
    found = sum(looks_numeric(clean(cell)) for cell in cells)
    if delimiter == WHITESPACE:  # it also splits titles, which must not tip the balance
        return found - sum(";" in cell or cell.strip(",") != cell for cell in cells)
    return found + bool(cells)


def delimiter_of(text: str, score: Callable[[list[Row], str], int] = _numbers_set_apart) -> str:
    """The one that the file declares, or else that gives its first lines the best `score`."""
    if declared := re.match(r'"?sep=(.)"?\W*\n', text):
        return declared[1]
    start = "\n".join(text[:400_000].split("\n")[:120])
    scores = {x: score(list(lenient_rows(start, x)), x) for x in "\t;,|" + WHITESPACE}
    best = max(scores, key=scores.__getitem__)
    # Splitting at spaces as well finds a few more numbers, in headings such as "Duration 1".
    return "\t" if best == WHITESPACE and scores["\t"] > 0.7 * scores[best] else best


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    if text.count("\n") > MOST_ROWS or text.count(delimiter.strip() or "\n") > MOST_CELLS:
        raise ValueError(
            f"the file is past the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
        )
    if max(map(len, text.split("\n"))) > 30 * MOST_COLUMNS:
        raise ValueError("a line is past the limit on length; are the line ends missing?")
    lines = 0
    for row in lenient_rows(text, delimiter):
        inner = list(chain(*(cell.split("\n")[1:] for cell in row.cells if "\n" in cell)))
        if any(delimiter in x and sum(map(looks_numeric, x.split(delimiter))) > 1 for x in inner):
            raise ValueError(f"row {row.number}: a quotation mark is not closed")
        lines = row.number + len(inner)
        yield row
    if lines < text.rstrip().count("\n"):
        raise ValueError(f"row {lines + 1} is not readable as CSV; is a quotation mark not closed?")


def tidy(rows: Iterable[Row], area: Area | None) -> list[Row]:
    kept: list[Row] = []
    for number, cells in rows:
        # The row above a range may hold its headings.
        if area is None or number in area.rows or number == area.rows[0] - 1:
            values = [clean(cell) for cell in (cells[area.columns] if area else cells)]
            while values and values[-1] == "":
                values.pop()
            kept += [Row(number, values)] * bool(values)
    if area and kept and kept[0].number not in area.rows:
        headed = len(kept) > 1 and not looks_numeric(kept[1].get(1))
        return kept[headed or any(map(looks_numeric, kept[0].cells)) :]
    return kept


def read_sheets(path: File, sheet: str | None = None, cells: str | None = None) -> list[Sheet]:
    kind, area = kind_of(path), None if cells is None else Area.of(cells)
    sheet, cropped = (area.sheet or sheet, area.columns.start) if area else (sheet, None)
    if kind == "workbook":
        check_size(path)
        return [
            Sheet(name, tidy(map(Row, count(1), rows), area), cropped=cropped)
            for name, rows in workbook_cells(path, sheet)
        ]
    if kind != "text":
        raise ValueError(f"a {kind} file cannot be read here; supply CSV, plain text or Excel")
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but this file is not a workbook")
    text = read_text(path)
    delimiter = delimiter_of(text)
    return [Sheet("", tidy(_text_rows(text, delimiter), area), delimiter, cropped=cropped)]
