"""The cells of one chunk, by the name of a field or of any other column."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import DTypeLike

from reserving_lib._types import Array

from ...readers import values as spelling
from ..basis.columns import Source
from .faults import MOST_SHOWN, BadRows, Fault, Flaw
from .headings import find_heading
from .stream import DAMAGE, ROW, Chunk, Layout

SPACES = " \t\n\r\u00a0\u202f\u200b\ufeff"
_WHOLE_ROW = "(last)"  # The column that the damage of a whole row is put down to.
_SHOWN_CHARACTERS = 60

# These stand for a cell that names none of the choices.
_UNKNOWN = -1
_BLANK = -2


class ParsedColumn(NamedTuple):
    values: Array  # One for each row.
    flaws: list[Flaw]

    def within(self, rows: Array | bool) -> "ParsedColumn":
        """The same values, of which only those in `rows` have to be sound."""
        return ParsedColumn(self.values, [flaw.within(rows) for flaw in self.flaws])


def as_text(column: pl.Series) -> pl.Series:
    """Text, with whole numbers free of the ".0" that a spreadsheet or pandas gives them."""
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Binary, pl.Object):
        raise ValueError(
            f"the column {column.name!r} holds {column.dtype}; give it as text or numbers"
        )
    return column.cast(pl.String).str.strip_chars(SPACES)


def by_value(text: pl.Series, convert: Callable[[str], object], kind: DTypeLike) -> Array:
    """Convert each different cell once."""
    different = text.unique()
    converted = np.array([convert(cell) for cell in different], dtype=kind)
    if len(different) < 2:
        return converted.repeat(len(text), axis=0)
    return converted[text.cast(pl.Enum(different)).to_physical().to_numpy()]


@dataclass(frozen=True)
class ChunkCells:
    """The rows of a chunk that are not blank."""

    frame: pl.DataFrame
    objects: Mapping[str, Array]  # As in `Chunk`.
    layout: Layout
    mapped: Mapping[str, Source]
    blank_rows: int

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str) -> bool:
        """Whether the file or the basis gives this field."""
        return name in self.layout.columns or name in self.mapped

    def heading(self, name: str) -> str | None:
        if self.has(name):
            return self.layout.columns.get(name)
        if name in self.layout.headings:
            return name
        return find_heading(name, self.layout.headings)

    def source(self, name: str) -> Source:
        return self.mapped.get(name, Source(name))

    def raw(self, name: str) -> pl.Series:
        """The column as it came, a constant of the basis, or else blanks."""
        if heading := self.heading(name):
            return self.frame[heading]
        value = self.source(name).value
        once = pl.Series([value], dtype=pl.Float64 if value is None else None)
        return once.gather(np.zeros(len(self), int))

    def text(self, name: str) -> pl.Series:
        """With the basis's codes replaced, and "" where it is blank."""
        text = as_text(self.raw(name)).fill_null("").alias(name)
        codes = self.source(name).codes
        return text.replace(dict(codes)) if codes else text

    def choices(
        self, name: str, known: Mapping[str, int], key: Callable[[str], str]
    ) -> ParsedColumn:
        """What `known` gives for each cell, or -1. Cells are compared by their `key`."""
        by_key = {key(code): meaning for code, meaning in known.items()}

        def meaning_of(cell: str) -> int:
            return by_key.get(key(cell), _UNKNOWN if cell else _BLANK)

        found = by_value(self.text(name), meaning_of, int)
        listed = ", ".join(filter(None, known))
        flaws = [
            Flaw(found == _BLANK, name, "is missing"),
            Flaw(found == _UNKNOWN, name, f"{{}} is not one of {listed}"),
        ]
        return ParsedColumn(np.maximum(found, _UNKNOWN), flaws)

    def damage(self) -> list[Flaw]:
        if DAMAGE not in self.frame.columns:
            return []
        causes = self.frame[DAMAGE].fill_null("")
        different = causes.unique(maintain_order=True)
        return [Flaw((causes == x).to_numpy(), _WHOLE_ROW, x) for x in different if x]

    def bad_rows(self, flaws: Iterable[Flaw]) -> BadRows:
        """A cell is blamed for its first flaw alone, and a damaged row for its damage."""
        none = np.zeros(len(self), bool)
        blamed: dict[str, Array] = {}
        faults = []
        for flaw in (x for x in flaws if x.rows.any()):
            earlier = blamed.get(flaw.column, none)
            new = flaw.rows & ~earlier & ~blamed.get(_WHOLE_ROW, none)
            blamed[flaw.column] = earlier | new
            faults += [self._fault(flaw, row) for row in np.flatnonzero(new)[:MOST_SHOWN].tolist()]
        is_bad = np.logical_or.reduce([none, *blamed.values()])
        return BadRows(faults, int(is_bad.sum()))

    def _fault(self, flaw: Flaw, row: int) -> Fault:
        if flaw.column == _WHOLE_ROW:
            return Fault(self.frame[ROW][row], _WHOLE_ROW, flaw.cause)
        shown = repr(spelling.as_text(self.raw(flaw.column)[row]))[:_SHOWN_CHARACTERS]
        heading = self.heading(flaw.column) or flaw.column
        return Fault(self.frame[ROW][row], heading, flaw.cause.replace("{}", shown, 1))


def cells_of(chunk: Chunk, layout: Layout, mapped: Mapping[str, Source]) -> ChunkCells:
    frame = chunk.read()
    # Columns go by their places, since Polars takes a name such as * for a pattern.
    blanks = [_is_blank(pl.nth(k), x.dtype) for k, x in enumerate(frame) if x.name != ROW]
    # Most chunks have something in every cell of the first column, which settles it.
    if not frame.select(blanks[0].any()).item():
        return ChunkCells(frame, chunk.objects, layout, mapped, blank_rows=0)
    is_kept = frame.select(~pl.all_horizontal(blanks)).to_series()
    objects = {heading: cells[is_kept.to_numpy()] for heading, cells in chunk.objects.items()}
    kept = frame.filter(is_kept)
    return ChunkCells(kept, objects, layout, mapped, blank_rows=len(frame) - len(kept))


def _is_blank(column: pl.Expr, kind: pl.DataType) -> pl.Expr:
    if kind == pl.String:
        return column.is_null() | (column.str.strip_chars(SPACES) == "")
    if kind.is_float():
        return column.is_null() | column.is_nan()
    return column.is_null()
