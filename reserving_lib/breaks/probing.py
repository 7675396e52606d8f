"""Where an amount breaks if its tree cannot tell: a plain function, or one with a nested reserve.

A plain function is probed at seeded random points, and searched along some lines.

A reserve is too costly to search for a window such as (V > 90) * (V < 91). So it is sampled once
along a line, and a curve through those values stands in for it while the expression is read.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from .._checks import broadcast_against
from .._types import Array
from ..contracts.amounts import Amount, Function, Operation, Solved, Variable, mapped, parts_of
from .expressions import Line, is_arithmetic
from .functions import find_breaks, shared_breaks

if TYPE_CHECKING:
    from ..rates.model import RateModel


# Three probes in four lie within the first of these distances from r0, and all within the second.
_LIKELY = 0.08
_FARTHEST = 0.5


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

    # A function that depends on r or y on less than about 1 in 10,000 of these seeded random points
    # passes for one that does not.
    probes = 40_000
    # It depends on a variable if drawing that one afresh changes any value.
    t = _some_times(times, over_period, probes)
    r = some_rates(probes)
    average = some_rates(probes)
    values = value(t, r, average)
    uses_rate = bool((value(t, some_rates(probes), average) != values).any())
    uses_integral = bool((value(t, r, some_rates(probes)) != values).any())

    lines_a_direction = 12
    # Along each line one variable runs, and the other two are held.
    held_time = _some_times(times, over_period, lines_a_direction)
    held_rate = some_rates(lines_a_direction)

    def along_rate(line: Array, x: Array) -> Array:
        return value(held_time[line], x, held_rate[line])

    def along_average(line: Array, x: Array) -> Array:
        return value(held_time[line], held_rate[line], x)

    def along_time(line: Array, x: Array) -> Array:
        return value(x, held_rate[line], average[line])

    none = np.zeros(0)
    fewest_lines = 2  # A break counts only if two lines share it.
    lines_in_time = lines_a_direction if uses_rate or uses_integral else fewest_lines
    in_rate = find_breaks(along_rate, lines_a_direction, low, high) if uses_rate else none
    in_average = find_breaks(along_average, lines_a_direction, low, high) if uses_integral else none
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
    off_round_dates = 0.4142  # Times lie this irrational share into their part of a period.
    if over_period:
        length = times[-1] - times[0]
        return times[0] + length * (np.arange(count) + off_round_dates) / count
    evenly_spread = np.linspace(0, len(times) - 1, count).round().astype(int)
    return times[evenly_spread]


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
    beyond_the_reach = 0.1  # A reserve may be asked for at rates that are not reached from issue.
    low = max(line.low, lows.item() - beyond_the_reach)
    high = min(line.high, highs.item() + beyond_the_reach)
    return line._replace(low=low, high=high, follows=varies_with_rates)


def with_stand_ins(amount: Amount, line: Line, variable: Variable) -> Amount:
    """The amount as it is on a `line`, along which `variable` runs."""
    samples = 257
    x = np.linspace(line.low, line.high, samples)

    def stand_in(leaf: Amount) -> Amount:
        if not _is_costly(leaf):
            return leaf
        values = broadcast_against(leaf.values_at(*line.place(x)), x)
        curve = scipy.interpolate.PchipInterpolator(x, values)  # It adds no turning point.
        return Function(lambda t, r, y: curve(variable.values_at(t, r, y)))

    return mapped(amount, stand_in)
