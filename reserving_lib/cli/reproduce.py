"""reserving reproduce: run notebooks, and write their figures or check the stored ones."""

import argparse
import json
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

from .._atomic import replacing, reserved
from .._display import counted
from ..figure_data.table import is_figure_table, is_free_for_a_table
from .check import check
from .runner import bundled, checked, executing, find, parameter_names, typed
from .runs import Run, RunResult, Value

_EXECUTED = "executed"


def run(options: argparse.Namespace) -> int:
    out: Path = options.out
    notebooks = list(dict.fromkeys(map(find, options.notebooks))) or _all_that_can_run()
    given = checked(options.parameters, notebooks)
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, but {out} is a file")
    if options.check and not out.exists():
        raise ValueError(f"there is no folder {out} to check; run without --check to write it")
    if options.keep_notebooks:
        _check_room_for(notebooks, out / _EXECUTED)

    with tempfile.TemporaryDirectory() as scratch:
        fresh = Path(scratch)
        runs = [Run(path, _parameters_of(path, given), fresh) for path in notebooks]
        print(f"running {counted(len(runs), 'notebook')}", flush=True)
        with executing(runs, options.jobs) as as_they_end:
            for count, ended in enumerate(as_they_end, 1):
                name = ended.run.notebook.stem
                if ended.error:
                    raise _failure(ended, out, options.keep_notebooks)
                if options.keep_notebooks and ended.executed:
                    (fresh / _EXECUTED).mkdir(exist_ok=True)
                    shutil.copyfile(ended.executed, fresh / _EXECUTED / f"{name}.ipynb")
                print(f"[{count}/{len(runs)}] {name} {ended.seconds:.1f} s", flush=True)
        written = [x.relative_to(fresh) for x in sorted(fresh.rglob("*")) if x.is_file()]
        if options.check:
            return check(written, fresh, out)
        written = _copy_all(written, fresh, out)
    print(f"wrote {counted(len(written), 'file')} to {out}")
    return 0


def _all_that_can_run() -> list[Path]:
    """The bundled notebooks, less any whose metadata `requires` a package that is missing."""
    notebooks = []
    for path in bundled():
        metadata = json.loads(path.read_text(encoding="utf-8"))["metadata"]
        missing = [name for name in metadata.get("requires", []) if find_spec(name) is None]
        if missing:
            print(f"leaving out {path.stem}, which needs {' and '.join(missing)}")
        else:
            notebooks.append(path)
    # The later notebooks take longest, so they start first.
    return notebooks[::-1]


def _copy_all(files: Sequence[Path], fresh: Path, out: Path) -> list[Path]:
    """All or none, and return them. A figure's table is left out if a user's file has its name."""
    wanted = [x for x in files if not is_figure_table(fresh / x) or is_free_for_a_table(out / x)]
    with reserved(out / "figures"), ExitStack() as all_or_nothing:
        for file in wanted:
            scratch = all_or_nothing.enter_context(replacing(out / file))
            shutil.copyfile(fresh / file, scratch)
    return wanted


def _parameters_of(notebook: Path, given: Mapping[str, str]) -> dict[str, Value]:
    taken = parameter_names(notebook)
    return {name: typed(text) for name, text in given.items() if name in taken}


def _check_room_for(notebooks: Sequence[Path], folder: Path) -> None:
    """No executed notebook may take the place of a source, or of another."""
    names = [path.stem for path in notebooks]
    for path in notebooks:
        if path.parent == folder.resolve():
            raise ValueError(f"{path} is where executed notebooks go; choose another --out")
        if names.count(path.stem) > 1:
            raise ValueError(f"two notebooks are named {path.stem}, so only one could be kept")


def _failure(ended: RunResult, out: Path, keep_notebook: bool) -> ValueError:
    name = ended.run.notebook.stem
    if not (keep_notebook and ended.executed):
        return ValueError(f"{name} failed, so {out} is unchanged. {ended.error}")
    kept = out / _EXECUTED / f"{name}.failed.ipynb"
    with replacing(kept) as scratch:
        shutil.copyfile(ended.executed, scratch)
    return ValueError(f"{name} failed, so only {kept} was written. {ended.error}")
