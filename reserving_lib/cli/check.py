"""reserving reproduce --check: hold the files of a fresh run against a stored folder."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._display import counted
from .._latex import signs_as_text
from ..figure_data import comparison, table
from ..figure_data.comparison import Unchecked
from .records import Record, read_record
from .runs import Value


def check(files: Sequence[Path], fresh: Path, stored: Path, unchecked: Sequence[str] = ()) -> int:
    """Print how the `files`, which are relative to both folders, differ. Give the exit status.

    All that could not be compared is named too, after what is known to be `unchecked`.
    """
    if not files:
        raise ValueError("the run wrote nothing to output_dir, so there is nothing to check")
    unchecked = list(unchecked)
    differing = 0
    most_named_a_figure = 5
    for file in files:
        found = _findings(stored / file, fresh / file)
        unchecked += [f"{file.as_posix()}: {x}" for x in found if isinstance(x, Unchecked)]
        differences = [x for x in found if not isinstance(x, Unchecked)]
        more = len(differences) - most_named_a_figure
        if more > 0 and file.suffix == ".csv":
            differences[most_named_a_figure:] = [f"and {more} more"]
        for difference in differences:
            print(f"{file.as_posix()}: {difference}")
        if differences:
            differing += 1
    for remark in dict.fromkeys(unchecked):
        print(f"unchecked: {remark}")
    if differing:
        print(f"files that differ from those in {stored}: {differing} of {len(files)}")
    elif unchecked:
        print(f"what was compared agrees with {stored}, but what is named above is unchecked")
    else:
        print(f"all figures and results agree with those in {stored}")
    return 1 if differing else 0


def report_changes(files: Sequence[Path], fresh: Path, stored: Path) -> None:
    """Of `files` whose bytes differ between the folders, name those that the check cannot pass."""
    if not files:
        return
    beyond = [file for file in files if _findings(stored / file, fresh / file)]
    changing = f"changing {counted(len(files), 'file')}"
    if not beyond:
        print(f"{changing}, all within the tolerances of --check")
        return
    print(f"{changing}, of which these differ beyond the tolerances of --check, or are unchecked:")
    for file in beyond:
        print(f"  {file.as_posix()}")


def _findings(stored: Path, fresh: Path) -> list[str]:
    """A sentence for each difference, and an `Unchecked` one for each part that is not compared."""
    if not stored.is_file():
        return ["it is not stored"]
    try:
        if table.is_figure_table(fresh):
            elements = table.read_csv(stored), table.read_csv(fresh)
            return list(comparison.differences(*elements, table.format_of(stored)))
        if record := read_record(fresh):
            return list(_of_records(stored, record))
    except ValueError as error:
        return [f"the stored file cannot be read: {error}"]
    if _is_picture_with_table(fresh) or stored.read_bytes() == fresh.read_bytes():
        return []
    if fresh.suffix == ".tex":
        texts = [x.read_text(encoding="utf-8", errors="replace") for x in (stored, fresh)]
        return [] if comparison.texts_agree(*map(signs_as_text, texts)) else ["its text differs"]
    return ["its bytes differ"]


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
    for key in fresh.other_keys:
        yield Unchecked(f"{key!r} is not among its `results`")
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
    error = _error_of(name, fresh, default=0.0)
    if not comparison.agree(old, new, exactly, error):
        return changed
    old_error = _error_of(name, stored, default=error)  # Records up to 0.2.0 have no errors.
    if not comparison.errors_agree(old_error, error, exactly):
        return f"has an error of {error:.3g}, but was stored with {old_error:.3g}"
    return None


def _error_of(name: str, record: Record, default: float) -> float:
    error = record.errors.get(name)
    return error if isinstance(error, int | float) else default
