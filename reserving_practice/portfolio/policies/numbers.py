"""A column of cells as numbers."""

import re
from functools import partial

import numpy as np
import polars as pl

from reserving_lib._types import Array

from ...readers import values as spelling
from ..basis.columns import FIELDS, MONEY, SHARES
from .cells import SPACES, ChunkCells, ParsedColumn, by_value
from .faults import Flaw
from .stream import DecimalMark

AMBIGUOUS = '{} is ambiguous; set decimal = "." or "," under [policies]'


def numbers_in(cells: ChunkCells, name: str) -> ParsedColumn:
    """In the unit that the field has. NaN where a cell is blank or holds no number."""
    if not cells.has(name) and cells.heading(name) is None:
        return ParsedColumn(np.full(len(cells), np.nan), [])
    column = cells.raw(name)
    source = cells.source(name)
    if (column.dtype.is_numeric() or column.dtype == pl.Null) and not source.codes:
        return ParsedColumn(column.cast(pl.Float64).to_numpy() / source.divisor, [])

    is_plain_text = column.dtype == pl.String and not source.codes
    text = column.fill_null("") if is_plain_text else cells.text(name)
    decimal = cells.layout.decimal_in(cells.heading(name))
    is_users = name not in FIELDS and source.type == "number"
    flaws = []
    if decimal.mark is None or name in MONEY or is_users:
        flaws.append(Flaw(read_either_way(text, decimal), name, AMBIGUOUS))

    # Polars reads plain numbers quickly. Under a decimal comma it must not take a point for one.
    plain = text.str.replace_many([".", ","], ["x", "."]) if decimal.mark == "," else text
    quick = plain.cast(pl.Float64, strict=False)
    values = quick.to_numpy() / source.divisor
    if not quick.null_count() or not (is_left := (quick.is_null() & (text != "")).to_numpy()).any():
        return ParsedColumn(values, flaws)

    def of_the_rest(test: Array) -> Array:
        rows = np.zeros(len(text), bool)
        rows[is_left] = test
        return rows

    rest = text.filter(is_left)
    numbers = by_value(rest, partial(_number, marks=decimal.mark or ".,"), float)
    is_percent = by_value(rest, lambda cell: spelling.has_unit(spelling.clean(cell)), bool)
    is_unread = np.isnan(numbers) & ~by_value(rest, marks_a_blank, bool)
    values[is_left] = np.where(is_percent, numbers, numbers / source.divisor)
    flaws.append(Flaw(of_the_rest(is_unread), name, "{} is not a number"))
    if name not in SHARES and not is_users:
        flaws.append(Flaw(of_the_rest(is_percent), name, "{} cannot be a percentage"))
    return ParsedColumn(values, flaws)


def read_either_way(text: pl.Series, decimal: DecimalMark) -> Array:
    """The cells such as 100.000, whose mark may as well set off thousands.

    Other columns may show that it is the decimal mark. An amount of 100.000 is still seldom 100,
    unless its own column has that mark where it can mean nothing else.
    """
    if decimal.mark is not None and decimal.is_sure:
        return np.zeros(len(text), bool)
    text = text.str.strip_chars(SPACES + "$€£¥%")
    has_three_digits = text.str.contains(spelling.EITHER_WAY).to_numpy()
    if decimal.mark is None:
        return has_three_digits
    has_mark = text.str.contains(decimal.mark, literal=True).to_numpy()
    is_settled = (has_mark & ~has_three_digits).any()
    return has_three_digits & has_mark & ~is_settled


def marks_a_blank(cell: str) -> bool:
    """Whether it is a word such as "n/a". Excel's #N/A is a formula that failed, and no blank."""
    cell = spelling.clean(cell)
    return spelling.is_missing(cell) and cell.lower() != "#n/a"


def _number(cell: str, marks: str) -> float:
    cell = spelling.clean(cell)
    if re.fullmatch(r"(?i)[+-]?inf(inity)?", cell):
        return float(cell)
    readings = (spelling.to_number(cell, mark) for mark in marks)
    return next((number for number in readings if number is not None), np.nan)
