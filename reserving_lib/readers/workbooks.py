"""The cells of an Excel or OpenDocument workbook."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import IO, Any, Protocol
from xml.etree.ElementTree import ParseError

from defusedxml.ElementTree import fromstring

from .._checks import unknown
from . import spans
from .spans import column_index
from .values import simplify, unmarked

_MOST_UNPACKED_BYTES = 200_000_000
_CELL = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"'
_FORMULA = _CELL + rb'(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)'


class File(Protocol):
    """A path, or anything else that can be opened for reading as often as is needed."""

    @property
    def name(self) -> str: ...

    def open(self, mode: Any) -> IO[Any]: ...


class UnknownSheetError(ValueError):
    def __init__(self, sheet: str | None, names: list[str]) -> None:
        super().__init__(str(unknown("sheet", sheet, names)))
        self.names = names


def _percent_styles(archive: zipfile.ZipFile) -> list[bytes]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = fromstring(archive.read("xl/styles.xml"))
    codes = {x.get("numFmtId"): x.get("formatCode", "") for x in styles.iterfind(".//{*}numFmt")}
    shown = {
        "9",
        "10",
        *(k for k, code in codes.items() if "%" in re.sub(r'".*?"|[\\_*].', "", code)),
    }
    formats = enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
    return [b"%d" % k for k, x in formats if x.get("numFmtId") in shown]


def _remarks(
    file: IO[bytes], sheet: str | None, allowance: int
) -> dict[str, list[tuple[int, int, str]]]:
    """What Calamine does not tell of each sheet's cells, as (row, column, text or "%").

    It gives errors as empty cells, a formula never calculated as empty or 0, and 4% as a bare 0.04.
    """
    if not zipfile.is_zipfile(file):
        return {}
    with zipfile.ZipFile(file) as archive:
        limit, remarks = allowance * _MOST_UNPACKED_BYTES, {}
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            raise ValueError(f"the workbook unpacks to more than the limit of {limit / 1e6:.0f} MB")
        if "xl/workbook.xml" not in archive.namelist():
            spans.check_other_formats(archive)
            return {}
        book, styles = archive.read("xl/workbook.xml"), b"|".join(_percent_styles(archive))
        links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        files = {x.get("Id"): str(PurePosixPath("/xl", x.get("Target")))[1:] for x in links}
        zero = rb"|<v>0</v>" if b'fullCalcOnLoad="1"' in book else b""  # a writer's placeholder
        for entry in fromstring(book).iterfind(".//{*}sheet"):
            if sheet is not None and simplify(entry.get("name")) != simplify(sheet):
                continue
            xml = archive.read(next(files[x] for key, x in entry.items() if key.endswith("}id")))
            spans.check(entry.get("name"), spans.of_xlsx(xml))
            searches = (
                (styles, _CELL + rb' s="(?:%s)"()' % styles, "%"),
                (b't="e"' in xml, _CELL + rb'[^>]* t="e"[^>]*>(?:<f.*?)?<v>([^<]*)', "#ERROR!"),
                (b"<f" in xml, _FORMULA + rb"(?:<v ?/>|<v></v>%s)?</c>()" % zero, "#UNCALCULATED!"),
            )
            remarks[entry.get("name")] = [
                (int(row) - 1, column_index(letters.decode()), text.decode() or default)
                for needed, pattern, default in searches
                for letters, row, text in (re.findall(pattern, xml) if needed else ())
            ]
    return remarks


def workbook_cells(
    path: File, sheet: str | None, allowance: int = 1
) -> Iterator[tuple[str, list[list[Any]]]]:
    """Each sheet's name and cells. `allowance` multiplies the limit on size."""
    import python_calamine

    try:
        with path.open("rb") as file:
            remarks = _remarks(file, sheet, allowance)
            file.seek(0)
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        if not (
            names := [
                x for x in book.sheet_names if sheet is None or simplify(x) == simplify(sheet)
            ]
        ):
            raise UnknownSheetError(sheet, book.sheet_names)
        for name in names:
            cells: Any = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for row, column, text in remarks.get(name, ()):
                if row >= len(cells) or column >= len(cells[row]):
                    continue
                if text != "%":
                    cells[row][column] = text
                elif type(cells[row][column]) in (int, float):
                    cells[row][column] = unmarked(cells[row][column], 2) + "%"
            yield name, cells
    except (python_calamine.CalamineError, zipfile.BadZipFile, KeyError, ParseError) as error:
        raise ValueError(f"the workbook is damaged, locked or not a workbook: {error}") from None
