"""Run one notebook with papermill's own engine, on a kernel of the current environment."""

import json
import logging
import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop, run_sync
from papermill.exceptions import PapermillExecutionError

from .runs import Run, RunResult, files_in

_LAUNCHER = Path(__file__).with_name("kernel_launcher.py")

_KERNEL_SETTINGS = {
    # Several notebooks run at once, and their threads would fight over the cores.
    "OPENBLAS_NUM_THREADS": "1",
    # Linux would take back the memory of each large array, and clear it again for the next.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20),
}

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
        before = files_in(self._run.folder)
        error = self._execute()
        seconds = time.monotonic() - began
        after = files_in(self._run.folder)
        written = [file for file in after if after[file] != before.get(file)]
        report: dict = {"warnings": [], "files": {}}
        if self._report.exists():
            report = json.loads(self._report.read_text(encoding="utf-8"))
        return RunResult(
            run=self._run,
            error=error,
            seconds=seconds,
            warnings=report["warnings"],
            files_written=written,
            files_read=report["files"],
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
                request_save_on_cell_execute=self._run.may_be_kept,
                kernel_manager_class=self._manager_class(),
            )
        except PapermillExecutionError as error:
            return f"{error.ename}: {error.evalue}"
        except Exception as error:  # The kernel died, or papermill refused the notebook.
            return f"{type(error).__name__}: {error}{self._why_it_did_not_start()}"
        finally:
            ensure_event_loop().close()  # Jupyter opens one for this thread, and leaves it open.
        return None

    def _why_it_did_not_start(self) -> str:
        """What the kernel printed, unless it got far enough to report on a cell."""
        log = self._report.with_suffix(".log")
        if self._report.exists() or not log.exists():
            return ""
        return ("\n" + log.read_text(encoding="utf-8", errors="replace")).rstrip()

    def _manager_class(self) -> type[AsyncKernelManager]:
        """A kernel looked up by name might belong to another environment, so none is."""
        watches_files = json.dumps(self._run.watches_files)
        launcher = [sys.executable, str(_LAUNCHER), str(self._report), watches_files]
        settings = {name: os.environ.get(name, x) for name, x in _KERNEL_SETTINGS.items()}
        command = [*launcher, "-f", "{connection_file}"]
        spec = KernelSpec(argv=command, language="python", env=settings)
        execution = self

        class Manager(AsyncKernelManager):
            kernel_spec = spec

            def __init__(self, **options: object) -> None:
                super().__init__(**options)
                execution.started(self)

        return Manager

    def started(self, manager: AsyncKernelManager) -> None:
        self._manager = manager


def _literal(path: Path) -> str:
    """Papermill takes what stands between braces in a path for a parameter."""
    return str(path).replace("{", "{{").replace("}", "}}")
