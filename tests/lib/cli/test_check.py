"""`reserving reproduce --check`: the committed figures pass it, and wrong ones do not."""

import json
import shutil
from pathlib import Path

import pytest
from cases import ROOT

from reserving_lib.cli import main
from reserving_lib.cli.check import check
from reserving_lib.cli.runner import bundled
from reserving_lib.notebook import Study, Uncertain

FIGURES = ROOT / "figures"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(folder):
    return {x: (x.stat().st_mtime_ns, x.is_file() and x.read_bytes()) for x in folder.rglob("*")}


@pytest.mark.slow
def test_the_committed_figures_and_results_are_what_the_notebooks_give():
    before = contents(FIGURES)
    assert main(["reproduce", "--check", "--out", str(FIGURES)]) == 0
    assert contents(FIGURES) == before


@pytest.mark.slow
def test_the_figures_as_published():
    out = str(FIGURES / "as_published")
    assert main(["reproduce", "--check", "--out", out, "02", "04", "-p", "as_published", "1"]) == 0


def test_every_committed_figure_belongs_to_a_notebook():
    records = [json.loads((FIGURES / f"{x.stem}.json").read_text()) for x in bundled()]
    drawn = {name for record in records for name in record["figures"]}
    for suffix in ("png", "pdf", "csv"):
        assert {x.stem for x in FIGURES.glob(f"*.{suffix}")} == drawn


@pytest.mark.slow
def test_a_wrong_curve_surface_and_label_are_caught(capsys):
    faults = {
        'study.show(figure, \\"figure_01': "curve = figure.axes[2].lines[0]; "
        "curve.set_ydata(-100 * curve.get_ydata()); ",
        'study.show(figure, \\"figure_02': "figure.axes[0].set_ylabel('Mean difference (lakhs)'); ",
        "figure = nb.surfaces_figure(": "linked = plain; ",
    }
    text = (ROOT / "notebooks" / "01_endowment.ipynb").read_text(encoding="utf-8")
    for place, fault in faults.items():
        assert text.count(place) == 1
        text = text.replace(place, fault + place)
    Path("wrong.ipynb").write_text(text, encoding="utf-8")
    assert main(["reproduce", "--check", "--out", str(FIGURES), "wrong.ipynb"]) == 1
    printed = capsys.readouterr().out
    assert "figure_01_endowment_paths.csv: panel 3, line: y differs" in printed
    assert "figure_02_endowment_mean_difference.csv: panel 1, y axis 'Mean diff" in printed
    assert "figure_03_endowment_surfaces.csv: panel 1, surface: z differs" in printed
    assert "3 of 10" in printed


def test_a_folder_that_is_not_there_is_not_made(capsys):
    assert main(["reproduce", "--check", "--out", "nowhere", "00"]) == 1
    assert "no folder nowhere" in capsys.readouterr().err
    assert not Path("nowhere").exists()


@pytest.fixture
def compared(capsys):
    """Holds the files of 10_risk, as if fresh, against a copy of them in `stored`."""
    files = [Path(x.name) for x in [FIGURES / "10_risk.json", *FIGURES.glob("risk_*")]]
    Path("stored").mkdir()
    for file in files:
        shutil.copy(FIGURES / file, "stored")

    def run():
        return check(files, FIGURES, Path("stored")), capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("part", "name", "factor", "status"),
    [
        ("results", "premium", 1 + 1e-12, 0),
        ("results", "premium", 1 + 1e-6, 1),
        ("results", "loss", 1.02, 0),
        ("results", "loss", 1.1, 1),
        ("results", "loss", float("nan"), 1),
        ("errors", "loss", 1.3, 0),
        ("errors", "loss", 0.1, 1),
    ],
)
def test_exact_and_simulated_results(compared, part, name, factor, status):
    path = Path("stored/10_risk.json")
    record = json.loads(path.read_text())
    record[part]["pension"][name] *= factor
    path.write_text(json.dumps(record))
    found, printed = compared()
    assert found == status
    assert (f"the result pension.{name}" in printed) == bool(status)


def test_a_result_or_figure_that_comes_or_goes(compared):
    path = Path("stored/10_risk.json")
    record = json.loads(path.read_text())
    record["results"]["old"] = record["results"].pop("treaty_price")
    record["figures"].append("dropped")
    path.write_text(json.dumps(record))
    Path("stored/risk_fans.png").unlink()
    status, printed = compared()
    assert status == 1
    for words in ("old is no longer", "treaty_price is not stored", "dropped", "risk_fans.png"):
        assert words in printed


@pytest.mark.parametrize("name", ["10_risk.json", "risk_fans.csv"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_stored_file_that_is_cut_short_is_named(compared, name, share):
    content = Path("stored", name).read_bytes()
    Path("stored", name).write_bytes(content[: int(share * len(content))])
    status, printed = compared()
    assert status == 1 and printed.startswith(name)


def test_windows_line_ends_and_other_pixels_are_no_difference(compared):
    for path in Path("stored").iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert compared()[0] == 0


def test_what_is_not_compared_is_named(capsys):
    Path("own.json").write_text(json.dumps({"results": {"price": 1}, "table": [1, 2]}))
    assert check([Path("own.json")], Path(), Path()) == 0
    printed = capsys.readouterr().out
    assert "unchecked: own.json: 'table'" in printed and "all figures" not in printed


@pytest.mark.parametrize(
    ("exact", "simulated", "status"), [(1, -5.2, 0), (1, -6, 1), (1, 5, 1), (1.01, -5, 1)]
)
def test_a_table_in_latex_is_compared_within_its_errors(exact, simulated, status):
    for folder, row in {"stored": (1, -5), "fresh": (exact, simulated)}.items():
        study = Study("own", {"output_dir": folder})
        study.save_table("own", ["exact", "simulated"], [(row[0], Uncertain(row[1], 0.1))])
        study.finish()
    assert check([Path("own.tex")], Path("fresh"), Path("stored")) == status


def test_any_other_file_must_have_the_same_bytes():
    for folder, content in (("one", "1"), ("two", "2")):
        Path(folder).mkdir()
        Path(folder, "own.png").write_text(content)
    assert check([Path("own.png")], Path("one"), Path("one")) == 0
    assert check([Path("own.png")], Path("one"), Path("two")) == 1
    with pytest.raises(ValueError, match="nothing to check"):
        check([], Path("one"), Path("two"))
