"""Call each product for its policies, and stack the contracts that have one shape."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from reserving_lib._checks import units_known
from reserving_lib._types import Array, Numbers

from ..basis.columns import FREQUENCIES
from ..basis.scenarios import BASE, Scenario
from ..policies.book import Book, groups_of
from ..policies.faults import MISTAKES, Flaw, described, failures_as_flaws
from .columns import ArrayColumns, PlainColumns, Usage
from .policy import Columns, Policy, Setting, terms_for
from .product import PolicyTerms, Product, Vectorized, terms_of
from .released import LENIENCIES, LenientColumns, Wording, suspicions
from .shapes import ReserveOf, Shape, ShapeAndNumbers, put_together, take_apart

_ROUNDING = 1e-12  # NumPy may round a function of an array and of one number differently.


_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Stack:
    """The contracts of some policies, which have one shape and hold under these `scenarios`."""

    product: str
    scenarios: tuple[str, ...]
    rows: Array  # The policies' places in the book.
    shape: Shape
    numbers: Array  # (constant, policy)
    is_opaque: bool = False  # As in `ShapeAndNumbers`.

    def take(self, index: Array) -> "Stack":
        return replace(self, rows=self.rows[index], numbers=self.numbers[:, index])

    def terms(self, reserve_of: ReserveOf) -> PolicyTerms:
        """As one pair of contracts. A constant is an array only if it differs between policies."""
        is_shared = (self.numbers == self.numbers[:, :1]).all(axis=1)
        numbers: list[Numbers] = [
            float(values[0]) if shared else values
            for values, shared in zip(self.numbers, is_shared, strict=True)
        ]
        with terms_for(len(self.rows)):
            return put_together(self.shape, numbers, reserve_of)


@dataclass(frozen=True)
class Contracts:
    """Every policy that is to be valued is in one stack for each scenario, or else has a flaw."""

    stacks: list[Stack]
    flaws: list[Flaw]
    usage: dict[str, Usage]  # By product. A plain function in a contract adds to it when it runs.
    slow: dict[str, str]  # Why a vectorized product had to be called for each policy.


def contracts_of(
    book: Book,
    products: Mapping[str, Product],
    scenarios: Mapping[str, Scenario],
    stop_if_asked: Callable[[], None],
) -> Contracts:
    stacks = []
    callers = {}
    for name, requirements, has_product in book.products.present():
        rows = np.flatnonzero(has_product & book.is_valued)
        callers[name] = _ProductCaller(book, name, products[name], scenarios, stop_if_asked)
        # The units of a built-in product's numbers have been checked with the book.
        checked = nullcontext() if requirements.is_own else units_known()
        with checked, np.errstate(all="ignore"):
            stacks += callers[name].stacks(rows)
    failures = {row: error for x in callers.values() for row, error in x.failures.items()}
    return Contracts(
        stacks=stacks,
        flaws=failures_as_flaws(failures, len(book)),
        usage={name: caller.usage for name, caller in callers.items()},
        slow={name: caller.slow for name, caller in callers.items() if caller.slow},
    )


_Kind = tuple[tuple[str, ...], Shape, bool]  # The scenarios, the shape and whether it is opaque.
Call = Callable[[Scenario], tuple[ShapeAndNumbers, Setting]]


class _ProductCaller:
    """Calls one product, and keeps what goes wrong."""

    def __init__(
        self,
        book: Book,
        name: str,
        product: Product,
        scenarios: Mapping[str, Scenario],
        stop_if_asked: Callable[[], None],
    ) -> None:
        self._book = book
        self._name = name
        self._product = product
        self._scenarios = scenarios
        self._stop_if_asked = stop_if_asked
        self.usage = Usage()
        self.failures: dict[int, Exception] = {}
        self.slow = ""

        seen_by = book, name, product.requires.is_own, self.usage
        self._arrays = ArrayColumns(*seen_by)
        self._is_vectorized = isinstance(product.contract, Vectorized)
        self._tries: list[Columns] = [self._arrays] if self._is_vectorized else []
        self._tries.append(PlainColumns(*seen_by))
        self._tries += [LenientColumns(*seen_by, leniency) for leniency in LENIENCIES]
        self._wording = Wording()

    def stacks(self, rows: Array) -> list[Stack]:
        if not self._is_vectorized:
            stacks = self._one_by_one(rows)
            self._compare_with_released(stacks)
            return stacks
        stacks = []
        for group in groups_of(self._variant_of(rows)):
            try:
                stacks += self._all_at_once(rows[group])
            except Exception as error:  # Whatever it cannot do for many, it may do for one.
                self.slow = self.slow or described(error)
                stacks += self._one_by_one(rows[group])
        return stacks

    def _variant_of(self, rows: Array) -> Array:
        """A number that is the same for the policies that can share a call."""
        key = np.zeros(len(rows))
        for name in FREQUENCIES:
            key = 13 * key + np.nan_to_num(self._book.fields[name][rows])  # At most 12 a year.
        for name in self._product.variants:
            key = 2 * key + np.where(self._book.fields[name][rows] != 0, 1, 0)
        return key

    def _all_at_once(self, rows: Array) -> list[Stack]:
        if len(rows) == 1:
            return self._one_by_one(rows)
        stacks = []
        for scenarios, parts in self._by_scenario(partial(self._call_for_many, rows)):
            numbers = np.zeros((len(parts.numbers), len(rows)))
            for constant, values in zip(numbers, parts.numbers, strict=True):
                constant[:] = values
            stacks.append(Stack(self._name, scenarios, rows, parts.shape, numbers))
        if self._product.requires.is_own:
            self._check_alone(stacks[0])
        return stacks

    def _check_alone(self, stack: Stack) -> None:
        """A spot check that a policy's contract does not depend on the other policies."""
        for place in (0, -1):
            with terms_for(1):
                alone, _ = self._call_for_one(int(stack.rows[place]), self._scenarios[BASE])
            if not _is_same(alone, stack.shape, stack.numbers[:, place]):
                raise ValueError("it gives a policy another contract alone than among others")

    def _one_by_one(self, rows: Array) -> list[Stack]:
        # Only the numbers are kept, since the contracts of a whole chunk would fill the memory.
        found: dict[_Kind, dict[int, list[Numbers]]] = defaultdict(dict)
        most_policies_followed = 50  # In each chunk.
        followed = (
            set() if self._is_vectorized else set(_spread(rows.tolist(), most_policies_followed))
        )
        with terms_for(1):
            for row in rows.tolist():
                self._stop_if_asked()
                try:
                    with self._wording.noted() if row in followed else nullcontext():
                        for scenarios, parts in self._by_scenario(partial(self._call_for_one, row)):
                            found[scenarios, parts.shape, parts.is_opaque][row] = parts.numbers
                except MISTAKES as error:
                    self.failures[row] = error.with_traceback(None)
        stacks = []
        for (scenarios, shape, is_opaque), by_row in found.items():
            numbers = np.array(list(by_row.values()))  # (policy, constant)
            own_rows = np.array(list(by_row))
            stacks.append(Stack(self._name, scenarios, own_rows, shape, numbers.T, is_opaque))
        return stacks

    def _by_scenario(self, call: Call) -> Iterator[tuple[tuple[str, ...], ShapeAndNumbers]]:
        """One call serves all scenarios, unless it used the life or the rates, or may yet do so."""
        parts, setting = call(self._scenarios[BASE])
        if not (setting.is_used or parts.is_opaque):
            yield tuple(self._scenarios), parts
            return
        for name, scenario in self._scenarios.items():
            yield (name,), parts if name == BASE else call(scenario)[0]

    def _call_for_many(self, rows: Array, scenario: Scenario) -> tuple[ShapeAndNumbers, Setting]:
        setting = Setting(self._book, None, scenario)
        with terms_for(len(rows)):
            terms = terms_of(self._product.contract, Policy(self._arrays, rows, setting))
        parts = take_apart(terms, setting)
        if parts.is_opaque:
            raise ValueError("it holds a plain function, or a reserve on another life or model")
        return parts, setting

    def _call_for_one(self, row: int, scenario: Scenario) -> tuple[ShapeAndNumbers, Setting]:
        """Each kind of value is tried in turn. If none serves, the first error is raised."""
        setting = Setting(self._book, row, scenario)
        errors = []
        for columns in self._tries:
            try:
                parts = self._parts(columns, row, setting)
            except MISTAKES as error:
                errors.append(error)
                continue
            if isinstance(columns, LenientColumns) and columns.leniency.warning:
                self.usage.changed_meanings.add(columns.leniency.warning)
            return parts, setting
        raise errors[0]

    def _parts(self, columns: Columns, row: int, setting: Setting) -> ShapeAndNumbers:
        rows = np.array([row]) if isinstance(columns, ArrayColumns) else row
        return take_apart(terms_of(self._product.contract, Policy(columns, rows, setting)), setting)

    def _compare_with_released(self, stacks: list[Stack]) -> None:
        """Note it if the product made other contracts of the values that 0.2.0 gave it."""
        of_the_base = (stack for stack in stacks if BASE in stack.scenarios and not stack.is_opaque)
        made = [(stack, place) for stack in of_the_base for place in range(len(stack.rows))]
        most_calls_repeated = 2000  # In each chunk.
        for leniency in suspicions(self._book, self.usage, self._wording):
            columns = LenientColumns(self._book, self._name, True, Usage(), leniency)
            if any(self._differs(columns, *x) for x in _spread(made, most_calls_repeated)):
                self.usage.changed_meanings.add(leniency.warning)

    def _differs(self, columns: Columns, stack: Stack, place: int) -> bool:
        self._stop_if_asked()
        row = int(stack.rows[place])
        try:
            with terms_for(1):
                parts = self._parts(columns, row, Setting(self._book, row, self._scenarios[BASE]))
        except MISTAKES:
            return False
        return not _is_same(parts, stack.shape, stack.numbers[:, place])


def _spread(items: list[_Item], most: int) -> list[_Item]:
    """No more than `most`, from all along the list."""
    return items[:: len(items) // most + 1]


def _is_same(parts: ShapeAndNumbers, shape: Shape, numbers: Array) -> bool:
    if parts.shape != shape:
        return False
    return np.allclose(np.array(parts.numbers), numbers, rtol=_ROUNDING, atol=0)
