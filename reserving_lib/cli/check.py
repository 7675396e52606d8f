"""reserving reproduce --check: hold the files of a fresh run against a stored folder."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..figure_data import comparison, table
from .records import Record, read_record
from .runs import Value


def check(files: Sequence[Path], fresh: Path, stored: Path) -> int:
    """Print how the `files`, which are relative to both folders, differ. Give the exit status."""
    if not files:
        raise ValueError("the run wrote nothing to output_dir, so there is nothing to check")
    differing = 0
    for file in files:
        try:
            differences = list(_differences(stored / file, fresh / file))
        except ValueError as error:
            differences = [f"the stored file cannot be read: {error}"]
        for difference in differences:
            print(f"{file.as_posix()}: {difference}")
        if differences:
            differing += 1
    if differing:
        print(f"files that differ from those in {stored}: {differing} of {len(files)}")
        return 1
    print(f"all figures and results agree with those in {stored}")
    return 0


def _differences(stored: Path, fresh: Path) -> Iterator[str]:
    most_named_a_figure = 5
    if not stored.is_file():
        yield "it is not stored"
    elif table.is_figure_table(fresh):
        found = list(comparison.differences(table.read_csv(stored), table.read_csv(fresh)))
        yield from found[:most_named_a_figure]
        if len(found) > most_named_a_figure:
            yield f"and {len(found) - most_named_a_figure} more"
    elif record := read_record(fresh):
        yield from _of_records(stored, record)
    elif not _is_picture_with_table(fresh) and stored.read_bytes() != fresh.read_bytes():
        yield "its bytes differ"


def _is_picture_with_table(path: Path) -> bool:
    """Pixels follow the fonts and libraries of a machine, so the table is compared instead."""
    pictures = (".png", ".pdf")
    return path.suffix in pictures and table.is_figure_table(path.with_suffix(".csv"))


def _of_records(path: Path, fresh: Record) -> Iterator[str]:
    stored = read_record(path)
    if stored is None:
        raise ValueError("it is not JSON with `results`")
    for name, old in stored.parameters.items():
        new = fresh.parameters.get(name, old)
        if new != old:
            print(f"note: {path.name} was stored with {name} = {old}, and this run has {new}")
    for figure in stored.figures:
        if figure not in fresh.figures:
            yield f"the figure {figure} is no longer drawn"
    sizes = [abs(x) for x in fresh.results.values() if isinstance(x, int | float)]
    largest = max(filter(math.isfinite, sizes), default=0.0)
    for name in fresh.results | stored.results:
        if difference := _of_result(name, stored, fresh, largest):
            yield f"the result {name} {difference}"


def _of_result(name: str, stored: Record, fresh: Record, largest: float) -> str | None:
    if name not in stored.results:
        return "is not stored"
    if name not in fresh.results:
        return "is no longer given"
    old: Value = stored.results[name]
    new: Value = fresh.results[name]
    changed = f"is {json.dumps(new)}, but was stored as {json.dumps(old)}"
    if not (isinstance(old, int | float) and isinstance(new, int | float)):
        return None if old == new else changed

    # A result that is a difference of larger ones, or that comes from a search for a minimum,
    # carries more than its own rounding. So an exact result is judged against the notebook's
    # largest, as long as that leaves it five digits. Below the last share of the largest, it is
    # only rounding.
    of_the_largest = 1e-8
    of_itself = 1e-5
    rounding = 1e-12
    exactly = min(of_the_largest * largest, of_itself * abs(new)) + rounding * largest
    error = fresh.errors.get(name, 0.0)
    if not comparison.agree(old, new, exactly, error):
        return changed
    old_error = stored.errors.get(name, error)  # Records of 0.2.0 and before have no errors.
    if not comparison.errors_agree(old_error, error, exactly):
        return f"has an error of {error:.3g}, but was stored with {old_error:.3g}"
    return None
