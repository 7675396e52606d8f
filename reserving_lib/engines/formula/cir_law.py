"""Closed-form prices under CIR, whose rate stays a scaled noncentral chi-square when priced.

With f(x; d) the density for d degrees of freedom and the noncentrality c, two facts serve:

    x f(x; d) = d f(x; d + 2) + c f(x; d + 4),      ∂f(x; d)/∂c = (f(x; d + 2) - f(x; d)) / 2.

The first gives powers of the rate, and the second the derivatives in today's rate.
"""

import numpy as np

from ..._types import Array, LikeInput
from ...contracts.terms import Event
from ...numerics.chi_square import chi_square_tail
from ...numerics.jets import Jet, NumbersOrJet, derivative, exp
from ...numerics.rounding import TINY
from ...rates.cir import CIR, chi_square_law, forward_chi_square_law, riccati
from ...rates.model import Measure


class ChiSquareLaw:
    """The law of the rate `ahead` years after it is `r`."""

    def __init__(self, model: CIR, ahead: Array, r: NumbersOrJet, measure: Measure) -> None:
        self.bond: LikeInput = 1.0
        if measure.is_pricing:
            bond = riccati(model, ahead)
            self.bond = exp(bond.level - r * bond.loading)
            law = forward_chi_square_law(model, bond)
        else:
            law = chi_square_law(model, ahead, real_world=True)
        self._scale = law.scale
        self._degrees = law.degrees
        self._noncentrality = r * law.noncentrality_per_rate

    def expect(self, rate_power: int, average_power: int, event: Event | None) -> LikeInput:
        """E[r^i × 1{event}]. The average has no such law, so neither may depend on it."""
        return self._moment(rate_power, self._degrees, event)

    def _moment(self, power: int, degrees: float, event: Event | None) -> LikeInput:
        if power == 0:
            return 1.0 if event is None else self._chance(event, degrees)
        by_degrees = self._moment(power - 1, degrees + 2, event) * degrees
        by_noncentrality = self._noncentrality * self._moment(power - 1, degrees + 4, event)
        return (by_degrees + by_noncentrality) * self._scale

    def _chance(self, event: Event, degrees: float) -> NumbersOrJet:
        level = event.level / self._scale
        # With fewer degrees of freedom than this, a rate that reaches zero stays there.
        absorbed = 1e-13
        if event.strict and self._degrees < absorbed:
            level = np.where(level == 0, TINY, level)  # A rate that stays at zero is not above it.
        noncentrality = derivative(self._noncentrality, 0)
        chance = chi_square_tail(level, degrees, noncentrality)
        if not isinstance(self._noncentrality, Jet):
            return chance
        two_more = chi_square_tail(level, degrees + 2, noncentrality)
        four_more = chi_square_tail(level, degrees + 4, noncentrality)
        slope = (two_more - chance) / 2
        curvature = (four_more - 2 * two_more + chance) / 4
        return self._noncentrality.through(chance, slope, curvature)
