"""The files of a run, and the record that ties its results to its inputs."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from reserving_lib._version import __version__

from ..basis.basis import Basis
from ..policies.stream import PolicyTable
from .findings import Findings, unused_columns

FORMAT_VERSION = 2  # It only adds keys to version 1.

Fingerprint = dict[str, str]


class Outputs(NamedTuple):
    record: Path
    results: Path
    cash_flows: Path

    @classmethod
    def beside(cls, results: Path) -> "Outputs":
        results = results.expanduser()
        record = results.with_name(f"{results.name}.record.json")
        return cls(record, results, results.with_name(f"{results.stem}.cash_flows{results.suffix}"))


def check_targets(targets: Sequence[Path], inputs: Sequence[Path]) -> None:
    for target in (path.resolve() for path in targets):  # That is where each will be written.
        if target.is_dir():
            raise ValueError(f"{target} is a folder; name a file for the results")
        if target.exists() and any(map(target.samefile, inputs)):
            raise ValueError(f"{target} is an input; write the results to another file")


def fingerprint(path: Path, content: Path | None = None) -> Fingerprint:
    """`content` is where the file is for now, if not yet at its `path`."""
    with (content or path).open("rb") as file:
        return {"file": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def record_text(
    *,
    inputs: list[Fingerprint],
    basis: Basis,
    own_products: list[str],
    results: Fingerprint,
    cash_flows: Fingerprint | None,
    table: PolicyTable,
    findings: Findings,
    notes: list[str],
) -> str:
    record = {
        "format_version": FORMAT_VERSION,
        "reserving_lib": __version__,
        "inputs": inputs,
        "basis": basis.text or repr(basis),
        "own_products": own_products,
        "results": results,
        "cash_flows": cash_flows,
        "rows_read": findings.statuses.total() + sum(findings.skipped_rows.values()),
        "rows": dict(sorted(findings.statuses.items())),
        "skipped_rows": findings.skipped_rows,
        "rows_outside_the_table": table.outside.rows,
        "unused_columns": unused_columns(findings, table, basis),
        "notes": notes,
    }
    return json.dumps(record, indent=2) + "\n"
