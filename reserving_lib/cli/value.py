"""reserving value"""

import argparse
import json

from .._display import aligned
from ..portfolio.run import flows_of, record_of, value_file

_MOST_GROUPS = 200


def run(options: argparse.Namespace) -> int:
    by = list(
        dict.fromkeys(name.strip() for x in options.by or ["product"] for name in x.split(","))
    )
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
    overall = ("total", *[" "] * (len(by) - 1), *totals.drop(by).sum().row(0))
    lines = [
        (
            *(x or "(blank)" for x in row[: len(by)]),
            f"{row[len(by)]:,}",
            *(f"{x:,.2f}" for x in row[len(by) + 1 :]),
        )
        for row in [*totals.head(_MOST_GROUPS).rows(), overall]
    ]
    if len(totals) > _MOST_GROUPS:
        lines.insert(-1, (f"({len(totals) - _MOST_GROUPS:,} more)", *[""] * (totals.width - 1)))
    print(aligned([tuple(totals.columns), *lines], numbers=True))
    record = json.loads(record_of(options.out).read_text(encoding="utf-8"))
    for status, count in record["rows"].items():
        if status != "in force":
            print(
                f"{count:,} {status}: in the results with "
                f"{'no premiums' if status == 'paid up' else 'a value of zero'}"
            )
    if skipped := [f"{count:,} {kind}" for kind, count in record["skipped_rows"].items() if count]:
        print(f"rows skipped: {', '.join(skipped)}")
    if unused := [name for name in record["unused_columns"] if name not in by]:
        print(f"columns not used: {', '.join(unused)}")
    flows = f", {flows_of(options.out)}" * options.cash_flows
    print(f"wrote {options.out}{flows} and {record_of(options.out)}")
    return 0
