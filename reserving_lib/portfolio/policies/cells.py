"""The cells of one chunk as text, numbers and dates, with each fault's row and column."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import polars as pl

from ..._checks import Array
from ...readers import values as spelling
from ..basis.basis import Basis
from ..basis.columns import MONEY, SHARES, Source, find_heading
from .book import MOST_SHOWN, Fault
from .stream import DAMAGE, ROW, Dialect

_SPACES = " \t\n\r\u00a0\u202f\u200b\ufeff"
_NOT_A_DAY = np.datetime64("NaT", "D")


def as_text(column: pl.Series) -> pl.Series:
    """Text, with whole numbers free of the ".0" that a spreadsheet or pandas gives them."""
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Binary, pl.Object):
        raise ValueError(
            f"the column {column.name!r} holds {column.dtype}; give it as text or numbers"
        )
    return column.cast(pl.String).str.strip_chars(_SPACES)


def by_value(text: pl.Series, convert: Callable[[str], Any], kind: Any) -> Array:
    """Convert each different cell once."""
    different = text.unique()
    converted = np.array([convert(x) for x in different], dtype=kind)
    if len(different) < 2:
        return converted.repeat(len(text), axis=0)
    return converted[text.cast(pl.Enum(different)).to_physical().to_numpy()]


class Cells:
    """Blank rows are dropped from `frame`. A name is a field's, or else a heading of the file."""

    def __init__(
        self, frame: pl.DataFrame, columns: Mapping[str, str], dialect: Dialect, basis: Basis
    ) -> None:
        blank = [
            pl.col(name).is_null()
            | (
                pl.col(name).str.strip_chars(_SPACES) == ""
                if kind == pl.String
                else pl.col(name).is_nan()
                if kind.is_float()
                else False
            )
            for name, kind in frame.schema.items()
            if name not in (ROW, DAMAGE)
        ]
        self.frame = (
            frame.filter(~pl.all_horizontal(blank))
            if frame.select(blank[0].any()).item()
            else frame
        )
        self.blank_rows = len(frame) - len(self.frame)
        self.columns, self.basis, self._dialect = columns, basis, dialect
        self.faults: list[Fault] = []
        self.notes: list[str] = []
        self.bad = np.zeros(len(self.frame), dtype=bool)
        self.read: set[str] = set(columns.values())
        self._unread: dict[str, Array] = {}
        if DAMAGE in frame.columns:
            for cause in self.frame[DAMAGE].drop_nulls().unique():
                self.flag(
                    (self.frame[DAMAGE] == cause).fill_null(False).to_numpy(), "(last)", cause
                )

    def flag(self, where: Array, name: str, cause: str) -> None:
        """Record a fault, unless that cell or row has one. "{}" in `cause` shows the cell."""
        if not where.any():
            return
        where = where & ~(self._unread.get(name, np.False_) | self._unread.get("(last)", np.False_))
        self.bad |= where
        self._unread[name] = where | self._unread.get(name, np.False_)
        for k in np.flatnonzero(where)[:MOST_SHOWN].tolist():
            text = cause.replace("{}", repr(spelling.as_text(self.raw(name)[k]))[:60])
            self.faults.append(Fault(self.frame[ROW][k], self.heading(name) or name, text))

    def heading(self, name: str) -> str | None:
        if name in self.columns or name in self.basis.mapped:
            return self.columns.get(name)
        if (
            heading := name
            if name in self.frame.columns
            else find_heading(name, self.frame.columns)
        ):
            self.read.add(heading)
        return heading

    def has(self, name: str) -> bool:
        return name in self.columns or name in self.basis.mapped

    def _source(self, name: str) -> Source:
        return self.basis.mapped.get(name, Source(name))

    def raw(self, name: str) -> pl.Series:
        if heading := self.heading(name):
            return self.frame[heading]
        value = self._source(name).value
        return pl.repeat(
            value, len(self.frame), dtype=pl.Float64 if value is None else None, eager=True
        )

    def text(self, name: str) -> pl.Series:
        column, codes = as_text(self.raw(name)).fill_null(""), self._source(name).codes
        return (column.replace(dict(codes)) if codes else column).alias(name)

    def indices(
        self, name: str, known: Mapping[str, int], key: Callable[[str], str], where: Any = True
    ) -> Array:
        """The index of each cell's code. It must be known in the rows `where`."""
        keys = {key(code): index for code, index in known.items()}
        index = by_value(self.text(name), lambda x: keys.get(key(x), -2 if x == "" else -1), int)
        self.flag((index == -2) & where, name, "is missing")
        self.flag(
            (index == -1) & where, name, f"{{}} is not one of {', '.join(filter(None, known))}"
        )
        return np.maximum(index, -1)

    def numbers(self, name: str, where: Any = True) -> Array:
        """NaN where a cell is blank, or outside `where` holds no number."""
        if not self.has(name) and self.heading(name) is None:
            return np.full(len(self.frame), np.nan)
        column, divisor, mark = self.raw(name), self._source(name).divisor, self._dialect.mark
        if column.dtype.is_numeric() or column.dtype == pl.Null:
            return column.cast(pl.Float64).to_numpy() / divisor
        text = (column if column.dtype == pl.String else as_text(column)).fill_null("")
        if mark is None or (name in MONEY and not self._dialect.mark_is_sure):
            self._flag_ambiguous(name, text, where)
        plain = text.str.replace_many([".", ","], ["x", "."]) if mark == "," else text
        parsed = plain.cast(pl.Float64, strict=False)
        result = parsed.to_numpy() / divisor
        if parsed.null_count() and (rest := (parsed.is_null() & (text != "")).to_numpy()).any():
            value, percent, missing = by_value(text.filter(rest), self._spelt_out, float).T
            result[rest] = value / np.where(percent, 1, divisor)
            for wrong, cause in (
                (np.isnan(value) & (missing == 0), "is not a number"),
                (percent * (name not in SHARES), "cannot be a percentage"),
            ):
                rows = np.zeros(len(text), bool)
                rows[rest] = wrong
                self.flag(rows & where, name, f"{{}} {cause}")
        return result

    def _spelt_out(self, cell: str) -> tuple[float, bool, bool]:
        """Its number, whether that is in percent, and whether it is marked as missing."""
        cell = spelling.clean(cell)
        found = (spelling.to_number(cell, mark) for mark in self._dialect.mark or ".,")
        value = (
            float(cell)
            if re.fullmatch(r"(?i)[+-]?inf(inity)?", cell)
            else next((x for x in found if x is not None), np.nan)
        )
        return value, spelling.has_unit(cell), spelling.is_missing(cell) and cell.lower() != "#n/a"

    def _flag_ambiguous(self, name: str, text: pl.Series, where: Any) -> None:
        """An amount of 100.000 is seldom 100, unless others in its column have such a mark too."""
        mark, text = self._dialect.mark, text.str.strip_chars(_SPACES + "$€£¥%")
        doubtful = text.str.contains(spelling.EITHER_WAY)
        if mark is not None:
            marked = text.str.contains(mark, literal=True)
            doubtful = doubtful & marked & (not (marked & ~doubtful).any())
        self.flag(
            doubtful.to_numpy() & where,
            name,
            '{} is ambiguous; set decimal = "." or "," under [policies]',
        )

    def dates(self, name: str, where: Array) -> Array:
        """As days; not a time where blank. Only the rows `where` are read."""
        if not self.has(name) or not where.any():
            return np.full(len(self.frame), _NOT_A_DAY)
        text = self.text(name)
        days = by_value(text, self._date, "datetime64[D]")
        unread = np.isnat(days) & where
        if unread.any():
            self.flag(
                unread & by_value(text, self._either_order, bool),
                name,
                "{} is ambiguous; set day_first = true or false under [policies]",
            )
            self.flag(
                unread & ~by_value(text, spelling.is_missing, bool),
                name,
                "{} is not a possible date with its year in full",
            )
        return np.where(where, days, _NOT_A_DAY)

    def _either_order(self, cell: str) -> bool:
        return (
            self._dialect.day_first is None
            and len({spelling.to_date(cell, x) for x in (True, False)} - {None}) > 1
            and "." not in cell
        )

    def _date(self, cell: str) -> Any:
        # A birth in "25" may be in 1925 or 2025, and an issue may lie ahead.
        if not re.search(r"\d{3}", cell) or self._either_order(cell):
            return None
        orders = [True, False] if self._dialect.day_first is None else [self._dialect.day_first]
        return next(filter(None, (spelling.to_date(spelling.clean(cell), x) for x in orders)), None)
