"""What policies cost to run: the section [expenses] of a basis."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from reserving_lib._checks import number, rate
from reserving_lib._types import Numbers
from reserving_lib.contracts.amounts import time
from reserving_lib.contracts.payments import Annuity, Contract

from .faults import under
from .sections import section


@dataclass(frozen=True)
class Expenses:
    per_policy: float = 0.0
    inflation: float = 0.0
    of_premium: float = 0.0

    def scaled(self, factor: float) -> "Expenses":
        return replace(
            self, per_policy=factor * self.per_policy, of_premium=factor * self.of_premium
        )

    def running(self, duration: Numbers, end: Numbers, states: Sequence[str]) -> Contract:
        """The cost per policy, at the prices of today, which is `duration` years after issue."""
        if not self.per_policy:
            return Contract()
        prices = (1 + self.inflation) ** (time - duration) if self.inflation else 1
        return self.per_policy * Annuity(prices, end=end, state=states)


@under("expenses")
def expenses_of(entries: object) -> Expenses:
    keys = section("[expenses]", entries, ("per_policy", "inflation", "of_premium"))
    return Expenses(
        per_policy=number("per_policy", keys.get("per_policy", 0), at_least=0),
        inflation=rate("inflation", keys.get("inflation", 0), at_least=-0.5),
        of_premium=rate("of_premium", keys.get("of_premium", 0), at_least=0),
    )
