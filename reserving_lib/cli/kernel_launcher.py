"""Start an ordinary IPython kernel that also reports its warnings and the files that it reads.

It is run as a script. Its arguments are the report's path, `true` if files are to be watched, and
then the kernel's own. It imports nothing of the library, so a notebook starts from the same state
as under plain papermill.
"""

import atexit
import functools
import gc
import glob
import json
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import TextIO

# Their readers open files in compiled code, which Python's audit hooks do not see.
_COMPILED_READERS = ("polars", "pyarrow.csv", "pyarrow.feather", "pyarrow.json", "pyarrow.parquet")


class FileWatcher:
    """Notes each file that is read, with its time of change, and each pattern that is listed."""

    def __init__(self) -> None:
        self.read: dict[str, int | None] = {}

    def start(self) -> None:
        sys.addaudithook(self._on_event)
        sys.meta_path.insert(0, self)

    def note(self, path: object) -> None:
        if not isinstance(path, str | bytes | os.PathLike):
            return
        path = os.path.abspath(os.fsdecode(path))
        if path not in self.read:
            self.read[path] = None
            with suppress(OSError, ValueError):
                self.read[path] = os.stat(path).st_mtime_ns

    def _on_event(self, event: str, arguments: tuple) -> None:
        if event == "open":
            path, _, flags = arguments
            if not flags & (os.O_WRONLY | os.O_CREAT):
                self.note(path)
        elif event == "sqlite3.connect":
            self.note(arguments[0])
        elif event in ("os.listdir", "os.scandir"):
            (folder,) = arguments
            # Every import lists the working folder, where unrelated files come and go.
            caller = sys._getframe(1).f_code.co_filename  # noqa: SLF001
            if "importlib" not in caller and not isinstance(folder, int):
                folder = os.path.abspath(os.fsdecode(folder or "."))
                self.note(os.path.join(glob.escape(folder), "*"))

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Python asks this before each import. A compiled reader is watched once it has loaded."""
        spec = PathFinder.find_spec(name, path) if name in _COMPILED_READERS else None
        if spec is None or spec.loader is None:
            return None
        load = spec.loader.exec_module

        def load_and_watch(module: ModuleType) -> None:
            load(module)
            for member, reader in list(vars(module).items()):
                if member.startswith(("read_", "scan_", "open_")):
                    setattr(module, member, self._watched(reader))

        spec.loader.exec_module = load_and_watch  # type: ignore[method-assign]
        return spec

    def _watched(self, reader: Callable[..., object]) -> Callable[..., object]:
        @functools.wraps(reader)
        def watched(*arguments: object, **options: object) -> object:
            sources = arguments[0] if arguments else options.get("source")
            for source in sources if isinstance(sources, list | tuple) else [sources]:
                if isinstance(source, str | Path):
                    self._note_source(os.path.expanduser(source))
            return reader(*arguments, **options)

        return watched

    def _note_source(self, source: str) -> None:
        """It is a file, a folder or a pattern. The audit hook notes what `glob` lists here."""
        pattern = os.path.join(glob.escape(source), "**") if os.path.isdir(source) else source
        for path in [source, *glob.glob(pattern, recursive=True)]:
            self.note(path)


class Observer:
    """Notes warnings from now on, and writes them to `report` on request, with any files read."""

    def __init__(self, report: Path, watches_files: bool) -> None:
        self._report = report
        self._warnings: list[str] = []
        self._show_in_notebook = warnings.showwarning
        warnings.showwarning = self._on_warning
        self._watches_files = watches_files
        self._watcher = FileWatcher()
        if watches_files:
            self._watcher.start()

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

    def write_report(self) -> None:
        if self._watches_files:
            # A module whose bytecode is cached is imported without opening its source.
            for module in list(sys.modules.values()):
                self._watcher.note(getattr(module, "__file__", None))
        report = {"warnings": list(dict.fromkeys(self._warnings)), "files": {**self._watcher.read}}
        # The kernel may be killed at any moment, and half a report could not be read.
        unfinished = self._report.with_suffix(".partial")
        unfinished.write_text(json.dumps(report), encoding="utf-8")
        unfinished.replace(self._report)


def main(report: Path, watches_files: bool) -> None:
    # The cells' output goes into the notebook. The kernel would echo some of it to the terminal.
    with open(os.devnull, "wb") as nowhere, report.with_suffix(".log").open("wb") as log:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())
        os.dup2(log.fileno(), sys.stderr.fileno())
    # Imports and figures make many objects that last. Python would search them for garbage again
    # and again, and several times more as it ends, after IPython has cleared the notebook's own.
    objects_between_collections = 100_000
    gc.set_threshold(objects_between_collections)
    atexit.register(gc.freeze)

    from ipykernel.kernelapp import IPKernelApp

    # Nobody can attach a debugger here, and the kernel does without one that it cannot import.
    kernel = IPKernelApp.instance()
    sys.modules["debugpy"] = None  # type: ignore[assignment]
    kernel.initialize()
    del sys.modules["debugpy"]
    kernel.config.InlineBackend.rc = {}  # A user's IPython profile may hold Matplotlib settings.
    observer = Observer(report, watches_files)
    kernel.shell.events.register("post_execute", observer.write_report)
    kernel.start()


if __name__ == "__main__":
    # Python puts a script's folder first on the path, where it would hide the user's modules.
    if not sys.flags.safe_path:
        del sys.path[0]
    main(report=Path(sys.argv.pop(1)), watches_files=sys.argv.pop(1) == "true")
