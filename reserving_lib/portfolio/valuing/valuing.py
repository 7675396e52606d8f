"""The values of a chunk's policies under one scenario: in batches where it can, else one by one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..._checks import Array
from ...contracts.payments import Contract
from ...lives.life import JointLife
from ...lives.table import MortalityTable
from ...numerics.times import before
from ..basis.basis import Scenario
from ..policies.book import MATURED, PAID_UP, Book
from ..policies.cells import Cells
from ..products.catalogue import EITHER, LAST_AGE, Product, premiums
from ..products.policy import Columns, Policies
from . import single as alone
from .batch import Batch
from .each import Each, Split, UnbatchableError
from .lapse_payments import surrender_values
from .lives import LONGEST, Person
from .payments import OF_COUPLES, BatchLife, Piece, names_in, pieces_of

PARTS = ("benefits", "premiums", "expenses")
FLOWS = (*PARTS, "present_value")
_AT_A_TIME, _WITH_BINS = 4096, 512  # policies
_MANY_BATCHES = 200
_MISTAKES = ValueError, TypeError, AttributeError, ArithmeticError, LookupError, NameError


def _groups(key: Array) -> list[Array]:
    """The indices of each different key."""
    order = key.argsort(kind="stable")
    changes = np.flatnonzero(key[order][1:] != key[order][:-1])
    return np.split(order, changes + 1) if len(key) else []


class Pricing:
    """`values` holds PARTS by line and, given `groups`, `flows` holds FLOWS by group and year.

    `tick` is told of each line that is done, and may raise to stop.
    """

    def __init__(
        self,
        cells: Cells,
        book: Book,
        products: list[tuple[str, Product]],
        scenario: Scenario,
        groups: Array | None,
        tick: Callable[[int], None],
    ) -> None:
        self._cells = cells
        self._book = book
        self._scenario = scenario
        self._groups = groups
        self._tick = tick
        self._columns = Columns(cells, book, [name for name, _ in products])
        self.values = np.zeros((len(PARTS), len(book.product)))
        count = 0 if groups is None else groups.max(initial=-1) + 1
        self.flows = np.zeros((count, len(FLOWS), LONGEST + 2))
        for rows in self._alike():
            self._name, self._product = products[book.product[rows[0]]]
            self._value(rows)
        if scenario.expenses:
            self.values[2] += scenario.expenses.of_premium * self.values[1]
            self.flows[:, 2] += scenario.expenses.of_premium * self.flows[:, 1]
        self.values *= book["count"]

    def _alike(self) -> Iterator[Array]:
        """Lines of one product and status. Their lives share a law, or are all on tables."""
        book, laws = self._book, list(self._scenario.mortalities.laws.values())
        family = np.array(
            [0 if isinstance(x, MortalityTable) else k + 1 for k, x in enumerate(laws)] + [-1]
        )
        key, rows = book.product * 2 + (book.status == PAID_UP), np.flatnonzero(book.is_valued)
        for people in book.people:
            key = key * (len(laws) + 2) + family[people.law] + 1
        return (rows[x] for x in _groups(key[rows]))

    def _value(self, rows: Array) -> None:
        waiting = [rows]
        while waiting:
            rows = waiting.pop()
            try:
                self._together(rows)
            except Split as split:
                groups = _groups(split.key)
                waiting += [rows[x] for x in groups]
                many = len(groups) > min(_MANY_BATCHES, max(len(rows) / 2, 3))
                if split.why and (many or split.key.dtype == bool):
                    self._note(
                        "is valued in small batches, down to one policy at a time, because "
                        f"{split.why}"
                    )
            except Exception as error:  # whatever a product does with a batch, it may work for one
                for row in rows.tolist():
                    self._alone(row)
                why = str(error)
                if not isinstance(error, UnbatchableError):
                    why = (
                        f"it cannot take many policies at once ({type(error).__name__}: {error}); "
                        "keep to NumPy's functions and to reserves on policy.life"
                    )
                self._note(f"is valued one policy at a time, which is slow, because {why}")

    def _note(self, text: str) -> None:
        self._cells.notes.append(f"the product {self._name!r} {text}")

    def _contracts(self, policy: Any, row: int) -> tuple[dict[str, Contract], list[str], Any]:
        """PARTS, the states in which someone is alive, and the time of the last payment."""
        made = self._product(policy)
        match made:
            case (Contract() as benefits, Contract() as paid):
                pass
            case (Contract() as benefits) | (Contract() as benefits, None):
                paid = premiums(policy)
            case _:
                raise ValueError(
                    f"a product must return a contract, or benefits and premiums; got {made!r}"
                )
        living = _living(benefits, paid)
        last = reduce(np.maximum, (x.last for _, x in benefits.parts + paid.parts), 0.0)
        expenses = self._scenario.expenses
        costs = expenses.running(policy.duration, last, living) if expenses else Contract()
        paid = Contract() if self._book.status[row] == PAID_UP else paid
        return dict(zip(PARTS, (benefits, paid, costs), strict=True)), living, last

    def _batch(self, rows: Array, lives: int) -> Batch:
        book, scenario, duration = self._book, self._scenario, self._book["duration"][rows]
        people = [x.take(rows) for x in book.people[:lives]]
        if any((x.law < 0).any() for x in people):
            raise UnbatchableError("a second life is missing")
        term = np.nan_to_num(book["term"][rows], nan=np.inf, posinf=np.inf)
        return Batch(
            [Person.of(x, duration, scenario.mortalities) for x in people],
            duration,
            integral=book["rate_integral"][rows],
            size=book["benefit"][rows],
            lapse_end=np.maximum(term - duration, 0),
            rates=scenario.rates,
            lapses=scenario.lapses,
        )

    def _together(self, rows: Array) -> None:
        rates, lapses = self._scenario.rates, self._scenario.lapses
        policy = Policies(self._columns, rows, bool(self._book.is_own[rows[0]]), BatchLife(), rates)
        contracts, living, last = self._contracts(policy, rows[0])
        couple = living != ["alive"]
        batch = self._batch(rows, 1 + couple)
        states = (*(EITHER if couple else living), "dead", *["lapsed"] * bool(lapses))
        pieces = [pieces_of(x, len(rows), states, rates) for x in contracts.values()]
        ahead = (last.values if isinstance(last, Each) else last) - batch.duration

        # Policies of like length go together, since the longest sets the size of the arrays.
        order = np.argsort(np.minimum(ahead, LAST_AGE - batch.people[0].age), kind="stable")
        size = _WITH_BINS if _pays_lapses(batch) or self._groups is not None else _AT_A_TIME
        values, flows = np.zeros((len(PARTS), len(rows))), np.zeros_like(self.flows)
        for part in (order[k : k + size] for k in range(0, len(order), size)):
            self._tick(0)
            years = 0 if self._groups is None else min(ahead[part].max(), LONGEST)
            bins = np.arange(1.0, years + 1e-6) + np.zeros((len(part), 1))
            worth = _parts(batch, pieces, part, bins)
            values[:, part] = worth.sum(axis=2)
            if self._groups is not None:
                expected = _parts(replace(batch, priced=False), pieces, part, bins)
                self._add(flows, rows[part], expected, worth)
        self.values[:, rows], self.flows = values, self.flows + flows
        self._book.status[rows[before(ahead, 0.0)]] = MATURED
        self._tick(len(rows))

    def _add(self, flows: Array, rows: Array, expected: Array, worth: Array) -> None:
        assert self._groups is not None
        share = self._scenario.expenses.of_premium if self._scenario.expenses else 0.0
        table = np.stack([*expected, worth[0] + worth[2] - (1 - share) * worth[1]], axis=1)
        counted = table * self._book["count"][rows, None, None]
        np.add.at(flows[..., : table.shape[2]], self._groups[rows], counted)

    def _alone(self, row: int) -> None:
        try:
            self._by_reserve(row)
        except _MISTAKES as error:
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            here = np.arange(len(self._book.product)) == row
            self._cells.flag(here, "product", f"{{}} cannot be valued: {kind}{error}")
        self._tick(1)

    def _by_reserve(self, row: int) -> None:
        book, scenario = self._book, self._scenario
        duration, term, y = (float(book[x][row]) for x in ("duration", "term", "rate_integral"))
        life: Any = alone.life_of(book.people[0], row, scenario)
        rates = alone.rates_of(scenario, duration)
        policy = self._columns.one(row, life=life, rates=rates)
        contracts, living, last = self._contracts(policy, row)
        if living != ["alive"]:
            life = JointLife(life, alone.life_of(book.people[1], row, scenario))
        term = np.inf if np.isnan(term) else term
        reserves = alone.reserves_of(contracts, life, rates, scenario.lapses, term)
        point = duration, scenario.rates.r0, None if np.isnan(y) else y
        found = [alone.value_of(V, *point, self._groups is not None) for V in reserves.values()]
        self.values[:, row], tables = zip(*found, strict=True)
        book.status[row] = MATURED if before(last, duration) else book.status[row]
        if self._groups is not None:
            both = np.array([_padded(x) for x in tables])
            self._add(self.flows, np.array([row]), both[:, :1], both[:, 1:])


def _living(benefits: Contract, paid: Contract) -> list[str]:
    """The states in which the policy is still in force."""
    if not (names_in(benefits) | names_in(paid)) & OF_COUPLES:
        return ["alive"]
    ends_at_first_death = all(
        getattr(x, "state", None) in (None, "both") and "dead" not in names_in(x)
        for _, x in benefits.parts
    )
    return ["both"] if ends_at_first_death else EITHER


def _pays_lapses(batch: Batch) -> bool:
    return batch.lapses is not None and batch.lapses.technical_rate is not None


def _padded(table: Array) -> Array:
    """The last year takes all that is later."""
    table = np.pad(table, ((0, 0), (0, max(LONGEST + 2 - table.shape[1], 0))))
    return np.column_stack([table[:, : LONGEST + 1], table[:, LONGEST + 1 :].sum(axis=1)])


def _parts(batch: Batch, pieces: list[list[Piece]], rows: Array, bins: Array) -> Array:
    """As (part, row, bin)."""
    result = np.zeros((len(pieces), len(rows), bins.shape[1] + 1))
    for total, own in zip(result, pieces, strict=True):
        for piece in own:
            total += batch.values(piece, rows, bins)
    net = [*pieces[0], *(replace(x, weight=-x.weight) for x in pieces[1])]
    if net and _pays_lapses(batch):
        result[0] += surrender_values(batch, net, rows, bins)
    return result
