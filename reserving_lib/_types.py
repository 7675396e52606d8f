"""The types of numbers that every layer shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
"""An array of any shape. A comment or a docstring names its axes, as in (state, rate)."""

Numbers = float | Array
"""One number, or an array of them that broadcasts against the other arguments."""
