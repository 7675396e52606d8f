"""Split a block of delimited text into cells, and mark the rows that are damaged."""

import io
import re

import polars as pl

from ...readers import files
from ...readers.files import Row
from .margins import SEVERAL, has_several_numbers
from .stream import DAMAGE, ROW, numbered

# Rows are held as a rectangle. One of this many cells takes about half a gigabyte.
_MOST_CELLS = 30_000_000
_FEW_ROWS = 5  # Among so few, a single short row does not stand out.

_TOO_FEW = "the row is cut short: it has fewer cells than the others"
_TOO_MANY = "the row has more cells than the heading; is a delimiter inside a cell?"


def check_span(rows: int, width: int, filled: int) -> None:
    """`filled` is at least the number of cells that the rows themselves hold."""
    if rows * width > max(_MOST_CELLS, filled):
        raise ValueError(
            f"the heading has {width:,} columns, which is past the limit for {rows:,} rows that "
            "hold far fewer; delete the empty columns"
        )


def check_quotes(row: Row, delimiter: str) -> None:
    """Two stray quotes close each other, and make one cell of the rows between them."""
    between_digits = rf"\d *{re.escape(delimiter)} *\d"
    for cell in row.cells:
        if "\n" not in cell:
            continue
        delimiters = cell.count(delimiter)
        fills_a_row = delimiters >= len(row.cells) - 1 and re.search(between_digits, cell)
        if fills_a_row or (delimiters > SEVERAL and has_several_numbers(cell.split(delimiter))):
            raise ValueError(f"row {row.number}: a quotation mark is not closed, and swallows rows")


def split_text(text: str, first: int, headings: list[str], delimiter: str) -> pl.DataFrame:
    """The rows of `text`, numbered from `first`. The column DAMAGE is there only if needed."""
    if not text:
        return numbered(pl.DataFrame(schema=dict.fromkeys(headings, pl.String)), first)
    check_span(text.count("\n"), len(headings), filled=len(text))
    split = _split_quoted if '"' in text else _split_plain
    # Columns go by their places here, since Polars takes a name such as * for a pattern.
    places = [str(place) for place in range(len(headings))]
    frame, counts = split(text, first, places, delimiter)
    if counts is None or (counts == len(headings)).all():
        frame = frame.drop(DAMAGE)
    else:
        frame = _with_damage(frame, counts, places, delimiter, is_ended=text.endswith("\n"))
    return frame.rename(dict(zip(places, headings, strict=True)))


def _split_plain(
    text: str, first: int, headings: list[str], delimiter: str
) -> tuple[pl.DataFrame, pl.Series | None]:
    """The cells, with any surplus under DAMAGE; and each row's number of them, if any is off."""
    lines = pl.Series([text.removesuffix("\n")]).str.split("\n").explode()
    cells = lines.str.splitn(delimiter, len(headings) + 1)
    frame = numbered(cells.struct.rename_fields([*headings, DAMAGE]).struct.unnest(), first)
    none_is_long = frame[DAMAGE].null_count() == len(frame)
    none_is_short = frame[headings[-1]].null_count() == 0
    if none_is_long and none_is_short:
        return frame, None
    return frame, lines.str.count_matches(delimiter, literal=True) + 1


def _split_quoted(
    text: str, first: int, headings: list[str], delimiter: str
) -> tuple[pl.DataFrame, pl.Series]:
    """As `_split_plain`."""
    width = len(headings)
    records = []
    counts = []
    for number, cells in files.split_rows(io.StringIO(text), delimiter, first):
        padding = [None] * (width - len(cells))
        records.append((*cells[:width], *padding, delimiter.join(cells[width:]), number))
        counts.append(len(cells))
    schema = {**dict.fromkeys([*headings, DAMAGE], pl.String), ROW: pl.Int64}
    return pl.DataFrame(records, schema, orient="row"), pl.Series(counts, dtype=pl.Int64)


def _with_damage(
    frame: pl.DataFrame, counts: pl.Series, headings: list[str], delimiter: str, is_ended: bool
) -> pl.DataFrame:
    """DAMAGE comes with each row's surplus text, and leaves with what is wrong with the row."""

    def in_any_cell(test: pl.Expr) -> pl.Series:
        return frame.select(pl.any_horizontal(test)).to_series().fill_null(False)

    is_filled = in_any_cell(pl.col(headings).str.strip_chars() != "")
    filled_counts = counts.filter(is_filled)

    # A writer either leaves off all blank cells at the ends of rows, or none.
    is_short = is_filled & (counts < len(headings))
    writes_blanks = (is_filled & (frame[headings[-1]] == "")).any()
    stands_out = is_short.sum() == 1 and len(filled_counts) > _FEW_ROWS
    last_is_shortest = (filled_counts <= counts[-1]).sum() == 1 < len(filled_counts)
    is_broken_off = (frame[ROW] == frame[ROW][-1]) & (last_is_shortest and not is_ended)
    is_cut = is_short & (is_broken_off | (writes_blanks or stands_out))

    # A delimiter at the end of every row is a habit, unless it follows the split of 100,000.
    ends_a_number = in_any_cell(pl.col(headings[1:]).str.contains(r"^0\d\d(\.\d+)?$"))
    is_unusual = (counts != (filled_counts.mode().min() or 0)) | ends_a_number & (delimiter == ",")
    has_surplus = in_any_cell(pl.col(DAMAGE).str.strip_chars(f"{delimiter} ") != "")
    is_long = is_filled & (has_surplus | (counts > len(headings)) & is_unusual)

    # A row that is blank under the heading may still hold a policy further to the right.
    numbers = pl.col(DAMAGE).str.count_matches(rf"\d *({re.escape(delimiter)}|$)")
    is_long |= in_any_cell(numbers >= SEVERAL)

    damage = pl.when(is_cut).then(pl.lit(_TOO_FEW)).when(is_long).then(pl.lit(_TOO_MANY))
    return frame.with_columns(damage.alias(DAMAGE))
