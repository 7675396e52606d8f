"""Which of a chunk's columns the products have read, ignored or perhaps misread."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from ...readers.values import ERROR
from ..basis.columns import OF_ANNUITIES
from ..policies.book import Book
from ..policies.numbers import AMBIGUOUS
from .columns import Usage

# The optional fields that change what a policy pays, where its product reads them.
_WATCHED = ("threshold", "adjustment", "benefit_frequency", "second_age", *OF_ANNUITIES)


@dataclass(frozen=True)
class ColumnUse:
    """Pairs are (product, heading)."""

    read: frozenset[tuple[str, str]] = frozenset()
    filled: frozenset[tuple[str, str]] = frozenset()  # A field that the product does not list.
    missed: frozenset[str] = frozenset()  # Names that a product asked for in vain.

    def joined(self, other: "ColumnUse") -> "ColumnUse":
        return ColumnUse(
            self.read | other.read, self.filled | other.filled, self.missed | other.missed
        )


def column_use(book: Book, usage: Mapping[str, Usage]) -> ColumnUse:
    read = set()
    filled = set()
    for product, requirements, rows in book.products.present():
        headings = map(book.cells.heading, usage[product].read)
        read |= {(product, heading) for heading in headings if heading}
        for name in _WATCHED:
            heading = book.cells.layout.columns.get(name)
            if heading is None or name in requirements.reads + requirements.tolerates:
                continue
            if np.nan_to_num(book.fields[name][rows & book.is_valued]).any():
                filled.add((product, heading))
    missed = frozenset(name for x in usage.values() for name in x.missed)
    return ColumnUse(frozenset(read), frozenset(filled), missed)


def errors_in_cells(book: Book, use: ColumnUse) -> dict[str, str]:
    """A warning for each column in use whose errors were no faults, as in a product's own."""
    notes = {}
    for heading in sorted({*book.cells.layout.columns.values(), *(x for _, x in use.read)}):
        column = book.cells.frame[heading]
        if column.dtype == pl.String and len(errors := column.filter(column.str.contains(ERROR))):
            notes[f"errors in {heading}"] = (
                f"the column {heading!r} holds {errors[0]}, where a formula failed or was never "
                "calculated; it was read as text, or as a blank"
            )
    return notes


def doubts_of_cells(book: Book, usage: Mapping[str, Usage]) -> dict[str, str]:
    """At most one warning for each subject, such as a column."""
    notes: dict[str, str] = {}
    for product, used in usage.items():
        for use in sorted(used.changed_meanings)[:1]:
            notes[f"the product {product}"] = f"the product {product!r} {use}"
        for name, doubts in used.doubts.items():
            if doubts.misuse:
                notes.setdefault(
                    name,
                    f"in the column {name!r}, the product {product!r} {doubts.misuse}; declare its "
                    f'type under [columns], as in {name} = {{ type = "{doubts.likely_type}" }}',
                )
            elif doubts.rows_read_either_way:
                cell = book.cells.text(name)[int(min(doubts.rows_read_either_way))]
                notes.setdefault(
                    name,
                    f"in the column {name!r}, {AMBIGUOUS.format(repr(cell))}. It was read with the "
                    f"decimal mark {book.cells.layout.decimal.mark or '.'!r}",
                )
    return notes
