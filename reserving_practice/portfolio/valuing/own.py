"""What a built-in product declares, and of a user's only its contracts can tell."""

from collections.abc import Iterator

import numpy as np

from reserving_lib._types import Array

from ..policies.book import Book
from ..policies.requirements import at_term
from ..products.building import Stack
from ..products.policy import OwnReserve
from .common import living_states
from .schedule import Income, LumpSums, ScheduledPayment, schedule_of


def _of_users(book: Book, stacks: list[Stack]) -> Iterator[Stack]:
    names = {name for name, product, _ in book.products.present() if product.is_own}
    return (stack for stack in stacks if stack.product in names)


def own_couples(book: Book, stacks: list[Stack]) -> Array:
    """Where a user's product names the states of a couple, so that the second life counts."""
    couples = np.zeros(len(book), bool)
    for stack in _of_users(book, stacks):
        couples[stack.rows] |= living_states(stack.terms(OwnReserve)) != ("alive",)
    return couples


def annuities_that_lapse(book: Book, stacks: list[Stack]) -> list[str]:
    """A warning for each product that pays an annuity before its `term` ends the lapses.

    Beside other benefits and within a term, an annuity is taken for a rider, which does lapse.
    """
    notes = []
    for stack in _of_users(book, stacks):
        term = at_term(book.fields)[stack.rows]
        schedule = schedule_of(stack.terms(OwnReserve).benefits)
        benefits = [entry for entry in schedule if np.any(entry.weight > 0)]
        starts = [_start_of_annuity(entry) for entry in benefits]
        is_only_annuities = all(np.isfinite(start).all() for start in starts)
        may_lapse = book.fields["duration"][stack.rows] < term
        in_doubt = may_lapse & (np.isinf(term) | is_only_annuities)
        if any((in_doubt & (start < term)).any() for start in starts):
            notes.append(
                f"the product {stack.product!r} pays an annuity before its term, or has no term, "
                "so it lapses while in payment; to stop that, make term the years to its first "
                "payment, or 0"
            )
    return notes


def _start_of_annuity(entry: ScheduledPayment) -> Array:
    """It is infinite for any other payment, and for one that only the dead get."""
    if entry.states is None or not set(entry.states) <= {"dead", "lapsed"}:
        if isinstance(entry, Income):
            return np.asarray(entry.start)
        if isinstance(entry, LumpSums) and len(entry.dates) > 1:
            return entry.dates.min(axis=0)
    return np.array(np.inf)
