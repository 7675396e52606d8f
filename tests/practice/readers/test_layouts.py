"""A known table in random layouts and spellings: each reads back exactly, or is refused."""

import datetime as dt
import warnings

import numpy as np
import pytest
import xlsxwriter
from cases import LAW
from hypothesis import given, settings
from hypothesis import strategies as st

import reserving_lib as rl

AGES = range(58, 70)
Q = {
    sex: (factor * LAW.q(AGES)).round(6).tolist() for sex, factor in (("male", 1), ("female", 0.6))
}
NAMES = [("Males", "Females"), ("Men", "Women"), ("Männer", "Frauen"), ("Hombres", "Mujeres")]


def laid_out(layout, names, blocks):
    """Rows of cells. `blocks` holds each sex's rows of [age, q]."""
    heading, (men, women), pairs = ["Age", "qx"], blocks, list(zip(names, blocks, strict=True))
    wide = [[*x, y[1]] for x, y in zip(men, women, strict=True)]
    return {
        "wide": [["Age", *(f"qx {x}" for x in names)], *wide],
        "two heading rows": [["", *names], ["Age", "qx", "qx"], *wide],
        "long": [["Sex", *heading], *([name, *x] for name, rows in pairs for x in rows)],
        "label once": [
            ["", *heading],
            *([name * (k == 0), *x] for name, rows in pairs for k, x in enumerate(rows)),
        ],
        "label above": [heading, *(x for name, rows in pairs for x in [[name], *rows])],
        "stacked": [x for name, rows in pairs for x in [[], [name], heading, *rows]],
        "side by side": [
            [names[0], "", "", names[1]],
            [*heading, "", *heading],
            *([*x, "", *y] for x, y in zip(men, women, strict=True)),
        ],
        "folded": [
            [*["Age", *(f"qx {x}" for x in names)] * 2],
            *([*x, *y] for x, y in zip(wide[:7], [*wide[7:], [], []], strict=True)),
        ],
        "across": [list(x) for x in zip(["Age", *(f"qx {x}" for x in names)], *wide, strict=True)],
    }[layout]


def saved(path, rows, form):
    if form == "xlsx":
        with xlsxwriter.Workbook(path) as book:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        return path
    delimiter, mark, encoding = form
    lines = (
        delimiter.join(
            f"{x:.6f}".replace(".", mark) if isinstance(x, float) else str(x) for x in row
        )
        for row in rows
    )
    path.write_bytes("\r\n".join(lines).encode(encoding))
    return path


@pytest.mark.slow
@settings(max_examples=250)
@given(
    st.sampled_from(
        [
            "wide",
            "two heading rows",
            "long",
            "label once",
            "label above",
            "stacked",
            "side by side",
            "folded",
            "across",
        ]
    ),
    st.sampled_from(NAMES),
    st.sampled_from(["xlsx", (",", ".", "utf-8"), (";", ",", "cp1252"), ("\t", ".", "utf-16")]),
    st.sampled_from([[], [["A made-up table"], []], [["Title"], ["Made on", "a Monday"], []]]),
    st.sampled_from([[], [[], ["Source: none"]]]),
    st.integers(0, 2),
    st.sampled_from([None, "letter", "age", "repeat", "large", "hole"]),
    st.integers(0, len(AGES) - 1),
)
def test_a_table_reads_back_exactly_or_is_refused(
    tmp_path, layout, names, form, title, footer, indent, damage, row
):
    blocks = [[list(x) for x in zip(AGES, q, strict=True)] for q in Q.values()]
    for cells in (x[row if damage != "hole" else 1 + row % 10] for x in blocks if damage):
        place, cell = {
            "letter": (1, "O.1"),
            "age": (0, "6E"),
            "repeat": (0, 59 + (row < 2) * 7),
            "large": (1, 1.5),
            "hole": (1, ""),
        }[damage]
        cells[place] = cell
    rows = [[""] * indent + x for x in [*title, *laid_out(layout, names, blocks), *footer]]
    path = saved(tmp_path / "table", rows, form)
    for sex, q in Q.items():
        try:
            with warnings.catch_warnings(action="error"):
                table = rl.read_mortality(path, sex)
        except ValueError:
            assert damage
        else:
            assert (table.ages.tolist(), table.qx.tolist()) == (list(AGES), q)


SHARES, ULTIMATE = [0.5, 0.7, 0.9], dict(enumerate(LAW.q(range(100)).round(7)))


@pytest.mark.parametrize(
    ("headings", "slope"),
    [
        (["Age", 0, 1, 2, 3], 0),
        (["Age", 1, 2, 3, "Ultimate"], 1),
        (["Attained age", "Duration 1", "Duration 2", "Duration 3", "Ult"], 0),
        (["Issue age", "1", "2", "3", "Ultimate"], 1),
        (["x", "q[x]", "q[x]+1", "q[x]+2", "qx+3"], 1),
        (["x", "q[x]", "q[x-1]+1", "q[x-2]+2", "qx"], 0),
    ],
)
def test_select_tables_with_a_column_a_duration(tmp_path, headings, slope):
    rows = [
        [x, *(s * ULTIMATE[x + slope * k] for k, s in enumerate([*SHARES, 1]))]
        for x in range(30, 90)
    ]
    table = rl.read_mortality(saved(tmp_path / "table", [headings, *rows], "xlsx"))
    expected = [s * ULTIMATE[60 + k] for k, s in enumerate([*SHARES, 1, 1])]
    assert table.q(range(60, 65), selected_at=60) == pytest.approx(expected)


def test_a_select_table_that_reads_both_ways_is_refused(tmp_path):
    rows = [[x, *(s * 3e-4 * 1.05**x for s in (0.5, 0.8, 1))] for x in range(30, 99)]
    path = saved(tmp_path / "table", [["Age", 0, 1, 2], *rows], "xlsx")
    with pytest.raises(ValueError, match="select_by="):
        rl.read_mortality(path)
    assert rl.read_mortality(path, select_by="attained age").q(61, selected_at=60) == pytest.approx(
        2.4e-4 * 1.05**61
    )


@pytest.mark.parametrize("form", ["xlsx", (",", ".", "utf-8")])
def test_cells_say_where_a_table_is_and_the_result_shows_it(tmp_path, form):
    rows = [
        ["junk", "?", "qx", "when", "zero", "on", "rate %"],
        *([9, 60 + k, 0.01 * (k + 1), 2 * k + 1, 0.03, f"2020-01-0{k + 1}", 1.5] for k in range(3)),
        [1, 2, 3, 4, 5, 6, 7],
    ]
    path = saved(tmp_path / "sheet", rows, form)
    table = rl.read_mortality(path, cells="B2:C4")
    assert (table.ages.tolist(), table.qx.tolist()) == ([60, 61, 62], [0.01, 0.02, 0.03])
    assert all(x in table._repr_html_() for x in ("sheet", "C2:C4", "qx", "per 1"))
    curve = rl.read_curve(path, cells="D1:E4", compounding="annual")
    assert curve.discount(5) == pytest.approx(1.03**-5)
    history = rl.read_rate_history(path, cells="F1:G4")
    assert history.rates.tolist() == [0.015] * 3
    assert "E2:E4" in curve._repr_html_() and "percent" in history._repr_html_()
    with pytest.raises(ValueError, match="B7:C118"):
        rl.read_mortality(path, cells="B2-C4")


@pytest.mark.parametrize("name", ["2025-03-04", "4 March 2025", dt.date(2025, 3, 4), "04.03.2025"])
def test_a_long_export_of_curves(tmp_path, name):
    rows = [
        [f"2025-03-0{d}", f"SR_{t}", d + k / 10]
        for d in (3, 4)
        for k, t in enumerate(["6M", "2Y", "10Y"])
    ]
    path = saved(
        tmp_path / "long",
        [["TIME_PERIOD", "maturity", "spot rate (%)"], *rows],
        (",", ".", "utf-8"),
    )
    curve = rl.read_curve(path, name, compounding="continuous")
    assert curve.spot([0.5, 2, 10]) == pytest.approx([0.04, 0.041, 0.042])


def test_a_history_under_rows_of_metadata(tmp_path):
    rows = [
        ["", "SERIES.A", "FLAGS"],
        ["unit", "Percent"],
        ["Decimals", 2],
        ["last update", "2025-01-05"],
        ["2025-01-02", 0.15],
        ["2025-01-03", "."],
        ["2025-01-04", 0.12],
    ]
    history = rl.read_rate_history(saved(tmp_path / "history", rows, (",", ".", "utf-8")))
    assert history.rates == pytest.approx([0.0015, 0.0012])


def test_a_cells_format_gives_its_unit(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "curve") as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.00%"})
        sheet.write_row(0, 0, ["maturity", "spot (%)"])
        sheet.write_column(1, 0, [1, 2])
        sheet.write_column(1, 1, [0.001, 0.002], percent)
    assert rl.read_curve(tmp_path / "curve", compounding="continuous").spot(2) == pytest.approx(
        0.002
    )


def test_a_scale_by_age_and_year(tmp_path):
    rows = [["Improvement, in percent"], ["Age", 2021, 2022], *([x, "1%", "2%"] for x in AGES)]
    scale = rl.read_improvement(saved(tmp_path / "scale", rows, (",", ".", "utf-8")))
    cohort = rl.MortalityTable(AGES, Q["male"]).projected(scale, base_year=2020, born=1962)
    assert cohort.q([58, 59, 62]) == pytest.approx(
        np.array(Q["male"])[[0, 1, 4]] * [1, 0.99, 0.99 * 0.98**3]
    )


@pytest.mark.parametrize(
    ("heading", "values", "message"),
    [
        ("lapse rate", 0.05, "other rates"),
        ("selection factor", 0.9, "factors"),
        ("population", 900.0, "counts"),
    ],
)
def test_what_is_not_mortality_is_refused_by_name(tmp_path, heading, values, message):
    path = saved(tmp_path / "table", [["age", heading], *([x, values] for x in AGES)], "xlsx")
    with pytest.raises(ValueError, match=message):
        rl.read_mortality(path)


def test_a_likely_slip_of_unit_is_warned_of(tmp_path):
    path = saved(
        tmp_path / "table",
        [["age", "qx per 1,000"], *([x, q] for x, q in ULTIMATE.items())],
        "xlsx",
    )
    with pytest.warns(UserWarning, match="per="):
        rl.read_mortality(path)


def test_a_misdescribed_ultimate_table_still_belongs_to_its_select_rates(tmp_path):
    def q(age, share=1.0):
        return round(share * 0.001 * 1.1 ** (age - 30), 8)

    def table(description, axes, values):
        axes = "".join(f"<AxisDef><AxisName>{x}</AxisName></AxisDef>" for x in axes)
        about = f"<MetaData><TableDescription>{description}</TableDescription>{axes}</MetaData>"
        return f"<Table>{about}<Values>{values}</Values></Table>"

    select = "".join(
        f'<Axis t="{x}"><Axis><Y t="1">{q(x, 0.6)}</Y><Y t="2">{q(x, 0.8)}</Y></Axis></Axis>'
        for x in range(30, 70)
    )
    ultimate = "".join(f'<Y t="{x}">{q(x)}</Y>' for x in range(30, 90))
    (path := tmp_path / "table.xml").write_text(
        "<XTbML><ContentClassification><TableName>Assurances</TableName></ContentClassification>"
        + table("males: values of q[x-t]+t", ["Age", "Duration"], select)
        + table("females", ["Age"], f"<Axis>{ultimate}</Axis>")
        + "</XTbML>"
    )
    with pytest.warns(UserWarning, match="read as one table"):
        found = rl.read_mortality(path)
    assert found.q([60, 61, 62], selected_at=60) == pytest.approx([q(60, 0.6), q(61, 0.8), q(62)])
