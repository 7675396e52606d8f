"""One policy on the valuation date."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array
from reserving_lib.contracts.payments import Contract
from reserving_lib.lives.life import MultiState
from reserving_lib.problem.problem import Points, Problem
from reserving_lib.rates.model import AffineModel
from reserving_lib.valuation.cash_flows import cash_flows
from reserving_lib.valuation.valuation import Shift, Valuation

from .common import LONGEST, ReserveParts


class Asked(NamedTuple):
    valuation: Valuation
    problem: Problem
    point: Points


class PolicyInForce(NamedTuple):
    """`duration` years after issue, when the rate has gathered the `integral`, which may be NaN."""

    life: MultiState
    rates: AffineModel
    duration: float
    integral: float
    shift: Shift | None = None

    def ask(self, contract: Contract) -> Asked:
        valuation = Valuation(contract, self.life, self.rates, shift=self.shift)
        is_unknown = math.isnan(self.integral)
        if is_unknown and self.duration > 0 and valuation.problem().uses_integral:
            raise ValueError("it depends on the average rate, so rate_integral is needed")
        integral = 0.0 if is_unknown else self.integral
        query = valuation.ask(self.duration, self.rates.r0, integral, None)
        ((_, point),) = query.by_state()
        return Asked(valuation, query.problem, point)

    def value(self, contract: Contract) -> float:
        valuation, problem, point = self.ask(contract)
        return float(valuation.engine.reserve(problem, point).value[0])

    def flows(self, contract: Contract) -> dict[str, Array]:
        """The columns of `Reserve.cash_flows`, by years from today."""
        valuation, _, points = self.ask(contract)
        (point,) = points.one_by_one()
        return cash_flows(valuation, 1.0, point)


def in_years(flows: Sequence[Array]) -> ReserveParts:
    """From the benefits, premiums and expenses of one policy, which may end in different years."""
    table = np.zeros((len(flows), LONGEST + 2))
    for row, own in zip(table, flows, strict=True):
        np.add.at(row, np.minimum(np.arange(len(own)), LONGEST + 1), own)
    return ReserveParts(*table[:, None])
