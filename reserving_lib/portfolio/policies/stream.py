"""Policies as a stream of chunks, and what any source needs: its heading, footer and dialect.

Every row under the heading reaches a chunk, or is named in a note as a footer.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ...readers import files
from ...readers.values import as_text, clean, day_comes_first, decimal_mark
from ..basis.basis import Basis
from ..basis.columns import DATES, TEXT, key_of, match, wanted_headings

ROW, DAMAGE = "\0row", "\0damage"
CHUNK_ROWS = 60_000
MOST_TITLE_ROWS, MOST_FOOTER_ROWS, _SAMPLED_ROWS = 50, 20, 500
_REMARK = r"(?i)^(#\D|\*|©|(source|notes?|end|generated|exported)\b)|[^\W\d]:( |$)|\S+ \S+ \S+"
_TOTAL = r"(?i)(grand )?(totals?|sum|summe)([ :]\D*)?"

Chunk = Callable[[], pl.DataFrame]
"""Gives rows under the file's own headings, and their numbers under ROW. It can be pickled."""


class Dialect(NamedTuple):
    """None stands for what neither the basis nor the file's first rows settle."""

    mark: str | None
    mark_is_sure: bool
    day_first: bool | None


@dataclass
class Policies:
    headings: list[str]
    columns: dict[str, str]  # the heading of each field that the file has
    dialect: Dialect
    sample: pl.DataFrame
    chunks: Iterator[tuple[Chunk, float]]  # each with its share of the whole
    least_rows: Callable[[], int]
    notes: list[str] = field(default_factory=list)
    footers: list[str] = field(default_factory=list)


def policies_of(sample: pl.DataFrame, basis: Basis, usual_mark: str | None, *rest: Any) -> Policies:
    headings = [x for x in sample.columns if x not in (ROW, DAMAGE)]
    columns = match(headings, basis.mapped)

    def cells(names: Any, rows: pl.DataFrame) -> list[str]:
        texts = (rows[x] for x in map(columns.get, names) if x and rows[x].dtype == pl.String)
        return [clean(cell) for column in texts for cell in column.unique()]

    few = sample.gather_every(len(sample) // _SAMPLED_ROWS + 1)
    mark = (
        basis.reading.get("decimal")
        or decimal_mark(cells(set(columns) - set(TEXT), few))
        or usual_mark
    )
    if (day_first := basis.reading.get("day_first")) is None:
        day_first = day_comes_first(["01/02/2000", *cells(DATES, sample.head(CHUNK_ROWS))])
    sure = "decimal" in basis.reading or mark == usual_mark
    return Policies(headings, columns, Dialect(mark, sure, day_first), few, *rest)


def find_header(rows: Sequence[Sequence[Any]], basis: Basis) -> tuple[int, int]:
    """How many wanted headings the best of the first rows holds, and its index."""
    wanted = set(map(key_of, wanted_headings(basis.mapped).values()))
    counts = [
        len(wanted & {key_of(cell) for cell in row[: files.MOST_COLUMNS]})
        for row in rows[:MOST_TITLE_ROWS]
    ]
    return max(counts, default=0), counts.index(max(counts)) if counts else 0


def headings_of(cells: Sequence[Any]) -> list[str]:
    names = [as_text(clean(cell)) for cell in cells]
    while names and not names[-1]:
        names.pop()
    if len(names) > files.MOST_COLUMNS:
        raise ValueError(f"the heading is past the limit of {files.MOST_COLUMNS:,} columns")
    return [x if x and names.index(x) == k else f"{x}\0{k}" for k, x in enumerate(names)]


def footer_length(
    rows: Sequence[Sequence[Any]], headings: list[str], basis: Basis, footers: list[str]
) -> int:
    """How many of the last rows are remarks and totals. A row with a product is no total."""
    columns = match(headings, basis.mapped)
    telling = [headings.index(columns[x]) for x in ("product", "age", "birth_date") if x in columns]
    found: list[str] = []
    for row in reversed(rows[-MOST_FOOTER_ROWS:]):
        cells = {
            k: text for k, cell in enumerate(row) if (text := as_text(clean(cell)).strip("\x1a"))
        }
        first, others = next(iter(cells.values()), ""), list(cells)[1:]
        remark = len(cells) <= 2 and re.search(_REMARK, first)
        total = re.fullmatch(_TOTAL, first) and not {*others} & {*telling[:1]}
        if cells and not (remark or total):
            break
        found.append(" ".join(cells.values())[:80])
    footers += found[::-1]
    return len(found)


def as_it_is(frame: pl.DataFrame) -> pl.DataFrame:
    return frame


def numbered(frame: pl.DataFrame, first: int) -> pl.DataFrame:
    return frame.with_columns(pl.Series(ROW, np.arange(first, first + len(frame))))
