"""Payments, and contracts as their weighted sums."""

import copy
import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import SAME_TIME, Array, number, numbers, whole
from .._display import Tabular
from .amounts import Amount, Constant, as_amount


class Contract(Tabular):
    """A weighted sum of payments. Contracts add, subtract and scale by numbers."""

    __array_ufunc__ = None

    def __init__(self, parts: tuple[tuple[float, "Payment"], ...] = ()) -> None:
        self._parts = parts

    @property
    def end(self) -> float | None:
        """The time of the last payment, or None if a payment is for life."""
        ends = [payment._last for _, payment in self._parts]
        return None if math.inf in ends else max(ends, default=0.0)

    def __add__(self, other: Any) -> "Contract":
        if isinstance(other, Contract):
            return Contract(self._parts + other._parts)
        if isinstance(other, Real) and other == 0:  # where the built-in sum() starts
            return self
        raise ValueError(f"only payments add to a contract, got {other!r}; wrap it in LumpSum")

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Contract":
        factor = number("a contract's multiplier", factor)
        return Contract(tuple((factor * weight, payment) for weight, payment in self._parts))

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Contract":
        return self * (1 / number("a contract's divisor", divisor))

    def __neg__(self) -> "Contract":
        return self * -1

    def __sub__(self, other: "Contract") -> "Contract":
        return self + -other

    def _with_amounts(self, change: Callable[[Amount], Amount]) -> "Contract":
        parts = tuple((weight, copy.copy(payment)) for weight, payment in self._parts)
        for _, payment in parts:
            payment.amount = payment.amount._mapped(change)
        return Contract(parts)

    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        rows = [
            (type(payment).__name__, f"{weight:,.8g}", payment._amount_text(), *payment._terms())
            for weight, payment in self._parts
        ]
        return "Contract", [("payment", "times", "amount", "when", "if"), *rows]


class Payment(Contract):
    _last: float

    def __init__(self, amount: Any) -> None:
        super().__init__(((1.0, self),))
        self.amount: Amount = as_amount(amount)
        if isinstance(self.amount, Constant):
            number("amount", self.amount.value)

    def _amount_text(self) -> str:
        return self.amount._formula_text()

    def _terms(self) -> tuple[str, str]:
        """When it is paid, and on what condition."""
        raise NotImplementedError


class LumpSum(Payment):
    """`amount`, paid at the time or times `at` if the life is then in `state`.

    The default state is the state at issue.
    """

    def __init__(self, amount: Any, at: ArrayLike, state: str | None = None) -> None:
        super().__init__(amount)
        self.at, self.state = np.sort(numbers("at", at, at_least=0).ravel()), state
        if not len(self.at):
            raise ValueError("at must hold at least one time")
        self._last = float(self.at[-1])

    def _terms(self) -> tuple[str, str]:
        when = f"at {self.at[0]:g}"
        if len(self.at) > 1:
            when = f"at {len(self.at)} dates from {self.at[0]:g} to {self._last:g}"
        return when, self.state or "in the state at issue"


class Running(Payment):
    """A payment that runs over a period."""

    def __init__(self, amount: Any, start: float, end: float | None, frequency: int | None) -> None:
        super().__init__(amount)
        self.start = number("start", start, at_least=0)
        self._end = math.inf if end is None else number("end", end, infinite=True)
        if self._end < self.start:
            raise ValueError(f"end must not precede start, got start={start}, end={end}")
        self.frequency = None if frequency is None else whole("frequency", frequency)
        self._last = self._end

    def _period(self) -> str:
        until = "for life" if math.isinf(self._end) else f"to {self._end:g}"
        return f"from {self.start:g} {until}"


class Annuity(Running):
    """`amount` a year from `start` to `end`, while the life is in `state`. No `end` is for life.

    It is paid continuously, or in `frequency` instalments a year of `amount / frequency` each.
    In advance they fall on the dates from `start` that precede `end`; in `arrears`, on the dates
    after `start` up to `end`.
    """

    def __init__(
        self,
        amount: Any,
        start: float = 0,
        end: float | None = None,
        state: str | None = None,
        frequency: int | None = None,
        arrears: bool = False,
    ) -> None:
        super().__init__(amount, start, end, frequency)
        if not isinstance(arrears, bool | np.bool_):
            raise ValueError(f"arrears must be True or False, got {arrears!r}")
        if arrears and frequency is None:
            raise ValueError("arrears=True needs a frequency, such as frequency=1 for yearly")
        self.state, self.arrears = state, bool(arrears)

    def _dates(self, end: float) -> Array:
        assert self.frequency
        periods = (end - self.start) * self.frequency
        if self.arrears:
            return self.start + np.arange(1, math.floor(periods + 1e-9) + 1) / self.frequency
        return self.start + np.arange(math.ceil(periods - 1e-9)) / self.frequency

    def _terms(self) -> tuple[str, str]:
        timing = "in arrears" if self.arrears else "in advance"
        how = f"{self.frequency} a year {timing}" if self.frequency else "continuously"
        return f"{how} {self._period()}", self.state or "in the state at issue"


class OnTransition(Running):
    """`amount`, paid whenever the life moves to `to` between `start` and `end`.

    No `source` means from any state, and no `end` means for life. It is paid at once or, given a
    `frequency`, at the end of the policy year (1), quarter (4) or month (12) of the move. The
    amount is then the one that holds on that payment date.
    """

    def __init__(
        self,
        amount: Any,
        to: str = "dead",
        source: str | None = None,
        start: float = 0,
        end: float | None = None,
        frequency: int | None = None,
    ) -> None:
        super().__init__(amount, start, end, frequency)
        self.to, self.source = to, source
        if self.frequency and math.isfinite(self._end):
            self._last = math.ceil(self._end * self.frequency - 1e-9) / self.frequency

    def _dates(self, end: float) -> Array:
        assert self.frequency
        first = math.floor(self.start * self.frequency + SAME_TIME) + 1
        return np.arange(first, math.ceil(end * self.frequency - 1e-9) + 1) / self.frequency

    def _terms(self) -> tuple[str, str]:
        how = f"at the end of the 1/{self.frequency} year" if self.frequency else "at once"
        how = how.replace("1/1 ", "")
        return f"{how}, {self._period()}", f"{self.source or 'any state'} → {self.to}"
