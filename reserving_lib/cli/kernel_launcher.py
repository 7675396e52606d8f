"""Start an ordinary IPython kernel that also reports its warnings and the files that it reads.

It is run as a script, with the report's path and then the kernel's own arguments. It imports
nothing of the library, so a notebook starts from the same state as under plain papermill.
"""

import json
import os
import sys
import warnings
from pathlib import Path
from typing import TextIO


class Observer:
    """Notes what happens from now on, and writes it to `report` on request."""

    def __init__(self, report: Path) -> None:
        self._report = report
        self._opened: set[str] = set()
        self._warnings: list[str] = []
        self._show_in_notebook = warnings.showwarning
        warnings.showwarning = self._on_warning
        sys.addaudithook(self._on_event)

    def _on_warning(
        self,
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(category, UserWarning | RuntimeWarning):
            self._warnings.append(str(message))
        self._show_in_notebook(message, category, filename, lineno, file, line)

    def _on_event(self, event: str, arguments: tuple) -> None:
        if event != "open":
            return
        path, _, flags = arguments
        writes = flags & (os.O_WRONLY | os.O_RDWR)
        if isinstance(path, str | Path) and not writes:
            self._opened.add(os.path.abspath(path))

    def write_report(self) -> None:
        # A module whose bytecode is cached is imported without opening its source.
        sources = [getattr(module, "__file__", None) for module in list(sys.modules.values())]
        imported = {os.path.abspath(x) for x in sources if isinstance(x, str)}
        report = {
            "warnings": list(dict.fromkeys(self._warnings)),
            "files": sorted(self._opened | imported),
        }
        # The kernel may be killed at any moment, and half a report could not be read.
        unfinished = self._report.with_suffix(".partial")
        unfinished.write_text(json.dumps(report), encoding="utf-8")
        unfinished.replace(self._report)


def main(report: Path) -> None:
    # The cells' output goes into the notebook. The kernel would echo some of it to the terminal.
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
        os.dup2(nowhere.fileno(), sys.stderr.fileno())

    from ipykernel.kernelapp import IPKernelApp

    kernel = IPKernelApp.instance()
    kernel.initialize()
    observer = Observer(report)
    kernel.shell.events.register("post_execute", observer.write_report)
    kernel.start()


if __name__ == "__main__":
    # Python puts a script's folder first on the path, where it would hide the user's modules.
    if not sys.flags.safe_path:
        del sys.path[0]
    main(report=Path(sys.argv.pop(1)))
