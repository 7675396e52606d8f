"""Value chunks of policies, on this machine's threads or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from .._checks import Array
from .._version import __version__
from .basis import Basis, Scenario
from .fields import MOST_SHOWN, PRODUCTS, Book, Fault, PolicyError, Reader, as_text
from .pricing import BY_PDE, Product, has_closed_form, value_one, value_together
from .sources import Chunk, Policies

STATUSES = ("in force", "matured", "not yet issued")
_MOST_THREADS = 8


class Outcome(NamedTuple):
    results: pl.DataFrame | None
    faults: list[Fault]
    bad_rows: int


@dataclass(frozen=True)
class Job:
    """All that a worker needs, besides a chunk."""

    basis: Basis
    columns: Mapping[str, str]
    mark: str | None
    products: Mapping[str, Product]
    carried: Mapping[str, str]  # result columns copied from the file, and their headings there
    version: str = __version__

    def run(self, chunk: Chunk, check_only: bool = False) -> Outcome:
        if self.version != __version__:
            raise ValueError(f"a worker has reserving_lib {__version__}, the client {self.version}")
        reader, names = (
            Reader(chunk(), self.columns, self.mark, self.basis),
            [*PRODUCTS, *self.products],
        )
        book = reader.book(names)
        if check_only or reader.bad.any():
            return Outcome(None, reader.faults, int(reader.bad.sum()))
        status = np.where(book.in_force(), 0, np.where(book.duration < 0, 2, 1))
        money: dict[str, Array] = {}
        for shock, scenario in self.basis._scenarios.items():
            benefits, premiums = self._values(reader, book, scenario, names, status) * book.count
            if not shock:
                money |= {"benefits": benefits, "premiums": premiums}
            money[f"reserve_{shock}" if shock else "reserve"] = benefits - premiums
            reader.flag(~np.isfinite(benefits - premiums), "benefit", "its value overflows")
        if reader.bad.any():
            return Outcome(None, reader.faults, int(reader.bad.sum()))
        results = {
            "policy_id": reader.text("policy_id"),
            "product": pl.Series(names).gather(book.product),
            **{name: as_text(reader.frame[heading]) for name, heading in self.carried.items()},
            "status": pl.Series(STATUSES).gather(status),
            **money,
        }
        return Outcome(pl.DataFrame(results), [], 0)

    def _values(
        self, reader: Reader, book: Book, scenario: Scenario, names: list[str], status: Array
    ) -> Array:
        values, laws = np.zeros((2, len(status))), list(scenario.mortality.values())
        closed, in_force = has_closed_form(book, scenario.rates), book.in_force()
        with np.errstate(over="ignore", invalid="ignore"):
            for sex, law in enumerate(laws):
                index = np.flatnonzero(in_force & closed & (book.sex == sex))
                values[:, index] = value_together(book.take(index), scenario.rates, law)
        for k in np.flatnonzero(in_force & ~closed).tolist():
            name = names[book.product[k]]
            cells = reader.frame.row(k, named=True)
            cells |= {x: None if np.isnan(y[k]) else float(y[k]) for x, y in vars(book).items()}
            cells |= {"product": name, "sex": cells.get(self.columns.get("sex", ""))}
            product = self.products.get(name) or BY_PDE[name]
            try:
                *values[:, k], matured = value_one(
                    SimpleNamespace(**cells), product, scenario.rates, laws[book.sex[k]]
                )
            except ValueError as error:
                reader.flag(
                    np.arange(len(status)) == k, "product", f"{{}} cannot be valued: {error}"
                )
            else:
                status[k] = matured
        return values


@contextmanager
def _executor(scheduler: str | None) -> Iterator[tuple[Any, int]]:
    """Something with `submit`, and how many chunks it can work on at once."""
    if scheduler is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = min(cores or 1, _MOST_THREADS)
        pool = ThreadPoolExecutor(threads)
        try:
            yield pool.submit, threads
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask: install reserving_lib with the extra [dask]"
        ) from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except OSError as error:
        raise OSError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise OSError(f"the Dask scheduler at {scheduler} has no workers") from None
        yield partial(client.submit, pure=False), sum(client.nthreads().values())


def results_of(
    job: Job, policies: Policies, scheduler: str | None
) -> Generator[tuple[pl.DataFrame, float], None, None]:
    """Results in the input's order, with their shares of it. Bad rows raise at the very end."""
    faults: list[Fault] = []
    bad_rows, seen = 0, False
    pending: deque[tuple[Any, float]] = deque()
    with _executor(scheduler) as (submit, width):
        while True:
            # Only a few chunks are in flight, which is what keeps memory flat.
            for chunk, share in islice(policies.chunks, width + 1 - len(pending)):
                pending.append((submit(job.run, chunk, bad_rows > 0), share))
            if not pending:
                break
            future, share = pending.popleft()
            outcome = future.result()
            faults = sorted(faults + outcome.faults, key=lambda x: x.row)[:MOST_SHOWN]
            bad_rows += outcome.bad_rows
            if not bad_rows and len(outcome.results):
                seen = True
                yield outcome.results, share
    if bad_rows:
        raise PolicyError(faults, bad_rows)
    if not seen:
        raise ValueError("there are no policies under the heading")
