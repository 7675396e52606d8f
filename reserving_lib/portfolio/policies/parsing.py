"""From a chunk's cells to a book of policies."""

import re
from functools import partial
from typing import Any

import numpy as np

from ..._checks import Array
from ...readers.values import simplify
from ..basis.basis import code_of
from ..basis.columns import FREQUENCIES, LINKED, OF_ANNUITIES
from .book import DEAD, IN_FORCE, LAPSED, PAID_UP, Book, People
from .cells import Cells, by_value
from .checking import check_basis, check_terms

_STATUSES = {
    "in force": IN_FORCE,
    "active": IN_FORCE,
    "paid up": PAID_UP,
    "lapsed": LAPSED,
    "surrendered": LAPSED,
    "dead": DEAD,
}
_FREQUENCIES = {
    "1": 1,
    "2": 2,
    "4": 4,
    "12": 12,
    "yearly": 1,
    "annual": 1,
    "half-yearly": 2,
    "quarterly": 4,
    "monthly": 12,
    "continuous": 0,
    "": 0,
}
_SAME_FREQUENCY = {"annually": "annual", "semiannual": "halfyearly", "semiannually": "halfyearly"}
_FAR = 1e3  # a finite rate that stands for an infinite threshold


def years_between(start: Array, end: Any) -> Array:
    """Whole months plus a share of the month in progress, so that a payment falls on its day."""
    month = start.astype("datetime64[M]")

    def monthly_date(count: Array) -> Array:
        return np.minimum(
            (month + count) + (start - month), (month + count + 1) - np.timedelta64(1, "D")
        )

    count = np.asarray(end).astype("datetime64[M]") - month
    count = count - (monthly_date(count) > end)
    last, following = monthly_date(count), monthly_date(count + 1)
    return (count / np.timedelta64(1, "M") + (end - last) / (following - last)) / 12


def read_book(cells: Cells, products: list[str]) -> Book:
    """`products` names the built-in ones and then the user's, which win over them."""
    cells.flag((cells.text("policy_id") == "").to_numpy(), "policy_id", "is missing")
    product = cells.indices("product", {x: k for k, x in enumerate(products)}, simplify)
    status = np.zeros(len(product), int)
    if cells.has("status"):
        status = cells.indices("status", _STATUSES, lambda x: simplify(x).replace(" ", ""))
    plain = ("age", "term", "duration", "benefit", "premium", "count", "premium_term", *LINKED)
    numbers = {name: cells.numbers(name) for name in plain}
    for name in FREQUENCIES:
        times = cells.indices(name, _FREQUENCIES, _frequency) if cells.has(name) else 0 * product
        numbers[name] = np.where(times > 0, times, np.nan)
    book = Book(product, status, numbers, ())  # type: ignore[arg-type]
    for name in OF_ANNUITIES:
        numbers[name] = cells.numbers(name, book.is_any("annuity"))
    couples = book.is_any("first_death", "second_death") | book.is_any("annuity") & (
        book["spouse_share"] > 0
    )
    numbers["second_age"] = cells.numbers("second_age", couples)
    _duration_from_dates(cells, book)
    book.people = (
        _people(cells, book, "", np.ones(len(product), bool)),
        _people(cells, book, "second_", couples),
    )
    with np.errstate(invalid="ignore"):
        book.settle_status()
        check_terms(cells, book, couples)
        check_basis(cells, book)
    _fill_in(book)
    return book


def _frequency(code: str) -> str:
    if code.startswith("-"):
        return code
    words = simplify(re.sub(r"(?<=\d)[.,]0+$", "", code)).replace(" ", "")
    return _SAME_FREQUENCY.get(words, words)


def _today(cells: Cells, name: str) -> np.datetime64:
    if cells.basis.valuation_date is None:
        raise ValueError(f"the column {name!r} needs a valuation_date in the basis")
    return np.datetime64(cells.basis.valuation_date, "D")


def _duration_from_dates(cells: Cells, book: Book) -> None:
    issued = cells.dates("issue_date", np.isnan(book["duration"]))
    if (dated := ~np.isnat(issued)).any():
        book["duration"][dated] = years_between(issued[dated], _today(cells, "issue_date"))


def _people(cells: Cells, book: Book, prefix: str, needed: Array) -> People:
    """The first life, or with the prefix "second_" the other. Its columns all have that prefix."""
    age = book[f"{prefix}age"]
    name = f"{prefix}birth_date"
    mortalities = cells.basis.scenarios[""].mortalities
    births = cells.dates(
        name, (needed | book.is_own) & (np.isnan(age) | bool(mortalities.improvements))
    )
    if (dated := ~np.isnat(births) & np.isnan(age)).any():
        issued = cells.dates("issue_date", dated)
        both, rest = dated & ~np.isnat(issued), dated & np.isnat(issued)
        age[both] = years_between(births[both], issued[both])
        if rest.any():
            age[rest] = years_between(births[rest], _today(cells, name)) - book["duration"][rest]
        cells.flag(dated & (age < 0), name, "{} is after the date of issue")
        age[dated & (age < 0)] = 0
    born, present = np.zeros(len(age), int), ~np.isnan(age)
    needed = needed | (book.is_own & present & (f"{prefix}age" in cells.basis.mapped))
    if mortalities.improvements:
        today = _today(cells, name)
        now = 1970 + years_between(np.array(["1970-01-01"], "datetime64[D]"), today)
        by_age = np.floor(np.nan_to_num(now - age - book["duration"]) + 1e-9).astype(int)
        born = np.where(np.isnat(births), by_age, 1970 + births.astype("datetime64[Y]").astype(int))
    law = _laws(cells, prefix, needed) if present.any() else np.zeros(len(age), int)
    loading = np.ones(len(age))
    if column := mortalities.loading:
        if not prefix and cells.heading(column) is None:
            raise ValueError(
                f"the basis takes a loading from the column {column!r}, which is missing"
            )
        loading = np.nan_to_num(cells.numbers(prefix + column, needed), nan=1.0, posinf=np.inf)
        cells.flag(
            needed & ~((loading > 0) & (loading <= 20)),
            prefix + column,
            "{} is not a factor between 0 and 20: write 150% as 1.5",
        )
    return People(age, np.where(present, law, -1), born, loading)


def _laws(cells: Cells, prefix: str, needed: Array) -> Array:
    mortalities = cells.basis.scenarios[""].mortalities
    keys = list(mortalities.laws)
    codes = [list(dict.fromkeys(key[k] for key in keys)) for k in range(len(mortalities.by))]
    if not codes:
        return np.zeros(len(needed), int)
    found = [
        cells.indices(
            prefix + name,
            {x: k for k, x in enumerate(known)},
            partial(code_of, name),
            needed,
        )
        for name, known in zip(mortalities.by, codes, strict=True)
    ]
    table = np.full([len(x) + 1 for x in codes], -1)
    for index, key in enumerate(keys):
        table[tuple(known.index(code) for known, code in zip(codes, key, strict=True))] = index
    law = table[tuple(found)]
    cells.flag(
        needed & (law < 0) & (np.min(found, axis=0) >= 0),
        prefix + mortalities.by[-1],
        "{} has no mortality with this policy's other codes",
    )
    return law


def _fill_in(book: Book) -> None:
    """Defaults, and NaN for what a built-in product is better off without."""
    numbers, annuity = book.numbers, book.is_any("annuity")
    numbers["count"] = np.nan_to_num(book["count"], nan=1.0)
    for name in ("term", "guarantee"):
        numbers[name] = np.where(annuity, np.nan_to_num(book[name]), book[name])
    for name in ("escalation", "spouse_share"):
        numbers[name] = np.where(annuity & (book[name] == 0), np.nan, book[name])
    numbers["premium_term"] = np.where(
        np.isnan(book["premium_term"]), book["term"], book["premium_term"]
    )
    plain = book.is_any("endowment", "pension") & ~(np.abs(book["adjustment"]) > 0)
    threshold = np.where(book.is_own, book["threshold"], book["threshold"].clip(-_FAR, _FAR))
    numbers["threshold"] = np.where(plain, np.nan, threshold)


def note_unmapped_status(cells: Cells) -> None:
    """A column that the basis does not map is not read, even if it marks ended policies."""
    for heading in () if cells.has("status") else cells.frame.columns:
        if "status" in simplify(heading) and cells.frame[heading].dtype.is_numeric() is False:
            ended = by_value(
                cells.frame[heading].cast(str).fill_null(""),
                lambda x: any(
                    word in simplify(x)
                    for word in ("laps", "dead", "death", "paid up", "surrender")
                ),
                bool,
            )
            if ended.any():
                cells.notes.append(
                    f"the column {heading!r} seems to mark policies that have ended, yet all were "
                    f'valued as in force; write status = "{heading}" under [columns]'
                )
