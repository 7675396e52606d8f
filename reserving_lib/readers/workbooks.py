"""The cells of an Excel or OpenDocument workbook."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree.ElementTree import ParseError

from defusedxml.ElementTree import fromstring

from .._checks import unknown
from .values import simplify

_MOST_CELLS = 10_000_000
_MOST_UNPACKED_BYTES = 200_000_000
# A cell that shows an error, or a formula that was saved without its result.
_ERROR = rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*>(?:<f.*?)?<v>([^<]*)'
_NO_RESULT = (
    rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>()'
)

Faults = list[tuple[int, int, str]]


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = {
        x.get("Id"): x.get("Target") for x in fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    }
    return {
        sheet.get("name"): str(PurePosixPath("/xl", links[link]))[1:]
        for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def _inspect(path: Path, allowance: int) -> dict[str, Faults]:
    """Refuse a workbook that would swell in memory, and find each sheet's faulty cells.

    Calamine gives those cells as empty, which would pass for a value left out on purpose.
    """
    faults: dict[str, Faults] = {}
    if not zipfile.is_zipfile(path):
        return faults
    with zipfile.ZipFile(path) as archive:
        limit = allowance * _MOST_UNPACKED_BYTES
        if sum(entry.file_size for entry in archive.infolist()) > limit:
            raise ValueError(f"the workbook unpacks to more than the limit of {limit / 1e6:.0f} MB")
        for name, file in _sheet_files(archive).items():
            xml = archive.read(file)
            last = re.search(rb' r="[A-Z]+(\d+)"', xml[max(xml.rfind(b"<c "), 0) :])
            wide = set(re.findall(rb'<c r="([A-Z]{2,3})\d+"[^>/]*>', xml))
            if last and wide and int(last[1]) * max(map(_column, wide)) > allowance * _MOST_CELLS:
                raise ValueError(
                    f"a sheet spans more than the limit of {allowance * _MOST_CELLS:,} cells"
                )
            patterns = [x for x, sign in ((_ERROR, b't="e"'), (_NO_RESULT, b"</f>")) if sign in xml]
            faults[name] = [
                (int(row) - 1, _column(letters) - 1, text.decode() or "#UNCALCULATED!")
                for pattern in patterns
                for letters, row, text in re.findall(pattern, xml)
            ]
    return faults


def workbook_cells(
    path: Path, sheet: str | None, allowance: int = 1
) -> Iterator[tuple[str, list[list[Any]]]]:
    """Each sheet's name and cells. `allowance` multiplies the limits on size."""
    import python_calamine

    try:
        faults = _inspect(path, allowance)
        with path.open("rb") as file:
            book = python_calamine.CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if simplify(name) == simplify(sheet)]
            if not names:
                raise unknown("sheet", sheet, book.sheet_names)
        for name in names:
            cells = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for row, column, text in faults.get(name, ()):
                if row < len(cells) and column < len(cells[row]):
                    cells[row][column] = text
            yield name, cells
    except (python_calamine.CalamineError, zipfile.BadZipFile, KeyError, ParseError) as error:
        raise ValueError(f"the workbook is damaged, locked or not a workbook: {error}") from None
