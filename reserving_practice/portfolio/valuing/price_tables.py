"""What every policy of a book shares: bond prices and the law of the rate, by time ahead.

A table's points are even in the square root of time, in which prices are smooth. Between them it is
linear, which is good to about 1e-8.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from reserving_lib._types import Array, Numbers
from reserving_lib.engines.formula.prices import GaussianLaw, Law, RateLaw, is_gaussian, law_of
from reserving_lib.numerics.times import before
from reserving_lib.rates.hull_white import HullWhite
from reserving_lib.rates.model import AffineModel, Measure

from .common import LONGEST, UnbatchableError

_SHORT = 35  # Years. Most books need no longer table, and a short one is quicker to make.

# If a year's change in the rate has a smaller deviation, a threshold is too sharp to tabulate.
_LEAST_DEVIATION = 1e-3

# The chance of passing a threshold changes slowly over a year once the law has spread for this many
# years, if its mean then moves by less than this many deviations a year.
_SPREAD_OUT = 3
_SLOWLY = 0.7

_MISSED = 5e-7  # Of a year's payments at worst. On average it is a tenth of that, of either sign.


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


class PriceTable:
    """Tabulated in the square root of the time ahead. Only the pricing `measure` discounts.

    Attributes
    ----------
    knots : the maturities of the model's curve, if it has one.
    jumps : whether the forward rate jumps at them.
    """

    def __init__(self, rates: AffineModel, measure: Measure, years: float) -> None:
        self.rates = rates
        self.measure = measure
        self.years = min(years, reach_of(rates))
        self.knots = rates.curve.maturities if isinstance(rates, HullWhite) else np.zeros(0)
        self.jumps = isinstance(rates, HullWhite) and rates.curve.interpolation == "flat-forward"
        is_noisy = abs(rates.volatility_at(0.0, rates.r0)) > _LEAST_DEVIATION
        self._tabulates_rate = is_gaussian(rates) and is_noisy and not self.jumps

        self._ahead = points_up_to(self.years)
        self._law = self.exact(self._ahead)
        self._bond = Tabulated(np.broadcast_to(self._law.bond, len(self._ahead)))

    def exact(self, ahead: Array, y: Numbers = 0.0, elapsed: Numbers = 0.0) -> Law:
        """For a policy that has gathered the integral `y` in `elapsed` years."""
        return law_of(
            self.rates, 0.0, ahead, self.rates.r0, y, measure=self.measure, elapsed=elapsed
        )

    def bond(self, ahead: Array) -> Array:
        if self.jumps and self.measure.is_pricing:
            return np.asarray(self.exact(ahead).bond)
        return self._bond.at(*located(ahead))

    @cached_property
    def _loading(self) -> Tabulated:
        return Tabulated(self.rates.bond_terms(0.0, self._ahead).loading)

    def loading(self, years: Array) -> Array:
        """The B of a bond exp(A - B r) with `years` to run."""
        return self._loading.at(*located(years))

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        assert isinstance(self._law, GaussianLaw)
        mean, variance = self._law.rate
        return mean, np.asarray(variance)

    @cached_property
    def _moment_columns(self) -> list[Tabulated]:
        return [Tabulated(values) for values in self._moments]

    def law(self, ahead: Array) -> Law:
        """Good for the bond and the short rate, but not for the average."""
        if not self._tabulates_rate:
            return self.exact(ahead)
        place = located(ahead)
        mean, variance = (column.at(*place) for column in self._moment_columns)
        return GaussianLaw(self._bond.at(*place), RateLaw(mean, variance))

    @cached_property
    def rough_knots(self) -> Array:
        """The knots across which three nodes cannot follow a price that depends on the rate.

        There the forward rate's second derivative jumps by some J, and they miss J / 1200 of it.
        """
        knots = self.knots[self.knots < self.years]
        if not (self._tabulates_rate and isinstance(self.rates, HullWhite)):
            return knots
        growth = self.rates.curve.growth
        missed_rate = np.abs(growth(knots, 3) - growth(knots - 1e-6, 3)) / 1200
        deviation = np.sqrt(np.interp(knots, self._ahead, self._moments[1]))
        missed_chance = missed_rate / deviation / math.sqrt(2 * math.pi)
        return knots[(self.bond(knots) * missed_chance > _MISSED) | (knots <= _SPREAD_OUT)]

    @cached_property
    def calm_years(self) -> Array:
        """By whole years ahead, whether thresholds are passed slowly in the two that follow."""
        is_calm = np.zeros(LONGEST + 2, bool)
        if not self._tabulates_rate:
            return is_calm
        mean, variance = self._moments
        speed = np.abs(np.diff(mean)) / np.diff(self._ahead)
        fast_years = self._ahead[1:][speed > _SLOWLY * np.sqrt(variance[1:])].astype(int)
        is_calm[_SPREAD_OUT:] = True
        is_calm[fast_years] = False
        is_calm[np.maximum(fast_years - 1, 0)] = False
        return is_calm


def reach_of(rates: AffineModel) -> float:
    """The years ahead for which the model is known."""
    return rates.curve.end if isinstance(rates, HullWhite) else math.inf


@lru_cache(maxsize=24)
def _cached(rates: AffineModel, measure: Measure, years: float) -> PriceTable:
    return PriceTable(rates, measure, years)


def price_table(rates: AffineModel, measure: Measure, years: float) -> PriceTable:
    """One that reaches at least `years` ahead."""
    table = _cached(rates, measure, 1.0 + (_SHORT if years <= _SHORT else LONGEST))
    if before(table.years, years):
        raise UnbatchableError(f"it runs beyond the {table.years:g} years that have prices")
    return table
