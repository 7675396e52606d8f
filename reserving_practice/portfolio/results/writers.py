"""Write results a chunk at a time, as CSV, Parquet or Excel."""

import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from reserving_lib._checks import unknown
from reserving_lib._display import SIGNED_NUMBER, STARTS_A_FORMULA

if TYPE_CHECKING:
    from xlsxwriter import Workbook
    from xlsxwriter.worksheet import Worksheet

Write = Callable[[pl.DataFrame], None]


EXCEL_ROWS = 1_048_575  # Of a sheet, under its heading.
EXCEL_CHARACTERS = 32_767  # Of a cell.


def _defused(frame: pl.DataFrame) -> pl.DataFrame:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    text = pl.col(pl.String)
    formula = text.str.contains(STARTS_A_FORMULA) & ~text.str.contains(SIGNED_NUMBER)
    frame = frame.with_columns(pl.when(formula).then("'" + text).otherwise(text).name.keep())
    return frame.rename(lambda name: "'" + name if name[:1] in "=+-@" else name)


@contextmanager
def _csv(path: Path) -> Iterator[Write]:
    with path.open("wb") as file:
        yield lambda frame: _defused(frame).write_csv(file, include_header=file.tell() == 0)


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

    options = {"strings_to_formulas": False, "strings_to_urls": False, "constant_memory": True}
    with tempfile.TemporaryDirectory() as scratch:
        book = xlsxwriter.Workbook(path, options | {"tmpdir": scratch})
        sheet = book.add_worksheet("results")
        done = 0
        sheet.add_write_handler(str, _write_text)

        def write(frame: pl.DataFrame) -> None:
            nonlocal done
            if done + len(frame) > EXCEL_ROWS:
                raise ValueError(f"Excel holds {EXCEL_ROWS:,} rows; write CSV or Parquet")
            if done == 0:
                sheet.set_column(0, frame.width - 1, 18)
                sheet.write_row(0, 0, frame.columns)
            for row in frame.iter_rows():
                done += 1
                sheet.write_row(done, 0, row)

        try:
            yield write
            _pack(book)  # After an interruption this would take long, for nothing.
        except xlsxwriter.exceptions.XlsxFileError as error:
            raise OSError(f"the workbook could not be written: {error}") from None
        finally:
            # These files are in `scratch`, and Windows refuses to remove one that is open.
            sheet.row_data_fh.close()
            sheet.fh.close()


def _pack(book: "Workbook") -> None:
    try:
        book.close()
    except BaseException as error:
        # XlsxWriter holds the open archive in a local variable, so releasing that closes it.
        traceback.clear_frames(error.__traceback__)
        raise


def _write_text(sheet: "Worksheet", row: int, column: int, text: str, *style: object) -> int:
    """XlsxWriter would take {=...} for an array formula, and <r>...</r> for its own markup."""
    if text.startswith("<r>") and text.endswith("</r>"):
        return sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    return sheet.write_string(row, column, text)


def writer_for(path: Path) -> Callable[[Path], AbstractContextManager[Write]]:
    writers = {".csv": _csv, ".parquet": _parquet, ".xlsx": _excel}
    if path.suffix.lower() not in writers:
        raise unknown("kind of output file", path.suffix, writers)
    return writers[path.suffix.lower()]
