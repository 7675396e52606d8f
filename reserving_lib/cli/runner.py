"""Find notebooks, check their parameters, and run them through papermill."""

import ast
import json
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from .._checks import unknown, whole
from .runs import Run, RunResult, Value

_PACKAGE = Path(__file__).parents[1]
_NUMBERED = "[0-9]*.ipynb"
_WORDS = {"true": True, "false": False, "none": None}
_WAIT = 0.1  # Seconds. Waits are short because Ctrl-C does not end a long one on every system.


def bundled() -> list[Path]:
    """The wheel carries the notebooks inside the package; a checkout has them beside it."""
    inside = sorted((_PACKAGE / "_notebooks").glob(_NUMBERED))
    beside = sorted((_PACKAGE.parent / "notebooks").glob(_NUMBERED))
    is_a_checkout = (_PACKAGE.parent / "pyproject.toml").exists()
    return beside if is_a_checkout and beside else inside


def find(name: str) -> Path:
    if Path(name).is_file():
        return Path(name).resolve()
    stem = name.removesuffix(".ipynb")
    for path in bundled():
        if stem in (path.stem, *path.stem.split("_", 1)):
            return path
    raise unknown("notebook", name, [path.stem for path in bundled()])


def _require_the_extra() -> None:
    for package in ("papermill", "ipykernel", "matplotlib"):
        if find_spec(package) is None:
            raise ValueError(
                f"{package} is missing: install reserving_lib with the extra [notebooks]"
            )


def parameter_names(notebook: Path) -> list[str]:
    _require_the_extra()
    from IPython.core.inputtransformer2 import TransformerManager

    try:
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        tagged = [x for x in cells if "parameters" in x["metadata"].get("tags", ())]
        code = "\n".join("".join(cell["source"]) for cell in tagged)
        without_magics = TransformerManager().transform_cell(code)
        nodes = ast.walk(ast.parse(without_magics))
    except (ValueError, KeyError, TypeError, SyntaxError) as error:
        raise ValueError(f"{notebook.name} is not a readable notebook: {error}") from None
    return [x.id for x in nodes if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)]


def checked(pairs: Sequence[Sequence[str]], notebooks: Sequence[Path]) -> dict[str, str]:
    """The -p pairs, each of which at least one of the notebooks must take."""
    known = dict.fromkeys(name for path in notebooks for name in parameter_names(path))
    given: dict[str, str] = {}
    for name, value in pairs:
        if name == "output_dir":
            raise ValueError("output_dir is set by --out")
        if name not in known:
            raise unknown("parameter", name, known)
        if name in given:
            raise ValueError(f"the parameter {name} is given twice")
        given[name] = value.strip()
    return given


def typed(text: str) -> Value:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


@contextmanager
def executing(runs: Sequence[Run], jobs: int) -> Iterator[Iterator[RunResult]]:
    """Give the runs as they end. Leaving the block stops the rest, and removes their scratch."""
    jobs = whole("--jobs", jobs)
    _require_the_extra()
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
