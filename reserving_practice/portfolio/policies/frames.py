"""Policies whose columns have types: a pandas or Polars frame, or a Parquet file."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from reserving_lib._types import Array

from ..basis.basis import Basis
from . import stream
from .stream import Chunk, PolicyTable, chunk_of, layout_of, numbered, sample_of

if TYPE_CHECKING:
    import pandas as pd


def in_chunks(frame: pl.DataFrame, objects: Mapping[str, Array]) -> Iterator[Chunk]:
    for first in range(0, len(frame), stream.CHUNK_ROWS):
        rows = slice(first, first + stream.CHUNK_ROWS)
        chunk = chunk_of(frame[rows], len(frame[rows]) / len(frame))
        yield replace(chunk, objects={heading: cells[rows] for heading, cells in objects.items()})


def from_frame(frame: object, basis: Basis) -> PolicyTable:
    objects: dict[str, Array] = {}
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if type(frame).__module__.startswith("pandas") and hasattr(frame, "columns"):
        frame, objects = _from_pandas(frame)
    if not isinstance(frame, pl.DataFrame):
        raise ValueError(
            f"policies must be a pandas or Polars data frame, got {type(frame).__name__}"
        )
    rows = numbered(frame, 1)
    layout = layout_of(rows, basis, usual_mark=".", is_typed=True)
    return PolicyTable(layout, sample_of(rows), in_chunks(rows, objects), lambda: len(rows))


def _from_pandas(frame: "pd.DataFrame") -> tuple[pl.DataFrame, dict[str, Array]]:
    """A column of Python objects becomes text. Its own cells are kept for users' products."""
    from pandas.api.types import infer_dtype

    levels = [x for x in frame.index.names if x is not None and x not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    as_text = {}
    objects = {}
    for heading, column in frame.items():
        if str(column.dtype).startswith(("object", "category", "interval", "period")):
            as_text[heading] = "string"
            cells = column.astype(object)
            if infer_dtype(cells) not in ("string", "empty", "interval", "period"):
                objects[str(heading)] = cells.where(cells.notna(), None).to_numpy()
    return pl.from_pandas(frame.astype(as_text).rename(columns=str)), objects


def from_parquet(path: Path, basis: Basis, open_files: ExitStack) -> PolicyTable:
    import pyarrow.parquet as pq

    file = pq.ParquetFile(
        path, pre_buffer=False, buffer_size=1 << 20, page_checksum_verification=True
    )
    open_files.enter_context(file)
    total = file.metadata.num_rows

    def frames() -> Iterator[pl.DataFrame]:
        done = 0
        try:
            for batch in file.iter_batches(stream.CHUNK_ROWS):
                yield numbered(pl.DataFrame(batch), done + 1)
                done += len(batch)
        except OSError as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(f"{path.name} is damaged after row {done:,}: {cause}") from None

    rest = frames()
    first = next(rest, numbered(pl.DataFrame(file.schema_arrow.empty_table()), 1))
    chunks = (chunk_of(frame, len(frame) / max(total, 1)) for frame in chain([first], rest))
    layout = layout_of(first, basis, usual_mark=".", is_typed=True)
    return PolicyTable(layout, sample_of(first), chunks, lambda: total)
