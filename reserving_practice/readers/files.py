"""From bytes to rows of cells: what kind of file it is, its encoding and its delimiter."""

import codecs
import csv
import io
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import NamedTuple

from reserving_lib._checks import name_refused, refusal

from .dates import looks_numeric
from .surveys import column_index
from .values import CellValue, clean
from .workbooks import File, workbook_cells

FilePath = str | os.PathLike[str]

WHITESPACE = " "
"""As a delimiter, it stands for any run of spaces."""

# No table comes near these limits, and a file past them would take minutes or gigabytes.
MOST_BYTES = 30_000_000
MOST_ROWS = 500_000
MOST_CELLS = 3_000_000
MOST_COLUMNS = 16_384  # As in Excel.
_LONGEST_LINE = 30 * MOST_COLUMNS

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_GZIP = b"\x1f\x8b"
_MARKS_AND_SPACES = b"\xef\xbb\xbf\xff\xfe \t\r\n"  # These may stand before a file's first letter.

# The kind and the encoding show in a file's first bytes. Its script shows in a few blocks.
_BYTES_FOR_KIND = 2048
_BYTES_FOR_ENCODING = 4096
_BLOCK = 1 << 20
_BLOCKS_FOR_SCRIPT = 3

# The delimiter shows in the first lines and cells, and the usual number of columns likewise.
_LINES_FOR_DELIMITER = 120
_CHARACTERS_FOR_DELIMITER = 400_000
_CELLS_FOR_DELIMITER = 200
_LINES_FOR_COLUMNS = 200

# Splitting at spaces as well finds a few more numbers, in headings such as "Duration 1". So tabs
# win if they find this share as many.
_TABS_WIN = 0.7

# Western text has no run of accented letters, no word made only of them, and none of these signs.
_NOT_WESTERN = (
    rb"[\x80-\xff]{3}|(?<![A-Za-z])[\xa1-\xff]{2}(?![A-Za-z])|[\xa1-\xbf][\xc0-\xff]"
    rb"|[\x81\x83\x8d\x8f\x90\x9d\x9f]"
)


class Row(NamedTuple):
    number: int  # As a text editor or a spreadsheet shows it.
    cells: list[CellValue]

    def get(self, column: int) -> CellValue:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    name: str
    rows: list[Row]  # The empty ones are left out.
    delimiter: str = ""
    across: bool = False  # Whether rows and columns have been swapped.
    cropped: int | None = None  # The first column that was kept, if the user named the cells.
    origin: int = 0  # If it was swapped, the number of rows above the first that was.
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
    def of(cls, cells: object) -> "Area":
        pattern = r"(?:'?(.+?)'?!)?([A-Z]{1,3})(\d+):([A-Z]{1,3})(\d+)"
        text = str(cells).replace("$", "").strip()
        match = re.fullmatch(pattern, text, re.IGNORECASE)
        if match:
            sheet, first_column, top, last_column, bottom = match.groups()
            left = column_index(first_column.upper())
            right = column_index(last_column.upper())
            if left <= right and 0 < int(top) <= int(bottom):
                return cls(sheet, slice(left, right + 1), range(int(top), int(bottom) + 1))
        raise ValueError(f'cells must be a range such as "B7:C118", got {cells!r}')


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Start every complaint about a file with its name."""
    try:
        yield
    except ValueError as error:
        raise refusal(name_refused(error), f"{name}: {error}") from None


def kind_of(path: File) -> str:
    """Tell "workbook", "parquet", "xml" and "text" apart by content, not by name."""
    with path.open("rb") as file:
        start = file.read(_BYTES_FOR_KIND)
    if not start:
        raise ValueError("the file is empty")
    if start.startswith((_ZIP, _OLD_EXCEL)):
        return "workbook"
    if start.startswith(b"PAR1"):
        return "parquet"
    if start.startswith((_GZIP, b"%PDF")):
        raise ValueError("the file is compressed or a PDF; supply the table as CSV or Excel")
    letters = start.replace(b"\0", b"").lstrip(_MARKS_AND_SPACES)
    return "xml" if re.match(rb"<[?!a-zA-Z]", letters) else "text"


def encoding_of(path: File) -> str:
    """By byte-order mark, else UTF-8 if the whole file is that, else Windows-1252."""
    with path.open("rb") as file:
        start = file.read(_BYTES_FOR_ENCODING)
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # In UTF-16, one of the two bytes of each plain letter or digit is zero.
    if start.count(0) > len(start) / 4:
        is_little_endian = start[1::2].count(0) > start[::2].count(0)
        return "utf-16-le" if is_little_endian else "utf-16-be"
    return next((x for x in ("utf-8-sig", "cp1252") if _decodes(path, x)), "latin-1")


def _decodes(path: File, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    with path.open("rb") as file:
        try:
            while block := file.read(_BLOCK):
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
    return True


def may_be_garbled(path: File, encoding: str) -> bool:
    """Whether text that was taken for Windows-1252 looks like another script."""
    if encoding not in ("cp1252", "latin-1"):
        return False
    with path.open("rb") as file:
        blocks = iter(lambda: file.read(_BLOCK), b"")
        with_accents = (block for block in blocks if not block.isascii())
        return any(re.search(_NOT_WESTERN, x) for x in islice(with_accents, _BLOCKS_FOR_SCRIPT))


def check_size(path: File, limit: int = MOST_BYTES) -> None:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
    if size > limit:
        raise ValueError(
            f"the file has at least {size / 1e6:.0f} MB; the limit is {limit / 1e6:.0f} MB"
        )


def read_text(path: File, encoding: str | None = None) -> str:
    check_size(path)
    with io.TextIOWrapper(path.open("rb"), encoding or encoding_of(path)) as file:
        text = file.read()
    return text.lstrip("\ufeff").rstrip("\x1a\0")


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
    if delimiter == WHITESPACE:
        yield from _aligned_rows(text.split("\n"))
        return
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    with suppress(csv.Error):
        for cells in reader:
            yield Row(number, cells)
            number = reader.line_num + 1


def _aligned_rows(lines: list[str]) -> Iterator[Row]:
    widths = Counter(len(line.split()) for line in lines[:_LINES_FOR_COLUMNS] if line.strip())
    usual_width = max(widths, key=widths.__getitem__, default=None)
    for number, line in enumerate(lines, start=1):
        # In aligned columns, a single space may be part of a heading.
        set_wide_apart = re.split(r"\s{2,}", line.strip())
        yield Row(number, set_wide_apart if len(set_wide_apart) == usual_width else line.split())


def _numbers_set_apart(rows: list[Row], delimiter: str) -> int:
    split = (row.cells[:_CELLS_FOR_DELIMITER] for row in rows if len(row.cells) > 1)
    cells = [cell for row in split for cell in row]
    found = sum(1 for cell in cells if looks_numeric(clean(cell)))
    if delimiter == WHITESPACE:  # It also splits titles, which must not tip the balance.
        return found - sum(1 for cell in cells if ";" in cell or cell.strip(",") != cell)
    return found + 1 if cells else 0  # A delimiter that splits anything beats one that does not.


def delimiter_of(text: str, score: Callable[[list[Row], str], int] = _numbers_set_apart) -> str:
    """The one that the file declares, or else that gives its first lines the best `score`."""
    if declared := re.match(r'"?sep=(.)"?\W*\n', text):
        return declared[1]
    first_lines = text[:_CHARACTERS_FOR_DELIMITER].split("\n")[:_LINES_FOR_DELIMITER]
    start = "\n".join(first_lines)
    scores = {x: score(list(lenient_rows(start, x)), x) for x in ("\t", ";", ",", "|", WHITESPACE)}
    best = max(scores, key=scores.__getitem__)
    if best == WHITESPACE and scores["\t"] > _TABS_WIN * scores[best]:
        return "\t"
    return best


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    if text.count("\n") > MOST_ROWS or text.count(delimiter.strip() or "\n") > MOST_CELLS:
        raise ValueError(
            f"the file is past the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells"
        )
    if max(map(len, text.split("\n"))) > _LONGEST_LINE:
        raise ValueError("a line is past the limit on length; are the line ends missing?")
    lines_read = 0
    for row in lenient_rows(text, delimiter):
        # A quoted cell may run over several lines, but not over rows of numbers.
        swallowed = [line for cell in row.cells if "\n" in cell for line in cell.split("\n")[1:]]
        if any(_is_a_row_of_numbers(line, delimiter) for line in swallowed):
            raise ValueError(f"row {row.number}: a quotation mark is not closed")
        lines_read = row.number + len(swallowed)
        yield row
    if lines_read < text.rstrip().count("\n"):
        raise ValueError(
            f"row {lines_read + 1} is not readable as CSV; is a quotation mark not closed?"
        )


def _is_a_row_of_numbers(line: str, delimiter: str) -> bool:
    return sum(1 for cell in line.split(delimiter) if looks_numeric(cell)) > 1


def tidy(rows: Iterable[Row], area: Area | None) -> list[Row]:
    """The rows within `area` that are not empty, with clean cells and no empty ones at the end."""
    kept = []
    for number, cells in rows:
        if area is not None:
            # The row above a range may hold its headings.
            if number not in area.rows and number != area.rows[0] - 1:
                continue
            cells = cells[area.columns]
        values = [clean(cell) for cell in cells]
        while values and values[-1] == "":
            values.pop()
        if values:
            kept.append(Row(number, values))

    if area is None or not kept or kept[0].number in area.rows:
        return kept
    above, *within = kept
    has_own_heading = bool(within) and not looks_numeric(within[0].get(1))
    is_a_heading = not any(map(looks_numeric, above.cells))
    return kept if is_a_heading and not has_own_heading else within


def read_sheets(path: File, sheet: str | None = None, cells: str | None = None) -> list[Sheet]:
    kind = kind_of(path)
    area = None
    cropped = None
    if cells is not None:
        area = Area.of(cells)
        sheet = area.sheet or sheet
        cropped = area.columns.start
    if kind == "workbook":
        check_size(path)
        sheets = []
        for name, cells_by_row in workbook_cells(path, sheet):
            rows = (Row(number, row) for number, row in enumerate(cells_by_row, start=1))
            sheets.append(Sheet(name, tidy(rows, area), cropped=cropped))
        return sheets
    if kind != "text":
        raise ValueError(f"a {kind} file cannot be read here; supply CSV, plain text or Excel")
    if sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but this file is not a workbook")
    text = read_text(path)
    delimiter = delimiter_of(text)
    return [Sheet("", tidy(_text_rows(text, delimiter), area), delimiter, cropped=cropped)]
