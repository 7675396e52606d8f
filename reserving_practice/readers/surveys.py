"""What Calamine does not tell of a sheet, found by a pass over its cells before it is read.

Calamine holds a sheet as a rectangle, so one stray cell far out could take all the memory. It gives
an error as a blank, a formula that was never calculated as a blank or 0, and 4% as a bare 0.04.
Rows and columns count from 1 here.
"""

import re
import struct
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import product
from typing import IO
from xml.etree.ElementTree import Element
from xml.parsers import expat

from defusedxml.ElementTree import iterparse

from .values import is_error

SHOWN_IN_PERCENT = "%"
_ERROR = "#ERROR!"
_UNCALCULATED = "#UNCALCULATED!"

# A rectangle may always have the first of these many cells, or else the second for each filled one.
_ANY_SPAN = 4_000_000
_SPAN_A_CELL = 20

_OPEN_DOCUMENT = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"

# In an .xlsb, these kinds of record open a row, hold a cell's value, and hold an error.
_ROW_RECORD = 0
_VALUE_RECORDS = range(2, 12)
_ERROR_RECORDS = (3, 11)

# In an .xls, an error is the value of a BOOLERR record or the result of a FORMULA record. Each has
# its kind and its length, the row and the column, a style, and then the value.
_ERROR_IN_XLS = re.compile(
    rb"\x05\x02\x08\x00(....)...\x01|\x06\x00.[\x00-\x20](....)..\x02\x00.\x00..\xff\xff", re.DOTALL
)


@dataclass
class Survey:
    """How far the cells of a sheet reach, and `remarks` on some of them by (row, column).

    A remark is the text to put in the cell's place, unless it is `SHOWN_IN_PERCENT`.
    """

    rows: int = 0
    columns: int = 0
    filled: int = 0  # A cell that is stored once and repeated counts once.
    remarks: dict[tuple[int, int], str] = field(default_factory=dict)

    def add(self, row: int, column: int, remark: str = "") -> None:
        self.rows = max(self.rows, row)
        self.columns = max(self.columns, column)
        self.filled += 1
        if remark:
            self.remarks[row, column] = remark

    def check_span(self, name: str) -> None:
        if self.rows * self.columns > max(_ANY_SPAN, _SPAN_A_CELL * self.filled):
            raise ValueError(
                f"the sheet {name!r} reaches row {self.rows:,} and column "
                f"{column_name(self.columns - 1)}, past the limit for so few cells; delete any "
                "stray cell out there"
            )


@cache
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


class XlsxSurvey(Survey):
    """It follows the XML as it is parsed, and so holds only one cell at a time."""

    def __init__(
        self, xml: IO[bytes], percent_styles: Collection[str], zero_is_a_placeholder: bool
    ) -> None:
        super().__init__()
        self._percent_styles = percent_styles
        self._placeholders = ("", "0") if zero_is_a_placeholder else ("",)
        self._row = 0
        self._column = 0
        self._cell: dict[str, str] = {}  # The attributes of the latest cell.
        self._parts: set[str] = set()  # Its formula "f", its value "v" or its inline text "is".
        self._value = ""
        self._is_in_value = False

        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = self._start
        parser.CharacterDataHandler = self._text
        parser.EndElementHandler = self._end
        parser.EntityDeclHandler = _refuse_entity
        parser.ParseFile(xml)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self._is_in_value = name == "v"
        if name == "c":
            self._cell = attributes
            self._parts = set()
            self._value = ""
        elif name == "row":  # A row or a cell without an address follows the one before.
            self._row = int(attributes.get("r", self._row + 1))
            self._column = 0
        elif name in ("f", "v", "is"):
            self._parts.add(name)

    def _text(self, text: str) -> None:
        if self._is_in_value:
            self._value += text.strip()

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] != "c":
            return
        self._column += 1
        if address := self._cell.get("r"):
            letters = address.rstrip("0123456789")
            self._row = int(address[len(letters) :])
            self._column = column_index(letters.upper()) + 1
        if self._parts:
            self.add(self._row, self._column, self._remark())

    def _remark(self) -> str:
        kind = self._cell.get("t")
        if kind == "e":
            return self._value if is_error(self._value) else _ERROR
        if "f" in self._parts:
            has_text = "is" in self._parts or (kind == "str" and "v" in self._parts)
            if not has_text and self._value in self._placeholders:
                return _UNCALCULATED
        return SHOWN_IN_PERCENT if self._cell.get("s") in self._percent_styles else ""


def _refuse_entity(*declaration: object) -> None:
    raise ValueError("the XML declares entities, which are never expanded")


def of_open_document(content: IO[bytes]) -> Iterator[tuple[str, Survey]]:
    """Rows and cells have no address there. Each says how often it is repeated."""

    def repeats(element: Element, what: str) -> int:
        return int(element.get(f"{_OPEN_DOCUMENT}number-{what}-repeated", 1))

    survey = Survey()
    row = 0
    for _, element in iterparse(content):
        if element.tag == f"{_OPEN_DOCUMENT}table-row":
            rows = range(row + 1, row + repeats(element, "rows") + 1)
            row = rows[-1]
            column = 0
            for cell in element:
                columns = range(column + 1, column + repeats(cell, "columns") + 1)
                column = columns[-1]
                if cell.get(_VALUE_TYPE) or cell.get(f"{_OPEN_DOCUMENT}formula"):
                    survey.add(row, column)
                if remark := _remark_in_open_document(cell):
                    survey.check_span("of formulas")  # Few bytes may repeat a cell without end.
                    survey.remarks |= dict.fromkeys(product(rows, columns), remark)
            element.clear()
        elif element.tag == f"{_OPEN_DOCUMENT}table":
            yield element.get(f"{_OPEN_DOCUMENT}name", ""), survey
            survey = Survey()
            row = 0


def _remark_in_open_document(cell: Element) -> str:
    """Programs mark an error in several ways, but all show its text."""
    if not cell.get(f"{_OPEN_DOCUMENT}formula"):
        return ""
    shown = "".join(cell.itertext()).strip()
    if is_error(shown):
        return shown
    if any(name.endswith("value-type") and kind == "error" for name, kind in cell.items()):
        return _ERROR
    return "" if cell.get(_VALUE_TYPE) or len(cell) else _UNCALCULATED


def of_xlsb(data: bytes) -> Survey:
    """A record is its kind, its length and its content, which starts with its row or column."""
    survey = Survey()
    row = 0
    place = 0
    while place < len(data):
        kind, place = _seven_bits_a_byte(data, place)
        length, place = _seven_bits_a_byte(data, place)
        number = int.from_bytes(data[place : place + 4], "little") + 1
        if kind == _ROW_RECORD:
            row = number
        elif kind in _VALUE_RECORDS:
            survey.add(row, number, _ERROR if kind in _ERROR_RECORDS else "")
        place += length
    return survey


def errors_in_xls(data: bytes) -> list[tuple[int, int]]:
    """The (row, column) of each, on whichever sheet."""
    addresses = (match[1] or match[2] for match in _ERROR_IN_XLS.finditer(data))
    places = (struct.unpack("<HH", address) for address in addresses)
    return [(row + 1, column + 1) for row, column in places]


def _seven_bits_a_byte(data: bytes, place: int) -> tuple[int, int]:
    """The number at `place`, and where it ends. A byte's top bit says that another follows."""
    number = 0
    for count, byte in enumerate(data[place : place + 4]):
        number |= (byte & 0x7F) << (7 * count)
        if byte < 0x80:
            return number, place + count + 1
    return number, place + 4
