"""Open a file of policies, whatever its kind."""

from contextlib import ExitStack
from pathlib import Path

from ...readers import files
from ..basis.basis import Basis
from .frames import from_parquet
from .sheets import from_sheets
from .stream import PolicyTable
from .text_files import from_text


def from_file(path: Path, basis: Basis, open_files: ExitStack) -> PolicyTable:
    """A file that is read chunk by chunk stays open until `open_files` closes."""
    kind = files.kind_of(path)
    if kind == "parquet":
        return from_parquet(path, basis, open_files)
    if kind == "text" and basis.reading.cells is None:
        return from_text(path, basis, open_files)
    if kind in ("text", "workbook"):
        return from_sheets(path, basis)
    raise ValueError("policies must be CSV, Excel or Parquet, but this is XML or a web page")
