"""Where the title, the headings, the codes and the numbers disagree, a reader asks or warns."""

import datetime as dt
import math

import pytest
from cases import LAW
from pytest import approx
from sheets import saved

import reserving_lib as rl

pytestmark = pytest.mark.filterwarnings("error")

AGES = range(60, 70)
Q = LAW.q(AGES).round(6).tolist()
ANNUAL = {"compounding": "annual"}


def by_age(*headings, factors=(1,)):
    return [
        ["Age", *headings],
        *([x, *(k * q for k in factors)] for x, q in zip(AGES, Q, strict=True)),
    ]


def curve(*headings):
    return [["Maturity", *headings], *([t, *[3 + t / 10] * len(headings)] for t in (1, 2, 5))]


def dated(*headings):
    return [["Date", *headings], ["2025-03-04", 3.1, 3.2]]


def spots(*maturities, rates=(0.031, 0.032, 0.035)):
    return [(1 + rate) ** -years for years, rate in zip(maturities, rates, strict=False)]


def read(reader, path, options):
    found = getattr(rl, f"read_{reader}")(path, **options)
    return getattr(found, {"mortality": "qx", "curve": "discount_factors"}.get(reader, "rates"))


@pytest.mark.parametrize(
    ("reader", "content", "options", "message"),
    [
        ("mortality", [["Of 100,000 born, per 100,000"], *by_age("qx")], {}, "too small.*per=1"),
        ("mortality", by_age("qx men", "mx women", factors=(1, 0.6)), {}, "'male', 'female'"),
        (
            "mortality",
            [["", "Wiek", "qx"], *([k, *x] for k, x in enumerate(by_age("qx")[1:]))],
            {},
            'either of two columns.*cells="B2:C11"',
        ),
        ("mortality", [["Age", "qx"], *zip(AGES, 1 - LAW.q(AGES), strict=True)], {}, "1 - px"),
        ("mortality", [*by_age("qx"), ["E60", 21.5]], {}, "'E60' is not.*cells=.*frame.*A12"),
        ("mortality", [*by_age("qx"), [75, 0.03]], {}, "a gap in ages.*cells=.*frame"),
        ("curve", [["Spot and forward curves"], *curve("EUR")], ANNUAL, 'pass quote="spot"'),
        ("curve", {"2. fwd curve": curve("EUR")}, ANNUAL | {"quote": "spot"}, "forward rates"),
        ("curve", curve("par yield"), ANNUAL | {"quote": "spot"}, "cannot be right"),
        ("curve", curve("swap rate"), ANNUAL, 'pass quote="spot" or quote="par"'),
        (
            "curve",
            [["Maturity", "type", "rate"], [1, "forward", 3], [2, "forward", 3.1]],
            ANNUAL,
            "forward rates.*B2 = 'forward'",
        ),
        (
            "curve",
            [["Zero-coupon bonds"], ["Maturity", "EUR"], [1, 0.97], [2, 0.94]],
            ANNUAL,
            'quote="discount"',
        ),
        (
            "curve",
            [["Maturity", "spot"], *([t, 3.1] for t in (12, 120, 360))],
            ANNUAL,
            'maturities_in="months"',
        ),
    ],
)
def test_a_conflict_is_put_to_the_user(tmp_path, reader, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(reader, saved(tmp_path, content), options)


SPOT = {"quote": "spot"}
SPOTS = spots(1, 2, 5)
LONG = [["Maturity", "spot"], [30, 3.1], [60, 3.2], [120, 3.5]]
LIVES = [["Age", "lx"], [60, 1000], [61, 990], [62, 970]]
SPANISH = [["edad", "sexo", "qx"], *([x, s, q] for s in "HM" for x, q in by_age("qx")[1:])]
FALLING = [["Lapse rates"], ["Age", "qx"], [30, 0.1], [31, 0.09], [32, 0.08]]

# What 0.2.0 made of each file, the warning that it now gets, and the options that settle it.
DOUBTS = [
    (
        "mortality",
        [["Central death rates"], *by_age("qx")],
        {},
        Q,
        "B2 = 'qx', A1",
        {"measure": "qx"},
    ),
    ("mortality", FALLING, {}, [0.1, 0.09, 0.08], "title and the numbers", {"measure": "qx"}),
    ("mortality", {"q": by_age("qx"), "l": LIVES}, {}, Q, "2 tables", {"sheet": "q"}),
    (
        "mortality",
        {"Males": [["Females"], *by_age("qx")]},
        {"sex": "female"},
        Q,
        "says male",
        {"sex": None},
    ),
    ("mortality", {"Males": by_age("qx female")}, {"sex": "female"}, Q, "says male", {"sex": None}),
    ("mortality", SPANISH, {"sex": "male"}, Q, "letter 'M'", {"sex": "M"}),
    (
        "mortality",
        by_age("qx V", "qx M", factors=(2, 1)),
        {"sex": "male"},
        Q,
        "letter 'M'",
        {"sex": "M"},
    ),
    (
        "mortality",
        by_age("qx F", "qx N", factors=(1, 2)),
        {"sex": "female"},
        Q,
        "letter 'F'",
        {"sex": "F"},
    ),
    (
        "mortality",
        [["Wiek", "Wiek 2", "qx"], *([x, x + 2, q] for x, q in by_age("qx")[1:])],
        {},
        Q,
        "either of two columns",
        {"cells": "A1:C11"},
    ),
    ("improvement", by_age("Trend"), {}, Q, r"1 - exp\(-F\)", {"cells": "A1:B11", "per": 1}),
    ("improvement", by_age("F(x)"), {}, Q, r"1 - exp\(-F\)", {"cells": "A1:B11", "per": 1}),
    (
        "improvement",
        by_age("improvement", "error", factors=(1, 0.1)),
        {},
        Q,
        "2 scales",
        {"column": "improvement"},
    ),
    (
        "curve",
        {"Par": curve("EUR")[:2]},
        ANNUAL,
        SPOTS[:1],
        "only a sheet's name",
        {"quote": "par"},
    ),
    ("curve", curve("Rate"), ANNUAL, SPOTS, "nothing says", SPOT),
    ("curve", {"Swap curve": curve("EUR")}, ANNUAL, SPOTS, "nothing says", SPOT),
    ("curve", {"Spot and par": curve("EUR")}, ANNUAL, SPOTS, "par and of spot", SPOT),
    ("curve", [["Forward curve"], *curve("spot")], ANNUAL, SPOTS, "forward and of spot", SPOT),
    ("curve", [["Par yields"], *curve("zero rate")], ANNUAL, SPOTS, "par and of spot", SPOT),
    (
        "curve",
        [["In basis points"], *curve("spot (%)")],
        ANNUAL,
        SPOTS,
        "says basis points",
        {"unit": "percent"},
    ),
    (
        "curve",
        [["Spot rates"], ["Maturity", "EUR"], [1, 0.95], [2, 1.2]],
        ANNUAL,
        spots(1, 2, rates=(0.0095, 0.012)),
        'quote="discount"',
        SPOT,
    ),
    (
        "curve",
        [["Continuously compounded, from rates compounded annually"], *curve("spot")],
        {},
        [math.exp(-t * (3 + t / 10) / 100) for t in (1, 2, 5)],
        "continuous and of annual",
        {"compounding": "continuous"},
    ),
    (
        "curve",
        [["Maturity", "spot", "discount"], [1, 5, 0.98], [2, 5, 0.96]],
        ANNUAL,
        [0.98, 0.96],
        "name= one of 'spot', 'discount'",
        {"name": "discount"},
    ),
    (
        "curve",
        LONG,
        ANNUAL,
        spots(30, 60, 120),
        'maturities_in="months"',
        {"maturities_in": "years"},
    ),
    (
        "curve",
        dated("ZC050YR", "ZC100YR"),
        ANNUAL | SPOT,
        spots(50, 100),
        "B1 = 'ZC050YR'",
        {"maturities_in": "years"},
    ),
    (
        "curve",
        dated("ABC73D", "ABC146D"),
        ANNUAL | SPOT,
        spots(0.2, 0.4),
        "B1 = 'ABC73D'",
        {"maturities_in": "days"},
    ),
]


@pytest.mark.parametrize(("reader", "content", "options", "right", "message", "settled"), DOUBTS)
def test_a_doubt_is_spoken_until_an_option_settles_it(
    tmp_path, reader, content, options, right, message, settled
):
    path = saved(tmp_path, content)
    with pytest.warns(UserWarning, match=message) as caught:
        assert read(reader, path, options) == approx(right)
    assert len(caught) == 1
    assert read(reader, path, options | settled) == approx(right)


def test_m_beside_f_is_beyond_doubt(tmp_path):
    path = saved(tmp_path, by_age("qx M", "qx F", factors=(1, 0.5)))
    assert rl.read_mortality(path, "male").qx == approx(Q)


def test_headings_that_disagree_on_a_maturity_are_read_from_the_top(tmp_path):
    rows = [["Date", "1 year", "2 years"], ["Code", "X_1Y", "X_5Y"], ["2025-03-03", 3.1, 3.2]]
    with pytest.warns(UserWarning, match="disagree.*C1 = '2 years', C2 = 'X_5Y'"):
        assert read("curve", saved(tmp_path, rows), ANNUAL | SPOT) == approx(spots(1, 2))


def test_tenors_with_leading_zeros(tmp_path):
    rows = [["tenor", "spot"], ["ZC01Y", 3.1], ["ZC02Y", 3.2], ["ZC10Y", 3.5]]
    assert read("curve", saved(tmp_path, rows), ANNUAL) == approx(spots(1, 2, 10))


def test_words_that_explain_each_other_are_no_conflict(tmp_path):
    path = saved(tmp_path, [["Central death rates"], *by_age("mx", "qx", factors=(1.01, 1))])
    assert rl.read_mortality(path).qx == approx(Q)
    path = saved(tmp_path, [["With improvement to 2030"], *by_age("qx")])
    assert rl.read_mortality(path).qx == approx(Q)
    path = saved(tmp_path, [["Forward rates"], *curve("spot", "forward")])
    assert rl.read_curve(path, "spot", **ANNUAL).discount(2) == approx(1.032**-2)
    path = saved(tmp_path, [["t", "spot", "discount"], *([t, 3, 1.03**-t] for t in (1, 2))])
    assert rl.read_curve(path).discount(2) == approx(1.03**-2)


def test_an_option_that_overrides_the_file_is_warned_of(tmp_path):
    path = saved(tmp_path, [["Continuously compounded"], *curve("spot")])
    with pytest.warns(UserWarning, match="file has continuous compounding.*A1"):
        assert rl.read_curve(path, **ANNUAL).discount(2) == approx(1.032**-2)
    with pytest.warns(UserWarning, match="calls these spot"):
        par = rl.read_curve(saved(tmp_path, curve("zero rate")), quote="par", **ANNUAL)
    assert 0.032 * par.discount(1) + 1.032 * par.discount(2) == approx(1)


def test_what_is_left_out_is_said(tmp_path):
    path = saved(tmp_path, [["age", "men", "women"], [60, "", 7], [61, 12, 8], [62, 13, 9]])
    with pytest.warns(UserWarning, match="count for age 60 is missing. See B2"):
        assert rl.read_counts(path, "male")[0].tolist() == [61, 62]
    path = saved(tmp_path, [["age", "qx"], [99, 0.3], [100, "."], [101, 0.4]])
    with pytest.warns(UserWarning, match="ends before age 100.*B4 = '0.4'"):
        assert rl.read_mortality(path).ages.tolist() == [99]
    path = saved(tmp_path, [["DATE", "DGS3MO", "DGS6MO", "DGS10"], ["2025-03-03", 3.1, 3.2, 4]])
    with pytest.warns(UserWarning, match="left out.*D1 = 'DGS10'"):
        rl.read_curve(path, quote="spot", **ANNUAL)


def cmi_sheet(name, ultimate, years):
    """Rows are attained ages, and a policy year is blank at the ages that nobody has in it."""
    shares = [0.6 + 0.35 * k / years for k in range(years)]
    heading = ["Age x", *(f"Duration {k}" for k in range(years)), f"Durations {years}+"]
    rows = [
        [x, *(s * q if 17 + k <= x <= 90 + k else "" for k, s in enumerate(shares)), q]
        for x, q in zip(range(17, 121), ultimate, strict=True)
    ]
    return [[f"{name}: values of q[x-t]+t"], [], heading, [], *rows]


@pytest.mark.parametrize("years", [1, 2, 5])
def test_the_cmis_workbooks(tmp_path, years):
    q = [*LAW.q(range(17, 120)).round(6), 1]
    content = {
        "Contents": [["Made-up tables"], ["XM", "Assurances, males"]],
        "XM": cmi_sheet("Assurances, males", q, years),
        "XF": cmi_sheet("Assurances, females", [x * 0.6 for x in q], years),
        "PM": cmi_sheet("Pensioners, males", q, 0),
    }
    path = saved(tmp_path, content)
    with pytest.raises(ValueError, match=r"3 tables.*sheet= one of 'XM', 'XF', 'PM'") as error:
        rl.read_mortality(path)
    assert "Duration 0" not in str(error.value)
    table = rl.read_mortality(path, sheet="XM")
    for age in (17, 60, 90):
        right = [(0.6 + 0.35 * k / years) * q[age + k - 17] for k in range(years)]
        right.append(q[age + years - 17])
        assert table.q(range(age, age + years + 1), selected_at=age) == approx(right)
    assert rl.read_mortality(path, "female").q(60) == approx(0.6 * q[43])
    assert rl.read_mortality(path, sheet="PM").qx == approx(q)


def test_a_select_table_with_tabs_and_its_columns_reversed(tmp_path):
    rows = cmi_sheet("Assurances", LAW.q(range(17, 121)), 2)[2:]
    right = rl.read_mortality(saved(tmp_path, rows))
    (tmp_path / "tabs").write_text("\n".join("\t".join(map(str, x[::-1])) for x in rows))
    assert rl.read_mortality(tmp_path / "tabs") == right


@pytest.mark.parametrize("age", ["", "NaN", "about 60"])
def test_a_first_row_with_a_spoilt_age_is_not_taken_for_a_heading(tmp_path, age):
    rows = [["age", "sex", "deaths"], [age, "male", 210], [61, "male", 230], [62, "male", 240]]
    for content in (rows, [x[::2] for x in rows]):
        with pytest.warns(UserWarning, match=r"row 2 .*210.* left out"):
            assert rl.read_counts(saved(tmp_path, content))[0].tolist() == [61, 62]


def test_a_select_table_whose_words_and_numbers_differ(tmp_path):
    rows = cmi_sheet("Assurances", LAW.q(range(17, 121)), 2)[2:]
    rows[0][0] = "Issue age"
    with pytest.warns(UserWarning, match=r"its numbers do not.*select_by="):
        assert "age at selection" in rl.read_mortality(saved(tmp_path, rows)).source["measure"]


def test_issue_past_the_last_select_age_says_what_to_do(tmp_path):
    path = saved(tmp_path, cmi_sheet("Assurances", LAW.q(range(17, 121)), 2))
    with pytest.raises(ValueError, match=r'not for 95.*column="ultimate"'):
        rl.Life(rl.read_mortality(path), 95).survival(0, 1)
    ultimate = rl.read_mortality(path, column="ultimate")
    assert rl.Life(ultimate, 95).survival(0, 1) == approx(1 - LAW.q(95))


def test_a_long_select_table_is_chosen_by_its_other_labels(tmp_path):
    rows = [
        [x, duration, smoker, factor * share * LAW.q(x)]
        for smoker, factor in (("Non smoker", 1), ("Smoker", 2))
        for duration, share in ((0, 0.5), (1, 0.8), ("ultimate", 1))
        for x in range(40, 70)
    ]
    path = saved(tmp_path, [["attained age", "duration", "smoker", "qx"], *rows])
    with pytest.raises(ValueError, match=r"2 tables.*column= one of 'Non smoker', 'Smoker'"):
        rl.read_mortality(path)
    found = rl.read_mortality(path, column="Smoker").q([50, 51, 52], selected_at=50)
    assert found == approx([1, 1.6, 2] * LAW.q([50, 51, 52]))


def test_the_soas_mp_scales(tmp_path):
    def sheet(sex, rate):
        years = [*range(2015, 2022), "2022+"]
        rows = [[x, *(rate + k / 1000 for k in range(8))] for x in ["≤ 20", *range(21, 121)]]
        return [[f"Scale XP-2020: {sex}"], ["", *years], *rows]

    path = saved(tmp_path, {"Male": sheet("Male", -0.002), "Female": sheet("Female", 0.01)})
    with pytest.raises(ValueError, match=r"2 scales.*sex= one of 'male', 'female'") as error:
        rl.read_improvement(path)
    assert "2015'" not in str(error.value)
    scale = rl.read_improvement(path, "female")
    cohort = rl.MortalityTable(range(30), [0.001] * 30).projected(scale, base_year=2020, born=2010)
    assert cohort.q([10, 11, 25]) == approx([0.001, 0.000984, 0.000984 * 0.983**14])
    with pytest.raises(ValueError, match="'≤ 20' is not a valid age"):
        rl.read_mortality(path, "female", 2020, measure="qx")


TENORS = {"3M": 0.25, "1Y": 1, "2Y6M": 2.5, "10Y": 10}
DAYS = ["2025-03-03", "2025-03-04"]
ECB = {
    (f"YC.B.U2.EUR.4F.{issuers}.SV_C_YM.{kind}_{tenor}", day): level + years / 100 + k / 100
    for issuers, kind, level in (("G_N_A", "SR", 0.05), ("G_N_A", "IF", 2), ("G_N_A", "PY", 3))
    for tenor, years in TENORS.items()
    for k, day in enumerate(DAYS)
} | {("YC.B.U2.EUR.4F.G_N_A.SV_C_YM.BETA0", day): 1.5 for day in DAYS}


def ecb_file(layout, rates):
    keys = list(dict.fromkeys(key for key, _ in rates))
    if layout == "long":
        heading = ["KEY", "FREQ", "DATA_TYPE_FM", "TIME_PERIOD", "OBS_VALUE", "DECIMALS", "UNIT"]
        rows = [[k, "B", k.split(".")[-1], d, x, 6, "PCPA"] for (k, d), x in rates.items()]
        return [heading, *rows]
    if layout == "wide":
        return [["Date", *keys], *([d, *(rates[k, d] for k in keys)] for d in DAYS)]
    heading = ["DATE", "TIME PERIOD", *(f"Made-up yield curve ({key})" for key in keys)]
    spelt = [f"{dt.date.fromisoformat(x):%d %b %Y}" for x in DAYS]
    return [
        heading,
        *([d, s, *(rates[k, d] for k in keys)] for d, s in zip(DAYS, spelt, strict=True)),
    ]


@pytest.mark.parametrize("layout", ["long", "wide", "described"])
def test_the_ecbs_curve_keys(tmp_path, layout):
    def only(kind):
        return {(key, day): x for (key, day), x in ECB.items() if f".{kind}" in key}

    right = [(0.06 + x / 100) / 100 for x in TENORS.values()]
    spot = rl.read_curve(saved(tmp_path, ecb_file(layout, only("SR"))), "2025-03-04")
    assert spot.spot(list(TENORS.values())) == approx(right)
    with pytest.raises(ValueError, match="forward rates"):
        rl.read_curve(saved(tmp_path, ecb_file(layout, only("IF"))), "2025-03-04", quote="spot")

    path = saved(tmp_path, ecb_file(layout, ECB))
    with pytest.raises(ValueError, match=r"3 curves.*spot.*par") as error:
        rl.read_curve(path, "2025-03-04")
    assert "forward" not in str(error.value).partition("See")[0]
    assert rl.read_curve(path, "4 March 2025", quote="spot").discount(2.5) == approx(
        math.exp(-2.5 * right[2])
    )
    all_issuers = {(k.replace("G_N_A", "G_N_C"), d): x + 1 for (k, d), x in only("SR").items()}
    path = saved(tmp_path, ecb_file(layout, only("SR") | all_issuers))
    with pytest.raises(ValueError, match=r"G_N_A.*G_N_C"):
        rl.read_curve(path, "2025-03-04", quote="spot")
