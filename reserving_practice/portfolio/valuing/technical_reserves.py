"""The technical reserve on every date ahead, from one backward pass.

With δ the technical rate and p_j(τ) the chance of being in the state j, the reserve V_j has

    Σ_j p_j(τ) exp(-δ τ) V_j(τ) = the value today of all payments after τ.

The right side is a sum from the end: of what falls due as each interval begins, and of an integral
over it. For one life that gives the reserve. For a couple, the same pass over each person alone
gives the reserve of a widow or a widower, and what is then left belongs to the state "both".
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array
from reserving_lib.numerics.polynomials import gauss, running_integrals
from reserving_lib.numerics.times import INSIDE, before, periods_begun

from .batch import Batch, paid_at
from .integrals import three_point_error
from .intervals import Intervals, Survivors, Years
from .lives import chance_of, deaths_between
from .payments import BatchPayment, value_of
from .schedule import Claims, Instalments, LumpSums

NODES, WEIGHTS = gauss(3)
_FROM_NODE_TO_END = WEIGHTS - running_integrals(NODES)  # (node, node): integrates from each on.
_SHORT = 0.1  # Years. On a shorter interval, three nodes follow whatever is smooth.


class Reserves(NamedTuple):
    by_state: list[Array]  # p_j exp(-δ τ) V_j for each living state, as (node, interval).
    error: Array  # Of the payments in each interval.


class _PolicyGrid(NamedTuple):
    intervals: Intervals
    ahead: Array  # (node, interval)
    survivors: Survivors


def nodes_of(intervals: Intervals) -> Array:
    """Times ahead, as (node, interval)."""
    ahead = np.outer(NODES, intervals.end - intervals.begin)
    ahead += intervals.begin
    return ahead


def error_within(intervals: Intervals, values: Array) -> Array:
    """Of the integral over each interval, from `values` at its nodes."""
    length = intervals.end - intervals.begin
    long = np.flatnonzero(length > _SHORT)
    error = np.zeros(len(length))
    error[long] = three_point_error(values.take(long, axis=1)) * length[long]
    return error


def dates_before(payment: BatchPayment, duration: Array, end: Array) -> Array | None:
    """Its dates from today on that come before `end`, as (policy, date). Others are infinite."""
    entry = payment.entry
    if isinstance(entry, LumpSums):
        dates = (entry.dates.reshape(len(entry.dates), -1) - duration).T
    elif isinstance(entry, Instalments):
        first, after_last = (time - duration for time in payment.span())
        end = np.minimum(end, after_last)
        first = first + np.maximum(periods_begun(-first, entry.frequency), 0) / entry.frequency
        count = max(np.max(periods_begun(end - first, entry.frequency)), 0)
        dates = first[:, None] + np.arange(count) / entry.frequency
    else:
        return None
    return np.where(~before(dates, 0.0) & before(dates, end[:, None]), dates, np.inf)


def technical_reserves(
    batch: Batch, payments: list[BatchPayment], intervals: Intervals, ahead: Array
) -> Reserves:
    """For a `batch` at the technical rate without lapses, whose amounts depend on time alone.

    The `intervals` run from today to the batch's `counted_from`, and are cut at every payment's
    dates and breaks. `ahead` holds their nodes.
    """
    survivors = Survivors.within(intervals, batch.people, ahead)
    total, error = _later_payments(batch, payments, _PolicyGrid(intervals, ahead, survivors))
    if len(batch.people) == 1:
        return Reserves([total], error)

    widowed = []
    for person, state in enumerate(("first", "second")):
        own = slice(person, person + 1)
        grid = _PolicyGrid(
            intervals._replace(alive=intervals.alive[own], sudden=intervals.sudden[own]),
            ahead,
            Survivors(survivors.survival[own], survivors.force[own]),
        )
        alone = replace(batch, people=batch.people[own])
        later, _ = _later_payments(alone, _for_a_survivor(payments, state), grid)
        widowed.append((1 - survivors.survival[1 - person]) * later)
    return Reserves([total - sum(widowed), *widowed], error)


def _for_a_survivor(payments: Sequence[BatchPayment], state: str) -> list[BatchPayment]:
    """What a couple's payments come to for the one who is left in `state`, as a single life."""
    found = []
    for payment in (x for x in payments if state in x.states):
        entry = replace(payment.entry, states=("alive",))
        if isinstance(entry, Claims) and "dead" not in entry.targets:
            continue
        found.append(replace(payment, entry=entry))
    return found


def _later_payments(
    batch: Batch, payments: list[BatchPayment], grid: _PolicyGrid
) -> tuple[Array, Array]:
    """The value today of the payments after each node, and the error of each interval's own."""
    intervals = grid.intervals
    length = intervals.end - intervals.begin
    due = np.zeros(len(length))  # As each interval begins.
    flow = np.zeros(grid.ahead.shape)  # A year, at each node.
    error = np.zeros(len(length))
    for payment in payments:
        dates = dates_before(payment, batch.duration, np.asarray(batch.counted_from))
        if dates is not None:
            due += _due_on(dates, batch, payment, intervals)
            continue
        is_running = _is_running(payment, batch.duration, intervals)
        own_flow = _flow(batch, payment, grid, is_running)
        flow += own_flow
        error += error_within(intervals, own_flow)
        sudden = np.flatnonzero(is_running & intervals.sudden.any(axis=0))
        if payment.targets and len(sudden):
            due[sudden] += _sudden_claims(batch, payment, intervals.take(sudden))

    flow *= length
    whole = due + np.einsum("n,ni->i", WEIGHTS, flow)
    outlasting = [x for x in payments if _outlasts(x, batch)]
    beyond = batch.values(outlasting, Years(len(batch), 1))[:, 0]
    later = np.einsum("mn,ni->mi", _FROM_NODE_TO_END, flow)
    later += _sums_of_later_ones(whole, intervals.policy) + beyond[intervals.policy]
    return later, error


def _outlasts(payment: BatchPayment, batch: Batch) -> bool:
    """Whether any policy has some of it left when the pass ends."""
    _, end = payment.span()
    is_left = before(batch.counted_from, end - batch.duration)
    return bool(np.any(is_left & (batch.lapse_end > 0)))


def _sums_of_later_ones(values: Array, policy: Array) -> Array:
    """For each interval, the sum over the later intervals of its policy."""
    counts = np.bincount(policy)
    is_used = np.arange(counts.max()) < counts[:, None]  # (policy, interval)
    table = np.zeros(is_used.shape)
    table[is_used] = values
    from_the_end = table[:, ::-1].cumsum(axis=1)[:, ::-1]
    return from_the_end[is_used] - values


def _discounted(batch: Batch, payment: BatchPayment, policy: Array, ahead: Array) -> Array:
    """The value today of the amount, were it sure to be paid `ahead`."""
    weight = np.broadcast_to(payment.entry.weight, len(batch))[policy]
    amount = value_of(payment.entry.amount, policy, batch.duration, ahead)
    return weight * amount * np.exp(-batch.rates.r0 * ahead)


def _due_on(dates: Array, batch: Batch, payment: BatchPayment, intervals: Intervals) -> Array:
    is_due = np.isfinite(dates)
    policy = is_due.nonzero()[0]
    index = intervals.holding(policy, dates[is_due])
    chance = chance_of(payment.states, list(intervals.alive.take(index, axis=1)))
    values = chance * _discounted(batch, payment, policy, dates[is_due])
    return np.bincount(index, values, len(intervals.policy))


def _is_running(payment: BatchPayment, duration: Array, intervals: Intervals) -> Array:
    start, end = ((time - duration)[intervals.policy] for time in payment.span())
    middle = intervals.middle
    return (start < middle) & (middle < end)


def _flow(batch: Batch, payment: BatchPayment, grid: _PolicyGrid, is_running: Array) -> Array:
    intervals, ahead, survivors = grid
    if payment.targets:
        chance = survivors.density_of(deaths_between(payment.states, payment.targets))
    else:
        chance = chance_of(payment.states, survivors.survival)
    paid = paid_at(payment, batch.duration, intervals, ahead)
    if is_running.all():
        return chance * _discounted(batch, payment, intervals.policy, paid)
    # An amount need not be defined outside its period.
    index = np.flatnonzero(is_running)
    amounts = np.zeros(ahead.shape)
    amounts[:, index] = _discounted(batch, payment, intervals.policy[index], paid[..., index])
    return chance * amounts


def _sudden_claims(batch: Batch, payment: BatchPayment, intervals: Intervals) -> Array:
    chance = intervals.sudden_deaths(deaths_between(payment.states, payment.targets))
    paid = paid_at(payment, batch.duration, intervals, intervals.begin + INSIDE)
    return chance * _discounted(batch, payment, intervals.policy, paid)
