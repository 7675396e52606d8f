"""The notebooks as pipelines: papermill, `reserving reproduce`, `reserving sweep` and nbval."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from cases import LAW, ROOT

import reserving_lib as rl
from reserving_lib import products
from reserving_lib.cli import main
from reserving_lib.notebook import Study

COMMON = {"a": 0.1, "b": 0.02, "sigma": 0.01, "r0": 0.03, "gamma": 0, "age": 30, "seed": 0}
COMMON |= vars(LAW) | {"output_dir": None}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def results(path):
    return json.loads(Path(path).read_text())["results"]


@pytest.mark.slow
def test_plain_papermill_from_any_folder():
    notebook = ROOT / "notebooks" / "01_endowment.ipynb"
    line = "-p sigma 0.02 -p output_dir out -p term 7.5 -p threshold 0.9 -p paths 300 -y"
    command = [sys.executable, "-m", "papermill", notebook, "out.ipynb", *line.split()]
    subprocess.run([*command, "gamma: 1e-1"], check=True, capture_output=True)
    rates = rl.Vasicek(0.1, 0.02, 0.02, 0.03, gamma=0.1)
    fair = rl.premium(products.endowment(1e5, 7.5), products.premiums(7.5), rl.Life(LAW, 30), rates)
    assert results("out/01_endowment.json") == pytest.approx(
        {"premium": fair, "premium_plain": fair}
    )
    assert sorted(x.suffix for x in Path("out").iterdir()) == [
        *[".csv"] * 3,
        ".json",
        *[".pdf"] * 3,
        *[".png"] * 3,
    ]


@pytest.mark.slow
def test_as_published_gives_the_printed_premiums_and_the_same_bytes():
    assert main(["reproduce", "--out", "one", "02", "-p", "as_published", "true", "04"]) == 0
    found = [
        *results("one/02_pension.json").values(),
        *results("one/04_binary_endowment.json").values(),
    ]
    assert [round(x, 2) for x in found] == [8910.87, 8611.31, 9516.71]
    assert main(["reproduce", "--out", "two", "04", "-p", "as_published", "true"]) == 0
    assert [x.read_bytes() == Path("one", x.name).read_bytes() for x in Path("two").iterdir()] == [
        True
    ] * 4


@pytest.mark.slow
def test_a_failed_run_leaves_figures_as_they_were(capsys):
    Path("out").mkdir()
    Path("out/00_overview.json").write_text("old")
    assert main(["reproduce", "--out", "out", "00", "05", "-j", "1", "-p", "share", "-1e-3"]) == 1
    assert "share must be at least 0, got -0.001" in capsys.readouterr().err
    assert [x.read_text() for x in Path("out").iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["01", "-p", "sigam", "0.02"], "Did you mean 'sigma'"), (["01_endowmnt"], "'01_endowment'")],
)
def test_misspellings_get_a_suggestion(arguments, message, capsys):
    assert main(["reproduce", "--out", "out", *arguments]) == 1
    assert message in capsys.readouterr().err


def test_text_parameters_are_converted_or_refused():
    p = Study("x", COMMON | {"flag": "false", "sigma": "1e-3"}, flag=bool)
    assert (p.flag, p.rates.sigma) == (False, 0.001)
    for name, value in [("flag", "maybe"), ("sigma", "1%"), ("seed", 1.5), ("a", True)]:
        with pytest.raises(ValueError, match=f"^{name} must"):
            Study("x", COMMON | {"flag": True, name: value}, flag=bool)


def test_lists_of_numbers_are_converted_or_refused():
    def converted(value):
        return Study("x", COMMON | {"years": value}, years=list).years

    assert converted("[5, 7.5]") == converted((5, 7.5)) == [5, 7.5]
    assert converted("[[1e-2], [2]]") == [[0.01], [2]]
    assert converted(5) == [5]
    for value in ["5,7.5", "[5y]", "[[1], [2, 3]]", "[NaN]", None]:
        with pytest.raises(ValueError, match=r"^years must"):
            converted(value)


@pytest.mark.slow
def test_a_changed_number_fails_nbval():
    text = (ROOT / "notebooks" / "00_overview.ipynb").read_text(encoding="utf-8")
    Path("changed.ipynb").write_text(text.replace("3,533.540", "3,533.541"), encoding="utf-8")
    command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", "changed.ipynb"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1
    assert "1 failed" in run.stdout and "3,533.541" in run.stdout


@pytest.mark.slow
def test_a_notebooks_warnings_reach_the_terminal(capsys):
    rows = [f"{age},{LAW.q(age):.6f}" for age in range(121)]
    Path("table.csv").write_text("\n".join(["age,value", *rows]))
    assert main(["reproduce", "--out", "out", "08", "-p", "mortality_file", "table.csv"]) == 0
    assert "warning: 08_your_own_basis: 'value' is read as qx" in capsys.readouterr().err


@pytest.mark.slow
def test_a_long_temporary_folder(tmp_path):
    (scratch := tmp_path / ("x" * 120)).mkdir()
    line = [sys.executable, "-m", "reserving_lib", "reproduce", "00", "--out", tmp_path / "out"]
    subprocess.run(line, env=os.environ | {"TMPDIR": str(scratch)}, check=True, capture_output=True)
    assert (tmp_path / "out" / "00_overview.json").exists()
