"""How nbval compares a cell that prints both exact and simulated numbers."""

import subprocess
import sys

import nbformat
import pytest

from reserving_lib.figure_data.comparison import texts_agree

STORED = "pension  3,534  187,181 ± 3,756  helps\nerror  4.3e-04 ± 8.8e-04\n"


@pytest.mark.parametrize(
    ("old", "new", "passes"),
    [
        ("187,181 ± 3,756", "186,640 ± 3,801", True),
        ("  187,181", "   187,182", True),
        ("4.3e-04", "1.9e-03", True),
        ("4.3e-04", "4.3e-03", False),
        ("187,181", "207,181", False),
        ("187,181", "-187,181", False),
        ("187,181 ± 3,756", "207,181 ± 37,560", False),
        ("187,181 ± 3,756", "187,181", False),
        ("3,534", "3,535", False),
        ("helps", "hurts", False),
    ],
)
def test_what_may_differ(old, new, passes):
    assert texts_agree(STORED, STORED.replace(old, new)) == passes


def test_percentages_and_exact_texts():
    assert texts_agree("5.0% ± 0.1%", "5.2% ± 0.1%")
    assert not texts_agree("5.0% ± 0.1%", "6.0% ± 0.1%")
    assert not texts_agree("a  1", "a 1")


@pytest.mark.slow
def test_nbval_uses_it(tmp_path):
    cells = []
    for count, fresh in enumerate(["3,534  101 ± 2", "3,534  120 ± 2", "3,535  100 ± 2"], 1):
        stored = nbformat.v4.new_output("stream", text="3,534  100 ± 2\n")
        code = f"print({fresh!r})"
        cells.append(nbformat.v4.new_code_cell(code, outputs=[stored], execution_count=count))
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "own.ipynb")
    command = [sys.executable, "-m", "pytest", "-q", "--nbval", "--nbval-current-env", "own.ipynb"]
    command += ["-p", "reserving_lib.notebook.testing"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.stdout.startswith(b".FF")
