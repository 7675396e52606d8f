"""What was written against a release, or stored with it, keeps working.

Each folder here holds what one release had: `surface.py`'s description of it, and files that it
read and wrote. Add a folder for a new release; never edit an old one.
"""

import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from cases import ROOT

from reserving_lib.cli import main
from reserving_lib.cli.check import check

HERE = Path(__file__).parent


def releases_with(name):
    return pytest.mark.parametrize("release", sorted(x.parent.name for x in HERE.glob(f"*/{name}")))


every_release = releases_with("surface.json")

# Defaults that became None, so that leaving the argument out can be told from passing that value.
NOW_NONE = {"y POSITIONAL_OR_KEYWORD = 0.0"}
NEW_IN_EACH_RUN = ("format_version", "reserving_lib", "results", "cash_flows")


def load(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def today():
    return json.loads(subprocess.check_output([sys.executable, HERE / "surface.py"]))


def accepts_every_call(old, new):
    old = [x.split(" = ")[0] + " = None" if x in NOW_NONE and x not in new else x for x in old]
    positional = [x for x in old if " POSITIONAL_" in x]
    optional = all(" = " in x or " VAR_" in x for x in new if x not in old)
    return new[: len(positional)] == positional and set(old) <= set(new) and optional


@every_release
def test_names_and_signatures(release, today):
    for name, old in load(HERE / release / "surface.json")["names"].items():
        assert name in today["names"]
        assert old is None or accepts_every_call(old, today["names"][name]), name


@every_release
def test_a_broken_signature_is_caught(release):
    old = load(HERE / release / "surface.json")["names"][":Annuity"]
    assert accepts_every_call(old, [*old, "more KEYWORD_ONLY = None"])
    for new in (old[:-1], old[::-1], [*old, "more KEYWORD_ONLY"]):
        assert not accepts_every_call(old, new)


@every_release
@pytest.mark.parametrize("part", ["notebooks", "flags"])
def test_notebook_parameters_and_flags(release, part, today):
    for name, old in load(HERE / release / "surface.json")[part].items():
        assert old.items() <= today[part][name].items(), name


def assert_same_table(new, old, sizes):
    """The same labels, and the same money to a millionth of `sizes`."""
    money = pl.selectors.float()
    assert new.columns == old.columns and new.drop(money).equals(old.drop(money))
    gaps = (new.select(money) - old.select(money)) / sizes
    assert abs(gaps.to_numpy()).max() < 1e-6


@pytest.mark.mostly_slow
@every_release
@pytest.mark.parametrize(("basis", "by"), [("basis", "product"), ("real", "sex")])
def test_stored_files_give_the_stored_results(release, basis, by, tmp_path, monkeypatch):
    stored, out = HERE / release, f"{basis}_results.csv"
    shutil.copytree(stored, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    record = load(f"{out}.record.json")
    assert record["results"]["sha256"] == hashlib.sha256(Path(out).read_bytes()).hexdigest()
    flows = record.get("cash_flows")
    command = f"value policies.csv --basis {basis}.toml --out {out} --by {by}".split()
    assert main([*command, "--cash-flows"] if flows else command) == 0

    benefits = pl.read_csv("policies.csv")["benefit"]
    assert_same_table(pl.read_csv(out), pl.read_csv(stored / out), benefits)
    if flows:
        name = flows["file"]
        assert_same_table(pl.read_csv(name), pl.read_csv(stored / name), benefits.mean())
    kept = {key: x for key, x in record.items() if key not in NEW_IN_EACH_RUN}
    assert kept.items() <= load(f"{out}.record.json").items()


@every_release
def test_a_notebooks_json_keeps_its_form(release):
    old, new = (load(x / "01_endowment.json") for x in (HERE / release, ROOT / "figures"))
    assert (new["format_version"], new["parameters"]) == (old["format_version"], old["parameters"])
    assert new["results"] == pytest.approx(old["results"], rel=1e-9)


@every_release
def test_its_notebooks_results_pass_todays_check(release):
    records = [Path(x.name) for x in (HERE / release).glob("[0-9]*.json")]
    assert check(records, ROOT / "figures", HERE / release) == 0


@pytest.mark.slow
@releases_with("corridor.ipynb")
def test_a_users_stored_figures_pass_todays_check(release, tmp_path, monkeypatch):
    shutil.copytree(HERE / release, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    command = ["reproduce", "corridor.ipynb", "--check", "--out", "figures"]
    assert main(command) == 0
    assert main([*command, "-p", "width", "0.03"]) == 1
