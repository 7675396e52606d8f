"""A user's product gets what a built-in one gets: lapses, expenses, checks and one clock."""

import datetime as dt
import json
import warnings
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from cases import CURVE, LAW
from pytest import approx

import reserving_lib as rl

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:.*one policy at a time"),
]

FORCE = rl.GompertzMakeham(0.2, 0, 0)
NOBODY_DIES = rl.GompertzMakeham(0, 0, 0)
RATE = rl.ConstantRate(0.03)
LAPSES = rl.Basis(RATE, FORCE, lapse={"yearly": [0.05], "pays": "nothing"})
EXPENSES = rl.Basis(RATE, FORCE, expenses={"per_policy": 100}, columns={"status": "state"})
POLICY = {
    "policy_id": "1",
    "product": "own",
    "state": "in force",
    "age": 65.0,
    "duration": 0.0,
    "term": 10.0,
    "benefit": 1000.0,
    "premium": 0.0,
}


def valued(basis, product, **cells):
    book = pl.DataFrame([POLICY | cells])
    return rl.value_policies(book, basis, products={"own": product}).row(0, named=True)


def annuity(delta, years=np.inf):
    return -np.expm1(-delta * years) / delta


def singly(product):
    """The same product with a plain function, which no batch can value."""
    return lambda p: product(p) + rl.LumpSum(lambda t, r, y: 0, at=0)


either_way = pytest.mark.parametrize(
    "way", [lambda product: product, singly], ids=["batch", "singly"]
)


@either_way
def test_an_annuity_with_a_term_of_zero_does_not_lapse(way):
    found = valued(LAPSES, way(lambda p: rl.Annuity(p.benefit)), term=0.0)
    assert found["reserve"] == approx(1000 * annuity(0.23))


@pytest.mark.parametrize(
    ("product", "term"),
    [
        (lambda p: rl.Annuity(p.benefit), None),
        (lambda p: rl.Annuity(p.benefit) + rl.OnTransition(5), None),
        (lambda p: rl.LumpSum(p.benefit, at=range(20)), None),
        (lambda p: rl.Annuity(p.benefit, end=p.term), 10.0),
    ],
)
def test_an_annuity_that_would_lapse_in_payment_is_warned_of(product, term):
    with pytest.warns(UserWarning, match="lapses while in payment"):
        valued(LAPSES, product, term=term)


def test_cover_for_life_and_a_deferred_annuity_lapse_without_a_warning():
    delta = 0.23 - np.log(0.95)
    cover = valued(LAPSES, lambda p: rl.OnTransition(p.benefit), term=None)
    assert cover["reserve"] == approx(200 / delta)
    deferred = valued(LAPSES, lambda p: rl.Annuity(p.benefit, start=p.term))
    assert deferred["reserve"] == approx(1000 * np.exp(-10 * delta) / 0.23)


@either_way
@pytest.mark.parametrize(
    ("product", "cells"),
    [
        (lambda p: rl.Annuity(p.benefit, end=5), {"term": None}),
        (lambda p: rl.Annuity(p.benefit, end=5), {"premium": 9.0, "state": "paid up"}),
        (lambda p: rl.Annuity(p.benefit * (rl.time < 5), end=30), {}),
        (lambda p: rl.LumpSum([9, 9, 0], at=[2, 5, 8]), {}),
        (lambda p: rl.LumpSum(9 * (rl.time <= 5), at=range(9)), {}),
        (lambda p: rl.LumpSum(9, 5) + rl.OnTransition(p.premium * rl.short_rate), {}),
    ],
)
def test_expenses_end_with_the_last_payment_that_is_not_zero(product, cells, way):
    assert valued(EXPENSES, way(product), **cells)["expenses"] == approx(100 * annuity(0.23, 5))
    later = valued(EXPENSES, way(product), duration=6.0, **cells)
    assert (later["status"], later["reserve"]) == ("matured", 0)


@pytest.mark.parametrize(
    ("cells", "column"),
    [
        ({"second_load": "heavy"}, "second_load"),
        ({"second_load": 150.0}, "second_load"),
        ({"second_age": -3.0}, "second_age"),
        ({"second_age": "sixty"}, "second_age"),
        ({"second_sex": "X"}, "second_sex"),
    ],
)
def test_the_second_life_is_checked_if_the_contract_is_on_it(cells, column):
    basis = rl.Basis(RATE, {"M": FORCE, "F": FORCE}, loading="load")
    sound = {"sex": "M", "load": 1.0, "second_age": 60.0, "second_sex": "F", "second_load": 2.0}
    widow = valued(basis, lambda p: rl.Annuity(1, state="second"), **sound)
    assert widow["reserve"] == approx(annuity(0.43) - annuity(0.63))
    with pytest.raises(rl.PolicyError) as caught:
        valued(basis, lambda p: rl.Annuity(1, state="second"), **sound | cells)
    assert [fault.column for fault in caught.value.faults] == [column]
    single = valued(basis, lambda p: rl.Annuity(1), **sound | cells)
    assert single["reserve"] == approx(annuity(0.23))


def hull_white():
    return rl.HullWhite(0.05, 0.008, rl.Curve(CURVE.maturities, CURVE.discount_factors))


@pytest.mark.parametrize("life", [lambda p: p.life, lambda p: rl.Life(0, 40)], ids=["own", "other"])
@pytest.mark.parametrize(
    ("of_basis", "named"),
    [(hull_white(), hull_white()), (CURVE, CURVE), (RATE, RATE)],
    ids=["built twice", "a curve", "constant"],
)
def test_the_model_of_the_basis_has_one_clock_and_follows_shocks(of_basis, named, life):
    def product(p):
        return rl.LumpSum(rl.reserve(rl.LumpSum(p.benefit, 18), life(p), named), p.term)

    basis = rl.Basis(of_basis, NOBODY_DIES, shocks={"up": {"rates": 0.01}})
    found = valued(basis, product, duration=8.0)
    assert found["reserve"] == approx(1000 * of_basis.discount(10))
    assert found["reserve_up"] == approx(1000 * of_basis.discount(10) * np.exp(-0.1))


def test_a_technical_rate_that_equals_the_basis_follows_no_shock():
    def product(p):
        return rl.LumpSum(rl.reserve(rl.LumpSum(1, 18), p.life, rl.ConstantRate(0.03)), p.term)

    found = valued(rl.Basis(RATE, NOBODY_DIES, shocks={"up": {"rates": 0.01}}), product)
    assert found["reserve_up"] == approx(np.exp(-0.24 - 0.4))


def test_a_products_warnings_reach_the_user_and_the_record_once(tmp_path):
    def product(p):
        warnings.warn("an old tariff", FutureWarning, stacklevel=1)
        return rl.LumpSum(p.benefit, p.term)

    pl.DataFrame([POLICY, POLICY | {"policy_id": "2"}]).write_csv(tmp_path / "in.csv")
    with pytest.warns(FutureWarning, match="an old tariff") as caught:
        rl.value_file(tmp_path / "in.csv", LAPSES, tmp_path / "out.csv", products={"own": product})
    assert len(caught) == 1
    assert json.loads((tmp_path / "out.csv.record.json").read_text())["notes"] == ["an old tariff"]


def test_a_file_of_products_may_be_any_python(tmp_path):
    Path(tmp_path, "own.py").write_text(
        "from __future__ import annotations\n"
        "import dataclasses, pickle\n"
        "from typing import ClassVar\n"
        "import reserving_lib as rl\n"
        "@dataclasses.dataclass\n"
        "class Tariff:\n"
        "    name: ClassVar[str]\n"
        "    load: float = 1.1\n"
        "def own(p):\n"
        "    return rl.LumpSum(p.benefit * pickle.loads(pickle.dumps(Tariff())).load, 0)\n"
    )
    found = rl.value_policies(pl.DataFrame([POLICY]), LAPSES, products=tmp_path / "own.py")
    assert found["reserve"].item() == approx(1100)


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_a_policy_of_the_31st_has_its_anniversaries_on_a_months_last_day():
    """On 28 February it has run for a whole month."""
    row = {x: cell for x, cell in POLICY.items() if x != "duration"}
    book = pl.DataFrame([row | {"product": "endowment", "issue_date": dt.date(2026, 1, 31)}])
    basis = rl.Basis(RATE, NOBODY_DIES, valuation_date="2026-02-28")
    found = rl.value_policies(book, basis)["reserve"].item()
    assert found == approx(1000 * np.exp(-0.03 * (10 - 1 / 12)), rel=1e-9)


def test_issue_past_the_last_select_age_says_what_to_do():
    table = rl.MortalityTable(range(60, 90), LAW.q(range(60, 90)), select={60: [0.004]})
    with pytest.raises(rl.PolicyError, match='column = "ultimate"'):
        valued(rl.Basis(RATE, table), lambda p: rl.LumpSum(1, 5))
