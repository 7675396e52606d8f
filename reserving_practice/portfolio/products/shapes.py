"""A contract as its shape and its numbers.

Two contracts have one shape if they differ only in their constants: amounts, weights and times. So
the contracts of many policies can be kept as one shape and a table of numbers, and be put together
again as a single contract whose constants are arrays.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from reserving_lib._types import Numbers
from reserving_lib.contracts.amounts import (
    Amount,
    Constant,
    Operation,
    PerPolicy,
    SpotRate,
    Variable,
    as_amount,
)
from reserving_lib.contracts.payments import (
    Annuity,
    Contract,
    LumpSum,
    OnTransition,
    Payment,
    States,
)
from reserving_lib.contracts.surrender import with_option
from reserving_lib.contracts.terms import AmountKey
from reserving_lib.rates.vasicek import ConstantRate
from reserving_lib.valuation.valuation import PaysReserve

from .policy import OwnReserve, Setting
from .product import PolicyTerms


class _Step(NamedTuple):
    symbol: str
    operands: tuple["_AmountShape", ...]


class _Spot(NamedTuple):
    years: float


class _ReserveShape(NamedTuple):
    """A reserve on the policy's own life. No `rates` means the policy's own."""

    contract: "_ContractShape"
    rates: ConstantRate | None


# None stands for a number. Any other amount is held as it is, and equals only itself.
_AmountShape = _Step | _Spot | _ReserveShape | AmountKey | None


class _PaymentShape(NamedTuple):
    kind: type[Payment]
    amounts: tuple[_AmountShape, ...]
    state: States
    dates: int = 0
    frequency: int | None = None
    arrears: bool = False
    to: States = None


class _ContractShape(NamedTuple):
    payments: tuple[_PaymentShape, ...]
    option: "_ContractShape | None"


class Shape(NamedTuple):
    benefits: _ContractShape
    premiums: _ContractShape


class ShapeAndNumbers(NamedTuple):
    shape: Shape
    numbers: list[Numbers]
    is_opaque: bool  # Whether it holds a plain function or a reserve that could not be taken apart.


def take_apart(terms: PolicyTerms, setting: Setting) -> ShapeAndNumbers:
    reader = _ShapeReader(setting)
    shape = Shape(reader.contract(terms.benefits), reader.contract(terms.premiums))
    return ShapeAndNumbers(shape, reader.numbers, reader.is_opaque)


ReserveOf = Callable[[Contract, ConstantRate | None], Amount]


def put_together(shape: Shape, numbers: Iterable[Numbers], reserve_of: ReserveOf) -> PolicyTerms:
    """Call it within `terms_for` the policies that the numbers are for."""
    builder = _ContractBuilder(numbers, reserve_of)
    return PolicyTerms(builder.contract(shape.benefits), builder.contract(shape.premiums))


class _ShapeReader:
    """It lists the numbers in the order in which `_ContractBuilder` uses them."""

    def __init__(self, setting: Setting) -> None:
        self._setting = setting
        self.numbers: list[Numbers] = []
        self.is_opaque = False

    def contract(self, contract: Contract) -> _ContractShape:
        payments = []
        for weight, payment in contract.parts:
            self.numbers.append(weight)
            payments.append(self._payment(payment))
        option = None if contract.right is None else self.contract(contract.right)
        return _ContractShape(tuple(payments), option)

    def _payment(self, payment: Payment) -> _PaymentShape:
        amounts = tuple(map(self._amount, payment.amounts))
        if isinstance(payment, LumpSum):
            self.numbers += list(payment.at) if payment.at.ndim > 1 else payment.at.tolist()
            return _PaymentShape(LumpSum, amounts, _hashable(payment.state), len(payment.at))
        if isinstance(payment, Annuity):
            self.numbers += [payment.start, payment.stop, payment.guaranteed]
            state = _hashable(payment.state)
            return _PaymentShape(Annuity, amounts, state, 0, payment.frequency, payment.arrears)
        assert isinstance(payment, OnTransition)
        self.numbers += [payment.start, payment.stop]
        source = _hashable(payment.source)
        to = _hashable(payment.to)
        return _PaymentShape(OnTransition, amounts, source, frequency=payment.frequency, to=to)

    def _amount(self, amount: Amount) -> _AmountShape:
        # Exact types are much quicker to test for than the subclasses of an abstract class.
        if type(amount) is Constant:
            self.numbers.append(amount.value)
            return None
        if type(amount) is Operation:
            return _Step(amount.symbol, tuple(map(self._amount, amount.operands)))
        if type(amount) is Variable:
            return AmountKey(amount)
        if type(amount) is PerPolicy:
            self.numbers.append(amount.values)
            return None
        if type(amount) is SpotRate:
            return _Spot(amount.years)
        if nested := self._nested(amount):
            return nested
        self.is_opaque = True
        return AmountKey(amount)

    def _nested(self, amount: Amount) -> _ReserveShape | None:
        """A plain reserve on `policy.life`, under `policy.rates` or a constant rate."""
        if isinstance(amount, OwnReserve):
            contract = amount.contract
            rates = amount.rates
        elif isinstance(amount, PaysReserve) and self._is_on_own_life(amount):
            contract = amount.valuation.contract
            rates = amount.valuation.unshifted
        else:
            return None
        if self._setting.is_own(rates):
            return _ReserveShape(self.contract(contract), None)
        return (
            _ReserveShape(self.contract(contract), rates)
            if isinstance(rates, ConstantRate)
            else None
        )

    def _is_on_own_life(self, reserve: PaysReserve) -> bool:
        is_plain = reserve.state is None and not reserve.valuation.options
        return is_plain and reserve.valuation.life is self._setting.life


def _hashable(states: States) -> States:
    return states if states is None or isinstance(states, str) else tuple(states)


class _ContractBuilder:
    def __init__(self, numbers: Iterable[Numbers], reserve_of: ReserveOf) -> None:
        self._numbers = iter(numbers)
        self._reserve_of = reserve_of

    def contract(self, shape: _ContractShape) -> Contract:
        parts = []
        for payment in shape.payments:
            weight = next(self._numbers)
            parts.append((weight, self._payment(payment)))
        contract = Contract(tuple(parts))  # type: ignore[arg-type]
        return (
            contract if shape.option is None else with_option(contract, self.contract(shape.option))
        )

    def _payment(self, shape: _PaymentShape) -> Payment:
        amounts = [self._amount(x) for x in shape.amounts]
        if shape.kind is LumpSum:
            dates: list[Any] = [next(self._numbers) for _ in range(shape.dates)]
            return LumpSum(amounts if len(amounts) > 1 else amounts[0], dates, shape.state)
        start = next(self._numbers)
        end = next(self._numbers)
        if shape.kind is OnTransition:
            assert shape.to is not None
            return OnTransition(amounts[0], shape.to, shape.state, start, end, shape.frequency)
        timing = shape.frequency, shape.arrears
        return Annuity(amounts[0], start, end, shape.state, *timing, guaranteed=next(self._numbers))

    def _amount(self, shape: _AmountShape) -> Amount:
        if shape is None:
            return as_amount(next(self._numbers))
        if isinstance(shape, _Step):
            return Operation(shape.symbol, *[self._amount(x) for x in shape.operands])
        if isinstance(shape, _Spot):
            return SpotRate(shape.years)
        if isinstance(shape, _ReserveShape):
            return self._reserve_of(self.contract(shape.contract), shape.rates)
        return shape.amount
