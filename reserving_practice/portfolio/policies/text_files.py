"""Stream a delimited policy file of any size."""

import codecs
import io
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from reserving_lib._checks import unknown

from ...readers import files
from ...readers.files import Row
from ..basis.basis import Basis
from ..basis.columns import REQUIRED
from .headings import headings_of
from .margins import (
    MOST_FOOTER_ROWS,
    MOST_TITLE_ROWS,
    above_heading,
    find_header,
    footers_of,
    together,
)
from .stream import Chunk, Outside, PolicyTable, chunk_of, layout_of, sample_of
from .text_rows import check_quotes, split_text

CHUNK_CHARACTERS = 6_000_000
_LONGEST_LINE = 1_000_000  # Characters.
_LONGEST_FOOTER = 5000  # Characters.
_LINES_AFTER_TITLES = 20  # They show the delimiter.

_GARBLED = (
    "the text was read as Windows-1252 but looks like another script; if it is garbled, set "
    'encoding under [policies], such as "cp1251", "gbk" or "shift-jis"'
)


@dataclass(frozen=True)
class _TextFile:
    path: Path
    encoding: str
    delimiter: str
    headings: list[str]
    lines_to_skip: int  # Those of the titles and the heading.
    outside: Outside


def from_text(path: Path, basis: Basis, open_files: ExitStack) -> PolicyTable:
    file = _examined(path, basis)
    chunks = open_files.enter_context(closing(_chunks(file, basis)))
    first = next(chunks, None)
    if first is None:
        raise ValueError("there are no policies under the heading")
    first_rows = first.read()
    first = replace(chunk_of(first_rows, first.share), footers=first.footers)
    usual_mark = "." if file.delimiter == "," else None
    return PolicyTable(
        layout=layout_of(first_rows, basis, usual_mark, is_typed=False),
        sample=sample_of(first_rows),
        chunks=chain([first], chunks),
        least_rows=partial(_least_rows, file),
        outside=file.outside,
    )


def _examined(path: Path, basis: Basis) -> _TextFile:
    encoding = _encoding(path, basis)
    with path.open(encoding=encoding) as file:
        start = "".join(islice(_lines(file), MOST_TITLE_ROWS + _LINES_AFTER_TITLES))

    def headings_found(rows: list[Row], delimiter: str) -> int:
        if delimiter == files.WHITESPACE:
            return 0
        return find_header([row.cells for row in rows], basis).known

    delimiter = files.delimiter_of(start, headings_found)
    rows = list(files.lenient_rows(start, delimiter)) or [Row(1, [])]
    top = find_header([row.cells for row in rows], basis).place
    for row in rows[: top + 1]:
        check_quotes(row, delimiter)
    header = rows[top]
    headings = headings_of(header.cells)
    lines_to_skip = header.number + sum(cell.count("\n") for cell in header.cells)

    outside = above_heading(rows[:top], headings, basis)
    if not basis.reading.encoding and files.may_be_garbled(path, encoding):
        outside = together(Outside({}, [_GARBLED]), outside)
    return _TextFile(path, encoding, delimiter, headings, lines_to_skip, outside)


def _encoding(path: Path, basis: Basis) -> str:
    encoding = str(basis.reading.encoding or files.encoding_of(path))
    try:
        codecs.lookup(encoding)
    except LookupError:
        raise unknown("encoding", encoding, ["utf-8", "utf-16", "cp1250", "cp1252"]) from None
    return encoding


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise ValueError(
                f"a line is past the limit of {_LONGEST_LINE:,} characters; are line ends missing?"
            )
        yield line


def _next_block(file: TextIO, delimiter: str, first: int) -> str:
    """Text from the row `first` on. It ends where a row ends, even if a quoted cell spans lines."""
    text = file.read(CHUNK_CHARACTERS) + next(_lines(file), "")
    if '"' not in text:
        return text
    lines = io.StringIO(text).readlines()
    taken: list[str] = []

    def taking() -> Iterator[str]:
        for line in chain(lines, _lines(file)):
            taken.append(line)
            yield line

    for row in files.split_rows(taking(), delimiter, first):
        check_quotes(row, delimiter)
        if len(taken) >= len(lines):
            break
    return "".join(taken)


def _chunks(file: _TextFile, basis: Basis) -> Generator[Chunk, None, None]:
    """It reads one block ahead, to know which is the last and may have a footer."""
    size = file.path.stat().st_size
    with file.path.open("rb") as raw, io.TextIOWrapper(raw, file.encoding) as opened:
        for _ in range(file.lines_to_skip):
            opened.readline()
        block_from = partial(_next_block, opened, file.delimiter)
        first = file.lines_to_skip + 1
        bytes_before = 0
        text = block_from(first)
        while text:
            position = raw.tell()
            following = block_from(first + text.count("\n"))
            if 0 < len(following) < _LONGEST_FOOTER:  # A footer stays with the last policies.
                text += following
                following = block_from(first + text.count("\n"))
            body, footers = (text, ()) if following else _without_footer(text, file, basis)
            read = partial(split_text, body, first, file.headings, file.delimiter)
            yield Chunk(read, (position - bytes_before) / size, footers)
            first += text.count("\n")
            bytes_before = position
            text = following


def _without_footer(text: str, file: _TextFile, basis: Basis) -> tuple[str, tuple[str, ...]]:
    lines = text.removesuffix("\n").rsplit("\n", MOST_FOOTER_ROWS)
    last_rows = [
        next(files.lenient_rows(line + "\n", file.delimiter)).cells
        for line in lines[-MOST_FOOTER_ROWS:]
    ]
    footers = footers_of(last_rows, file.headings, basis)
    if not footers:
        return text, ()
    return "".join(line + "\n" for line in lines[: -len(footers)]), footers


def _least_rows(file: _TextFile) -> int:
    fewest = len(REQUIRED) - 3  # Delimiters, since the basis may give some columns as constants.
    with file.path.open(encoding=file.encoding) as lines:
        full = sum(x.count(file.delimiter) >= fewest and x[0] != file.delimiter for x in lines)
    return full - file.lines_to_skip - MOST_FOOTER_ROWS
