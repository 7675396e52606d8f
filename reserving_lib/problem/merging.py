"""Make one payment of those that differ only in their weights and dates.

A premium and a benefit of 1 a year, say, are then solved for once. Times that are the same up to
rounding become one number too, so that no grid gets a sliver of a step between them.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from .._types import Array
from ..contracts.terms import AmountKey
from ..lives.chain import Chain
from ..numerics.times import distinct, merge
from .payments import Cover, DeferredClaim, StatePayment, target_of
from .timing import OnDates, OverPeriod, all_times


class _MergeKey(NamedTuple):
    amount: AmountKey
    kind: type
    state: int
    target: int
    period: tuple[float, float] | Cover | None
    is_benefit: bool | None  # None if benefits and premiums may be netted.


def common_times(payments: Iterable[StatePayment], chain: Chain) -> Array:
    """One number for each different time at which something starts, stops or falls due."""
    common = distinct(np.append(0.0, all_times(payments)))
    if not chain.dynamic:
        return common
    # A dynamic transition may start or stop on a date of its own, as a book's lapses do.
    of_transitions = np.ravel([(x.start, x.end) for x in chain.dynamic])
    return merge(0.0, common[-1], common, of_transitions)


def merged(
    payments: Iterable[StatePayment], times: Array, combine: np.ufunc, net: bool
) -> list[StatePayment]:
    """`combine` joins the weights that fall on one date. Unless `net`, signs are kept apart."""
    alike: dict[_MergeKey, list[StatePayment]] = {}
    for payment in payments:
        alike.setdefault(_key(payment, net), []).append(payment)
    return [_one_of(group, times, combine) for group in alike.values()]


def on_common_times(times: Array, own: Array) -> Array:
    """The one of the common `times` that stands for each of the `own`."""
    return times[times.searchsorted(own, "right") - 1]


def _key(payment: StatePayment, net: bool) -> _MergeKey:
    period: tuple[float, float] | Cover | None = None
    if isinstance(payment, OverPeriod):
        period = payment.start, payment.end
    elif isinstance(payment, DeferredClaim):
        period = payment.cover
    return _MergeKey(
        amount=AmountKey(payment.amount.expression),
        kind=type(payment),
        state=payment.state,
        target=target_of(payment),
        period=period,
        is_benefit=None if net else first_weight(payment) > 0,
    )


def first_weight(payment: StatePayment) -> float:
    """Before merging, this is its weight on every date."""
    return payment.weight if isinstance(payment, OverPeriod) else payment.weights[0]


def _one_of(group: list[StatePayment], times: Array, combine: np.ufunc) -> StatePayment:
    first = group[0]
    start, end = on_common_times(times, np.array([first.start, first.end])).tolist()
    if isinstance(first, OverPeriod):
        weight = combine.reduce([first_weight(payment) for payment in group])
        return replace(first, start=start, end=end, weight=float(weight))

    dated = cast(list[OnDates], group)
    all_dates = on_common_times(times, np.concatenate([payment.dates for payment in dated]))
    all_weights = np.concatenate([payment.weights for payment in dated])
    order = all_dates.argsort(kind="stable")
    dates = distinct(all_dates)
    first_on_each_date = all_dates[order].searchsorted(dates)
    weights = combine.reduceat(all_weights[order], first_on_each_date)
    if isinstance(first, DeferredClaim):
        first = replace(first, cover=first.cover._replace(start=start, end=end))
    return replace(first, dates=dates, weights=weights)
