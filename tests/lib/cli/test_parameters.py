"""A parameter that is given is used or refused. No kernel is needed to tell."""

from argparse import Namespace
from pathlib import Path

import nbformat
import pytest

from reserving_lib.cli.parameters import given_parameters
from reserving_lib.cli.runner import bundled

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def given(*cells, pairs=(("x", "2"),), files=()):
    """The first cell holds parameters, and so does any other that says so."""
    tags = [["parameters"] * (k == 0 or "# parameters" in code) for k, code in enumerate(cells)]
    made = [nbformat.v4.new_code_cell(x, metadata={"tags": tags[k]}) for k, x in enumerate(cells)]
    nbformat.write(nbformat.v4.new_notebook(cells=made), "own.ipynb")
    paths = [Path(f"{k}.yaml") for k in range(len(files))]
    for path, content in zip(paths, files, strict=True):
        path.write_bytes(content)
    return given_parameters(Namespace(parameters=pairs, parameter_files=paths), [Path("own.ipynb")])


@pytest.mark.parametrize(
    "cells",
    [
        ("y = 1", "x = 1  # parameters", "print(x)"),
        ("x = 1", "print(x)", "x: float = 1  # parameters"),
        ("x = 1", "x, y = 3, 4\nprint(x)"),
        ("x = 1\ny = 2 * x", "print(y)"),
        ("x = 1", "p = nb.Study('own', globals())", "x = 5"),
    ],
)
def test_one_that_would_be_lost_is_refused(cells):
    with pytest.raises(ValueError, match=r"own\.ipynb would not use the x"):
        given(*cells)


@pytest.mark.parametrize(
    "later",
    [
        "x = float(x)",
        "x += 1",
        "print(x)\nx = 5",
        "%%time\nprint(\nx)",
        "f(globals())",
        "%run a.py",
    ],
)
def test_one_that_is_read_is_taken(later):
    assert given("x = 1", later) == {"x": 2}


def test_one_that_another_default_follows_is_warned_of():
    with pytest.warns(UserWarning, match="for y; compute that in a later cell"):
        given("x = 1\ny = 2 * x", "print(x, y)")
    assert given("x = 1\noutput_dir = f'run_{x}'", "print(x)") == {"x": 2}


def test_one_that_nothing_names_is_warned_of():
    study = "p = nb.Study('own', globals(), y=float)"
    with pytest.warns(UserWarning, match="no later cell names it"):
        given("x = 1", study)
    assert given("sigma = 1", study, "sigma = 2", pairs=[("sigma", "3")]) == {"sigma": 3}


@pytest.mark.parametrize("path", bundled(), ids=lambda path: path.stem)
def test_each_chapter_uses_all_of_its_own(path):
    (defaults,) = (
        x for x in nbformat.read(path, 4).cells if "parameters" in x.metadata.get("tags", [])
    )
    names = [line.split(":")[0] for line in defaults.source.splitlines() if " = " in line]
    pairs = [(name, "1") for name in names if name != "output_dir"]
    assert len(given_parameters(Namespace(parameters=pairs, parameter_files=[]), [path])) > 5


def test_files_are_read_as_papermill_reads_them():
    files = [b"x: 1\ny: 1\nz: 2025-03-31", "\ufeffy: [1, 2]\r\n".encode(), b""]
    assert given("x = y = z = 0", "x, y, z", files=files) == {
        "x": 2,
        "y": [1, 2],
        "z": "2025-03-31",
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"x = 1", "a parameter a line"),
        (b"x: [1", "not a YAML file"),
        (b"x: \xff", "not a YAML file"),
        (b"x: 1\nx: 2", "given twice"),
        (b"xx: 1", "Did you mean 'x'"),
        (b"output_dir: here", "set by --out"),
    ],
)
def test_a_bad_file_is_refused(content, message):
    with pytest.raises(ValueError, match=message):
        given("x = 1", "x", pairs=[], files=[content])
