"""Where an expression in a nested reserve breaks, such as (V > 90) * (V < 91).

A reserve is too costly to bisect. So it is sampled once along a line, and a curve through those
values stands in for it while the expression is read.
"""

import numpy as np
import scipy

from .._types import broadcast_against
from ..contracts.amounts import Amount, Function, Operation, Solved, Variable, mapped, parts_of
from ..contracts.landmarks import Line, is_arithmetic
from ..rates.model import RateModel, forecast

_SAMPLES = 257
_BEYOND_THE_REACH = 0.1  # A reserve may be asked for at rates that are not reached from issue.


def _is_costly(part: Amount) -> bool:
    return isinstance(part, Solved) and not part.is_cheap


def varies_with_rates(part: Amount) -> bool:
    return not part.ignores_rates


def may_hide_a_window(amount: Amount) -> bool:
    """A single threshold on a single reserve cannot, since it shows wherever it is sampled."""
    bends = [x for x in parts_of(amount) if isinstance(x, Operation) and not is_arithmetic(x)]
    reserves = sum(_is_costly(part) for bend in bends for part in parts_of(bend))
    bends_in_rates = sum(map(varies_with_rates, bends))
    return reserves > 1 or (reserves == 1 and bends_in_rates > 1)


def within_reach(line: Line, t: float, rates: RateModel) -> Line:
    """The part of a line in the rate or its average that matters at the time `t`."""
    lows, highs = forecast(rates, np.array([t])).bounds()
    low = max(line.low, lows.item() - _BEYOND_THE_REACH)
    high = min(line.high, highs.item() + _BEYOND_THE_REACH)
    return line._replace(low=low, high=high, follows=varies_with_rates)


def with_stand_ins(amount: Amount, line: Line, variable: Variable) -> Amount:
    """The amount as it is on a `line`, along which `variable` runs."""
    x = np.linspace(line.low, line.high, _SAMPLES)

    def stand_in(leaf: Amount) -> Amount:
        if not _is_costly(leaf):
            return leaf
        values = broadcast_against(leaf.values_at(*line.place(x)), x)
        curve = scipy.interpolate.PchipInterpolator(x, values)  # It adds no turning point.
        return Function(lambda t, r, y: curve(variable.values_at(t, r, y)))

    return mapped(amount, stand_in)
