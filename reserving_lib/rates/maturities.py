"""The maturities at which a curve is made anew when it is shifted or extended."""

import math
from collections.abc import Mapping

import numpy as np

from .._checks import number, rate, refusal
from .._types import Array

_LONGEST = 1000  # A longer maturity is a calendar year, or counts days.
_A_DAY = 1 / 365  # No maturity is added so near to one that a curve has.


# An extended curve has these maturities too, since a natural spline cannot bend at its start.
_FIRST_MONTHS = np.array([1, 3, 6]) / 12


def changes_by_maturity(name: str, changes: Mapping[float, float]) -> tuple[Array, Array]:
    """The checked maturities of the dict that is called `name`, rising, and the change at each."""
    if not changes:
        raise ValueError(f"{name} must list at least one maturity")
    checked = {}
    for maturity, change in changes.items():
        years = number(f"a maturity in {name}", maturity, at_least=0, at_most=_LONGEST)
        checked[years] = rate(f"{name} at {years:g} years", change)
    maturities, in_order = np.transpose(sorted(checked.items()))
    return maturities, in_order


def for_shift(own: Array, end: float, listed: Array) -> Array:
    """A curve's `own`, and any more that changes at the `listed` years need, up to its `end`.

    More maturities on a curve leave it as it is, under either interpolation.
    """
    maturities = own
    settling_years = 25  # A spline feels a kink 3.7 times less at each further maturity.
    if math.isinf(end):
        # Otherwise the slope of the shift at the last maturity would be extrapolated too.
        whole_years = np.arange(math.floor(own[-1]) + 1, listed[-1] + settling_years)
        maturities = _with_more(own, whole_years)

    # A listed change reaches the maturities that lie between its two neighbours.
    neighbours = np.concatenate([[-math.inf], listed, [math.inf]])[:, None]
    reaches = (neighbours[:-2] < maturities) & (maturities < neighbours[2:])  # (listed, maturity)
    unfelt = listed[~reaches.any(axis=1) & (listed < end)]
    return np.union1d(maturities, np.maximum(unfelt, _A_DAY))


def for_extension(own: Array, to: float) -> Array:
    """A curve's `own`, and enough more for a spline to follow a smooth curve up `to` a maturity."""
    to = number("to", to, at_most=_LONGEST)
    if to < own[-1] + _A_DAY:
        raise refusal(
            "to",
            f"to is {to:g}, but the curve already reaches {own[-1]:g} years; the extension starts "
            "from its last maturity",
        )
    regular = np.append(_FIRST_MONTHS, np.arange(1, to))
    before_the_end = regular[regular < to - _A_DAY]
    return np.append(_with_more(own, before_the_end), to)


def _with_more(maturities: Array, more: Array) -> Array:
    """The `maturities`, and those of `more` that are not all but the same as one of them."""
    distances = np.abs(more[:, None] - maturities).min(axis=1)
    return np.union1d(maturities, more[distances >= _A_DAY])
