"""Where an amount breaks if its tree cannot tell: a plain function, or one with a nested reserve.

A plain function is probed at seeded random points, and searched along some lines.

A reserve is too costly to search for a window such as (V > 90) * (V < 91). So it is sampled once
along a line, and a curve through those values stands in for it while the expression is read.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from .._types import Array, broadcast_against
from ..contracts.amounts import Amount, Function, Operation, Solved, Variable, mapped, parts_of
from .expressions import Line, is_arithmetic
from .functions import find_breaks, shared_breaks

if TYPE_CHECKING:
    from ..rates.model import RateModel

# A function that depends on r or y on less than about 1 in 10,000 of these seeded random points
# passes for one that does not.
_PROBES = 40_000

# Three probes in four lie within the first of these distances from r0, and all within the second.
_LIKELY = 0.08
_FARTHEST = 0.5

# So many lines are searched for breaks in each direction. A break counts if two of them share it.
_LINES = 12
_FEWEST_LINES = 2

_OFF_ROUND_DATES = 0.4142  # Times lie this irrational share into their part of a period.


class Probed(NamedTuple):
    uses_rate: bool
    uses_integral: bool
    is_rough: bool  # Whether any line breaks in r or y, even at a place that no other shares.
    rate_breaks: Array
    average_breaks: Array
    time_breaks: Array


def rates_looked_at(rates: "RateModel") -> tuple[float, float]:
    """The lowest and the highest rate at which an amount is searched for breaks."""
    low, high = np.clip([rates.r0 - _FARTHEST, rates.r0 + _FARTHEST], *rates.support)
    return low, high


def probe(amount: Amount, times: Array, over_period: bool, rates: "RateModel") -> Probed:
    """For an amount that is needed on `times` or, if `over_period`, from the first to the last."""
    low, high = rates_looked_at(rates)
    rng = np.random.default_rng(0)

    def some_rates(count: int) -> Array:
        spread = np.where(np.arange(count) % 4 == 3, _FARTHEST, _LIKELY)
        return rng.uniform(np.maximum(rates.r0 - spread, low), np.minimum(rates.r0 + spread, high))

    def value(t: Array, r: Array, average: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.nan_to_num(amount.values_at(t, r, average * t), posinf=0, neginf=0)
        return np.broadcast_to(values, np.broadcast(t, r, average).shape)

    # It depends on a variable if drawing that one afresh changes any value.
    t = _some_times(times, over_period, _PROBES)
    r = some_rates(_PROBES)
    average = some_rates(_PROBES)
    values = value(t, r, average)
    uses_rate = bool((value(t, some_rates(_PROBES), average) != values).any())
    uses_integral = bool((value(t, r, some_rates(_PROBES)) != values).any())

    # Along each line one variable runs, and the other two are held.
    held_time = _some_times(times, over_period, _LINES)
    held_rate = some_rates(_LINES)

    def along_rate(line: Array, x: Array) -> Array:
        return value(held_time[line], x, held_rate[line])

    def along_average(line: Array, x: Array) -> Array:
        return value(held_time[line], held_rate[line], x)

    def along_time(line: Array, x: Array) -> Array:
        return value(x, held_rate[line], average[line])

    none = np.zeros(0)
    lines_in_time = _LINES if uses_rate or uses_integral else _FEWEST_LINES
    in_rate = find_breaks(along_rate, _LINES, low, high) if uses_rate else none
    in_average = find_breaks(along_average, _LINES, low, high) if uses_integral else none
    in_time = find_breaks(along_time, lines_in_time, times[0], times[-1]) if over_period else none
    is_rough = len(in_rate) > 0 or len(in_average) > 0
    return Probed(
        uses_rate,
        uses_integral,
        is_rough,
        rate_breaks=shared_breaks(in_rate, high - low),
        average_breaks=shared_breaks(in_average, high - low),
        time_breaks=shared_breaks(in_time, times[-1] - times[0]),
    )


def _some_times(times: Array, over_period: bool, count: int) -> Array:
    if over_period:
        length = times[-1] - times[0]
        return times[0] + length * (np.arange(count) + _OFF_ROUND_DATES) / count
    evenly_spread = np.linspace(0, len(times) - 1, count).round().astype(int)
    return times[evenly_spread]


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


def within_reach(line: Line, t: float, rates: "RateModel") -> Line:
    """The part of a line in the rate or its average that matters at the time `t`."""
    reach = rates.reach(np.zeros(1), np.array([rates.r0]), np.array([[t]]), real_world=True)
    lows, highs = reach.bounds()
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
