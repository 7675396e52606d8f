"""From a contract, a life and a rate model to the `Problem` that engines read."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, names
from ..contracts.amounts import ONE, Amount, Constant, Function, mapped
from ..contracts.payments import Annuity, Contract, LumpSum, OnTransition, Payment, Running
from ..contracts.terms import Held
from ..lives import kolmogorov
from ..lives.chain import Chain
from ..numerics.times import before, distinct, periods_begun, periods_ended
from ..rates.model import RateModel, ready
from .horizon import horizon_of
from .problem import Problem, Stream, intensities
from .scale import log_tail, scale_of
from .traits import traits_of

Link = Callable[[Amount, bool], Amount]
"""Replaces a leaf that stands for another valuation. The flag says if it is needed at any time."""

_SHARES_LEFT = kolmogorov.NOBODY_LEFT ** np.array([1, 2, 4, 8, 16])
_NEGLIGIBLE = 1e-9  # of the scale: the formula's own error
_Memory = dict[tuple[float, tuple[int, ...]], list[int]]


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
    linked = [mapped(x.intensity, lambda leaf: link(leaf, True)) for x in chain.linked]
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
        [
            leg._replace(weight=leg.weight * weight)
            for weight, payment in parts
            for leg in _legs(payment, chain, horizon, memory)
        ]
        for parts in (contract.parts, contract.right.parts if contract.right else ())
    )
    payments = [leg for leg in payments if leg.weight != 0]
    times = [(x.start, x.end, *(() if x.dates is None else x.dates)) for x in payments + rights]
    marks = distinct(np.concatenate([[0.0], *times]))
    rates = ready(rates, marks[-1])

    def streams(legs: list[_Leg], combine: np.ufunc) -> tuple[Stream, ...]:
        alike: dict[tuple[Any, ...], list[_Leg]] = {}
        for leg in legs:
            key = Held(leg.amount), *leg[1:6], leg.dates is None, net or leg.weight > 0
            alike.setdefault(key, []).append(leg)
        return tuple(_stream(group, combine, marks, rates, link) for group in alike.values())

    paid, offered = streams(payments, np.add), streams(rights, np.maximum)
    offered += tuple(filter(None, map(_on_its_own_dates, offered)))
    last_move = max((x.end for x in paid + offered), default=0.0)
    chain.check_covers(last_move)
    linked = [
        _Leg(x.intensity, x.source, x.target, x.start, min(x.end, last_move), 0.0, 1.0, None)
        for x in chain.linked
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
    dates = distinct(np.array(right.traits.time_breaks))
    dates = dates[before(right.start, dates) & before(dates, right.end)]
    if right.dates is not None or not len(dates):
        return None
    weights = np.full(len(dates), right.weight)
    return replace(right, start=dates[0], end=dates[-1], dates=dates, weight=weights)


def _check_behaviour(problem: Problem) -> None:
    rates = problem.rates
    if problem.rights and problem.uses_integral and not rates.is_certain:
        raise ValueError("a Surrender is not built for amounts that depend on the average_rate")
    for reaction in problem.reactions:
        if reaction.traits.uses_integral:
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
        if 0 not in kept or any(x.target in kept and x.source not in kept for x in chain.moves):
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


def _legs(payment: Payment, chain: Chain, horizon: float, memory: _Memory) -> Iterator[_Leg]:
    for leg in _weighted_by_one(payment, chain, horizon, memory):
        if isinstance(leg.amount, Constant):
            leg = leg._replace(amount=ONE, weight=leg.weight * leg.amount.value)
        if before(leg.start, leg.end) if leg.dates is None else len(leg.dates):
            yield leg


def _weighted_by_one(
    payment: Payment, chain: Chain, horizon: float, memory: _Memory
) -> Iterator[_Leg]:
    if isinstance(payment, LumpSum):
        runs = payment.at.reshape(len(payment.amounts), -1)
        for state in chain.indices(payment.state):
            for amount, dates in zip(payment.amounts, runs, strict=True):
                yield _Leg(amount, state, None, 0.0, 0.0, 0.0, 1.0, dates)
        return
    assert isinstance(payment, Running)
    end = payment.stop if math.isfinite(payment.stop) else max(horizon, payment.start)
    if isinstance(payment, OnTransition):
        yield from _on_moves(payment, chain, end)
        return
    assert isinstance(payment, Annuity)
    states = chain.indices(payment.state)
    if math.isinf(payment.stop) and (stuck := set(states) - set(chain.living)):
        name = chain.states[stuck.pop()]
        raise ValueError(f"an annuity in {name!r} never stops; give it an `end`")
    certain_until = payment.start + payment.guaranteed
    yield from (_annuity(payment, state, max(end, certain_until)) for state in states)
    if payment.guaranteed:
        originals = tuple(k for k in states if k < len(chain.states) - len(chain.left_by))
        yield from (_annuity(payment, k, certain_until) for k in memory[payment.start, originals])


def _annuity(payment: Annuity, state: int, end: float) -> _Leg:
    start, frequency = payment.start, payment.frequency
    if not frequency:
        return _Leg(payment.amount, state, None, start, end, 0.0, 1.0, None)
    count = (periods_ended if payment.arrears else periods_begun)(end - start, frequency)
    dates = start + (np.arange(count) + payment.arrears) / frequency
    return _Leg(payment.amount, state, None, 0.0, 0.0, 0.0, 1 / frequency, dates)


def _on_moves(payment: OnTransition, chain: Chain, end: float) -> Iterator[_Leg]:
    sources = chain.indices(list({*chain.states}) if payment.source is None else payment.source)
    dates, period = None, 0.0
    if frequency := payment.frequency:
        first, last = periods_ended(payment.start, frequency), periods_begun(end, frequency)
        dates, period = np.arange(first + 1, last + 1) / frequency, 1 / frequency
    for name in names("to", payment.to):
        targets = chain.indices(name)
        pairs = {(x.source, x.target) for x in chain.moves}
        if not (pairs := {(i, j) for i, j in pairs if i in sources and j in targets}):
            raise ValueError(
                f"this life has no transition from {payment.source or 'any state'} to {name}"
            )
        for source, target in sorted(pairs) if before(payment.start, end) else ():
            yield _Leg(payment.amount, source, target, payment.start, end, period, 1.0, dates)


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
            return part.confined((start, end) if running else None, rates.support)
        return link(part, running)

    traits = traits_of(mapped(amount, leaf), times, running, rates)
    return Stream(traits, state, target, start, end, weight, dates, period)
