"""Stream a delimited policy file of any size, and mark the rows that are damaged."""

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import polars as pl

from ..._checks import unknown
from ...readers import files
from ..basis.basis import Basis
from ..basis.columns import REQUIRED, match
from .stream import (
    DAMAGE,
    MOST_FOOTER_ROWS,
    MOST_TITLE_ROWS,
    ROW,
    Chunk,
    Policies,
    as_it_is,
    find_header,
    footer_length,
    headings_of,
    numbered,
    policies_of,
)

CHUNK_CHARACTERS = 6_000_000
_LONGEST_LINE, _LONGEST_FOOTER = 1_000_000, 5000  # characters


def _split(text: str, first: int, headings: list[str], delimiter: str) -> pl.DataFrame:
    """Rows of text as a frame, with the damage that their numbers of cells show."""
    width, names = len(headings), [*headings, DAMAGE]
    if '"' not in text:
        lines = pl.Series([text.removesuffix("\n")]).str.split("\n").explode()
        cells = lines.str.splitn(delimiter, width + 1).struct.rename_fields(names)
        frame = numbered(cells.struct.unnest(), first)
        if frame[DAMAGE].null_count() == len(frame) and not frame[headings[-1]].null_count():
            return frame.drop(DAMAGE)
        counts = lines.str.count_matches(delimiter, literal=True) + 1
    else:
        rows = list(files.split_rows(io.StringIO(text), delimiter, first))
        padded = [(*x[:width], *[None] * (width - len(x)), "".join(x[width:]), k) for k, x in rows]
        schema = {**dict.fromkeys(names, pl.String), ROW: pl.Int64}
        frame = pl.DataFrame(padded, schema, orient="row")
        counts = pl.Series([len(x.cells) for x in rows], dtype=pl.Int64)
    if (counts == width).all():
        return frame.drop(DAMAGE)
    return _with_damage(frame, counts, headings, delimiter, text.endswith("\n"))


def _with_damage(
    frame: pl.DataFrame, counts: pl.Series, headings: list[str], delimiter: str, ended: bool
) -> pl.DataFrame:
    """DAMAGE comes with each row's surplus text, and leaves with what is wrong with the row."""

    def anywhere(test: pl.Expr) -> pl.Series:
        return frame.select(pl.any_horizontal(test)).to_series().fill_null(False)

    filled = anywhere(pl.col(headings).str.strip_chars() != "")
    short, usual = filled & (counts < len(headings)), counts.filter(filled).mode().min() or 0

    # A writer either leaves off all blank cells at the ends of rows, or none.
    pads = (filled & (frame[headings[-1]] == "")).any() or (short.sum() == 1 and filled.sum() > 5)
    broken_off = not ended and (counts.filter(filled) <= counts[-1]).sum() == 1 < filled.sum()
    cut = short & (pads or (frame[ROW] == frame[ROW][-1]) & broken_off)

    # A delimiter at the end of every row is a habit, unless it follows the split of 100,000.
    split = anywhere(pl.col(headings[1:]).str.contains(r"^0\d\d(\.\d+)?$")) & (delimiter == ",")
    extra = anywhere(pl.col(DAMAGE).str.strip_chars(f"{delimiter} ") != "")
    extra |= filled & (counts > len(headings)) & ((counts != usual) | split)

    too_few = pl.lit("the row is cut short: it has fewer cells than the others")
    too_many = pl.lit("the row has more cells than the heading; is a delimiter inside a cell?")
    return frame.with_columns(pl.when(cut).then(too_few).when(extra).then(too_many).alias(DAMAGE))


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise ValueError(
                f"a line is past the limit of {_LONGEST_LINE:,} characters; are line ends missing?"
            )
        yield line


def _holds_policies(cell: str, width: int, delimiter: str) -> bool:
    """Two stray quotes close each other, and make one cell of the rows between them."""
    numbers = rf"\d{re.escape(delimiter)}\d"
    return "\n" in cell and cell.count(delimiter) >= width - 1 and bool(re.search(numbers, cell))


def _whole_rows(file: TextIO, delimiter: str, first: int) -> str:
    """The next block of text, ending where a row ends even if a quoted cell spans lines."""
    text = file.read(CHUNK_CHARACTERS) + next(_lines(file), "")
    if '"' not in text:
        return text
    lines, taken = io.StringIO(text).readlines(), list[str]()

    def taking() -> Iterator[str]:
        for line in chain(lines, _lines(file)):
            taken.append(line)
            yield line

    for row in files.split_rows(taking(), delimiter, first):
        if any(_holds_policies(x, len(row.cells), delimiter) for x in row.cells):
            raise ValueError(f"row {row.number}: a quotation mark is not closed, and swallows rows")
        if len(taken) >= len(lines):
            break
    return "".join(taken)


class _TextFile:
    def __init__(self, path: Path, basis: Basis) -> None:
        self._path, self._basis = path, basis
        self.notes, self.footers = list[str](), list[str]()
        self._encoding = self._find_encoding()
        with path.open(encoding=self._encoding) as file:
            start = "".join(islice(_lines(file), MOST_TITLE_ROWS + 20))

        def headings_found(rows: list[files.Row], delimiter: str) -> int:
            return find_header([x.cells for x in rows], basis)[0] * (delimiter != files.WHITESPACE)

        self.delimiter = files.delimiter_of(start, headings_found)
        rows = list(files.lenient_rows(start, self.delimiter)) or [files.Row(1, [])]
        header = rows[find_header([row.cells for row in rows], basis)[1]]
        self._names = headings_of(header.cells)
        self._skip = header.number + sum(x.count("\n") for x in header.cells)
        match(self._names, basis.mapped)

    def _find_encoding(self) -> str:
        given = self._basis.reading.get("encoding")
        encoding = str(given or files.encoding_of(self._path))
        try:
            codecs.lookup(encoding)
        except LookupError:
            raise unknown("encoding", encoding, ["utf-8", "utf-16", "cp1250", "cp1252"]) from None
        if not given and files.may_be_garbled(self._path, encoding):
            self.notes.append(
                "the text was read as Windows-1252 but looks like another script; if it is "
                'garbled, set encoding under [policies], such as "cp1251", "gbk" or "shift-jis"'
            )
        return encoding

    def chunks(self) -> Generator[tuple[Chunk, float], None, None]:
        """It reads one block ahead, to know which is the last."""
        with self._path.open("rb") as raw, io.TextIOWrapper(raw, self._encoding) as file:
            for _ in range(self._skip):
                file.readline()
            first, size, done = self._skip + 1, self._path.stat().st_size, 0
            block = partial(_whole_rows, file, self.delimiter)
            text = block(first)
            while text:
                position, after = raw.tell(), first + text.count("\n")
                following = block(after)
                if 0 < len(following) < _LONGEST_FOOTER:  # it stays with the last policies
                    text, after = text + following, after + following.count("\n")
                    following = block(after)
                if text := text if following else self._without_footer(text):
                    chunk = partial(_split, text, first, self._names, self.delimiter)
                    yield chunk, (position - done) / size
                text, first, done = following, after, position

    def _without_footer(self, text: str) -> str:
        body = text.removesuffix("\n").rsplit("\n", MOST_FOOTER_ROWS)
        last = (files.lenient_rows(x + "\n", self.delimiter) for x in body[-MOST_FOOTER_ROWS:])
        rows = [next(x).cells for x in last]
        length = footer_length(rows, self._names, self._basis, self.footers)
        return "".join(x + "\n" for x in body[:-length]) if length else text

    def least_rows(self) -> int:
        delimiter, fewest = self.delimiter, len(REQUIRED) - 3
        with self._path.open(encoding=self._encoding) as file:
            full = sum(x.count(delimiter) >= fewest and x[0] != delimiter for x in file)
        return full - self._skip - MOST_FOOTER_ROWS


def from_text(path: Path, basis: Basis, open_files: ExitStack) -> Policies:
    file = _TextFile(path, basis)
    stream = open_files.enter_context(closing(file.chunks()))
    if (first := next(stream, None)) is None:
        raise ValueError("there are no policies under the heading")
    sample, mark = first[0](), "." if file.delimiter == "," else None
    chunks = chain([(partial(as_it_is, sample), first[1])], stream)
    return policies_of(sample, basis, mark, chunks, file.least_rows, file.notes, file.footers)
