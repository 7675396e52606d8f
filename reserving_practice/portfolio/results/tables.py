"""A chunk's results as frames, and their totals over a book."""

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from reserving_lib._checks import unknown
from reserving_lib._types import Array

from ..basis.basis import Basis
from ..basis.scenarios import BASE
from ..policies.book import MATURED, STATUSES, Book
from ..policies.cells import as_text
from ..policies.faults import Flaw
from ..policies.headings import find_heading
from ..policies.stream import ROW, Layout
from ..valuing.valuing import BookValues, Flows

WHOLE_BOOK = "(all)"
_ALWAYS = ("policy_id", "product", "status")
_OF_FLOWS = ("start", "end", "outgo", "income", "expenses", "present_value")


def carried_headings(
    keep: Sequence[str], layout: Layout, basis: Basis, wants_flows: bool
) -> dict[str, str]:
    """The heading of each column that is to be copied into the results."""
    taken = ["benefits", "premiums", "reserve", "policies"]
    if basis.scenarios[BASE].expenses:
        taken.append("expenses")
    if wants_flows:
        taken += _OF_FLOWS
    carried = {}
    for name in (x for x in keep if x not in _ALWAYS):
        if name in taken or name.startswith("reserve_"):
            raise ValueError(f"the column {name!r} would clash with a result; rename it")
        heading = layout.columns.get(name) or find_heading(name, layout.headings)
        if heading is None:
            raise unknown("column", name, layout.headings)
        carried[name] = heading
    return carried


def labels_of(book: Book, carried: Mapping[str, str]) -> pl.DataFrame:
    """The columns of text that come before the status."""
    products = pl.Series(book.products.names).gather(np.maximum(book.products.codes, 0))
    copied = {name: as_text(book.cells.frame[heading]) for name, heading in carried.items()}
    return pl.DataFrame({"policy_id": book.cells.text("policy_id"), "product": products, **copied})


def longer_than(characters: int, labels: pl.DataFrame) -> list[Flaw]:
    cause = f"is longer than Excel's {characters:,} characters"
    lengths = labels.select(pl.all().str.len_chars().fill_null(0))
    return [Flaw((column > characters).to_numpy(), column.name, cause) for column in lengths]


def group_labels(book: Book, labels: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    return labels.with_columns(_statuses(book.status)).select(by)


def group_numbers(keys: pl.DataFrame, policies: int) -> Array:
    """From 0, in the order of the groups' labels."""
    if not keys.width:
        return np.zeros(policies, int)
    ranks = keys.select(pl.struct(pl.all()).rank("dense")).to_series()
    return ranks.to_numpy().astype(int) - 1


def _statuses(status: Array) -> pl.Series:
    return pl.Series("status", STATUSES).gather(status)


def results_table(
    book: Book, labels: pl.DataFrame, valued: Mapping[str, BookValues], has_expenses: bool
) -> pl.DataFrame:
    """With each row's number under ROW."""
    base = valued[BASE]
    money = {"benefits": base.parts.benefits, "premiums": base.parts.premiums}
    if has_expenses:
        money["expenses"] = base.parts.expenses
    for shock, values in valued.items():
        money["reserve" if shock == BASE else f"reserve_{shock}"] = values.reserve
    status = _statuses(np.where(base.has_matured, MATURED, book.status))
    columns = (pl.Series(name, values) for name, values in money.items())
    return labels.with_columns(status, *columns, book.cells.frame[ROW])


def flows_table(flows: Flows, keys: pl.DataFrame, groups: Array) -> pl.DataFrame:
    """Each group's years, up to the last in which it has a payment."""
    has_payment = np.any(flows, axis=0)  # (group, year)
    has_one_later = np.logical_or.accumulate(has_payment[:, ::-1], axis=1)[:, ::-1]
    group, year = has_one_later.nonzero()
    _, first_policy = np.unique(groups, return_index=True)
    labels = {column.name: column.gather(first_policy[group]) for column in keys}
    money = {name: values[group, year] for name, values in flows._asdict().items()}
    return pl.DataFrame({**labels, "start": year, **money})


def summed_flows(tables: Sequence[pl.DataFrame], by: Sequence[str]) -> pl.DataFrame:
    keys = [*by, "start"]
    return pl.concat(tables).group_by(keys, maintain_order=True).sum().sort(keys)


def as_cash_flows(summed: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """With the columns that the user gets."""
    return summed.select(
        *by,
        "start",
        (pl.col("start") + 1).alias("end"),
        "benefits",
        "expenses",
        (pl.col("benefits") + pl.col("expenses")).alias("outgo"),
        pl.col("premiums").alias("income"),
        "present_value",
    )


def with_whole_book(flows: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    book = flows.drop(by).group_by("start", "end").sum().sort("start")
    labels = (pl.lit(WHOLE_BOOK).alias(name) for name in by)
    return pl.concat([book.select(*labels, pl.all()), flows])


def totals_by(frame: pl.DataFrame, by: Sequence[str]) -> pl.DataFrame:
    """Of results, or of such totals."""
    if "policies" not in frame.columns:
        frame = frame.with_columns(policies=pl.lit(1, pl.Int64))
    return frame.group_by(by).agg(pl.col("policies").sum(), pl.col(pl.Float64).sum()).sort(by)
