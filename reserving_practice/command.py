"""reserving value: value a file of policies, and print its totals."""

import argparse
import json
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from reserving_lib._display import aligned

from .portfolio.results.record import Outputs
from .portfolio.run import value_file

_MOST_GROUPS = 200  # More totals than this would scroll the summary out of sight.


def run(options: argparse.Namespace) -> int:
    listed = (name.strip() for word in options.by or ["product"] for name in word.split(","))
    by = list(dict.fromkeys(listed))
    totals = value_file(
        options.policies,
        options.basis,
        options.out,
        by=by,
        products=options.products,
        scheduler=options.scheduler,
        progress=not options.quiet,
        cash_flows=options.cash_flows,
    )
    print(_table(totals, by))
    outputs = Outputs.beside(options.out)
    record = json.loads(outputs.record.read_text(encoding="utf-8"))
    for line in _what_was_left_out(record, by):
        print(line)
    flows = f", {outputs.cash_flows}" if options.cash_flows else ""
    print(f"wrote {options.out}{flows} and {outputs.record}")
    return 0


def _table(totals: pl.DataFrame, by: list[str]) -> str:
    def line(row: Sequence[object]) -> tuple[str, ...]:
        labels = [str(label or "(blank)") for label in row[: len(by)]]
        policies, *money = row[len(by) :]
        return *labels, f"{policies:,}", *(f"{amount:,.2f}" for amount in money)

    lines = [tuple(totals.columns), *map(line, totals.head(_MOST_GROUPS).rows())]
    if len(totals) > _MOST_GROUPS:
        hidden = f"({len(totals) - _MOST_GROUPS:,} more)"
        lines.append((hidden,) + ("",) * (totals.width - 1))
    blanks = [" "] * (len(by) - 1)
    sums = totals.drop(by).sum().row(0)
    lines.append(line(("total", *blanks, *sums)))
    return aligned(lines, numbers=True)


def _what_was_left_out(record: dict[str, Any], by: list[str]) -> Iterator[str]:
    for status, count in record["rows"].items():
        if status != "in force":
            effect = "no premiums" if status == "paid up" else "a value of zero"
            yield f"{count:,} {status}: in the results with {effect}"
    skipped = record["skipped_rows"] | record["rows_outside_the_table"]
    if counts := [f"{count:,} {kind}" for kind, count in skipped.items() if count]:
        yield f"rows skipped: {', '.join(counts)}"
    if unused := [name for name in record["unused_columns"] if name not in by]:
        yield f"columns not used: {', '.join(unused)}"
