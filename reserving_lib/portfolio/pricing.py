"""The values of a chunk's policies under one scenario: in batches where it can, else one by one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from .._checks import Array
from ..contracts.payments import Contract
from ..lives.life import JointLife
from ..lives.table import MortalityTable
from ..numerics.times import before
from . import alone
from .basis import Scenario
from .batch.each import Each, Split, UnbatchableError
from .batch.lives import LONGEST, Person
from .batch.pieces import OF_COUPLES, BatchLife, Piece, names_in, pieces_of
from .batch.surrender_values import surrender_values
from .batch.valuer import Batch
from .book import MATURED, PAID_UP, Book
from .catalogue import EITHER, Product, premiums
from .cells import Cells
from .policy import Columns, Policies

PARTS = ("benefits", "premiums", "expenses")
FLOWS = (*PARTS, "present_value")
_AT_A_TIME, _WITH_BINS = 4096, 512  # policies
_MANY_BATCHES = 200


def _groups(key: Array) -> list[Array]:
    """The indices of each different key."""
    order = key.argsort(kind="stable")
    return (
        np.split(order, np.flatnonzero(key[order][1:] != key[order][:-1]) + 1) if len(key) else []
    )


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
        self._cells, self._book, self._scenario, self._groups, self._tick = (
            cells,
            book,
            scenario,
            groups,
            tick,
        )
        self._columns = Columns(cells, book, [name for name, _ in products])
        self.values = np.zeros((len(PARTS), len(book.product)))
        self.flows = np.zeros(
            (0 if groups is None else groups.max(initial=-1) + 1, len(FLOWS), LONGEST + 2)
        )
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
                why = (
                    str(error)
                    if isinstance(error, UnbatchableError)
                    else (
                        f"it cannot take many policies at once ({type(error).__name__}: {error}); "
                        "keep to NumPy's functions and to reserves on policy.life"
                    )
                )
                self._note(f"is valued one policy at a time, which is slow, because {why}")

    def _note(self, text: str) -> None:
        self._cells.notes.append(f"the product {self._name!r} {text}")

    def _contracts(self, policy: Any, row: int) -> tuple[dict[str, Contract], list[str], Any]:
        """PARTS, the states in which someone is alive, and the time of the last payment."""
        made = self._product(policy)
        pair = made if isinstance(made, tuple) else (made, None)
        if (
            len(pair) != 2
            or not isinstance(pair[0], Contract)
            or not isinstance(pair[1], Contract | None)
        ):
            raise ValueError(
                f"a product must return a contract, or benefits and premiums; got {made!r}"
            )
        benefits, paid = pair[0], premiums(policy) if pair[1] is None else pair[1]
        living = EITHER if (names_in(benefits) | names_in(paid)) & OF_COUPLES else ["alive"]
        last = reduce(np.maximum, (x.last for _, x in benefits.parts + paid.parts), 0.0)
        if living == EITHER and all(
            getattr(x, "state", None) in (None, "both") and "dead" not in names_in(x)
            for _, x in benefits.parts
        ):
            living = ["both"]  # it ends at the first death
        costs = (
            self._scenario.expenses.running(policy.duration, last, living)
            if self._scenario.expenses
            else Contract()
        )
        return (
            dict(
                zip(
                    PARTS,
                    (benefits, Contract() if self._book.status[row] == PAID_UP else paid, costs),
                    strict=True,
                )
            ),
            living,
            last,
        )

    def _together(self, rows: Array) -> None:
        book, scenario = self._book, self._scenario
        policy = Policies(
            self._columns, rows, bool(book.is_own[rows[0]]), BatchLife(), scenario.rates
        )
        contracts, living, last = self._contracts(policy, rows[0])
        people, duration = book.people[: 1 + (living != ["alive"])], book["duration"][rows]
        if any((x.law[rows] < 0).any() for x in people):
            raise UnbatchableError("a second life is missing")
        states = (
            *(EITHER if len(people) > 1 else living),
            "dead",
            *["lapsed"] * bool(scenario.lapses),
        )
        pieces = [pieces_of(x, len(rows), states, scenario.rates) for x in contracts.values()]
        batch = Batch(
            [Person.of(x.take(rows), duration, scenario.mortalities) for x in people],
            duration,
            book["rate_integral"][rows],
            book["benefit"][rows],
            np.maximum(np.nan_to_num(book["term"][rows], nan=np.inf, posinf=np.inf) - duration, 0),
            scenario.rates,
            scenario.lapses,
        )
        last = (last.values if isinstance(last, Each) else last) + 0 * duration
        order = np.argsort(np.minimum(last - duration, 120 - batch.people[0].age))
        paid = bool(scenario.lapses and scenario.lapses.technical_rate is not None)
        size = _WITH_BINS if paid or self._groups is not None else _AT_A_TIME
        values, flows = np.zeros((len(PARTS), len(rows))), np.zeros_like(self.flows)
        for part in (order[k : k + size] for k in range(0, len(order), size)):
            self._tick(0)
            if self._groups is None:
                values[:, part] = _parts(batch, pieces, part, np.zeros((len(part), 0)), paid)[
                    ..., 0
                ]
                continue
            years = np.arange(1.0, min((last - duration)[part].max(), LONGEST) + 1e-6) + np.zeros(
                (len(part), 1)
            )
            worth = _parts(batch, pieces, part, years, paid)
            values[:, part] = worth.sum(axis=2)
            self._add(
                flows,
                rows[part],
                _parts(replace(batch, priced=False), pieces, part, years, paid),
                worth,
            )
        self.values[:, rows], self.flows = values, self.flows + flows
        book.status[rows[before(last, duration)]] = MATURED
        self._tick(len(rows))

    def _add(self, flows: Array, rows: Array, expected: Array, worth: Array) -> None:
        assert self._groups is not None
        share = self._scenario.expenses.of_premium if self._scenario.expenses else 0.0
        table = np.stack([*expected, worth[0] + worth[2] - (1 - share) * worth[1]], axis=1)
        np.add.at(
            flows[..., : table.shape[2]],
            self._groups[rows],
            table * self._book["count"][rows, None, None],
        )

    def _alone(self, row: int) -> None:
        book, scenario, duration = self._book, self._scenario, float(self._book["duration"][row])
        try:
            life: Any = alone.life_of(book.people[0], row, scenario)
            rates = alone.rates_of(scenario, duration)
            policy = self._columns.one(row, life=life, rates=rates)
            contracts, living, last = self._contracts(policy, row)
            if living != ["alive"]:
                life = JointLife(life, alone.life_of(book.people[1], row, scenario))
            term, y = (
                None if np.isnan(book[x][row]) else float(book[x][row])
                for x in ("term", "rate_integral")
            )
            reserves = alone.reserves_of(
                contracts, life, rates, scenario.lapses, np.inf if term is None else term
            )
            value = partial(
                alone.value_of,
                duration=duration,
                r=scenario.rates.r0,
                y=y,
                flows=self._groups is not None,
            )
            self.values[:, row], tables = zip(*map(value, reserves.values()), strict=True)
        except (
            ValueError,
            TypeError,
            AttributeError,
            ArithmeticError,
            LookupError,
            NameError,
        ) as error:
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            self._cells.flag(
                np.arange(len(book.product)) == row,
                "product",
                f"{{}} cannot be valued: {kind}{error}",
            )
        else:
            book.status[row] = MATURED if before(last, duration) else book.status[row]
            if self._groups is not None:
                both = np.array([_padded(x) for x in tables])
                self._add(self.flows, np.array([row]), both[:, :1], both[:, 1:])
        self._tick(1)


def _padded(table: Array) -> Array:
    """The last year takes all that is later."""
    table = np.pad(table, ((0, 0), (0, max(LONGEST + 2 - table.shape[1], 0))))
    return np.column_stack([table[:, : LONGEST + 1], table[:, LONGEST + 1 :].sum(axis=1)])


def _parts(batch: Batch, pieces: list[list[Piece]], rows: Array, bins: Array, paid: bool) -> Array:
    """As (part, row, bin)."""
    result = np.zeros((len(pieces), len(rows), bins.shape[1] + 1))
    for total, own in zip(result, pieces, strict=True):
        for piece in own:
            total += batch.values(piece, rows, bins)
    net = [*pieces[0], *(replace(x, weight=-x.weight) for x in pieces[1])]
    if paid and net:
        result[0] += surrender_values(batch, net, rows, bins)
    return result
