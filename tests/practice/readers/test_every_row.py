"""Each row of numbers in a sheet is in the result, or is named in a warning or a refusal."""

import datetime as dt
import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sheets import saved

import reserving_lib as rl

SPOILT = ["", "sixty", "ON", "n/a", "about 60", "6O", "#60", "# old", "Total", "1-4", "ZC1", "*"]
REMARKS = [["Made-up table"], ["Source: none", "", "2020"], ["Unit", "as stated"], []]


def day(k):
    return str(dt.date(2025, 1, 1) + dt.timedelta(k))


def spot_rates(path):
    curve = rl.read_curve(path, compounding="continuous", quote="spot", unit="decimal")
    return curve.spot(curve.maturities)


# The headings, the key of the k-th row, its value, and how to get the values back.
KINDS = {
    "mortality": (
        ["age", "qx"],
        lambda k: 60 + k,
        lambda k: (k + 11) / 1000,
        lambda path: rl.read_mortality(path, measure="qx").qx,
    ),
    "counts": (
        ["age", "deaths"],
        lambda k: 60 + k,
        lambda k: 1990 + k,
        lambda path: rl.read_counts(path)[1],
    ),
    "scale": (
        ["age", "improvement"],
        lambda k: 60 + k,
        lambda k: (k + 1) / 100,
        lambda path: rl.read_improvement(path).rates,
    ),
    "curve": (["tenor", "spot"], lambda k: f"ZC{k + 1:02}Y", lambda k: (k + 1) / 100, spot_rates),
    "history": (
        ["date", "rate"],
        day,
        lambda k: 2.5 + k,
        lambda path: 100 * rl.read_rate_history(path, unit="percent").rates,
    ),
}


@st.composite
def sheets(draw, kind):
    """Rows of cells, and the values among them, which all differ."""
    headings, key_of, value_of, _ = KINDS[kind]
    values = [value_of(k) for k in range(draw(st.integers(4, 8)))]
    rows = [[key_of(k), value] for k, value in enumerate(values)]
    at_the_ends = st.sampled_from([0, 0, 1, -1, -1, 2])
    for place in draw(st.sets(at_the_ends, max_size=2)):
        rows[place][0] = draw(st.sampled_from(SPOILT))
    if draw(st.booleans()):
        rows.insert(draw(st.sampled_from([0, 0, 0, 1, 2])), list(headings))
    for remark in draw(st.lists(st.sampled_from(REMARKS), max_size=2)):
        rows.insert(draw(st.integers(0, len(rows))), remark)
    margin = [""] * draw(st.integers(0, 1))
    rows = [[*margin, *row] for row in rows]
    if draw(st.integers(0, 3)) == 0:
        width = max(map(len, rows))
        rows = list(zip(*([*row, *[""] * (width - len(row))] for row in rows), strict=True))
    return rows, values


@pytest.mark.mostly_slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_row_of_numbers_is_lost_in_silence(kind, tmp_path):
    outcomes = set()

    @settings(max_examples=150)
    @given(sheets(kind), st.sampled_from([False, False, True]))
    def check(sheet, is_a_workbook):
        rows, values = sheet
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                found = KINDS[kind][-1](saved(tmp_path, {"Data": rows} if is_a_workbook else rows))
            except ValueError:
                outcomes.add("refused")
                return
        named = [float(x) for w in caught for x in re.findall(r"\d+\.?\d*", str(w.message))]
        outcomes.add("whole" if len(found) == len(values) else "warned")
        assert all(np.isclose([*found, *named], value).any() for value in values)

    check()
    assert outcomes == {"whole", "warned", "refused"}


@pytest.mark.filterwarnings("error")
def test_numbers_that_name_columns_are_no_lost_row(tmp_path):
    rows = [["Made in", 2024], ["Age", "qx", "qx"], ["", 1, 2], [60, 0.01, 0.02], [61, 0.02, 0.03]]
    assert rl.read_mortality(saved(tmp_path, rows), column="qx 2").q(60) == 0.02


@pytest.mark.filterwarnings("error")
def test_the_title_of_aligned_text_is_no_row_of_numbers(tmp_path):
    (tmp_path / "t.txt").write_text("Utopia, as of 01 Aug 2024\nage  qx\n60  0.01\n61  0.02\n")
    assert rl.read_mortality(tmp_path / "t.txt").q(61) == 0.02


@pytest.mark.parametrize("last", ["5;0.03", "5 0,03", "5\t0.03", "Perpetual,0.03", "Sum,#REF!"])
def test_a_last_row_of_another_form_is_named(last, tmp_path):
    (tmp_path / "c.csv").write_text(f"tenor,spot\n1,0.01\n2,0.02\n3,0.02\n4,0.02\n{last}\n")
    with pytest.raises((UserWarning, ValueError), match="row 6"), warnings.catch_warnings():
        warnings.simplefilter("error")
        spot_rates(tmp_path / "c.csv")
