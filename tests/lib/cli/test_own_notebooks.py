"""`reproduce` and `sweep` on a user's notebook, held against plain papermill."""

import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import polars as pl
import psutil
import pytest
from cases import needs_posix, slow

from reserving_lib.cli import main

STORE = "pathlib.Path(output_dir, 'r.json').write_text(json.dumps({'results': results}))"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    """Papermill would take the braces in this name for a parameter."""
    (tmp_path / "a{1}").mkdir()
    monkeypatch.chdir(tmp_path / "a{1}")


def cell(code, *tags):
    return nbformat.v4.new_code_cell(code, metadata={"tags": list(tags)})


def write_notebook(*cells, parameters="x = 1\ny = 1", kernel=KERNEL, path="own.ipynb"):
    first = cell(f"import json, pathlib, sys\n{parameters}\noutput_dir = None", "parameters")
    cells = [first, *(cell(x) if isinstance(x, str) else x for x in cells)]
    metadata = {"kernelspec": kernel} if kernel else {}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=metadata), path)


def outputs(path):
    """Of each code cell. Tracebacks and warnings are left out, since they name scratch files."""
    cells = [x for x in nbformat.read(path, 4).cells if x.cell_type == "code"]
    shown = ("data", "ename", "evalue")
    return [
        [
            out.text if out.get("name") == "stdout" else [out.get(key) for key in shown]
            for out in cell.outputs
        ]
        for cell in cells
    ]


CASES = {
    "ends well": [
        "%precision 2\nimport asyncio, beside\nawait asyncio.sleep(0)\nprint(beside.name)\nx / 3",
        cell("1 / 0", "skip-execution"),
        "import matplotlib.pyplot as plt\nplt.plot([1, x]);",
        "print(type(get_ipython()).__name__, 'reserving_lib' in sys.modules)",
        "sys.exit(0)",
        "1 / 0",
    ],
    "exits badly": ["sys.exit(3)", "print('not reached')"],
    "expects an error": [cell("1 / 0", "raises-exception"), "print('reached')"],
}


@pytest.mark.parametrize(
    "case", [slow(x) if x in ("exits badly", "expects an error") else x for x in CASES]
)
def test_reproduce_gives_what_papermill_gives(case):
    Path("beside.py").write_text("name = 'a module in the working folder'")
    write_notebook(*CASES[case], parameters="%matplotlib inline\nx = 1")
    line = "-m papermill own.ipynb plain.ipynb -p x 2 -p output_dir out"
    plain = subprocess.run([sys.executable, *line.split()], capture_output=True)
    status = main(["reproduce", "own.ipynb", "--out", "out", "-p", "x", "2", "--keep-notebooks"])
    assert status == plain.returncode
    assert case != "ends well" or status == 0
    (kept,) = Path("out/executed").iterdir()
    assert kept.name == ("own.failed.ipynb" if status else "own.ipynb")
    assert outputs(kept) == outputs("plain.ipynb")


@pytest.mark.parametrize("kernel", [None, KERNEL | {"name": "of-another-machine"}])
def test_the_kernel_is_this_environments(kernel):
    write_notebook("results = {'prefix': sys.prefix}", STORE, kernel=kernel)
    assert main(["reproduce", "own.ipynb", "--out", "out"]) == 0
    assert [x.name for x in Path("out").iterdir()] == ["r.json"]
    assert json.loads(Path("out/r.json").read_text())["results"]["prefix"] == sys.prefix


def test_an_executed_notebook_never_replaces_its_source(capsys):
    Path("executed").mkdir()
    write_notebook(path="executed/own.ipynb")
    assert main(["reproduce", "executed/own.ipynb", "--out", ".", "--keep-notebooks"]) == 1
    assert "choose another --out" in capsys.readouterr().err


def test_a_sweep_keeps_good_runs_and_failed_notebooks_and_resumes(capsys):
    write_notebook("results = {'ratio': x / y}", STORE)
    assert main(["sweep", "own.ipynb", "-p", "x", "-1e-3,2", "-p", "y", "0,4"]) == 1
    table = pl.read_csv("sweeps/own/results.csv")
    assert table["ratio"].to_list() == [None, -0.00025, None, 0.5]
    assert "ZeroDivisionError" in table["error"][0]
    kept = [Path("sweeps/own/runs", run, "own.ipynb") for run in table["run"]]
    assert [x.exists() for x in kept] == [True, False, True, False]
    assert "ZeroDivisionError" in str(outputs(kept[0]))
    assert str(kept[0]) in capsys.readouterr().err

    assert main(["sweep", "own.ipynb", "-p", "x", "-1e-3,2,8", "-p", "y", "4"]) == 0
    assert "3 runs, of which 2 are already done" in capsys.readouterr().out
    assert pl.read_csv("sweeps/own/results.csv")["ratio"].to_list() == [-0.00025, 0.5, 2]
    assert main(["sweep", "own.ipynb", "-p", "x", "2", "-p", "y", "4", "--keep-notebooks"]) == 0
    assert [x.exists() for x in kept] == [True, False, True, True]


def test_a_sweep_survives_a_kernel_that_dies():
    write_notebook("import os\nif x == 1:\n    os._exit(1)", "results = {'twice': 2 * x}", STORE)
    assert main(["sweep", "own.ipynb", "-p", "x", "1,2"]) == 1
    table = pl.read_csv("sweeps/own/results.csv")
    assert table["twice"].to_list() == [None, 4]
    assert "Kernel died" in table["error"][0]
    assert Path("sweeps/own/runs", table["run"][0], "own.ipynb").exists()


@pytest.mark.slow
def test_a_sweep_runs_again_when_a_file_a_module_or_a_tag_changes(capsys):
    def swept(text, factor, *tags):
        Path("unnamed.txt").write_text(text)
        Path("beside.py").write_text(f"factor = {factor}")
        code = "import beside\nvalue = beside.factor * float(open('unnamed.txt').read())"
        write_notebook(code, cell("value += x", *tags), "results = {'value': value}", STORE)
        assert main(["sweep", "own.ipynb", "-p", "x", "3"]) == 0
        reused = "1 are already done" in capsys.readouterr().out
        return pl.read_csv("sweeps/own/results.csv")["value"].item(), reused

    assert swept("2", 1) == (5, False)
    assert swept("2", 1) == (5, True)
    assert swept("5", 1) == (8, False)
    assert swept("5", 10) == (53, False)
    assert swept("5", 10, "skip-execution") == (50, False)


@needs_posix
@pytest.mark.parametrize(("command", "sent"), [("reproduce", "SIGINT"), ("sweep", "SIGTERM")])
def test_an_interruption_stops_the_kernel_and_leaves_nothing(command, sent):
    write_notebook("import time\npathlib.Path('begun').touch()\ntime.sleep(600)")
    line = [sys.executable, "-m", "reserving_lib", command, "own.ipynb", "--out", "out"]
    with subprocess.Popen(line) as process:
        while process.poll() is None and not Path("begun").exists():
            time.sleep(0.05)
        (kernel,) = psutil.Process(process.pid).children()
        process.send_signal(signal.Signals[sent])
    assert process.returncode == 130
    assert not kernel.is_running()
    assert not [x for x in Path("out").rglob("*") if x.is_file()]
