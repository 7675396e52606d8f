"""What a reader is given: a path, an open file, or a pandas or Polars frame."""

import datetime as dt
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from numbers import Integral, Real
from pathlib import Path, PurePath
from typing import IO, TypeGuard, cast

from reserving_lib._frames import Labelled, columns_of, is_labelled, only_counts_rows

from . import files
from .advice import Question, as_one_list
from .files import Area, FilePath, Row, Sheet
from .workbooks import File, UnknownSheetError

Readable = FilePath | IO[str] | IO[bytes] | Labelled


class OpenFile:
    """The content of an open file, which can be read again and again as a path can."""

    def __init__(self, file: IO[str] | IO[bytes]) -> None:
        name = getattr(file, "name", None)
        self.name = PurePath(name).name if isinstance(name, str) else "the open file"
        self.folder = Path(name).parent if isinstance(name, str) else Path()
        is_seekable = hasattr(file, "seekable") and file.seekable()
        start = file.tell() if is_seekable else None
        content = file.read(files.MOST_BYTES + 1)
        if start is not None:
            file.seek(start)  # A second call, with the options asked for, then finds it again.
        self._content = content.encode() if isinstance(content, str) else bytes(content)

    def open(self, mode: str) -> IO[bytes]:
        return io.BytesIO(self._content)


class Document:
    """A file or a frame, as sheets of cells."""

    def __init__(self, given: Readable) -> None:
        self.file: File | None = None
        self._rows: list[Row] = []
        if is_labelled(given):
            self.name = "the frame"
            self._rows = _rows_of(given)
        else:
            self.file = as_file(given)
            self.name = self.file.name
        self.stem = PurePath(self.name).stem if "." in self.name or is_path(given) else ""

    def sheets(self, sheet: str | None, cells: str | None) -> list[Sheet]:
        if self.file is not None:
            try:
                return files.read_sheets(self.file, sheet, cells)
            except UnknownSheetError as error:
                choices = {"sheet": error.names}
                raise Question(f"unknown sheet {sheet!r}", choices, phrase=as_one_list) from None
        if sheet is not None:
            raise ValueError(f"sheet={sheet!r} was given, but a frame has no sheets")
        area = None if cells is None else Area.of(cells)
        cropped = area.columns.start if area else None
        return [Sheet("", files.tidy(self._rows, area), cropped=cropped, is_frame=True)]


def is_path(given: object) -> TypeGuard[FilePath]:
    return isinstance(given, str | os.PathLike)


def as_file(given: object) -> Path | OpenFile:
    if is_path(given):
        return Path(given).expanduser()
    if not callable(getattr(given, "read", None)):
        raise ValueError(f"a path or an open file is needed, got a {type(given).__name__}")
    try:
        return OpenFile(cast(IO[bytes], given))
    except UnicodeDecodeError as error:
        raise ValueError(f'the open file cannot be decoded ({error}); open it with "rb"') from None


@contextmanager
def opened(given: Readable) -> Iterator[Document]:
    if not (is_path(given) or is_labelled(given) or hasattr(given, "read")):
        raise ValueError(
            "a reader takes a path, an open file, or a pandas or Polars frame; got a "
            f"{type(given).__name__}"
        )
    source = Document(given)
    with files.naming(source.name):
        yield source


def _rows_of(frame: Labelled) -> list[Row]:
    """As it would be saved: the headings, and then the rows with the index on their left."""
    index, columns = columns_of(frame)
    are_only_numbered = [x.headings for x in columns] == [(k,) for k in range(len(columns))]
    if not only_counts_rows(frame):
        columns = index + columns
    elif are_only_numbered:  # That is what pandas makes of columns without names.
        columns = [column._replace(headings=(None,)) for column in columns]
    length = max((len(column.cells) for column in columns), default=0)
    if len(columns) * length > files.MOST_CELLS:
        raise ValueError(f"the frame is past the limit of {files.MOST_CELLS:,} cells")

    depth = max((len(column.headings) for column in columns), default=0)
    written = []
    for column in columns:
        blanks = [None] * (depth - len(column.headings))
        written.append([_as_cell(value) for value in (*blanks, *column.headings, *column.cells)])
    rows = zip(*written, strict=True)
    return [Row(number, list(cells)) for number, cells in enumerate(rows, start=1)]


def _as_cell(value: object) -> object:
    if isinstance(value, str):
        return "" if value.startswith("Unnamed: ") else value  # That is pandas' blank heading.
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return float(value)
    return value if value is None or isinstance(value, dt.date) else str(value)
