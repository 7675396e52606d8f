"""The columns whose type the basis declares. They read alike from every source."""

import re

import numpy as np

from ...readers.values import clean
from .cells import ChunkCells, ParsedColumn, by_value
from .dates import dates_in
from .faults import Flaw
from .numbers import marks_a_blank, numbers_in

TRUE_WORDS = ("true", "yes", "y", "t", "1")
FALSE_WORDS = ("false", "no", "n", "f", "0")


def declared_column(cells: ChunkCells, name: str) -> ParsedColumn:
    """Numbers have NaN for a blank, and dates "not a time". Text and flags have None."""
    kind = cells.source(name).type
    if kind == "number":
        return numbers_in(cells, name)
    if kind == "date":
        return dates_in(cells, name, wanted=np.ones(len(cells), bool))
    text = cells.text(name)
    if kind == "text":
        return ParsedColumn(by_value(text, lambda cell: clean(cell) or None, object), [])

    flags = by_value(text, _flag, object)
    is_unread = by_value(text, lambda cell: _flag(cell) is None and not marks_a_blank(cell), bool)
    cause = "{} is not true or false, yes or no, 1 or 0; give its codes under [columns]"
    return ParsedColumn(flags, [Flaw(is_unread, name, cause)])


def _flag(cell: str) -> bool | None:
    word = re.sub(r"[.,]0+$", "", clean(cell).casefold())
    if word in TRUE_WORDS:
        return True
    return False if word in FALSE_WORDS else None
