"""From a chunk's cells to a book of policies, and the cells that cannot be read."""

import re
from collections.abc import Mapping

import numpy as np

from reserving_lib._types import Array
from reserving_lib.numerics.times import before

from ...readers.values import clean, simplify
from ..basis.basis import Basis
from ..basis.columns import FREQUENCIES, NUMBERS, OF_ANNUITIES
from .book import DEAD, IN_FORCE, LAPSED, MATURED, NOT_YET_ISSUED, PAID_UP, Book, ProductRows
from .cells import ChunkCells, ParsedColumn, by_value
from .dates import dates_in, years_between
from .faults import Flaw
from .numbers import marks_a_blank, numbers_in
from .people import people_in, valuation_day
from .requirements import Fields, Requirements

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
    "half-yearly": 2,
    "quarterly": 4,
    "monthly": 12,
    "continuous": 0,
    "": 0,
}
# "S" is left out, since it stands for a single premium as often as for a semi-annual one.
_OTHER_SPELLINGS = {
    **dict.fromkeys(["a", "y", "annual", "annually", "year"], "yearly"),
    **dict.fromkeys(["h", "hy", "sa", "semiannual", "semiannually", "halfyear"], "halfyearly"),
    **dict.fromkeys(["q", "quarter"], "quarterly"),
    **dict.fromkeys(["m", "month"], "monthly"),
}


def parse(
    cells: ChunkCells,
    basis: Basis,
    known: Mapping[str, Requirements],
    couples: Array | bool = False,
) -> tuple[Book, list[Flaw]]:
    """Of two `known` products whose names read alike, the later one is meant.

    `couples` says which policies of a user's products are on two lives, once their contracts tell.
    """
    product = cells.choices("product", {name: k for k, name in enumerate(known)}, simplify)
    products = ProductRows(list(known), list(known.values()), product.values)
    status = _statuses(cells)
    flaws = [
        *cells.damage(),
        Flaw((cells.text("policy_id") == "").to_numpy(), "policy_id", "is missing"),
        *product.flaws,
        *status.flaws,
    ]

    parsed = {name: numbers_in(cells, name) for name in NUMBERS}
    parsed |= {name: _frequencies(cells, name) for name in FREQUENCIES}
    parsed["duration"] = _durations(cells, parsed["duration"], basis)
    fields = _with_defaults({name: column.values for name, column in parsed.items()}, products)

    # These columns may hold anything in the rows of products that have no use for them.
    has_two_lives = products.each(lambda x: x.two_lives(fields), False) | couples
    parsed["second_age"] = parsed["second_age"].within(has_two_lives)
    for name in OF_ANNUITIES:
        parsed[name] = parsed[name].within(products.reading(name))
    flaws += [flaw for column in parsed.values() for flaw in column.flaws]

    is_own = products.each(lambda x: x.is_own, False)
    everyone = np.ones(len(cells), bool)
    first, first_flaws = people_in(cells, fields, basis, "", everyone, is_own)
    second, second_flaws = people_in(cells, fields, basis, "second_", has_two_lives, is_own)
    fields |= {"age": first.age, "second_age": second.age}
    flaws += first_flaws + second_flaws

    typed = [name for name, source in basis.mapped.items() if source.type]
    declared = {name: declared_column(cells, name) for name in typed if name not in FREQUENCIES}
    flaws += [flaw for column in declared.values() for flaw in column.flaws]

    book = Book(
        cells=cells,
        products=products,
        status=_on_the_valuation_date(status.values, fields, products),
        fields=fields,
        first=first,
        second=second,
        has_two_lives=has_two_lives,
        declared={name: column.values for name, column in declared.items()},
    )
    return book, flaws


def _statuses(cells: ChunkCells) -> ParsedColumn:
    if not cells.has("status"):
        return ParsedColumn(np.full(len(cells), IN_FORCE), [])
    return cells.choices("status", _STATUSES, lambda cell: simplify(cell).replace(" ", ""))


def _frequencies(cells: ChunkCells, name: str) -> ParsedColumn:
    """Payments a year, with NaN for continuous ones."""
    if not cells.has(name):
        return ParsedColumn(np.full(len(cells), np.nan), [])
    times = cells.choices(name, _FREQUENCIES, _spelling_of_frequency)
    return ParsedColumn(np.where(times.values > 0, times.values, np.nan), times.flaws)


def _spelling_of_frequency(cell: str) -> str:
    if cell.startswith("-"):
        return cell
    without_decimals = re.sub(r"(?<=\d)[.,]0+$", "", cell)
    word = simplify(without_decimals).replace(" ", "")
    return _OTHER_SPELLINGS.get(word, word)


def _durations(cells: ChunkCells, given: ParsedColumn, basis: Basis) -> ParsedColumn:
    """A duration that is given wins over a date of issue."""
    issued = dates_in(cells, "issue_date", wanted=np.isnan(given.values))
    duration = given.values.copy()
    if (is_dated := ~np.isnat(issued.values)).any():
        today = valuation_day(basis, "issue_date")
        duration[is_dated] = years_between(issued.values[is_dated], today)
    return ParsedColumn(duration, given.flaws + issued.flaws)


def _with_defaults(given: Fields, products: ProductRows) -> dict[str, Array]:
    fields = dict(given)

    def fill(name: str, default: Array | float, rows: Array | bool = True) -> None:
        fields[name] = np.where(rows & np.isnan(fields[name]), default, fields[name])

    for _, requirements, rows in products.present():
        for name, default in requirements.defaults.items():
            fill(name, default, rows)
    fill("count", 1.0)
    fill("premium_term", fields["term"])
    return fields


def _on_the_valuation_date(status: Array, fields: Fields, products: ProductRows) -> Array:
    is_open = status <= PAID_UP
    last_payment = products.each(lambda x: x.last_payment(fields), np.inf)
    with np.errstate(invalid="ignore"):
        has_matured = before(last_payment, fields["duration"])
    status = np.where(is_open & has_matured, MATURED, status)
    return np.where(is_open & (fields["duration"] < 0), NOT_YET_ISSUED, status)


TRUE_WORDS = ("true", "yes", "y", "t", "1")
FALSE_WORDS = ("false", "no", "n", "f", "0")


def declared_column(cells: ChunkCells, name: str) -> ParsedColumn:
    """Numbers have NaN for a blank, and dates "not a time". Text and flags have None."""
    kind = cells.source(name).type
    if kind == "number":
        return numbers_in(cells, name)
    if kind == "date":
        return dates_in(cells, name, wanted=np.ones(len(cells), bool))
    text = cells.text(name)
    if kind == "text":
        return ParsedColumn(by_value(text, lambda cell: clean(cell) or None, object), [])

    flags = by_value(text, _flag, object)
    is_unread = by_value(text, lambda cell: _flag(cell) is None and not marks_a_blank(cell), bool)
    cause = "{} is not true or false, yes or no, 1 or 0; give its codes under [columns]"
    return ParsedColumn(flags, [Flaw(is_unread, name, cause)])


def _flag(cell: str) -> bool | None:
    word = re.sub(r"[.,]0+$", "", clean(cell).casefold())
    if word in TRUE_WORDS:
        return True
    return False if word in FALSE_WORDS else None
