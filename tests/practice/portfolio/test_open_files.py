"""Windows refuses to remove or replace an open file. These tests hold any system to that rule."""

import os
import zipfile
from pathlib import Path

import polars as pl
import psutil
import pytest

import reserving_lib as rl
from reserving_practice.portfolio.policies import stream, text_files

KINDS = ["csv", "parquet", "xlsx"]


def open_files():
    """The lock is left out: POSIX needs it removed while held, and Windows has its own kind."""
    paths = [Path(x.path) for x in psutil.Process().open_files()]
    return [x for x in paths if x.suffix != ".lock" and x.exists()]


@pytest.fixture(autouse=True)
def windows_rules(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rl.examples.write_files(tmp_path)
    monkeypatch.setattr(text_files, "CHUNK_CHARACTERS", 6000)
    monkeypatch.setattr(stream, "CHUNK_ROWS", 100)
    touched = []

    def watched(function):
        def call(*paths, **options):
            names = {Path(x).name for x in paths}
            touched.extend(x for x in open_files() if x.name in names)
            return function(*paths, **options)

        return call

    for name in ("unlink", "remove", "replace", "rename"):
        monkeypatch.setattr(os, name, watched(getattr(os, name)))
    yield
    assert not touched


def still_open():
    return [x for x in open_files() if x.is_relative_to(Path().resolve())]


def written(book, kind):
    write = {"csv": book.write_csv, "parquet": book.write_parquet, "xlsx": book.write_excel}
    write[kind](f"in.{kind}")
    return f"in.{kind}"


@pytest.mark.parametrize("kind", KINDS)
def test_a_run_that_replaces_its_results(kind):
    policies = written(rl.examples.synthetic_policies(20), kind)
    for _ in range(2):
        rl.value_file(policies, "basis.toml", f"out.{kind}", cash_flows=True)
    assert not still_open()


@pytest.mark.parametrize("kind", KINDS)
def test_a_bad_row(kind):
    book = rl.examples.synthetic_policies(300)
    policies = written(book.with_columns(book["age"].clone().scatter(250, -1)), kind)
    with pytest.raises(rl.PolicyError):
        rl.value_file(policies, "basis.toml", f"out.{kind}")
    assert not still_open()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("by", ["product", "no such column"])
def test_an_error_that_is_kept_holds_no_input_open(kind, by):
    def stopped(policy):
        raise KeyboardInterrupt

    book = rl.examples.synthetic_policies(2000).with_columns(product=pl.lit("own"))
    policies = written(book, kind)
    with pytest.raises((ValueError, KeyboardInterrupt)) as kept:
        rl.value_file(policies, "basis.toml", "out.csv", by=by, products={"own": stopped})
    assert kept.tb is not None and not still_open()


def test_an_interruption_while_a_workbook_is_packed(monkeypatch):
    def stopped(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr(zipfile.ZipFile, "write", stopped)
    with pytest.raises(KeyboardInterrupt):
        rl.value_file("policies.csv", "basis.toml", "out.xlsx")
    assert not list(Path().glob("*out.xlsx*"))
