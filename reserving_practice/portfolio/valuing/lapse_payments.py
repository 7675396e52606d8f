"""What lapses are paid, when that is a technical reserve:

    (1 - charge) ∫ density of lapses(τ) × bond(τ) × Σ_j p_j(τ) max(V_j(τ), 0) dτ,

over the living states j, with the symbols of `technical_reserves`.
"""

from dataclasses import replace

import numpy as np

from reserving_lib._checks import units_known
from reserving_lib._types import Array
from reserving_lib.contracts.payments import Contract
from reserving_lib.numerics.polynomials import horner, values_to_powers
from reserving_lib.numerics.times import before
from reserving_lib.rates.model import Measure
from reserving_lib.rates.vasicek import ConstantRate

from .batch import TOLERANCE, Batch
from .common import UnbatchableError
from .forward import EARLY
from .intervals import Years, birthdays, cut, grid
from .lives import within_lifetimes
from .payments import BatchPayment, payments_at_a_fixed_rate
from .persistency import Persistency
from .price_tables import PriceTable, price_table
from .technical_reserves import dates_before, error_within, nodes_of, technical_reserves

_STEPS = (1, 1 / 3, 1 / 12)  # Years. A policy whose integrands are too steep takes the next.
_EARLY_EDGES = EARLY[:8]  # Too few lapse before the last of these to matter.


def lapse_payments(batch: Batch, net: Contract, states: tuple[str, ...], years: Years) -> Array:
    """As (policy, year), for the contract `net` of its premiums."""
    lapses = batch.lapses
    assert lapses is not None and lapses.technical_rate is not None
    if not before(0.0, batch.lapse_end).any():
        return years.zeros()
    with units_known():
        technical_rate = ConstantRate(lapses.technical_rate)
    payments = payments_at_a_fixed_rate(net, states, technical_rate)
    end = _end_of_payments(batch, payments, within_lifetimes(batch.people, batch.lapse_end))
    if not before(0.0, end).any():
        return years.zeros()
    technical = replace(
        batch, rates=technical_rate, lapses=None, measure=Measure.PRICING, counted_from=end
    )

    table = price_table(batch.rates, batch.measure, end.max())
    persistency = Persistency(lapses, table, batch.duration, batch.lapse_end, end.max())
    today = np.zeros(len(batch))
    cuts = [*_cuts(batch, payments, end), _shared_cuts(table, persistency, end), years.edges()]
    is_steep = np.ones(len(batch), bool)
    for step in _STEPS:
        since_issue = grid(-batch.duration, step, today, end)  # These hold the anniversaries.
        cuts.append(np.where(is_steep[:, None], since_issue, np.inf))
        intervals = cut(batch.people, today, end, cuts)
        ahead = nodes_of(intervals)
        reserves = technical_reserves(technical, payments, intervals, ahead)
        weight = persistency.density_within(intervals, ahead)
        weight *= table.bond(ahead)
        weight *= np.exp(lapses.technical_rate * ahead)  # The reserves come discounted to today.

        size = sum(np.abs(middle) for _, middle, _ in reserves.by_state)
        error = reserves.error + size * error_within(intervals, weight)
        is_rough = error > TOLERANCE * np.maximum(batch.benefit[intervals.policy], size)
        is_steep = np.bincount(intervals.policy[is_rough], minlength=len(batch)) > 0
        if not is_steep.any():
            break

    means = sum(_positive_mean_of_parabolas(weight * reserve) for reserve in reserves.by_state)
    values = (1 - lapses.charge) * means * (intervals.end - intervals.begin)
    values[~intervals.is_reached] = 0
    return years.totals(intervals.policy, intervals.middle, values)


def _end_of_payments(batch: Batch, payments: list[BatchPayment], lapse_end: Array) -> Array:
    """When lapses stop or nothing is left to pay, whichever is sooner."""
    last = np.zeros(len(batch))
    for payment in payments:
        if payment.goes_to_the_dead:
            raise UnbatchableError("lapses are paid the reserve of what the dead are paid")
        if payment.certain_from is not None:
            has_begun = before(payment.certain_from - batch.duration, lapse_end)
            if (has_begun & before(0.0, lapse_end)).any():
                raise UnbatchableError("lapses are paid a reserve while a guarantee runs")
        last = np.maximum(last, payment.span()[1] - batch.duration)
    return np.minimum(lapse_end, last)


def _cuts(batch: Batch, payments: list[BatchPayment], end: Array) -> list[Array]:
    """Between them and the anniversaries, the reserve is smooth."""
    today = np.zeros(len(batch))
    cuts = birthdays(batch.people, today, end)
    for payment in payments:
        dates = dates_before(payment, batch.duration, end)
        if dates is None:
            dates = np.column_stack([time - batch.duration for time in payment.span()])
            cuts += payment.cuts(batch.duration, today, end)
        cuts.append(dates)
    return cuts


def _shared_cuts(table: PriceTable, persistency: Persistency, end: Array) -> Array:
    """Where bonds or the dynamic lapses are not smooth."""
    times = table.knots if table.jumps else np.zeros(0)
    if persistency.shares is not None:
        times = np.union1d(persistency.shares.breaks, _EARLY_EDGES)
    times = times[times < end.max()]
    return np.broadcast_to(times, (len(end), len(times)))


def _positive_mean_of_parabolas(values: Array) -> Array:
    """The mean of max(q, 0) for each parabola q, from its `values` as (Gauss node, parabola)."""
    # These are sums, since a matrix product would round according to a parabola's place.
    a, b, c = np.einsum("nk,np->kp", values_to_powers(3), values)  # q = a x² + b x + c
    result = np.maximum(a / 3 + b / 2 + c, 0)

    # A parabola lies between the least and the greatest of its three Bézier points.
    bezier_points = c, c + b / 2, a + b + c
    may_be_negative = np.minimum.reduce(bezier_points) < 0
    may_be_positive = np.maximum.reduce(bezier_points) > 0
    may_cross = may_be_negative & may_be_positive
    result[may_cross] = _positive_mean_between_roots(a[may_cross], b[may_cross], c[may_cross])
    return result


def _positive_mean_between_roots(a: Array, b: Array, c: Array) -> Array:
    with np.errstate(all="ignore"):
        # This form of the roots loses no digits when a is small. Without real ones, any cuts do.
        root_of_discriminant = np.sqrt(b * b - 4 * a * c)
        half_sum = -(b + np.copysign(root_of_discriminant, b)) / 2
        roots = np.nan_to_num([half_sum / a, c / half_sum]).clip(0, 1)
    edges = np.array([np.zeros_like(a), roots.min(axis=0), roots.max(axis=0), np.ones_like(a)])
    integrals_from_zero = horner([a / 3, b / 2, c, 0.0], edges)
    pieces = np.diff(integrals_from_zero, axis=0)  # (piece, parabola)
    return np.maximum(pieces, 0).sum(axis=0)
