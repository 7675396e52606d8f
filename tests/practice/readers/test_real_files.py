"""Publishers' own files, which are not ours to ship. Set RESERVING_SAMPLES to their folder."""

import numpy as np
import pytest
from cases import IMMORTAL, SAMPLES, needs_samples

import reserving_lib as rl

pytestmark = needs_samples


@pytest.mark.parametrize("number", [17, 1152])
def test_the_soas_two_formats_agree(number):
    xml, csv = (rl.read_mortality(SAMPLES / f"mortality/soa_t{number}.{x}") for x in ("xml", "csv"))
    times = np.arange(90)
    assert (rl.Life(xml, 35).survival(0, times) == rl.Life(csv, 35).survival(0, times)).all()
    assert xml.q(0, selected_at=0) == pytest.approx({17: 0.00245, 1152: 0.00041}[number])


@pytest.mark.parametrize(
    ("name", "options", "age", "q"),
    [
        ("hmd_NOR_Mx_1x1_from2000.txt", {"sex": "total", "year": 2019}, 90, -np.expm1(-0.15264)),
        (
            "ons_nationallifetables3yearuk.xlsx",
            {"sex": "female", "sheet": "2017-2019"},
            60,
            0.005054,
        ),
        ("dav2008t_semicolon.csv", {"column": "qy18"}, 0, 0.00448),
        ("dav2008t_loaded_semicolon.csv", {"column": "A"}, 1, 0.000423),
        ("soa_t649.xml", {}, 89, 0.221826),
    ],
)
def test_tables(name, options, age, q):
    assert rl.read_mortality(SAMPLES / "mortality" / name, **options).q(age) == pytest.approx(q)


@pytest.mark.parametrize(
    "name", ["eiopa_Curves_no_VA.csv", "EIOPA_RFR_20230331_Term_Structures_CUT.xlsx"]
)
@pytest.mark.parametrize(
    ("country", "published"),
    [
        ("EUR", [0.03472, 0.02850, 0.02674, 0.03023, 0.03278]),
        ("Norway", [0.03598, 0.03010, 0.03084, 0.03286, 0.03383]),
    ],
)
def test_hull_white_reprices_eiopas_curves(name, country, published):
    rates = rl.HullWhite(0.1, 0.01, rl.read_curve(SAMPLES / "rates" / name, country))
    for years, spot in zip([1, 10, 20, 60, 150], published, strict=True):
        for method, tolerance in (("formula", 1e-10), ("pde", 1e-6)):
            value = rl.reserve(rl.LumpSum(1, years), IMMORTAL, rates, method)(0)
            assert value == pytest.approx((1 + spot) ** -years, abs=tolerance)


def test_histories():
    fred = rl.read_rate_history(SAMPLES / "rates/fred_DTB3.csv")
    assert fred.rates[[0, -1]] == pytest.approx([0.0133, 0.0154])
    nowa = rl.read_rate_history(SAMPLES / "rates/norgesbank_NOWA_SHORT_RATES.csv")
    assert (len(nowa), nowa.rates[-1]) == (837, 0.03)
    with pytest.raises(ValueError, match="no mean reversion"):
        rl.Vasicek.fit(nowa)


def test_am92_is_listed_by_attained_age():
    table = rl.read_mortality(SAMPLES / "mortality/soa_t2360.xml")
    assert table.q(61, selected_at=60) == pytest.approx(0.00868)
    assert rl.Life(table, 40).survival(0, 25) == pytest.approx(8821.2612 / 9854.3036, abs=1e-7)


def test_tables_are_listed_and_chosen_by_their_descriptions():
    path = SAMPLES / "mortality/soa_t3123.xml"
    with pytest.raises(ValueError, match=r"Employee.*Healthy Annuitant.*Disabled Retiree"):
        rl.read_mortality(path)
    assert rl.read_mortality(path, column="healthy annuitant") == rl.read_mortality(
        path, column="2"
    )


def test_the_2012_iam_table_with_scale_g2():
    table = rl.read_mortality(SAMPLES / "mortality/soa_t2585.xml")
    scale = rl.read_improvement(SAMPLES / "mortality/soa_t2583.xml")
    cohorts = [table.projected(scale, base_year=2012, born=x - 30) for x in (2012, 2013, 2014)]
    assert [round(1000 * x.q(30), 3) for x in cohorts] == [0.741, 0.734, 0.726]


def test_blocks_and_labels():
    destatis = SAMPLES / "mortality/destatis_12621-0001.csv"
    assert rl.read_mortality(destatis, "female", "1992/94").q(0) == pytest.approx(0.0051431)
    dav = SAMPLES / "mortality/dav2008t_both_sexes.csv"
    assert rl.read_mortality(dav, "female", column="2. Ordnung Aggregat").q(1) == pytest.approx(
        0.000289
    )
    assert rl.read_mortality(dav, "male", column="Raucher (Zuschlag 45%)").q(0) == pytest.approx(
        0.006615
    )


def test_a_select_table_with_a_column_a_duration():
    table = rl.read_mortality(SAMPLES / "model_points/lifelib_mort_table.xlsx")
    assert table.q([18, 19, 20], selected_at=18) == pytest.approx(
        [2.310671e-4, 2.588520e-4, 2.903230e-4]
    )


@pytest.mark.parametrize("date", ["10/06/2023", "2023-10-06", "6 Oct 2023"])
def test_the_treasurys_par_yields(date):
    path = SAMPLES / "rates/us_treasury_par_yields.csv"
    curve = rl.read_curve(path, date, quote="par", compounding="semiannual")
    coupons = 0.0478 / 2 * curve.discount(np.arange(1, 21) / 2).sum()
    assert coupons + curve.discount(10) == pytest.approx(1)
    with pytest.raises(ValueError, match="quote="):
        rl.read_curve(path, date, compounding="semiannual")
