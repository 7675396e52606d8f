"""One number for each policy of a batch, which a product can use as if it were a single one."""

from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..._checks import Array
from ...contracts.amounts import Amount, Constant, Solved, mapped
from ...contracts.batched import Batched


class UnbatchableError(Exception):
    """The policies have to be valued one at a time, for the reason given."""


class Split(BaseException):
    """The product needs one value where the policies have several, so it is called for each `key`.

    It is no Exception, so that a product's own `except` lets it pass.
    """

    def __init__(self, key: Array, why: str = "") -> None:
        self.key, self.why = key, why


class PerPolicy(Amount):
    """`Each` as the leaf of an expression. `for_rows` picks the policies."""

    ignores_rates = True

    def __init__(self, values: Array) -> None:
        self.values = values

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        return self.values


def for_rows(amount: Amount, row: Array, duration: Array) -> Amount:
    """The amount for these policies. What is solved is on the model's clock, from today."""

    def leaf(part: Amount) -> Amount:
        if isinstance(part, PerPolicy):
            return Constant(part.values[row])  # type: ignore[arg-type]
        return _Since(part, duration[row]) if isinstance(part, Solved) else part

    return mapped(amount, leaf)


class _Since(Amount):
    ignores_rates = True

    def __init__(self, amount: Amount, start: Array) -> None:
        self._amount, self._start = amount, start

    def values_at(self, t: Any, r: Any, y: Any) -> Array:
        return self._amount.values_at(np.maximum(t - self._start, 0), r, y)


class Each(NDArrayOperatorsMixin, Batched):
    """`cells` holds the column's own cells, if the numbers came straight from one."""

    def __init__(self, values: Array, cells: Any = None) -> None:
        self.values, self._cells = values, cells

    def extremes(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def as_amount(self) -> Amount:
        return PerPolicy(self.values.astype(float))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)
        if method != "__call__" or options:
            return NotImplemented
        return self.__array_function__(ufunc, (), inputs, {})

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        if any(isinstance(x, Amount) for x in inputs):
            return NotImplemented
        pointwise = isinstance(function, np.ufunc) or function in (np.where, np.clip, np.round)
        if function is np.interp and not any(isinstance(x, Each) for x in inputs[1:]):
            return Each(function(self.values, *inputs[1:], **options))
        if not pointwise or not all(isinstance(x, Real | np.bool_) for x in inputs):
            return function(*(x.single() if isinstance(x, Each) else x for x in inputs), **options)
        arrays = [x.values if isinstance(x, Each) else x for x in inputs]
        if function in (np.add, np.subtract, np.negative, np.power):  # as for Python's bool and int
            arrays = [x * 1.0 for x in arrays]
        with np.errstate(divide="raise", invalid="raise"):
            result = function(*arrays, **options)
        return tuple(map(Each, result)) if isinstance(result, tuple) else Each(result)

    def __eq__(self, other: Any) -> Any:
        return super().__eq__(other) if isinstance(other, Real | Amount) else self.single() == other

    def __ne__(self, other: Any) -> Any:
        return super().__ne__(other) if isinstance(other, Real | Amount) else self.single() != other

    def single(self) -> Any:
        """The value that all policies share."""
        key = self.values if self._cells is None else self._cells.rank("dense").to_numpy()
        if (key != key[0]).any():
            raise Split(
                key,
                "it turns a number into a Python float, int or text (use NumPy's functions, not "
                "math's, and leave out float())",
            )
        return (
            self.values[0].item()
            if self._cells is None
            else as_cell(self._cells[0], self.values[0])
        )

    def __bool__(self) -> bool:
        if self._cells is not None:
            return bool(self.single())
        if (true := self.values != 0).any() != true.all():
            raise Split(
                true,
                "it uses Python's if, max or min on a number (use np.where, np.maximum and "
                "np.minimum)",
            )
        return bool(true[0])

    def __floor__(self) -> Any:
        return np.floor(self)

    def __ceil__(self) -> Any:
        return np.ceil(self)

    def __round__(self, ndigits: int | None = None) -> Any:
        return round(self.single(), ndigits) if ndigits else np.rint(self)

    def __index__(self) -> int:
        if not float(value := self.single()).is_integer():
            raise TypeError(f"{value} is not a whole number")
        return int(float(value))

    def __float__(self) -> float:
        return float(self.single())

    def __int__(self) -> int:
        return int(self.single())

    def __hash__(self) -> int:
        return hash(self.single())

    def __format__(self, spec: str) -> str:
        return format(self.single(), spec)

    def __str__(self) -> str:
        return str(self.single())

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.array(float(self), dtype=dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.single(), name)


class NumberText(NDArrayOperatorsMixin, str):
    """A cell of a text file that holds a number: text, and in arithmetic that number."""

    number: float

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        options.pop("out", None)
        if any(type(x) is str for x in inputs):
            texts = [
                np.array(str.__str__(x) if isinstance(x, str) else x, dtype=object) for x in inputs
            ]
            return ufunc(*texts)
        return getattr(ufunc, method)(
            *(x.number if isinstance(x, NumberText) else x for x in inputs), **options
        )

    def __eq__(self, other: Any) -> Any:
        return str.__eq__(self, other) if isinstance(other, str) else self.number == other

    def __ne__(self, other: Any) -> Any:
        return str.__ne__(self, other) if isinstance(other, str) else self.number != other

    def __hash__(self) -> int:
        return str.__hash__(self)

    def __float__(self) -> float:
        return self.number

    def __int__(self) -> int:
        return int(self.number)


Real.register(Each)
Real.register(NumberText)


def as_cell(cell: Any, number: float) -> Any:
    if not isinstance(cell, str) or np.isnan(number):
        return cell
    text = NumberText(cell)
    text.number = float(number)
    return text
