"""reserving reproduce: run notebooks, and write their figures or check the stored ones."""

import argparse
import filecmp
import json
import shutil
import tempfile
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from .._atomic import replacing, reserved
from .._checks import warn
from .._display import counted
from ..figure_data.table import is_figure_table, is_free_for_a_table
from .check import check, report_changes
from .parameters import given_parameters, parameter_names
from .records import read_record
from .runner import bundled, executing, find, require_the_extra
from .runs import Parameters, Run, RunResult, files_in

_EXECUTED = "executed"


def run(options: argparse.Namespace) -> int:
    require_the_extra()
    out: Path = options.out
    named = [find(name) for name in options.notebooks]
    notebooks = _in_folders(named) or _all_that_can_run()
    given = given_parameters(options, notebooks)
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, but {out} is a file")
    if options.check and not out.exists():
        raise ValueError(f"there is no folder {out} to check; run without --check to write it")
    if options.keep_notebooks:
        _check_room_for(notebooks, out / _EXECUTED)
    folders = dict.fromkeys(str(path.parent) for path in notebooks)
    print(f"running {counted(len(notebooks), 'notebook')} from {' and '.join(folders)}", flush=True)

    with tempfile.TemporaryDirectory() as scratch:
        fresh = Path(scratch, "all")
        runs = []
        for number, path in enumerate(notebooks):
            # Those that run at once write apart. One at a time, each can read what came before.
            folder = fresh if options.jobs == 1 else Path(scratch, str(number))
            runs.append(Run(path, _parameters_of(path, given), folder, options.keep_notebooks))
        written, unchecked = _gather(_execute(runs, options, fresh), fresh)
        if not options.check:
            _write(written, fresh, out)
            return 0
        if all(path.is_dir() for path in named):  # The whole of `out` is then meant.
            records = [Path(x.name) for x in sorted(out.glob("*.json")) if read_record(x)]
            unchecked += [f"{x}: no notebook wrote it" for x in records if x not in written]
        return check(written, fresh, out, unchecked)


def _in_folders(paths: Sequence[Path]) -> list[Path]:
    """Each folder stands for the notebooks directly in it."""
    notebooks = []
    for path in paths:
        found = sorted(path.glob("[!.]*.ipynb")) if path.is_dir() else [path]
        if not found:
            raise ValueError(f"there is no notebook in {path}")
        notebooks += found
    return list(dict.fromkeys(notebooks))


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


def _execute(runs: Sequence[Run], options: argparse.Namespace, fresh: Path) -> list[RunResult]:
    """How each ended, in their own order. The first failure stops the others."""
    results = []
    with executing(runs, options.jobs) as as_they_end:
        for count, ended in enumerate(as_they_end, 1):
            if ended.error:
                raise _failure(ended, options.out, options.keep_notebooks)
            name = ended.run.notebook.stem
            print(f"[{count}/{len(runs)}] {name} {ended.seconds:.1f} s", flush=True)
            results.append(ended)
        for ended in results:
            if options.keep_notebooks and ended.executed:
                _move(ended.executed, fresh / _EXECUTED / f"{ended.run.notebook.stem}.ipynb")
    return sorted(results, key=lambda ended: runs.index(ended.run))


def _gather(results: Sequence[RunResult], fresh: Path) -> tuple[list[Path], list[str]]:
    """Bring all files into `fresh`. Return them, and a remark on any output that is not there."""
    writers: dict[Path, str] = {}
    remarks = []
    for ended in results:
        name = ended.run.notebook.name
        if not ended.files_written:
            remarks.append(f"{name}: it wrote nothing to output_dir")
        for file in ended.files_written:
            if file in writers:
                remarks.append(f"{file.as_posix()} of {writers[file]}: {name} writes over it")
                warn(f"{remarks[-1]}; give each figure and each Study a name of its own")
            writers[file] = name
            if ended.run.folder != fresh:
                _move(ended.run.folder / file, fresh / file)
    return list(files_in(fresh)), remarks


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _write(files: Sequence[Path], fresh: Path, out: Path) -> None:
    """All or none. A figure's table is left out if a user's file has its name."""
    wanted = [x for x in files if not is_figure_table(fresh / x) or is_free_for_a_table(out / x)]
    outputs = [x for x in wanted if x.parts[0] != _EXECUTED and (out / x).is_file()]
    changed = [x for x in outputs if not filecmp.cmp(fresh / x, out / x, shallow=False)]
    with reserved(out / "figures"), replacing([out / file for file in wanted]) as scratch:
        for file in wanted:
            shutil.copyfile(fresh / file, scratch[out / file])
        report_changes(changed, fresh, out)
    print(f"wrote {counted(len(wanted), 'file')} to {out}")


def _parameters_of(notebook: Path, given: Parameters) -> Parameters:
    taken = parameter_names(notebook)
    return {name: value for name, value in given.items() if name in taken}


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
    with replacing([kept]) as scratch:
        shutil.copyfile(ended.executed, scratch[kept])
    return ValueError(f"{name} failed, so only {kept} was written. {ended.error}")
