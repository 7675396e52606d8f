"""The types of numbers that every layer shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""An array of any shape. A comment or a docstring names its axes, as in (state, rate)."""

Numbers = float | Array
"""One number, or an array of them that broadcasts against the other arguments."""

LikeInput = Any
"""A result that is a number for numbers and an array for arrays, as NumPy's own results are.

A type checker cannot follow which of the two it is, so it is told nothing. Use it for results only.
"""
