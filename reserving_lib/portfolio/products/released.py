"""What products that were written for 0.2.0 may count on.

There a policy's numbers passed for arrays. Most of what that allowed raises an error on plain
values, so a product that fails gets further tries with these columns. Only `~` changes its meaning
without an error, and gets a warning.
"""

import dis
from types import CellType, CodeType, FunctionType

import polars as pl

from .columns import CellAt, Kind, PlainColumns
from .text_cells import NumberText


class WholeNumberColumns(PlainColumns):
    """A whole number is an int, as `range(p.term)` needs. A frame's text is its number too."""

    def _column(self, name: str, kind: Kind) -> CellAt:
        cell_at = super()._column(name, kind)
        if kind == "typed" and self._cells.raw(name).dtype == pl.String:
            text_at = self._text_cells(name)
            return lambda row: text_at(row) if type(cell_at(row)) is str else cell_at(row)

        def whole_at(row: int) -> object:
            cell = cell_at(row)
            return int(cell) if type(cell) is float and cell.is_integer() else cell

        return whole_at


class _FromText(float):
    """A number that still equals the text that it was read from."""

    text: str

    def __eq__(self, other: object) -> bool:
        return self.text == other if isinstance(other, str) else float(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        raise TypeError("a look-up needs the type of its column")

    def __str__(self) -> str:
        return self.text


class FloatColumns(WholeNumberColumns):
    """Text that holds a number is a float, as `np.mean([p.low, p.high])` needs."""

    def _column(self, name: str, kind: Kind) -> CellAt:
        cell_at = super()._column(name, kind)

        def float_at(row: int) -> object:
            cell = cell_at(row)
            if not isinstance(cell, NumberText):
                return cell
            number = _FromText(cell.number)
            number.text = cell.text
            return number

        return float_at


def uses_tilde(product: object) -> bool:
    """On an array of truth values `~` negates. On Python's own it gives -1 or -2, both true.

    It looks in the product, and in the functions of its own module that it refers to.
    """
    if not isinstance(product, FunctionType):
        return False
    functions = [product]
    for function in functions:  # The list grows as helpers are found.
        if _has_tilde(function.__code__):
            return True
        named = (function.__globals__.get(name) for name in function.__code__.co_names)
        enclosed = (cell.cell_contents for cell in function.__closure__ or () if cell != CellType())
        for helper in (*named, *enclosed):
            is_own = isinstance(helper, FunctionType) and helper.__module__ == product.__module__
            if is_own and helper not in functions:
                functions.append(helper)
    return False


def _has_tilde(code: CodeType) -> bool:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    is_here = any(step.opname == "UNARY_INVERT" for step in dis.get_instructions(code))
    return is_here or any(map(_has_tilde, inner))
