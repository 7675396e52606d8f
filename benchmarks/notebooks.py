"""All notebooks, and the quick tests, beside those of release 0.3.0. The two take turns."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from statistics import median

from common import ROOT, SAMPLES, announce, best, released

LAST_RELEASE = "21e3299"


def reproduce(*arguments, old=None):
    """Nothing watches its memory, since that would take a share of the cores."""
    with tempfile.TemporaryDirectory() as out:
        line = [sys.executable, "-m", "reserving_lib", "reproduce", "--out", out, *arguments]
        folder = released(old) if old else ROOT
        run = partial(subprocess.run, line, cwd=folder, check=True, capture_output=True)
        seconds, _ = best(run, repeats=1)
    return seconds


def quick_tests(folder):
    """In this environment, which make is told to leave as it is."""
    line = ["make", "test", f"VENV={sys.prefix}", f"--old-file={sys.prefix}/.test"]
    environment = os.environ | {"PYTHONPATH": str(folder), "RESERVING_SAMPLES": str(SAMPLES)}
    seconds, ended = best(
        lambda: subprocess.run(line, cwd=folder, env=environment, capture_output=True), repeats=1
    )
    print(" ", ended.stdout.decode().splitlines()[-1])
    return seconds


def compare(work, first, second, rounds):
    pairs = [(first(), second()) for _ in range(rounds)]
    before, after = (median(times) for times in zip(*pairs, strict=True))
    ratios = ", ".join(f"{b / a:.2f}" for a, b in pairs)
    print(
        f"{work}: {after:.1f} s against {before:.1f} s, ratio {after / before:.2f} ({ratios})",
        flush=True,
    )


if __name__ == "__main__":
    announce()
    before = partial(reproduce, old=LAST_RELEASE)
    compare("all notebooks, against 0.3.0", before, reproduce, rounds=5)
    for chapter in ("03", "12"):
        without_noise = partial(reproduce, chapter, "-p", "sigma", "0")
        compare(f"{chapter} with sigma = 0", partial(reproduce, chapter), without_noise, rounds=3)
    old = released(LAST_RELEASE)
    compare("make test, against 0.3.0", lambda: quick_tests(old), lambda: quick_tests(ROOT), 1)
