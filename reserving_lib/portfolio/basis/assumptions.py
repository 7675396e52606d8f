"""What a basis assumes of people: who dies when, who lapses, and what policies cost to run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._checks import Array, choice, number, numbers, rate, section, whole
from ...contracts.amounts import Amount, short_rate, spot_rate, time
from ...contracts.payments import Annuity, Contract
from ...lives.improvement import Improvement
from ...lives.mortality import Mortality
from ...lives.table import MortalityTable


@dataclass(frozen=True)
class Mortalities:
    """A law or table for each combination of codes in the columns `by`."""

    laws: Mapping[tuple[str, ...], Mortality]
    by: tuple[str, ...] = ()
    loading: str | None = None  # the column that multiplies the force
    improvements: Mapping[tuple[str, ...], tuple[float | Improvement, int]] = field(
        default_factory=dict
    )
    _cohorts: dict[tuple[int, int], Mortality] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for key, law in self.laws.items():
            if key in self.improvements and not isinstance(law, MortalityTable):
                raise ValueError("improvement needs a mortality table, not a law")
            if self.loading and getattr(law, "fractional", "") == "uniform":
                raise ValueError(
                    'a loading multiplies the force, so it needs fractional="constant-force"'
                )

    def of(self, index: int, born: int) -> Mortality:
        """The mortality with this index among `laws`, for those `born` in that year."""
        key, law = list(self.laws.items())[index]
        if key in self.improvements and (index, born) not in self._cohorts:
            assert isinstance(law, MortalityTable)
            scale, base_year = self.improvements[key]
            self._cohorts[index, born] = law.projected(scale, base_year=base_year, born=born)
        return self._cohorts.get((index, born), law)

    def scaled(self, factor: float) -> "Mortalities":
        return replace(self, laws={k: x.scaled(factor) for k, x in self.laws.items()}, _cohorts={})


@dataclass(frozen=True)
class Lapses:
    """The intensity is forces[policy year] + a function of the rate, until a policy's term."""

    forces: tuple[float, ...]
    by_rate: tuple[tuple[float, ...], ...] = ()  # the rates, and the intensities added at them
    spot: float | None = None
    technical_rate: float | None = None  # None where a lapse is paid nothing
    charge: float = 0.0

    @classmethod
    def of(cls, entries: Any) -> "Lapses":
        """From the section [lapse]."""
        keys = section(
            "[lapse]", entries, ("yearly", "by_rate", "spot", "pays", "technical_rate", "charge")
        )
        yearly = np.atleast_1d(numbers("yearly in [lapse]", keys.get("yearly", 0), at_least=0))
        if yearly.ndim > 1 or not len(yearly) or yearly.max() >= 1:
            raise ValueError("yearly in [lapse] must list probabilities below 1: write 5% as 0.05")
        points = numbers("by_rate in [lapse]", keys.get("by_rate", np.zeros((0, 2))))
        if (
            points.shape[1:] != (2,)
            or (np.diff(points[:, 0]) <= 0).any()
            or (points[:, 1] < 0).any()
        ):
            raise ValueError(
                "by_rate in [lapse] must list [rate, intensity], with rates that rise and no "
                "negative intensity"
            )
        rate("a rate in by_rate", np.abs(points[:, 0]).max(initial=0))
        if "spot" in keys and not len(points):
            raise ValueError(
                "spot in [lapse] says which rate by_rate follows, but there is no by_rate"
            )
        if "pays" not in keys:
            raise ValueError('[lapse] lacks the key \'pays\': "nothing" or "technical reserve"')
        paid = (
            choice("pays in [lapse]:", keys["pays"], ("nothing", "technical reserve")) != "nothing"
        )
        if paid != ("technical_rate" in keys) or (not paid and "charge" in keys):
            raise ValueError(
                'pays = "technical reserve" needs technical_rate; pays = "nothing" takes neither '
                "it nor charge"
            )
        return cls(
            tuple(-np.log1p(-yearly)),
            tuple(map(tuple, points.T)) if len(points) else (),
            number("spot in [lapse]", keys["spot"], above=0) if "spot" in keys else None,
            rate("technical_rate", keys["technical_rate"]) if paid else None,
            number("charge, a share of the reserve,", keys.get("charge", 0), at_least=0, at_most=1),
        )

    def scaled(self, factor: float) -> "Lapses":
        added = (
            (self.by_rate[0], tuple(factor * x for x in self.by_rate[1])) if self.by_rate else ()
        )
        return replace(self, forces=tuple(factor * x for x in self.forces), by_rate=added)

    def force_at(self, t: Array) -> Array:
        return np.take(self.forces, t.astype(int), mode="clip")

    def hazard_until(self, t: Array) -> Array:
        year = np.minimum(t.astype(int), len(self.forces) - 1)
        return np.cumsum([0, *self.forces])[year] + np.take(self.forces, year) * (t - year)

    def reaction(self) -> Amount:
        """The part that follows the rate."""
        followed = short_rate if self.spot is None else spot_rate(self.spot)
        return np.interp(followed, *self.by_rate)  # type: ignore[call-overload]


@dataclass(frozen=True)
class Expenses:
    per_policy: float = 0.0
    inflation: float = 0.0
    of_premium: float = 0.0

    @classmethod
    def of(cls, entries: Any) -> "Expenses":
        """From the section [expenses]."""
        keys = section("[expenses]", entries, ("per_policy", "inflation", "of_premium"))
        return cls(
            number("per_policy", keys.get("per_policy", 0), at_least=0),
            rate("inflation", keys.get("inflation", 0), at_least=-0.5),
            rate("of_premium", keys.get("of_premium", 0), at_least=0),
        )

    def scaled(self, factor: float) -> "Expenses":
        return replace(
            self, per_policy=factor * self.per_policy, of_premium=factor * self.of_premium
        )

    def running(self, duration: Any, end: Any, states: list[str]) -> Contract:
        """The cost per policy, at the prices of today, which is `duration` years after issue."""
        if not self.per_policy:
            return Contract()
        index = (1 + self.inflation) ** (time - duration) if self.inflation else 1
        return self.per_policy * Annuity(index, end=end, state=states)


def improvement_of(entries: Any) -> tuple[float | Improvement, int]:
    keys = section("improvement", entries, ("scale", "base_year"))
    if set(keys) != {"scale", "base_year"}:
        raise ValueError("improvement needs both a scale and its base_year")
    scale = (
        keys["scale"]
        if isinstance(keys["scale"], Improvement)
        else rate("improvement", keys["scale"])
    )
    return scale, whole("base_year", keys["base_year"], at_least=1500)
