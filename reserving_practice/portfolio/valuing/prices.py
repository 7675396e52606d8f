"""The price of one payment's amount, for given policies and times ahead."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reserving_lib._checks import units_known
from reserving_lib._types import Array
from reserving_lib.contracts.amounts import Amount
from reserving_lib.engines.formula.prices import (
    AverageLaw,
    GaussianLaw,
    Law,
    RateLaw,
    is_gaussian,
    law_of,
    price,
)
from reserving_lib.rates.vasicek import ConstantRate

from .common import UnbatchableError
from .payments import BatchPayment, PaidOut, uses_rates, value_of
from .price_tables import PriceTable

# In years. At issue the average is the rate itself, as if it had held for this long.
_INSTANT = 1e-100


class _Handover(NamedTuple):
    """When a reserve is paid out, and the law then. Each array has policies on its last axis."""

    ahead: Array
    bond: Array
    rate: Array  # The fields of a `RateLaw`, as (field, policy).
    average: Array  # Those of an `AverageLaw`.


class Prices:
    """`duration` and `integral` hold each policy's years, and the rate's integral, since issue.

    Methods take the index of a `policy`, which goes with the last axis of `ahead`.
    """

    def __init__(
        self,
        payment: BatchPayment,
        table: PriceTable,
        duration: Array,
        integral: Array,
        is_paid: Array,
    ) -> None:
        self._payment = payment
        self._table = table
        self._duration = duration
        self._is_paid = is_paid
        self._integral = np.where(duration > 0, integral, _INSTANT * table.rates.r0)

        terms = payment.terms | (payment.paid_out.outer if payment.paid_out else {})
        self.use_rates = any(map(uses_rates, terms))
        self.use_average = any(
            term.average_power or (term.threshold and term.threshold.average_weight)
            for term in terms
        )
        needs_bonds = payment.paid_out is not None and (
            self.use_rates or table.measure.is_real_world
        )
        if (self.use_average or needs_bonds) and not is_gaussian(table.rates):
            raise UnbatchableError(
                "under CIR, an average rate or a reserve that is paid out needs the PDE"
            )
        if self.use_average and np.isnan(self._integral[is_paid]).any():
            raise UnbatchableError("it needs rate_integral")

    def law(self, policy: Array, ahead: Array) -> Law:
        """As much of the law at the time of payment as the amount needs, by way of the table."""
        if self._payment.paid_out is not None:
            return GaussianLaw(self._paid_out(self._payment.paid_out, policy, ahead))
        if self.use_average:
            return self.exact_law(policy, ahead)
        if self._payment.uses_rates:
            return self._table.law(ahead)
        return GaussianLaw(self._table.bond(ahead))

    def exact_law(self, policy: Array, ahead: Array) -> Law:
        elapsed = np.maximum(self._duration[policy], _INSTANT)
        return self._table.exact(ahead, self._integral[policy], elapsed)

    def todays_law(self, policy: Array) -> Law:
        """A payment that is due today needs the rate itself, even where it is on a threshold."""
        rate = self._table.rates.r0
        elapsed = np.maximum(self._duration[policy], _INSTANT)
        ahead = np.zeros(len(policy))
        with units_known():
            fixed = ConstantRate(rate)
        return law_of(fixed, 0.0, ahead, rate, self._integral[policy], elapsed=elapsed)

    def under(self, law: Law, policy: Array, ahead: Array) -> Array:
        return price(law, self._payment.terms, self._known(policy, ahead))

    def _known(self, policy: Array, ahead: Array) -> Callable[[Amount], Array]:
        return lambda amount: value_of(amount, policy, self._duration, ahead)

    @cached_property
    def _handover(self) -> _Handover:
        assert self._payment.paid_out is not None
        ahead = np.maximum(self._payment.paid_out.date - self._duration, 0)
        ahead = np.where(self._is_paid, ahead, 0)
        law = self.exact_law(np.arange(len(ahead)), ahead)
        bond = np.broadcast_to(law.bond, ahead.shape)
        # Under CIR only the bond is used.
        normal = law if isinstance(law, GaussianLaw) else GaussianLaw(bond)
        rate = [np.broadcast_to(field, ahead.shape) for field in normal.rate]
        average = [np.broadcast_to(field, ahead.shape) for field in normal.average]
        return _Handover(ahead, bond, np.array(rate), np.array(average))

    def _paid_out(self, paid_out: PaidOut, policy: Array, ahead: Array) -> Array:
        """The price of 1 paid `ahead`, as part of a reserve that is paid out on an earlier date.

        On the book's model that 1 is then a bond exp(A - B r), which tilts the law by B.
        """
        handover = _Handover(*(values[..., policy] for values in self._handover))
        law = GaussianLaw(handover.bond, RateLaw(*handover.rate), AverageLaw(*handover.average))
        since = np.maximum(ahead - handover.ahead, 0)
        if paid_out.own_rate is not None:
            law.bond = handover.bond * np.exp(-paid_out.own_rate * since)
        elif self._table.measure.is_pricing:
            if self.use_rates:
                law = law.tilted(self._table.loading(since))
            law.bond = self._table.bond(ahead)
        else:
            level, loading = self._table.rates.bond_terms(handover.ahead, since)
            law = law.tilted(loading)
            law.bond = law.bond * np.exp(level)
        return price(law, paid_out.outer, self._known(policy, handover.ahead))
