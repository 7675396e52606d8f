"""The cells of an Excel or OpenDocument workbook."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, Literal, NamedTuple, Protocol
from xml.etree.ElementTree import ParseError

from defusedxml.ElementTree import fromstring

from .._checks import unknown
from . import surveys
from .surveys import column_index
from .values import CellValue, simplify, unmarked

_MOST_UNPACKED_BYTES = 200_000_000  # A small archive may unpack to enough to fill the memory.
_BUILT_IN_PERCENT_FORMATS = ("9", "10")
_LITERAL_TEXT = r'".*?"|[\\_*].'  # In a number format, a % within these does not scale the number.
_SHOWN_IN_PERCENT = "%"

# In a sheet's XML: the start of a cell with its column and row, and of one that holds a formula.
_CELL = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"'
_FORMULA = _CELL + rb'(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)'


class File(Protocol):
    """A path, or anything else that can be opened for reading as often as is needed."""

    @property
    def name(self) -> str: ...

    def open(self, mode: Literal["rb"]) -> IO[bytes]: ...


class UnknownSheetError(ValueError):
    def __init__(self, sheet: str | None, names: list[str]) -> None:
        super().__init__(str(unknown("sheet", sheet, names)))
        self.names = names


class _Remark(NamedTuple):
    """What Calamine does not tell of a cell. Rows and columns count from 0.

    It gives errors as empty cells, a formula never calculated as empty or 0, and 4% as a bare 0.04.
    """

    row: int
    column: int
    text: str  # What to put in the cell's place, unless it is `_SHOWN_IN_PERCENT`.


def workbook_cells(
    path: File, sheet: str | None, allowance: int = 1
) -> Iterator[tuple[str, list[list[CellValue]]]]:
    """Each sheet's name and cells. `allowance` multiplies the limit on size."""
    import python_calamine

    try:
        with path.open("rb") as file:
            remarks = _remarks(file, sheet, allowance)
            file.seek(0)
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if _is_wanted(name, sheet)]
        if not names:
            raise UnknownSheetError(sheet, book.sheet_names)
        for name in names:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for remark in remarks.get(name, ()):
                _apply(remark, cells)
            yield name, cells
    except (python_calamine.CalamineError, zipfile.BadZipFile, KeyError, ParseError) as error:
        raise ValueError(f"the workbook is damaged, locked or not a workbook: {error}") from None


def _is_wanted(name: str, sheet: str | None) -> bool:
    return sheet is None or simplify(name) == simplify(sheet)


def _apply(remark: _Remark, cells: list[list[CellValue]]) -> None:
    if remark.row >= len(cells) or remark.column >= len(cells[remark.row]):
        return
    row = cells[remark.row]
    if remark.text != _SHOWN_IN_PERCENT:
        row[remark.column] = remark.text
    elif type(row[remark.column]) in (int, float):
        row[remark.column] = unmarked(row[remark.column], power=2) + "%"


def _remarks(file: IO[bytes], sheet: str | None, allowance: int) -> dict[str, list[_Remark]]:
    """By the name of each sheet. It also refuses a workbook that would be too large to read."""
    if not zipfile.is_zipfile(file):
        return {}
    with zipfile.ZipFile(file) as archive:
        limit = allowance * _MOST_UNPACKED_BYTES
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            raise ValueError(f"the workbook unpacks to more than the limit of {limit / 1e6:.0f} MB")
        if "xl/workbook.xml" not in archive.namelist():
            surveys.check_other_formats(archive)
            return {}

        book = archive.read("xl/workbook.xml")
        percent_styles = _percent_styles(archive)
        # A program that cannot calculate writes 0 for each formula, and asks for it to be done.
        zero_is_a_placeholder = b'fullCalcOnLoad="1"' in book
        remarks = {}
        for name, xml in _sheets(archive, book, sheet):
            surveys.check(name, surveys.of_xlsx(xml))
            remarks[name] = _remarks_in(xml, percent_styles, zero_is_a_placeholder)
    return remarks


def _sheets(
    archive: zipfile.ZipFile, book: bytes, sheet: str | None
) -> Iterator[tuple[str, bytes]]:
    """The name and the XML of each sheet that is wanted."""
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): PurePosixPath("/xl", link.get("Target")) for link in links}
    for entry in fromstring(book).iterfind(".//{*}sheet"):
        name = entry.get("name")
        if _is_wanted(name, sheet):
            link = next(value for key, value in entry.items() if key.endswith("}id"))
            yield name, archive.read(str(paths[link])[1:])


def _percent_styles(archive: zipfile.ZipFile) -> list[bytes]:
    """The numbers of the cell styles that show a percentage."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = fromstring(archive.read("xl/styles.xml"))
    codes = {x.get("numFmtId"): x.get("formatCode", "") for x in styles.iterfind(".//{*}numFmt")}
    in_percent = {key for key, code in codes.items() if "%" in re.sub(_LITERAL_TEXT, "", code)}
    in_percent.update(_BUILT_IN_PERCENT_FORMATS)
    numbered = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return [b"%d" % number for number, style in numbered if style.get("numFmtId") in in_percent]


def _remarks_in(
    xml: bytes, percent_styles: list[bytes], zero_is_a_placeholder: bool
) -> list[_Remark]:
    def found(pattern: bytes, default: str) -> list[_Remark]:
        """The pattern's groups are the column, the row and any text."""
        matching = []
        for letters, row, text in re.findall(pattern, xml):
            column = column_index(letters.decode())
            matching.append(_Remark(int(row) - 1, column, text.decode() or default))
        return matching

    remarks = []
    if percent_styles:
        remarks += found(_CELL + rb' s="(?:%s)"()' % b"|".join(percent_styles), _SHOWN_IN_PERCENT)
    if b't="e"' in xml:
        remarks += found(_CELL + rb'[^>]* t="e"[^>]*>(?:<f.*?)?<v>([^<]*)', "#ERROR!")
    if b"<f" in xml:
        no_value = rb"<v ?/>|<v></v>" + (rb"|<v>0</v>" if zero_is_a_placeholder else b"")
        remarks += found(_FORMULA + rb"(?:%s)?</c>()" % no_value, "#UNCALCULATED!")
    return remarks
