"""Who lapses when, and what they are paid: the section [lapse] of a basis."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reserving_lib._checks import choice, number, numbers, rate
from reserving_lib._types import Array
from reserving_lib.contracts.amounts import Amount, short_rate, spot_rate

from .faults import BasisError, under
from .sections import are_rising_pairs, section

_KEYS = ("yearly", "by_rate", "spot", "pays", "technical_rate", "charge")


class ByRate(NamedTuple):
    """An intensity that is linear between the `rates`, and flat outside them."""

    rates: tuple[float, ...]
    intensities: tuple[float, ...]
    spot: float | None  # The maturity of the zero rate that it follows; None for the short rate.

    def intensity(self) -> Amount:
        followed = short_rate if self.spot is None else spot_rate(self.spot)
        return np.interp(followed, self.rates, self.intensities)  # type: ignore[call-overload]


@dataclass(frozen=True)
class Lapses:
    """The intensity is forces[policy year] + the part `by_rate`, until a policy's term."""

    forces: tuple[float, ...]  # The last one holds for all later years.
    by_rate: ByRate | None = None
    technical_rate: float | None = None  # It is None where a lapse is paid nothing.
    charge: float = 0.0

    def scaled(self, factor: float) -> "Lapses":
        by_rate = self.by_rate
        if by_rate is not None:
            by_rate = by_rate._replace(intensities=tuple(factor * x for x in by_rate.intensities))
        return replace(self, forces=tuple(factor * x for x in self.forces), by_rate=by_rate)

    def force_at(self, t: Array) -> Array:
        """The force by policy year, `t` years after issue."""
        return np.take(self.forces, t.astype(int), mode="clip")

    def hazard_until(self, t: Array) -> Array:
        """The integral of that force since issue."""
        year = np.minimum(t.astype(int), len(self.forces) - 1)
        of_whole_years = np.cumsum([0, *self.forces])
        return of_whole_years[year] + np.take(self.forces, year) * (t - year)


@under("lapse")
def lapses_of(entries: object) -> Lapses:
    keys = section("[lapse]", entries, _KEYS)
    forces = _forces(keys.get("yearly", 0))
    by_rate = _by_rate(keys.get("by_rate", np.zeros((0, 2))), keys.get("spot"))
    technical_rate = _technical_rate(keys)
    with under("charge"):
        charge = number(
            "charge, a share of the reserve,", keys.get("charge", 0), at_least=0, at_most=1
        )
    return Lapses(forces, by_rate, technical_rate, charge)


@under("yearly")
def _forces(probabilities: ArrayLike) -> tuple[float, ...]:
    yearly = np.atleast_1d(numbers("yearly in [lapse]", probabilities, at_least=0))
    if yearly.ndim > 1 or not len(yearly) or yearly.max() >= 1:
        raise ValueError("yearly in [lapse] must list probabilities below 1: write 5% as 0.05")
    return tuple(-np.log1p(-yearly))


def _by_rate(listed: ArrayLike, spot: object) -> ByRate | None:
    points = _points(listed)
    if not len(points):
        if spot is not None:
            message = "spot in [lapse] says which rate by_rate follows, but there is no by_rate"
            raise BasisError(message, "spot")
        return None
    rates, intensities = points.T
    with under("spot"):
        maturity = None if spot is None else number("spot in [lapse]", spot, above=0)
    return ByRate(tuple(rates), tuple(intensities), maturity)


@under("by_rate")
def _points(listed: ArrayLike) -> Array:
    """As (point, 2)."""
    points = numbers("by_rate in [lapse]", listed)
    if not are_rising_pairs(points) or (points[:, 1] < 0).any():
        raise ValueError(
            "by_rate in [lapse] must list [rate, intensity], with rates that rise and no "
            "negative intensity"
        )
    rate("a rate in by_rate", np.abs(points[:, 0]).max(initial=0))
    return points


def _technical_rate(keys: Mapping[str, object]) -> float | None:
    if "pays" not in keys:
        raise ValueError('[lapse] lacks the key \'pays\': "nothing" or "technical reserve"')
    with under("pays"):
        pays = choice("pays in [lapse]:", keys["pays"], ("nothing", "technical reserve"))
    if pays == "technical reserve" and "technical_rate" in keys:
        return rate("technical_rate", keys["technical_rate"])
    if pays == "nothing" and not keys.keys() & {"technical_rate", "charge"}:
        return None
    raise BasisError(
        'pays = "technical reserve" needs technical_rate; pays = "nothing" takes neither it nor '
        "charge",
        "pays",
    )
