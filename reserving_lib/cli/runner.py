"""Find notebooks, check their parameters, and run them through papermill."""

import ast
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Generator, Sequence
from importlib.util import find_spec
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


def _cause(log: str) -> str:
    """The exception at the end of papermill's output."""
    lines = [line for line in re.sub(r"\x1b\[[\d;]*m", "", log).splitlines() if line.strip()]
    raised = [
        k for k, line in enumerate(lines) if re.match(r"[\w.]*(Error|Exception|Warning)\b.*:", line)
    ]
    return " ".join(lines[raised[-1] if raised else -3 :]) or "the kernel stopped"


def execute(runs: Sequence[Run], jobs: int) -> Generator[tuple[Run, str | None, float], None, None]:
    """Yield each run as it ends, with its error if it failed, and the seconds it took."""
    jobs = whole("--jobs", jobs)
    if missing := [x for x in ("papermill", "ipykernel", "matplotlib") if find_spec(x) is None]:
        raise ValueError(
            f"{missing[0]} is missing: install reserving_lib with the extra [notebooks]"
        )
    with tempfile.TemporaryDirectory() as scratch:
        # A kernel of our own, because the user's "python3" may be another environment.
        kernel = Path(scratch, "kernels", "python3")
        kernel.mkdir(parents=True)
        launch = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        spec = {"argv": launch, "display_name": "Python 3", "language": "python"}
        (kernel / "kernel.json").write_text(json.dumps(spec))
        environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "JUPYTER_PATH": scratch}
        waiting, active = list(enumerate(runs)), dict[int, tuple[subprocess.Popen[bytes], float]]()
        try:
            while waiting or active:
                while waiting and len(active) < jobs:
                    index, run = waiting.pop(0)
                    active[index] = (
                        _start(run, Path(scratch, str(index)), environment),
                        time.monotonic(),
                    )
                time.sleep(0.02)
                for index, (process, began) in list(active.items()):
                    if process.poll() is not None:
                        del active[index]
                        log = Path(scratch, f"{index}.log").read_text(errors="replace")
                        yield (
                            runs[index],
                            _cause(log) if process.returncode else None,
                            time.monotonic() - began,
                        )
        finally:
            for process, _ in active.values():
                process.terminate()
                process.wait()


def _start(run: Run, stem: Path, environment: dict[str, str]) -> "subprocess.Popen[bytes]":
    import yaml

    run.folder.mkdir(parents=True, exist_ok=True)
    values = run.parameters | {"output_dir": str(run.folder.resolve())}
    stem.with_suffix(".yaml").write_text(yaml.safe_dump(values))
    command = [
        sys.executable,
        "-m",
        "papermill",
        str(run.notebook),
        str(stem.with_suffix(".ipynb")),
    ]
    command += ["-k", "python3", "--no-progress-bar", "--no-request-save-on-cell-execute"]
    with stem.with_suffix(".log").open("wb") as log:
        return subprocess.Popen(
            [*command, "-f", str(stem.with_suffix(".yaml"))],
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            env=environment,
        )
