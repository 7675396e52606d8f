"""A basis whose curve is extended, or shocked by maturity."""

import io

import numpy as np
import polars as pl
import pytest
from cases import CURVE, LAW, RATES, assert_fault_on_its_line
from pytest import approx

import reserving_lib as rl
from reserving_lib import products

BASIS = """\
format_version = 3
[rates]
model = "hull-white"
a = 0.03
sigma = 0.007
curve = "curve.csv"
ufr = 0.0345
alpha = 0.12
to = 120
[mortality]
law = "gompertz-makeham"
alpha0 = 0.00127529
alpha1 = 2.51137e-6
alpha2 = 0.1271853
[shocks.twist]
rates = [[1, 0.01], [30, -0.002]]
"""
SPOTS = {1: 0.01, 5: 0.015, 10: 0.018, 20: 0.017}
MARKET = rl.Curve.from_spot_rates(list(SPOTS), list(SPOTS.values()), compounding="annual")
TWIST = {1: 0.01, 30: -0.002}
BOOK = pl.DataFrame(
    {
        "policy_id": [1, 2, 3],
        "product": ["pension", "endowment", "cap"],
        "age": [30.0, 45.5, 50.0],
        "term": [40, 20, 12],
        "duration": [0.0, 3.25, 2.0],
        "benefit": [20_000, 100_000, 100_000],
        "premium": [3000, 4000, 0],
        "threshold": 0.025,
        "adjustment": [0.2, 0.2, None],
    }
)
CONTRACTS = [
    products.pension(20_000, 40, 90, 0.025, 0.2) - 3000 * products.premiums(40),
    products.endowment(100_000, 20) - 4000 * products.premiums(20, 0.025, 0.2),
    products.cap(100_000, 12, 0.025),
]


@pytest.fixture(autouse=True)
def beside_the_curve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{years},{spot}" for years, spot in SPOTS.items()]
    text = "\n".join(["Annually compounded", "maturity,spot rate", *rows])
    (tmp_path / "curve.csv").write_text(text)


def by_reserve(a, sigma, curve, lapses=0):
    for contract, policy in zip(CONTRACTS, BOOK.rows(named=True), strict=True):
        rates = rl.HullWhite(a, sigma, curve, observed_at=policy["duration"])
        leaving = lapses * (rl.time < policy["term"])
        life = rl.MultiState({("in", "dead"): LAW, ("in", "lapsed"): leaving}, policy["age"])
        yield rl.reserve(contract, life, rates)(policy["duration"], rates.r0)


@pytest.mark.parametrize("is_bare", [False, True])
def test_the_curve_is_extended_and_then_shocked(is_bare):
    text = BASIS.replace('"hull-white"\na = 0.03\nsigma = 0.007', '"curve"') if is_bare else BASIS
    found = rl.value_policies(BOOK, rl.read_basis(io.StringIO(text)))
    curve = MARKET.extended(0.0345, 0.12, to=120)
    model = (0, 0) if is_bare else (0.03, 0.007)
    for column, own in [("reserve", curve), ("reserve_twist", curve.shifted(TWIST))]:
        assert found[column].to_list() == approx(list(by_reserve(*model, own)), abs=0.1)


@pytest.mark.slow
def test_a_fitted_model_with_dynamic_lapses():
    curve = MARKET.extended(0.0345, 0.12)
    rates = rl.HullWhite.fit(curve, [5, 20], [10, 20], [0.0066, 0.0047])
    lapse = {"by_rate": [[0.02, 0], [1, 1.96]], "pays": "nothing"}
    basis = rl.Basis(rates, LAW, lapse=lapse, shocks={"twist": {"rates": TWIST}})
    lapses = 2 * rl.maximum(rl.short_rate - 0.02, 0)
    expected = by_reserve(rates.a, rates.sigma, curve.shifted(TWIST), lapses)
    assert rl.value_policies(BOOK, basis)["reserve_twist"].to_list() == approx(
        list(expected), abs=0.2
    )


@pytest.mark.parametrize("given", [[[7, 0.01]], ((1, 0.01), (9, 0.01)), np.array([[3, 0.01]])])
def test_equal_changes_are_the_parallel_shock(given):
    shocks = {"listed": {"rates": given}, "parallel": {"rates": np.float64(0.01)}}
    found = rl.value_policies(BOOK, rl.Basis(CURVE, LAW, shocks=shocks))
    assert found["reserve_listed"].to_list() == approx(found["reserve_parallel"].to_list())


@pytest.mark.parametrize("rates", [RATES, rl.CIR(0.2, 0.04, 0.06, 0.03), rl.ConstantRate(0.03)])
def test_a_model_without_a_curve_is_refused_by_name(rates):
    with pytest.raises(ValueError, match=f"shocks.twist.*need a curve.*{type(rates).__name__}"):
        rl.Basis(rates, LAW, shocks={"twist": {"rates": [[1, 0.01]]}})


def test_a_change_that_looks_like_percent_gets_a_warning():
    with pytest.warns(UserWarning, match="if 0.5 is in percent"):
        rl.read_basis(io.StringIO(BASIS.replace("[1, 0.01]", "[1, 0.5]")))


@pytest.mark.parametrize(
    ("number", "line", "cause"),
    [
        (7, "ufr = 3.45", "rates are decimals"),
        (7, "ufrr = 0.0345", "Did you mean 'ufr'"),
        (8, "alpha = 12", "decimal up to 1"),
        (9, "to = 20", "already reaches 20"),
        (16, "rates = [0.01, 0.002]", r"\[years, change\]"),
        (16, "rates = []", r"\[years, change\]"),
        (16, "rates = [[1, 0.01], [1, 0.02]]", "years that rise"),
        (16, "rates = [[1, 0.01], [30]]", "must be a number or an array"),
        (16, "rates = [[1, 100], [30, 20]]", "rates are decimals"),
        (16, "rates = [[1,0,01], [30,0,002]]", "decimal comma"),
        (16, "rates = { 1 = 0.01 }", "must be a number"),
    ],
)
def test_a_fault_shows_its_line(number, line, cause):
    assert_fault_on_its_line(BASIS, number, line, cause)


def test_an_extension_needs_both_its_numbers():
    with pytest.raises(ValueError, match="lacks the key 'alpha'"):
        rl.read_basis(io.StringIO(BASIS.replace("alpha = 0.12\n", "")))
