"""Cells of a text file or a workbook, in a column whose type is not declared.

Such a cell is text. If it holds a number it is that number too, in arithmetic and in comparisons
with numbers. Where those two meanings part, the cell tells its column's `Doubts`.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np

from ...readers.values import is_missing

_TRUTH_VALUES = ("true", "false")
_WORDS_FOR_NO = ("false", "no", "n")
_NUMBER_FORMATS = tuple("bdeEfFgGnoxX%,")


@dataclass
class Doubts:
    """What a product has done with the cells of one column."""

    misuse: str = ""  # The first use that went by a cell's text, and perhaps not by its meaning.
    likely_type: str = ""
    rows_read_either_way: set[int] = field(default_factory=set)

    def note(self, misuse: str, likely_type: str) -> None:
        if not self.misuse:
            self.misuse = misuse
            self.likely_type = likely_type


class _TextCell(str):
    doubts: Doubts

    @property
    def text(self) -> str:
        return str.__str__(self)

    def __reduce__(self) -> tuple[type, tuple[str], dict[str, object]]:
        return type(self), (self.text,), vars(self)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def is_word_for_a_flag(text: str) -> bool:
    """Or for a blank. As text, any of them counts as true."""
    if text.casefold() in (*_TRUTH_VALUES, *_WORDS_FOR_NO):
        return True
    return text != "" and is_missing(text)


class Word(_TextCell):
    """Text such as "FALSE" or "n/a". It behaves as any text does."""

    def __bool__(self) -> bool:
        if self.casefold() != "true":
            likely_type = "number" if is_missing(self.text) else "flag"
            self.doubts.note(f"took the text {self.text!r} for true", likely_type)
        return True

    def __eq__(self, other: object) -> bool:
        if self.casefold() in _TRUTH_VALUES:
            in_other_case = str(other).casefold() == self.casefold() and str(other) != self.text
            if in_other_case or isinstance(other, Real | np.bool_):
                self.doubts.note(f"found the text {self.text!r} unequal to {other!r}", "flag")
        return self.text == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        if self.casefold() in _TRUTH_VALUES:
            self.doubts.note(f"looked up {self.text!r} as text, and not as a truth value", "flag")
        return hash(self.text)


def _plain(value: object) -> object:
    return value.number if isinstance(value, NumberText) else value


def _holds_text(operand: object) -> bool:
    """Other than a cell that is a number too."""
    if isinstance(operand, np.ndarray):
        return operand.dtype.kind in "UT" or _holds_text(list(operand.flat[:1]))
    if isinstance(operand, list | tuple):
        return any(map(_holds_text, operand))
    return isinstance(operand, str) and not isinstance(operand, NumberText)


def _binary(operation: Callable[[Any, Any], Any], reflected: bool = False) -> Callable[..., Any]:
    """With other text a cell is text, and with anything else a number."""

    def method(self: "NumberText", other: object) -> object:
        with_text = isinstance(other, str) and not isinstance(other, NumberText)
        operands = (self.text, other) if with_text else (self.number, _plain(other))
        return operation(*reversed(operands)) if reflected else operation(*operands)

    return method


def _of_the_number(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda self, *arguments: function(self.number, *arguments)


class NumberText(_TextCell):
    """Text that holds a number. The results of arithmetic are plain numbers."""

    value: float
    row_if_ambiguous: int | None
    as_number: Callable[[float], float] | None = None  # Only `released` gives another kind.

    @property
    def number(self) -> float:
        if self.row_if_ambiguous is not None:
            self.doubts.rows_read_either_way.add(self.row_if_ambiguous)
        if self.as_number is not None:
            return self.as_number(self.value)
        return int(self.value) if self.lstrip("+-").isdecimal() else self.value

    def __bool__(self) -> bool:
        return self.value != 0

    def __hash__(self) -> int:
        misuse = f"looked up {self.text!r} in a dict or a set as text, and not as a number"
        self.doubts.note(misuse, "number")
        return hash(self.text)

    def __index__(self) -> int:
        if not self.value.is_integer():
            raise TypeError(f"{self.text} is not a whole number")
        return int(self.number)

    def __format__(self, spec: str) -> str:
        return format(self.number if spec.endswith(_NUMBER_FORMATS) else self.text, spec)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: Any) -> Any:
        return self.__array_function__(getattr(ufunc, method), (), inputs, options)

    def __array_function__(
        self, function: Callable[..., Any], types: object, inputs: tuple, options: dict
    ) -> Any:
        with_text = _holds_text(inputs)

        def unwrapped(value: object) -> object:
            if isinstance(value, list | tuple):
                return type(value)(map(unwrapped, value))
            return value.text if with_text and isinstance(value, NumberText) else _plain(value)

        return function(*map(unwrapped, inputs), **{k: unwrapped(x) for k, x in options.items()})

    __float__ = _of_the_number(float)
    __int__ = _of_the_number(int)
    __abs__ = _of_the_number(abs)
    __neg__ = _of_the_number(operator.neg)
    __pos__ = _of_the_number(operator.pos)
    __round__ = _of_the_number(round)
    __floor__ = _of_the_number(math.floor)
    __ceil__ = _of_the_number(math.ceil)
    __trunc__ = _of_the_number(math.trunc)

    __eq__ = _binary(operator.eq)
    __ne__ = _binary(operator.ne)
    __lt__ = _binary(operator.lt)
    __le__ = _binary(operator.le)
    __gt__ = _binary(operator.gt)
    __ge__ = _binary(operator.ge)

    __add__ = _binary(operator.add)
    __radd__ = _binary(operator.add, reflected=True)
    __sub__ = _binary(operator.sub)
    __rsub__ = _binary(operator.sub, reflected=True)
    __mul__ = _binary(operator.mul)
    __rmul__ = _binary(operator.mul, reflected=True)
    __pow__ = _binary(operator.pow)
    __rpow__ = _binary(operator.pow, reflected=True)
    __divmod__ = _binary(divmod)
    __rdivmod__ = _binary(divmod, reflected=True)
    __truediv__ = _binary(operator.truediv)
    __rtruediv__ = _binary(operator.truediv, reflected=True)
    __floordiv__ = _binary(operator.floordiv)
    __rfloordiv__ = _binary(operator.floordiv, reflected=True)
    __mod__ = _binary(operator.mod)

    def __rmod__(self, other: Any) -> Any:
        # Text formats the cell itself, as a number for %d and as text for %s.
        return NotImplemented if isinstance(other, str) else other % self.number


Real.register(NumberText)
