"""pandas and Polars frames and Series as plain columns, without importing either package."""

from typing import Any, NamedTuple, Protocol, TypeGuard

ForeignTable = Any
"""An object of pandas or Polars, whose types are not known without importing them."""


class Labelled(Protocol):
    """A pandas or Polars frame, or a Series."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class Column(NamedTuple):
    headings: tuple[object, ...]  # One for each level of a MultiIndex, and None for no name.
    cells: list[object]  # A missing one is None.


def _package_of(value: object) -> str | None:
    packages = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return next((x for x in ("pandas", "polars") if x in packages), None)


def is_labelled(value: object) -> TypeGuard[Labelled]:
    kinds = {kind.__name__ for kind in type(value).__mro__}
    return bool(_package_of(value) and kinds & {"DataFrame", "LazyFrame", "Series"})


def columns_of(table: ForeignTable) -> tuple[list[Column], list[Column]]:
    """The levels of its index, which Polars does not have, and its columns."""
    if hasattr(type(table), "collect"):
        table = table.collect()
    is_series = len(table.shape) == 1
    if _package_of(table) == "polars":
        series = [table] if is_series else table.get_columns()
        plain = (x.fill_nan(None) if x.dtype.is_float() else x for x in series)
        return [], [Column((x.name or None,), x.to_list()) for x in plain]
    levels = [table.index.get_level_values(k) for k in range(table.index.nlevels)]
    series = [table] if is_series else [x for _, x in table.items()]
    return [*map(_from_pandas, levels)], [*map(_from_pandas, series)]


def _from_pandas(values: ForeignTable) -> Column:
    cells = zip(values.tolist(), values.isna().tolist(), strict=True)
    headings = values.name if isinstance(values.name, tuple) else (values.name,)
    return Column(headings, [None if is_missing else cell for cell, is_missing in cells])


def only_counts_rows(table: ForeignTable) -> bool:
    """Whether it has no index, or one that may be the row numbers which pandas gives by default."""
    if _package_of(table) != "pandas":
        return True
    index = table.index
    if index.nlevels > 1 or index.name is not None:
        return False
    is_from_zero = index.dtype.kind == "i" and set(index) == set(range(len(index)))
    # Sorting shuffles row numbers. Beside a single column, a list of numbers must be the keys.
    has_several_columns = len(table.shape) > 1 and table.shape[1] > 1
    return is_from_zero and (has_several_columns or type(index).__name__ == "RangeIndex")
