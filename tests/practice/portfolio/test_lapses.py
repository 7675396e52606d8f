"""Lapses and surrenders in a book, against projections that use nothing of the library's."""

import math
import warnings

import numpy as np
import polars as pl
import pytest
from cases import CURVE, LAW, RATES
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.integrate import quad
from scipy.stats import norm

import reserving_lib as rl
from reserving_lib import short_rate, time
from reserving_practice.portfolio.valuing import valuing
from reserving_practice.portfolio.valuing.common import UnbatchableError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

YEARLY = [0.1, 0.08, 0.05]
BY_RATE = [[0.03, 0.0], [0.08, 0.3]]
TECHNICAL = {"pays": "technical reserve", "technical_rate": 0.02, "charge": 0.05}
EXPENSES = {"per_policy": 60, "inflation": 0.02, "of_premium": 0.05}
PARTS = ["benefits", "premiums", "expenses"]


def policies(**columns):
    usual = {"age": 30.0, "term": 10.0, "duration": 2.5, "benefit": 1e5, "premium": 8770.0}
    return pl.DataFrame(usual | columns).with_columns(policy_id=pl.int_range(pl.len()))


def singly(book, basis, **options):
    def refuse(*_):
        raise UnbatchableError("the test says so")

    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match="the test says"):
        patch.setattr(valuing, "people_of", refuse)
        return rl.value_policies(book, basis, **options)


def projected(states, deaths, on_death, at_term, premium, rate, added):
    """Benefits, premiums and expenses of `policies()`, in small steps at a constant rate.

    `deaths(t)` is the generator among the living `states`, and `on_death(t)` what each of them
    pays out a year. Premiums are yearly, and lapses have the `added` intensity too.
    """
    step, ones = 1 / 2000, np.ones(states)
    times = 2.5 + step * np.arange(15_000)
    is_due = np.isclose(times, times.round())

    def half_step(t, force):
        change = (deaths(t) - force * np.eye(states)) * step / 2
        return np.eye(states) + change + change @ change / 2

    reserve, technical = at_term * ones, []
    for t, due in zip(times[::-1] + step / 2, is_due[::-1], strict=True):
        half = half_step(t, 0.02)
        technical.append(half @ reserve + on_death(t) * step / 2)
        reserve = half @ (half @ reserve + on_death(t) * step) - premium * due

    left, benefits, premiums, running = np.eye(states)[0], 0, 0, 0
    for t, due, paid in zip(times + step / 2, is_due, technical[::-1], strict=True):
        lapsing = added - math.log(1 - YEARLY[min(int(t), 2)])
        premiums += premium * due * left.sum()
        half = half_step(t, rate + lapsing)
        left = left @ half
        benefits += step * left @ (on_death(t) + lapsing * 0.95 * np.maximum(paid, 0))
        running += step * left.sum() * 60 * 1.02 ** (t - 2.5)
        left = left @ half
    return [benefits + at_term * left.sum(), premiums, running + 0.05 * premiums]


def force(age):
    return LAW.alpha0 + LAW.alpha1 * math.exp(LAW.alpha2 * age)


def one_life(at_term, premium, added):
    def deaths(t):
        return np.array([[-force(60 + t)]])

    return projected(1, deaths, lambda t: -1e5 * deaths(t)[0], at_term, premium, 0.04, added)


def last_survivor(premium, added):
    def deaths(t):
        x, y = force(60 + t), force(72 + t)
        return np.array([[-x - y, y, x], [0, -x, 0], [0, 0, -y]])

    return projected(3, deaths, lambda t: -1e5 * deaths(t).sum(axis=1), 0, premium, 0.04, added)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("way", [rl.value_policies, singly])
@pytest.mark.parametrize("by_rate", [{}, {"by_rate": BY_RATE}], ids=["by year", "by rate"])
def test_lapses_against_a_projection(way, by_rate):
    """The term cover's reserve changes sign within a year, as does the couple's."""
    book = policies(
        product=["mixed_endowment", "term", "second_death"],
        age=60.0,
        second_age=[None, None, 72.0],
        premium=[8770.0, 1400.0, 900.0],
        premium_frequency=1,
    )
    lapse = {"yearly": YEARLY} | by_rate | TECHNICAL
    found = way(book, rl.Basis(rl.ConstantRate(0.04), LAW, lapse=lapse, expenses=EXPENSES))
    added = 0.06 if by_rate else 0
    expected = [one_life(1e5, 8770, added), one_life(0, 1400, added), last_survivor(900, added)]
    assert found.select(PARTS).to_numpy() == approx(np.array(expected), abs=0.01)


@pytest.mark.parametrize("way", [rl.value_policies, singly])
def test_lapses_by_rate_stop_at_a_term_on_which_nothing_is_paid(way):
    lapse = {"by_rate": BY_RATE, "pays": "nothing"}
    basis = rl.Basis(rl.ConstantRate(0.04), rl.GompertzMakeham(0, 0, 0), lapse=lapse)
    own = {"own": lambda p: (rl.LumpSum(p.benefit, 15), rl.Contract())}
    found = way(policies(product="own"), basis, products=own)
    assert found["reserve"][0] == approx(1e5 * math.exp(-0.04 * 12.5 - 0.06 * 7.5))


def assert_same_as_singly(book, basis, products=None):
    together = rl.value_policies(book, basis, products=products)
    alone = singly(book, basis, products=products)
    # The PDE judges its own error against ten years of a pension.
    years = np.where(book["product"] == "pension", 10, 1)
    sizes = np.maximum(years * book["benefit"].to_numpy(), alone["benefits"].abs().to_numpy())[
        :, None
    ]
    gaps = (together.select(PARTS[:2]) - alone.select(PARTS[:2])).to_numpy() / sizes
    assert np.abs(gaps).max() < 1e-6


Q = np.append(LAW.q(np.arange(104)), 1)
TABLE = rl.MortalityTable(range(105), Q, select={x: Q[x : x + 2] / 2 for x in range(100)})
FLAT_FORWARD = rl.Curve(CURVE.maturities, CURVE.discount_factors, interpolation="flat-forward")
HULL_WHITE = rl.HullWhite(0.1, 0.01, CURVE, gamma=0.1)
slow = pytest.mark.slow


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("rates", "mortality", "lapse"),
    [
        (RATES, LAW, {"pays": "nothing"}),
        (rl.CIR(0.2, 0.04, 0.06, 0.03), LAW, TECHNICAL),
        (CURVE, LAW, TECHNICAL | {"by_rate": [[0.025, 0], [0.08, 0.3]]}),
        pytest.param(HULL_WHITE, TABLE, TECHNICAL, marks=slow),
        pytest.param(HULL_WHITE, LAW, {"pays": "nothing", "spot": 10}, marks=slow),
        pytest.param(rl.HullWhite(0.1, 0.01, FLAT_FORWARD), LAW, {"pays": "nothing"}, marks=slow),
        pytest.param(rl.Vasicek(0.3, 0.05, 0.002, 0.02), TABLE, TECHNICAL, marks=slow),
    ],
    ids=range(7),
)
def test_the_papers_contracts_under_lapses_by_rate(rates, mortality, lapse):
    book = policies(
        product=["endowment", "endowment", "pension", "pension", "cap", "cap", "put"],
        age=[30.0, 41.3, 45.0, 62.0, 30.0, 30.0, 50.0],
        term=[10.0, 17.5, 20.0, 5.0, 10.0, 10.0, 7.0],
        duration=[0.0, 3.2, 1.5, 4.99, 9.997, 7.54, 0.0],
        threshold=[0.04, 0.03, 0.035, 0.03, 0.03, 0.036, 0.05],
        adjustment=0.4,
        premium_frequency=[None, 4, None, None, None, None, 1],
    )
    lapse = {"yearly": YEARLY, "by_rate": BY_RATE} | lapse
    assert_same_as_singly(book, rl.Basis(rates, mortality, lapse=lapse))


def following_the_rate(p):
    bonus = 1 + 20 * rl.maximum(rl.spot_rate(5) - 0.02 - time / 1000, 0) + 100 * short_rate**2
    cover = rl.OnTransition(p.benefit * (1 + (short_rate < 0.03)), end=p.term, frequency=1)
    return cover + rl.Annuity(p.benefit / 10 * bonus, p.term - 2, p.term + 4, frequency=1)


@pytest.mark.slow
@pytest.mark.parametrize("rates", [RATES, pytest.param(HULL_WHITE, marks=slow)], ids=range(2))
def test_any_formula_in_the_rate_under_lapses_by_rate(rates):
    basis = rl.Basis(rates, LAW, lapse={"by_rate": BY_RATE, "pays": "nothing"})
    book = policies(product="own", age=[55.0, 70.0], duration=[0.0, 6.3], term=[8.0, 9.5])
    assert_same_as_singly(book, basis, {"own": following_the_rate})


@pytest.mark.slow
def test_their_cash_flows_are_those_of_one_policy_at_a_time():
    book = policies(product=["endowment", "pension"], age=75.0, threshold=0.035, adjustment=0.3)
    rates = rl.Vasicek(0.1, 0.02, 0.01, 0.03, gamma=0.2)
    basis = rl.Basis(rates, LAW, lapse={"yearly": YEARLY, "by_rate": BY_RATE} | TECHNICAL)
    _, flows = rl.value_policies(book, basis, cash_flows=True)
    _, expected = singly(book, basis, cash_flows=True)
    assert flows[:30].to_numpy() == approx(expected[:30].to_numpy(), abs=0.1)


@pytest.mark.slow
def test_a_law_that_cannot_be_tabulated_goes_to_the_pde():
    """Far below Feller's bound, the rate's density has a pole at zero."""
    rates, lapse = rl.CIR(0.2, 0.05, 0.2, 0.03), {"by_rate": BY_RATE, "pays": "nothing"}
    with pytest.warns(UserWarning, match="too sharp to tabulate"):
        found = rl.value_policies(
            policies(product="cap", threshold=0.001, premium=0), rl.Basis(rates, LAW, lapse=lapse)
        )
    lapses = np.interp(short_rate, *np.transpose(BY_RATE))
    life = rl.MultiState({("alive", "dead"): LAW, ("alive", "lapsed"): lapses}, 30)
    V = rl.reserve(rl.products.cap(1e5, 10, 0.001), life, rates)
    assert found["reserve"][0] == approx(V(2.5, 0.03), abs=0.1)


@pytest.mark.parametrize(
    "claim",
    [
        rl.OnTransition(1e5, "lapsed", end=5, frequency=1),
        rl.OnTransition(1e6 * short_rate, "lapsed", end=5),
    ],
)
def test_what_depends_on_the_rate_of_those_who_leave_goes_to_the_pde(claim):
    basis = rl.Basis(RATES, LAW, lapse={"by_rate": BY_RATE, "pays": "nothing"})
    with pytest.warns(UserWarning, match="paid later or by the rate"):
        found = rl.value_policies(policies(product="own"), basis, products={"own": lambda p: claim})
    lapses = np.interp(short_rate, *np.transpose(BY_RATE))
    life = rl.MultiState({("alive", "dead"): LAW, ("alive", "lapsed"): lapses}, 30)
    assert found["benefits"][0] == approx(rl.reserve(claim, life, RATES)(2.5, 0.03), abs=0.1)


def for_a_couple(p):
    cover = rl.OnTransition(p.benefit * 1.03 ** np.floor(time), "second", end=p.term, frequency=4)
    pension = rl.Annuity(p.benefit / 10, p.term, state=["both", "first"], guaranteed=3)
    return cover + pension + rl.Annuity(p.benefit / 20, state="second", frequency=2)


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.sampled_from(["whole_life", "pension", "first_death", "own"]),
    st.sampled_from([LAW, TABLE, rl.MortalityTable(range(105), Q, fractional="uniform")]),
    st.sampled_from([[0.05], [0.9, 0.3]]),
    st.sampled_from([35.0, 93.4]),
    st.sampled_from([None, 1, 4]),
    st.floats(0, 11),
)
def test_the_backward_pass_gives_the_nested_reserve(product, law, yearly, age, often, duration):
    book = policies(product=product, age=age, term=12.0, duration=duration)
    book = book.with_columns(premium_frequency=often)
    if product in ("first_death", "own"):
        book = book.with_columns(second_age=age - 1.5)
    basis = rl.Basis(RATES, law, lapse={"yearly": yearly} | TECHNICAL)
    assert_same_as_singly(book, basis, {"own": for_a_couple})


def with_a_right(p):
    return rl.Surrender(rl.LumpSum(p.benefit, p.term), 9400 * time, at=range(3, 10))


def value_with_a_right(product, book, *basis, cash_flows=False, **sections):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(a Surrender needs the PDE|are simulated from)")
        basis = rl.Basis(*basis, **sections)
        return rl.value_policies(book, basis, products={"own": product}, cash_flows=cash_flows)


@pytest.mark.parametrize(
    "product",
    [
        with_a_right,
        rl.vectorized(with_a_right),
        lambda p: (with_a_right(p), rl.Annuity(p.premium, end=p.term)),
        lambda p: p.benefit * rl.Surrender(rl.LumpSum(1, 10), 0.094 * time, at=range(3, 10)),
    ],
)
def test_premiums_stop_when_the_holder_surrenders(product):
    found = value_with_a_right(product, policies(product=["own"] * 2), RATES, LAW)
    assert found["reserve"].to_list() == approx([24_112.15] * 2, abs=0.01)


@pytest.mark.slow
def test_each_part_of_a_surrender_against_closed_forms():
    """One date. The holder leaves above a rate r*, so each part is a sum of bond options."""
    a, b, sigma, r0, mu, ahead = 0.1, 0.02, 0.01, 0.03, 0.01, 2.5

    def loading(years):
        return (1 - math.exp(-a * years)) / a

    def bond(years, r):
        drift = (b - sigma**2 / (2 * a**2)) * (loading(years) - years)
        return math.exp(drift - (sigma * loading(years)) ** 2 / (4 * a) - loading(years) * r)

    def annuity(years, r, growth=0.0):
        return quad(lambda s: math.exp((growth - mu) * s) * bond(s, r), 0, years)[0]

    mean = b + (r0 - b) * math.exp(-a * ahead) - (sigma * loading(ahead)) ** 2 / 2
    deviation = sigma * math.sqrt((1 - math.exp(-2 * a * ahead)) / (2 * a))
    critical, growth = 0.03, math.log(1.02)
    offer = 1e5 * math.exp(-5 * mu) * bond(5, critical) - 8770 * annuity(5, critical)
    to_the_date = math.exp(-mu * ahead) * bond(ahead, r0)

    def if_staying(value):
        density = norm(mean, deviation).pdf
        return to_the_date * quad(lambda r: value(r) * density(r), -0.2, critical)[0]

    benefits = if_staying(lambda r: 1e5 * math.exp(-5 * mu) * bond(5, r))
    benefits += to_the_date * offer * norm.sf(critical, mean, deviation)
    premiums = 8770 * (annuity(ahead, r0) + if_staying(lambda r: annuity(5, r)))
    later = 1.02**ahead * if_staying(lambda r: annuity(5, r, growth))
    expenses = 60 * (annuity(ahead, r0, growth) + later) + 0.05 * premiums

    found, flows = value_with_a_right(
        lambda p: rl.Surrender(rl.LumpSum(p.benefit, p.term), offer, at=5),
        policies(product="own"),
        rl.Vasicek(a, b, sigma, r0),
        rl.GompertzMakeham(mu, 0, 0),
        expenses=EXPENSES,
        cash_flows=True,
    )
    assert found.select(PARTS).row(0) == approx((benefits, premiums, expenses), rel=2e-5)
    assert found["reserve"][0] == approx(benefits + expenses - premiums, abs=0.1)
    assert flows["present_value"].sum() == approx(found["reserve"][0])
    real_mean = b + (r0 - b) * math.exp(-a * ahead)
    staying = norm.cdf(critical, real_mean, deviation) * math.exp(-3.5 * mu)
    assert flows["income"][3] == approx(8770 * staying, rel=0.01)
    assert flows["expenses"][3] == approx((60 * 1.02**3.5 + 0.05 * 8770) * staying, rel=0.01)


@pytest.mark.parametrize(
    ("right", "duration", "years_paying"),
    [({"at": 4}, 2.5, 1.5), ({"at": 4}, 4.0, 0), ({"at": 4}, 5.0, 5), ({"start": 4}, 2.5, 1.5)],
)
def test_under_a_constant_rate_everything_stops_on_the_best_date(right, duration, years_paying):
    found = value_with_a_right(
        lambda p: rl.Surrender(rl.LumpSum(p.benefit, p.term), 90_000 - 1000 * time, **right),
        policies(product="own", duration=duration),
        rl.ConstantRate(0),
        rl.GompertzMakeham(0, 0, 0),
        expenses={"per_policy": 60},
    )
    benefits = 1e5 if duration > 4 else 86_000
    expected = benefits, 8770 * years_paying, 60 * years_paying
    assert found.select(PARTS).row(0) == approx(expected, abs=0.01)


def test_a_surrender_beside_lapses_and_when_paid_up():
    book = policies(product="own", state=["in force", "paid up"])
    lapse = {"yearly": [0.05]} | TECHNICAL
    found = value_with_a_right(
        with_a_right, book, RATES, LAW, lapse=lapse, columns={"status": "state"}
    )
    life = rl.MultiState({("alive", "dead"): LAW, ("alive", "lapsed"): -math.log(0.95)}, 30)
    for premium, value in zip([8770, 0], found["reserve"], strict=True):
        net = rl.LumpSum(1e5, 10) - rl.Annuity(premium, end=10)
        technical = rl.reserve(net, rl.Life(LAW, 30), rl.ConstantRate(0.02))
        net += rl.OnTransition(0.95 * rl.maximum(technical, 0), "lapsed", end=10)
        V = rl.reserve(rl.Surrender(net, 9400 * time, at=range(3, 10)), life, RATES)
        assert value == approx(V(2.5, 0.03), abs=0.05)
