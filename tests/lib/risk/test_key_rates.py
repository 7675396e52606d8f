"""Key rates against exact ones, and against valuations that are built anew on shifted curves."""

import numpy as np
import pytest
from cases import CURVE, IMMORTAL, LAW, LIFE, RATES, disability_life
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import reserving_lib as rl
from reserving_lib import products

# CURVE is sparse, and a test of its own says what that does.
pytestmark = pytest.mark.filterwarnings("ignore:the curve has too few maturities")

KEYS = [3, 10, 30]
FLAT = rl.Curve.flat(0.02)
FLAT_FORWARD = rl.Curve(CURVE.maturities, CURVE.discount_factors, interpolation="flat-forward")
SAVINGS = products.endowment(100_000, 10) - 8500 * products.premiums(10, 0.028, 0.2)
TECHNICAL = rl.reserve(SAVINGS, LIFE, rl.ConstantRate(0.025))
TABLE = rl.MortalityTable(range(110), np.append(LAW.q(np.arange(109)), 1))


def hull_white(curve):
    return rl.HullWhite(0.05, 0.008, curve, gamma=0.1)


def bare(curve):
    return curve


def tents(keys, years):
    """As (key, year)."""
    return np.array([np.interp(years, keys, row) for row in np.eye(len(keys))])


@pytest.mark.parametrize("model", [hull_white, bare])
@given(st.lists(st.integers(1, 60), min_size=1, max_size=4, unique=True).map(sorted))
def test_fixed_payments_have_their_durations_shared_out(model, keys):
    years = np.arange(1, 41)
    V = rl.reserve(rl.LumpSum(1000, at=years), LIFE, model(rl.Curve.flat(0.02)))
    present_values = 1000 * LIFE.survival(0, years) * np.exp(-0.02 * years)
    assert V.key_rates(keys) == approx(-tents(keys, years) @ (years * present_values), abs=1e-3)


def test_a_payment_of_the_short_rate_follows_the_slope_of_the_shift():
    """It is worth P f, and a shift h(t) of the spot rates moves f by h + t h'."""
    curve = rl.Curve.flat(0.02)
    V = rl.reserve(rl.LumpSum(rl.short_rate, at=25), IMMORTAL, hull_white(curve))
    shift, slope = np.array([0.625, 0.375]), np.array([-1, 1]) / 40
    exact = np.exp(-0.5) * (shift + 25 * slope - 0.02 * 25 * shift)
    assert V.key_rates([10, 50]) == approx(exact, abs=1e-8)


def dynamic_lapses(rates):
    lapses = 0.03 + 4 * rl.maximum(rl.spot_rate(5) - 0.028, 0)
    life = rl.MultiState({("active", "dead"): LAW, ("active", "lapsed"): lapses}, 30)
    return SAVINGS + rl.OnTransition(TECHNICAL, to="lapsed", end=10), life


def annuity_option(rates):
    life = rl.Life(TABLE, 55)
    annuity = rl.reserve(rl.Annuity(1, start=10, frequency=1), life, rates)
    return rl.LumpSum(100_000 * rl.maximum(annuity / 12 - 1, 0), at=10), life


def treaty(rates):
    ceded = rl.reserve(products.pension(20_000, 20, 60), LIFE, rates)
    return products.reinsurance(ceded, 20, 0.03, 0.5), LIFE


def disability(rates):
    linked = 100_000 * (1 + 0.2 * (rl.short_rate >= 0.028))
    return rl.Annuity(linked, end=20, state="disabled"), disability_life()


def bermudan(rates):
    return rl.Surrender(SAVINGS, TECHNICAL, at=range(1, 10)), LIFE


def american(rates):
    value = 100_000 * np.exp(0.025 * (rl.time - 10))
    return rl.Surrender(products.endowment(100_000, 10), value, start=2, end=9), LIFE


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("case", "model", "curve", "tolerance"),
    [
        (dynamic_lapses, hull_white, CURVE, 1e-4),
        (annuity_option, hull_white, CURVE, 1e-4),
        (treaty, hull_white, CURVE, 1e-4),
        (disability, hull_white, FLAT_FORWARD, 1e-4),
        (bermudan, hull_white, CURVE, 1e-4),
        (treaty, bare, CURVE, 1e-6),
        (annuity_option, bare, FLAT_FORWARD, 1e-6),
        pytest.param(dynamic_lapses, bare, CURVE, 1e-5, marks=pytest.mark.slow),
        # The forward rate only grazes this threshold, so narrow steps magnify the engine's error.
        pytest.param(disability, bare, CURVE, 1e-4, marks=pytest.mark.slow),
        pytest.param(bermudan, bare, CURVE, 1e-5, marks=pytest.mark.slow),
        pytest.param(american, hull_white, CURVE, 2e-3, marks=pytest.mark.slow),
    ],
)
def test_each_is_the_slope_of_a_new_valuation_and_they_add_up(case, model, curve, tolerance):
    def valued(change, **options):
        rates = model(curve.shifted(change))
        return rl.reserve(*case(rates), rates, **options)

    step = 1e-6 if model is bare else 5e-4 if case is american else 2e-5

    def slope(change_by):
        up, down = (valued(change_by(x), tolerance=1e-6)(0) for x in (step, -step))
        return (up - down) / (2 * step)

    found = valued(0).key_rates(KEYS)
    size = np.abs(found).sum()
    assert size > 10_000
    anew = [slope(lambda x, key=key: dict.fromkeys(KEYS, 0) | {key: x}) for key in KEYS]
    assert found == approx(anew, abs=tolerance * size)
    assert found.sum() == approx(slope(lambda x: x), abs=tolerance * size)


@pytest.mark.parametrize(
    ("method", "options", "tolerance"),
    [
        ("pde", {}, 1e-6),
        ("monte-carlo", {"paths": 4000}, 0.02),
        pytest.param("explicit", {}, 0.02, marks=pytest.mark.slow),
    ],
)
def test_every_engine(method, options, tolerance):
    contract = products.endowment(100_000, 5) + rl.Annuity(100_000 * rl.short_rate, end=10)
    exact = rl.reserve(contract, LIFE, hull_white(CURVE)).key_rates([5, 10])
    found = rl.reserve(contract, LIFE, hull_white(CURVE), method, **options).key_rates([5, 10])
    assert found == approx(exact, abs=tolerance * np.abs(exact).sum())


@pytest.mark.filterwarnings("ignore:.*sampling error")
def test_monte_carlo_takes_steps_that_many_paths_cross():
    cap = products.cap(100_000, 10, 0.03), LIFE, hull_white(CURVE)
    exact = rl.reserve(*cap).key_rates(KEYS)
    for seed in range(4):
        found = rl.reserve(*cap, "monte-carlo", paths=20_000, seed=seed).key_rates(KEYS)
        assert found == approx(exact, abs=0.05 * np.abs(exact).sum())


@pytest.mark.parametrize("outer", [hull_white, bare])
@pytest.mark.parametrize(
    ("inner", "moves"),
    [
        (FLAT, True),
        (rl.Curve.flat(0.02), False),
        (hull_white(rl.Curve.flat(0.02)), True),
        (rl.ConstantRate(0.02), False),
        (rl.Curve.flat(0.01), False),
    ],
)
def test_a_nested_reserve_moves_if_it_is_on_the_same_curve(outer, inner, moves):
    bond = rl.reserve(rl.LumpSum(1, at=20), IMMORTAL, inner)
    V = rl.reserve(rl.LumpSum(bond, at=10), IMMORTAL, outer(FLAT))
    assert V.key_rates([0])[0] / V(0) == approx(-20 if moves else -10, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_sparse_curve_keeps_its_values_and_says_how_to_get_the_textbooks():
    keys = [1, 2, 5, 10, 30]
    curve = rl.Curve.from_spot_rates(keys, [0.04] * 5, compounding="continuous")

    def durations(curve, years):
        V = rl.reserve(rl.LumpSum(1, years), IMMORTAL, curve)
        return -V.key_rates(keys) / V(0)

    with pytest.warns(UserWarning, match=r"too few maturities.*Curve\(t, curve.discount\(t\)\)"):
        assert durations(curve, 20)[2] == approx(-6.57, abs=0.01)
    t = np.arange(1, 121) / 4
    assert durations(rl.Curve(t, curve.discount(t)), 20) == approx([0, 0, 0, 10, 10], abs=1e-6)
    assert durations(curve, 10) == approx([0, 0, 0, 10, 0], abs=1e-6)


def test_on_a_jump_there_is_none():
    V = rl.reserve(products.cap(100, 10, 0.02), LIFE, rl.Curve.flat(0.02))
    with pytest.warns(rl.AccuracyWarning, match="no key rate at 10 years"):
        V.key_rates([10])


def test_a_key_beyond_the_curve_bears_no_risk():
    V = rl.reserve(rl.LumpSum(1, at=5), IMMORTAL, rl.Curve([5], [0.9]))
    assert V.key_rates([5, 30]) == approx([-4.5, 0])


@pytest.mark.parametrize(
    "rates",
    [RATES, rl.CIR(0.2, 0.04, 0.06, 0.03), rl.ConstantRate(0.03), rl.Diffusion(0, 0.01, 0.03)],
)
def test_other_models_are_refused_by_name(rates):
    with pytest.raises(ValueError, match=f"under {type(rates).__name__}, which has no curve"):
        rl.reserve(SAVINGS, LIFE, rates).key_rates(KEYS)


@pytest.mark.parametrize("keys", [[], [5, 1], [5, 5], [[1, 5]], [-1, 5], [np.nan], {1: 0.01}])
def test_bad_maturities(keys):
    with pytest.raises(ValueError, match=r"^maturities must"):
        rl.reserve(SAVINGS, LIFE, CURVE).key_rates(keys)


def test_a_smooth_reserve_takes_four_valuations_a_key(monkeypatch):
    V = rl.reserve(rl.LumpSum(100, at=10), IMMORTAL, hull_white(FLAT))
    solves = []
    value = type(V.valuation.engine).value
    monkeypatch.setattr(type(V.valuation.engine), "value", lambda *x: solves.append(1) or value(*x))
    assert V.key_rates(KEYS) == approx([0, -1000 * FLAT.discount(10), 0], rel=1e-9, abs=1e-6)
    assert len(solves) == 4 * len(KEYS)
