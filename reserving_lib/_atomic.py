"""Write a file completely or not at all, and by one run at a time."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place only if the block succeeds."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            scratch.chmod(path.stat().st_mode)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def reserved(path: Path) -> Iterator[None]:
    """Refuse to go on if another run is writing to `path`. A run that was killed holds nothing."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    marker = path.with_name(f".{path.name}.lock")
    try:
        handle = _locked(marker)
    except (BlockingIOError, FileExistsError):
        raise OSError(
            f"another run is writing to {path}; wait for it, or write elsewhere"
        ) from None
    try:
        yield
    finally:
        if sys.platform != "win32":
            marker.unlink(missing_ok=True)
        os.close(handle)


def _locked(marker: Path) -> int:
    if sys.platform == "win32":
        return os.open(marker, os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
    import fcntl

    while True:
        handle = os.open(marker, os.O_CREAT | os.O_WRONLY, 0o666)
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(handle)
            raise
        # The run before may have removed the marker just as it was opened here.
        if os.fstat(handle).st_nlink:
            return handle
        os.close(handle)
