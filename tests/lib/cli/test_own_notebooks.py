"""`reproduce` and `sweep` on a user's notebook, held against plain papermill."""

import json
import os
import re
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


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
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


@pytest.mark.slow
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


@pytest.mark.slow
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


def test_a_folder_of_notebooks_with_a_file_of_parameters(capsys):
    Path("chapters").mkdir()
    study = "from reserving_lib.notebook import Study\np = Study('own', globals(), x=float, y=list)"
    write_notebook(study, "p.finish(total=p.x + sum(p.y))", path="chapters/own.ipynb")
    write_notebook("x, y", path="chapters/idle.ipynb")
    Path("p.yaml").write_text("x: 5\ny: [2e-2, 1]\n")
    Path("out").mkdir()
    Path("out/own.json").write_text(json.dumps({"results": {"total": 3.02}}))
    Path("out/gone.json").write_text(json.dumps({"results": {}}))
    line = ["reproduce", "chapters", "--out", "out", "-f", "p.yaml", "-p", "x", "2", "--check"]
    assert main(line) == 0
    printed = capsys.readouterr().out
    assert f"2 notebooks from {Path.cwd() / 'chapters'}" in printed
    assert re.findall(r"unchecked: ([\w.]+)", printed) == ["idle.ipynb", "gone.json"]
    assert "all figures and results agree" not in printed


def test_a_clones_own_chapters_run_from_any_of_its_folders(monkeypatch, capsys):
    for folder in ("reserving_lib", "notebooks"):
        Path(folder).mkdir()
    Path("pyproject.toml").touch()
    write_notebook("results = {'edited': True}", STORE, path="notebooks/04_binary_endowment.ipynb")
    monkeypatch.chdir("notebooks")
    assert main(["reproduce", "04", "--out", "out"]) == 0
    assert f"from {Path.cwd()}" in capsys.readouterr().out
    assert "edited" in Path("out/r.json").read_text()


@pytest.mark.parametrize(("jobs", "seen"), [slow("1", 1), ("2", 0)])
def test_two_notebooks_that_write_one_file_are_named(jobs, seen, capsys):
    code = "results = {'seen': len(list(pathlib.Path(output_dir).iterdir())), 'who': %r}"
    for name in "ab":
        write_notebook(code % name, STORE, path=f"{name}.ipynb")
    assert main(["reproduce", ".", "--out", "out", "-j", jobs, "--keep-notebooks"]) == 0
    (warning,) = capsys.readouterr().err.splitlines()
    assert "r.json of a.ipynb: b.ipynb writes over it" in warning
    assert json.loads(Path("out/r.json").read_text())["results"] == {"seen": seen, "who": "b"}


def test_a_new_run_says_which_files_really_change(capsys):
    Path("out").mkdir()
    for name, value in {"near": 1 + 1e-12, "far": 2}.items():
        Path(f"out/{name}.json").write_text(json.dumps({"results": {"x": value}}))
    write_notebook("results = {'x': x}", *(STORE.replace("r.json", x) for x in os.listdir("out")))
    assert main(["reproduce", "own.ipynb", "--out", "out"]) == 0
    printed = capsys.readouterr().out
    assert "changing 2 files" in printed and "far.json" in printed and "near.json" not in printed


def test_a_warning_and_a_failure_reach_the_terminal_and_change_nothing(capsys):
    Path("out").mkdir()
    Path("out/r.json").write_text("old")
    write_notebook("import warnings\nwarnings.warn('odd')\nresults = {}", STORE, "1 / 0")
    assert main(["reproduce", "own.ipynb", "--out", "out"]) == 1
    printed = capsys.readouterr().err
    assert "warning: own: odd" in printed and "ZeroDivisionError" in printed
    assert [x.read_text() for x in Path("out").iterdir()] == ["old"]


@pytest.mark.slow
def test_a_kernel_that_cannot_start_shows_its_error(monkeypatch, capsys):
    Path("broken").mkdir()
    Path("broken/ipykernel.py").write_text("raise ImportError('zmq is broken')")
    monkeypatch.setenv("PYTHONPATH", str(Path("broken").resolve()))
    write_notebook()
    assert main(["reproduce", "own.ipynb", "--out", "out"]) == 1
    assert capsys.readouterr().err.endswith("ImportError: zmq is broken\n")


@pytest.mark.slow
def test_a_file_that_is_left_open_is_whole():
    write_notebook("file = open(f'{output_dir}/open.txt', 'w')\nfile.write('whole')")
    assert main(["reproduce", "own.ipynb", "--out", "out"]) == 0
    assert Path("out/open.txt").read_text() == "whole"


def test_a_sweep_has_standard_errors_and_fixed_parameters():
    record = "{'results': results, 'errors': {'loss': 0.125, 'gain': 0.5}}"
    code = "results = {'loss': x * sum(y), 'gain': 1, 'gain_error': 7, 'status': 'own'}"
    write_notebook(code, STORE.replace("{'results': results}", record))
    Path("p.yaml").write_text("y: [1, 2]")
    assert main(["sweep", "own.ipynb", "-f", "p.yaml", "-p", "x", "2", "--out", "out"]) == 0
    row = pl.read_csv("out/results.csv").drop("run", "error").row(0, named=True)
    assert list(row.items()) == [
        *[("y", "[1, 2]"), ("x", 2), ("loss", 6), ("loss_error", 0.125), ("gain", 1)],
        *[("errors.gain", 0.5), ("gain_error", 7), ("results.status", "own"), ("status", "ok")],
    ]


def test_a_parameter_may_name_a_file_that_the_run_writes():
    code = "pathlib.Path(x).write_text('log')\nresults = {'n': 1}"
    write_notebook(code, STORE)
    assert main(["sweep", "own.ipynb", "-p", "x", "log.txt", "--out", "out"]) == 0
    assert pl.read_csv("out/results.csv")["n"].item() == 1


READERS = {
    "polars": "import polars as pl\ntotal = pl.read_csv('data/' + 'a.csv')['n'].sum()",
    "a pattern": "from polars import scan_csv\ntotal = scan_csv('data/*.csv').collect()['n'].sum()",
    "a folder": "import polars as pl\ntotal = pl.scan_csv(source='data').collect()['n'].sum()",
    "pyarrow": "from pyarrow import csv\ntotal = csv.read_csv('data/a.csv')['n'][0].as_py()",
    "a listing": "total = sum(int(x.read_text()[2:]) for x in pathlib.Path('data').glob('*.csv'))",
}


@pytest.mark.parametrize("reader", [x if x == "polars" else slow(x) for x in READERS])
def test_a_sweep_sees_what_is_read(reader, capsys):
    def swept(**files):
        for name, number in files.items():
            Path("data", f"{name}.csv").write_text(f"n\n{number}\n")
        assert main(["sweep", "own.ipynb", "--out", "out"]) == 0
        reused = "1 are already done" in capsys.readouterr().out
        return pl.read_csv("out/results.csv")["total"].item(), reused

    Path("data").mkdir()
    write_notebook(READERS[reader], "results = {'total': total}", STORE)
    assert swept(a=100) == (100, False)
    Path("unrelated.txt").touch()
    assert swept(a=100) == (100, True)
    assert swept(a=999) == (999, False)
    assert swept(b=1) == ((999, True) if reader in ("polars", "pyarrow") else (1000, False))


@pytest.mark.slow
def test_a_sweep_starts_afresh_on_request_in_another_folder_or_after_an_edit(monkeypatch, capsys):
    def swept(*flags):
        assert main(["sweep", str(notebook), "--out", str(out), *flags]) == 0
        return pl.read_csv(out / "results.csv")["n"].item()

    notebook, out = Path("own.ipynb").resolve(), Path("out").resolve()
    code = """import os
results = {'n': int(open('n.txt').read()) + int(os.environ['MORE'])}
if os.environ['MORE'] == '20':
    pathlib.Path('n.txt').write_text('3')"""
    write_notebook(code, STORE)
    Path("n.txt").write_text("1")
    monkeypatch.setenv("MORE", "0")
    assert swept() == 1
    monkeypatch.setenv("MORE", "10")
    assert (swept(), swept("--fresh")) == (1, 11)

    Path("other").mkdir()
    monkeypatch.chdir("other")
    Path("n.txt").write_text("2")
    monkeypatch.setenv("MORE", "20")
    assert swept() == 22 and "stale" in capsys.readouterr().err
    assert swept() == 23


@pytest.mark.slow
@needs_posix
@pytest.mark.parametrize(("command", "sent"), [("reproduce", "SIGINT"), slow("sweep", "SIGTERM")])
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
