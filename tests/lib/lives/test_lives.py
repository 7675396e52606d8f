"""Laws, tables and transition probabilities."""

import numpy as np
import pytest
from cases import LAW, LIFE, NO_INTEREST, RATES
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import reserving_lib as rl

Q = [0.1, 0.2, 0.5, 1.0]
AGES = range(60, 64)


def test_survival_is_the_integral_of_the_force():
    assert LIFE.survival(2.5, 60) == pytest.approx(np.exp(-quad(LAW, 32.5, 90)[0]), rel=1e-12)
    stepped = rl.Life(lambda x: 0.01 if x < 64.37 else 0.2, 60)
    assert stepped.survival(0, 10) == pytest.approx(np.exp(-0.0437 - 0.2 * 5.63), rel=1e-9)


@pytest.mark.parametrize("fast", [0.5, 1e3, 1e6])
@pytest.mark.parametrize("method", ["formula", "pde"])
def test_stiff_constant_intensities(fast, method):
    life = rl.MultiState(
        {("a", "s"): 0.3, ("s", "a"): fast, ("a", "dead"): 0.01, ("s", "dead"): 2}, 30
    )
    generator = np.array([[-0.31, 0.3, 0.01], [fast, -fast - 2, 2], [0, 0, 0]])
    assert life.transition_matrix(1, 9) == pytest.approx(expm(8 * generator), abs=1e-9)
    discounted = generator - 0.03 * np.eye(3)
    exact = np.linalg.solve(discounted, (expm(8 * discounted) - np.eye(3))[:, 1]) * fast
    V = rl.reserve(rl.OnTransition(1, "a", end=8), life, rl.ConstantRate(0.03), method)
    assert [V(0), V(0, state="s")] == pytest.approx(exact[:2], rel=1e-7)


def test_kolmogorov_from_birth_to_120():
    def generator(x):
        sick, well, die = 3.47e-6 * np.exp(0.138 * x), 3.47e-6 * np.exp(0.138 * (110 - x)), LAW(x)
        return np.array([[-sick - die, sick, die], [well, -well - die, die], [0, 0, 0]])

    life = rl.MultiState(
        {
            ("well", "sick"): rl.GompertzMakeham(0, 3.47e-6, 0.138),
            ("sick", "well"): lambda x: 3.47e-6 * np.exp(0.138 * (110 - x)),
            ("well", "dead"): LAW,
            ("sick", "dead"): LAW,
        },
        age=0,
    )
    times = [0.1, 40, 95, 120]
    exact = solve_ivp(
        lambda x, p: p @ generator(x), (0, 120), [0, 1, 0], "LSODA", times, rtol=1e-12, atol=1e-14
    )
    assert life.transition_matrix(0, times)[:, 1] == pytest.approx(exact.y.T, abs=1e-9)


def test_fractional_ages_under_both_assumptions():
    constant = rl.Life(rl.MortalityTable(AGES, Q), 60.25)
    assert constant.survival(0, [1.25, 2.75, 2.76]) == pytest.approx(
        [0.9**0.75 * 0.8**0.5, 0.9**0.75 * 0.4, 0], abs=1e-14
    )
    uniform = rl.Life(rl.MortalityTable(AGES, Q, fractional="uniform"), 60.25)
    assert uniform.survival(0, [1.25, 3.25, 5]) == pytest.approx(np.array([0.81, 0.18, 0]) / 0.975)


@pytest.mark.parametrize("method", ["formula", "pde", "monte-carlo"])
@pytest.mark.parametrize("as_chain", [False, True])
@pytest.mark.parametrize("fractional", ["constant-force", "uniform"])
def test_values_across_yearly_steps(fractional, as_chain, method):
    table = rl.MortalityTable(AGES, Q, fractional=fractional)
    life = rl.MultiState({("alive", "dead"): table}, 60) if as_chain else rl.Life(table, 60)
    q, alive, v = np.array(Q), np.cumprod([1, 0.9, 0.8, 0.5]), np.exp(-0.05 * np.arange(5))
    if fractional == "uniform":
        insurance = (alive * q) @ -np.diff(v) / 0.05
    else:
        force = -np.log1p(-q[:3])
        insurance = -np.diff(alive * v[:4]) @ (force / (force + 0.05)) + alive[3] * v[3]
    contracts = (
        rl.OnTransition(1),
        rl.Annuity(1),
        rl.Annuity(1, frequency=1),
        rl.OnTransition(1, frequency=1),
    )
    values = [rl.reserve(x, life, rl.ConstantRate(0.05), method)(0) for x in contracts]
    expected = [insurance, (1 - insurance) / 0.05, alive @ v[:4], (alive * q) @ v[1:]]
    assert values == pytest.approx(expected, abs=1e-8)


def test_an_open_table_is_refused_until_closed():
    table = rl.MortalityTable(AGES[:3], Q[:3])
    assert rl.Life(table, 60).survival(0, 3) == pytest.approx(0.36)
    for contract in (rl.LumpSum(1, 3.1), rl.Annuity(1)):
        with pytest.raises(ValueError, match=r"ends at age 63.*close="):
            rl.reserve(contract, rl.Life(table, 60), RATES)
    assert rl.Life(table.closed("death"), 60).survival(0, [3, 3.1]) == pytest.approx([0.36, 0])
    assert rl.Life(table.closed("hold"), 60).survival(0, 5) == pytest.approx(0.09)
    with pytest.raises(ValueError, match="starts at age 60"):
        rl.Life(table, 59.9)


def test_select_rates_give_way_to_ultimate_ones():
    table = rl.MortalityTable(AGES, Q, select={60: [0.01, 0.02], 61: [0.03, 0.04]})
    assert rl.Life(table, 60).survival(0, 3) == pytest.approx(0.99 * 0.98 * 0.5)
    assert rl.Life(table, 61.5).survival(0, 1.5) == pytest.approx(0.97**0.5 * 0.96)
    assert (table.q(61), table.q(61, selected_at=60)) == pytest.approx((0.2, 0.02))
    with pytest.raises(ValueError, match="select rates for ages at issue 60 to 61"):
        rl.Life(table, 62)


def test_scaling_multiplies_the_force():
    scaled = rl.MortalityTable(AGES, Q).scaled(2)
    assert scaled.q([60, 63]) == pytest.approx([0.19, 1])


def test_least_squares_recovers_a_law_from_its_table():
    fit = rl.GompertzMakeham.fit(rl.MortalityTable(range(110), LAW.q(range(110))))
    assert vars(fit) == pytest.approx(vars(LAW), rel=1e-7)


def test_the_poisson_fit_solves_the_score_equations():
    ages, exposures = np.arange(30, 95), np.full(65, 2e5)
    deaths = np.random.default_rng(1).poisson(-np.log1p(-LAW.q(ages)) * exposures)
    fit = rl.GompertzMakeham.fit_deaths(ages, deaths, exposures)
    assert vars(fit) == pytest.approx(vars(LAW), rel=0.06)
    assert -np.log1p(-fit.q(ages)) @ exposures == pytest.approx(deaths.sum(), rel=1e-7)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: rl.MortalityTable([1, 2, 4], [0.1] * 3), "after 2"),
        (lambda: rl.MortalityTable([1, 2], [0.1, 1.25]), "1.25 at age 2"),
        (lambda: rl.GompertzMakeham(2e-4, 2.7e-6, 1.124), "log"),
        (lambda: rl.Life(LAW, -1), "age must be at least 0"),
        (lambda: rl.Life(lambda x: 0.5 - x / 100, 30).survival(0, 40), "not negative"),
        (lambda: rl.MultiState({("a", "a"): 0.1}, 30), "two different states"),
        (lambda: LIFE.survival(5, 2), "must not precede"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()


def test_closing_by_death_adds_no_year():
    table = rl.MortalityTable([98, 99, 100], [0.3, 0.35, 0.4], fractional="uniform", close="death")
    assert rl.reserve(rl.Annuity(1), rl.Life(table, 100), NO_INTEREST)(0) == approx(0.8)


def test_changes_to_mortality():
    select = {40: [0.001, 0.002], 45: [0.003, 0.004]}
    table = rl.MortalityTable(range(40, 100), LAW.q(range(40, 100)), select=select, close="death")
    assert (table + 0.001).force(50) == approx(table.force(50) + 0.001)
    assert rl.Life(table + LAW, 40).survival(0, 9) == approx(
        rl.Life(table, 40).survival(0, 9) * rl.Life(LAW, 40).survival(0, 9)
    )
    assert rl.Life(table.shifted(5), 40).survival(0, 9) == approx(rl.Life(table, 45).survival(0, 9))
    assert table.scaled(1.5, on="q").q([50, 99]) == approx(
        [1.5 * table.q(50), min(1.5 * table.q(99), 1)]
    )
    cohort = table.projected(0.01, base_year=2012, born=1960)
    assert cohort.q([50, 60]) == approx(table.q([50, 60]) * 0.99 ** np.array([-2, 8]))
    assert LIFE.expectancy() == approx(quad(lambda t: LIFE.survival(0, t), 0, 100)[0])
