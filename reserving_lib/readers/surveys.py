"""How far the cells of a sheet reach.

A sheet is held as a rectangle, however few its cells. So one stray cell far out could take all the
memory, and is looked for before the sheet is read.
"""

import re
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import iterparse

# A rectangle may always have the first of these many cells, or else the second for each filled one.
_ANY_SPAN = 4_000_000
_SPAN_A_CELL = 20

_LONGEST_CELL = 9999  # A cell's address stands within so many bytes before its value.

_OPEN_DOCUMENT = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"

# The kinds of record in a binary workbook that open a row, and that hold a cell's value.
_ROW_RECORD = 0
_VALUE_RECORDS = range(2, 12)


class Span(NamedTuple):
    rows: int = 0
    columns: int = 0
    filled: int = 0  # A cell that is stored once and repeated counts once.

    def with_cell(self, row: int, column: int) -> "Span":
        """Both are counted from 1."""
        return Span(max(self.rows, row), max(self.columns, column), self.filled + 1)


def column_index(letters: str) -> int:
    """A is 0, and AA is 26."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def column_name(index: int) -> str:
    rounds, letter = divmod(index, 26)
    leading = column_name(rounds - 1) if rounds > 0 else ""
    return leading + chr(ord("A") + letter)


def check(name: str, span: Span) -> None:
    if span.rows * span.columns > max(_ANY_SPAN, _SPAN_A_CELL * span.filled):
        raise ValueError(
            f"the sheet {name!r} reaches row {span.rows:,} and column "
            f"{column_name(span.columns - 1)}, past the limit for so few cells; delete any stray "
            "cell out there"
        )


def of_xlsx(xml: bytes) -> Span:
    filled = rb'<(?:\w+:)?c r="%s"[^>/]*>'
    columns = re.findall(filled % rb"([A-Z]+)\d+", xml)
    last_value = xml.rfind(b"v>")
    around_the_last_value = xml[max(last_value - _LONGEST_CELL, 0) :]
    rows = re.findall(filled % rb"[A-Z]+(\d+)", around_the_last_value) or [b"0"]
    last_column = max((column_index(x.decode()) for x in set(columns)), default=0)
    return Span(int(rows[-1]), last_column + 1, len(columns))


def check_other_formats(archive: zipfile.ZipFile) -> None:
    """Every sheet of an OpenDocument workbook or a binary one."""
    for name in archive.namelist():
        if name == "content.xml":
            with archive.open(name) as content:
                for sheet, span in _of_open_document(content):
                    check(sheet, span)
        elif sheet_file := re.fullmatch(r"xl/worksheets/(\w+)\.bin", name):
            check(sheet_file[1], _of_xlsb(archive.read(name)))


def _of_open_document(content: IO[bytes]) -> Iterator[tuple[str, Span]]:
    """Rows and cells have no address there. Each says how often it is repeated."""

    def repeats(element: Element, what: str) -> int:
        return int(element.get(f"{_OPEN_DOCUMENT}number-{what}-repeated", 1))

    span = Span()
    row = 0
    for _, element in iterparse(content):
        if element.tag == f"{_OPEN_DOCUMENT}table-row":
            row += repeats(element, "rows")
            column = 0
            for cell in element:
                column += repeats(cell, "columns")
                if cell.get(_VALUE_TYPE) or cell.get(f"{_OPEN_DOCUMENT}formula"):
                    span = span.with_cell(row, column)
            element.clear()
        elif element.tag == f"{_OPEN_DOCUMENT}table":
            yield element.get(f"{_OPEN_DOCUMENT}name", ""), span
            span = Span()
            row = 0


def _of_xlsb(data: bytes) -> Span:
    """A record is its kind, its length and its content, which starts with its row or column."""
    span = Span()
    row = 0
    place = 0
    while place < len(data):
        kind, place = _seven_bits_a_byte(data, place)
        length, place = _seven_bits_a_byte(data, place)
        number = int.from_bytes(data[place : place + 4], "little") + 1
        if kind == _ROW_RECORD:
            row = number
        elif kind in _VALUE_RECORDS:
            span = span.with_cell(row, number)
        place += length
    return span


def _seven_bits_a_byte(data: bytes, place: int) -> tuple[int, int]:
    """The number at `place`, and where it ends. A byte's top bit says that another follows."""
    number = 0
    for count, byte in enumerate(data[place : place + 4]):
        number |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return number, place + count + 1
    return number, place + 4
