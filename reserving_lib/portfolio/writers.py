"""Write results a chunk at a time, as CSV, Parquet or Excel."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import polars as pl

from .._checks import unknown

Write = Callable[[pl.DataFrame], None]

_EXCEL_ROWS = 1_048_575


def defused(frame: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = pl.col(pl.String)
    formula = text.str.contains(r"^[=+\-@\t\r]") & ~text.str.contains(r"^[+-]\d+(\.\d+)?$")
    frame = frame.with_columns(pl.when(formula).then("'" + text).otherwise(text).name.keep())
    return frame.rename(lambda name: "'" + name if name[:1] in "=+-@" else name)


@contextmanager
def _csv(path: Path) -> Iterator[Write]:
    with path.open("wb") as file:
        yield lambda frame: defused(frame).write_csv(file, include_header=file.tell() == 0)


@contextmanager
def _parquet(path: Path) -> Iterator[Write]:
    import pyarrow.parquet as pq

    with ExitStack() as stack:
        writers: list[pq.ParquetWriter] = []

        def write(frame: pl.DataFrame) -> None:
            table = frame.to_arrow(compat_level=pl.CompatLevel.oldest())
            if not writers:
                labels = ["product", "status"]
                writer = pq.ParquetWriter(path, table.schema, use_dictionary=labels)
                writers.append(stack.enter_context(writer))
            writers[0].write_table(table)

        yield write


@contextmanager
def _excel(path: Path) -> Iterator[Write]:
    import xlsxwriter

    as_typed = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with xlsxwriter.Workbook(path, as_typed) as book:
        sheet, done = book.add_worksheet("results"), 0
        # Without this, text of the form {=...} would still become an array formula.
        sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))

        def write(frame: pl.DataFrame) -> None:
            nonlocal done
            if done + len(frame) > _EXCEL_ROWS:
                raise ValueError(f"Excel holds {_EXCEL_ROWS:,} policies; write CSV or Parquet")
            if done == 0:
                sheet.set_column(0, frame.width - 1, 18)
                sheet.write_row(0, 0, frame.columns)
            for row in frame.iter_rows():
                done += 1
                sheet.write_row(done, 0, row)

        yield write


def writer_for(path: Path) -> Callable[[Path], AbstractContextManager[Write]]:
    writers = {".csv": _csv, ".parquet": _parquet, ".xlsx": _excel}
    if path.suffix.lower() not in writers:
        raise unknown("kind of output file", path.suffix, writers)
    return writers[path.suffix.lower()]
