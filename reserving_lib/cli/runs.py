"""A run of a notebook: what is asked for, and how it ended."""

from pathlib import Path
from typing import NamedTuple

Value = bool | int | float | str | None
"""A parameter of a notebook, or one of its results."""


class Run(NamedTuple):
    """A notebook with its parameters. `folder` becomes its `output_dir`."""

    notebook: Path
    parameters: dict[str, Value]
    folder: Path


class RunResult(NamedTuple):
    """`files_read` are the user's files that it opened or imported.

    `executed` is a scratch copy of the notebook with its outputs, if papermill got so far.
    """

    run: Run
    error: str | None
    seconds: float
    warnings: list[str]
    files_read: list[str]
    executed: Path | None
