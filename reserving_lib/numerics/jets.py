"""Values that carry their first two derivatives, so that delta and convexity are exact.

A jet is (f, f', f''). Sums and products follow Leibniz's rule, and a function g of a jet is
(g, g' f', g'' f'^2 + g' f''). Code written for numbers runs unchanged on jets.
"""

from typing import Any

import numpy as np
from scipy.special import ndtr


class Jet:
    __array_ufunc__ = None

    def __init__(self, value: Any, slope: Any = 0.0, bend: Any = 0.0) -> None:
        self.value, self.slope, self.bend = value, slope, bend

    def __add__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.slope, self.bend)
        return Jet(self.value + other.value, self.slope + other.slope, self.bend + other.bend)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.slope * other, self.bend * other)
        return Jet(
            self.value * other.value,
            self.slope * other.value + self.value * other.slope,
            self.bend * other.value + 2 * self.slope * other.slope + self.value * other.bend,
        )

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> "Jet":
        return self + other * -1

    def __rsub__(self, other: Any) -> "Jet":
        return self * -1 + other

    def __truediv__(self, divisor: Any) -> "Jet":
        return self * (1 / divisor)

    def through(self, value: Any, slope: Any, bend: Any) -> "Jet":
        """The chain rule, given a function's value and derivatives at `self.value`."""
        return Jet(value, slope * self.slope, bend * self.slope**2 + slope * self.bend)


def derivative(x: Any, order: int) -> Any:
    if isinstance(x, Jet):
        return (x.value, x.slope, x.bend)[order]
    return x if order == 0 else 0.0


def exp(x: Any) -> Any:
    value = np.exp(derivative(x, 0))
    return x.through(value, value, value) if isinstance(x, Jet) else value


def normal_density(x: Any) -> Any:
    return exp(x * x * -0.5) / np.sqrt(2 * np.pi)


def normal_cdf(x: Any) -> Any:
    if not isinstance(x, Jet):
        return ndtr(x)
    density = normal_density(x.value)
    return x.through(ndtr(x.value), density, -x.value * density)
