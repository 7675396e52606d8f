"""No policy is lost around the table, and no output can be taken for another."""

import json
import struct
import zipfile
from pathlib import Path

import polars as pl
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from cases import LAW, RATES

import reserving_lib as rl
from reserving_lib.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HEADING = ["policy_id", "product", "age", "term", "duration", "benefit", "premium"]
ROWS = [[f"P{k}", "term", 30 + k, 10, 1, 1000, 5] for k in range(6)]
WIDER = [[*HEADING, "count"], *([*row, 1] for row in ROWS[3:])]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def as_csv(rows, delimiter=","):
    Path("in.csv").write_text("".join(delimiter.join(map(str, row)) + "\n" for row in rows))
    return "in.csv"


def as_xlsx(*sheets):
    with xlsxwriter.Workbook("in.xlsx") as book:
        for rows in sheets:
            sheet = book.add_worksheet()
            for k, row in enumerate(rows):
                sheet.write_row(k, 0, row)
    return "in.xlsx"


def record_of(path, **sections):
    rl.value_file(path, rl.Basis(RATES, LAW, **sections), "out.csv")
    return json.loads(Path("out.csv.record.json").read_text())


@pytest.mark.parametrize("written", [as_csv, as_xlsx])
@pytest.mark.parametrize(
    "above",
    [
        [HEADING, *ROWS[:3]],
        [HEADING[::-1], *(row[::-1] for row in ROWS[:3])],
        [["Policies"], *ROWS[:3]],
    ],
    ids=["a narrower heading", "in another order", "no heading"],
)
def test_policies_above_the_heading_are_refused(above, written):
    with pytest.raises(ValueError, match="row 2 holds a policy, but stands above the heading"):
        record_of(written([*above, *WIDER]))


@pytest.mark.parametrize("written", [as_csv, as_xlsx])
def test_titles_are_counted_and_those_with_numbers_warned_of(written):
    titles = [["In force", "2026-12-31"], [], ["In euro"]]
    record = record_of(written([*titles, HEADING, *ROWS]))
    assert (record["rows_read"], record["rows_outside_the_table"]) == (6, {"above the heading": 2})
    for row in (["Total", "", 32, 10, 1, 6000, 30], [*range(1, 8)], ["P9;term;30;10;1;1000;5"]):
        with pytest.warns(UserWarning, match="ignored row 1"):
            assert record_of(written([row, HEADING, *ROWS]))["rows_read"] == 6


def test_the_command_tells_of_them(capsys):
    basis = rl.examples.write_files(".")["basis"]
    path = as_xlsx([["Title"], HEADING, *ROWS], [["A remark"]])
    assert main(["value", path, "--basis", str(basis), "--out", "out.csv", "--quiet"]) == 0
    assert "rows skipped: 1 above the heading, 1 on the sheet 'Sheet2'" in capsys.readouterr().out


@pytest.mark.parametrize("other", [ROWS[:1], ROWS[3:], [["More"], [], *ROWS[3:]]])
def test_a_sheet_of_policies_without_a_heading_is_warned_of(other):
    path = as_xlsx([HEADING, *ROWS[:3]], other)
    with pytest.warns(UserWarning, match="ignored the sheet 'Sheet2'.*move any policies"):
        assert record_of(path)["rows_read"] == 3
    assert record_of(path, policies={"sheet": "Sheet1"})["rows_read"] == 3


@pytest.mark.parametrize(
    "above",
    [[["For example"], ROWS[0]], [["product", "benefit", "premium", "count"], ["term", 6, 30, 6]]],
    ids=["an example", "a summary"],
)
def test_what_may_be_no_policy_above_the_heading_is_warned_of(above):
    with pytest.warns(UserWarning, match="ignored row 2"):
        assert record_of(as_csv([*above, HEADING, *ROWS]))["rows_read"] == 6


@pytest.mark.parametrize("written", [as_csv, as_xlsx])
@pytest.mark.parametrize("heading", ["*", "^a.*$"])
def test_a_heading_is_no_pattern(heading, written):
    rows = [["", *row] for row in ROWS]
    record = record_of(written([[heading, *HEADING], rows[0], [], *rows[1:]]))
    assert (record["rows"], record["unused_columns"]) == ({"in force": 6}, [heading])


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ([[HEADING, *ROWS], [list("abcdefg"), *ROWS]], "ignored the sheet 'Sheet2', which has 7"),
        ([[HEADING, *ROWS], [["", "", *row] for row in ROWS]], "ignored the sheet 'Sheet2'"),
        ([[HEADING, *([*row, "", *row] for row in ROWS)]], "right of the last heading, in 6 rows"),
    ],
)
def test_other_tables_in_a_workbook_are_warned_of(sheets, message):
    with pytest.warns(UserWarning, match=message):
        assert record_of(as_xlsx(*sheets))["rows_read"] == 6


def test_a_row_that_lies_wholly_beside_the_table_is_a_fault():
    with pytest.raises(rl.PolicyError, match=r"row 3.*more cells"):
        record_of(as_csv([HEADING, ROWS[0], [""] * 7 + ROWS[1], *ROWS[2:]]))
    assert record_of(as_csv([HEADING, [""] * 7 + ["checked"], *ROWS]))["rows_read"] == 7


@pytest.mark.parametrize("delimiter", [",", ", ", " ; ", "\t"])
@pytest.mark.parametrize("first", [0, 2])
@pytest.mark.parametrize("sections", [{}, {"policies": {"cells": "A1:H7"}}])
def test_two_stray_quotes_swallow_no_rows(delimiter, first, sections):
    rows = [[*row, "note"] for row in [HEADING, *ROWS]]
    rows[first][-1], rows[first + 1][-1] = '"note', 'note"'
    with pytest.raises(ValueError, match="quotation mark is not closed"):
        record_of(as_csv(rows, delimiter), **sections)


def test_a_parquet_page_whose_checksum_fails_is_refused():
    table = pl.DataFrame(ROWS, HEADING, orient="row").with_columns(benefit=1234.5).to_arrow()
    pq.write_table(table, "in.parquet", compression="none", write_page_checksum=True)
    assert record_of("in.parquet")["rows_read"] == 6
    content = Path("in.parquet").read_bytes()
    spoilt = content.replace(struct.pack("<d", 1234.5), struct.pack("<d", 9234.5), 1)
    Path("in.parquet").write_bytes(spoilt)
    with pytest.raises(ValueError, match=r"in.parquet is damaged"):
        record_of("in.parquet")


@pytest.mark.parametrize("name", ["P", '"P"'])
def test_a_heading_far_wider_than_its_rows_is_refused(name):
    heading = [*HEADING, *(f"x{k}" for k in range(15_993))]
    with pytest.raises(ValueError, match="16,000 columns"):
        record_of(as_csv([heading, *[[name, *ROWS[0][1:]]] * 20_000]))


def as_ods(rows, stray=""):
    def cell(value):
        if str(value).startswith("<"):
            return value
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'  # noqa: E501
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    spaces = (
        f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"'
        for x in ("office", "table", "text")
    )
    body = "".join(f"<table:table-row>{''.join(map(cell, x))}</table:table-row>" for x in rows)
    empty = '<table:table-cell table:number-columns-repeated="1000"/>'
    body += f'<table:table-row table:number-rows-repeated="1000000">{empty}</table:table-row>'
    body += f"<table:table-row>{empty}{cell(stray)}</table:table-row>" if stray else ""
    with zipfile.ZipFile("in.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {' '.join(spaces)}><office:body><office:spreadsheet>"
            f'<table:table table:name="Book">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return "in.ods"


@pytest.mark.parametrize(
    ("rest", "shown"),
    [
        ('office:value-type="string" office:string-value=""><text:p>#N/A</text:p>', "#N/A"),
        ('office:value-type="float" office:value="0"><text:p>Err:502</text:p>', "Err:502"),
        (">", "#UNCALCULATED!"),
    ],
)
def test_an_error_in_an_ods_is_no_blank(rest, shown):
    cell = f'<table:table-cell table:formula="of:=f()" {rest}</table:table-cell>'
    with pytest.raises(rl.PolicyError, match=f"row 2, column 'count': '{shown}'"):
        record_of(as_ods([WIDER[0], [*ROWS[0], cell]]))


def test_a_far_cell_is_refused_in_any_workbook():
    assert record_of(as_ods([HEADING, *ROWS]))["rows_read"] == 6
    with pytest.raises(ValueError, match="'Book' reaches row 1,000,008 and column ALM"):
        record_of(as_ods([HEADING, *ROWS], stray="x"))
    with zipfile.ZipFile("in.xlsb", "w") as archive:
        row = struct.pack("<BBI", 0, 4, 999_999)
        number = struct.pack("<BBIId", 5, 16, 1000, 0, 1.0)
        archive.writestr("xl/worksheets/sheet1.bin", b"\x91\x01\x00" + row + number)
    with pytest.raises(ValueError, match="reaches row 1,000,000 and column ALM"):
        record_of("in.xlsb")


def test_cash_flows_of_an_earlier_run_are_warned_of_and_kept():
    basis = rl.Basis(RATES, LAW)
    rl.value_file(as_csv([HEADING, *ROWS]), basis, "out.csv", cash_flows=True)
    earlier = Path("out.cash_flows.csv").read_bytes()
    with pytest.warns(UserWarning, match="out.cash_flows.csv holds the cash flows of an earlier"):
        assert len(record_of(as_csv([HEADING, *ROWS[:2]]))["notes"]) == 1
    assert Path("out.cash_flows.csv").read_bytes() == earlier


def test_a_group_named_as_the_whole_book_is_warned_of():
    path = as_csv([[*HEADING, "branch"], [*ROWS[0], "(all)"], [*ROWS[1], "north"]])
    with pytest.warns(UserWarning, match=r"a group in 'branch' is named '\(all\)'"):
        rl.value_file(path, rl.Basis(RATES, LAW), "out.csv", by="branch", cash_flows=True)
