"""reserving sweep: run a notebook over a grid of parameters, and resume where it stopped."""

import argparse
import csv
import hashlib
import json
import os
import re
import shutil
import sys
from collections.abc import Mapping
from itertools import product
from pathlib import Path

from .._atomic import replacing, reserved
from .._display import SIGNED_NUMBER, STARTS_A_FORMULA, aligned
from .._version import __version__
from .records import read_record
from .runner import checked, executing, find, typed
from .runs import Run, RunResult, Value

_READ = "files_read.txt"


def _identity(notebook: Path, parameters: dict[str, Value]) -> str:
    """Changes with the code and its tags, the library, the parameters and any file they name."""
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    code = [
        ("".join(cell["source"]), cell["metadata"].get("tags", []))
        for cell in cells
        if cell["cell_type"] == "code"
    ]
    described = json.dumps([code, __version__, parameters], sort_keys=True)
    digest = hashlib.sha256(described.encode())
    for value in sorted(x for x in parameters.values() if isinstance(x, str)):
        digest.update(_fingerprint(os.path.expanduser(value)).encode())
    return digest.hexdigest()[:12]


def _fingerprint(path: str) -> str:
    if not os.path.isfile(path):
        return ""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_done(folder: Path) -> bool:
    """Whether it has results, and every file that went into them is as it was."""
    if _results(folder) is None or not (folder / _READ).is_file():
        return False
    fingerprints = json.loads((folder / _READ).read_text(encoding="utf-8"))
    return all(_fingerprint(path) == x for path, x in fingerprints.items())


def _results(folder: Path) -> dict[str, Value] | None:
    for path in sorted(folder.glob("*.json")):
        if record := read_record(path, lists_as_text=True):
            return record.results
    return None


def _kept_notebook(folder: Path, notebook: Path) -> Path:
    return folder / f"{notebook.stem}.ipynb"


def _store(ended: RunResult, folder: Path, keep_notebook: bool) -> str | None:
    """Move a run to its final `folder`, and return its error. A failure keeps only its notebook."""
    written = ended.run.folder
    error = ended.error
    if error is None and _results(written) is None:
        error = "the notebook wrote no JSON file with `results` to output_dir"
    if error:
        shutil.rmtree(written, ignore_errors=True)
        written.mkdir(exist_ok=True)
    else:
        fingerprints = {path: _fingerprint(path) for path in ended.files_read}
        (written / _READ).write_text(json.dumps(fingerprints), encoding="utf-8")
    if ended.executed:
        if error or keep_notebook:
            shutil.copyfile(ended.executed, _kept_notebook(written, ended.run.notebook))
        ended.executed.unlink()  # A long sweep would fill the temporary folder.
    shutil.rmtree(folder, ignore_errors=True)
    written.rename(folder)
    return error


def run(options: argparse.Namespace) -> int:
    notebook = find(options.notebook)
    out = options.out or Path("sweeps", notebook.stem)
    with reserved(out / "results.csv"):
        try:
            return _sweep(options, notebook, out)
        finally:
            for unfinished in out.glob("runs/*.partial"):
                shutil.rmtree(unfinished, ignore_errors=True)


def _sweep(options: argparse.Namespace, notebook: Path, out: Path) -> int:
    grid = _grid(checked(options.parameters, [notebook]))
    folders = [out / "runs" / _identity(notebook, point) for point in grid]
    # A run gets its final name only once it has ended, which is what lets a sweep resume.
    runs = []
    for point, folder in zip(grid, folders, strict=True):
        lacks_its_notebook = (
            options.keep_notebooks and not _kept_notebook(folder, notebook).exists()
        )
        if lacks_its_notebook or not _is_done(folder):
            runs.append(Run(notebook, point, folder.with_suffix(".partial")))
    print(f"{len(grid)} runs, of which {len(grid) - len(runs)} are already done", flush=True)
    errors = _execute(runs, options.jobs, options.keep_notebooks)

    table = _table(grid, folders, errors)
    with replacing(out / "results.csv") as scratch:
        _write_csv(table, scratch)
    shown = {name: column for name, column in table.items() if name not in ("error", "run")}
    rows = [tuple(map(_as_text, row)) for row in zip(*shown.values(), strict=True)]
    print(aligned([tuple(shown), *rows], numbers=True))
    print(f"wrote {out / 'results.csv'}")
    if not errors:
        return 0

    for folder in errors:
        kept = _kept_notebook(folder, notebook)
        if kept.exists():
            print(f"kept the failed notebook as {kept}", file=sys.stderr)
    failed = f"{len(errors)} of {len(grid)} runs failed"
    print(f"error: {failed}; run again to retry them", file=sys.stderr)
    return 1


def _grid(lists: Mapping[str, str]) -> list[dict[str, Value]]:
    """Every combination of the parameters' values, each of which is listed with commas."""
    axes = {}
    for name, text in lists.items():
        values = [value.strip() for value in text.split(",")]
        if not all(values):
            raise ValueError(f"the list {text!r} for {name} has an empty value")
        axes[name] = list(dict.fromkeys(map(typed, values)))
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _execute(runs: list[Run], jobs: int, keep_notebooks: bool) -> dict[Path, str]:
    """Run and store each, and return the errors by final folder."""
    for each in runs:
        shutil.rmtree(each.folder, ignore_errors=True)
    errors = {}
    with executing(runs, jobs) as as_they_end:
        for count, ended in enumerate(as_they_end, start=1):
            folder = ended.run.folder.with_suffix("")
            outcome = f"{ended.seconds:.1f} s"
            if error := _store(ended, folder, keep_notebooks):
                errors[folder] = error
                outcome = f"failed: {error}"
            print(f"[{count}/{len(runs)}] {ended.run.parameters} {outcome}", flush=True)
    return errors


def _table(
    grid: list[dict[str, Value]], folders: list[Path], errors: dict[Path, str]
) -> dict[str, list[Value]]:
    """Columns with an entry for each run: its parameters, its results, and how it ended."""
    rows = []
    for point, folder in zip(grid, folders, strict=True):
        row = dict(point)
        for name, result in (_results(folder) or {}).items():
            row[f"results.{name}" if name in point else name] = result
        row["status"] = "failed" if folder in errors else "ok"
        row["error"] = errors.get(folder)
        row["run"] = folder.name
        rows.append(row)
    last = ["status", "error", "run"]
    first = dict.fromkeys(name for row in rows for name in row if name not in last)
    return {name: _of_one_type([row.get(name) for row in rows]) for name in [*first, *last]}


def _of_one_type(column: list[Value]) -> list[Value]:
    """Data-frame libraries judge a column by its first rows, so 0 beside 0.2 must be 0.0."""
    kinds = set(map(type, column))
    if str in kinds or kinds.isdisjoint({int, float}):
        return column
    kind = float if float in kinds else int
    return [None if value is None else kind(value) for value in column]


def _write_csv(table: dict[str, list[Value]], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        for row in [table, *zip(*table.values(), strict=True)]:
            writer.writerow(map(_as_cell, row))


def _as_cell(value: Value) -> Value:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and re.match(STARTS_A_FORMULA, value):
        return value if re.match(SIGNED_NUMBER, value) else f"'{value}"
    return value


def _as_text(value: Value) -> str:
    if value is None:
        return ""
    return f"{value:.8g}" if isinstance(value, float) else str(value)
