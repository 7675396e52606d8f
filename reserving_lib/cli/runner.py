"""Find notebooks, and run them through papermill."""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from .._checks import unknown, whole
from .runs import Run, RunResult

_PACKAGE = Path(__file__).parents[1]
_NUMBERED = "[0-9]*.ipynb"
_WAIT = 0.1  # Seconds. Waits are short because Ctrl-C does not end a long one on every system.


def bundled() -> list[Path]:
    """The chapters of the clone that we are in, or else those that were installed.

    A clone has them beside the package, and the wheel carries them inside it.
    """
    for folder in (Path.cwd(), *Path.cwd().parents, _PACKAGE.parent):
        is_a_clone = (folder / "pyproject.toml").is_file() and (folder / _PACKAGE.name).is_dir()
        if is_a_clone and (chapters := sorted((folder / "notebooks").glob(_NUMBERED))):
            return chapters
    return sorted((_PACKAGE / "_notebooks").glob(_NUMBERED))


def find(name: str) -> Path:
    """A file, a chapter by its name or number, or else a folder."""
    if Path(name).is_file():
        return Path(name).resolve()
    stem = name.removesuffix(".ipynb")
    for path in bundled():
        if stem in (path.stem, *path.stem.split("_", 1)):
            return path
    if Path(name).is_dir():
        return Path(name).resolve()
    raise unknown("notebook", name, [path.stem for path in bundled()])


def require_the_extra() -> None:
    for package in ("papermill", "ipykernel", "matplotlib"):
        if find_spec(package) is None:
            raise ValueError(
                f"{package} is missing: install reserving_lib with the extra [notebooks]"
            )


@contextmanager
def executing(runs: Sequence[Run], jobs: int) -> Iterator[Iterator[RunResult]]:
    """Give the runs as they end. Leaving the block stops the rest, and removes their scratch."""
    jobs = whole("--jobs", jobs)
    from papermill.iorw import local_file_io_cwd

    from .execution import Execution

    # The work is done in the kernels' processes, so a thread for each is enough.
    # Each call of papermill sets one shared working folder, and puts the earlier one back at its
    # end. Setting that folder here first makes the order in which the threads end immaterial.
    with (
        local_file_io_cwd(),
        tempfile.TemporaryDirectory() as scratch,
        ThreadPoolExecutor(jobs) as threads,
    ):
        executions = [Execution(run, Path(scratch, str(k))) for k, run in enumerate(runs)]
        futures = {}
        try:
            for execution in executions:
                futures[threads.submit(execution)] = execution
            yield _as_they_end(set(futures))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            # A kernel may be about to start, so this goes on until every thread has ended.
            while running := [x for x in futures if not x.done()]:
                for future in running:
                    futures[future].kill()
                wait(running, _WAIT)


def _as_they_end(pending: set[Future[RunResult]]) -> Iterator[RunResult]:
    while pending:
        done, pending = wait(pending, _WAIT, FIRST_COMPLETED)
        for future in done:
            ended = future.result()
            for message in ended.warnings:
                warnings.warn(f"{ended.run.notebook.stem}: {message}", stacklevel=1)
            yield ended
