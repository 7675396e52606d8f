"""How long importing takes."""

import subprocess
import sys
from functools import partial

from common import ROOT, announce, in_turns


def importing(modules):
    """With bytecode cached, as it is after an install."""
    line = [sys.executable, "-E", "-c", f"import {modules}"]
    return partial(subprocess.run, line, cwd=ROOT, check=True)


if __name__ == "__main__":
    announce()
    ours, needed = in_turns(
        importing("reserving_lib"), importing("numpy, scipy.linalg, scipy.special"), rounds=5
    )
    print(f"import: {ours:.2f} s, {ours / needed:.2f} times NumPy and SciPy")
