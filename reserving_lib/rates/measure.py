"""The two laws that the short rate can follow."""

from enum import Enum

from .._checks import choice


class Measure(Enum):
    """Prices are expectations under the paper's Q, and forecasts under its P.

    The two differ by the market price of risk gamma: pricing adds gamma × volatility to the drift.
    """

    PRICING = "pricing"
    REAL_WORLD = "real-world"

    @property
    def is_pricing(self) -> bool:
        return self is Measure.PRICING

    @property
    def is_real_world(self) -> bool:
        return self is Measure.REAL_WORLD


def measure_named(name: str) -> Measure:
    """The measure that a user asks for, as in measure="real-world"."""
    return Measure(choice("measure", name, [measure.value for measure in Measure]))
