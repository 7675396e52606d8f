"""reserving reproduce --check: hold the files of a fresh run against a stored folder."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..figure_data import comparison, table
from .records import Record, read_record
from .runs import Value

# A result that is a difference of larger ones, or that comes from a search for a minimum, carries
# more than its own rounding. So an exact result is judged against the notebook's largest, as long
# as that leaves it five digits. Below the last share of the largest, it is only rounding.
_OF_THE_LARGEST = 1e-8
_OF_ITSELF = 1e-5
_ROUNDING = 1e-12

_MOST_SHOWN = 5  # So many differences of one figure are named.
_PICTURES = (".png", ".pdf")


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
    if not stored.is_file():
        yield "it is not stored"
    elif table.is_figure_table(fresh):
        found = list(comparison.differences(table.read_csv(stored), table.read_csv(fresh)))
        yield from found[:_MOST_SHOWN]
        if len(found) > _MOST_SHOWN:
            yield f"and {len(found) - _MOST_SHOWN} more"
    elif record := read_record(fresh):
        yield from _of_records(stored, record)
    elif not _is_picture_with_table(fresh) and stored.read_bytes() != fresh.read_bytes():
        yield "its bytes differ"


def _is_picture_with_table(path: Path) -> bool:
    """Pixels follow the fonts and libraries of a machine, so the table is compared instead."""
    return path.suffix in _PICTURES and table.is_figure_table(path.with_suffix(".csv"))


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

    exactly = min(_OF_THE_LARGEST * largest, _OF_ITSELF * abs(new)) + _ROUNDING * largest
    error = fresh.errors.get(name, 0.0)
    if not comparison.agree(old, new, exactly, error):
        return changed
    old_error = stored.errors.get(name, error)  # Records of 0.2.0 and before have no errors.
    if not comparison.errors_agree(old_error, error, exactly):
        return f"has an error of {error:.3g}, but was stored with {old_error:.3g}"
    return None
