"""What makes a policy's numbers impossible, on their own or on a basis; and what looks unlikely."""

from collections.abc import Iterator

import numpy as np

from reserving_lib._types import Array
from reserving_lib.numerics.times import before
from reserving_lib.rates.hull_white import HullWhite

from ...readers.values import simplify
from ..basis.columns import OF_ANNUITIES
from ..basis.scenarios import Scenario
from .book import Book, People
from .cells import ChunkCells
from .faults import Flaw
from .requirements import LAST_AGE, Requirements

_MAY_BE_NEGATIVE = ("duration", "threshold", "adjustment", "rate_integral", "escalation")
_IN_YEARS = ("term", "duration", "premium_term", "guarantee")
_LONGEST = 150  # Years. A longer time was probably written in months or days.

# Thresholds outside this range were probably written or read in the wrong unit.
_LOWEST_LIKELY_RATE = 0.001
_HIGHEST_LIKELY_RATE = 0.25

_WORDS_FOR_ENDED = ("laps", "dead", "death", "paid up", "surrender")


def check(book: Book, base: Scenario, earlier: list[Flaw]) -> list[Flaw]:
    """The flaws beyond the `earlier` ones, which parsing found."""
    with np.errstate(invalid="ignore"):
        flaws = [*_missing(book), *_out_of_range(book), *_against_products(book)]
        is_sound = ~np.logical_or.reduce([flaw.rows for flaw in earlier + flaws])
        return [*flaws, *_beyond_the_basis(book, base, book.is_valued & is_sound)]


def _missing(book: Book) -> Iterator[Flaw]:
    stand_ins = {"age": "birth_date", "duration": "issue_date"}
    for name in ("age", "duration", "benefit", "premium"):
        blamed = name if book.cells.has(name) else stand_ins[name]
        yield Flaw(np.isnan(book.fields[name]), blamed, "is missing")
    lacks_second_life = book.has_two_lives & np.isnan(book.fields["second_age"])
    yield Flaw(lacks_second_life, "second_age", "is missing, and this product needs it")


def _out_of_range(book: Book) -> Iterator[Flaw]:
    for name, values in book.fields.items():
        for flaw in _impossible(name, values):
            if name == "second_age":
                yield flaw.within(book.has_two_lives)
            elif name in OF_ANNUITIES:
                yield flaw.within(book.products.reading(name))
            elif name == "premium_term":  # A blank one is the term, which gets the blame.
                yield flaw.within(values != book.fields["term"])
            else:
                yield flaw


def _impossible(name: str, values: Array) -> Iterator[Flaw]:
    if name != "threshold":
        yield Flaw(np.isinf(values), name, "{} is not finite")
    if name not in _MAY_BE_NEGATIVE:
        yield Flaw(values < 0, name, "{} is negative")
    if name in _IN_YEARS:
        cause = "{} is too long for years; give its unit under [columns]"
        yield Flaw(values > _LONGEST, name, cause)
    if name in ("age", "second_age"):
        yield Flaw(values > LAST_AGE, name, f"gives an age above {LAST_AGE:g} years")


def _against_products(book: Book) -> Iterator[Flaw]:
    for _, requirements, rows in book.products.present():
        for rule in requirements.rules:
            concerned = rows & book.is_valued if rule.in_force_only else rows
            yield Flaw(concerned & rule.is_broken(book.fields), rule.column, rule.cause)

    lacks_threshold = _uses_threshold(book) & np.isnan(book.fields["threshold"])
    yield Flaw(lacks_threshold, "threshold", "is missing, and this policy needs it")
    yield Flaw(
        _threshold_sizes(book) > 1, "threshold", "{} is not a decimal rate: write 4% as 0.04"
    )


def _uses_threshold(book: Book) -> Array:
    return book.products.each(lambda product: product.uses_threshold(book.fields), False)


def _threshold_sizes(book: Book) -> Array:
    """Zero where a threshold is not used or not finite."""
    threshold = book.fields["threshold"]
    return np.where(_uses_threshold(book) & np.isfinite(threshold), np.abs(threshold), 0)


def _beyond_the_basis(book: Book, base: Scenario, rows: Array) -> Iterator[Flaw]:
    """Where the tables or the curve do not reach as far as is known to be needed."""

    def last_needed(product: Requirements) -> Array | float:
        return (product.last_needed or product.last_payment)(book.fields)

    end = book.products.each(last_needed, 0.0)
    yield from _beyond_the_tables(book.first, "age", end, base, rows)
    yield from _beyond_the_tables(book.second, "second_age", end, base, rows & book.has_two_lives)
    if isinstance(base.rates, HullWhite):
        curve = base.rates.curve
        outlives = np.isfinite(end) & before(curve.end, end - book.fields["duration"])
        advice = 'set extrapolate = "flat-forward" under [rates], or extend it by ufr and alpha'
        yield Flaw(rows & outlives, "term", f"the policy outlives {curve!r}; {advice}")


def _beyond_the_tables(
    people: People, name: str, end: Array, base: Scenario, rows: Array
) -> Iterator[Flaw]:
    for index, law in enumerate(base.mortalities.laws.values()):
        on_it = rows & (people.law == index)
        if not law.by_birthdays or not on_it.any():
            continue
        entry = np.where(on_it, people.age, 0)
        youngest, oldest = law.known_ages(entry)
        too_young = on_it & before(entry, youngest)
        advice = '; column = "ultimate" under [mortality] drops its select rates'
        cause = f"{{}} is not an age at entry in {law!r}{advice if law.is_select else ''}"
        yield Flaw(too_young, name, cause)
        outlives = on_it & ~too_young & before(oldest, entry + end)
        advice = 'set close = "death" or "hold" under [mortality]'
        yield Flaw(outlives, "term", f"the policy outlives {law!r}; {advice}")


def doubts(book: Book) -> list[str]:
    """Warnings of what is possible, but more likely a slip."""
    return [*_doubts_of_thresholds(book), *_doubts_of_statuses(book.cells)]


def _doubts_of_thresholds(book: Book) -> Iterator[str]:
    sizes = _threshold_sizes(book)
    if (sizes > _HIGHEST_LIKELY_RATE).any():
        yield (
            "a threshold is above 25%; if the column is in percent, write threshold = "
            '{ unit = "percent" } under [columns]'
        )
    is_tiny = (sizes > 0) & (sizes < _LOWEST_LIKELY_RATE)
    if is_tiny.any() and sizes.max() < 2 * _LOWEST_LIKELY_RATE:
        yield (
            "every threshold is below 0.2%; if the column is in decimals, it needs no unit = "
            '"percent"'
        )


def _doubts_of_statuses(cells: ChunkCells) -> Iterator[str]:
    """A column that the basis does not map is not read, even if it marks ended policies."""
    if cells.has("status"):
        return
    for heading in cells.layout.headings:
        column = cells.frame[heading]
        if "status" not in simplify(heading) or column.dtype.is_numeric():
            continue
        codes = map(simplify, column.cast(str).drop_nulls().unique())
        if any(word in code for code in codes for word in _WORDS_FOR_ENDED):
            yield (
                f"the column {heading!r} seems to mark policies that have ended, yet all were "
                f'valued as in force; write status = "{heading}" under [columns]'
            )
