"""All that serves products which were written for an earlier release.

A product gets plain values. In 0.2.0 its numbers passed for arrays, a frame's text was a number
too, and codes came unmapped. On plain values such a product either fails or means something else:

- If it fails, it is tried again under the `LENIENCIES`, and granted no more than it needs.
- If it does not, today's meaning stands. It gets a warning if 0.2.0's values give another contract.
  A product may count on one call for each policy, so that is only tried if there are `suspicions`.
"""

import inspect
import operator
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from tokenize import TokenError
from types import CodeType, FrameType
from typing import NamedTuple

import numpy as np
import polars as pl

from reserving_lib._checks import PACKAGES, warn

from ..policies.book import Book
from ..policies.numbers import numbers_in
from .columns import NEVER_NUMBERS, CellAt, Kind, PlainColumns, Usage
from .text_cells import NumberText

_ARITHMETIC = ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow")
_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
_LIBRARIES = {*PACKAGES, "numpy", "scipy", "polars", "pandas", *sys.stdlib_module_names}


def _as_int(number: float) -> float:
    return int(number) if number.is_integer() else number


class _Count(float):
    """A float that also serves where an int is needed, as in `range(p.term + 1)`.

    An int would not do, since `np.full(p.term, p.share)` would then drop all later fractions.
    """

    def __index__(self) -> int:
        if not self.is_integer():
            raise TypeError(f"{self} is not a whole number")
        return int(self)

    def __repr__(self) -> str:
        return repr(_as_int(float(self)))

    def __format__(self, spec: str) -> str:
        return format(_as_int(float(self)), spec)

    def __neg__(self) -> "_Count":
        return _Count(-float(self))

    def __abs__(self) -> "_Count":
        return _Count(abs(float(self)))

    @classmethod
    def result_of(cls, name: str, left: float, right: float) -> object:
        result = getattr(operator, name)(left, right)
        return cls(result) if type(result) is float else result


def _operator(name: str, reflected: bool = False) -> Callable[[_Count, object], object]:
    def method(self: _Count, other: object) -> object:
        if not isinstance(other, int | float):
            return NotImplemented
        operands = (float(other), float(self)) if reflected else (float(self), float(other))
        return self.result_of(name, *operands)

    return method


for _name in _ARITHMETIC:
    setattr(_Count, f"__r{_name}__", _operator(_name, reflected=True))
for _name in (*_ARITHMETIC, *_COMPARISONS):
    setattr(_Count, f"__{_name}__", _operator(_name))


class _Divisible(_Count):
    """It divides by zero as NumPy does, for `np.where(p.parts > 0, p.benefit / p.parts, 0)`."""

    @classmethod
    def result_of(cls, name: str, left: float, right: float) -> object:
        try:
            return super().result_of(name, left, right)
        except ZeroDivisionError:
            warn(
                "a product divides by zero, and gets infinity or NaN as in NumPy; to be sure of "
                "its result, test the divisor with if"
            )
            return cls(getattr(operator, name)(np.float64(left), right))


class _Invertible(_Divisible):
    """It compares as NumPy does, so that ~ negates the result."""

    @classmethod
    def result_of(cls, name: str, left: float, right: float) -> object:
        result = super().result_of(name, left, right)
        return np.bool_(result) if type(result) is bool else result


class _FromText(_Divisible):
    """A number that still equals the text that it was read from."""

    text: str
    result_of = _Divisible.result_of  # A result has no text.

    def __eq__(self, other: object) -> bool:
        return self.text == other if isinstance(other, str) else float(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        raise TypeError("a look-up needs the type of its column")

    def __str__(self) -> str:
        return self.text


class Leniency(NamedTuple):
    """What a product is granted, besides a frame's text as numbers."""

    number: Callable[[float], float] = float
    text_is_float: bool = False  # This is what `np.mean([p.low, p.high])` needs.
    maps_codes: bool = True
    warning: str = ""  # It has one if it can change a value.


_NEEDS_INTS = (
    "fails unless whole numbers are ints, so it was given those, and NumPy may have dropped "
    "fractions from arrays that are made of them; write int(...) where it needs one"
)
_NEEDS_CODES = (
    "fails on the meanings of the codes under [columns], so it was given the codes themselves; "
    "write it for their meanings"
)
LENIENCIES = (
    Leniency(_Count),
    Leniency(_Divisible),
    Leniency(_Divisible, text_is_float=True),
    Leniency(_as_int, warning=_NEEDS_INTS),
    Leniency(_as_int, text_is_float=True, warning=_NEEDS_INTS),
    Leniency(_Count, maps_codes=False, warning=_NEEDS_CODES),
)
"""From the least to the most. The first that serves is taken."""


class LenientColumns(PlainColumns):
    def __init__(
        self, book: Book, product: str, is_own: bool, usage: Usage, leniency: Leniency
    ) -> None:
        super().__init__(book, product, is_own, usage)
        self.leniency = leniency

    def _column(self, name: str, kind: Kind) -> CellAt:
        if self._cells.source(name).codes and not self.leniency.maps_codes:
            return self._cells.raw(name).to_list().__getitem__
        cell_at = super()._column(name, kind)
        is_frames_text = kind == "typed" and self._cells.raw(name).dtype == pl.String
        text_at = self._text_cells(name) if is_frames_text else cell_at
        as_number = self.leniency.number

        def lenient_at(row: int) -> object:
            cell = text_at(row) if type(cell_at(row)) is str else cell_at(row)
            if type(cell) is float or (type(cell) is int and as_number is _Invertible):
                return as_number(cell)
            if not isinstance(cell, NumberText):
                return cell
            if self.leniency.text_is_float:
                number = _FromText(cell.number)
                number.text = cell.text
                return number
            if as_number not in (float, _as_int):
                cell.as_number = as_number
            return cell

        return lenient_at


class Wording:
    """How the user's own functions are written, of those that a product was seen to call."""

    def __init__(self) -> None:
        self._functions: set[CodeType] = set()
        self.has_tilde = False
        self.constants = ""

    @contextmanager
    def noted(self) -> Iterator[None]:
        if sys.getprofile() is not None:  # A profiler that is running could not be put back.
            yield
            return
        sys.setprofile(self._note)
        try:
            yield
        finally:
            sys.setprofile(None)

    def _note(self, frame: FrameType, event: str, argument: object) -> None:
        code = frame.f_code
        if code in self._functions:
            return
        self._functions.add(code)
        package = str(frame.f_globals.get("__name__")).partition(".")[0]
        if package in _LIBRARIES or package.startswith("namedtuple"):
            return
        named = (frame.f_globals.get(name) for name in code.co_names)
        tables = [list(x) for x in named if isinstance(x, dict | set | frozenset | list | tuple)]
        keys = [key for table in tables for key in table if isinstance(key, str)]
        self.constants += repr([code.co_consts, keys])
        try:
            self.has_tilde |= "~" in inspect.getsource(code)
        except (OSError, SyntaxError, TokenError):
            self.has_tilde = True  # Without its source, only a second call can tell.


def suspicions(book: Book, usage: Usage, wording: Wording) -> Iterator[Leniency]:
    """Each way in which 0.2.0's values may give this product another meaning."""
    if wording.has_tilde:
        advice = "write not, or mark the product with @rl.vectorized"
        use = f"uses ~, which does not negate Python's True and False; {advice}"
        yield Leniency(_Invertible, warning=use)
    for name in sorted(usage.read - {*book.fields, *book.declared, "product"}):
        codes = book.cells.source(name).codes
        if any(repr(code) in wording.constants for code in set(codes) - set(codes.values())):
            use = f"looks for the codes of {name!r}, but gets their meanings under [columns]"
            yield Leniency(maps_codes=False, warning=use)
        elif not codes and _is_numbers_as_text(book, name):
            advice = f'declare its type under [columns], as in {name} = {{ type = "number" }}'
            yield Leniency(warning=f"uses {name!r} as numbers, but it is text; {advice}")


def _is_numbers_as_text(book: Book, name: str) -> bool:
    """Whether it is a frame's column of text, in which all that is not blank is a number."""
    cells = book.cells
    if not cells.layout.is_typed or name in NEVER_NUMBERS or cells.raw(name).dtype != pl.String:
        return False
    numbers = numbers_in(cells, name)
    has_words = any(flaw.rows.any() for flaw in numbers.flaws)
    return not has_words and cells.heading(name) not in cells.objects
