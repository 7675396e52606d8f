"""Policies as insurers keep them, each against a contract written out by hand for `reserve`."""

import datetime as dt
import math
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from cases import CURVE, LAW, RATES, slow
from pytest import approx

import reserving_lib as rl
from reserving_lib import time
from reserving_practice.portfolio.valuing import valuing
from reserving_practice.portfolio.valuing.common import UnbatchableError

# These books fill every column on every row.
pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning", "ignore:.*ignores the column"),
    pytest.mark.filterwarnings("ignore:the product 'with_bonus' pays an annuity before its term"),
]

Q = np.append(LAW.q(np.arange(104)), 1)
TABLE = rl.MortalityTable(
    range(105), Q, select={x: Q[x : x + 3] * [0.5, 0.7, 0.9] for x in range(100)}
)
UNIFORM = rl.MortalityTable(range(105), Q, fractional="uniform")
FLAT_FORWARD = rl.Curve(CURVE.maturities, CURVE.discount_factors, interpolation="flat-forward")
HULL_WHITE, CIR = rl.HullWhite(0.1, 0.01, CURVE, gamma=0.1), rl.CIR(0.2, 0.04, 0.06, 0.03)
YEARLY, BY_RATE = {"yearly": [0.1, 0.08, 0.05]}, {"by_rate": [[0.035, 0.0], [0.08, 0.3]]}
NOTHING, TECHNICAL = (
    {"pays": "nothing"},
    {"pays": "technical reserve", "technical_rate": 0.02, "charge": 0.05},
)
EXPENSES = {"per_policy": 60, "inflation": 0.02, "of_premium": 0.05}
SINGLE = ["term", "endowment", "mixed_endowment", "whole_life", "pension", "annuity"]


def book_of(products, count, seed=0):
    rng, k = np.random.default_rng(seed), np.arange(count)
    product, term = np.resize(products, count), rng.choice([7, 12.5, 20], count)
    duration = np.choose(
        k // len(products) % 4,
        [rng.uniform(0, term), 0 * term, 0 * term + 2.25, rng.uniform(0, 1, count)],
    )
    yearly = np.isin(product, ["pension", "annuity"])
    return pl.DataFrame(
        {
            "policy_id": k,
            "product": product,
            "age": rng.choice([35, 48.3, 61.75], count),
            "term": term,
            "duration": duration + 22 * (yearly & (k % 5 == 0)),
            "benefit": np.where(yearly, 1e4, 1e5),
            "premium": 9e4 / term * rng.choice([0.1, 1], count),
            "count": rng.choice([1, 3], count),
            "premium_term": np.where(k % 3 == 0, 5, np.nan),
            "premium_frequency": rng.choice([np.nan, 1, 2, 4, 12], count),
            "benefit_frequency": rng.choice([np.nan, 1, 12], count),
            "escalation": rng.choice([0, 0.03], count),
            "guarantee": rng.choice([0, 5], count),
            "second_age": rng.choice([33.5, 60], count),
        }
    )


def by_hand(p, mortality, rates, lapse, expenses):
    p = {name: None if x != x else x for name, x in p.items()}
    size, term, now, often = p["benefit"], p["term"], p["duration"], p["benefit_frequency"]
    growing = (1 + p["escalation"]) ** np.floor(time - term)
    benefits = (
        size
        * {
            "term": rl.OnTransition(1, end=term),
            "endowment": rl.LumpSum(1, term),
            "mixed_endowment": rl.OnTransition(1, end=term) + rl.LumpSum(1, term),
            "whole_life": rl.OnTransition(1),
            "pension": rl.Annuity(1, term, 120 - p["age"], frequency=often),
            "annuity": rl.Annuity(growing, term, frequency=often, guaranteed=p["guarantee"]),
        }[p["product"]]
    )
    premiums = rl.Annuity(
        p["premium"], end=p["premium_term"] or term, frequency=p["premium_frequency"]
    )
    rates = replace(rates, observed_at=now) if isinstance(rates, rl.HullWhite) else rates
    life = plain = rl.Life(mortality, p["age"])
    costs = rl.Contract()
    if expenses:
        costs = rl.Annuity(60 * 1.02 ** (time - now), end=benefits.end) + 0.05 * premiums
    if lapse:
        force = sum(
            -math.log(1 - q) * ((time >= k) * (time < (k + 1 if k < 2 else 999)))
            for k, q in enumerate(lapse["yearly"])
        )
        if "by_rate" in lapse:
            followed = rl.spot_rate(10) if "spot" in lapse else rl.short_rate
            force += 0.3 / 0.045 * (rl.minimum(rl.maximum(followed, 0.035), 0.08) - 0.035)
        life = rl.MultiState(
            {("alive", "dead"): mortality, ("alive", "lapsed"): force * (time < term)}, p["age"]
        )
        if lapse["pays"] != "nothing":
            technical = rl.reserve(benefits - premiums, plain, rl.ConstantRate(0.02))
            benefits += 0.95 * rl.OnTransition(rl.maximum(technical, 0), "lapsed", end=term)
    return [
        p["count"] * rl.reserve(x, life, rates)(now, rates.r0) for x in (benefits, premiums, costs)
    ]


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("rates", "mortality", "lapse", "expenses"),
    [
        (RATES, LAW, None, None),
        (HULL_WHITE, TABLE, YEARLY | NOTHING, EXPENSES),
        slow(CIR, UNIFORM, YEARLY | TECHNICAL, EXPENSES),
        slow(rl.HullWhite(0, 0, FLAT_FORWARD), TABLE + 0.001, YEARLY | BY_RATE | TECHNICAL, None),
        (RATES, TABLE, YEARLY | BY_RATE | TECHNICAL, EXPENSES),
        slow(HULL_WHITE, LAW, YEARLY | BY_RATE | NOTHING | {"spot": 10}, None),
        (CIR, LAW, YEARLY | BY_RATE | NOTHING, None),
    ],
    ids=range(7),
)
def test_every_policy_agrees_with_reserve(rates, mortality, lapse, expenses):
    book = book_of(SINGLE, 12 if lapse and "by_rate" in lapse else 30)
    found = rl.value_policies(book, rl.Basis(rates, mortality, lapse=lapse, expenses=expenses))
    for p, row in zip(book.rows(named=True), found.rows(named=True), strict=True):
        benefits, premiums, costs = by_hand(p, mortality, rates, lapse, expenses)
        values = [row["benefits"], row["premiums"], row.get("expenses", 0), row["reserve"]]
        assert values == approx(
            [benefits, premiums, costs, benefits + costs - premiums], abs=0.1 * p["count"]
        ), p


def decreasing_cover(p):
    cover = rl.OnTransition(p.benefit * (1 - rl.time / p.term), end=p.term)
    return cover, rl.Annuity(p.premium, end=p.term, frequency=12)


def with_bonus(p):
    bonus = (
        1
        + 10 * rl.maximum(rl.spot_rate(10) - p.escalation, 0)
        + (rl.short_rate > 0.02 + time / 1000)
    )
    return rl.Annuity(
        p.benefit * bonus / 10, np.minimum(p.term, 9) / 2, p.term, frequency=p.benefit_frequency
    )


def stepped(p):
    cover = rl.OnTransition(
        p.benefit * 1.02 ** np.floor(time) * (time < p.term - 1.3), end=p.term, frequency=4
    )
    return (
        cover
        + rl.LumpSum([p.premium, 5], [p.term / 2, 3])
        + rl.Annuity(9, 1, p.term, frequency=12, arrears=True, guaranteed=2.5)
    )


def bought_out(p):
    pension = rl.Annuity(p.benefit / 10, p.term, frequency=12) + rl.OnTransition(500)
    own, technical = (rl.reserve(pension, p.life, x) for x in (p.rates, rl.ConstantRate(0.01)))
    return rl.LumpSum(own * (rl.short_rate < 0.03) + technical / 2, p.term)


def widows(p):
    return rl.Annuity(p.benefit / 10, state="second", frequency=1) + rl.OnTransition(
        p.benefit, "first", end=p.term
    )


OWN = {x.__name__: x for x in (decreasing_cover, with_bonus, stepped, bought_out, widows)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "mortality", "lapse"),
    [
        (RATES, TABLE, None),
        slow(HULL_WHITE, UNIFORM, YEARLY | NOTHING),
        (rl.HullWhite(0.1, 0.01, FLAT_FORWARD), LAW, None),
        slow(CURVE, TABLE, YEARLY | NOTHING),
    ],
    ids=range(4),
)
def test_a_batch_gives_what_one_policy_at_a_time_does(rates, mortality, lapse, monkeypatch):
    book = book_of([*OWN, "first_death", "second_death", "annuity"], 16, seed=1).with_columns(
        spouse_share=0.5
    )
    basis = rl.Basis(rates, mortality, lapse=lapse, expenses=EXPENSES)
    together, flows = rl.value_policies(
        book, basis, products=OWN, keep=["product"], cash_flows=True
    )
    assert rl.value_policies(book, basis, products=OWN)["reserve"].to_numpy() == approx(
        together["reserve"].to_numpy(), abs=0.05
    )
    assert flows["present_value"].sum() == approx(together["reserve"].sum(), rel=1e-12)

    def refuse(*_):
        raise UnbatchableError("the test says so")

    monkeypatch.setattr(valuing, "people_of", refuse)
    with pytest.warns(UserWarning, match="one policy at a time"):
        alone, expected = rl.value_policies(
            book, basis, products=OWN, keep=["product"], cash_flows=True
        )
    money = pl.selectors.float()
    assert together.drop(money).equals(alone.drop(money))
    assert together.select(money).to_numpy() == approx(alone.select(money).to_numpy(), abs=0.1)
    both = (
        pl.concat([flows, expected.with_columns(-money)])
        .group_by("product", "start")
        .agg(money.sum())
    )
    assert np.abs(both.select(money).to_numpy()).max() < 0.3


def test_two_lives_by_hand():
    book = book_of(["first_death", "second_death", "annuity"], 3).with_columns(
        spouse_share=0.6,
        guarantee=5,
        escalation=0,
        duration=1.5,
        count=1,
        benefit_frequency=4,
        sex=pl.lit("M"),
        second_sex=pl.lit("F"),
    )
    found = rl.value_policies(book, rl.Basis(RATES, {"male": TABLE, "female": 0.7 * LAW}))[
        "benefits"
    ]
    for p, value in zip(book.rows(named=True), found, strict=True):
        term = p["term"]
        contract = {
            "first_death": rl.OnTransition(1, ["first", "second"], end=term),
            "second_death": rl.OnTransition(1, end=term),
            "annuity": rl.Annuity(1, term, None, ["both", "first"], 4, guaranteed=5)
            + rl.Annuity(0.6, term + 5, None, "second", 4),
        }[p["product"]]
        couple = rl.JointLife(rl.Life(TABLE, p["age"]), rl.Life(0.7 * LAW, p["second_age"]))
        assert value == approx(
            p["benefit"] * rl.reserve(contract, couple, RATES)(1.5, 0.03), rel=1e-7
        )


def one(**changes):
    row = {
        "policy_id": "1",
        "product": "mixed_endowment",
        "age": 30,
        "term": 10,
        "duration": 4,
        "benefit": 1e5,
        "premium": 8000,
    }
    return pl.DataFrame([{name: x for name, x in (row | changes).items() if x is not ...}])


DATED = rl.Basis(RATES, LAW, valuation_date=dt.date(2026, 12, 31))


def reserve_of(book, basis=DATED, **options):
    return rl.value_policies(book, basis, **options)["reserve"][0]


@pytest.mark.parametrize(
    ("issued", "months"),
    [
        ("2022-12-31", 48),
        ("31.01.2026", 11),
        ("15/11/2026", 1 + 16 / 31),
        ("11/15/2026", 1 + 16 / 31),
        ("29 Feb 2024", 34 + 2 / 31),
        (dt.date(2026, 12, 31), 0),
        (46022, 12),
        (20251231, 12),
    ],
)
def test_dates_count_whole_months_and_a_share(issued, months):
    dated = one(duration=..., issue_date=issued, premium_frequency=12)
    assert reserve_of(dated) == approx(
        reserve_of(one(duration=months / 12, premium_frequency=12)), rel=1e-12
    )


def test_birth_dates_give_ages_and_numbers_win():
    dates = {"issue_date": "2022-12-31", "birth_date": "1992-06-30"}
    assert reserve_of(one(age=..., duration=..., **dates)) == approx(
        reserve_of(one(age=30.5 + 1 / 372))
    )
    assert reserve_of(
        one(issue_date="junk", birth_date="junk"), rl.Basis(RATES, LAW)
    ) == reserve_of(one())


def test_statuses_in_the_users_codes():
    book = pl.concat([one(policy_id=x, state=x) for x in "ALDP"])
    codes = {"A": "in force", "L": "lapsed", "D": "dead", "P": "paid up"}
    found = rl.value_policies(
        book, rl.Basis(RATES, LAW, columns={"status": {"column": "state", "codes": codes}})
    )
    assert found["status"].to_list() == list(codes.values())
    assert found["reserve"].to_list() == [reserve_of(one()), 0, 0, reserve_of(one(premium=0))]
    with pytest.warns(UserWarning, match="seems to mark"):
        reserve_of(one(status="Lapsed"))


def test_mortality_by_any_column_and_by_year_of_birth():
    laws = {("M", "N"): TABLE, ("M", "S"): 2 * TABLE, ("F", "N"): UNIFORM.scaled(0.7)}
    scale = {"scale": 0.015, "base_year": 2012}
    basis = rl.Basis(
        RATES, laws, mortality_by=["sex", "smoker"], improvement=scale, valuation_date="2026-12-31"
    )
    cases = [(*codes, age) for codes in laws for age in (30, 55.5)]
    book = pl.concat(
        [
            one(policy_id=str(k), sex=x, smoker=s.lower(), age=float(age))
            for k, (x, s, age) in enumerate(cases)
        ]
    )
    for (sex, smoker, age), value in zip(
        cases, rl.value_policies(book, basis)["reserve"], strict=True
    ):
        cohort = laws[sex, smoker].projected(0.015, base_year=2012, born=int(2026.997 - age - 4))
        assert value == approx(reserve_of(one(age=age), rl.Basis(RATES, cohort)))
    rated = reserve_of(one(rating=1.5), rl.Basis(RATES, TABLE, loading="rating"))
    assert rated == approx(reserve_of(one(), rl.Basis(RATES, 1.5 * TABLE)))
    with pytest.raises(rl.PolicyError, match="'S' has no mortality"):
        reserve_of(one(sex="F", smoker="S"), basis)


def test_shocks_scale_lapses_and_expenses():
    lapse = {"yearly": [0.1], "by_rate": [[0.03, 0], [0.08, 0.2]], "pays": "nothing"}
    shocks = {"more": {"lapse": 2, "expenses": 1.5}}
    found = rl.value_policies(
        one(), rl.Basis(RATES, LAW, lapse=lapse, expenses=EXPENSES, shocks=shocks)
    )
    doubled = {"yearly": [0.19], "by_rate": [[0.03, 0], [0.08, 0.4]], "pays": "nothing"}
    dearer = EXPENSES | {"per_policy": 90, "of_premium": 0.075}
    assert found["reserve_more"][0] == approx(
        reserve_of(one(), rl.Basis(RATES, LAW, lapse=doubled, expenses=dearer))
    )


def test_a_users_product_wins_over_a_new_built_in():
    own = {"mixed_endowment": lambda p: (rl.LumpSum(7, p.duration), rl.Contract())}
    assert reserve_of(one(), products=own) == approx(7)


@pytest.mark.parametrize(
    ("changes", "column"),
    [
        ({"duration": ..., "issue_date": "2023-02-30"}, "issue_date"),
        ({"duration": ..., "issue_date": "01/02/2023"}, "issue_date"),
        ({"duration": ..., "issue_date": "13/02/23"}, "issue_date"),
        ({"age": ..., "issue_date": "2022-12-31", "birth_date": "2023-01-01"}, "birth_date"),
        ({"premium_frequency": 3}, "premium_frequency"),
        ({"benefit_frequency": 0}, "benefit_frequency"),
        ({"premium_term": 11}, "premium_term"),
        ({"term": ...}, "term"),
        ({"product": "first_death"}, "second_age"),
        ({"product": "annuity", "escalation": 3}, "escalation"),
    ],
)
def test_each_fault_is_tied_to_its_column(changes, column):
    with pytest.raises(rl.PolicyError) as caught:
        reserve_of(one(**changes))
    assert [fault[:2] for fault in caught.value.faults] == [(1, column)]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"lapse": YEARLY}, "pays"),
        ({"lapse": {"yearly": [5]} | NOTHING}, "0.05"),
        ({"lapse": {"pays": "technical reserve"}}, "technical_rate"),
        ({"lapse": {"by_rate": [[0.05, 0], [0.04, 0.1]]} | NOTHING}, "rise"),
        ({"expenses": {"inflation": 2}}, "decimals"),
        ({"shocks": {"up": {"lapse": 2}}}, r"no \[lapse\]"),
        ({"valuation_date": "01/02/2026"}, "2026-12-31"),
        ({"improvement": {"scale": 0.01, "base_year": 2012}}, "valuation_date"),
    ],
)
def test_bad_assumptions(sections, message):
    with pytest.raises(ValueError, match=message):
        rl.Basis(RATES, LAW, **sections)
