"""Value chunks of policies, on this machine's threads or on a Dask cluster."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from .._checks import Array
from .._version import __version__
from .basis.basis import Basis
from .policies.book import MOST_SHOWN, STATUSES, Fault, PolicyError
from .policies.cells import Cells, as_text
from .policies.parsing import note_unmapped_status, read_book
from .policies.stream import ROW, Chunk, Dialect, Policies
from .products.catalogue import BUILT_IN, Product
from .valuing.valuing import FLOWS, PARTS, Pricing

_MOST_THREADS = 8

Progress = Callable[[float], None]


class Outcome(NamedTuple):
    faults: list[Fault]
    bad_rows: int
    results: Any = None  # a frame, with the rows' numbers under ROW
    flows: pl.DataFrame | None = None
    blank_rows: int = 0
    notes: tuple[str, ...] = ()
    read: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Job:
    """All that a worker needs, besides a chunk."""

    basis: Basis
    columns: Mapping[str, str]
    dialect: Dialect
    products: Mapping[str, Product]
    carried: Mapping[str, str]  # result columns copied from the file, and their headings there
    flows_by: tuple[str, ...] | None = None
    longest_text: int | None = None
    version: str = __version__

    def run(
        self, chunk: Chunk, check_only: bool = False, progress: Progress | None = None
    ) -> Outcome:
        if self.version != __version__:
            raise ValueError(f"a worker has reserving_lib {__version__}, the client {self.version}")
        cells = Cells(chunk(), self.columns, self.dialect, self.basis)
        products = [*BUILT_IN.items(), *self.products.items()]
        book = read_book(cells, [name for name, _ in products])
        labels = {"policy_id": cells.text("policy_id")}
        labels |= {name: as_text(cells.frame[heading]) for name, heading in self.carried.items()}
        for name, text in labels.items() if self.longest_text else ():
            too_long = (text.str.len_chars() > self.longest_text).fill_null(False).to_numpy()
            cells.flag(too_long, name, f"is longer than Excel's {self.longest_text:,} characters")
        if check_only or cells.bad.any():
            return Outcome(cells.faults, int(cells.bad.sum()))
        note_unmapped_status(cells)
        names = pl.Series([name for name, _ in products]).gather(book.product)
        results = pl.DataFrame({"policy_id": labels.pop("policy_id"), "product": names, **labels})

        def tick(lines: int) -> None:
            if progress is not None:
                progress(lines / len(book.product) / len(self.basis.scenarios))

        money: dict[str, Array] = {}
        by = results.with_columns(status=pl.Series(STATUSES).gather(book.status)).select(
            self.flows_by or ()
        )
        flows, groups = None, None
        if self.flows_by is not None:
            groups = (
                by.select(pl.struct(pl.all()).rank("dense") - 1).to_series().to_numpy().astype(int)
                if by.width
                else 0 * book.product
            )
        for shock, scenario in self.basis.scenarios.items():
            with np.errstate(over="ignore", invalid="ignore"):
                priced = Pricing(cells, book, products, scenario, None if shock else groups, tick)
                reserve = priced.values[0] + priced.values[2] - priced.values[1]
            if not shock:
                money |= dict(
                    zip(PARTS[: 2 + bool(scenario.expenses)], priced.values, strict=False)
                )
                flows = None if groups is None else _flow_table(priced.flows, by, groups)
            money[f"reserve_{shock}" if shock else "reserve"] = reserve
            cells.flag(~np.isfinite(reserve), "benefit", "its value overflows")
            if cells.bad.any():
                return Outcome(cells.faults, int(cells.bad.sum()))
        status = pl.Series("status", STATUSES).gather(book.status)
        results = results.with_columns(
            status, *(pl.Series(k, x) for k, x in money.items()), cells.frame[ROW]
        )
        return Outcome(
            [], 0, results, flows, cells.blank_rows, tuple(cells.notes), frozenset(cells.read)
        )


def _flow_table(flows: Array, by: pl.DataFrame, groups: Array) -> pl.DataFrame:
    """Each group's years, up to the last in which it has a payment."""
    group, year = np.nonzero(np.abs(flows).sum(axis=1)[:, ::-1].cumsum(axis=1)[:, ::-1])
    first = np.unique(groups, return_index=True)[1]
    labels = {name: by[name].gather(first[group]) for name in by.columns}
    return pl.DataFrame(
        {**labels, "start": year, **dict(zip(FLOWS, flows[group, :, year].T, strict=True))}
    )


@contextmanager
def _threads() -> Iterator[tuple[Any, int]]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count, stop = min(cores or 1, _MOST_THREADS), threading.Event()
    pool = ThreadPoolExecutor(count)

    def submit(run: Callable[..., Outcome], *arguments: Any, progress: Progress) -> Any:
        def unless_stopped(share: float) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            progress(share)

        return pool.submit(run, *arguments, unless_stopped)

    try:
        yield submit, count
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster(scheduler: str) -> Iterator[tuple[Any, int]]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask: install reserving_lib with the extra [dask]"
        ) from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {scheduler}: {error}") from None

    def submit(run: Callable[..., Outcome], *arguments: Any, progress: Progress) -> Any:
        return client.submit(run, *arguments, pure=False)

    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise OSError(f"the Dask scheduler at {scheduler} has no workers") from None
        try:
            yield submit, sum(client.nthreads().values())
        except Exception as error:
            if isinstance(error, CancelledError | KilledWorker) or client.status != "running":
                raise OSError(f"the Dask scheduler at {scheduler} or its workers stopped") from None
            raise


def _result(future: Any) -> Outcome:
    """In short waits: once Polars is loaded, Ctrl-C no longer ends a long one."""
    while True:
        try:
            return future.result(timeout=0.2)
        except TimeoutError:
            if future.done():  # the error may be the job's own
                return future.result()


def outcomes_of(
    job: Job, policies: Policies, scheduler: str | None, progress: Progress
) -> Generator[Outcome, None, None]:
    """In the input's order. `progress` gets each further share done. Bad rows raise last."""
    faults: list[Fault] = []
    bad_rows, seen = 0, False
    pending: deque[tuple[Any, Progress]] = deque()

    def advance(share: float, left: list[float], done: float) -> None:
        progress(share * min(done, left[0]))
        left[0] -= min(done, left[0])

    with _threads() if scheduler is None else _cluster(scheduler) as (submit, width):
        while True:
            # Only a few chunks are in flight, which is what keeps memory flat.
            for chunk, share in islice(policies.chunks, width + 1 - len(pending)):
                own: Progress = partial(advance, share, [1.0])
                pending.append((submit(job.run, chunk, bad_rows > 0, progress=own), own))
            if not pending:
                break
            future, own = pending.popleft()
            outcome = _result(future)
            own(1.0)
            faults = sorted(faults + outcome.faults, key=lambda x: x.row)[:MOST_SHOWN]
            bad_rows += outcome.bad_rows
            if not bad_rows:
                seen |= len(outcome.results) > 0
                yield outcome
    if bad_rows:
        raise PolicyError(faults, bad_rows)
    if not seen:
        raise ValueError("there are no policies under the heading")
