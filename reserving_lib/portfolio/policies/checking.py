"""What makes a policy's numbers impossible, on its own or on a basis."""

import numpy as np

from ..._checks import Array
from ...numerics.times import before
from ...rates.hull_white import HullWhite
from ..products.catalogue import LAST_AGE
from .book import Book
from .cells import Cells

_LONGEST = 150  # years
_HIGHEST_LIKELY_RATE = 0.25


def check_terms(cells: Cells, book: Book, couples: Array) -> None:
    flag = cells.flag
    needs_no_term = book.is_own | book.is_any("whole_life", "annuity", "second_death")
    for name, stands_in in (
        ("age", "birth_date"),
        ("duration", "issue_date"),
        ("benefit", ""),
        ("premium", ""),
    ):
        flag(np.isnan(book[name]), name if cells.has(name) else stands_in, "is missing")
    flag(np.isnan(book["term"]) & ~needs_no_term, "term", "is missing")
    flag(
        couples & np.isnan(book["second_age"]),
        "second_age",
        "is missing, and this product needs it",
    )
    for name, column in book.numbers.items():
        used = (
            couples
            if name == "second_age"
            else book.is_any("annuity")
            if name in ("escalation", "guarantee", "spouse_share")
            else True
        )
        flag(np.isinf(column) & used & (name != "threshold"), name, "{} is not finite")
        if name not in ("duration", "threshold", "adjustment", "rate_integral", "escalation"):
            flag((column < 0) & used, name, "{} is negative")
        if name in ("term", "duration", "premium_term", "guarantee"):
            flag(
                (column > _LONGEST) & used,
                name,
                "{} is too long for years; give its unit under [columns]",
            )
        if name in ("age", "second_age"):
            flag((column > LAST_AGE) & used, name, f"gives an age above {LAST_AGE:g} years")
    flag((book["term"] == 0) & ~book.is_any("pension", "annuity"), "term", "must be above zero")
    flag(
        before(book["term"], book["premium_term"]) & ~needs_no_term,
        "premium_term",
        "{} is longer than the term",
    )
    retiring = book.is_any("pension", "reinsurance") & (book["age"] <= LAST_AGE)
    flag(
        retiring & before(LAST_AGE, book["age"] + book["term"]),
        "term",
        f"{{}} puts retirement past age {LAST_AGE:g}",
    )
    annuity = book.is_any("annuity")
    flag(
        annuity & (np.abs(book["escalation"]) > 0.5),
        "escalation",
        "{} is not a decimal: write 3% as 0.03",
    )
    flag(
        annuity & (book["spouse_share"] > 1), "spouse_share", "{} is not a share: write 50% as 0.5"
    )
    _check_links_to_rates(cells, book)


def _check_links_to_rates(cells: Cells, book: Book) -> None:
    flag, adjustment, threshold = cells.flag, book["adjustment"], book["threshold"]
    by_average = book.is_any("binary_endowment", "reinsurance")
    adjusted = book.is_any("endowment", "pension") & (np.abs(adjustment) > 0)
    linked = by_average | adjusted | book.is_any("cap", "floor", "call", "put")
    flag(linked & np.isnan(threshold), "threshold", "is missing, and this policy needs it")
    size = np.where(linked & np.isfinite(threshold), np.abs(threshold), 0)
    flag(size > 1, "threshold", "{} is not a decimal rate: write 4% as 0.04")
    if (size > _HIGHEST_LIKELY_RATE).any():
        cells.notes.append(
            "a threshold is above 25%; if the column is in percent, write threshold = "
            '{ unit = "percent" } under [columns]'
        )
    if ((size > 0) & (size < 1e-3)).any() and size.max() < 2e-3:
        cells.notes.append(
            "every threshold is below 0.2%; if the column is in decimals, it needs no unit = "
            '"percent"'
        )
    unbounded = (book.is_any("call") & (threshold == -np.inf)) | (
        book.is_any("put") & (threshold == np.inf)
    )
    flag(unbounded, "threshold", "{} makes the payment infinite")
    flag(by_average & np.isnan(adjustment), "adjustment", "is missing, and this product needs it")
    share = book.is_any("endowment", "reinsurance") & ((adjustment < 0) | (adjustment > 1))
    flag(share, "adjustment", "{} is not a share between 0 and 1: write 20% as 0.2")
    bonus = book.is_any("pension", "binary_endowment") & ((adjustment < -1) | (adjustment > 5))
    flag(bonus, "adjustment", "{} is not between -1 and 5: write 20% as 0.2")
    needs_integral = by_average & (book["duration"] > 0) & book.is_valued
    flag(
        needs_integral & np.isnan(book["rate_integral"]),
        "rate_integral",
        "is missing, and this product needs it",
    )


def check_basis(cells: Cells, book: Book) -> None:
    """Whether the tables and the curve reach as far as is known to be needed."""
    base, valued = cells.basis.scenarios[""], book.is_valued & ~cells.bad
    end = np.where(book.is_any("reinsurance"), LAST_AGE - book["age"], book.last_payment())
    end = np.where(book.is_own, 0, end)
    for people, name in zip(book.people, ("age", "second_age"), strict=True):
        for index, law in enumerate(base.mortalities.laws.values()):
            if not law.by_birthdays or not (uses := valued & (people.law == index)).any():
                continue
            uses &= name == "age" or book.is_any("first_death", "second_death") | (
                book["spouse_share"] > 0
            )
            entry = np.where(uses, people.age, 0)
            first, last = law.known_ages(entry)
            early = uses & before(entry, first)
            cells.flag(early, name, f"{{}} is not an age at entry in {law!r}")
            advice = 'set close = "death" or "hold" under [mortality]'
            cells.flag(
                uses & ~early & before(last, entry + end),
                "term",
                f"the policy outlives {law!r}; {advice}",
            )
    if isinstance(base.rates, HullWhite):
        beyond = valued & np.isfinite(end) & before(base.rates.curve.end, end - book["duration"])
        cells.flag(
            beyond,
            "term",
            f'the policy outlives {base.rates.curve!r}; set extrapolate = "flat-forward" under '
            "[rates]",
        )
