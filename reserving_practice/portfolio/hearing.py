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

Heard = dict[str, type[Warning]]
"""Each different warning, with its category."""

_MOST_HEARD = 100  # A warning that names a policy's numbers may differ for every policy.

_HEARD: ContextVar[Heard | None] = ContextVar("heard", default=None)
_LOCK = threading.Lock()
_LISTENING: list[Heard] = []
_TAKEN_OVER = ExitStack()


@contextmanager
def hearing() -> Iterator[Heard]:
    heard: Heard = {}
    with _LOCK:
        if not _LISTENING:
            _take_over()
        _LISTENING.append(heard)
    token = _HEARD.set(heard)
    try:
        yield heard
    finally:
        _HEARD.reset(token)
        with _LOCK:
            _LISTENING.pop()
            if not _LISTENING:
                _TAKEN_OVER.close()


def _take_over() -> None:
    _TAKEN_OVER.enter_context(warnings.catch_warnings())
    show_as_usual = warnings.showwarning

    def show(
        message: Warning | str, category: type[Warning], *place: object, **more: object
    ) -> None:
        heard = _HEARD.get()
        if heard is None:
            show_as_usual(message, category, *place, **more)  # type: ignore[arg-type]
        else:
            heard |= joined(heard, {str(message): category})

    warnings.showwarning = show
    warnings.simplefilter("always", UserWarning)


def joined(earlier: Heard, later: Heard) -> Heard:
    together = earlier | later
    if len(together) <= _MOST_HEARD:
        return together
    first = dict(list(together.items())[:_MOST_HEARD])
    return first | {f"there were more warnings than these {_MOST_HEARD}": UserWarning}
