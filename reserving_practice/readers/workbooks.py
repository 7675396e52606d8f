"""The cells of an Excel or OpenDocument workbook."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import IO, Literal, Protocol
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from defusedxml.ElementTree import fromstring

from reserving_lib._checks import unknown, warn

from . import surveys
from .surveys import SHOWN_IN_PERCENT, Survey, XlsxSurvey, column_name
from .values import CellValue, simplify, unmarked

_MOST_UNPACKED_BYTES = 200_000_000  # A small archive may unpack to enough to fill the memory.
_DAMAGE = zipfile.BadZipFile, KeyError, ParseError, ExpatError
_BUILT_IN_PERCENT_FORMATS = ("9", "10")
_LITERAL_TEXT = r'".*?"|[\\_*].'  # In a number format, a % within these does not scale the number.


class File(Protocol):
    """A path, or anything else that can be opened for reading as often as is needed."""

    @property
    def name(self) -> str: ...

    def open(self, mode: Literal["rb"]) -> IO[bytes]: ...


class UnknownSheetError(ValueError):
    def __init__(self, sheet: str | None, names: list[str]) -> None:
        super().__init__(str(unknown("sheet", sheet, names)))
        self.names = names


def workbook_cells(
    path: File, sheet: str | None, allowance: int = 1
) -> Iterator[tuple[str, list[list[CellValue]]]]:
    """Each sheet's name and cells. `allowance` multiplies the limit on size."""
    import python_calamine

    try:
        with path.open("rb") as file:
            surveyed = _surveyed(file, sheet, allowance)
            file.seek(0)
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        names = [name for name in book.sheet_names if _is_wanted(name, sheet)]
        if not names:
            raise UnknownSheetError(sheet, book.sheet_names)
        for name in names:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            _apply_remarks(surveyed.get(name, Survey()), cells)
            yield name, cells
    except (python_calamine.CalamineError, *_DAMAGE) as error:
        raise ValueError(f"the workbook is damaged, locked or not a workbook: {error}") from None


def _is_wanted(name: str, sheet: str | None) -> bool:
    return sheet is None or simplify(name) == simplify(sheet)


def _apply_remarks(survey: Survey, cells: list[list[CellValue]]) -> None:
    """Calamine leaves off the last rows and columns if they hold only formulas without a value."""
    for (number, column), remark in survey.remarks.items():
        cells.extend([] for _ in range(number - len(cells)))
        row = cells[number - 1]
        row.extend([""] * (column - len(row)))
        if remark != SHOWN_IN_PERCENT:
            row[column - 1] = remark
        elif type(row[column - 1]) in (int, float):
            row[column - 1] = unmarked(row[column - 1], power=2) + "%"


def _surveyed(file: IO[bytes], sheet: str | None, allowance: int) -> dict[str, Survey]:
    """By the name of each sheet. It also refuses a workbook that would be too large to read."""
    if file.read(2) != b"PK":
        _warn_of_errors(surveys.errors_in_xls(file.read()))
        return {}
    with zipfile.ZipFile(file) as archive:
        limit = allowance * _MOST_UNPACKED_BYTES
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            raise ValueError(f"the workbook unpacks to more than the limit of {limit / 1e6:.0f} MB")
        parts = archive.namelist()
        if "xl/workbook.xml" in parts:
            surveyed = dict(_of_xlsx(archive, sheet))
        elif "content.xml" in parts:
            with archive.open("content.xml") as content:
                surveyed = dict(surveys.of_open_document(content))
        else:
            sheets = (x for x in parts if re.fullmatch(r"xl/worksheets/\w+\.bin", x))
            surveyed = {part: surveys.of_xlsb(archive.read(part)) for part in sheets}
            _warn_of_errors([place for survey in surveyed.values() for place in survey.remarks])
    for name, survey in surveyed.items():
        survey.check_span(name)
    return surveyed


def _warn_of_errors(places: Sequence[tuple[int, int]]) -> None:
    """In a binary workbook we find the errors, but not the names of their sheets."""
    if places:
        row, column = places[0]
        warn(
            f"the workbook has errors in {len(places):,} of its cells, such as "
            f"{column_name(column - 1)}{row}, which are read as blanks; mend them, or save it as "
            ".xlsx to have those in the table named"
        )


def _of_xlsx(archive: zipfile.ZipFile, sheet: str | None) -> Iterator[tuple[str, Survey]]:
    """Of each sheet that is wanted."""
    book = fromstring(archive.read("xl/workbook.xml"))
    links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): PurePosixPath("/xl", link.get("Target")) for link in links}
    percent_styles = _percent_styles(archive)
    # A program that cannot calculate writes 0 for each formula, and asks for it to be done.
    settings = book.iterfind("{*}calcPr")
    zero_is_a_placeholder = any(x.get("fullCalcOnLoad") in ("1", "true") for x in settings)
    for entry in book.iterfind(".//{*}sheet"):
        name = entry.get("name")
        if _is_wanted(name, sheet):
            link = next(value for key, value in entry.items() if key.endswith("}id"))
            with archive.open(str(paths[link])[1:]) as xml:
                yield name, XlsxSurvey(xml, percent_styles, zero_is_a_placeholder)


def _percent_styles(archive: zipfile.ZipFile) -> set[str]:
    """The numbers of the cell styles that show a percentage."""
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = fromstring(archive.read("xl/styles.xml"))
    codes = {x.get("numFmtId"): x.get("formatCode", "") for x in styles.iterfind(".//{*}numFmt")}
    in_percent = {key for key, code in codes.items() if "%" in re.sub(_LITERAL_TEXT, "", code)}
    in_percent.update(_BUILT_IN_PERCENT_FORMATS)
    numbered = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return {str(number) for number, style in numbered if style.get("numFmtId") in in_percent}
