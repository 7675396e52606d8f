"""A run of a notebook: what is asked for, and how it ended."""

from pathlib import Path
from typing import NamedTuple

Value = bool | int | float | str | None
"""A result of a notebook, or a cell of a table."""

Parameters = dict[str, Value | list | dict]


class Run(NamedTuple):
    """A notebook with its parameters. `folder` becomes its `output_dir`.

    If it `may_be_kept`, it is saved after each cell, in case its kernel dies.
    """

    notebook: Path
    parameters: Parameters
    folder: Path
    may_be_kept: bool
    watches_files: bool = False


class RunResult(NamedTuple):
    """How a `run` ended.

    Attributes
    ----------
    files_written : those in its folder, relative to that.
    files_read : if they were watched, each with the time of its last change before it was read.
    executed : a scratch copy of the notebook with its outputs, if papermill got so far.
    """

    run: Run
    error: str | None
    seconds: float
    warnings: list[str]
    files_written: list[Path]
    files_read: dict[str, int | None]
    executed: Path | None


def files_in(folder: Path) -> dict[Path, int]:
    """Each file at any depth, relative to the `folder`, with the time of its last change."""
    files = [path for path in sorted(folder.rglob("*")) if path.is_file()]
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in files}
