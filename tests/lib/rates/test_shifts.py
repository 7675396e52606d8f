"""A curve that is shifted by maturity."""

import numpy as np
import pytest
from cases import CURVE
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import reserving_lib as rl

TWIST = {1: 0.01, 10: 0.005, 30: 0.0}


def moves(curve, changes, years):
    return curve.shifted(changes).spot(years) - curve.spot(years)


@pytest.mark.parametrize("changes", [TWIST, dict(reversed(TWIST.items()))])
def test_it_is_linear_between_the_listed_years_and_flat_outside(changes):
    years = [1, 2, 3, 5, 10, 20, 30, 60, 120]
    in_basis_points = [100, 850 / 9, 800 / 9, 700 / 9, 50, 25, 0, 0, 0]
    assert CURVE.shifted(changes).maturities.tolist() == years
    assert 1e4 * moves(CURVE, changes, years) == approx(in_basis_points, abs=1e-9)


@pytest.mark.parametrize("interpolation", ["cubic", "flat-forward"])
@pytest.mark.parametrize("extrapolate", [None, "flat-forward"])
@given(st.lists(st.floats(0, 150), min_size=1, max_size=6), st.floats(-0.02, 0.02))
def test_equal_changes_are_a_parallel_shift(interpolation, extrapolate, listed, change):
    """This holds between the maturities too, so those that are added leave the curve as it is."""
    options = {"interpolation": interpolation, "extrapolate": extrapolate}
    curve = rl.Curve(CURVE.maturities, CURVE.discount_factors, **options)
    years = np.linspace(0.01, 200 if extrapolate else 120, 300)
    assert moves(curve, dict.fromkeys(listed, change), years) == approx(change, abs=1e-9)


def test_it_is_flat_where_the_curve_extrapolates():
    """Going on at the shifted curve's last forward rate would turn a rise into a fall."""
    curve = rl.Curve([1, 10, 30], [0.98, 0.8, 0.5], extrapolate="flat-forward")
    assert moves(curve, {1: 0.01, 30: 0.002}, [30, 35, 60, 200]) == approx(0.002, abs=1e-8)


def test_a_flat_curve_can_be_twisted():
    found = moves(rl.Curve.flat(0.02), TWIST, [1, 10, 20, 30, 90])
    assert found == approx([0.01, 0.005, 0.0025, 0, 0], abs=1e-8)


def test_a_change_between_two_maturities_is_not_lost():
    assert moves(CURVE, {10: 0, 15: 0.01, 20: 0}, [10, 15, 20]) == approx([0, 0.01, 0])
    assert moves(CURVE, {0: 0.01, 1: 0}, [1e-3, 1]) == approx([0.01, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({}, "at least one maturity"),
        ({"10y": 0.01}, "a maturity in change must be a number"),
        ({-1: 0.01}, "a maturity in change must be at least 0"),
        ({2030: 0.01}, "a maturity in change must be at most"),
        ({10: 25}, "change at 10 years is 25, but rates are decimals"),
        ({10: np.nan}, "change at 10 years must be a finite"),
        ([0.01, 0.02], "change must be a number"),
    ],
)
def test_bad_changes(changes, cause):
    with pytest.raises(ValueError, match=cause):
        CURVE.shifted(changes)
