"""Functions of the time ahead, as tables that are quick to read.

The points are even in the square root of time, in which prices are smooth. Between them a table is
linear, which is good to about 1e-8.
"""

import math

import numpy as np

from reserving_lib._types import Array

_PER_UNIT = 4096  # Points per unit of root time.


def points_up_to(years: float) -> Array:
    count = int(math.sqrt(years) * _PER_UNIT) + 1
    return (np.arange(count) / _PER_UNIT) ** 2


class Tabulated:
    """One quantity at each point of the table, and the step from there to the next."""

    def __init__(self, values: Array) -> None:
        self._values = values
        self._steps = np.append(np.diff(values), values[-1] - values[-2])

    def at(self, index: Array, share: Array) -> Array:
        return self._values.take(index, mode="clip") + share * self._steps.take(index, mode="clip")


def located(ahead: Array) -> tuple[Array, Array]:
    """The point of the table before each time, and the share of the way to the next."""
    place = np.sqrt(ahead) * _PER_UNIT
    index = place.astype(np.intp)
    return index, place - index
