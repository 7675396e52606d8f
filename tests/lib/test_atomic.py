"""A set of files is replaced whole or not at all, wherever the replacement is stopped."""

import os
from pathlib import Path

import pytest

import reserving_lib as rl
from reserving_lib._atomic import replacing
from reserving_lib.notebook import Study

OLD = {"kept": "old", "changed": "old", "also": "old", "removed": "old"}
NEW = {"kept": "old", "changed": "new", "also": "new", "added": "new"}


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {x.name: x.read_text() for x in Path().iterdir() if x.is_file()}


def replace_the_set():
    for name, text in OLD.items():
        Path(name).write_text(text)
    with replacing(map(Path, ["changed", "added", "also"]), [Path("removed")]) as scratch:
        for path in scratch.values():
            path.write_text("new")


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("times", [1, 3])
def test_ctrl_c_at_any_step_leaves_all_old_or_all_new(monkeypatch, times, has_links):
    def interrupting(step):
        def stepped(*arguments, **options):
            for acts in (True, False):
                moments.append(None)
                if 0 <= len(moments) - first < times:
                    raise KeyboardInterrupt
                if acts:
                    step(*arguments, **options)

        return stepped

    def no_links(*arguments):
        raise OSError("not supported")

    outcomes = []
    for first in range(1, 40):
        moments = []
        Path("added").unlink(missing_ok=True)
        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", interrupting(os.replace))
            patch.setattr(os, "unlink", interrupting(os.unlink))
            patch.setattr(os, "link", interrupting(os.link) if has_links else no_links)
            try:
                replace_the_set()
            except KeyboardInterrupt:
                assert contents() == OLD, first
            else:
                assert contents() == NEW, first
        outcomes.append(contents())
    assert OLD in outcomes and outcomes[-1] == NEW


def hold_open(monkeypatch, name):
    """As Excel does on Windows."""
    replace = os.replace

    def refusing(source, target):
        if Path(target).name == name:
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


@pytest.mark.parametrize("name", ["changed", "added", "also"])
def test_a_file_that_cannot_be_replaced_is_named(monkeypatch, name):
    hold_open(monkeypatch, name)
    with pytest.raises(PermissionError, match=f"{name} cannot be replaced"):
        replace_the_set()
    assert contents() == OLD


def test_a_folder_in_the_way_of_a_study():
    Path("own.tex").write_text("old")
    Path("own.json").mkdir()
    study = Study("own", {"output_dir": "."})
    study.save_table("own", ["new"], [])
    with pytest.raises(OSError, match=r"own\.json cannot be replaced"):
        study.finish()
    assert contents() == {"own.tex": "old"}


@pytest.mark.parametrize("name", ["out.csv", "out.cash_flows.csv", "out.csv.record.json"])
def test_the_results_of_a_book(monkeypatch, name):
    old = dict.fromkeys(["out.csv", "out.cash_flows.csv", "out.csv.record.json"], "old")
    for file in old:
        Path(file).write_text("old")
    Path("inputs").mkdir()
    rl.examples.synthetic_policies(3).write_csv("inputs/book.csv")
    hold_open(monkeypatch, name)
    basis = rl.Basis(rl.ConstantRate(0.02), rl.GompertzMakeham(0.001, 1e-5, 0.1))
    with pytest.raises(PermissionError, match=name):
        rl.value_file("inputs/book.csv", basis, "out.csv", cash_flows=True)
    assert contents() == old
