"""All that an engine is told of an amount: its terms, what it depends on, and where it breaks.

`analyse` first tries to expand the amount into terms, whose thresholds are its breaks in the rates.
For the paper's contracts that is all. Any other amount is read off its tree or probed.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._checks import broadcast_against
from .._types import Array, Numbers
from ..contracts.amounts import (
    PLAIN_PARTS,
    Amount,
    Constant,
    Operation,
    Solved,
    Variable,
    evaluate,
    is_plain_expression,
    may_break,
    parts_of,
    short_rate,
    text_of,
    time,
)
from ..contracts.terms import AmountKey, NoFormulaError, Terms, expand
from ..numerics.times import distinct, merge, midpoints
from .expressions import SHARP_IN_TIME, Line, in_time, is_arithmetic, landmarks_of, narrow_edges
from .functions import NARROWEST, find_breaks
from .probing import may_hide_a_window, probe, rates_looked_at, with_stand_ins, within_reach

if TYPE_CHECKING:
    from ..rates.model import RateModel

MOST_COSTLY_TIMES = 4  # At more times than this, a costly amount is only sampled, not searched.
SHARP_IN_RATE = 5e-4  # A smooth change within this distance in the rate is a spike.


# An amount that mixes time with rates is read along time at these distances from r0.
_HELD_AT = np.array([-0.1, -0.03, 0.0, 0.03, 0.1, 0.3])


@dataclass(frozen=True, eq=False)
class AnalysedAmount:
    """An amount with what is known of it. `analyse` fills in all but the `expression`.

    Attributes
    ----------
    terms : its expansion for the closed forms, if it has one.
    why_no_formula : why it has no terms, as an error message says it.
    is_rough : whether it breaks anywhere in (r, y).
    has_unlisted_breaks : whether it may do so at other places than those below.
    is_costly : whether it holds a reserve that is too slow to search.
    rate_breaks, average_breaks, time_breaks : the values of each variable at which it breaks.
    sharp_times : those of the time breaks that lie across a smooth spike.
    """

    expression: Amount
    terms: Terms | None = None
    why_no_formula: str = ""
    uses_time: bool = False
    uses_rate: bool = False
    uses_integral: bool = False
    is_rough: bool = False
    has_unlisted_breaks: bool = False
    is_costly: bool = False
    rate_breaks: tuple[float, ...] = ()
    average_breaks: tuple[float, ...] = ()
    time_breaks: tuple[float, ...] = ()
    sharp_times: tuple[float, ...] = ()

    def at(self, t: Numbers, r: Numbers, y: Numbers) -> Array:
        """Its values, which must be finite."""
        return evaluate(self.expression, t, r, y)

    @property
    def has_slanted_breaks(self) -> bool:
        """Whether it may break along a line on which both r and y vary."""
        if self.terms is None:
            return self.is_rough and self.uses_rate and self.uses_integral
        thresholds = (term.threshold for term in self.terms if term.threshold)
        return any(x.rate_weight and x.average_weight for x in thresholds)

    def a_time_in_each_window(self, start: float, end: float) -> Array:
        """From `start` to `end`, one between each two of the times at which it breaks."""
        return midpoints(merge(start, end, np.array(self.time_breaks)))

    def joined(self, other: "AnalysedAmount") -> "AnalysedAmount":
        """This amount, with what is known of the other too."""
        return replace(
            self,
            uses_time=self.uses_time or other.uses_time,
            uses_rate=self.uses_rate or other.uses_rate,
            uses_integral=self.uses_integral or other.uses_integral,
            is_rough=self.is_rough or other.is_rough,
            has_unlisted_breaks=self.has_unlisted_breaks or other.has_unlisted_breaks,
            is_costly=self.is_costly or other.is_costly,
            rate_breaks=_union(self.rate_breaks, other.rate_breaks),
            average_breaks=_union(self.average_breaks, other.average_breaks),
            time_breaks=_union(self.time_breaks, other.time_breaks),
            sharp_times=_union(self.sharp_times, other.sharp_times),
        )

    def __mul__(self, other: "AnalysedAmount") -> "AnalysedAmount":
        product = self.expression * other.expression
        return replace(self.joined(other), expression=product, terms=None)


def _union(first: tuple[float, ...], second: tuple[float, ...]) -> tuple[float, ...]:
    return tuple({*first, *second})


def analyse(amount: Amount, times: Array, over_period: bool, rates: "RateModel") -> AnalysedAmount:
    """For an amount that is needed on `times` or, if `over_period`, from the first to the last."""
    known = _from_terms(amount, times)
    for part in parts_of(amount):
        if isinstance(part, Solved):
            known = known.joined(_from_outline(part, until=times[-1]))
    if over_period and known.uses_time:
        known = known.joined(_read_along_time(known, times[0], times[-1], rates))
    if known.terms is not None:
        return known  # The thresholds of its terms are all its breaks in the rates.

    rate_line = line_in("short_rate", times, rates)
    average_line = line_in("average_rate", times, rates)
    known = known.joined(_read_along_rates(amount, rate_line, average_line))
    for part in filter(may_break, parts_of(amount)):
        was_read = part.ignores_rates or rate_line.follows(part) or average_line.follows(part)
        if was_read:
            continue
        if is_searchable(part):
            known = known.joined(_from_probing(part, times, over_period, rates))
        else:
            known = replace(known, is_rough=True, has_unlisted_breaks=True)
    if may_hide_a_window(amount) and not over_period and not rates.is_certain:
        known = known.joined(_from_stand_ins(known, times, rates))
    # A break that was both read and probed is listed once.
    return replace(known, rate_breaks=tuple(distinct(np.array(known.rate_breaks))))


def is_searchable(amount: Amount) -> bool:
    """Whether this part of an amount may break, and is cheap enough to search for where."""
    solved = (part for part in parts_of(amount) if isinstance(part, Solved))
    return may_break(amount) and all(part.is_cheap for part in solved)


def is_readable(amount: Amount) -> bool:
    """Whether it holds neither a plain function nor a costly reserve."""
    return all(
        part.is_cheap if isinstance(part, Solved) else isinstance(part, PLAIN_PARTS)
        for part in parts_of(amount)
    )


def _from_terms(amount: Amount, times: Array) -> AnalysedAmount:
    variables = {part.name for part in parts_of(amount) if isinstance(part, Variable)}
    known = AnalysedAmount(
        amount,
        uses_time="time" in variables or "average_rate" in variables,
        uses_rate="short_rate" in variables,
        uses_integral="average_rate" in variables,
    )
    try:
        terms = expand(amount)
    except NoFormulaError as error:
        reason = f"the amount {text_of(amount)} has no formula: {error}"
        return replace(known, why_no_formula=reason)
    if not all(map(math.isfinite, terms.values())):
        raise ValueError(f"the amount {text_of(amount)} is not finite")

    def on_the_date(level: Amount) -> Array:
        return evaluate(level, times, 0.0, 0.0).item()

    # A level that changes with time has one place only if the amount has one date.
    thresholds = {term.threshold for term in terms if term.threshold}
    listed = [x for x in thresholds if len(times) == 1 or not isinstance(x.level, AmountKey)]
    events = [threshold.event(on_the_date) for threshold in listed]
    on_the_rate = [event for event in events if event.average_weight == 0]
    on_the_average = [event for event in events if event.rate_weight == 0]
    return replace(
        known,
        terms=terms,
        is_rough=bool(thresholds),
        has_unlisted_breaks=len(listed) < len(thresholds),
        rate_breaks=tuple(float(event.level) for event in on_the_rate),
        average_breaks=tuple(float(event.level) for event in on_the_average),
    )


def _from_outline(amount: Solved, until: float) -> AnalysedAmount:
    outline = amount.outline(until)
    return AnalysedAmount(
        amount,
        uses_time=outline.uses_time,
        uses_rate=not amount.ignores_rates,
        uses_integral=outline.uses_integral,
        is_rough=len(outline.rates) > 0,
        is_costly=not amount.is_cheap,
        rate_breaks=tuple(outline.rates),
        time_breaks=tuple(outline.times),
    )


def _from_probing(
    amount: Amount, times: Array, over_period: bool, rates: "RateModel"
) -> AnalysedAmount:
    found = probe(amount, times, over_period, rates)
    return AnalysedAmount(
        amount,
        uses_time=True,
        uses_rate=found.uses_rate,
        uses_integral=found.uses_integral,
        is_rough=found.is_rough,
        has_unlisted_breaks=found.is_rough,
        rate_breaks=tuple(found.rate_breaks),
        average_breaks=tuple(found.average_breaks),
        time_breaks=tuple(found.time_breaks),
    )


def _from_stand_ins(known: AnalysedAmount, dates: Array, rates: "RateModel") -> AnalysedAmount:
    """Its breaks in the rate on each date. On more dates than a mesh can serve, the PDE warns."""
    amount = known.expression
    breaks: tuple[float, ...] = ()
    if len(dates) <= MOST_COSTLY_TIMES and not known.uses_integral:
        for date in dates:
            line = within_reach(line_in("short_rate", np.array([date]), rates), date, rates)
            breaks += _places_on(line, with_stand_ins(amount, line, short_rate))
    return AnalysedAmount(amount, rate_breaks=breaks)


def _read_along_time(
    known: AnalysedAmount, start: float, end: float, rates: "RateModel"
) -> AnalysedAmount:
    amount = known.expression
    line = in_time(start, end, given=np.array(known.time_breaks))
    found = landmarks_of(amount, line)
    dates = found.dates()
    sharp = found.sharp(SHARP_IN_TIME)

    # A part that mixes time with rates breaks at other times for each rate. Only its narrow windows
    # need edges, which are taken at several rates so that they grade towards it.
    if any(map(_mixes_time_and_rates, parts_of(amount))):
        for rate in np.unique((rates.r0 + _HELD_AT).clip(*rates.support)):
            at_this_rate = line._replace(place=partial(_held_at, rate), follows=is_plain_expression)
            found = landmarks_of(amount, at_this_rate)
            windows = narrow_edges(found.breaks, SHARP_IN_TIME)
            sharp = distinct(np.append(sharp, found.sharp(SHARP_IN_TIME)))
            dates = distinct(np.concatenate([dates, sharp, windows]))
    return AnalysedAmount(amount, time_breaks=tuple(dates), sharp_times=tuple(sharp))


def _held_at(rate: float, t: Array) -> tuple[Array, float, Array]:
    return t, rate, rate * t


def _mixes_time_and_rates(part: Amount) -> bool:
    if not isinstance(part, Operation) or part.ignores_rates or is_arithmetic(part):
        return False
    return any(leaf is time for leaf in parts_of(part))


def line_in(variable: str, times: Array, rates: "RateModel") -> Line:
    """A line along "short_rate" or "average_rate", for the parts that depend on nothing else."""
    t = times[-1]
    is_one_date = times[0] == times[-1]

    def place(x: Array) -> tuple[Numbers, Numbers, Numbers]:
        if variable == "short_rate" or t == 0:  # At issue, the average is the rate itself.
            return t, x, rates.r0 * t
        return t, rates.r0, x * t

    def is_known(part: Amount) -> bool:
        if isinstance(part, Constant | Operation) or (is_one_date and part.ignores_rates):
            return True
        return isinstance(part, Variable) and part.name == variable

    def follows(part: Amount) -> bool:
        return not part.ignores_rates and all(map(is_known, parts_of(part)))

    low, high = rates_looked_at(rates)
    return Line(place, low, high, follows)


def _read_along_rates(amount: Amount, rate_line: Line, average_line: Line) -> AnalysedAmount:
    rate_breaks = _places_on(rate_line, amount)
    average_breaks = _places_on(average_line, amount)
    is_rough = bool(rate_breaks or average_breaks)
    return AnalysedAmount(
        amount, is_rough=is_rough, rate_breaks=rate_breaks, average_breaks=average_breaks
    )


def _places_on(line: Line, amount: Amount) -> tuple[float, ...]:
    """Its breaks, and a few edges across each of its spikes."""
    found = landmarks_of(amount, line)
    places = [found.breaks]
    sharp = found.sharp(SHARP_IN_RATE)
    starts_of_spikes = np.flatnonzero(np.diff(sharp) > SHARP_IN_RATE) + 1
    edges_a_spike = 7  # These show a spike to a mesh.
    shares = np.linspace(0, 1, edges_a_spike)
    for spike in np.split(sharp, starts_of_spikes):
        # A pole or a root is never resolved. It is no spike, and its values would swamp the scale.
        if len(spike) > 1 and np.diff(spike).min() > NARROWEST:
            places.append(np.quantile(spike, shares, method="nearest"))
    return tuple(np.unique(np.concatenate(places)).tolist())


def breaks_along(amount: AnalysedAmount, path: Line) -> Array:
    """The times at which it jumps or kinks along one `path` of the rate."""
    expression = amount.expression
    found = [landmarks_of(expression, path._replace(follows=_can_be_read)).dates()]
    if may_hide_a_window(expression):
        cheap = with_stand_ins(expression, path, time)
        found.append(landmarks_of(cheap, path).dates())
    if amount.is_rough:
        found += [_searched(part, path) for part in parts_of(expression) if _must_be_searched(part)]
    return np.concatenate(found)


def _can_be_read(part: Amount) -> bool:
    return not part.ignores_rates and is_readable(part)


def _must_be_searched(part: Amount) -> bool:
    return is_searchable(part) and not part.ignores_rates and not is_readable(part)


def _searched(part: Amount, line: Line) -> Array:
    def along(row: Array, times: Array) -> Array:
        return broadcast_against(part.values_at(*line.place(times)), times)

    with np.errstate(all="ignore"):
        return find_breaks(along, 1, line.low, line.high)
