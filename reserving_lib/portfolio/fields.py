"""From a chunk's cells to checked numbers, with every fault tied to its row and column."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from .._checks import SAME_TIME, Array
from ..lives.table import MortalityTable
from ..rates.gaussian import HullWhite
from ..readers import values as spelling
from .basis import OPTIONAL, REQUIRED, TEXT, Basis, Source
from .sources import OVERFLOW, ROW

MOST_SHOWN = 100
LAST_AGE = 120.0
PRODUCTS = (
    "endowment",
    "pension",
    "binary_endowment",
    "cap",
    "floor",
    "call",
    "put",
    "reinsurance",
    "term",
)
_SPACES = " \t\n\r\u00a0\u202f\u200b\ufeff"


class Fault(NamedTuple):
    row: int
    column: str
    cause: str


class PolicyError(ValueError):
    """Bad policies: `count` rows in all, and the first `faults` as (row, column, cause)."""

    def __init__(self, faults: list[Fault], count: int) -> None:
        self.faults, self.count = faults, count
        lines = [f"  row {x.row}, column {x.column!r}: {x.cause}" for x in faults]
        if (hidden := count - len({x.row for x in faults})) > 0:
            lines.append(f"  ... and {hidden} more bad rows")
        super().__init__(
            "\n".join([f"{count} bad row{'s' * (count != 1)}; nothing was valued", *lines])
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return PolicyError, (self.faults, self.count)


@dataclass
class Book:
    """Policies as arrays. NaN marks an optional number that was left out."""

    product: Array  # indices into the product names
    sex: Array  # indices into the basis's laws
    age: Array
    term: Array
    duration: Array
    benefit: Array
    premium: Array
    count: Array
    threshold: Array
    adjustment: Array
    rate_integral: Array

    def take(self, index: Array) -> "Book":
        return Book(*(getattr(self, x.name)[index] for x in fields(self)))

    def is_any(self, *products: str) -> Array:
        return np.isin(self.product, [PRODUCTS.index(name) for name in products])

    def last_payment(self) -> Array:
        return np.where(self.is_any("pension"), LAST_AGE - self.age, self.term)

    def in_force(self) -> Array:
        own = self.product >= len(PRODUCTS)  # a user's product may pay after its term
        return (self.duration >= 0) & (own | (self.duration <= self.last_payment() + SAME_TIME))


def as_text(column: pl.Series) -> pl.Series:
    """Text, with whole numbers free of the ".0" that a spreadsheet or pandas gives them."""
    if column.dtype.is_float():
        return column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return column.cast(pl.String).str.strip_chars(_SPACES)


class Reader:
    """Reads one chunk, and collects its faults."""

    def __init__(
        self, frame: pl.DataFrame, columns: Mapping[str, str], mark: str | None, basis: Basis
    ) -> None:
        blank = [
            pl.col(name).is_null()
            | (pl.col(name).str.strip_chars(_SPACES) == "" if kind == pl.String else False)
            for name, kind in frame.schema.items()
            if name != ROW
        ]
        if frame.select(blank[0].any()).item():
            frame = frame.filter(~pl.all_horizontal(blank))
        self.frame, self._columns, self._mark, self._basis = frame, columns, mark, basis
        self.faults: list[Fault] = []
        self.bad = np.zeros(len(frame), dtype=bool)
        self._unread: dict[str, Array] = {}

    def flag(self, where: Array, name: str, cause: str) -> None:
        """Record a fault, unless that cell has one already. "{}" in `cause` shows the cell."""
        where = where & ~self._unread.get(name, np.False_)
        if not where.any():
            return
        self.bad |= where
        self._unread[name] = where | self._unread.get(name, np.False_)
        for k in np.flatnonzero(where)[:MOST_SHOWN].tolist():
            text = cause.replace("{}", repr(spelling.as_text(self._cells(name)[k]))[:60])
            self.faults.append(Fault(self.frame[ROW][k], self._columns.get(name, name), text))

    def _source(self, name: str) -> Source:
        return self._basis._mapped.get(name, Source(name))

    def _cells(self, name: str) -> pl.Series:
        if name in self._columns:
            return self.frame[self._columns[name]]
        value = self._source(name).value
        return pl.repeat(
            value, len(self.frame), dtype=pl.Float64 if value is None else None, eager=True
        )

    def text(self, name: str) -> pl.Series:
        column = as_text(self._cells(name)).fill_null("")
        codes = self._source(name).codes
        return (column.replace(dict(codes)) if codes else column).alias(name)

    def _indices(self, name: str, known: list[str], simplify: Any) -> Array:
        column = self.text(name)
        keys = [simplify(x) for x in known]
        lookup = {x: keys.index(k) if (k := simplify(x)) in keys else -1 for x in column.unique()}
        index = (
            column.replace_strict(lookup, return_dtype=pl.Int64).to_numpy()
            if lookup
            else np.zeros(0, int)
        )
        self.flag((column == "").to_numpy(), name, "is missing")
        self.flag(index < 0, name, f"{{}} is not one of {', '.join(known)}")
        return index

    def _numbers(self, name: str) -> Array:
        column, divisor = self._cells(name), self._source(name).divisor
        if column.dtype.is_numeric() or column.dtype == pl.Null:
            return column.cast(pl.Float64).to_numpy() / divisor
        column = column.cast(pl.String).fill_null("")
        if self._mark == ".":
            plain = column.cast(pl.Float64, strict=False)
            if plain.null_count() == (column == "").sum():
                return plain.to_numpy() / divisor

        text = column.str.replace_all("[\u00a0\u202f\u2009]", " ").str.replace(
            "[\u2212\u2013]", "-"
        )
        text = text.str.strip_chars(_SPACES).str.replace(spelling.CURRENCY, "")
        percent = text.str.ends_with("%").to_numpy()
        text = text.str.strip_suffix("%").str.strip_chars()
        result = np.full(len(text), np.nan)
        for mark in self._mark or ".,":
            digits = text.str.replace_all(spelling.GROUPING, "")
            digits = digits.str.replace_all("," if mark == "." else ".", "", literal=True)
            parsed = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
            fits = text.str.contains(rf"{spelling.NUMBER[mark]}|(?i)^[+-]?inf(inity)?$").to_numpy()
            result = np.where(fits, parsed.to_numpy(), result)
        if self._mark is None:
            doubtful = text.str.contains(spelling.EITHER_WAY).to_numpy()
            self.flag(doubtful, name, '{} is ambiguous; set decimal = "." or "," under [policies]')
        missing = text.str.to_lowercase().is_in(sorted(spelling.MISSING - {"#n/a"})).to_numpy()
        self.flag(np.isnan(result) & ~missing, name, "{} is not a number")
        if name not in ("threshold", "adjustment", "rate_integral"):
            self.flag(percent, name, "{} cannot be a percentage")
        return result / np.where(percent, 100, divisor)

    def book(self, products: list[str]) -> Book:
        if OVERFLOW in self.frame.columns:
            extra = (self.frame[OVERFLOW].fill_null("") != "").to_numpy()
            self.flag(extra, "(last)", "the row has more cells than the heading")
        self.flag((self.text("policy_id") == "").to_numpy(), "policy_id", "is missing")
        sexes = list(self._basis._scenarios[""].mortality)
        sex = np.zeros(len(self.frame), dtype=int)
        if sexes != [""]:
            sex = self._indices("sex", sexes, lambda x: spelling.sex_in(x) or x)
        numbers = {name: self._numbers(name) for name in REQUIRED + OPTIONAL if name not in TEXT}
        for name, column in numbers.items():
            self.flag(np.isnan(column) & (name in REQUIRED), name, "is missing")
            self.flag(np.isinf(column) & (name != "threshold"), name, "{} is not finite")
        numbers["count"] = np.where(np.isnan(numbers["count"]), 1.0, numbers["count"])
        book = Book(self._indices("product", products, spelling.simplify), sex, **numbers)
        with np.errstate(invalid="ignore"):
            self._check_terms(book)
            self._check_basis(book)
        return book

    def _check_terms(self, book: Book) -> None:
        flag, adjustment, threshold = self.flag, book.adjustment, book.threshold
        for name in ("age", "benefit", "premium", "count"):
            flag(getattr(book, name) < 0, name, "{} is negative")
        flag(book.age > LAST_AGE, "age", f"{{}} is above {LAST_AGE:g} years")
        flag(book.term < 0, "term", "{} is negative")
        flag((book.term == 0) & ~book.is_any("pension"), "term", "must be above zero")
        for name in ("term", "duration"):
            flag(
                getattr(book, name) > 150,
                name,
                "{} is too long for years; give its unit under [columns]",
            )
        retiring = book.is_any("pension", "reinsurance") & (book.age <= LAST_AGE)
        flag(
            retiring & (book.age + book.term > LAST_AGE + SAME_TIME),
            "term",
            f"{{}} puts retirement past age {LAST_AGE:g}",
        )

        by_average, adjusted = (
            book.is_any("binary_endowment", "reinsurance"),
            book.is_any("endowment", "pension"),
        )
        needs_threshold = (
            by_average
            | book.is_any("cap", "floor", "call", "put")
            | (adjusted & (np.abs(adjustment) > 0))
        )
        flag(
            needs_threshold & np.isnan(threshold),
            "threshold",
            "is missing, and this policy needs it",
        )
        flag(
            needs_threshold & np.isfinite(threshold) & (np.abs(threshold) > 1),
            "threshold",
            "{} is not a decimal rate: write 4% as 0.04",
        )
        unbounded = (book.is_any("call") & (threshold == -np.inf)) | (
            book.is_any("put") & (threshold == np.inf)
        )
        flag(unbounded, "threshold", "{} makes the payment infinite")
        flag(
            by_average & np.isnan(adjustment), "adjustment", "is missing, and this product needs it"
        )
        share = book.is_any("endowment", "reinsurance") & ((adjustment < 0) | (adjustment > 1))
        flag(share, "adjustment", "{} is not a share between 0 and 1: write 20% as 0.2")
        bonus = book.is_any("pension", "binary_endowment") & ((adjustment < -1) | (adjustment > 5))
        flag(bonus, "adjustment", "{} is not between -1 and 5: write 20% as 0.2")
        needs_integral = by_average & (book.duration > 0) & book.in_force()
        flag(
            needs_integral & np.isnan(book.rate_integral),
            "rate_integral",
            "is missing, and this product needs it",
        )

    def _check_basis(self, book: Book) -> None:
        base = self._basis._scenarios[""]
        valued = book.in_force() & ~self.bad
        end = np.where(book.is_any("pension", "reinsurance"), LAST_AGE - book.age, book.term)
        entry = np.where(valued, book.age, 0)
        for index, law in enumerate(base.mortality.values()):
            if isinstance(law, MortalityTable):
                uses, early = (
                    valued & (book.sex == index),
                    entry < law._first_age(entry) - SAME_TIME,
                )
                self.flag(uses & early, "age", f"{{}} is not an age at entry in {law!r}")
                beyond = uses & ~early & (entry + end > law._last_age(entry) + SAME_TIME)
                self.flag(
                    beyond,
                    "term",
                    f'the policy outlives {law!r}; set close = "death" or "hold" under [mortality]',
                )
        if isinstance(base.rates, HullWhite):
            beyond = valued & (end - book.duration > base.rates.curve._end + 1e-9)
            self.flag(
                beyond,
                "term",
                f"the policy outlives {base.rates.curve!r}; "
                'set extrapolate = "flat-forward" under [rates]',
            )
