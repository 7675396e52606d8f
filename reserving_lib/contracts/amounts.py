"""Amounts: what a payment is worth, as a function of time t, the short rate r and its integral y.

An expression is a tree, so engines can read off what it depends on and where it jumps. A plain
function can only be probed.
"""

import copy
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._checks import number
from .._display import Tabular
from .._types import Array
from ..numerics.functions import call_on_arrays
from ..numerics.times import inside, leeway
from .operations import COMPARISONS, FUNCTIONS, SPELT_OUT, STEPS, SYMBOLS, exceeds, floor
from .per_policy import term_of

_MOMENT = 1e-7  # years over which the pace of an expression in time is measured


class Amount(NDArrayOperatorsMixin, ABC):
    """A function of (t, r, y). An engine needs only its `values_at`.

    Python's operators and NumPy's functions make larger amounts, and a comparison is worth 1 or 0.
    Anything that cannot be an amount, such as `if time == 10`, is an error.

    Attributes
    ----------
    ignores_rates : whether it depends on time alone.

    Examples
    --------
    >>> 1.02 ** np.floor(rl.time) * (rl.short_rate >= 0.04)
    (1.02 ** floor(time)) * (short_rate >= 0.04)
    """

    ignores_rates = False

    @abstractmethod
    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        """The values, in any shape that broadcasts against the arguments. NaN where it has none."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)  # `x += 1` makes a new amount, since others may share this one
        if method != "__call__" or options:
            raise ValueError(f"np.{ufunc.__name__} takes amounts only as plain arguments")
        return self.__array_function__(ufunc, (), inputs, {})

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        inputs = [float(x) if isinstance(x, bool | np.bool_) else x for x in inputs]
        if function in SYMBOLS:
            return Operation(SYMBOLS[function], *map(as_amount, inputs))
        if function in SPELT_OUT:
            return as_amount(SPELT_OUT[function](*inputs, **options))
        raise ValueError(
            f"np.{function.__name__} cannot be part of an expression; write a function of (t, r, y)"
        )

    def __floor__(self) -> "Amount":
        return np.floor(self)

    def __ceil__(self) -> "Amount":
        return np.ceil(self)

    def __round__(self, ndigits: int = 0) -> "Amount":
        return np.round(self, ndigits)  # type: ignore[call-overload]

    def __hash__(self) -> int:
        return id(self)

    def __bool__(self) -> bool:
        raise ValueError(
            "an amount is neither true nor false until it is paid: use maximum() and minimum() "
            "for max and min, np.where for if, and (a < short_rate) * (short_rate < b) for a range"
        )


class Constant(Amount):
    ignores_rates = True

    def __init__(self, value: float) -> None:
        self.value = value

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        return np.asarray(self.value)

    def __repr__(self) -> str:
        return f"{self.value:_.10g}"


class PerPolicy(Amount):
    """A constant with a number for each policy of a batch, along the last axis."""

    ignores_rates = True

    def __init__(self, values: Array) -> None:
        self.values = values

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        return np.asarray(self.values)

    def __repr__(self) -> str:
        return "each policy's own"


class Variable(Amount):
    """`time` in years since issue, the `short_rate` r, or the `average_rate` y / t, as decimals.

    At issue the average is the rate itself.

    >>> 100_000 + 5_000 * (rl.time == 10) * (rl.average_rate > 0.02)
    100_000 + ((5_000 * (time == 10)) * (average_rate > 0.02))
    """

    def __init__(self, name: str) -> None:
        self.name, self.ignores_rates = name, name == "time"

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        if self.name == "average_rate":
            return np.asarray(y / t if np.all(t > 0) else np.where(t > 0, y / (t + (t == 0)), r))
        return np.asarray(r if self.name == "short_rate" else t)

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> str:
        """There is one of each, which a pickle names."""
        return self.name


class SpotRate(Amount):
    """Stands for a zero rate until a valuation, which knows the model, fills it in."""

    def __init__(self, years: float) -> None:
        self.years = years

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        raise ValueError(f"{self!r} has no value without a rate model")

    def __repr__(self) -> str:
        return f"spot_rate({self.years:g})"


class Operation(Amount):
    def __init__(self, symbol: str, *operands: Amount) -> None:
        self.symbol, self.operands = symbol, operands
        self.ignores_rates = all(x.ignores_rates for x in operands)

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        values = [x.values_at(t, r, y) for x in self.operands]
        if self.symbol not in STEPS:
            return FUNCTIONS[self.symbol](*values)
        allowed = self._leeway(values, t) if self.ignores_rates else 0.0
        if self.symbol == "floor":
            return floor(values[0], allowed)
        above = partial(exceeds, leeway=allowed)
        holds = COMPARISONS[self.symbol](values[0], values[1], above) * 1.0
        missing = np.isnan(values[0]) | np.isnan(values[1])
        return np.where(missing, np.nan, holds) if missing.any() else holds

    def _leeway(self, values: list[Array], t: Any) -> Array:
        """How far the argument of a step moves between two times that count as the same."""
        changes = (
            _a_moment_later(x, t) - now for x, now in zip(self.operands, values, strict=True)
        )
        with np.errstate(invalid="ignore"):
            pace = sum(map(np.abs, changes)) / _MOMENT
        return leeway(np.where(np.isfinite(pace) & (pace > 0), pace, 1.0))

    def __reduce__(self) -> tuple[type, tuple[str | Amount, ...]]:
        # This nests less deeply than the default, so a long sum stays within the recursion limit.
        return Operation, (self.symbol, *self.operands)

    def __repr__(self) -> str:
        texts = [text_of(x) for x in self.operands]
        if self.symbol.isalnum():
            return f"{self.symbol}({', '.join(texts)})"
        return f" {self.symbol} ".join(texts)


def _a_moment_later(amount: Amount, t: Any) -> Array:
    """An amount that ignores rates, just after `t`, with any steps in it held where they are."""
    if amount is time:
        return t + _MOMENT
    if not isinstance(amount, Operation) or amount.symbol in STEPS:
        return amount.values_at(t, 0.0, 0.0)
    return FUNCTIONS[amount.symbol](*[_a_moment_later(x, t) for x in amount.operands])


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
        self._period: tuple[float, float] | None = None
        self._support = -math.inf, math.inf

    def confined(
        self, period: tuple[float, float] | None, support: tuple[float, float]
    ) -> "Function":
        """This function, never called outside its payment's period or where the rate cannot go.

        Grids and probes do reach a little further, but what they find there carries no weight.
        """
        function = copy.copy(self)
        vars(function).update(_period=period, _support=support)
        return function

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        t, (low, high) = inside(t, *self._period) if self._period else t, self._support
        if math.isfinite(low):
            r, y = np.maximum(r, low + 1e-300), np.maximum(y, low * t + 1e-300)
        return call_on_arrays(self.function, t, np.minimum(r, high), y)

    def __repr__(self) -> str:
        return f"{getattr(self.function, '__name__', 'function')}(t, r, y)"


class Outline(NamedTuple):
    """Where a solved amount breaks, and what it depends on besides r."""

    times: Array
    rates: Array
    uses_integral: bool = False
    uses_time: bool = True


class Solved(Amount):
    """What an engine needs of an amount that comes from another valuation, such as a reserve.

    Each value is costly, so it describes itself and is not probed, unless it `is_cheap`.
    """

    is_cheap = False

    @abstractmethod
    def outline(self, until: float) -> Outline:
        """Its outline up to the time `until`."""

    def as_bonds(self, t: float) -> tuple[Array, Array] | None:
        """Weights w and loadings B such that its value at `t` is the sum of w exp(-B r), if any."""
        return None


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
    term = term_of(name, value, infinite=True)
    return Constant(term) if isinstance(term, float) else PerPolicy(term)


def maximum(first: Any, second: Any) -> Amount:
    """The larger of two amounts: numbers, expressions, reserves or functions of (t, r, y).

    >>> rl.maximum(rl.short_rate - 0.04, 0)
    maximum((short_rate - 0.04), 0)
    """
    return Operation("maximum", as_amount(first), as_amount(second))


def minimum(first: Any, second: Any) -> Amount:
    """The smaller of two amounts: numbers, expressions, reserves or functions of (t, r, y).

    >>> rl.minimum(rl.average_rate, 0.05)
    minimum(average_rate, 0.05)
    """
    return Operation("minimum", as_amount(first), as_amount(second))


def spot_rate(years: float) -> Amount:
    """The zero rate for `years` on the day of payment: -log P(t, t + years) / years.

    It is a decimal, continuously compounded, and follows from the short rate through the model.

    >>> bonus = rl.LumpSum(100 * rl.spot_rate(10), at=0)
    >>> round(rl.reserve(bonus, rl.Life(0, 40), rl.Vasicek(0.1, 0.02, 0.01, 0.03))(0), 3)
    2.548
    """
    return SpotRate(number("years", years, above=0))


def text_of(amount: Amount) -> str:
    """How an amount reads inside a formula or a sentence."""
    if isinstance(amount, Tabular):
        return "a reserve"
    infix = isinstance(amount, Operation) and not amount.symbol.isalnum()
    return f"({amount!r})" if infix else repr(amount)
