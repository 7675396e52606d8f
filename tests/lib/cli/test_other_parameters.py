"""What the notebooks draw away from their defaults."""

import json
from pathlib import Path
from types import SimpleNamespace

import matplotlib.image
import numpy as np
import pandas as pd
import pytest
from cases import LIFE
from scipy.stats import norm

import reserving_lib as rl
from reserving_lib import products
from reserving_lib.cli import main


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def figures(notebooks, **parameters):
    """The numbers of each figure, by name. Nothing may run off the edge of its picture."""
    given = [word for name, x in parameters.items() for word in ("-p", name, str(x))]
    assert main(["reproduce", "--out", "out", *notebooks.split(), *given]) == 0
    for path in Path("out").glob("*.png"):
        pixels = matplotlib.image.imread(path)[..., :3]
        assert pixels[[0, -1]].min() == 1 and pixels[:, [0, -1]].min() == 1, path.name
    return {x.stem: pd.read_csv(x) for x in Path("out").glob("*.csv")}


@pytest.mark.slow
def test_figure_10d_is_under_the_pricing_measure():
    rows = figures("05", gamma=0.1)["figure_10_reinsurance_paths_and_price"]
    line = rows.query("kind == 'line' and text == 'If claim and size were independent'")
    drawn = line[np.isclose(line.x, 0.01)].iloc[0]

    # For pricing, the long-run mean is b + gamma sigma / a = 3%, which is also r0.
    loading = 10 * (1 - np.exp(-4))
    variance = (0.01 / 0.1) ** 2 * (40 - loading - 0.1 * loading**2 / 2)
    chance = norm.cdf(0.02 * 40, 0.03 * 40, np.sqrt(variance))
    rates = rl.Vasicek(0.1, 0.02, 0.01, 0.03, gamma=0.1)
    share = 0.5 * rl.reserve(products.pension(20_000, 40, 90), LIFE, rates)(0)
    assert drawn.y_error < 0.07
    assert drawn.y == pytest.approx(chance * share / 1000, abs=3 * drawn.y_error)


@pytest.mark.slow
def test_the_market_chapter_on_quotes_of_a_known_model():
    swaps = {"swap_maturities": [1, 5, 20], "swap_rates": [-0.006, -0.004, 0.001]}
    curve = rl.Curve.from_par_yields(*swaps.values(), coupons_per_year=2).extended(0.0345, 0.1176)
    quotes = rl.HullWhite(0.1, 0.01, curve).swaption_volatility([[2], [10]], [1, 5, 20], 2)
    swaptions = {"expiries": [2, 10], "tenors": [1, 5, 20], "volatilities": quotes.tolist()}
    figures("13", **swaps, **swaptions, coupons_per_year=2, key_maturities=[10, 30])

    found = json.loads(Path("out/13_market.json").read_text())["results"]
    assert (found["fitted_a"], found["fitted_sigma"]) == pytest.approx((0.1, 0.01))
    assert found["premiums"]["fitted"] == pytest.approx(found["premiums"]["given"])
    # A cap and a floor make a plain benefit, whose duration is ten years.
    cap, floor = (found["key_rates_per_bp"][x]["10"] for x in ("Cap", "Floor"))
    assert cap + floor == pytest.approx(-100 * LIFE.survival(0, 10) * curve.discount(10))


@pytest.mark.slow
def test_the_market_chapter_on_lives_that_could_outlast_its_curve():
    figures("13", alpha0=0.02, alpha1=0, key_maturities=10)
    record = json.loads(Path("out/13_market.json").read_text())
    swaps = [record["parameters"][x] for x in ("swap_maturities", "swap_rates")]
    curve = rl.Curve.from_par_yields(*swaps, coupons_per_year=1).extended(0.0345, 0.1176)
    years = np.arange(20, 75)
    at_issue = np.exp(-0.02 * years) * curve.discount(years)
    exact = 100_000 * (at_issue.sum() / 16 - at_issue[0])
    assert record["results"]["annuity_option"]["no volatility"] == pytest.approx(exact)


@pytest.mark.slow
def test_a_rate_without_noise_draws_no_rounding():
    drawn = figures("01 02 05", sigma=0, paths=5)
    for name, rows in drawn.items():
        for panel, lines in rows.query("kind == 'line'").groupby("panel"):
            assert not 0 < lines.y.abs().max() < 1e-6, (name, panel)
        assert not rows.text.str.contains(r"\b1 paths", na=False).any()


@pytest.mark.slow
def test_small_amounts_are_not_drawn_in_thousands():
    amounts = {"benefit": 1, "pension": 1, "benefit_high": 1.5, "benefit_low": 1, "annuity": 1}
    drawn = figures("01 02 03 04 05 06 10 11 12", paths=1000, death_benefit=1, **amounts)
    for name, rows in drawn.items():
        assert not rows.text.str.contains("thousands", na=False).any(), name
    assert drawn["figure_08_binary_endowment"].text.str.endswith("pays 1.50", na=False).any()


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [{"b": 0.2}, {"sigma": 0.03}], ids=str)
def test_far_rates_keep_the_threshold_and_the_labels_in_view(parameters):
    rows = figures("03 05", **parameters)["figure_09_reinsurance_surfaces"]
    assert rows.query("kind == 'horizontal line'").y.tolist() == [0.02] * 3


@pytest.mark.slow
def test_a_retirement_age_given_as_a_time_is_warned_of(capsys):
    figures("02", retirement=67, paths=10)
    assert "02_pension: retirement after 67 years is at age 97" in capsys.readouterr().err


@pytest.mark.slow
def test_no_warning_is_about_a_threshold_that_nobody_gave(capsys):
    figures("05", sigma=0.02)
    assert "threshold" not in capsys.readouterr().err


@pytest.mark.slow
def test_chapter_8_takes_the_options_that_it_asks_for(capsys):
    Path("c.csv").write_text("Date,1 Yr,10 Yr,100 Yr\n03/31/2025,4,4,4\n03/28/2025,3,3,3\n")
    line = ["reproduce", "--out", "out", "08", "-p", "curve_file", "c.csv"]
    assert main(line) == 1
    assert "curve_name=" in capsys.readouterr().err
    options = {"curve_name": "2025-03-31", "quote": "par", "compounding": "semiannual"}
    rows = figures("08", curve_file="c.csv", **options)["own_basis"]
    spots = rows.query("kind == 'line' and text == 'Your curve, spot'").y
    assert spots.to_numpy() == pytest.approx(2 * np.log(1.02))


@pytest.mark.slow
@pytest.mark.parametrize(
    "parameters",
    [
        {"a": 0.3, "b": 0.05, "sigma": 0.02, "gamma": 0.2, "threshold": 0.047, "term": 7.5},
        {"a": 0, "gamma": -0.1, "age": 55, "alpha2": 0},
        {"threshold": 0.03, "term": 40, "reduction": 1},
        {"sigma": 0.001, "threshold": 0.024},
    ],
    ids=str,
)
def test_the_chapter_by_hand_agrees_with_the_library(parameters):
    figures("14", **parameters)
    record = json.loads(Path("out/14_by_hand.json").read_text())
    p = SimpleNamespace(**record["parameters"])
    rates = rl.Vasicek(p.a, p.b, p.sigma, p.r0, p.gamma)
    life = rl.Life(rl.GompertzMakeham(p.alpha0, p.alpha1, p.alpha2), p.age)
    premiums = products.premiums(p.term, p.threshold, p.reduction)
    premium = rl.premium(products.endowment(p.benefit, p.term), premiums, life, rates)
    on_average = rl.reserve(rl.LumpSum(rl.average_rate >= p.threshold, at=p.term), life, rates)
    half_way = on_average(p.term / 2, p.r0, p.r0 * p.term / 2) / life.survival(p.term / 2, p.term)
    cap = rl.reserve(products.cap(p.benefit, p.term, p.threshold), life, rates)(0)

    by_hand = record["results"]
    assert by_hand["premium"] == pytest.approx(premium, rel=1e-9)
    assert by_hand["digital_on_average"] == pytest.approx(half_way, rel=1e-9)
    assert by_hand["cap_on_grid"] == pytest.approx(cap, abs=2e-4 * p.benefit)
