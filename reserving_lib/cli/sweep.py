"""reserving sweep: run a notebook over a grid of parameters, and resume where it stopped."""

import argparse
import csv
import json
import shutil
import sys
from itertools import product
from pathlib import Path

from .._atomic import replacing, reserved
from .._checks import warn
from .._display import aligned, runs_as_a_formula
from .parameters import given_parameters, typed
from .records import Record, read_record
from .runner import executing, find, require_the_extra
from .runs import Parameters, Run, RunResult, Value, files_in
from .staleness import INPUTS, describe_inputs, identity, is_up_to_date

_ENDING = ("status", "error", "run")  # The table's last columns say how each run ended.


def _record(folder: Path) -> Record | None:
    for path in sorted(folder.glob("*.json")):
        if record := read_record(path, lists_as_text=True):
            return record
    return None


def _kept_notebook(folder: Path, notebook: Path) -> Path:
    return folder / f"{notebook.stem}.ipynb"


def _store(ended: RunResult, folder: Path, keep_notebook: bool) -> str | None:
    """Move a run to its final `folder`, and return its error. A failure keeps only its notebook."""
    written = ended.run.folder
    error = ended.error
    if error is None and _record(written) is None:
        error = "the notebook wrote no JSON file with `results` to output_dir"
    if error:
        shutil.rmtree(written, ignore_errors=True)
        written.mkdir(exist_ok=True)
    # If the notebook or a file that a parameter names has changed meanwhile, the run stays undone.
    elif identity(ended.run.notebook, ended.run.parameters) == folder.name:
        (written / INPUTS).write_text(describe_inputs(ended), encoding="utf-8")
    if ended.executed:
        if error or keep_notebook:
            shutil.copyfile(ended.executed, _kept_notebook(written, ended.run.notebook))
        ended.executed.unlink()  # A long sweep would fill the temporary folder.

    # The list of inputs marks a run as done, so it comes last.
    files = sorted(files_in(written), key=lambda file: file.name == INPUTS)
    outdated = [folder / file for file in files_in(folder) if file not in files]
    with replacing([folder / file for file in files], removing=outdated) as scratch:
        for file in files:
            (written / file).replace(scratch[folder / file])
    return error


def run(options: argparse.Namespace) -> int:
    require_the_extra()
    notebook = find(options.notebook)
    if notebook.is_dir():
        raise ValueError(f"a sweep takes one notebook, but {options.notebook} is a folder")
    out = options.out or Path("sweeps", notebook.stem)
    with reserved(out / "results.csv"):
        try:
            return _sweep(options, notebook, out)
        finally:
            for unfinished in out.glob("runs/*.partial"):
                shutil.rmtree(unfinished, ignore_errors=True)


def _sweep(options: argparse.Namespace, notebook: Path, out: Path) -> int:
    given = given_parameters(options, [notebook], read=str)
    grid = _grid(given, swept=[name for name, _ in options.parameters])
    folders = [out / "runs" / identity(notebook, point) for point in grid]
    # A run gets its final name only once it has ended, which is what lets a sweep resume.
    runs = []
    for point, folder in zip(grid, folders, strict=True):
        if options.fresh:  # It then stays undone, even if this sweep is interrupted.
            (folder / INPUTS).unlink(missing_ok=True)
        lacks_its_notebook = (
            options.keep_notebooks and not _kept_notebook(folder, notebook).exists()
        )
        if lacks_its_notebook or not (_record(folder) and is_up_to_date(folder)):
            unfinished = folder.with_suffix(".partial")
            runs.append(Run(notebook, point, unfinished, may_be_kept=True, watches_files=True))
    print(f"sweeping {notebook}")
    print(f"{len(grid)} runs, of which {len(grid) - len(runs)} are already done", flush=True)
    errors = _execute(runs, options.jobs, options.keep_notebooks)

    if any(not is_up_to_date(folder) for folder in folders if folder not in errors):
        warn("a file that the runs read has changed meanwhile, so the table is stale; run again")
    table = _table(grid, folders, errors)
    with replacing([out / "results.csv"]) as scratch:
        _write_csv(table, scratch[out / "results.csv"])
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


def _grid(given: Parameters, swept: list[str]) -> list[Parameters]:
    """Every combination of the `swept` values, which are listed with commas, beside the others."""
    axes = {}
    for name in swept:
        text = str(given[name])
        values = [value.strip() for value in text.split(",")]
        if not all(values):
            raise ValueError(f"the list {text!r} for {name} has an empty value")
        axes[name] = list(dict.fromkeys(map(typed, values)))
    return [given | dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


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
    grid: list[Parameters], folders: list[Path], errors: dict[Path, str]
) -> dict[str, list[Value]]:
    """Columns with an entry for each run: its parameters, its results, and how it ended."""
    records = [_record(folder) for folder in folders]
    finished = [record for record in records if record]
    table: dict[str, list[Value]] = {}
    for name in grid[0]:
        heading = f"parameters.{name}" if name in _ENDING else name
        table[heading] = [_in_one_cell(point[name]) for point in grid]
    results = dict.fromkeys(name for record in finished for name in record.results)
    for name in results:
        heading = f"results.{name}" if name in [*grid[0], *_ENDING] else name
        table[heading] = [record.results.get(name) if record else None for record in records]
        if any(name in record.errors for record in finished):
            is_taken = f"{name}_error" in [*grid[0], *results]
            heading = f"errors.{name}" if is_taken else f"{heading}_error"
            table[heading] = [record.errors.get(name) if record else None for record in records]
    table["status"] = ["failed" if folder in errors else "ok" for folder in folders]
    table["error"] = [errors.get(folder) for folder in folders]
    table["run"] = [folder.name for folder in folders]
    return {heading: _of_one_type(column) for heading, column in table.items()}


def _in_one_cell(value: Value | list | dict) -> Value:
    return json.dumps(value) if isinstance(value, list | dict) else value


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
    if isinstance(value, str) and runs_as_a_formula(value):
        return f"'{value}"
    return value


def _as_text(value: Value) -> str:
    if value is None:
        return ""
    return f"{value:.8g}" if isinstance(value, float) else str(value)
