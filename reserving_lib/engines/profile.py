"""What an amount depends on and where it breaks: read off an expression, probed in a function."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._cells import find_breaks, shared_breaks
from .._checks import Array
from ..contracts.amounts import SWITCHES, Amount, Function, NestedReserve, Operation, Variable
from ..contracts.terms import NoFormulaError, Terms, expand
from ..rates.model import RateModel

_PROBES = 40_000


@dataclass(frozen=True, eq=False)
class Profile:
    amount: Amount
    terms: Terms | None = None
    no_formula: str = ""  # why there are no terms
    uses_time: bool = False
    uses_rate: bool = False
    uses_integral: bool = False
    rough: bool = False  # whether it jumps or kinks anywhere in (r, y)
    nested: bool = False
    rate_breaks: tuple[float, ...] = ()
    average_breaks: tuple[float, ...] = ()
    time_breaks: tuple[float, ...] = ()

    @property
    def slanted(self) -> bool:
        """Whether it may break along a line on which both r and y vary."""
        if self.terms is None:
            return self.rough and self.uses_rate and self.uses_integral
        return any(x.threshold and all(x.threshold[:2]) for x in self.terms)

    def joined(self, other: "Profile") -> "Profile":
        """This amount, with the traits of both."""
        flags = ("uses_time", "uses_rate", "uses_integral", "rough", "nested")
        places = ("rate_breaks", "average_breaks", "time_breaks")
        traits = {name: getattr(self, name) or getattr(other, name) for name in flags}
        traits |= {name: (*{*getattr(self, name), *getattr(other, name)},) for name in places}
        return replace(self, **traits)

    def __mul__(self, other: "Profile") -> "Profile":
        return replace(self.joined(other), amount=self.amount * other.amount, terms=None)


def profile_of(amount: Amount, times: Array, continuous: bool, rates: RateModel) -> Profile:
    """Profile an amount paid on `times` or, if `continuous`, from the first to the last."""
    parts = list(amount._parts())
    names = {part.name for part in parts if isinstance(part, Variable)}
    try:
        terms, reason = expand(amount), ""
    except NoFormulaError as error:
        terms, reason = None, f"the amount {amount._formula_text()} has no formula: {error}"
    if terms is not None and not all(map(math.isfinite, terms.values())):
        raise ValueError(f"the amount {amount._formula_text()} is not finite")
    cuts = {term.threshold for term in terms or () if term.threshold is not None}
    profile = Profile(
        amount,
        terms,
        reason,
        uses_time=bool(names - {"short_rate"}),
        uses_rate="short_rate" in names,
        uses_integral="average_rate" in names,
        rough=bool(cuts),
        rate_breaks=tuple(cut.level for cut in cuts if cut.average_weight == 0),
        average_breaks=tuple(cut.level for cut in cuts if cut.rate_weight == 0),
    )
    if terms is None:
        opaque = list(filter(_may_break, parts))
    else:
        opaque = [factor for term in terms for factor in term.of_time if continuous]
    for part in parts:
        if isinstance(part, NestedReserve):
            profile = profile.joined(_of_reserve(part, times[-1]))
    for part in dict.fromkeys(opaque):
        if _holds_reserve(part):
            profile = replace(profile, rough=True)  # too costly to search; projection finds it
        else:
            profile = profile.joined(_probed(part, times, continuous, rates))
    return profile


def _may_break(amount: Amount) -> bool:
    switch = isinstance(amount, Operation) and amount.symbol in SWITCHES
    return switch or isinstance(amount, Function)


def _holds_reserve(amount: Amount) -> bool:
    return any(isinstance(part, NestedReserve) for part in amount._parts())


def is_searchable(amount: Amount) -> bool:
    """Whether this part of an amount may break, and is cheap enough to search for where."""
    return _may_break(amount) and not _holds_reserve(amount)


def _of_reserve(reserve: NestedReserve, until: float) -> Profile:
    times, levels, uses_integral = reserve._outline(until)
    return Profile(
        reserve,
        uses_time=True,
        uses_rate=True,
        uses_integral=uses_integral,
        rough=bool(len(levels)),
        nested=True,
        rate_breaks=tuple(levels),
        time_breaks=tuple(times),
    )


def _probed(amount: Amount, times: Array, continuous: bool, rates: RateModel) -> Profile:
    low, high = np.clip([rates.r0 - 0.5, rates.r0 + 0.5], *rates._support)
    rng = np.random.default_rng(0)

    def some_rates(count: int) -> Array:
        spread = np.where(np.arange(count) % 4 == 3, 0.5, 0.08)
        return rng.uniform(np.maximum(rates.r0 - spread, low), np.minimum(rates.r0 + spread, high))

    def some_times(count: int) -> Array:
        if continuous:
            return times[0] + (times[-1] - times[0]) * (np.arange(count) + 0.4142) / count
        return times[np.linspace(0, len(times) - 1, count).round().astype(int)]

    def value(t: Array, r: Array, average: Array) -> Array:
        with np.errstate(all="ignore"):
            values = np.nan_to_num(amount._evaluate(t, r, average * t), posinf=0, neginf=0)
        return np.broadcast_to(values, np.broadcast(t, r, average).shape)

    t, r, average = some_times(_PROBES), some_rates(_PROBES), some_rates(_PROBES)
    base = value(t, r, average)
    uses_rate = bool((value(t, some_rates(_PROBES), average) != base).any())
    uses_integral = bool((value(t, r, some_rates(_PROBES)) != base).any())

    t, other = some_times(12), some_rates(12)
    in_rate = in_average = in_time = np.zeros(0)
    if uses_rate:
        _, in_rate = find_breaks(lambda k, x: value(t[k], x, other[k]), 12, low, high)
    if uses_integral:
        _, in_average = find_breaks(lambda k, x: value(t[k], other[k], x), 12, low, high)
    if continuous:
        rows = 12 if uses_rate or uses_integral else 2
        _, in_time = find_breaks(
            lambda k, x: value(x, other[k], average[k]), rows, times[0], times[-1]
        )
    return Profile(
        amount,
        uses_time=True,
        uses_rate=uses_rate,
        uses_integral=uses_integral,
        rough=bool(len(in_rate) or len(in_average)),
        rate_breaks=tuple(shared_breaks(in_rate, high - low)),
        average_breaks=tuple(shared_breaks(in_average, high - low)),
        time_breaks=tuple(shared_breaks(in_time, times[-1] - times[0])),
    )
