"""Find notebooks, check their parameters, and run them through papermill."""

import ast
import json
import multiprocessing
import os
import tempfile
import time
import warnings
from collections.abc import Generator, Sequence
from importlib.util import find_spec
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, NamedTuple

from .._checks import unknown, whole

_PACKAGE = Path(__file__).parents[1]
_LONGEST_FOLDER = 70


class Run(NamedTuple):
    notebook: Path
    parameters: dict[str, Any]
    folder: Path  # its output_dir


class Ended(NamedTuple):
    run: Run
    error: str | None
    seconds: float
    read: list[str]  # the user's files that it opened or imported


def bundled() -> list[Path]:
    """The wheel carries the notebooks inside the package; a checkout has them beside it."""
    inside, beside = (
        sorted(x.glob("[0-9]*.ipynb"))
        for x in (_PACKAGE / "_notebooks", _PACKAGE.parent / "notebooks")
    )
    return beside if (_PACKAGE.parent / "pyproject.toml").exists() and beside else inside


def find(name: str) -> Path:
    if Path(name).is_file():
        return Path(name).resolve()
    stem = name.removesuffix(".ipynb")
    for path in bundled():
        if stem in (path.stem, *path.stem.split("_", 1)):
            return path
    raise unknown("notebook", name, [path.stem for path in bundled()])


def parameter_names(notebook: Path) -> list[str]:
    try:
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        code = [
            "".join(x["source"]) for x in cells if "parameters" in x["metadata"].get("tags", ())
        ]
        nodes = ast.walk(ast.parse("\n".join(code)))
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


def typed(text: str) -> Any:
    if text.lower() in (words := {"true": True, "false": False, "none": None}):
        return words[text.lower()]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            pass
    return text


def execute(runs: Sequence[Run], jobs: int) -> Generator[Ended, None, None]:
    """Yield each run as it ends."""
    jobs = whole("--jobs", jobs)
    if missing := [x for x in ("papermill", "ipykernel", "matplotlib") if find_spec(x) is None]:
        raise ValueError(
            f"{missing[0]} is missing: install reserving_lib with the extra [notebooks]"
        )
    # Imports take seconds, so where possible they are done once for all runs. That way needs a
    # socket in the temporary folder, whose path must be short.
    forks = os.name != "nt" and len(tempfile.gettempdir()) < _LONGEST_FOLDER
    context: Any = multiprocessing.get_context("forkserver" if forks else "spawn")
    context.set_forkserver_preload([f"{__package__}.notebook_process"])
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    waiting, active = list(enumerate(runs)), dict[Any, Any]()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            while waiting or active:
                while waiting and len(active) < jobs:
                    index, run = waiting.pop(0)
                    report = Path(scratch, f"{index}.json")
                    process = context.Process(target=_in_own_process, args=(run, report))
                    process.start()
                    active[process.sentinel] = process, run, report, time.monotonic()
                for sentinel in wait(list(active), timeout=0.2):
                    process, run, report, began = active.pop(sentinel)
                    process.join()
                    stopped: Any = {"error": "the run was stopped", "warnings": [], "read": []}
                    found = stopped if process.exitcode else json.loads(report.read_text("utf-8"))
                    for line in found["warnings"]:
                        warnings.warn(f"{run.notebook.stem}: {line}", stacklevel=1)
                    yield Ended(run, found["error"], time.monotonic() - began, found["read"])
        finally:
            for process, *_ in active.values():
                process.kill()
                process.join()


def _in_own_process(run: Run, report: Path) -> None:
    from .notebook_process import execute_notebook

    run.folder.mkdir(parents=True, exist_ok=True)
    values = run.parameters | {"output_dir": str(run.folder.resolve())}
    report.write_text(json.dumps(execute_notebook(run.notebook, values)), encoding="utf-8")
