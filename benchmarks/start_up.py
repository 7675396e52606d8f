"""How long importing takes, and how long `make figures` takes beside the last release's."""

import subprocess
import sys
import tempfile
from functools import partial

from common import RELEASE, ROOT, announce, command, in_turns

AS_PUBLISHED = ["02", "04", "-p", "as_published", "true"]


def importing(modules):
    """With bytecode cached, as it is after an install."""
    line = [sys.executable, "-E", "-c", f"import {modules}"]
    return partial(subprocess.run, line, cwd=ROOT, check=True)


def figures(old):
    with tempfile.TemporaryDirectory() as folder:
        runs = [command("reproduce", "--out", folder, *x, old=old) for x in ([], AS_PUBLISHED)]
    return sum(seconds for seconds, _ in runs), max(memory for _, memory in runs)


if __name__ == "__main__":
    announce()
    ours, needed = in_turns(
        importing("reserving_lib"), importing("numpy, scipy.linalg, scipy.special"), rounds=5
    )
    print(f"import: {ours:.2f} s, {ours / needed:.2f} times NumPy and SciPy")
    (before, _), (now, memory) = figures(old=RELEASE), figures(old=None)
    print(f"make figures: {now:.0f} s and {memory:.0f} MB; {RELEASE} takes {before:.0f} s")
    print(f"ratio {now / before:.2f}")
