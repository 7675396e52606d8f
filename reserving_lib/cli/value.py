"""reserving value"""

import argparse
import json

from .._display import aligned
from ..portfolio.run import record_of, value_file

_MOST_GROUPS = 200


def run(options: argparse.Namespace) -> int:
    totals = value_file(
        options.policies,
        options.basis,
        options.out,
        by=options.by,
        scheduler=options.scheduler,
        progress=not options.quiet,
    )
    rows = [*totals.head(_MOST_GROUPS).rows(), ("total", *totals.drop(options.by).sum().row(0))]
    lines = [
        (name or "(blank)", f"{count:,}", *(f"{x:,.2f}" for x in money))
        for name, count, *money in rows
    ]
    if len(totals) > _MOST_GROUPS:
        lines.insert(-1, (f"({len(totals) - _MOST_GROUPS:,} more)", *[""] * (totals.width - 1)))
    print(aligned([tuple(totals.columns), *lines], numbers=True))
    record = json.loads(record_of(options.out).read_text(encoding="utf-8"))
    for status, count in record["rows"].items():
        if status != "in force":
            print(f"{count:,} {status}: in the results with a value of zero")
    if unused := [name for name in record["unused_columns"] if name != options.by]:
        print(f"columns not used: {', '.join(unused)}")
    print(f"wrote {options.out} and {record_of(options.out)}")
    return 0
