"""A contract's scale: the size of its largest payment, against which errors are judged.

An amount that grows may be astronomical where nobody is left to be paid. So a payment at s counts
from t with the weight min(1, 100 × survival × discount), which spares all but the remote ones.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._checks import broadcast_against
from .._types import Array, LikeInput, Numbers
from ..contracts.amounts import ONE
from ..lives.chain import Chain
from ..lives.kolmogorov import probabilities
from ..numerics.rounding import TINY
from ..numerics.times import nearest
from ..rates.model import AffineModel, RateModel
from .payments import ContinuousPayment, DatedPayment, OnDates, OverPeriod, TimedAmount

ScaleAt = Callable[[Numbers], LikeInput]
"""The scale, as a function of the time from which it is seen."""


class Sizes(NamedTuple):
    """Some times at which something is paid, and its largest amount then at nearby rates."""

    times: Array
    largest: Array


def constant_scale(size: float) -> ScaleAt:
    return partial(broadcast_against, size)


def scale_of(timed_amounts: Iterable[TimedAmount], chain: Chain, rates: RateModel) -> ScaleAt:
    steady_size = 0.0
    growing = []
    grows = 10  # An amount that stays below this multiple of its first size is not weighted.
    for timed in timed_amounts:
        sizes = sizes_of(timed, rates)
        if sizes.largest.max() <= grows * sizes.largest[0]:
            steady_size = max(steady_size, sizes.largest.max())
        else:
            growing.append(sizes)
    if not growing:
        return constant_scale(steady_size or 1.0)

    paid_at = np.concatenate([sizes.times for sizes in growing])
    amounts = np.concatenate([sizes.largest for sizes in growing])
    times_seen_from = 129  # Between these, the scale's logarithm is interpolated.
    seen_from = np.linspace(0, paid_at.max(), times_seen_from)
    log_worth = _log_survival(chain, seen_from) + log_discount(rates, 0.0, seen_from)
    spared = 100  # This is the factor in the module's formula for the weight.
    # These have the axes (time seen from, payment).
    log_weights = np.interp(paid_at, seen_from, log_worth) - log_worth[:, None] + np.log(spared)
    counted = amounts * np.exp(np.minimum(log_weights, 0))
    log_scale = np.log(np.maximum(counted.max(axis=1), steady_size or TINY))
    return lambda t: np.exp(np.interp(t, seen_from, log_scale))


def _log_survival(chain: Chain, times: Array) -> Array:
    known_times = np.minimum(times, chain.known_until())
    from_issue = probabilities(chain, np.zeros(len(times)), known_times)[:, 0]
    return np.log(np.maximum(from_issue[:, chain.living].sum(axis=1), TINY))


def log_discount(rates: RateModel, t: float, times: Array) -> Array:
    """From each of `times` back to `t`, if the rate is r0 then. It need not be exact."""
    if isinstance(rates, AffineModel):
        level, loading = rates.bond_terms(t, np.maximum(times - t, 0))
        return level - loading * rates.r0
    _, integral = rates.path(t, rates.r0, times.max())(times)
    return -integral


def sizes_of(timed: TimedAmount, rates: RateModel) -> Sizes:
    amount = timed.amount
    weight = _weight_of_one_payment(timed)
    times = np.array([timed.last])
    if amount.expression is ONE:
        return Sizes(times, np.array([weight]))
    if amount.uses_time and timed.last > timed.start:
        dates_sampled = 65
        dates_if_costly = 3  # Each then needs a valuation of its own.
        count = dates_if_costly if amount.is_costly else dates_sampled
        times = np.linspace(timed.start, timed.last, count)
        if isinstance(timed, OnDates):
            times = np.unique(timed.dates[nearest(timed.dates, times)])

    breaks = (*amount.rate_breaks, *amount.average_breaks)
    # An amount is looked at these distances from r0, and at these from each of its breaks.
    near_r0 = (-0.08, -0.03, -0.01, 0.0, 0.01, 0.03, 0.08)
    near_a_break = (-1e-3, 0, 1e-3)
    nearby = [rates.r0 + offset for offset in near_r0]
    nearby += [place + offset for place in breaks for offset in near_a_break]
    # These broadcast to the axes (time, average, rate).
    t = times[:, None, None]
    r = np.clip(nearby, *rates.support)
    average = r[:, None] if amount.uses_integral and not amount.is_costly else r
    with np.errstate(all="ignore"):
        values = broadcast_against(np.abs(amount.expression.values_at(t, r, average * t)), t)
    is_finite = np.isfinite(values)
    if not is_finite.any():
        amount.at(t, r, average * t)  # This raises an error that says where.
    largest = values.max(axis=(1, 2), where=is_finite, initial=0)
    if not largest.any():
        largest = np.ones(len(times))
    return Sizes(times, weight * largest)


def _weight_of_one_payment(timed: TimedAmount) -> float:
    """What is paid again and again counts for several years of it."""
    length = timed.end - timed.start
    years_as_one_payment = 10  # Of an annuity.
    if isinstance(timed, ContinuousPayment):
        return abs(timed.weight) * min(length, years_as_one_payment)
    if isinstance(timed, OverPeriod):
        return abs(timed.weight)
    weights = np.abs(timed.weights)
    if isinstance(timed, DatedPayment):
        return max(
            weights.max(), weights.sum() * years_as_one_payment / max(length, years_as_one_payment)
        )
    return weights.max()
