"""reserving reproduce"""

import argparse
import shutil
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from .._atomic import replacing, reserved
from .runner import Run, bundled, checked, execute, find, parameter_names, typed


def run(options: argparse.Namespace) -> int:
    # The later notebooks take longest, so they start first.
    notebooks = list(dict.fromkeys(map(find, options.notebooks))) or bundled()[::-1]
    given = checked(options.parameters, notebooks)
    if options.out.exists() and not options.out.is_dir():
        raise ValueError(f"--out must be a folder, but {options.out} is a file")
    with tempfile.TemporaryDirectory() as scratch:
        runs = [
            Run(
                path,
                {k: typed(x) for k, x in given.items() if k in parameter_names(path)},
                Path(scratch),
            )
            for path in notebooks
        ]
        print(f"running {len(runs)} notebook{'s' * (len(runs) > 1)}", flush=True)
        with closing(execute(runs, options.jobs)) as ended:
            for count, (done, error, seconds, _) in enumerate(ended, 1):
                if error:
                    raise ValueError(
                        f"{done.notebook.stem} failed, so {options.out} is unchanged. {error}"
                    )
                print(f"[{count}/{len(runs)}] {done.notebook.stem} {seconds:.1f} s", flush=True)
        written = [path for path in sorted(Path(scratch).rglob("*")) if path.is_file()]
        with reserved(options.out / "figures"), ExitStack() as all_or_nothing:
            for path in written:
                target = options.out / path.relative_to(scratch)
                shutil.copyfile(path, all_or_nothing.enter_context(replacing(target)))
    print(f"wrote {len(written)} files to {options.out}")
    return 0
