"""From a contract, a life and a rate model to the `Problem` that engines read."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._types import Array
from ..contracts.amounts import Amount, Function
from ..contracts.payments import Annuity, Contract
from ..contracts.schedule import (
    Claims,
    Income,
    Instalments,
    LumpSums,
    Period,
    ScheduledPayment,
    schedule_of,
)
from ..contracts.terms import AmountKey
from ..contracts.trees import mapped
from ..lives import kolmogorov
from ..lives.chain import Chain
from ..numerics.times import before, distinct, merge
from ..rates.model import RateModel, ready
from .analysis import analyse
from .horizon import horizon_of
from .problem import Problem, Stream, intensities
from .scale import log_tail, scale_of

Link = Callable[[Amount, bool], Amount]
"""Replaces a leaf that stands for another valuation. The flag says if it is needed at any time."""

_SHARES_LEFT = kolmogorov.NOBODY_LEFT ** np.array([1, 2, 4, 8, 16])
_NEGLIGIBLE = 1e-9  # of the scale: the formula's own error
_Memory = dict[tuple[float, tuple[int, ...]], list[int]]
_Period = TypeVar("_Period", bound=Period)


class _Leg(NamedTuple):
    amount: Amount
    state: int
    target: int | None
    start: float
    end: float
    period: float
    weight: float
    dates: Array | None


def bind(
    contract: Contract,
    chain: Chain,
    rates: RateModel,
    link: Link,
    latest: float = 0.0,
    *,
    starts: tuple[float, float] | None = None,
    power: int = 1,
    net: bool = True,
) -> Problem:
    """The problem for valuation times up to `latest`, and rates within `starts`, by default r0.

    "For life" lasts until what is left adds nothing to the moment of order `power`. Payments of one
    amount are added up; unless `net`, only those of one sign are.
    """
    if contract.end is not None:
        return _bound(contract, chain, rates, link, math.inf, net)
    tail, starts = math.inf, starts or (rates.r0, rates.r0)
    linked = [mapped(x.intensity, lambda leaf: link(leaf, True)) for x in chain.dynamic]
    for share in _SHARES_LEFT:
        end, left = horizon_of(chain, rates, linked, starts, latest, share)
        problem = _bound(contract, chain, rates, link, end, net)
        earlier, tail = tail, log_tail(problem, latest, end, left, power)
        if tail < math.log(_NEGLIGIBLE):
            return problem
        if tail > earlier - 1:  # a far later horizon has not helped
            break
    raise ValueError(
        f"a payment for life has no reliable {'value' if power == 1 else 'standard deviation'} "
        "here, because its amounts or bond prices grow about as fast as lives end; give it an `end`"
    )


def bind_without_life(contract: Contract, rates: RateModel) -> Problem:
    """For payments that depend on the rate alone, such as a bond or a digital."""
    return bind(contract, Chain(("alive",), ()), rates, lambda leaf, _: leaf)


def _bound(
    contract: Contract, chain: Chain, rates: RateModel, link: Link, horizon: float, net: bool
) -> Problem:
    chain, memory = _remembering_guarantees(contract, chain)
    payments, rights = (
        [leg for entry in schedule_of(part) for leg in _legs(entry, chain, horizon, memory)]
        for part in (contract, contract.right or Contract())
    )
    payments = [leg for leg in payments if leg.weight != 0]
    times = [(x.start, x.end, *(() if x.dates is None else x.dates)) for x in payments + rights]
    marks = distinct(np.concatenate([[0.0], *times]))
    rates = ready(rates, marks[-1])
    # A move that follows the rate may start or stop on a date of its own, as a book's lapses do.
    of_moves = np.array([time for x in chain.dynamic for time in (x.start, x.end)])
    marks = merge(0.0, marks[-1], marks, of_moves) if len(of_moves) else marks

    def streams(legs: list[_Leg], combine: np.ufunc) -> tuple[Stream, ...]:
        alike: dict[tuple[Any, ...], list[_Leg]] = {}
        for leg in legs:
            key = AmountKey(leg.amount), *leg[1:6], leg.dates is None, net or leg.weight > 0
            alike.setdefault(key, []).append(leg)
        return tuple(_stream(group, combine, marks, rates, link) for group in alike.values())

    paid, offered = streams(payments, np.add), streams(rights, np.maximum)
    offered += tuple(filter(None, map(_on_its_own_dates, offered)))
    last_move = max((x.end for x in paid + offered), default=0.0)
    chain.check_covers(last_move)
    linked = [
        _Leg(x.intensity, x.source, x.target, x.start, min(x.end, last_move), 0.0, 1.0, None)
        for x in chain.dynamic
        if before(x.start, last_move)
    ]
    reactions = tuple(_stream([leg], np.add, marks, rates, link) for leg in linked)
    scale_at = scale_of(paid, offered, chain, rates)
    problem = Problem(paid, chain, rates, scale_at, reactions, offered)
    _check_behaviour(problem)
    return problem


def _on_its_own_dates(right: Stream) -> Stream | None:
    """A right at any time, on the dates on which its value breaks.

    A value may be offered on one such date alone, which no step in time would meet.
    """
    dates = distinct(np.array(right.amount.time_breaks))
    dates = dates[before(right.start, dates) & before(dates, right.end)]
    if right.dates is not None or not len(dates):
        return None
    weights = np.full(len(dates), right.weight)
    return replace(right, start=dates[0], end=dates[-1], dates=dates, weight=weights)


def _check_behaviour(problem: Problem) -> None:
    rates = problem.rates
    if problem.surrender_options and problem.uses_integral and not rates.is_certain:
        raise ValueError("a Surrender is not built for amounts that depend on the average_rate")
    for reaction in problem.dynamic_intensities:
        if reaction.amount.uses_integral:
            raise ValueError(
                "an intensity may depend on the rate and time, not on the average_rate"
            )
        t = reaction.start + (reaction.end - reaction.start) * np.linspace(1e-6, 1 - 1e-6, 41)
        t = np.union1d(t, reaction.a_time_in_each_window())
        for real_world in (False, True):
            reach = rates.reach(np.zeros(1), np.array([rates.r0]), t[None], real_world=real_world)
            low, high = np.clip(reach.bounds(), *rates.support)[:, 0]
            intensities(reaction, problem.chain, t, np.linspace(low, high, 401))


def _remembering_guarantees(contract: Contract, chain: Chain) -> tuple[Chain, _Memory]:
    """A guarantee is a second annuity, paid in the states that are reached after the first began.

    Returns the chain that tells those states apart, and the states for each (start, paying states).
    """
    guarantees = {
        (x.start, tuple(chain.indices(x.state)))
        for _, x in contract.parts
        if isinstance(x, Annuity) and x.guaranteed
    }
    memory: _Memory = {}
    for start, paying in sorted(guarantees, reverse=True):
        kept = chain.indices([chain.states[k] for k in paying])
        if 0 not in kept or any(
            x.target in kept and x.source not in kept for x in chain.transitions
        ):
            raise ValueError(
                "guaranteed needs an annuity whose states include the one at issue and cannot be "
                "entered again; otherwise the date on which it begins is not known"
            )
        memory[start, paying] = [k for k in range(len(chain.states)) if k not in kept]
        earlier = [states for key, states in memory.items() if key != (start, paying)]
        chain, copies = chain.split_at(start, kept)
        for states in earlier:
            states += [copies[k] for k in states if k in copies]
    return chain, memory


def _legs(entry: ScheduledPayment, chain: Chain, horizon: float, memory: _Memory) -> list[_Leg]:
    """An entry of the schedule for each numbered state, with "for life" ending at the `horizon`."""
    if isinstance(entry, LumpSums):
        legs = [_on_dates(entry, state, entry.dates) for state in chain.indices(entry.states)]
    elif isinstance(entry, Claims):
        legs = list(_on_moves(_ending_by(entry, horizon), chain))
    else:
        assert isinstance(entry, Income)
        legs = list(_while_in_states(entry, chain, horizon, memory))
    return [x for x in legs if (before(x.start, x.end) if x.dates is None else len(x.dates))]


def _ending_by(entry: _Period, horizon: float) -> _Period:
    if math.isfinite(entry.end):
        return entry
    return replace(entry, end=max(horizon, float(entry.start)))


def _on_dates(entry: ScheduledPayment, state: int, dates: Array) -> _Leg:
    return _Leg(entry.amount, state, None, 0.0, 0.0, 0.0, float(entry.weight), dates)


def _while_in_states(
    entry: Income, chain: Chain, horizon: float, memory: _Memory
) -> Iterator[_Leg]:
    states = chain.indices(entry.states)
    if math.isinf(entry.end) and (stuck := set(states) - set(chain.living)):
        name = chain.states[stuck.pop()]
        raise ValueError(f"an annuity in {name!r} never stops; give it an `end`")
    entry = _ending_by(entry, max(horizon, float(entry.guaranteed_until)))
    yield from (_in_state(entry, state) for state in states)
    if entry.guaranteed_until > entry.start:
        originals = tuple(k for k in states if k < chain.first_copy)
        after_leaving = memory[float(entry.start), originals]
        yield from (_in_state(entry.guarantee(), state) for state in after_leaving)


def _in_state(entry: Income, state: int) -> _Leg:
    if isinstance(entry, Instalments):
        return _on_dates(entry, state, np.asarray(entry.date(np.arange(float(entry.count)))))
    period = float(entry.start), float(entry.end)
    return _Leg(entry.amount, state, None, *period, 0.0, float(entry.weight), None)


def _on_moves(entry: Claims, chain: Chain) -> Iterator[_Leg]:
    sources = chain.indices(entry.states or list({*chain.states}))
    start = float(entry.start)
    end = float(entry.end)
    period = 1 / entry.frequency if entry.frequency else 0.0
    dates = entry.payment_dates()
    for name in entry.targets:
        targets = chain.indices(name)
        pairs = {(x.source, x.target) for x in chain.transitions}
        if not (pairs := {(i, j) for i, j in pairs if i in sources and j in targets}):
            origin = " or ".join(entry.states or ["any state"])
            raise ValueError(f"this life has no transition from {origin} to {name}")
        for source, target in sorted(pairs) if before(start, end) else ():
            yield _Leg(entry.amount, source, target, start, end, period, float(entry.weight), dates)


def _stream(
    legs: list[_Leg], combine: np.ufunc, marks: Array, rates: RateModel, link: Link
) -> Stream:
    """One stream from alike legs. Times that are the same become one number, out of `marks`."""

    def marked(times: Any) -> Array:
        return marks[marks.searchsorted(times, "right") - 1]

    amount, state, target, start, end, period, _, dates = legs[0]
    times, weights = marked([start, end]), np.array([x.weight for x in legs])
    (start, end), running = times.tolist(), dates is None
    if running:
        weight: Any = float(combine.reduce(weights))
    else:
        runs = [x.dates for x in legs if x.dates is not None]
        every = marked(np.concatenate(runs))
        order = every.argsort(kind="stable")
        times = distinct(every)
        weights = weights.repeat([*map(len, runs)])[order]
        dates, weight = times, combine.reduceat(weights, every[order].searchsorted(times))
        start, end = (start, end) if target is not None else dates[[0, -1]].tolist()

    def leaf(part: Amount) -> Amount:
        if isinstance(part, Function):
            return Function(part.function, (start, end) if running else None, rates.support)
        return link(part, running)

    traits = analyse(mapped(amount, leaf), times, running, rates)
    return Stream(traits, state, target, start, end, weight, dates, period)
