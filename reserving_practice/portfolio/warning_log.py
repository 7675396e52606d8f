"""Collect the warnings of one step of a run, on whichever thread or Dask worker it is.

Python's own way to record warnings holds for the whole process, while chunks share a process. So
the first step to start takes all warnings over, the last to end hands them back, and each warning
goes to the step of its own thread.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar

WarningLog = dict[str, type[Warning]]
"""Each different warning, with its category."""

_MOST_WARNINGS = 100  # A warning that names a policy's numbers may differ for every policy.

_THREADS_LOG: ContextVar[WarningLog | None] = ContextVar("log", default=None)
_LOCK = threading.Lock()
_OPEN_LOGS: list[WarningLog] = []
_TAKEN_OVER = ExitStack()


@contextmanager
def logged_warnings() -> Iterator[WarningLog]:
    log: WarningLog = {}
    with _LOCK:
        if not _OPEN_LOGS:
            _take_over()
        _OPEN_LOGS.append(log)
    token = _THREADS_LOG.set(log)
    try:
        yield log
    finally:
        _THREADS_LOG.reset(token)
        with _LOCK:
            _OPEN_LOGS.pop()
            if not _OPEN_LOGS:
                _TAKEN_OVER.close()


def _take_over() -> None:
    _TAKEN_OVER.enter_context(warnings.catch_warnings())
    show_as_usual = warnings.showwarning

    def show(
        message: Warning | str, category: type[Warning], *place: object, **more: object
    ) -> None:
        log = _THREADS_LOG.get()
        if log is None:
            show_as_usual(message, category, *place, **more)  # type: ignore[arg-type]
        else:
            log |= joined(log, {str(message): category})

    warnings.showwarning = show
    warnings.simplefilter("always", UserWarning)


def joined(earlier: WarningLog, later: WarningLog) -> WarningLog:
    together = earlier | later
    if len(together) <= _MOST_WARNINGS:
        return together
    first = dict(list(together.items())[:_MOST_WARNINGS])
    return first | {f"there were more warnings than these {_MOST_WARNINGS}": UserWarning}
