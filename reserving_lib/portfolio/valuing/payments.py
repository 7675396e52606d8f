"""A batch's contract as pieces: runs of one amount, whose times and weights differ by policy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array, names
from ...contracts.amounts import (
    Amount,
    Constant,
    Operation,
    Outline,
    Solved,
    SpotRate,
    mapped,
    parts_of,
    time,
)
from ...contracts.operations import SMOOTH
from ...contracts.payments import Annuity, Contract, LumpSum, OnTransition, Payment
from ...contracts.terms import NoFormulaError, Term, Terms, expand
from ...numerics.times import before, periods_begun, periods_ended
from ...rates.affine import AffineModel
from ...rates.vasicek import ConstantRate
from ...valuation.nested import PaysReserve
from ...valuation.spot import spot_amount
from .dates import is_fixed, may_spike
from .each import Each, UnbatchableError

OF_COUPLES = {"both", "first", "second"}
JUST_AFTER = 1e-7  # years; a window that ends this far after a date holds it


class BatchLife:
    """`policy.life` in a batch. A reserve for it is valued along with the contract that pays it."""

    def reserve_of(self, contract: Contract, rates: Any) -> "Deferred":
        return Deferred(contract, rates)


class Deferred(Solved):
    def __init__(self, contract: Contract, rates: Any) -> None:
        self.contract, self.rates = contract, rates

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        raise UnbatchableError("it needs the value of a reserve")

    def outline(self, until: float) -> Outline:
        raise UnbatchableError("it needs the value of a reserve")


@dataclass(frozen=True, eq=False)
class Piece:
    """Paid in `states`, or on moves from them into `targets`, from `start` until `end` after issue.

    With a `frequency`, it is paid on the dates start + k / frequency before `end`; on moves, at the
    end of such a period of the policy year. A lump sum is an infinite frequency, paid at `start`.
    """

    terms: Terms
    weight: Array
    states: tuple[str, ...]
    start: Array
    end: Array
    frequency: float = 0
    targets: tuple[str, ...] = ()
    certain_from: Array | None = None  # a guarantee: only the state at this time counts
    inside: "Wrapping | None" = None

    @property
    def is_lump(self) -> bool:
        return math.isinf(self.frequency)

    @cached_property
    def has_threshold(self) -> bool:
        return any(x.threshold for x in self.terms)

    @cached_property
    def uses_rates(self) -> bool:
        return any(map(uses_rates, self.terms))

    @cached_property
    def _steps(self) -> list[Amount]:
        """The parts of its amount that may jump, kink or spike in time."""
        held = [x for term in self.terms for x in term.factors]
        held += [x.threshold.level for x in self.terms if x.threshold and x.threshold.moves]
        parts = (part for x in held for part in parts_of(x.amount))
        return [
            x
            for x in parts
            if isinstance(x, Solved)
            or may_spike(x)
            or (isinstance(x, Operation) and x.symbol not in SMOOTH and not is_fixed(x))
        ]

    @cached_property
    def yearly_steps(self) -> list[Amount]:
        """The x in each floor(time - x) of its amount."""
        return [x for x in map(_origin_of_yearly_step, self._steps) if x is not None]

    @cached_property
    def other_steps(self) -> list[Operation]:
        steps = {id(x): x for x in self._steps if isinstance(x, Operation)}
        return [x for x in steps.values() if _origin_of_yearly_step(x) is None]

    @cached_property
    def is_smooth(self) -> bool:
        """Whether its amount is, between those yearly steps."""
        moving = any(
            x.threshold and x.threshold.moves and not is_fixed(x.threshold.level.amount)
            for x in self.terms
        )
        return len(self._steps) == len(self.yearly_steps) and not moving

    @property
    def is_dated(self) -> bool:
        return bool(self.frequency) and not self.targets


@dataclass(frozen=True, eq=False)
class Wrapping:
    """A piece of a reserve that is paid out on `date`, times the amount `outer`."""

    outer: Terms
    date: Array
    own_rate: float | None  # the reserve's constant rate, if it is not on the book's model


def uses_rates(term: Term) -> bool:
    return bool(term.rate_power or term.average_power or term.threshold)


def _origin_of_yearly_step(part: Amount) -> Amount | None:
    if not isinstance(part, Operation) or part.symbol != "floor":
        return None
    since = part.operands[0]
    if since is time:
        return Constant(0.0)
    if isinstance(since, Operation) and since.symbol == "-" and since.operands[0] is time:
        return since.operands[1] if is_fixed(since.operands[1]) else None
    return None


def names_in(contract: Contract) -> set[str]:
    """Every state that it names."""
    given = (
        getattr(x, side, None) for _, x in contract.parts for side in ("state", "source", "to")
    )
    return {name for x in given if x is not None for name in names("state", x)}


def pieces_of(
    contract: Contract, count: int, states: tuple[str, ...], rates: AffineModel
) -> list[Piece]:
    """For `count` policies, whose life has these `states`."""
    if contract.right is not None:
        raise UnbatchableError("a Surrender needs the PDE")
    if unknown := names_in(contract) - set(states):
        raise UnbatchableError(f"it names the state {unknown.pop()!r}")

    def each(value: Any) -> Array:
        return np.broadcast_to(value.values if isinstance(value, Each) else value, count).astype(
            float
        )

    def leaf(amount: Amount) -> Amount:
        if isinstance(amount, PaysReserve):
            raise UnbatchableError("it pays out a reserve that is not on policy.life")
        return spot_amount(rates, amount.years) if isinstance(amount, SpotRate) else amount

    def terms_of(amount: Amount) -> Terms:
        try:
            return expand(mapped(amount, leaf))
        except NoFormulaError as error:
            raise UnbatchableError(
                f"an amount has no formula: {error} (write it with rl.time, rl.short_rate and "
                "NumPy)"
            ) from None

    found = []
    for weight, payment in contract.parts:
        for amount, piece in _runs(payment, each, states):
            terms, piece = terms_of(amount), replace(piece, weight=piece.weight * each(weight))
            found.append(replace(piece, terms={x: w for x, w in terms.items() if not x.reserve}))
            for reserve in dict.fromkeys(x.reserve for x in terms if x.reserve):
                outer = {
                    x._replace(reserve=None): w for x, w in terms.items() if x.reserve == reserve
                }
                found += _unwrapped(replace(piece, terms=outer), reserve.amount, rates)
    return [x for x in found if x.terms and x.weight.any()]


def _runs(payment: Payment, each: Any, states: tuple[str, ...]) -> Iterator[tuple[Amount, Piece]]:
    def named(given: Any, default: tuple[str, ...] = states[:1]) -> tuple[str, ...]:
        return default if given is None else names("state", given)

    if isinstance(payment, LumpSum):
        for k, date in enumerate(map(each, payment.at)):
            amount = payment.amounts[k % len(payment.amounts)]
            yield amount, Piece({}, each(1), named(payment.state), date, date, math.inf)
        return
    assert isinstance(payment, Annuity | OnTransition)
    start, end, frequency = each(payment.start), each(payment.stop), payment.frequency or 0
    if isinstance(payment, OnTransition):
        yield (
            payment.amount,
            Piece(
                {}, each(1), named(payment.source, states), start, end, frequency, named(payment.to)
            ),
        )
        return
    paying, guaranteed = named(payment.state), start + each(payment.guaranteed)
    first, middle, certain_end = start, guaranteed, guaranteed
    if frequency:  # each period starts on a date of its own; in arrears, it also holds its end
        count = (periods_ended if payment.arrears else periods_begun)(guaranteed - start, frequency)
        first, middle = (start + (x + payment.arrears) / frequency for x in (0, count))
        end, certain_end = (x + JUST_AFTER * payment.arrears for x in (end, guaranteed))
    life = Piece({}, each(1 / (frequency or 1)), paying, middle, end, frequency)
    yield payment.amount, life
    if before(start, guaranteed).any():
        if states[0] not in paying or not set(paying) <= {"alive", *OF_COUPLES}:
            raise UnbatchableError("its guarantee has no known start")
        yield (
            payment.amount,
            replace(life, start=first, end=certain_end, certain_from=start),
        )


def _unwrapped(piece: Piece, reserve: Deferred, rates: AffineModel) -> list[Piece]:
    """A reserve that is paid out on a date is worth its own later payments, if they are fixed."""
    own_rate = None if reserve.rates == rates else reserve.rates
    if (
        not piece.is_lump
        or piece.states != ("alive",)
        or not isinstance(own_rate, ConstantRate | None)
    ):
        raise UnbatchableError(
            "it pays out a reserve over a period, to a couple, or on another model"
        )
    inner = pieces_of(reserve.contract, len(piece.start), ("alive", "dead"), rates)
    if any(
        x.uses_rates
        or x.inside
        or x.certain_from is not None
        or ("dead" in x.states and not x.targets)
        for x in inner
    ):
        raise UnbatchableError(
            "it pays out a reserve whose own payments are not fixed and for life"
        )
    inside = Wrapping(piece.terms, piece.start, None if own_rate is None else own_rate.r)
    return [replace(x, weight=x.weight * piece.weight, inside=inside) for x in inner]
