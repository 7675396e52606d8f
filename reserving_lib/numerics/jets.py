"""Values that carry their first two derivatives, so that delta and convexity are exact.

A jet is (f, f', f''). Sums and products follow Leibniz's rule, and a function g of a jet is
(g, g' f', g'' f'^2 + g' f''). Code written for numbers runs unchanged on jets.
"""

import numpy as np
from scipy.special import ndtr

from .._types import LikeInput, Numbers


class Jet:
    __array_ufunc__ = None  # NumPy's arrays then defer to the operators below.

    def __init__(self, value: Numbers, slope: Numbers = 0.0, curvature: Numbers = 0.0) -> None:
        self.value = value
        self.slope = slope
        self.curvature = curvature

    def __add__(self, other: "Jet | Numbers") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.slope, self.curvature)
        return Jet(
            value=self.value + other.value,
            slope=self.slope + other.slope,
            curvature=self.curvature + other.curvature,
        )

    def __mul__(self, other: "Jet | Numbers") -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.slope * other, self.curvature * other)
        cross_term = 2 * self.slope * other.slope
        return Jet(
            value=self.value * other.value,
            slope=self.slope * other.value + self.value * other.slope,
            curvature=self.curvature * other.value + cross_term + self.value * other.curvature,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: "Jet | Numbers") -> "Jet":
        return self + other * -1

    def __rsub__(self, other: Numbers) -> "Jet":
        return self * -1 + other

    def __truediv__(self, divisor: Numbers) -> "Jet":
        return self * (1 / divisor)

    def through(self, value: Numbers, slope: Numbers, curvature: Numbers) -> "Jet":
        """The chain rule, given a function's value and derivatives at `self.value`."""
        return Jet(
            value=value,
            slope=slope * self.slope,
            curvature=curvature * self.slope**2 + slope * self.curvature,
        )


NumbersOrJet = Numbers | Jet


def derivative(x: NumbersOrJet, order: int) -> LikeInput:
    """The value for order 0, and otherwise that derivative. Plain numbers are constants."""
    if isinstance(x, Jet):
        return (x.value, x.slope, x.curvature)[order]
    return x if order == 0 else 0.0


def exp(x: NumbersOrJet) -> LikeInput:
    if not isinstance(x, Jet):
        return np.exp(x)
    value = np.exp(x.value)
    return x.through(value, slope=value, curvature=value)


def normal_density(x: NumbersOrJet) -> LikeInput:
    return exp(x * x * -0.5) / np.sqrt(2 * np.pi)


def normal_cdf(x: NumbersOrJet) -> LikeInput:
    if not isinstance(x, Jet):
        return ndtr(x)
    density = normal_density(x.value)
    return x.through(ndtr(x.value), slope=density, curvature=-x.value * density)
