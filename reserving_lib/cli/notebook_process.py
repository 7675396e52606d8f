"""Run one notebook through papermill, in a process that exists for it alone.

The cells run in this process's own IPython shell. That spares each notebook a kernel's start-up and
imports, and cannot pick up a "python3" kernel of another environment.
"""

import os
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import matplotlib as mpl
import nbformat
import papermill
from IPython.core.interactiveshell import InteractiveShell
from papermill.engines import Engine, papermill_engines
from traitlets.config import Config

mpl.use("agg")
for _name in (
    "reserving_lib.notebook",
    "scipy.optimize",
    "scipy.interpolate",
    "matplotlib.backends.backend_pdf",
):
    import_module(_name)

_NOT_THE_USERS = (
    sys.prefix,
    sys.base_prefix,
    "/proc",
    "/sys",
    "/dev",
    "/usr",
    "/etc",
    mpl.get_cachedir(),
)


class _InProcess(Engine):
    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, **options: Any) -> None:
        shell = InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
        shell.enable_gui = lambda *_: None
        for cell in (x for x in nb_man.nb.cells if x.cell_type == "code"):
            result = shell.run_cell(cell.source)
            if "raises-exception" not in cell.metadata.get("tags", ()):
                result.raise_error()


def execute_notebook(path: Path, parameters: dict[str, Any]) -> dict[str, Any]:
    """Its error if it fails, its warnings, and the user's files that it read."""
    with open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
        os.dup2(nowhere.fileno(), 2)
    # Given a path, papermill would take any braces in it for parameters.
    notebook, opened, error = nbformat.read(path, as_version=4), list[Any](), None
    notebook.metadata.setdefault("papermill", {})
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
        cell.metadata.setdefault("papermill", {})
    papermill_engines.register("in-process", _InProcess)
    sys.path.insert(0, os.getcwd())
    sys.addaudithook(
        lambda event, x: (
            opened.append(x[0])
            if event == "open" and not x[2] & (os.O_WRONLY | os.O_RDWR)
            else None
        )
    )
    with warnings.catch_warnings(record=True) as caught:
        try:
            papermill.execute_notebook(
                notebook,
                None,
                parameters,
                "in-process",
                kernel_name="python3",
                language="python",
                progress_bar=False,
            )
        except (Exception, SystemExit) as failure:
            error = f"{type(failure).__name__}: {failure}"
    opened += [getattr(x, "__file__", None) for x in list(sys.modules.values())]
    files = {os.path.abspath(x) for x in list(opened) if isinstance(x, str | Path)}
    ours = (*_NOT_THE_USERS, parameters["output_dir"])
    return {
        "error": error,
        "warnings": list(
            dict.fromkeys(
                str(x.message)
                for x in caught
                if issubclass(x.category, UserWarning | RuntimeWarning)
            )
        ),
        "read": sorted(
            x
            for x in files
            if os.path.isfile(x)
            and not x.endswith(".pyc")
            and not any(Path(x).is_relative_to(y) for y in ours)
        ),
    }
