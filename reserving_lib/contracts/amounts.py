"""Amounts: what a payment is worth, as a function of time, the rate and its integral."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from .._checks import Array, call_on_arrays, number


def _nudged(x: Array, side: int) -> Any:
    """A threshold moved by rounding error, since a rate that close to it is on it."""
    if x.ndim == 0:
        return float(x) + side * (1e-15 + 1e-14 * min(abs(float(x)), 1e300))
    return x + side * (1e-15 + 1e-14 * np.minimum(np.abs(x), 1e300))


_OPERATIONS: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "maximum": np.maximum,
    "minimum": np.minimum,
    ">=": lambda x, y: (x >= _nudged(y, -1)) * 1.0,
    ">": lambda x, y: (x > _nudged(y, 1)) * 1.0,
    "<=": lambda x, y: (x <= _nudged(y, 1)) * 1.0,
    "<": lambda x, y: (x < _nudged(y, -1)) * 1.0,
}
SWITCHES = ("maximum", "minimum", ">=", ">", "<=", "<")


def _operator(symbol: str, swapped: bool = False) -> Callable[[Any, Any], "Amount"]:
    def apply(self: "Amount", other: Any) -> "Amount":
        pair = (self, as_amount(other))
        return Operation(symbol, *(pair[::-1] if swapped else pair))

    return apply


class Amount(ABC):
    """A function of (t, r, y) that supports arithmetic. Comparisons are worth 1 or 0."""

    __array_ufunc__ = None  # so that NumPy scalars defer to the operators below
    _terms: Any = None  # filled in by `expand`

    @abstractmethod
    def _evaluate(self, t: Any, r: Any, y: Any) -> Array:
        """The values, in any shape that broadcasts against the arguments."""

    def _parts(self) -> Iterator["Amount"]:
        yield self

    def _mapped(self, change: Callable[["Amount"], "Amount"]) -> "Amount":
        """The same expression with `change` applied to each of its leaves."""
        return change(self)

    def _formula_text(self) -> str:
        return repr(self)

    __add__, __radd__ = _operator("+"), _operator("+", swapped=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", swapped=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", swapped=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", swapped=True)
    __pow__, __rpow__ = _operator("**"), _operator("**", swapped=True)
    __ge__, __gt__ = _operator(">="), _operator(">")
    __le__, __lt__ = _operator("<="), _operator("<")
    __and__, __or__ = _operator("minimum"), _operator("maximum")

    def __neg__(self) -> "Amount":
        return Operation("*", Constant(-1.0), self)

    def __abs__(self) -> "Amount":
        return maximum(self, -self)

    def __bool__(self) -> bool:
        raise ValueError(
            "an amount is neither true nor false until it is paid: use maximum() and minimum() "
            "for max and min, and (a < short_rate) * (short_rate < b) for a range"
        )


class Constant(Amount):
    def __init__(self, value: float) -> None:
        self.value = value

    def _evaluate(self, t: Any, r: Any, y: Any) -> Array:
        return np.asarray(self.value)

    def __repr__(self) -> str:
        return f"{self.value:_.10g}"


class Variable(Amount):
    def __init__(self, name: str) -> None:
        self.name = name

    def _evaluate(self, t: Any, r: Any, y: Any) -> Array:
        if self.name == "average_rate":
            if np.all(t > 0):
                return np.asarray(y / t)
            return np.where(t > 0, y / np.where(t > 0, t, 1.0), r)
        return np.asarray(r if self.name == "short_rate" else t)

    def __repr__(self) -> str:
        return self.name


class Operation(Amount):
    def __init__(self, symbol: str, left: Amount, right: Amount) -> None:
        self.symbol, self.left, self.right = symbol, left, right

    def _evaluate(self, t: Any, r: Any, y: Any) -> Array:
        left, right = self.left._evaluate(t, r, y), self.right._evaluate(t, r, y)
        result = _OPERATIONS[self.symbol](left, right)
        if self._may_hide_nan:
            return np.where(np.isnan(left) | np.isnan(right), np.nan, result)
        return result

    @cached_property
    def _may_hide_nan(self) -> bool:
        simple = all(isinstance(x, Constant | Variable) for x in (self.left, self.right))
        return self.symbol[0] in "<>" and not simple

    def _parts(self) -> Iterator[Amount]:
        yield self
        yield from self.left._parts()
        yield from self.right._parts()

    def _mapped(self, change: Callable[[Amount], Amount]) -> Amount:
        return Operation(self.symbol, self.left._mapped(change), self.right._mapped(change))

    def _formula_text(self) -> str:
        return repr(self) if self.symbol.isalpha() else f"({self!r})"

    def __repr__(self) -> str:
        left, right = self.left._formula_text(), self.right._formula_text()
        if self.symbol.isalpha():
            return f"{self.symbol}({left}, {right})"
        return f"{left} {self.symbol} {right}"


class Function(Amount):
    """A plain function: nothing is known of it but its values."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            inspect.signature(function).bind(0, 0, 0)
        except TypeError:
            raise ValueError("a function used as an amount must take (t, r, y)") from None
        except ValueError:
            pass  # compiled functions may have no signature
        self.function = function

    def _evaluate(self, t: Any, r: Any, y: Any) -> Array:
        return call_on_arrays(self.function, t, r, y)

    def __repr__(self) -> str:
        return f"{getattr(self.function, '__name__', 'function')}(t, r, y)"


class NestedReserve(Amount):
    """What the engines need of a reserve that another contract pays out."""

    @abstractmethod
    def _outline(self, until: float) -> tuple[Array, Array, bool]:
        """Its breaks in time, its breaks in the rate, and whether it depends on y."""

    @abstractmethod
    def _as_bonds(self, t: float) -> tuple[Array, Array] | None:
        """Weights w and loadings B such that the reserve at `t` is the sum of w exp(-B r)."""


short_rate = Variable("short_rate")
average_rate = Variable("average_rate")
time = Variable("time")
ONE = Constant(1.0)


def as_amount(value: Any) -> Amount:
    if isinstance(value, Amount):
        return value
    if callable(value):
        return Function(value)
    name = "amount, unless an expression, a reserve or a function of (t, r, y),"
    return Constant(number(name, value, infinite=True))


def maximum(first: Any, second: Any) -> Amount:
    """The larger of two amounts."""
    return Operation("maximum", as_amount(first), as_amount(second))


def minimum(first: Any, second: Any) -> Amount:
    """The smaller of two amounts."""
    return Operation("minimum", as_amount(first), as_amount(second))


def evaluate(amount: Amount, t: Any, r: Any, y: Any) -> Array:
    """The amount's values, which must be finite."""
    with np.errstate(all="ignore"):
        values = np.asarray(amount._evaluate(t, r, y))
    if not np.isfinite(values).all():
        full, *point = np.broadcast_arrays(values, t, r, y)
        bad = ~np.isfinite(full)
        where = ", ".join(f"{name}={x[bad][0]:g}" for name, x in zip("try", point, strict=True))
        raise ValueError(
            f"the amount {amount._formula_text()} is {full[bad][0]} at {where}; it must be finite "
            "wherever the rate can go"
        )
    return values
