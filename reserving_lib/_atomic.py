"""Replace a set of files whole or not at all, and by one run at a time."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(paths: Iterable[Path], removing: Iterable[Path] = ()) -> Iterator[dict[Path, Path]]:
    """Yield a scratch file for each of the `paths`. If the block succeeds, they take their places.

    The files in `removing` are then deleted too. If any of that fails or is interrupted, every file
    is put back as it was.
    """
    token = secrets.token_hex(4)
    targets = {path: path.resolve() for path in paths}
    new = {x: x.with_name(f".{x.name}.{token}.partial") for x in targets.values()}
    backups = {x: x.with_name(f".{x.name}.{token}.old") for x in (*removing, *new)}
    to_undo: dict[Path, Path | None] = {}  # A file that was not there before has no backup.
    try:
        for target in new:
            target.parent.mkdir(parents=True, exist_ok=True)
        yield {path: new[target] for path, target in targets.items()}

        for target, scratch in new.items():
            _make_ready(scratch, target)
        for target, backup in backups.items():
            _swap(target, new.get(target), backup, to_undo)
        to_undo.clear()
    finally:
        _undo_and_tidy(to_undo, scratch_files=[*new.values(), *backups.values()])


def _make_ready(scratch: Path, target: Path) -> None:
    with scratch.open("rb+") as file:
        os.fsync(file.fileno())
    if target.is_file():
        scratch.chmod(target.stat().st_mode)


def _swap(target: Path, new: Path | None, backup: Path, to_undo: dict[Path, Path | None]) -> None:
    """The change is noted before it is made, since an interruption may come at any moment."""
    try:
        if target.exists():
            try:
                os.link(target, backup)
            except OSError:  # Some file systems have no links.
                shutil.copy2(target, backup)
        to_undo[target] = backup if backup.exists() else None
        if new:
            new.replace(target)
        else:
            target.unlink()
    except OSError as error:
        to_undo.pop(target, None)
        message = f"{target} cannot be replaced ({error.strerror or error}), so nothing was changed"
        raise type(error)(f"{message}. Does another program have it open?") from None


def _undo_and_tidy(to_undo: dict[Path, Path | None], scratch_files: list[Path]) -> None:
    """Ctrl-C only makes this start again. If a file cannot be put back, the backups are kept."""
    while True:
        with suppress(KeyboardInterrupt):
            for target, backup in to_undo.items():
                if backup is None:
                    target.unlink(missing_ok=True)
                elif backup.exists():
                    backup.replace(target)
            for path in scratch_files:
                with suppress(OSError):
                    path.unlink()
            return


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
