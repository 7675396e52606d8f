"""Run one notebook with papermill's own engine, on a kernel of the current environment."""

import json
import logging
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import matplotlib as mpl
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from papermill.exceptions import PapermillExecutionError

from .runs import Run, RunResult

_LAUNCHER = Path(__file__).with_name("kernel_launcher.py")
_SYSTEM_FOLDERS = (sys.prefix, sys.base_prefix, "/proc", "/sys", "/dev", "/usr", "/etc")

# Without a handler, papermill's log would be printed. The commands report failures themselves.
logging.getLogger("papermill").addHandler(logging.NullHandler())


class Execution:
    """One `run`, with a new folder `scratch` for its executed notebook and its kernel's report."""

    def __init__(self, run: Run, scratch: Path) -> None:
        scratch.mkdir()
        self._run = run
        self._executed = scratch / "executed.ipynb"
        self._report = scratch / "report.json"
        self._manager: AsyncKernelManager | None = None

    def __call__(self) -> RunResult:
        began = time.monotonic()
        self._run.folder.mkdir(parents=True, exist_ok=True)
        error = self._execute()
        seconds = time.monotonic() - began
        report: dict[str, list[str]] = {"warnings": [], "files": []}
        if self._report.exists():
            report = json.loads(self._report.read_text(encoding="utf-8"))
        return RunResult(
            run=self._run,
            error=error,
            seconds=seconds,
            warnings=report["warnings"],
            files_read=[x for x in report["files"] if self._is_the_users(x)],
            executed=self._executed if self._executed.exists() else None,
        )

    def kill(self) -> None:
        """Stop the kernel, if it has started. This may be called from another thread."""
        provisioner = self._manager and self._manager.provisioner
        if provisioner:
            with suppress(OSError):  # It may just have ended by itself.
                run_sync(provisioner.kill)()

    def _execute(self) -> str | None:
        """The error, if there is one."""
        output_dir = str(self._run.folder.resolve())
        try:
            papermill.execute_notebook(
                _literal(self._run.notebook),
                _literal(self._executed),
                self._run.parameters | {"output_dir": output_dir},
                kernel_name="python3",
                language="python",
                progress_bar=False,
                kernel_manager_class=self._manager_class(),
            )
        except PapermillExecutionError as error:
            return f"{error.ename}: {error.evalue}"
        except Exception as error:  # The kernel died, or papermill refused the notebook.
            return f"{type(error).__name__}: {error}"
        return None

    def _manager_class(self) -> type[AsyncKernelManager]:
        """A kernel looked up by name might belong to another environment, so none is."""
        command = [sys.executable, str(_LAUNCHER), str(self._report), "-f", "{connection_file}"]
        # Several notebooks run at once, and would fight over the cores.
        threads = os.environ.get("OPENBLAS_NUM_THREADS", "1")
        spec = KernelSpec(argv=command, language="python", env={"OPENBLAS_NUM_THREADS": threads})
        execution = self

        class Manager(AsyncKernelManager):
            kernel_spec = spec

            def __init__(self, **options: object) -> None:
                super().__init__(**options)
                execution.started(self)

        return Manager

    def started(self, manager: AsyncKernelManager) -> None:
        self._manager = manager

    def _is_the_users(self, file: str) -> bool:
        others = (*_SYSTEM_FOLDERS, mpl.get_cachedir(), self._run.folder.resolve())
        if any(Path(file).is_relative_to(folder) for folder in others):
            return False
        return os.path.isfile(file) and not file.endswith(".pyc")


def _literal(path: Path) -> str:
    """Papermill takes what stands between braces in a path for a parameter."""
    return str(path).replace("{", "{{").replace("}", "}}")
