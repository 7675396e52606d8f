"""What an amount depends on and where it breaks: read off an expression, probed in a function."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from .._types import Array
from ..contracts.amounts import Amount, Constant, Operation, Solved, Variable, text_of, time
from ..contracts.landmarks import (
    SHARP_IN_TIME,
    Line,
    in_time,
    is_arithmetic,
    landmarks_of,
    narrow_edges,
)
from ..contracts.terms import AmountKey, NoFormulaError, Terms, expand
from ..contracts.trees import evaluate, is_plain_expression, may_break, parts_of
from ..numerics.breaks import find_breaks, shared_breaks
from ..numerics.monotone import NARROWEST
from ..numerics.times import distinct
from ..rates.model import RateModel

# A function that depends on r or y on less than about 1 in 10,000 of these random points passes
# for one that does not. Three in four lie within _LIKELY of r0, and the rest within _FARTHEST.
_PROBES, _LIKELY, _FARTHEST = 40_000, 0.08, 0.5
_LINES = 12  # searched for breaks in each direction
_HELD_AT = np.array([-0.1, -0.03, 0.0, 0.03, 0.1, 0.3])  # distances of a rate from r0

# A smooth change within this much rate is a spike. A few edges across it show it to a mesh.
SHARP_IN_RATE, _EDGES_A_SPIKE = 5e-4, 7


@dataclass(frozen=True, eq=False)
class AnalysedAmount:
    expression: Amount
    terms: Terms | None = None
    no_formula: str = ""  # why there are no terms
    uses_time: bool = False
    uses_rate: bool = False
    uses_integral: bool = False
    rough: bool = False  # whether it jumps or kinks anywhere in (r, y)
    uncharted: bool = False  # whether it may do so at places other than those listed
    costly: bool = False  # whether it holds a reserve that is too slow to search
    rate_breaks: tuple[float, ...] = ()
    average_breaks: tuple[float, ...] = ()
    time_breaks: tuple[float, ...] = ()
    sharp_times: tuple[float, ...] = ()  # those of them that lie across a smooth spike

    @property
    def slanted(self) -> bool:
        """Whether it may break along a line on which both r and y vary."""
        if self.terms is None:
            return self.rough and self.uses_rate and self.uses_integral
        return any(x.threshold and all(x.threshold[:2]) for x in self.terms)

    def joined(self, other: "AnalysedAmount") -> "AnalysedAmount":
        """This amount, with the traits of both."""
        flags = ("uses_time", "uses_rate", "uses_integral", "rough", "uncharted", "costly")
        places = ("rate_breaks", "average_breaks", "time_breaks", "sharp_times")
        both = {name: getattr(self, name) or getattr(other, name) for name in flags}
        both |= {name: (*{*getattr(self, name), *getattr(other, name)},) for name in places}
        return replace(self, **both)

    def __mul__(self, other: "AnalysedAmount") -> "AnalysedAmount":
        return replace(
            self.joined(other), expression=self.expression * other.expression, terms=None
        )


def analyse(amount: Amount, times: Array, continuous: bool, rates: RateModel) -> AnalysedAmount:
    """Of an amount paid on `times` or, if `continuous`, from the first to the last."""
    parts = list(parts_of(amount))
    traits = _read_off(amount, parts, times)
    for part in parts:
        if isinstance(part, Solved):
            traits = traits.joined(_of_solved(part, times[-1]))
    if continuous and traits.uses_time:
        traits = traits.joined(_read_in_time(traits, times[0], times[-1], rates))
    if traits.terms is not None:
        return traits

    lines = [line_in(name, times, rates) for name in ("short_rate", "average_rate")]
    in_rate, in_average = (_places_on(line, amount) for line in lines)
    rough = bool(in_rate or in_average)
    read = AnalysedAmount(amount, rough=rough, rate_breaks=in_rate, average_breaks=in_average)
    traits = traits.joined(read)
    for part in filter(may_break, parts):
        if part.ignores_rates or any(line.follows(part) for line in lines):
            continue
        if is_searchable(part):
            traits = traits.joined(_probed(part, times, continuous, rates))
        else:
            traits = replace(traits, rough=True, uncharted=True)
    # A break that was both read and probed is listed once.
    return replace(traits, rate_breaks=tuple(distinct(np.array(traits.rate_breaks))))


def _read_in_time(
    traits: AnalysedAmount, start: float, end: float, rates: RateModel
) -> AnalysedAmount:
    amount, line = traits.expression, in_time(start, end, np.array(traits.time_breaks))
    found = landmarks_of(amount, line)
    dates, sharp = found.dates(), found.sharp(SHARP_IN_TIME)
    # A part that mixes time with rates breaks at other times for each rate. Only its narrow windows
    # need edges, which are taken at several rates so that they grade towards it.
    is_mixed = any(map(_mixes_time_and_rates, parts_of(amount)))
    for rate in np.unique((rates.r0 + _HELD_AT).clip(*rates.support)) if is_mixed else ():
        held = line._replace(place=partial(_held_at, rate), follows=is_plain_expression)
        found = landmarks_of(amount, held)
        sharp = distinct(np.append(sharp, found.sharp(SHARP_IN_TIME)))
        dates = distinct(np.concatenate([dates, sharp, narrow_edges(found.breaks, SHARP_IN_TIME)]))
    return AnalysedAmount(amount, time_breaks=tuple(dates), sharp_times=tuple(sharp))


def _held_at(rate: float, t: Array) -> tuple[Array, float, Array]:
    return t, rate, rate * t


def _mixes_time_and_rates(part: Amount) -> bool:
    if not isinstance(part, Operation) or part.ignores_rates or is_arithmetic(part):
        return False
    return any(x is time for x in parts_of(part))


def line_in(variable: str, times: Array, rates: RateModel) -> Line:
    """The rate or its average, for the parts that depend on nothing else at these `times`."""
    low, high = np.clip([rates.r0 - _FARTHEST, rates.r0 + _FARTHEST], *rates.support)
    t, is_one_date = times[-1], times[0] == times[-1]

    def place(x: Array) -> tuple[float, Array | float, Array | float]:
        return (t, x, rates.r0 * t) if variable == "short_rate" or t == 0 else (t, rates.r0, x * t)

    def is_known(part: Amount) -> bool:
        if isinstance(part, Constant | Operation) or (is_one_date and part.ignores_rates):
            return True
        return isinstance(part, Variable) and part.name == variable

    def follows(part: Amount) -> bool:
        return not part.ignores_rates and all(map(is_known, parts_of(part)))

    return Line(place, low, high, follows)


def _places_on(line: Line, amount: Amount) -> tuple[float, ...]:
    """Its breaks, and a few edges across each of its spikes."""
    found = landmarks_of(amount, line)
    sharp, places = found.sharp(SHARP_IN_RATE), [found.breaks]
    for spike in np.split(sharp, np.flatnonzero(np.diff(sharp) > SHARP_IN_RATE) + 1):
        # A pole or a root is never resolved. It is no spike, and its values would swamp the scale.
        if len(spike) > 1 and np.diff(spike).min() > NARROWEST:
            places.append(np.quantile(spike, np.linspace(0, 1, _EDGES_A_SPIKE), method="nearest"))
    return tuple(np.unique(np.concatenate(places)).tolist())


def is_searchable(amount: Amount) -> bool:
    """Whether this part of an amount may break, and is cheap enough to search for where."""
    return may_break(amount) and all(x.is_cheap for x in parts_of(amount) if isinstance(x, Solved))


def is_readable(amount: Amount) -> bool:
    """Whether it holds neither a plain function nor a costly reserve."""
    return all(
        x.is_cheap if isinstance(x, Solved) else isinstance(x, Constant | Operation | Variable)
        for x in parts_of(amount)
    )


def _read_off(amount: Amount, parts: list[Amount], times: Array) -> AnalysedAmount:
    names = {part.name for part in parts if isinstance(part, Variable)}
    try:
        terms, reason = expand(amount), ""
    except NoFormulaError as error:
        terms, reason = None, f"the amount {text_of(amount)} has no formula: {error}"
    if terms is not None and not all(map(math.isfinite, terms.values())):
        raise ValueError(f"the amount {text_of(amount)} is not finite")
    cuts = {term.threshold for term in terms or () if term.threshold is not None}
    fixed = [cut for cut in cuts if not isinstance(cut.level, AmountKey)]
    for cut in cuts.difference(fixed) if len(times) == 1 else ():
        fixed.append(
            cut._replace(
                level=np.asarray(cut.event(lambda x: evaluate(x, times, 0.0, 0.0)).level).item()
            )
        )
    return AnalysedAmount(
        amount,
        terms,
        reason,
        uses_time=bool(names - {"short_rate"}),
        uses_rate="short_rate" in names,
        uses_integral="average_rate" in names,
        rough=bool(cuts),
        uncharted=len(fixed) < len(cuts),
        rate_breaks=tuple(cast(float, x.level) for x in fixed if x.average_weight == 0),
        average_breaks=tuple(cast(float, x.level) for x in fixed if x.rate_weight == 0),
    )


def _of_solved(amount: Solved, until: float) -> AnalysedAmount:
    outline = amount.outline(until)
    return AnalysedAmount(
        amount,
        uses_time=outline.uses_time,
        uses_rate=not amount.ignores_rates,
        uses_integral=outline.uses_integral,
        rough=bool(len(outline.rates)),
        costly=not amount.is_cheap,
        rate_breaks=tuple(outline.rates),
        time_breaks=tuple(outline.times),
    )


def _probed(amount: Amount, times: Array, continuous: bool, rates: RateModel) -> AnalysedAmount:
    low, high = np.clip([rates.r0 - _FARTHEST, rates.r0 + _FARTHEST], *rates.support)
    rng = np.random.default_rng(0)

    def some_rates(count: int) -> Array:
        spread = np.where(np.arange(count) % 4 == 3, _FARTHEST, _LIKELY)
        return rng.uniform(np.maximum(rates.r0 - spread, low), np.minimum(rates.r0 + spread, high))

    def some_times(count: int) -> Array:
        if continuous:  # never on a round date
            return times[0] + (times[-1] - times[0]) * (np.arange(count) + 0.4142) / count
        return times[np.linspace(0, len(times) - 1, count).round().astype(int)]

    def value(t: Array, r: Array, average: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.nan_to_num(amount.values_at(t, r, average * t), posinf=0, neginf=0)
        return np.broadcast_to(values, np.broadcast(t, r, average).shape)

    t, r, average = some_times(_PROBES), some_rates(_PROBES), some_rates(_PROBES)
    base = value(t, r, average)
    uses_rate = bool((value(t, some_rates(_PROBES), average) != base).any())
    uses_integral = bool((value(t, r, some_rates(_PROBES)) != base).any())

    t, other = some_times(_LINES), some_rates(_LINES)
    in_rate = in_average = over_time = np.zeros(0)
    if uses_rate:
        in_rate = find_breaks(lambda k, x: value(t[k], x, other[k]), _LINES, low, high)
    if uses_integral:
        in_average = find_breaks(lambda k, x: value(t[k], other[k], x), _LINES, low, high)
    if continuous:
        lines = _LINES if uses_rate or uses_integral else 2
        over_time = find_breaks(lambda k, x: value(x, other[k], average[k]), lines, *times)
    rough = bool(len(in_rate) or len(in_average))
    return AnalysedAmount(
        amount,
        uses_time=True,
        uses_rate=uses_rate,
        uses_integral=uses_integral,
        rough=rough,
        uncharted=rough,
        rate_breaks=tuple(shared_breaks(in_rate, high - low)),
        average_breaks=tuple(shared_breaks(in_average, high - low)),
        time_breaks=tuple(shared_breaks(over_time, times[-1] - times[0])),
    )
