"""Walk the tree of an amount: list its parts, change its leaves, and evaluate it safely."""

from collections.abc import Callable, Iterator

import numpy as np

from .._types import Array, Numbers
from ..numerics.functions import failure_at
from .amounts import (
    Amount,
    Constant,
    Function,
    Operation,
    Solved,
    SpotRate,
    Variable,
    text_of,
)
from .operations import SMOOTH

PLAIN_PARTS = Constant | Operation | Variable
"""What an expression is made of, if it holds no function, reserve or spot rate."""


def parts_of(amount: Amount) -> Iterator[Amount]:
    """The amount, and every amount that it is made of."""
    yield amount
    if isinstance(amount, Operation):
        for operand in amount.operands:
            yield from parts_of(operand)


def mapped(amount: Amount, change: Callable[[Amount], Amount]) -> Amount:
    """The same expression with `change` applied to each of its leaves."""
    if not isinstance(amount, Operation):
        return change(amount)
    operands = [mapped(operand, change) for operand in amount.operands]
    return Operation(amount.symbol, *operands)


def same_expression(first: Amount, second: Amount) -> bool:
    """Whether two amounts are written alike. == cannot say, since it builds a comparison."""
    if isinstance(first, Operation) and isinstance(second, Operation):
        alike = map(same_expression, first.operands, second.operands)
        return first.symbol == second.symbol and all(alike)
    if isinstance(first, Constant) and isinstance(second, Constant):
        return first.value == second.value
    if isinstance(first, SpotRate) and isinstance(second, SpotRate):
        return first.years == second.years
    return first is second


def is_plain_expression(amount: Amount) -> bool:
    """Whether it is made of numbers and variables alone, so that it needs no valuation."""
    return all(isinstance(part, PLAIN_PARTS) for part in parts_of(amount))


def may_break(amount: Amount) -> bool:
    """Whether this step of an expression may bring in a jump or a kink."""
    if isinstance(amount, Operation):
        return amount.symbol not in SMOOTH
    return not isinstance(amount, Constant | Variable | Solved)


def evaluate(amount: Amount, t: Numbers, r: Numbers, y: Numbers) -> Array:
    """The amount's values, which must be finite."""
    with np.errstate(all="ignore"):
        values = np.asarray(amount.values_at(t, r, y))
    if np.isfinite(values).all():
        return values

    values, t, r, y = np.broadcast_arrays(values, t, r, y)
    first = np.flatnonzero(~np.isfinite(values))[0]
    time, rate, integral = (x.flat[first] for x in (t, r, y))
    functions = [part.function for part in parts_of(amount) if isinstance(part, Function)]
    causes = "".join(failure_at(function, time, rate, integral) for function in functions)
    raise ValueError(
        f"the amount {text_of(amount)} is {values.flat[first]} at t={time:g}, r={rate:g}, "
        f"y={integral:g}{causes}; it must be finite wherever the rate can go"
    )
