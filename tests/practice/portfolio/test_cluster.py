"""A real Dask cluster of separate processes, on loopback."""

import json
import os
from pathlib import Path

import polars as pl
import pytest
from distributed import LocalCluster

import reserving_lib as rl
from reserving_lib.cli import main
from reserving_practice.portfolio.policies import text_files

ANY_PYTHON = """
from __future__ import annotations
import dataclasses, functools, warnings
import reserving_lib as rl

@dataclasses.dataclass
class Tariff:
    share: float = 0.8

@functools.cache
def _share(years):
    return Tariff().share if years == 0 else _share(years - 1)

def own(p):
    warnings.warn("an old tariff")
    return rl.Surrender(rl.LumpSum(p.benefit, p.term), _share(3) * p.benefit, at=[2])
"""


def assert_warnings_come_back(address):
    """From a product and from an engine, each time, and into the record."""
    Path("any.py").write_text(ANY_PYTHON)
    Path("one.csv").write_text(
        "policy_id,product,age,term,duration,benefit,premium\n1,own,40,3,0,9,0"
    )
    records = []
    for scheduler in (None, address, address):
        options = {"products": "any.py", "scheduler": scheduler, "cash_flows": True}
        with pytest.warns(UserWarning) as caught:
            rl.value_file("one.csv", "basis.toml", "one.out.csv", **options)
        records.append(json.loads(Path("one.out.csv.record.json").read_text()))
        assert [str(x.message) for x in caught] == records[-1]["notes"]
        assert rl.AccuracyWarning in [x.category for x in caught]
    assert "an old tariff" in records[0]["notes"]
    assert records[0] == records[1] == records[2]


@pytest.mark.slow
def test_a_cluster_gives_identical_results_even_when_a_worker_dies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(text_files, "CHUNK_CHARACTERS", 50_000)
    rl.examples.write_files(tmp_path)
    book = rl.examples.synthetic_policies(8000)
    book.with_columns(book["product"].clone().scatter(4000, "fatal")).write_csv("fatal.csv")
    fuse = tmp_path / "fuse"

    def fatal(policy):
        if fuse.exists():
            fuse.unlink()
            os._exit(1)
        return rl.LumpSum(policy.benefit, at=policy.term)

    Path("own.py").write_text(
        "import reserving_lib as rl\n"
        "@rl.vectorized\n"
        "def mixed_endowment(p):\n"
        "    return rl.OnTransition(p.benefit * (1 - rl.time / p.term), end=p.term)\n"
    )
    book.with_columns(product=pl.lit("mixed_endowment")).write_csv("own.csv")
    theirs = ["value", "own.csv", "--basis", "basis.toml", "--products", "own.py", "--cash-flows"]
    own = {"fatal": fatal}
    rl.value_file("fatal.csv", "basis.toml", "alone.csv", products=own)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster:
        address = cluster.scheduler_address
        command = ["value", "policies.csv", "--basis", "basis.toml", "--quiet", "--out"]
        assert main([*command, "a.csv"]) == main([*command, "b.csv", "--scheduler", address]) == 0
        assert main([*theirs, "--out", "c.csv"]) == 0
        assert main([*theirs, "--out", "d.csv", "--scheduler", address]) == 0
        assert_warnings_come_back(address)
        fuse.touch()
        rl.value_file("fatal.csv", "basis.toml", "cluster.csv", products=own, scheduler=address)
    assert not fuse.exists()
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    for suffix in ("csv", "cash_flows.csv"):
        assert Path(f"c.{suffix}").read_bytes() == Path(f"d.{suffix}").read_bytes()
    assert Path("alone.csv").read_bytes() == Path("cluster.csv").read_bytes()
    assert len(pl.read_csv("cluster.csv")) == 8000
