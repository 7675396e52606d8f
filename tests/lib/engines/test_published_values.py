"""Values that others have published, as transcribed in the test suites named."""

import numpy as np
import pytest
import QuantLib as ql
from cases import CURVE, IMMORTAL

import reserving_lib as rl

FIVE_PERCENT = rl.ConstantRate(np.log(1.05))
SULT = rl.GompertzMakeham(0.00022, 2.7e-6, np.log(1.124))
pytestmark = pytest.mark.parametrize("method", ["formula", "pde"])


@pytest.mark.parametrize(
    ("age", "printed"),
    [
        (20, (19.9664, 8.0991, 0.04922, 0.61224)),
        (60, (14.9041, 7.9555, 0.29028, 0.57864)),
        (100, (2.7156, 2.7137, 0.87068, 0.00136)),
    ],
)
def test_standard_ultimate_life_table(age, printed, method):
    """Dickson, Hardy and Waters, by way of the tests of R's lifecontingencies."""
    contracts = (
        rl.Annuity(1, frequency=1),
        rl.Annuity(1, end=10, frequency=1),
        rl.OnTransition(1, frequency=1),
        rl.LumpSum(1, at=10),
    )
    values = [rl.reserve(x, rl.Life(SULT, age), FIVE_PERCENT, method)(0) for x in contracts]
    assert tuple(map(round, values, (4, 4, 5, 5))) == printed


@pytest.mark.parametrize(("arrears", "printed"), [(False, 19.588), (True, 19.338)])
def test_quarterly_annuity(arrears, printed, method):
    """LifeContingencies.jl, which gives these to 0.01."""
    V = rl.reserve(
        rl.Annuity(1, frequency=4, arrears=arrears), rl.Life(SULT, 20), FIVE_PERCENT, method
    )
    assert V(0) == pytest.approx(printed, abs=0.01)


def test_standard_sickness_death_model(method):
    """The SOA's model, by way of the Actuarial Notes wiki; solved exactly, not from its tables."""
    death = rl.GompertzMakeham(5e-4, 7.58e-5, 0.087)
    life = rl.MultiState(
        {
            ("healthy", "sick"): rl.GompertzMakeham(4e-4, 3.47e-6, 0.138),
            ("sick", "healthy"): lambda x: 3.47e-6 * np.exp(0.138 * (110 - x)),
            ("healthy", "dead"): death,
            ("sick", "dead"): 1.4 * death,
        },
        age=55,
    )
    benefits = rl.OnTransition(100_000) + rl.Annuity(12_000, state="sick")
    premium = rl.premium(benefits, rl.Annuity(1), life, FIVE_PERCENT, method)
    V = rl.reserve(benefits - premium * rl.Annuity(1), life, FIVE_PERCENT, method)
    assert round(premium, 2) == 6622.40
    assert (round(V(10), 1), round(V(10, state="sick"), 1)) == (44_243.8, 162_297.5)


@pytest.mark.parametrize(
    ("rates", "printed"),
    [
        (rl.Vasicek(0.1, 0.05, 0.05, 0.05), [0.95159745, 0.74834891]),
        (rl.CIR(0.2, 0.05, 0.2, 0.05), [0.95150115, 0.65226084]),
    ],
)
def test_zero_coupon_bonds(rates, printed, method):
    """FinancePy's tests."""
    values = [rl.reserve(rl.LumpSum(1, at=T), IMMORTAL, rates, method)(0) for T in (1, 10)]
    assert values == pytest.approx(printed, abs=5e-9 if method == "formula" else 1e-6)


def bond_call(rates, expiry, maturity, strike, method):
    bond = rl.reserve(rl.LumpSum(1, at=maturity), IMMORTAL, rates, method)
    option = rl.LumpSum(rl.maximum(bond - strike, 0), at=expiry)
    return rl.reserve(option, IMMORTAL, rates)(0)


def test_hull_white_bond_option(method):
    """TF Quant Finance's tests."""
    rates = rl.HullWhite(0.03, 0.02, rl.Curve.flat(0.01))
    assert bond_call(rates, 1, 5, np.exp(-0.04), method) == pytest.approx(0.02817777, abs=1e-7)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (rl.Vasicek(0.3, 0.04, 0.015, 0.01), ql.Vasicek(0.01, 0.3, 0.04, 0.015)),
        (rl.Vasicek(0.2, 0.04, 0.01, 0.02, gamma=0.3), ql.Vasicek(0.02, 0.2, 0.04, 0.01, 0.3)),
        (rl.CIR(0.3, 0.04, 0.08, 0.02), ql.CoxIngersollRoss(0.02, 0.04, 0.3, 0.08)),
    ],
)
def test_bonds_and_options_agree_with_quantlib(ours, theirs, method):
    bond = rl.reserve(rl.LumpSum(1, at=12), IMMORTAL, ours, method)
    assert bond(2, 0.05) == pytest.approx(theirs.discountBond(2, 12, 0.05), abs=1e-7)
    expected = theirs.discountBondOption(ql.Option.Call, 0.78, 3, 9)
    assert bond_call(ours, 3, 9, 0.78, method) == pytest.approx(expected, abs=1e-6)


def test_hull_white_reprices_its_curve(method):
    rates = rl.HullWhite(0.05, 0.01, CURVE)
    values = [rl.reserve(rl.LumpSum(1, T), IMMORTAL, rates, method)(0) for T in CURVE.maturities]
    tolerance = 1e-12 if method == "formula" else 1e-6
    assert values == pytest.approx(CURVE.discount_factors, abs=tolerance)
