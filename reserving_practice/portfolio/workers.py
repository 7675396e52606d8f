"""Share a table's chunks out, to this machine's threads or to a Dask cluster."""

import io
import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import islice
from types import ModuleType
from typing import Any, NamedTuple

from .policies.faults import BadRows, PolicyError
from .policies.stream import Chunk
from .products.own import MODULE
from .steps import Instructions, Outcome, Progress, no_progress, value_chunk

_MOST_THREADS = 8
_SHORT_WAIT = 0.2  # Seconds. Once Polars is loaded, Ctrl-C no longer ends a long wait.

_Pending = Future[Outcome | BadRows]


class _Pool(NamedTuple):
    submit: Callable[[Instructions, Chunk, bool, Progress], _Pending]
    workers: int


@contextmanager
def _threads() -> Iterator[_Pool]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    workers = min(cores or 1, _MOST_THREADS)
    executor = ThreadPoolExecutor(workers)
    stop = threading.Event()

    def submit(
        instructions: Instructions, chunk: Chunk, only_check: bool, progress: Progress
    ) -> _Pending:
        def unless_stopped(share: float) -> None:
            if stop.is_set():
                raise KeyboardInterrupt
            progress(share)

        return executor.submit(value_chunk, instructions, chunk, only_check, unless_stopped)

    try:
        yield _Pool(submit, workers)
    finally:
        stop.set()
        executor.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster(scheduler: str) -> Iterator[_Pool]:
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

    def submit(
        instructions: Instructions, chunk: Chunk, only_check: bool, progress: Progress
    ) -> _Pending:
        # Dask would take dataclasses among the arguments apart, and search them for its futures.
        task = partial(_on_a_worker, _pickled(instructions), chunk, only_check)
        return client.submit(task, pure=False)

    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise OSError(f"the Dask scheduler at {scheduler} has no workers") from None
        try:
            yield _Pool(submit, sum(client.nthreads().values()))
        except Exception as error:
            if isinstance(error, CancelledError | KilledWorker) or client.status != "running":
                raise OSError(f"the Dask scheduler at {scheduler} or its workers stopped") from None
            raise


def _pickled(instructions: Instructions) -> bytes:
    """With the user's own functions in full, since no worker can import them."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: object) -> object:
            # A cached function is pickled by its name, which no worker could find.
            if isinstance(value, type(lru_cache(len))) and value.__module__ in (MODULE, "__main__"):
                return _cached, (value.__wrapped__, value.cache_parameters())
            return super().reducer_override(value)

    if MODULE in sys.modules:
        cloudpickle.register_pickle_by_value(sys.modules[MODULE])
    with io.BytesIO() as file:
        try:
            Pickler(file).dump(instructions)
        except (TypeError, pickle.PicklingError) as error:
            raise ValueError(f"the products cannot be sent to a Dask worker: {error}") from None
        return file.getvalue()


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> Callable[..., object]:
    return lru_cache(**parameters)(function)


def _on_a_worker(instructions: bytes, chunk: Chunk, only_check: bool) -> Outcome | BadRows:
    sys.modules.setdefault(MODULE, ModuleType(MODULE))
    return value_chunk(pickle.loads(instructions), chunk, only_check, no_progress)


def _waited_for(pending: _Pending) -> Outcome | BadRows:
    while True:
        try:
            return pending.result(timeout=_SHORT_WAIT)
        except TimeoutError:
            if pending.done():  # The error may come from the valuation itself.
                return pending.result()


class _ChunkProgress:
    """It passes a chunk's progress on as a share of the whole table."""

    def __init__(self, chunk: Chunk, progress: Progress) -> None:
        self._share = chunk.share
        self._progress = progress
        self._left = 1.0

    def __call__(self, done: float) -> None:
        if done := min(done, self._left):
            self._left -= done
            self._progress(self._share * done)


def outcomes_of(
    instructions: Instructions, chunks: Iterator[Chunk], scheduler: str | None, progress: Progress
) -> Generator[Outcome, None, None]:
    """In the input's order. After a bad row it yields no more, and raises when all are checked."""
    bad = BadRows([], 0)
    policies = 0
    queue: deque[tuple[_Pending, Progress]] = deque()
    with _threads() if scheduler is None else _cluster(scheduler) as pool:
        while True:
            # Only a few chunks are in flight, which is what keeps memory flat.
            for chunk in islice(chunks, pool.workers + 1 - len(queue)):
                own: Progress = _ChunkProgress(chunk, progress)
                queue.append((pool.submit(instructions, chunk, bad.rows > 0, own), own))
            if not queue:
                break
            pending, own = queue.popleft()
            outcome = _waited_for(pending)
            own(1.0)
            if isinstance(outcome, BadRows):
                bad = bad.joined(outcome)
            elif not bad.rows:
                policies += len(outcome.results)
                yield outcome
    if bad.rows:
        raise PolicyError(bad.faults, bad.rows)
    if not policies:
        raise ValueError("there are no policies under the heading")
