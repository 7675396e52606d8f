"""Find notebooks, check their parameters, and run them through papermill."""

import ast
import json
import multiprocessing
import os
import re
import sys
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


class Run(NamedTuple):
    notebook: Path
    parameters: dict[str, Any]
    folder: Path  # its output_dir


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


def execute(runs: Sequence[Run], jobs: int) -> Generator[tuple[Run, str | None, float], None, None]:
    """Yield each run as it ends, with its error if it failed, and the seconds it took."""
    jobs = whole("--jobs", jobs)
    if missing := [x for x in ("papermill", "ipykernel", "matplotlib") if find_spec(x) is None]:
        raise ValueError(
            f"{missing[0]} is missing: install reserving_lib with the extra [notebooks]"
        )
    # Importing papermill takes seconds, so where possible it is done once for all runs.
    context: Any = multiprocessing.get_context("spawn" if os.name == "nt" else "forkserver")
    context.set_forkserver_preload(["papermill", __name__])
    waiting, active = list(enumerate(runs)), dict[Any, Any]()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            while waiting or active:
                while waiting and len(active) < jobs:
                    index, run = waiting.pop(0)
                    report = Path(scratch, str(index), "error")
                    process = context.Process(target=_papermill, args=(run, report))
                    process.start()
                    active[process.sentinel] = process, run, report, time.monotonic()
                for sentinel in wait(list(active)):
                    process, run, report, began = active.pop(sentinel)
                    process.join()
                    error = "the run was stopped" if process.exitcode else None
                    if report.exists():
                        error = report.read_text(encoding="utf-8")
                    if (warned := report.with_name("warnings")).exists():
                        for line in warned.read_text(encoding="utf-8").splitlines():
                            warnings.warn(f"{run.notebook.stem}: {line}", stacklevel=1)
                    yield run, error, time.monotonic() - began
        finally:
            for process, *_ in active.values():
                process.terminate()
                process.join()


def _warnings_in(notebook: Any) -> list[str]:
    """The executed copy is not kept, so its warnings would otherwise go unseen."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    log = "".join(output.text for output in outputs if output.get("name") == "stderr")
    return re.findall(r"(?:Accuracy|User|Runtime)Warning: (.*)", log)


def _papermill(run: Run, report: Path) -> None:
    """Runs in a process of its own, and writes to `report` if the notebook fails."""
    import papermill

    # A kernel of our own, because the user's "python3" may be another environment.
    kernel = report.parent / "kernels" / "python3"
    kernel.mkdir(parents=True)
    launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": launch, "display_name": "Python 3", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    os.environ["JUPYTER_PATH"] = str(report.parent)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    run.folder.mkdir(parents=True, exist_ok=True)
    values = run.parameters | {"output_dir": str(run.folder.resolve())}
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 2)  # the kernel's own log
    try:
        done = papermill.execute_notebook(
            run.notebook, None, values, kernel_name="python3", progress_bar=False
        )
        report.with_name("warnings").write_text("\n".join(_warnings_in(done)), encoding="utf-8")
    except papermill.PapermillExecutionError as error:
        report.write_text(f"{error.ename}: {error.evalue}", encoding="utf-8")
    except Exception as error:
        report.write_text(f"{type(error).__name__}: {error}", encoding="utf-8")
