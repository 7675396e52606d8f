"""A user's product gives what plain Python and `reserve` give, however it is written."""

import copy
import datetime as dt
import functools
import math
import pickle
import statistics
import warnings
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import CURVE, LAW, RATES
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import reserving_lib as rl

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NOBODY_DIES = rl.GompertzMakeham(0, 0, 0)
AT_FACE = rl.ConstantRate(0), NOBODY_DIES
BOOK = pl.DataFrame(
    {
        "policy_id": [1, 2, 3, 4],
        "product": "own",
        "age": [34.0, 47.5, 52.0, 61.0],
        "term": [10.0, 12.0, 10.0, 5.0],
        "duration": [0.0, 2.5, 1.0, 4.0],
        "benefit": 1000.0,
        "premium": 0.0,
        "band": [1, 2, 3, 2],
        "bonus": [0.5, 0.0, 1.25, 2.0],
        "parts": [2, 0, 4, 1],
        "rider": [0, 1, 1, 0],
        "kind": ["a", "b", "a", "c"],
    }
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reserves(product, book=BOOK, source="polars", basis=AT_FACE, **sections):
    basis, own = rl.Basis(*basis, **sections), {"own": product}
    if source in ("polars", "pandas"):
        frame = book.to_pandas() if source == "pandas" else book
        return rl.value_policies(frame, basis, products=own)["reserve"].to_list()
    write = {"csv": book.write_csv, "parquet": book.write_parquet, "xlsx": book.write_excel}
    write[source](f"in.{source}")
    rl.value_file(f"in.{source}", basis, "out.csv", products=own)
    return pl.read_csv("out.csv")["reserve"].to_list()


def paying(amount):
    return lambda p: rl.LumpSum(amount(p), p.term)


def rows_of(book):
    return [SimpleNamespace(**row) for row in book.rows(named=True)]


def guarded(p):
    try:
        return 1000 / p.parts
    except Exception:
        return 0


def changed_copy(p):
    twin = copy.copy(p)
    twin.benefit *= 2
    return twin.benefit + p.benefit + twin.bonus


def matched(p):
    match p.band:
        case 1:
            return 10
        case 2 | 3:
            return 20


FROM_ANY_SOURCE = {
    "a guarded division": guarded,
    "a copy": changed_copy,
    "match": matched,
    "a deep copy": lambda p: copy.deepcopy(p).bonus + 1,
    "a pickle": lambda p: pickle.loads(pickle.dumps(p)).bonus + 1,
    "vars": lambda p: vars(p)["age"] + SimpleNamespace(**vars(p)).band,
    "a zero": lambda p: 2000 if p.rider else 1000,
    "or": lambda p: 3 * (p.bonus or 7),
    "a name from a number": lambda p: len(f"band{math.floor(p.age / 10)}"),
    "a name from a cell": lambda p: len(f"{p.band + 8}|{p.band:02d}|{p.bonus:.1f}"),
    "percent formats": lambda p: len("%d %s" % (p.band, p.band)),  # noqa: UP031
    "a list": lambda p: [5, 6, 7, 8][p.band],
    "a range": lambda p: sum(range(p.band + 1)),
    "a tuple": lambda p: 5 if p.band in (1, 3) else 6,
    "min and max": lambda p: min(p.benefit, 600 * max(p.bonus, 1)),
    "sorted": lambda p: sorted([p.band, p.bonus, 1.5])[1],
    "math": lambda p: math.exp(-p.bonus) + math.ceil(p.bonus) + math.sqrt(p.band),
    "round": lambda p: round(p.bonus, 1) + round(p.age) + abs(-p.band),
    "divmod": lambda p: sum(divmod(p.age, p.band)) + 7 % p.band + 7 // p.band + 2**p.band,
    "statistics": lambda p: statistics.fmean([p.bonus, p.band]),
    "NumPy": lambda p: np.where(p.band > 1, np.exp(p.bonus), np.clip(p.bonus, 1, 2)),
    "interpolation": lambda p: np.interp(p.bonus, [0, 2], [p.band, 20]),
    "truth values": lambda p: (p.age > 50) + (p.band == 2) + (p.kind != "a"),
    "a truth value": lambda p: (p.age > 50) * 1,
    "text": lambda p: {"a": 1, "b": 2}.get(p.kind, 3) + p.kind.upper().count("C"),
    "a default": lambda p: getattr(p, "absent", 4) + hasattr(p, "bonus"),
    "a field's type": lambda p: 1 + isinstance(p.age, float) + (type(p.term) is float),
    "a cache": lambda p: functools.cache(math.sqrt)(p.age),
}
FROM_A_FRAME = {
    "isinstance": lambda p: 2 if isinstance(p.bonus, float) and isinstance(p.band, int) else 1,
    "a dict": lambda p: {1: 1.5, 2: 2}.get(p.band, 1),
    "a set": lambda p: 5 if p.band in {1, 3} else 6,
    "a Series": lambda p: pd.Series({1: 1.5, 2: 2}).get(p.band, 1),
    "str": lambda p: len(str(p.bonus) + str(p.band)),
    "Decimal": lambda p: float(Decimal(p.bonus) * 2),
}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("source", ["polars", "pandas", "csv", "xlsx"])
@pytest.mark.parametrize("way", FROM_ANY_SOURCE)
def test_ordinary_python_from_any_source(way, source):
    amount = FROM_ANY_SOURCE[way]
    expected = [float(amount(p)) for p in rows_of(BOOK)]
    assert reserves(paying(amount), source=source) == approx(expected)


@pytest.mark.parametrize("source", ["polars", "pandas", "parquet"])
@pytest.mark.parametrize("way", FROM_A_FRAME)
def test_ordinary_python_from_a_frame(way, source):
    amount = FROM_A_FRAME[way]
    assert reserves(paying(amount), source=source) == approx(list(map(amount, rows_of(BOOK))))


def seen(name, book, **options):
    cells = []

    def product(p):
        cells.append(getattr(p, name))
        return rl.LumpSum(1, p.term)

    reserves(product, book, **options)
    return [(type(cell), cell) for cell in cells]


def typed(cells):
    return [(type(cell), cell) for cell in cells]


@pytest.mark.parametrize(
    "cells",
    [
        [1, None, 3, 2**60],
        [0.5, None, 2.0, 1e-9],
        [True, None, False, True],
        ["007", None, "2.5", "FALSE"],
        [dt.date(2020, 2, 29), None, dt.date(1999, 1, 1), dt.date(2001, 1, 1)],
    ],
)
def test_a_frames_cells_are_pythons_own(cells):
    book = BOOK.with_columns(x=pl.Series(cells))
    assert seen("x", book) == seen("x", book, source="parquet") == typed(cells)


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([True, None, False, True]),
        pd.Series([1, "a", None, 2.5]),
        pd.Series([3, 1, None, 3], dtype=object).astype("category"),
    ],
)
def test_pandas_objects_keep_their_types(column):
    cells = []
    frame = BOOK.to_pandas().assign(x=column).reindex([0, 9, 1, 2, 3])
    with pytest.warns(UserWarning, match="1 empty rows"):
        own = {"own": lambda p: cells.append(p.x) or rl.LumpSum(1, p.term)}
        rl.value_policies(frame, rl.Basis(*AT_FACE), products=own)
    assert cells == [None if pd.isna(x) else x for x in column]
    assert not any(isinstance(x, np.generic) for x in cells)


DECLARED = {
    "number": ([2.0, None, 1.125, 1000.0], [2.0, None, 1.125, 1000.0]),
    "text": (["007", None, "2", "n/a"], ["007", None, "2", "n/a"]),
    "flag": (["TRUE", None, "no", "0"], [True, None, False, False]),
    "date": ([dt.date(2020, 2, 1), None] * 2, [dt.date(2020, 2, 1), None] * 2),
}


@pytest.mark.parametrize("source", ["polars", "pandas", "csv", "xlsx", "parquet"])
@pytest.mark.parametrize("kind", DECLARED)
def test_a_declared_column_is_the_same_from_every_source(kind, source):
    given, expected = DECLARED[kind]
    book = BOOK.with_columns(pl.Series("My x", given))
    columns = {"x": {"column": "My x", "type": kind}}
    assert seen("x", book, source=source, columns=columns) == typed(expected)


@pytest.mark.parametrize("kind", ["number", "flag", "date"])
def test_a_cell_that_is_not_of_its_declared_type_is_a_fault(kind):
    book = BOOK.with_columns(x=pl.Series([None, "maybe", None, None]))
    with pytest.raises(rl.PolicyError) as caught:
        seen("x", book, source="csv", columns={"x": {"type": kind}})
    assert [fault[:2] for fault in caught.value.faults] == [(3, "x")]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"band": "Band"}, "needs a type"),
        ({"band": {"type": "integer"}}, "unknown type"),
        ({"age": {"type": "text"}}, "always a number"),
        ({"life": {"type": "text"}}, "another name"),
        ({"grade": {"type": "text"}}, "missing column 'grade'"),
    ],
)
def test_bad_declarations(columns, message):
    with pytest.raises(ValueError, match=message):
        reserves(paying(guarded), columns=columns)


@pytest.mark.parametrize("source", ["polars", "csv"])
def test_codes_arrive_mapped(source):
    book = BOOK.with_columns(sex=pl.Series([1, 2, 2, 1]))
    columns = {
        "sex": {"codes": {1: "M", 2: "F"}},
        "kind": {"type": "number", "codes": {"a": 1.5, "b": 2, "c": 0}},
    }
    assert seen("sex", book, source=source, columns=columns) == typed("MFFM")
    assert seen("kind", book, source=source, columns=columns) == typed([1.5, 2.0, 1.5, 0.0])


def test_an_undeclared_cell_of_a_file_is_still_its_text():
    book = BOOK.with_columns(code=pl.Series(["02", None, "2", "x"]))
    amount = paying(lambda p: (p.code == "02") + 10 * (p.code == "") + 100 * len(p.code + "!"))
    assert reserves(amount, book, "csv") == approx([301, 110, 200, 200])


@pytest.mark.parametrize("source", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("amount", "name", "kind", "expected"),
    [
        (lambda p: {1: 1.5, 2: 2}.get(p.band, 1), "band", "number", [1.5, 2, 1, 2]),
        (lambda p: 2 if p.band in {2, 7} else 1, "band", "number", [1, 2, 1, 2]),
        (lambda p: 2 if p.flag else 1, "flag", "flag", [2, 1, 1, 2]),
        (lambda p: 2 if p.flag == True else 1, "flag", "flag", [2, 1, 1, 2]),  # noqa: E712
    ],
)
def test_where_text_and_meaning_part_it_warns_once(amount, name, kind, expected, source):
    book = BOOK.with_columns(flag=pl.Series([True, False, False, True]))
    with pytest.warns(UserWarning, match=f'{name} = {{ type = "{kind}" }}') as caught:
        reserves(paying(amount), book, source)
    assert len(caught) == 1
    declared = {name: {"type": kind}}
    assert reserves(paying(amount), book, source, columns=declared) == approx(expected)


def value_text(rows, amount, **sections):
    heading = "policy_id;product;age;term;duration;benefit;premium;extra\n"
    Path("in.csv").write_text(heading + rows)
    basis = rl.Basis(*AT_FACE, **sections)
    rl.value_file("in.csv", basis, "out.csv", products={"own": amount})
    return pl.read_csv("out.csv")["reserve"].to_list()


@pytest.mark.parametrize("wrapped", [lambda x: x, rl.vectorized])
def test_a_number_that_reads_either_way_is_warned_of(wrapped):
    product = wrapped(paying(lambda p: p.extra))
    rows = "1;own;30;10;0;1000;0;25.000\n2;own;30;10;0;1000;0;7\n"
    with pytest.warns(UserWarning, match=r"'25.000' is ambiguous.*decimal mark '\.'"):
        assert value_text(rows, product) == approx([25, 7])
    assert value_text(rows, product, policies={"decimal": ","}) == approx([25_000, 7])
    assert value_text(rows, product, policies={"decimal": "."}) == approx([25, 7])
    with pytest.warns(UserWarning, match="'25.000' is ambiguous"):
        value_text(rows.replace(";30;", ";30.5;"), product)


def test_such_a_cell_may_be_used_as_text():
    assert value_text("1;own;30;10;0;1000;0;25.000\n", paying(lambda p: len(p.extra))) == [6]


def test_what_0_2_0_allowed_keeps_working():
    def yearly(p):
        return (p.age > 40) * rl.LumpSum(p.share * 100, at=list(range(1, p.term + 1)))

    book = BOOK.with_columns(share=pl.lit("0.5"), duration=0)
    assert reserves(yearly, book) == approx([0, 600, 500, 250])


@pytest.mark.parametrize("source", ["csv", "xlsx"])
def test_cells_of_a_file_in_a_list_for_numpy(source):
    amount = paying(lambda p: np.mean([p.band, p.parts]) + 10 * (p.band == "2"))
    assert reserves(amount, source=source) == approx([1.5, 11, 3.5, 11.5])


def for_the_young(p, amount):
    return np.where(~(p.age > 50), amount, 1)


class Young:
    def __call__(self, p):
        return np.where(~((p.band > 1) & (p.age > 50)), 2, 1)


@pytest.mark.parametrize("source", ["polars", "csv"])
@pytest.mark.parametrize(
    "amount",
    [
        lambda p: np.where(~(p.age > 50), 2, 1),
        functools.partial(for_the_young, amount=2),
        Young(),
        eval("lambda p: np.where(~(p.age > 50), 2, 1)"),
    ],
    ids=["a function", "a partial", "an object", "no source"],
)
def test_a_tilde_that_no_longer_negates_is_warned_of(amount, source):
    with pytest.warns(UserWarning, match="uses ~") as caught:
        reserves(paying(amount), source=source)
    assert [x.category for x in caught].count(UserWarning) == 1  # Python 3.12 warns of it too.
    assert reserves(rl.vectorized(paying(amount)), source=source) == approx([2, 2, 1, 1])


def test_a_tilde_on_an_amount_is_no_cause_for_a_warning():
    assert reserves(paying(lambda p: 1 + ~(rl.time > 11))) == approx([2, 1, 2, 2])


AS_TEXT = BOOK.with_columns(pl.col("band").cast(str), sex=pl.Series(list("MFFM")))
CODES = {"sex": {"codes": {"M": "male", "F": "female"}}}
LIMITS = {"M": 5, "F": 4}


@pytest.mark.parametrize(
    ("amount", "message", "expected"),
    [
        (lambda p: 1 + (p.band == 2), 'band = { type = "number" }', [1, 1, 1, 1]),
        (lambda p: float(p.band * 2), 'band = { type = "number" }', [11, 22, 33, 22]),
        (lambda p: 1 + (p.sex == "M"), "codes of 'sex'", [1, 1, 1, 1]),
        (lambda p: LIMITS.get(p.sex, 1), "codes of 'sex'", [1, 1, 1, 1]),
        (lambda p: LIMITS[p.sex], "given the codes themselves", [5, 4, 4, 5]),
        (lambda p: np.ones(20)[np.arange(p.term)].sum(), "write int", [10, 12, 10, 5]),
    ],
)
def test_a_product_that_meant_something_else_in_0_2_0_is_warned_of(amount, message, expected):
    with pytest.warns(UserWarning, match=message) as caught:
        assert reserves(paying(amount), AS_TEXT, columns=CODES) == approx(expected)
    assert len(caught) == 1


def test_text_and_meanings_that_are_used_as_such_get_no_warning():
    amount = paying(lambda p: (p.band == "2") + 10 * (p.sex == "male") + 100 * float(p.band))
    assert reserves(amount, AS_TEXT, columns=CODES) == approx([110, 201, 300, 211])


def halved(p):
    shares = np.full(p.term, p.benefit)
    shares[5:] = shares[5:] / 16
    return shares.sum()


def caught_division(p):
    try:
        return min(p.benefit / p.duration, 500) + len(range(p.term))
    except ZeroDivisionError:
        return len(range(p.term))


@pytest.mark.parametrize("source", ["polars", "csv"])
@pytest.mark.parametrize(
    ("amount", "expected"),
    [
        (halved, [5312.5, 5437.5, 5312.5, 5000]),
        (caught_division, [10, 412, 510, 255]),
        (lambda p: sum([p.bonus] * (p.term - 1)), [4.5, 0, 11.25, 8]),
        (lambda p: {"t10": 1, "t12": 2, "t5": 3}[f"t{p.term}"], [1, 2, 1, 3]),
        (lambda p: np.where(np.isin(p.band, [2, 3]), 2, 1), [1, 2, 2, 2]),
    ],
)
def test_a_second_try_changes_no_value(amount, expected, source):
    assert reserves(paying(amount), source=source) == approx(expected)


@pytest.mark.parametrize("source", ["polars", "csv"])
def test_a_division_that_numpy_would_guard_is_valued_with_a_warning(source):
    amount = paying(lambda p: np.where(p.parts > 0, p.benefit / p.parts, 1))
    with pytest.warns(UserWarning, match="divides by zero"):
        assert reserves(amount, source=source) == approx([500, 1, 250, 1000])


@pytest.mark.parametrize("listed", [["2", "3"], np.array(["2", "3"])])
def test_beside_text_numpy_gets_a_cells_text(listed):
    amount = paying(lambda p: np.where(np.isin(p.band, listed), 2, 1))
    assert reserves(amount, source="csv") == approx([1, 2, 2, 2])


def test_a_product_is_called_once_a_policy_unless_it_reads_the_basis():
    calls = []

    def plain(p):
        calls.append(p.policy_id)
        return rl.LumpSum(p.benefit, p.term)

    shocks = {"up": {"rates": 0.01}, "heavy": {"mortality": 2}}
    reserves(plain, shocks=shocks)
    assert calls == [1, 2, 3, 4]


@pytest.mark.parametrize("wrapped", [lambda x: x, rl.vectorized])
@pytest.mark.parametrize(
    "product",
    [
        lambda p: rl.LumpSum(p.benefit * copy.copy(p).life.survival(0, 5), p.term),
        lambda p: rl.LumpSum(p.benefit * p.rates.discount(p.term), p.term),
        lambda p: rl.LumpSum(lambda t, r, y: p.benefit * p.rates.r0, p.term),
        lambda p: rl.LumpSum(rl.premium(rl.LumpSum(1e3, 5), rl.Annuity(1), p.life, p.rates), 5),
        lambda p: rl.LumpSum(rl.reserve(rl.Annuity(9, 5, 20), rl.Life(0.1, p.age), p.rates), 5),
    ],
)
def test_life_and_rates_follow_each_shock(product, wrapped):
    rates = rl.HullWhite(0.1, 0.01, CURVE)
    basis = rl.Basis(rates, LAW, shocks={"both": {"rates": 0.01, "mortality": 2}})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(one policy at a time|for each policy)")
        found = rl.value_policies(BOOK[:2], basis, products={"own": wrapped(product)})
    for p, value in zip(rows_of(BOOK[:2]), found["reserve_both"], strict=True):
        p.life = rl.Life(2 * LAW, p.age)
        p.rates = rl.HullWhite(0.1, 0.01, CURVE.shifted(0.01), observed_at=p.duration)
        assert value == approx(rl.reserve(product(p), p.life, p.rates)(p.duration), abs=1e-3)


def test_a_plain_function_warns_once_and_its_column_counts_as_read():
    book = BOOK.select(pl.exclude("bonus"), benefit_bonus_frequency="bonus")
    product = paying(lambda p: lambda t, r, y: p.benefit_bonus_frequency + 0 * r)
    with pytest.warns(UserWarning, match="plain function") as caught:
        assert reserves(product, book) == approx(BOOK["bonus"].to_list())
    assert len(caught) == 1


def test_a_products_error_is_the_fault_of_its_row():
    with pytest.raises(rl.PolicyError, match="ZeroDivisionError") as caught:
        reserves(paying(lambda p: 1 / p.parts))
    assert [fault[:2] for fault in caught.value.faults] == [(2, "product")]
    many = pl.concat([BOOK[1]] * 150)
    with pytest.raises(rl.PolicyError, match=r"(?s)150 bad rows.*50 more"):
        reserves(paying(lambda p: 1 / p.parts), many)


def of_many_shapes(p):
    cover = rl.OnTransition(p.benefit * (1 - rl.time / p.term) ** p.band, end=p.term)
    if p.bonus > 1:
        cover += rl.LumpSum(p.bonus * (rl.short_rate > p.bonus / 50), range(1, int(p.term)))
    if p.rider:
        cover += rl.Annuity(50 * (rl.time > p.band), end=p.term, frequency=4 * p.band)
    return cover - rl.LumpSum([p.parts, 3], at=[p.term - 1, p.band])


@pytest.mark.slow
@given(st.lists(st.integers(0, 3), min_size=1, max_size=7))
def test_a_policys_value_does_not_depend_on_the_other_rows(picked):
    book = BOOK[picked].with_columns(policy_id=pl.int_range(pl.len()))
    found = reserves(of_many_shapes, book, basis=(RATES, LAW))
    for p, value in zip(rows_of(book), found, strict=True):
        V = rl.reserve(of_many_shapes(p), rl.Life(LAW, p.age), RATES)
        assert value == approx(V(p.duration, 0.03), abs=1e-4)


def test_a_vectorized_product_gets_real_arrays():
    calls = []

    @rl.vectorized
    def product(p):
        calls.append(p)
        amount = np.array([0, 10, 20, 30])[p.band] + np.where(p.kind == "a", p.bonus, -1)
        p.benefit *= 2  # It is the product's own copy.
        instalments = rl.Annuity(amount, end=p.term, frequency=p.premium_frequency)
        return instalments + rl.LumpSum([p.benefit, 1], at=[p.term, 20])

    book = pl.concat([BOOK] * 3).with_columns(
        policy_id=pl.int_range(12), premium_frequency=1, duration=0.0
    )
    expected = [2106, 2229, 2313.5, 2096] * 3
    assert reserves(product, book) == approx(expected)
    assert type(calls[0].age) is np.ndarray and calls[0].age.shape == (12,)
    assert calls[0].premium_frequency == 1 and len(calls) == 3  # Two are the spot check.


@pytest.mark.parametrize("source", ["polars", "pandas", "csv", "xlsx"])
def test_vectorized_columns_from_every_source(source):
    book = BOOK.with_columns(flag=pl.Series([True, False] * 2), gap=pl.Series([1.125, None] * 2))
    product = rl.vectorized(
        paying(lambda p: p.band * np.nan_to_num(p.gap, nan=9) + 100 * ~p.flag + (p.kind == "c"))
    )
    found = reserves(product, book, source, columns={"flag": {"type": "flag"}})
    assert found == approx([1.125, 118, 3.375, 119])


@pytest.mark.parametrize(
    ("product", "expected"),
    [
        (paying(lambda p: 2 if p.age > 50 else 1), [1, 1, 2, 2]),
        (paying(lambda p: {"a": 1, "b": 2, "c": 3}[p.kind]), [1, 2, 1, 3]),
        (paying(lambda p: p.age / p.age.max()), [1, 1, 1, 1]),
        (lambda p: rl.LumpSum(1, at=np.arange(4.0, 8.0)), [4, 4, 4, 4]),
    ],
    ids=["if", "a dict", "the other rows", "as many dates as policies"],
)
def test_what_arrays_cannot_do_is_done_for_each_policy(product, expected):
    with pytest.warns(UserWarning, match="had to be called for each policy") as caught:
        assert reserves(rl.vectorized(product)) == approx(expected)
    assert len(caught) == 1


def test_an_array_is_no_amount_outside_a_book():
    with pytest.raises(ValueError, match="must be a number"):
        rl.Annuity(np.array([1.0, 2.0]))
    with pytest.raises(ValueError, match="takes a function"):
        rl.vectorized(3)


def test_a_file_of_products_may_hold_vectorized_ones():
    Path("own.py").write_text(
        "from reserving_lib import LumpSum, vectorized\n"
        "@vectorized\ndef own(p):\n    return LumpSum(p.benefit * p.age.ndim, p.term)\n"
    )
    found = rl.value_policies(BOOK, rl.Basis(*AT_FACE), products="own.py")
    assert found["reserve"].to_list() == approx([1000] * 4)


def annuities(**columns):
    return BOOK[:, :7].with_columns(**{"product": pl.lit("annuity"), **columns})


@pytest.mark.parametrize(
    ("book", "message"),
    [
        (annuities(escalation_rate=0.03), "'escalation_rate' is not used; if it is 'escalation'"),
        (annuities(guarantee_years=5), "'guarantee_years' is not used; if it is 'guarantee'"),
        (annuities(product=pl.lit("pension"), escalation=0.03), "'pension' ignores.*'escalation'"),
        (annuities(product=pl.lit("term"), second_age=40), "'term' ignores.*'second_age'"),
        (annuities(threshold=0.04), "'annuity' ignores.*'threshold'"),
        (annuities(product=pl.lit("own"), guarantee=5, uplift=1), "'own' ignores.*'guarantee'"),
        (annuities(product=pl.lit("own"), uplift_pct=5), "'uplift_pct' is not used.*'uplift'"),
    ],
)
@pytest.mark.parametrize("source", ["polars", "csv"])
def test_a_column_that_is_ignored_or_nearly_read_gets_a_warning(book, message, source):
    with pytest.warns(UserWarning, match=message) as caught:
        reserves(paying(lambda p: getattr(p, "uplift", 1)), book, source, basis=(RATES, LAW))
    assert len(caught) == 1


def test_a_blank_or_a_zero_in_such_a_column_is_no_cause_for_a_warning():
    book = annuities(product=pl.lit("pension"), escalation=pl.Series([0, None, 0, 0]))
    assert reserves(paying(guarded), book, basis=(RATES, LAW))[0] > 0
