"""The tests' cases, and ways to measure."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from cases import CASES, CURVE, LAW, LIFE, LIFELIB_COLUMNS, RATES, RESERVE_CASES, setup  # noqa: F401


def best(function, repeats=5):
    """The shortest of several timings, in seconds, and the function's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(*functions, rounds):
    """Each one's best time, taking turns so that a slow spell of the machine hits them alike."""
    return map(min, zip(*([best(x, 3)[0] for x in functions] for _ in range(rounds)), strict=True))


def command(*arguments):
    """Seconds and peak megabytes (proportional set size, all processes) of `reserving ...`."""
    import psutil

    start, peak = time.perf_counter(), 0
    line = [sys.executable, "-m", "reserving_lib", *map(str, arguments)]
    process = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = max(
                peak, sum(x.memory_full_info().pss for x in [process, *process.children(True)])
            )
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.25)
    if process.returncode:
        raise RuntimeError(f"{' '.join(line)} failed")
    return time.perf_counter() - start, peak / 1e6


def announce():
    print(
        f"{Path(sys.argv[0]).name}: {platform.machine()}, {os.cpu_count()} cores,",
        f"Python {platform.python_version()}",
    )
