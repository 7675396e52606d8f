"""Guards against rounding: a floor in place of zero, and numbers without their noise."""

import numpy as np

from .._types import Array, Numbers

TINY = 1e-300
"""Stands in for zero under a logarithm or in a divisor, and is lost beside any other number."""

# Ten decimals are far above rounding noise, and far below any sampling error.
_DECIMALS = 10


def settled(values: Numbers) -> Array:
    """`values` without their last digits, so that one next to a round number is that number.

    This keeps rounding from choosing a branch of a seeded simulation. Samplers change their method
    at round numbers: NumPy's binomial does so at a chance of 0 or 1/2 and at a mean of 30. People
    choose round numbers too, so a computed value often lies on such a border, and its last digit
    would pick the side. The two sides use up different numbers of random draws, which changes
    every draw after them.
    """
    return np.asarray(values).round(_DECIMALS)
