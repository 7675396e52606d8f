"""What a product's function is given."""

from contextlib import AbstractContextManager
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Protocol

from reserving_lib._types import Array
from reserving_lib.contracts.amounts import Outline, Solved
from reserving_lib.contracts.batch import PolicyBatch
from reserving_lib.contracts.payments import Contract
from reserving_lib.rates.curve import Curve
from reserving_lib.rates.hull_white import HullWhite
from reserving_lib.rates.model import RateModel
from reserving_lib.rates.sameness import is_same_model
from reserving_lib.valuation.valuation import as_model

from ..basis.scenarios import Scenario
from ..policies.book import Book


class Columns(Protocol):
    def value(self, name: str, rows: Any) -> object:
        """Raises AttributeError if there is no such column."""

    def names(self) -> list[str]: ...


class OwnReserve(Solved):
    """The reserve of `contract` on each policy's own life, which the book values with the rest.

    No `rates` means the policy's own.
    """

    def __init__(self, contract: Contract, rates: object) -> None:
        self.contract = contract
        self.rates = rates

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        raise ValueError("a reserve on policy.life has a value only for one policy at a time")

    def outline(self, until: float) -> Outline:
        raise ValueError("a reserve on policy.life has a value only for one policy at a time")


class _OfSeveral:
    """The life or the rates of several policies. Asking it anything sends them off one by one."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> object:
        raise AttributeError(f"{self!r} has no {attribute}, and serves only for rl.reserve")

    def __repr__(self) -> str:
        return f"policy.{self._name} of several policies"


class _BookBatch(PolicyBatch):
    def reserve_of(self, contract: Contract, life: object, rates: object) -> OwnReserve | None:
        return OwnReserve(contract, rates) if isinstance(life, _OfSeveral) else None


def terms_for(policies: int) -> AbstractContextManager[None]:
    """Within this block, contracts are written for this number of policies at once."""
    return _BookBatch(policies).opened()


class Setting:
    """The life and the rates of the policy in `row`, or of several if that is None.

    They are made on first use. A product that uses neither gives the same contract under every
    shock.
    """

    def __init__(self, book: Book, row: int | None, scenario: Scenario) -> None:
        self._book = book
        self._row = row
        self._scenario = scenario
        self.is_used = False

    @cached_property
    def life(self) -> object:
        self.is_used = True
        if self._row is None:
            return _OfSeveral("life")
        return self._book.first.life(self._row, self._scenario.mortalities)

    @cached_property
    def rates(self) -> object:
        self.is_used = True
        if self._row is not None:
            duration = self._book.fields["duration"][self._row]
            return self._scenario.rates_since_issue(float(duration))
        if isinstance(self._scenario.rates, HullWhite):  # Each policy then has a clock of its own.
            return _OfSeveral("rates")
        return self._scenario.rates

    def is_own(self, rates: object) -> bool:
        """Whether a reserve is under the policy's rates: `rates` itself, or the basis's model."""
        if not isinstance(rates, RateModel | Curve):
            return rates is self.rates
        models = (x for x in (self.rates, self._scenario.unshocked) if isinstance(x, RateModel))
        return any(is_same_model(as_model(rates), model) for model in models)


class Policy(SimpleNamespace):
    """A namespace that fetches each attribute on first use, which shows what a product reads."""

    __slots__ = ("_columns", "_rows", "_setting")

    def __init__(self, columns: Columns, rows: int | Array, setting: Setting) -> None:
        self._columns = columns
        self._rows = rows
        self._setting = setting

    def __getattr__(self, name: str) -> object:
        if name in ("life", "rates"):
            value = getattr(self._setting, name)
        else:
            value = self._columns.value(name, self._rows)
        setattr(self, name, value)
        return value

    @property
    def __dict__(self) -> dict[str, object]:  # type: ignore[override]
        for name in (*self._columns.names(), "life", "rates"):
            getattr(self, name)
        return super().__dict__

    def __copy__(self) -> "Policy":
        twin = Policy(self._columns, self._rows, self._setting)
        for name, value in super().__dict__.items():
            setattr(twin, name, value)
        return twin

    def __reduce__(self) -> tuple[type, tuple[()], dict[str, object]]:
        return SimpleNamespace, (), vars(self)

    def __repr__(self) -> str:
        return repr(SimpleNamespace(**vars(self)))
