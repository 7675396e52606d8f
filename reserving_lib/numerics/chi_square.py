"""The tail of the noncentral chi-square law, with d degrees of freedom and noncentrality c.

SciPy sums a Poisson mixture, which needs thousands of terms once the variance 2 (d + 2 c) is large.
There the law is nearly normal, and Edgeworth's series in its cumulants is good to 1e-11.
"""

from typing import Any

import numpy as np
from scipy.special import chndtr, ndtr

from .._types import Array
from .jets import normal_density

_NEARLY_NORMAL = 4e5  # the variance from which the series serves everywhere
_NORMAL_FAR_OUT = 4e3  # and from which it serves 12 deviations out, where both are 0 or 1


def chi_square_tail(x: Any, degrees: float, centre: Any) -> Array:
    """P(X >= x)."""
    x, centre = np.broadcast_arrays(x, np.where(centre < 1e-100, 0, centre))  # SciPy underflows
    variance = 2 * (degrees + 2 * centre)
    z = np.clip((x - degrees - centre) / np.sqrt(variance), -40, 40)
    third, fourth, fifth = (
        factor * (degrees + k * centre) / variance / variance ** (k / 2 - 1)
        for k, factor in ((3, 8 / 6), (4, 48 / 24), (5, 384 / 120))
    )
    hermite = [np.ones_like(z), z]
    for k in range(1, 8):
        hermite.append(z * hermite[k] - k * hermite[k - 1])
    series = third * hermite[2] + fourth * hermite[3] + fifth * hermite[4]
    series += third**2 / 2 * hermite[5] + third * fourth * hermite[6] + third**3 / 6 * hermite[8]
    result = np.array(ndtr(-z) + normal_density(z) * series)
    exact = (variance < _NEARLY_NORMAL) & (x > 0) & ((variance < _NORMAL_FAR_OUT) | (abs(z) < 12))
    result[exact] = 1 - chndtr(x[exact], degrees, centre[exact])
    result[x <= 0] = 1
    return result
