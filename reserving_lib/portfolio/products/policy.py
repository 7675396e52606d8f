"""What a product's function is given: one policy, or a batch that passes for one."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import polars as pl

from ..._checks import Array
from ..basis.columns import FREQUENCIES, OF_ANNUITIES
from ..policies.book import Book
from ..policies.cells import Cells
from ..valuing.each import Each, Split, as_cell


class Columns:
    """A chunk's columns by attribute name, as (cells, numbers). A field has numbers only."""

    def __init__(self, cells: Cells, book: Book, names: list[str]) -> None:
        self._cells, self._book, self._names = cells, book, names
        self._found: dict[tuple[str, bool], tuple[pl.Series | None, Array]] = {}

    def get(self, name: str, own: bool) -> tuple[pl.Series | None, Array]:
        if (name, own) not in self._found:
            self._found[name, own] = self._get(name, own)
        return self._found[name, own]

    def all_names(self) -> list[str]:
        return [
            *(x for x in self._cells.frame.columns if "\0" not in x),
            *self._book.numbers,
            "product",
            "sex",
        ]

    def _get(self, name: str, own: bool) -> tuple[pl.Series | None, Array]:
        cells, book = self._cells, self._book
        none = np.full(len(book.product), np.nan)
        if name == "product":
            return pl.Series(self._names).gather(book.product), none
        # Users' products had these names to themselves before the built-in annuity took them.
        theirs = own and name in (*OF_ANNUITIES, "second_age") and name in cells.frame.columns
        if name in book.numbers and (name in cells.basis.mapped or not theirs):
            return None, book[name]
        if name.startswith("_") or not (cells.heading(name) or cells.has(name) or name == "sex"):
            raise AttributeError(f"the policies have no column {name!r}")
        column = cells.raw(name)
        readable = column.dtype.is_numeric() or (
            column.dtype == pl.String and name not in ("sex", "policy_id")
        )
        return column, cells.numbers(name, where=False) if readable else none

    def one(self, row: int, **more: Any) -> SimpleNamespace:
        found, used, own = {}, set(self._cells.read), bool(self._book.is_own[row])
        for name in self.all_names():
            cells, numbers = self.get(name, own)
            number = (
                None
                if np.isnan(numbers[row])
                else (int if name in FREQUENCIES else float)(numbers[row])
            )
            found[name] = number if cells is None else as_cell(cells[row], numbers[row])
        self._cells.read = used
        return _Policy(self._cells, **found, **more)


class _Policy(SimpleNamespace):
    """It notes which columns are used."""

    __slots__ = ("_source",)

    def __init__(self, source: Cells, /, **attributes: Any) -> None:
        super().__init__(**attributes)
        self._source = source

    def __getattribute__(self, name: str) -> Any:
        attributes = super().__getattribute__("__dict__")
        if not name.startswith("_") and name not in ("life", "rates"):
            heading = super().__getattribute__("_source").heading(name)
            name = name if name in attributes else heading or name
        return super().__getattribute__(name)


class Policies:
    """The policies in `rows`. A number is an `Each`; anything else must be the same for all."""

    def __init__(self, columns: Columns, rows: Array, own: bool, life: Any, rates: Any) -> None:
        self._columns = columns
        self._rows = rows
        self._own = own
        self.life = life
        self.rates = rates

    def __getattr__(self, name: str) -> Any:
        column, numbers = self._columns.get(name, self._own)
        numbers, cells = numbers[self._rows], None if column is None else column.gather(self._rows)
        if not (missing := np.isnan(numbers)).any():
            if name not in FREQUENCIES:
                return Each(
                    numbers, cells if cells is not None and not cells.dtype.is_float() else None
                )
            if np.ptp(numbers):
                raise Split(numbers)
            return int(numbers[0])
        if not missing.all():
            raise Split(missing)
        if cells is None:
            return None
        if cells.n_unique() > 1:
            raise Split(
                cells.rank("dense").fill_null(0).to_numpy(),
                f"it reads {name}, which is text that differs from policy to policy",
            )
        return cells[0]
