"""Smith-Wilson against EIOPA's published curves, and against what defines it."""

import numpy as np
import polars as pl
import pytest
from cases import LIFE, SAMPLES, needs_samples
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import solve_bvp

import reserving_lib as rl

# EIOPA's euro spot rates of 31 March 2023 at 1 to 20 years, and at some later ones.
LIQUID = [
    *(0.03472, 0.03315, 0.03140, 0.03009, 0.02930, 0.02886, 0.02860, 0.02847, 0.02845, 0.02850),
    *(0.02837, 0.02870, 0.02889, 0.02884, 0.02860, 0.02824, 0.02781, 0.02740, 0.02703, 0.02674),
]
LATER = {25: 0.02644, 30: 0.02696, 40: 0.02831, 60: 0.03023, 100: 0.03193, 150: 0.03278}
EURO = rl.Curve.from_spot_rates(range(1, 21), LIQUID, compounding="annual", name="Euro")


def test_eiopas_euro_curve():
    curve = EURO.extended(ufr=0.0345, alpha=0.117567)
    assert np.expm1(curve.spot(list(LATER))) == approx(list(LATER.values()), abs=0.2e-4)
    assert (curve.name, curve.maturities[-1]) == ("Euro", 150)


@pytest.mark.slow
@needs_samples
def test_all_of_eiopas_curves():
    """Its rates are rounded to 0.1 basis points, and the last liquid slope magnifies that."""
    parameters = pl.read_csv(SAMPLES / "rates" / "eiopa_Param_no_VA.csv", n_rows=5)
    countries = [x.removesuffix("_Values") for x in parameters.columns if x.endswith("_Values")]
    assert len(countries) == 53
    for country in countries:
        _, last_liquid, _, ufr, alpha = parameters[f"{country}_Values"]
        published = rl.read_curve(SAMPLES / "rates" / "eiopa_Curves_no_VA.csv", country)
        liquid = np.arange(1, last_liquid + 1)
        curve = rl.Curve(liquid, published.discount(liquid)).extended(ufr / 100, alpha)
        years = published.maturities
        assert curve.spot(years) == approx(published.spot(years), abs=0.5e-4), country


def test_it_is_the_curve_under_tension():
    """P exp(ωt) solves g'''' = α² g'', with g''(0) = 0, and g'' = -α g' at the last maturity."""
    alpha, force = 0.2, np.log(1.04)
    curve = rl.Curve([7.3], [0.9]).extended(0.04, alpha, to=40.5)

    def ends(start, end):
        return [start[0] - 1, start[2], end[0] - 0.9 * np.exp(force * 7.3), end[2] + alpha * end[1]]

    mesh = np.linspace(0, 7.3, 50)
    solution = solve_bvp(
        lambda t, g: np.array([*g[1:], alpha**2 * g[2]]), ends, mesh, np.ones((4, 50)), tol=1e-10
    )
    inside = np.linspace(0, 7.3, 30)
    assert curve.discount(inside) == approx(
        solution.sol(inside)[0] * np.exp(-force * inside), abs=1e-6
    )
    level, slope = solution.sol(7.3)[:2]
    beyond = np.array([8, 20, 40, 40.5])
    relative = level + slope * -np.expm1(-alpha * (beyond - 7.3)) / alpha
    assert curve.discount(beyond) == approx(relative * np.exp(-force * beyond), rel=1e-9)


@given(
    st.lists(st.integers(1, 600), min_size=1, max_size=15, unique=True),
    st.floats(-0.02, 0.06),
    st.floats(-0.01, 0.06),
    st.floats(0.1, 1),
    st.sampled_from(["cubic", "flat-forward"]),
)
def test_it_keeps_its_prices_and_reaches_the_ultimate_rate(months, level, ufr, alpha, between):
    years = np.sort(months) / 12
    spots = level + 0.01 * -np.expm1(-years / 5)
    market = rl.Curve.from_spot_rates(years, spots, compounding="annual", interpolation=between)
    curve = market.extended(ufr, alpha, to=250)
    assert curve.discount(years) == approx(market.discount_factors, rel=1e-9)
    assert np.expm1(curve.forward(249)) == approx(ufr, abs=1e-8)


def test_a_curve_with_many_close_maturities():
    years = np.arange(1, 601) / 12
    rounded = np.round(0.03 - 0.02 * np.exp(-years / 5), 5)
    market = rl.Curve.from_spot_rates(years, rounded, compounding="continuous")
    assert market.extended(0.0345, 0.05).spot(years) == approx(rounded, abs=1e-8)
    with pytest.raises(ValueError, match="cannot pass through these 600 maturities"):
        market.extended(0.0345, 1e-4)


def test_it_ends_at_to_unless_the_curve_extrapolates():
    with pytest.raises(ValueError, match="ends at 60 years"):
        EURO.extended(0.0345, 0.12, to=60).discount(61)
    going_on = rl.Curve.flat(0.02).extended(0.0345, 0.12, to=200)
    assert going_on.forward(300) == approx(np.log(1.0345))


def test_the_papers_pension_needs_it():
    pension = rl.products.pension(20_000, 40, 90, threshold=0.04, bonus=0.2)
    with pytest.raises(ValueError, match="extended"):
        rl.reserve(pension, LIFE, EURO)
    rates = rl.HullWhite(0.03, 0.007, EURO.extended(0.0345, 0.117567))
    by_formula, by_pde = (rl.reserve(pension, LIFE, rates, x)(0) for x in ("formula", "pde"))
    assert by_pde == approx(by_formula, abs=0.2)


def test_a_negative_discount_factor_is_refused():
    """Beyond the last maturity u, it reaches zero at u - log(1 - α / (f(u) - ω)) / α."""
    high = rl.Curve.from_spot_rates([10, 19.9, 20], [0.15] * 3, compounding="continuous")
    zero = 20 - np.log(1 - 0.05 / (0.15 - np.log(1.03))) / 0.05
    with pytest.raises(ValueError, match=f"at {np.ceil(zero):g} years would not be positive"):
        high.extended(0.03, 0.05)
    assert high.extended(0.03, 0.05, to=30).discount(30) > 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((3.45, 0.12), "ufr is 3.45, but rates are decimals"),
        ((np.nan, 0.12), "ufr must be a finite"),
        ((0.0345, 0), "alpha must be at least"),
        ((0.0345, 11.76), "alpha is 11.76"),
        ((0.0345, 0.12, 20), "already reaches 20 years"),
        ((0.0345, 0.12, 2150), "to must be at most"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        EURO.extended(*arguments)
