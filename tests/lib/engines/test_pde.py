"""The PDE's numerics, its error estimate and its reach."""

import math
import warnings

import numpy as np
import pytest
from cases import CASES, IMMORTAL, LIFE, NO_INTEREST, RATES, agrees, endowment, setup, slow
from scipy.integrate import quad

import reserving_lib as rl
from reserving_lib import products
from reserving_lib.numerics.radau import tableau
from reserving_lib.numerics.spectral import element

R, A = rl.short_rate, rl.average_rate
CAP = products.cap(1, 10, 0.04)


def assert_close(V, exact, *point, tolerance=1e-6):
    found, expected = V.estimate(*point), exact(*point) if callable(exact) else exact
    assert found.value == pytest.approx(expected, abs=tolerance * V.scale, rel=tolerance)
    assert np.all(np.abs(found.value - expected) <= found.error + 1e-12 * V.scale)


@pytest.mark.parametrize(
    ("function", "expression"),
    [
        (lambda t, r, y: 1.0 * (r >= 0.0437), 1.0 * (R >= 0.0437)),
        (lambda t, r, y: 2 if r > 0.031 else 1, 1 + (R > 0.031)),
        (lambda t, r, y: 30 * max(r - 0.025, 0), 30 * rl.maximum(R - 0.025, 0)),
        (lambda t, r, y: 1.0 * ((r > 0.03) & (r < 0.031)), (R > 0.03) * (R < 0.031)),
        (lambda t, r, y: np.where(t < 6.283, 1.0, 3.0), 3 - 2 * (rl.time < 6.283)),
        (lambda t, r, y: 1.0 * (y >= 0.033 * t), 1.0 * (A >= 0.033)),
    ],
)
@pytest.mark.parametrize("payment", [lambda x: rl.LumpSum(x, 10), lambda x: rl.Annuity(x, 4, 10)])
def test_plain_functions_with_hidden_breaks(function, expression, payment):
    V = rl.reserve(payment(function), LIFE, RATES)
    assert V.method == "pde"
    assert_close(V, rl.reserve(payment(expression), LIFE, RATES, "formula"), 2, [0.02, 0.04], 0.06)


@pytest.mark.slow
def test_a_moving_threshold_is_met_or_warned_about():
    def digital(s):
        return rl.reserve(products.cap(1, s, 0.02 + 0.002 * s), LIFE, RATES)(0)

    V = rl.reserve(rl.Annuity(lambda t, r, y: 1.0 * (r >= 0.02 + 0.002 * t), end=10), LIFE, RATES)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = V.estimate(0)
    assert abs(found.value - quad(digital, 0, 10, epsabs=1e-10)[0]) <= found.error < 1e-4
    assert bool(caught) == (found.error > 1e-6 * V.scale)


def test_thresholds_on_both_variables_agree_with_simulation():
    contract = rl.LumpSum((R > 0.03) * (A < 0.03), at=8)
    found = rl.reserve(contract, LIFE, RATES, "monte-carlo", paths=1_000_000).estimate(0)
    assert rl.reserve(contract, LIFE, RATES)(0) == pytest.approx(found.value, abs=4 * found.error)


@pytest.mark.parametrize("gap", [0.1, 1e-3, 1e-6])
def test_close_to_a_discontinuous_payment(gap):
    near = 0.04 + 0.01 * math.sqrt(gap) * np.linspace(-3, 3, 13)
    assert_close(rl.reserve(CAP, LIFE, RATES, "pde"), rl.reserve(CAP, LIFE, RATES), 10 - gap, near)
    binary = setup("binary")
    point = 10 - max(gap, 1e-3), 0.04, 0.04 * (10 - max(gap, 1e-3))
    assert_close(rl.reserve(*binary, "pde"), rl.reserve(*binary), *point)


def test_the_estimate_covers_rounding_seconds_before_a_jump_in_the_average():
    V, exact = (rl.reserve(*setup("binary"), method) for method in ("pde", "formula"))
    point = 10 - 1e-6, 0.04, 0.04 * (10 - 1e-6)
    with pytest.warns(rl.AccuracyWarning):
        found = V.estimate(*point)
    assert abs(found.value - exact(*point)) <= found.error < 1e-3 * V.scale


def test_the_nodes_are_real_and_the_textbook_ones():
    radau, lobatto = tableau(3).nodes, element(3).nodes
    assert radau.dtype == lobatto.dtype == float  # NumPy 2.5 gives a polynomial's roots as complex
    assert radau == pytest.approx([(4 - 6**0.5) / 10, (4 + 6**0.5) / 10, 1], abs=1e-15)
    assert lobatto == pytest.approx([0, 0.5 - 0.05**0.5, 0.5 + 0.05**0.5, 1], abs=1e-15)


def test_far_points_are_solved_for():
    V, exact = (rl.reserve(endowment(), LIFE, RATES, method) for method in ("pde", "formula"))
    assert_close(V, exact, [[0], [5]], [-0.4, 0.03, 0.9])
    V, exact = (rl.reserve(*setup("binary"), method) for method in ("pde", "formula"))
    assert_close(V, exact, 5, [[-0.2], [0.3]], [-3, 0.2, 0.9, 12])


def test_tolerance_is_met_or_a_warning_given():
    exact = rl.reserve(CAP, LIFE, RATES)
    assert_close(rl.reserve(CAP, LIFE, RATES, "pde", tolerance=1e-9), exact, 0, tolerance=1e-9)
    with pytest.warns(rl.AccuracyWarning, match="above the tolerance"):
        rl.reserve(CAP, LIFE, RATES, "pde", tolerance=1e-14)(0)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("own", "known"),
    [
        (
            rl.Diffusion(lambda t, r: 0.1 * (0.02 - r), lambda t, r: 0.01, 0.03, gamma=0.2),
            rl.Vasicek(0.1, 0.02, 0.01, 0.03, gamma=0.2),
        ),
        (rl.Diffusion(lambda t, r: 0.1 * (0.06 - r), 0, 0.03), rl.Vasicek(0.1, 0.06, 0, 0.03)),
        slow(
            rl.Diffusion(lambda t, r: 0.2 * (0.05 - r), lambda t, r: 0.2 * math.sqrt(r), 0.03),
            rl.CIR(0.2, 0.05, 0.2, 0.03),
        ),
        (
            rl.Diffusion(lambda t, r: 0.2 * (0.04 - r), lambda t, r: 0.06 * np.sqrt(abs(r)), 0.03),
            rl.CIR(0.2, 0.04, 0.06, 0.03),
        ),
        (
            rl.Diffusion(lambda t, r: 1e-4 * t, 0.01, 0.03),
            rl.HullWhite(0, 0.01, rl.Curve.flat(0.03)),
        ),
    ],
)
def test_a_users_diffusion(own, known):
    contract = 10 * CAP - products.premiums(10, 0.04, 0.2)
    exact = rl.reserve(contract, LIFE, known)
    assert_close(rl.reserve(contract, LIFE, own), exact, [[0], [6]], [0.005, 0.03, 0.07])
    found = rl.reserve(contract, LIFE, own, "monte-carlo", paths=20_000).estimate(0)
    assert abs(found.value - exact(0)) <= 4 * found.error


def test_a_drift_that_jumps_in_time():
    rates = rl.Diffusion(lambda t, r: np.where(t < 3.3, 0.004, -0.002), 0.01, 0.03)
    mean = 0.3 + 0.004 * (100 - 6.7**2) / 2 - 0.002 * 6.7**2 / 2
    assert_close(
        rl.reserve(rl.LumpSum(1, 10), IMMORTAL, rates), math.exp(1e-4 * 1000 / 6 - mean), 0
    )


def test_a_lognormal_rate_agrees_with_simulation():
    rates = rl.Diffusion(lambda t, r: 0.2 * (0.04 - r), lambda t, r: 0.3 * r, 0.03)
    found = rl.reserve(CAP, LIFE, rates, "monte-carlo", paths=60_000).estimate(0)
    assert rl.reserve(CAP, LIFE, rates)(0) == pytest.approx(found.value, abs=4 * found.error)


def test_the_average_under_cir():
    # Discounting a payment of exp(-y) is a bond under twice the rate, which is CIR again.
    rates, doubled = rl.CIR(0.2, 0.04, 0.06, 0.03), rl.CIR(0.2, 0.08, 0.06 * 2**0.5, 0.06)
    V = rl.reserve(rl.LumpSum(lambda t, r, y: np.exp(-y), 10), IMMORTAL, rates)
    assert_close(V, doubled.discount(10), 0)
    binary = setup("binary")[0]
    found = rl.reserve(binary, LIFE, rates, "monte-carlo", paths=40_000).estimate(0)
    assert rl.reserve(binary, LIFE, rates)(0) == pytest.approx(found.value, abs=4 * found.error)


def test_a_treaty_on_a_reserve_from_the_pde():
    ceded = rl.reserve(products.pension(20_000, 40, 90), LIFE, RATES, "pde")
    V = rl.reserve(products.reinsurance(ceded, 40, 0.02, 0.5), LIFE, RATES)
    assert V.method == "pde"
    assert V(0) == pytest.approx(CASES["reinsurance"]["points"][0]["value"], abs=0.15)


@pytest.mark.parametrize("inner", ["formula", "pde"])
def test_surrender_at_the_reserve_changes_nothing(inner):
    """Cantelli's theorem."""
    V = rl.reserve(endowment(), LIFE, RATES, inner)
    lapsing = rl.MultiState({("alive", "dead"): LIFE.mortality, ("alive", "lapsed"): 0.08}, 30)
    W = rl.reserve(endowment() + rl.OnTransition(V, to="lapsed", end=10), lapsing, RATES)
    assert W(3, 0.05) == pytest.approx(V(3, 0.05), abs=0.1)


def test_the_explicit_scheme_converges():
    exact, errors = rl.reserve(endowment(), LIFE, RATES)(5, 0.06), []
    for dt, dr in [(0.02, 0.004), (0.005, 0.001)]:
        V = rl.reserve(endowment(), LIFE, RATES, "explicit", time_step=dt, rate_step=dr)
        found = V.estimate(5, 0.06)
        errors.append(abs(found.value - exact))
        assert errors[-1] < 2 * found.error
    assert errors[1] < errors[0] / 2.5 < 100


def test_the_explicit_scheme_refuses_the_papers_steps_read_in_percent():
    with pytest.raises(ValueError, match=r"unstable.*limit is time_step=0\.0069"):
        rl.reserve(CAP, LIFE, RATES, "explicit", time_step=0.1, rate_step=1 / 1200)


@pytest.mark.parametrize(
    ("contract", "rates", "point"),
    [
        # The average runs through its threshold within weeks.
        (rl.Annuity(A < 0.08, end=2.5), rl.Vasicek(2, 0.02, 0.01, 0.001), (1.5, 0.0, 0.123)),
        # The threshold is nearly parallel to the axis of y.
        (rl.LumpSum(R > A, 40), rl.Vasicek(0.5, 0.02, 0.01, 0.0), (39, 0.12, 3.198)),
        # Drift carries the jump much faster than diffusion smooths it.
        (rl.Annuity(R < 0.04, end=2.5), rl.Vasicek(2, 0.05, 1e-4, 0.001), (1.5, 0.0)),
        # The points asked about span far more than the rate can diffuse.
        (rl.Annuity(1 + 10 * R, end=1), rl.Vasicek(0.5, -0.01, 0.01, 0.07), (0, [0.04, 0.12])),
    ],
)
def test_narrow_features_are_not_missed(contract, rates, point):
    assert_close(
        rl.reserve(contract, LIFE, rates, "pde"), rl.reserve(contract, LIFE, rates), *point
    )


def test_a_linked_payment_on_a_very_fast_exit():
    contract, life = rl.OnTransition(R >= 0.04, end=5), rl.Life(1e4, 30)
    point = 1, 0.04 + np.array([-1e-2, -1e-4, 0, 1e-5])
    assert_close(
        rl.reserve(contract, life, RATES, "pde"), rl.reserve(contract, life, RATES), *point
    )


@pytest.mark.filterwarnings("ignore::reserving_lib.AccuracyWarning")
def test_the_estimate_from_refinement_holds_on_a_coarse_mesh():
    """A threshold that moves between the nodes costs the order, so little margin is left."""
    moving = rl.Annuity(0.02 + 0.003 * rl.time <= R, end=10)
    rates = np.linspace(0, 0.08, 41)
    found = rl.reserve(moving, LIFE, RATES, "pde", tolerance=1e-3).estimate(9.5, rates)
    errors = np.abs(found.value - rl.reserve(moving, LIFE, RATES)(9.5, rates))
    assert 0.2 < (errors / found.error).max() <= 1


def test_the_error_covers_a_heavy_tail():
    rates = rl.Diffusion(
        lambda t, r: 0.0408 - 0.5921 * r, lambda t, r: r**1.5 if r > 0 else 0, 0.06
    )
    assert agrees(rl.reserve(rl.LumpSum(1, 20), IMMORTAL, rates), 0.2582286, within=5e-8)


def test_the_formulas_error_covers_a_functions():
    V = rl.reserve(rl.Annuity(1), rl.Life(lambda x: 1.5 * x**0.5 / 400, 0), NO_INTEREST)
    assert agrees(V, 400 ** (2 / 3) * math.gamma(5 / 3))


def test_a_model_that_lives_above_zero():
    def drift(t, r):
        return r * (0.1 * (math.log(0.04) - math.log(r)) + 0.25**2 / 2)

    rates = rl.Diffusion(drift, lambda t, r: 0.25 * r, 0.03)
    assert agrees(rl.reserve(rl.LumpSum(1, 20), IMMORTAL, rates), 0.467737, within=5e-7)
