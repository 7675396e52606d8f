"""`reserving value`, from file to file."""

import hashlib
import json
import os
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import polars as pl
import pytest
import xlsxwriter
from cases import FAULTS, LAW, LIFELIB_COLUMNS, SAMPLES, needs_posix, needs_samples
from python_calamine import CalamineWorkbook

import reserving_lib as rl
from reserving_lib.cli import main
from reserving_practice.portfolio.policies import stream, text_files

HEADER = "policy_id,product,age,term,duration,benefit,premium,threshold\n"
BOOK = HEADER + "007,cap,30.5,10,2,100000,1200.5,0.04\nÅ-2,term,45,20,0.25,250000,800,\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rl.examples.write_files(tmp_path)


def value(policies="policies.csv", out="out.csv", *more):
    return main(["value", policies, "--basis", "basis.toml", "--out", out, "--quiet", *more])


def read(path):
    if path.endswith(".xlsx"):
        heading, *rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
        return pl.DataFrame(rows, heading, orient="row")
    return (
        pl.read_csv(path, schema_overrides={"policy_id": pl.String})
        if path.endswith(".csv")
        else pl.read_parquet(path)
    )


@pytest.mark.parametrize("kind", ["csv", "parquet", "xlsx"])
def test_every_format_and_chunk_size_gives_the_frames_results(kind, monkeypatch):
    book = rl.examples.synthetic_policies(300)
    expected = rl.value_policies(book, "basis.toml")
    monkeypatch.setattr(stream, "CHUNK_ROWS", 70)
    monkeypatch.setattr(text_files, "CHUNK_CHARACTERS", 6000)
    {"csv": book.write_csv, "parquet": book.write_parquet, "xlsx": book.write_excel}[kind](
        f"in.{kind}"
    )
    assert value(f"in.{kind}", f"out.{kind}") == 0
    found = read(f"out.{kind}")
    assert found["policy_id"].equals(book["policy_id"])
    assert found["reserve"].to_numpy() == pytest.approx(expected["reserve"].to_numpy(), rel=1e-11)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (BOOK, "utf-8-sig"),
        (BOOK.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (BOOK.replace(",", ";").replace(".", ",").replace("100000", "100.000"), "cp1252"),
        (
            BOOK.replace("100000", '"100,000.00"').replace("0.04", "4%").replace("cap", " CAP "),
            "utf-8",
        ),
        (
            "In force\n\n"
            + BOOK.replace("\n", "\n,,\n").replace("policy_id", " Policy ID")
            + "Source: ours\n",
            "utf-8",
        ),
        (
            BOOK.replace("threshold", "threshold,note").replace(
                "0.04", '0.04,"two\nlines, ""quoted"""'
            ),
            "utf-8",
        ),
    ],
)
def test_policies_read_the_same_however_they_are_saved(text, encoding):
    Path("clean.csv").write_text(BOOK, encoding="utf-8")
    Path("saved.csv").write_bytes(text.encode(encoding))
    assert value("clean.csv", "a.csv") == value("saved.csv", "b.csv") == 0
    assert read("a.csv").equals(read("b.csv"))
    assert read("b.csv")["policy_id"].to_list() == ["007", "Å-2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "no policies"),
        (BOOK.replace("benefit", "benfit"), "missing column 'benefit' (is 'benfit' meant?)"),
        (BOOK.replace("threshold", "threshold,adjustmnet"), "is 'adjustmnet' meant?"),
        (BOOK.replace("threshold", "age"), "appears 2 times"),
        (BOOK.replace("1200.5", "1200,5"), "row 2, column '(last)'"),
        (BOOK.replace("0.04", '"0.04'), "row 2: a quotation mark is not closed"),
        (BOOK + "P 3,te", "row 4"),
        (HEADER.replace(",", ";") + "1;term;30;10;2;100.000;0;\n", "'100.000' is ambiguous"),
    ],
)
def test_bad_files(text, message, capsys):
    Path("bad.csv").write_text(text, encoding="utf-8")
    assert value("bad.csv") == 1
    assert message in capsys.readouterr().err
    assert not list(Path().glob("*out.csv*"))


@pytest.mark.parametrize("result", ["#DIV/0!", "#N/A", ""])
def test_a_failed_formula_is_not_taken_for_an_empty_cell(result, capsys):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["count", *HEADER.strip().split(",")])
        sheet.write_formula(1, 0, "=1/0", None, result)
        sheet.write_row(1, 1, ["1", "term", 30, 10, 1, 1000, 0])
    assert value("in.xlsx") == 1
    assert "row 2, column 'count': '#" in capsys.readouterr().err


def test_all_bad_rows_are_counted_and_old_results_survive(capsys, monkeypatch):
    monkeypatch.setattr(text_files, "CHUNK_CHARACTERS", 6000)
    assert value() == 0
    before = {path: path.read_bytes() for path in Path().glob("*out.csv*")}
    rows = [f"{k},term,{'x' if k >= 700 else 30},10,1,1000,0," for k in range(1000)]
    Path("bad.csv").write_text(HEADER + "\n" + "\n".join(rows))
    assert value("bad.csv") == 1
    error = capsys.readouterr().err
    assert "300 bad rows" in error and "200 more" in error
    assert "row 703, column 'age': 'x' is not a number" in error
    assert {path: path.read_bytes() for path in Path().glob("*out.csv*")} == before


def test_totals_and_the_record(capsys):
    assert value("policies.csv", "out.csv", "--by", "sex") == 0
    results, printed = read("out.csv"), capsys.readouterr().out
    assert f"{results.filter(sex='F')['reserve'].sum():,.2f}" in printed
    record = json.loads(Path("out.csv.record.json").read_text())
    for entry in (*record["inputs"], record["results"]):
        assert entry["sha256"] == hashlib.sha256(Path(entry["file"]).read_bytes()).hexdigest()
    assert record["basis"] == Path("basis.toml").read_text()
    assert record["reserving_lib"] == rl.__version__


@needs_posix
@pytest.mark.parametrize("out", ["hard.csv", "soft.csv", "nofolder/../policies.csv"])
def test_an_input_is_never_overwritten(out, capsys):
    before = Path("policies.csv").read_bytes()
    os.link("policies.csv", "hard.csv")
    os.symlink("policies.csv", "soft.csv")
    assert value("policies.csv", out) == 1
    assert "is an input" in capsys.readouterr().err
    assert Path("policies.csv").read_bytes() == before


def test_an_open_quote_in_the_first_policy_is_named(capsys):
    assert value(str(FAULTS / "policies" / "open_quote.csv")) == 1
    assert "row 2" in capsys.readouterr().err


def test_formulas_stay_text_and_duplicates_are_reported(capsys):
    ids = ["=1+1", "{=A1}", "@x", "-5", "-5"]
    Path("in.csv").write_text(HEADER + "".join(f"{x},term,30,10,1,1000,0,\n" for x in ids))
    assert value("in.csv", "out.csv") == value("in.csv", "out.xlsx") == 0
    assert read("out.csv")["policy_id"].to_list() == ["'=1+1", "{=A1}", "'@x", "-5", "-5"]
    assert read("out.xlsx")["policy_id"].to_list() == ids
    assert b"<f" not in zipfile.ZipFile("out.xlsx").read("xl/worksheets/sheet1.xml")
    assert "duplicate policy_id" in capsys.readouterr().err


@pytest.mark.slow
@needs_posix
@pytest.mark.parametrize("sent", ["SIGTERM", "SIGKILL"])
def test_an_interrupted_run_leaves_the_old_results(sent):
    rl.examples.synthetic_policies(400_000).write_csv("big.csv")
    Path("out.csv").write_text("old")
    command = [
        "-m",
        "reserving_lib",
        "value",
        "big.csv",
        "--basis",
        "basis.toml",
        "--out",
        "out.csv",
    ]
    process = subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL)
    while process.poll() is None and not any(x.stat().st_size for x in Path().glob(".out.csv*")):
        time.sleep(0.01)
    process.send_signal(signal.Signals[sent])
    assert process.wait() != 0
    assert Path("out.csv").read_text() == "old"
    assert sent == "SIGKILL" or not list(Path().glob(".out.csv*"))


FIRST_FORMAT = """
[rates]
model = "hull-white"
a = 0.1
sigma = 0.01
curve = "curve.csv"
[mortality]
file = "mortality.csv"
[mortality.male]
factor = 1.5
[mortality.female]
[shocks.down]
rates = -0.01
[columns]
policy_id = "nr"
product = { column = "plan", codes = { E = "endowment" } }
duration = { column = "months", unit = "months" }
benefit = { unit = "thousands" }
premium = { value = 0 }
"""


def test_a_basis_in_the_first_format():
    """Users' files rely on this text opening in every release: add cases, never edit it."""
    Path("basis.toml").write_text(FIRST_FORMAT)
    Path("own.csv").write_text("nr,plan,sex,age,term,months,benefit\n1,E,M,30,10,48,100\n")
    assert value("own.csv") == 0
    alive = rl.Life(rl.read_mortality("mortality.csv"), 34).survival(0, 6) ** 1.5
    expected = 1e5 * alive * rl.read_curve("curve.csv").discount(6)
    found = read("out.csv").select("reserve", "reserve_down").row(0)
    assert found == pytest.approx((expected, expected * 1.0618365465))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma", "sigam", "Did you mean 'sigma'"),
        ("[mortality]", "[mortalty]", "Did you mean 'mortality'"),
        ("format_version = 1", "format_version = 4", "upgrade"),
        ("r0 = 0.03", "r0 = 3", "rates are decimals"),
        ("b = 0.02\n", "", "lacks the key 'b'"),
        ("[rates]", "[shocks.up]\nrate = 1\n[rates]", "Did you mean 'rates'"),
        ("[rates]", '[columns]\nage = { unit = "weeks" }\n[rates]', "unknown unit"),
        ("[rates]", "[rates", "line 3"),
    ],
)
def test_bad_bases(old, new, message):
    Path("bad.toml").write_text(Path("basis.toml").read_text().replace(old, new))
    with pytest.raises(ValueError, match=f"bad.toml: .*{message}"):
        rl.read_basis("bad.toml")


@needs_samples
def test_lifelibs_policies_unchanged():
    basis = rl.Basis(rl.ConstantRate(0), LAW, columns=LIFELIB_COLUMNS)
    rl.value_file(SAMPLES / "model_points/lifelib_model_point_table.xlsx", basis, "out.csv")
    results = read("out.csv")
    assert (len(results), results["policy_id"][0]) == (10_000, "1")
    assert results["reserve"][0] == pytest.approx(
        86 * 622_000 * (1 - rl.Life(LAW, 47).survival(1 / 12, 10))
    )
