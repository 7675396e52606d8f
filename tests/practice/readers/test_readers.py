"""Files of our own in the publishers' layouts."""

import datetime as dt
import zipfile

import numpy as np
import pytest
import sheets
import xlsxwriter

import reserving_lib as rl

Q = [0.0125, 0.25, 0.5, 1.0]
PLAIN = "age,qx\n60,0.0125\n61,0.25\n62,0.5\n63,1\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")
CENTRAL = [-np.log1p(-q) for q in Q[:3]]


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        if isinstance(content, dict):
            return sheets.saved(tmp_path, content)
        path = tmp_path / "download"
        path.write_bytes(content.encode(encoding))
        return path

    return save


def xtbml(tables, content="Insured Lives Mortality", prolog=""):
    def values(rows):
        return "<Axis>" + "".join(f'<Y t="{t}">{x}</Y>' for t, x in rows) + "</Axis>"

    def table(rows):
        select = isinstance(rows[0][1], list)
        axes = "".join(
            f"<AxisDef><AxisName>{x}</AxisName></AxisDef>"
            for x in ["Age", "Duration"][: 1 + select]
        )
        body = (
            "".join(f'<Axis t="{t}">{values(enumerate(x, 1))}</Axis>' for t, x in rows)
            if select
            else values(rows)
        )
        return f"<Table><MetaData>{axes}</MetaData><Values>{body}</Values></Table>"

    head = f"<ContentClassification><ContentType>{content}</ContentType>"
    head += "<TableName>Test</TableName></ContentClassification>"
    return f"{prolog}<XTbML>{head}{''.join(map(table, tables))}</XTbML>"


ULTIMATE = list(enumerate(Q, 60))


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (PLAIN, "utf-8-sig"),
        (PLAIN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (PLAIN, "utf-16-be"),
        (PLAIN.replace("\n", "\r"), "utf-8"),
        ("Dødelighet – 2019\n\n" + SEMICOLONS + ";\nKilde: øvelse\n", "cp1252"),
        ("sep=;\n" + SEMICOLONS, "utf-8"),
        (" AGE , Q(x) \n60.0, 1.25%\n\n61.0, 25 %\n62.0, 50%\n63+, 100%\n", "utf-8"),
        ("Age,qx per 1000\n63,1000\n62,500\n61,250\n60,12.5\n", "utf-8"),
        ('Age,"q, per 1,000"\n60-61,12.5\n61-62,250\n62-63,500\n63 and over,"1,000.0"\n', "utf-8"),
        ("x;lx\n60;100.000\n61;98.750\n62;74.062,5\n63;37.031,25\n64;0\n", "utf-8"),
        (";qx\n60.;0.0125\n61.;0.25\n62.;0.5\n63.;1.\n", "utf-8"),
        (xtbml([ULTIMATE]), "utf-16"),
        (
            {
                "Notes": [["About"]],
                "Data": [["Title"], [], ["", "Age", "qx"], *(["", *x] for x in ULTIMATE)],
            },
            "",
        ),
    ],
)
def test_a_table_reads_the_same_however_it_is_saved(saved, content, encoding):
    table = rl.read_mortality(saved(content, encoding))
    assert table.ages.tolist() == [60, 61, 62, 63]
    assert table.qx == pytest.approx(Q, rel=1e-12)


def test_select_and_ultimate_in_both_soa_formats(saved):
    select = [(60, [0.001, 0.002]), (61, [0.003, ""])]
    axes = '"Row, Column (if applicable)->AxisName:",Age'
    export = f"Table Name:,Test,\nTable # ,1\n{axes},Duration\nRow\\Column,1,2\n"
    export += f"60,0.001,0.002\n61,0.003,\n\nTable # ,2\n{axes},\n"
    for content in (xtbml([select, ULTIMATE]), export + PLAIN.replace("age,qx", "Row\\Column,1,")):
        table = rl.read_mortality(saved(content))
        assert table.q([60, 61, 62], selected_at=60) == pytest.approx([0.001, 0.002, 0.5])
        assert table.q([61, 62], selected_at=61) == pytest.approx([0.003, 0.5])
        assert not rl.read_mortality(saved(content), column="ultimate").select


def hmd(title):
    rows = [
        f"  {year}  {108 + k}{'+' * (k == 2)}   {m}  {m / 2 if k < 2 else '.'}   0.1"
        for year in (2018, 2019)
        for k, m in enumerate(CENTRAL)
    ]
    return (
        f"Utopia, {title} (period 1x1), \tLast modified: 01 Aug 2024\n\n"
        "  Year  Age  Female  Male  Total\n" + "\n".join(rows)
    )


def test_central_rates_are_converted_and_counts_are_not(saved):
    path = saved(hmd("Death rates"))
    assert rl.read_mortality(path, sex="F", year=2019).qx == pytest.approx(Q[:3])
    assert rl.read_mortality(path, sex="male", year=2019).ages.tolist() == [108, 109]
    uniform = rl.read_mortality(path, sex="total", year=2019, fractional="uniform")
    assert uniform.q(108) == pytest.approx(0.1 / 1.05)
    with pytest.raises(ValueError, match=r"6 tables.*sex=.*'female'.*year=.*'2018', '2019'"):
        rl.read_mortality(path)
    path = saved(hmd("Deaths"))
    assert rl.read_counts(path, "female", 2018)[1] == pytest.approx(CENTRAL)
    with pytest.raises(ValueError, match="counts of deaths"):
        rl.read_mortality(path, "female", 2018)


@pytest.mark.parametrize(
    "content",
    [
        "Sex,Year,Age,qx\n"
        + "".join(
            f"{s},2019,{x} years,{q * (s == 'Women')}\n"
            for s in ("Men", "Women")
            for x, q in ULTIMATE
        ),
        "age,qx_male_2019,qx_female_2018,qx_female_2019\n"
        + "".join(f"{x},0,0,{q}\n" for x, q in ULTIMATE),
        "Year,Age,mx,qx,lx,Lx,Sex\n" + "".join(f"2019,{x},0,{q},9,9,F\n" for x, q in ULTIMATE),
        {
            "2019": [
                ["Life table"],
                ["Age", "Males", "", "", "Females"],
                ["x", "mx", "qx", "", "mx", "qx"],
                *([x, 0, 0, "", 0, q] for x, q in ULTIMATE),
            ]
        },
        {
            "2019": [
                ["", "Males", "", "Females"],
                ["age", "qx", "ex", "qx", "ex"],
                *([x, 0, 9, q, 9] for x, q in ULTIMATE),
            ]
        },
    ],
)
def test_long_and_wide_layouts(saved, content):
    assert rl.read_mortality(saved(content), sex="female", year=2019).qx == pytest.approx(Q)


def test_ages_across_the_top(saved):
    rows = [
        "sex," + ",".join(map(str, range(12))),
        "male qx" + ",0.2" * 12,
        "female qx" + ",0.1" * 12,
    ]
    assert rl.read_mortality(saved("\n".join(rows)), sex="female").qx == pytest.approx([0.1] * 12)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("61,0.25\n", "\n"), "row 4: a gap in ages, from 60 to 62"),
        (PLAIN.replace("62,", "61,"), "row 4: duplicate age 61, first on row 3"),
        (PLAIN.replace("0.25", "O.25"), "row 3, column 'qx': 'O.25' is not a number"),
        (PLAIN.replace("0.0125", ""), "row 2.*missing"),
        (PLAIN.replace("60,", "#REF!,"), "row 2.*not a valid"),
        (PLAIN.replace("63,", "6E,"), "row 5.*not a valid"),
        (PLAIN.replace("0.5", "1.5"), r"row 4.*1.5 at age 62, outside \[0, 1\]"),
        (PLAIN.replace(".", ","), "row 2 has more cells"),
        ("age,qx\n60,12.5\n61,14\n", "per=1000"),
        ("age,lx\n60,100\n61,101\n", "row 3.*outside"),
        ("age,table\n60,1\n61,0.9\n62,0.8\n", "ambiguous; pass measure"),
        (PLAIN.replace("qx", "improvement"), "improvement scale"),
        (xtbml([ULTIMATE], "Projection Scale"), "improvement scale"),
        (xtbml([ULTIMATE[::2]]), "gap after age 60"),
        (xtbml([ULTIMATE], "&a;", '<!DOCTYPE x [<!ENTITY a "b">]>'), "never expanded"),
        ("", "empty"),
        pytest.param("1,1\n" * 500_001, "limit", id="too many rows"),
    ],
)
def test_bad_tables_are_refused_by_name(saved, content, message):
    with pytest.raises(ValueError, match=f"^download: .*{message}"):
        rl.read_mortality(saved(content))


@pytest.mark.slow
def test_oversized_files_are_refused_unread(tmp_path):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(40_000_000)
    with zipfile.ZipFile(
        tmp_path / "packed", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(201_000_000))
    with xlsxwriter.Workbook(tmp_path / "sparse") as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(1_000_000, 16_000, 1)
    for name in ("large", "packed", "sparse"):
        with pytest.raises(ValueError, match="limit"):
            rl.read_mortality(tmp_path / name)


DISCOUNTS = [1.02**-0.5, 1.03**-2, 1.035**-10]
ANNUAL = {"compounding": "annual"}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("maturity,spot\n0.5,0.02\n2,0.03\n10,0.035\n", ANNUAL),
        ("Tenor;Zero rate\n10Y;3,5%\n6M;2%\n2Y;3%\n", ANNUAL),
        ("Annually compounded\nterm (months),rate\n6,2\n24,3\n120,3.5\n", {}),
        ("t,Discount Factor\n0,1\n0.5,{}\n2,{}\n10,{}\n".format(*DISCOUNTS), {}),
        (
            "Country,Euro,Norway\n 0.5 , 0.1 , 0.02\n 2 , 0.1 , 0.03\n 10 , 0.1 , 0.035\n",
            {"name": "NOK"},
        ),
        (
            {
                name: [
                    [],
                    ["", "Main menu", "Euro", "Norway"],
                    ["", "", "EUR_1_1_2020_SWP_LLP_20_EXT_40", "NO_1_1_2020_SWP_LLP_10_EXT_50"],
                    ["", "UFR", 3.45, 3.45],
                    ["", "VA"],
                    *(["", t, 0.1, x + more] for t, x in [(0.5, 0.02), (2, 0.03), (10, 0.035)]),
                ]
                for name, more in [("RFR_spot_with_VA", 0.002), ("RFR_spot_no_VA", 0)]
            },
            {"name": "norway"},
        ),
    ],
)
def test_curves(saved, content, options):
    assert rl.read_curve(saved(content), **options).discount([0.5, 2, 10]) == pytest.approx(
        DISCOUNTS, rel=1e-13
    )


def test_par_yields_are_bootstrapped(saved):
    curve = rl.read_curve(saved("maturity,par yield\n1,2\n2,4\n"), **ANNUAL)
    assert curve.discount(2) == pytest.approx((1 - 0.04 / 1.02) / 1.04)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("maturity,spot\n1,0.02\n2,0.03\n", {}, "compounding="),
        ("maturity,spot\n1,0.25\n2,0.5\n", ANNUAL, "ambiguous.*unit="),
        ("maturity,yield\n1,0.02\n2,0.03\n", ANNUAL, "ambiguous.*quote="),
        ("maturity,par\n1,0.02\n2,0.03\n", {"quote": "spot"}, "calls these par"),
        ("maturity,forward\n1,0.02\n2,0.03\n", ANNUAL, "forward rates"),
        ("maturity,spot\n1,0.02\n1,0.03\n", ANNUAL, "row 3: duplicate"),
        ("maturity,spot\n1,\n2,0.03\n", ANNUAL, "row 2.*missing"),
        ("Country,Euro,Norway\n1,0.02,0.03\n", {}, "name= one of 'Euro', 'Norway'"),
    ],
)
def test_bad_curves_are_refused_by_name(saved, content, options, message):
    with pytest.raises(ValueError, match=message):
        rl.read_curve(saved(content), **options)


DATES = [dt.date(2020, 1, 2), dt.date(2020, 1, 14), dt.date(2020, 3, 1)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%d.%m.%Y",
        "%d/%m/%y",
        "%m/%d/%Y",
        "%d-%b-%y",
        "%B %d, %Y",
        "%Y%m%d",
        "%Y/%m/%d 00:00:00",
    ],
)
def test_date_spellings(saved, spelling):
    rows = [
        f"{date:{spelling}};{rate}"
        for date, rate in zip(DATES, ["1,5", "1,25", "-0,1"], strict=True)
    ]
    history = rl.read_rate_history(saved("\n".join(["Date;Rate", *rows[::-1]])))
    assert history.dates.tolist() == DATES
    assert history.rates == pytest.approx([0.015, 0.0125, -0.001])


@pytest.mark.parametrize(
    "content",
    [
        "DATE,DTB3\n2020-01-02,0.05\n2020-01-03,.\n2020-01-14,0.07\n",
        "FREQ;DECIMALS;TIME_PERIOD;OBS_VALUE;METHOD\nB;2;2020-01-02;0.05;N\nB;2;2020-01-14;0.07;A\n",
        {"Rates": [["date", "rate"], [DATES[0], 0.0005], [DATES[1], 0.0007]]},
    ],
)
def test_low_rates_in_known_units(saved, content):
    assert rl.read_rate_history(saved(content)).rates == pytest.approx([0.0005, 0.0007])


def test_ambiguous_histories_name_the_option(saved):
    path = saved("date,rate\n01/02/2020,0.25\n01/03/2020,0.5\n")
    with pytest.raises(ValueError, match=r"ambiguous.*unit="):
        rl.read_rate_history(path)
    with pytest.raises(ValueError, match=r"ambiguous.*day_first="):
        rl.read_rate_history(path, unit="percent")
    history = rl.read_rate_history(path, unit="percent", day_first=True, start="2020-02-15")
    assert history.dates.tolist() == [DATES[2]]


def test_a_two_digit_year_lies_in_the_past(tmp_path):
    (tmp_path / "history.csv").write_text("date,rate (%)\n31.12.99,3.1\n03.01.00,3.2\n")
    dates = rl.read_rate_history(tmp_path / "history.csv").dates
    assert list(map(str, dates)) == ["1999-12-31", "2000-01-03"]
