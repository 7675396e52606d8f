"""The tail of the noncentral chi-square law, with d degrees of freedom and noncentrality c.

SciPy sums a Poisson mixture, which needs thousands of terms once the variance 2 (d + 2 c) is large.
There the law is nearly normal, and Edgeworth's series in its cumulants is good to 1e-11.
"""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy.special import chndtr, ndtr

from .._types import Array, Numbers
from .jets import normal_density

_FAR_OUT_SCORE = 12
_FARTHEST_SCORE = 40  # Beyond it, the normal density is 0 in floating point.
_LEAST_NONCENTRALITY = 1e-100  # SciPy underflows on a smaller one, so that counts as 0.


def chi_square_tail(x: Numbers, degrees: float, noncentrality: Numbers) -> Array:
    """P(X >= x)."""
    noncentrality = np.where(noncentrality < _LEAST_NONCENTRALITY, 0, noncentrality)
    x, noncentrality = np.broadcast_arrays(x, noncentrality)
    variance = 2 * (degrees + 2 * noncentrality)
    score = (x - degrees - noncentrality) / np.sqrt(variance)
    score = np.clip(score, -_FARTHEST_SCORE, _FARTHEST_SCORE)
    result = _edgeworth_tail(score, degrees, noncentrality, variance)

    # From this variance on it serves far out, where the tail is 0 or 1 either way.
    normal_far_out = 4e3
    is_far_out = (variance >= normal_far_out) & (abs(score) >= _FAR_OUT_SCORE)
    nearly_normal = 4e5  # From this variance on, the series serves everywhere.
    needs_mixture = (variance < nearly_normal) & ~is_far_out & (x > 0)
    result[needs_mixture] = 1 - chndtr(x[needs_mixture], degrees, noncentrality[needs_mixture])
    result[x <= 0] = 1
    return result


def _edgeworth_tail(score: Array, degrees: float, noncentrality: Array, variance: Array) -> Array:
    def coefficient(k: int) -> Array:
        """The standardised cumulant 2^(k-1) (k-1)! (d + k c) / variance^(k/2), over k!."""
        factor = 2 ** (k - 1) * math.factorial(k - 1) / math.factorial(k)
        return factor * (degrees + k * noncentrality) / variance / variance ** (k / 2 - 1)

    third = coefficient(3)
    fourth = coefficient(4)
    fifth = coefficient(5)
    hermite = np.moveaxis(hermevander(score, 8), -1, 0).reshape(9, *score.shape)
    linear = third * hermite[2] + fourth * hermite[3] + fifth * hermite[4]
    quadratic = third**2 / 2 * hermite[5] + third * fourth * hermite[6]
    cubic = third**3 / 6 * hermite[8]
    series = linear + (quadratic + cubic)
    return np.array(ndtr(-score) + normal_density(score) * series)
