"""Every row ends as a result, a named fault, or a skipped row that is reported."""

import json
import re
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from cases import FAULTS, LAW, RATES, ROOT, SAMPLES, needs_posix, needs_samples
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import reserving_lib as rl
from reserving_lib._atomic import reserved
from reserving_lib.cli import main
from reserving_practice.portfolio import run

FILES, BASIS = FAULTS / "policies", rl.Basis(RATES, LAW)
HEADER = "policy_id,product,age,term,duration,benefit,premium"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def arguments(name, *more, basis="basis.toml", out="out.csv"):
    policies = name if Path(name).exists() else FILES / name
    return ["value", str(policies), "--basis", str(FILES / basis), "--out", out, *more]


def value(*given, **named):
    return main([*arguments(*given, **named), "--quiet"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cut_short.csv", "row 3, column '(last)': the row is cut short"),
        ("shifted.csv", "row 2, column '(last)': the row has more cells"),
        ("dot_grouped.csv", "'100.000' is ambiguous; set decimal"),
        ("formula.xlsx", "#UNCALCULATED!"),
        ("stray_cell.xlsx", "stray cell"),
    ],
)
def test_damage_is_a_fault(name, message, capsys):
    assert value(name) == 1
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("name", "count"), [("sum_id.csv", 4), ("county.csv", 1)])
def test_ordinary_files_are_valued_in_silence(name, count, capsys):
    assert value(name) == 0
    assert (len(pl.read_csv("out.csv")), capsys.readouterr().err) == (count, "")


def test_a_cell_that_shows_percent_is_not_divided_again():
    assert (
        value("percent_cell.xlsx", basis="percent_unit.toml")
        == value("percent_cell.xlsx", out="b.csv")
        == 0
    )
    heading, row = (
        CalamineWorkbook.from_path(FILES / "percent_cell.xlsx").get_sheet_by_index(0).to_python()
    )
    expected = rl.value_policies(pl.DataFrame([row], heading, orient="row"), BASIS)["reserve"][0]
    assert (
        pl.read_csv("out.csv")["reserve"][0]
        == pl.read_csv("b.csv")["reserve"][0]
        == pytest.approx(expected)
    )


def test_likely_slips_of_unit_are_warned_of(capsys):
    assert value("percent.csv") == 0
    assert 'unit = "percent"' in capsys.readouterr().err
    for shock in ({"rates": 0.5}, {"mortality": 115}):
        with pytest.warns(UserWarning, match="percent"):
            rl.Basis(RATES, LAW, shocks={"up": shock})


@pytest.mark.parametrize("name", ["policy_count", "cnt", "cuont", "premium_freq"])
def test_a_near_miss_of_a_column_is_warned_of(name):
    book = rl.examples.synthetic_policies(3).with_columns(pl.lit(2).alias(name))
    with pytest.warns(UserWarning, match=f"'{name}' is not used"):
        rl.value_policies(book, BASIS)


def test_results_carry_the_frames_index():
    book = rl.examples.synthetic_policies(5).to_pandas()
    expected = rl.value_policies(book, BASIS, keep="sex")["reserve"].tolist()
    indexed = book.set_index("policy_id").assign(band=lambda x: pd.cut(x["age"], 2))
    found = rl.value_policies(indexed, BASIS, keep=["band"])
    assert indexed.assign(reserve=found["reserve"])["reserve"].tolist() == expected
    with pytest.warns(UserWarning, match="1 empty rows"):
        found = rl.value_policies(book.reindex([4, 99, 0]), BASIS)
    assert found["reserve"].to_dict() == pytest.approx({4: expected[4], 0: expected[0]})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Москва", "cp1251"), ("北京", "gbk"), ("東京", "shift-jis"), ("Łódź", "cp1250")],
)
def test_another_script_is_warned_of(text, encoding):
    Path("in.csv").write_bytes(f"{HEADER},city\n1,term,30,20,5,1000,1,{text}\n".encode(encoding))
    with pytest.warns(UserWarning, match="encoding"):
        rl.value_file("in.csv", BASIS, "out.csv")
    named = rl.Basis(RATES, LAW, policies={"encoding": encoding})
    assert rl.value_file("in.csv", named, "out.csv", by="city")["city"][0] == text


def test_one_huge_line_is_refused(capsys):
    Path("in.csv").write_text(HEADER + ",1" * 5_000_000)
    assert value("in.csv") == 1
    assert "past the limit" in capsys.readouterr().err


def test_odd_columns_and_options_give_one_line(capsys):
    book = rl.examples.synthetic_policies(2)
    book.with_columns(term=pl.duration(days=5)).write_parquet("in.parquet")
    assert value("in.parquet") == 1
    assert capsys.readouterr().err.count("\n") == 1
    book.with_columns(extra=pl.lit(b"\xff")).write_parquet("in.parquet")
    assert value("in.parquet") == 0
    assert (
        len(
            rl.value_file(
                FILES / "county.csv", rl.Basis(RATES, LAW, policies={"encoding": 1252}), "out.csv"
            )
        )
        == 1
    )


@pytest.mark.slow
def test_a_terminal_that_lacks_a_letter(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    line = [sys.executable, "-m", "reserving_lib", *arguments("lodz.csv", "--by", "branch")]
    assert subprocess.run(line, capture_output=True).returncode == 0


def test_excel_gets_all_text_or_a_fault(capsys, monkeypatch):
    assert value("rich.csv", out="out.xlsx") == 0
    assert (
        CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0).to_python()[1][0]
        == "<r>a&b</r>"
    )
    Path("in.csv").write_text(f"{HEADER}\n{'x' * 40_000},term,30,20,5,1000,1\n")
    assert value("in.csv", out="out.xlsx") == 1
    assert "row 2, column 'policy_id'" in capsys.readouterr().err
    monkeypatch.setattr(run, "EXCEL_ROWS", 10)
    monkeypatch.setattr(run, "outcomes_of", None)  # nothing may be valued
    rl.examples.synthetic_policies(50).write_csv("in.csv")
    assert value("in.csv", out="out.xlsx") == 1


def test_a_second_run_into_one_place_is_refused(capsys):
    with reserved(Path("out.csv")):
        assert value("county.csv") == 1
    assert "another run" in capsys.readouterr().err
    assert value("county.csv") == 0
    assert sorted(x.name for x in Path().iterdir()) == ["out.csv", "out.csv.record.json"]


@pytest.mark.slow
@needs_posix
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_a_slow_run_shows_progress_and_stops(sent):
    rl.examples.synthetic_policies(300).filter(product="binary_endowment").write_csv("in.csv")
    line = [sys.executable, "-m", "reserving_lib", *arguments("in.csv", basis="cir.toml")]
    with open("log", "w") as log:
        process = subprocess.Popen(line, stderr=log)
    while process.poll() is None and not re.search(
        r"[1-9]%", Path("log").read_text(errors="ignore")
    ):
        time.sleep(0.05)
    process.send_signal(sent)
    assert process.wait() == 130
    assert sorted(x.name for x in Path().iterdir()) == ["in.csv", "log"]


def test_products_cash_flows_and_several_groups_by_command(capsys):
    Path("own.py").write_text(
        "import reserving_lib as rl\n\ndef mine(p):\n    return rl.LumpSum(p.benefit, p.term)\n"
    )
    book = rl.examples.synthetic_policies(90).with_columns(pl.col("product").replace("cap", "mine"))
    book.write_csv("in.csv")
    for by in (
        ["--by", "product", "--by", "sex"],
        ["--by", "product,sex"],
        ["--by", "product", "sex"],
    ):
        assert value("in.csv", "--products", "own.py", "--cash-flows", *by) == 0
        assert capsys.readouterr().out.split()[:3] == ["product", "sex", "policies"]
    flows, results = pl.read_csv("out.cash_flows.csv"), pl.read_csv("out.csv")
    for chosen, lines in (
        (flows.filter(sex="(all)"), results),
        (flows.filter(product="mine", sex="F"), results.filter(product="mine", sex="F")),
    ):
        assert chosen["present_value"].sum() == pytest.approx(lines["reserve"].sum())
    Path("own.py").write_text("x = 1\ny = 1 / 0\n")
    assert value("in.csv", "--products", "own.py") == 1
    assert "own.py, line 2: ZeroDivisionError" in capsys.readouterr().err


def test_cells_say_where_the_policies_are():
    Path("in.csv").write_text(
        f"x,{HEADER}\nx,1,term,30,20,5,1000,1\nx,2,term,30,20,5,1000,1\n9,9,9,9,9,9,9,9\n"
    )
    assert (
        rl.value_file("in.csv", rl.Basis(RATES, LAW, policies={"cells": "B1:H3"}), "out.csv")[
            "policies"
        ][0]
        == 2
    )


BOOK = rl.examples.synthetic_policies(12).drop("sex").with_columns(note=None)
RESERVES = rl.value_policies(BOOK, BASIS)["reserve"].to_list()


@pytest.mark.slow
@settings(max_examples=100)
@given(
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n"]),
    st.fixed_dictionaries(
        {x: st.booleans() for x in ("title", "footer", "blank", "ragged", "quoted", "grouped")}
    ),
    st.sampled_from([None, "cut", "shift", "quote", "two quotes", "letter", "truncate"]),
    st.integers(0, 9),
)
def test_a_book_reads_back_exactly_or_is_refused(spelling, encoding, end, habits, damage, row):
    assume(not (habits["ragged"] and damage in ("cut", "shift")))  # nothing would show it
    delimiter, mark = spelling

    def text(cell):
        if isinstance(cell, float):
            cell = format(cell, "," * habits["grouped"]).translate(
                str.maketrans(",.", ".,") if mark == "," else {}
            )
        quoted = cell and (habits["quoted"] or delimiter in cell)
        return f'"{cell}"' if quoted else cell or ""

    rows = [list(map(text, x))[: -1 if habits["ragged"] else None] for x in BOOK.rows()]
    if damage == "cut":
        rows[row] = [*rows[row][:6], rows[row][6].strip('"')[:1]]
    if damage == "shift":
        rows[row].insert(5, "100")
    if damage in ("quote", "two quotes"):
        rows[row][0] = '"' + rows[row][0]
        rows[row + 1][0] += '"' * (damage == "two quotes")
    if damage == "letter":
        rows[row][5] = "1O0"
    lines = [delimiter.join(x) for x in [BOOK.columns, *rows]]
    lines[5:5] = [delimiter * 3] * habits["blank"]
    lines = ["Bestand – März", ""] * habits["title"] + lines
    if damage == "truncate":
        content = end.join([*lines[:-1], delimiter.join(rows[-1][:7])[:-2]])
    else:
        content = end.join([*lines, *["Source: made up"] * habits["footer"], ""])
    Path("in.csv").write_bytes(content.encode(encoding))
    try:
        with warnings.catch_warnings(action="ignore"):
            rl.value_file("in.csv", BASIS, "out.csv")
    except ValueError:
        assert damage
        return
    record = json.loads(Path("out.csv.record.json").read_text())
    assert pl.read_csv("out.csv")["reserve"].to_list() == pytest.approx(RESERVES, rel=1e-12)
    assert record["rows_read"] == 12 + habits["blank"] + habits["footer"]


@pytest.mark.mostly_slow
@needs_samples
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("example", "file", "count"),
    [
        ("basic_term", "model_point_table.xlsx", 10_000),
        ("dated_term", "asl_model_point_table.xlsx", 10_000),
        ("simple_life", "simplelife_policydata.csv", 300),
        ("uk_term", "uk_term_assurance.csv", 8),
        ("uk_annuity", "uk_pension_annuity.csv", 10),
    ],
)
def test_the_examples_value_lifelibs_files_unchanged(example, file, count):
    folder = ROOT / "examples" / example
    own = next(folder.glob("products.py"), None)
    rl.value_file(
        SAMPLES / f"model_points/lifelib_{file}", folder / "basis.toml", "out.csv", products=own
    )
    results = pl.read_csv("out.csv")
    assert len(results) == count
    assert results.filter(status="in force")["benefits"].quantile(0.02) > 0
    if example == "uk_annuity":
        life = rl.Life(rl.GompertzMakeham(0.00022, 2.7e-6, 0.11689375), 65)
        level = rl.reserve(rl.Annuity(6657, frequency=12), life, rl.ConstantRate(0.03, "annual"))
        assert results["reserve"][4] == pytest.approx(level(0))


@pytest.mark.parametrize("spelling", ["12.00", "12,0", "Monthly", "M", "m"])
def test_a_frequency_in_any_spelling(spelling):
    book = rl.examples.synthetic_policies(3)
    basis = rl.Basis(rl.ConstantRate(0.03), rl.GompertzMakeham(0.01, 0, 0))
    found, expected = (
        rl.value_policies(book.with_columns(premium_frequency=pl.lit(x)), basis)
        for x in (spelling, 12)
    )
    assert found.equals(expected)


@needs_samples
def test_the_uk_example_reads_excels_truth_values():
    folder, path = ROOT / "examples/uk_term", SAMPLES / "model_points/lifelib_uk_term_assurance.csv"
    Path("in.csv").write_text(path.read_text().replace("True", "TRUE").replace("False", "FALSE"))
    basis, own = folder / "basis.toml", folder / "products.py"
    found, expected = (rl.value_file(x, basis, "out.csv", products=own) for x in ("in.csv", path))
    assert found.equals(expected)
