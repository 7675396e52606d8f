"""The share of policies that have not lapsed, and the intensity with which they do."""

import numpy as np

from reserving_lib._types import Array
from reserving_lib.engines.formula.prices import Law
from reserving_lib.numerics.times import INSIDE

from ..basis.lapses import Lapses
from .dynamic_lapses import shares_for
from .forward import dynamic_lapses_for
from .intervals import Intervals
from .payments import JUST_AFTER
from .price_tables import PriceTable
from .stayers import StayersLaw


class Persistency:
    """For policies `duration` years old, which can lapse for `end` more years.

    It is asked about lapses up to `years` ahead. Methods take the index of a `policy`, which goes
    with the last axis of the times ahead.
    """

    def __init__(
        self, lapses: Lapses, table: PriceTable, duration: Array, end: Array, years: float
    ) -> None:
        self._lapses = lapses
        self._table = table
        self._duration = duration
        self._hazard_so_far = lapses.hazard_until(duration)
        self.end = end
        self.dynamic = None
        self.shares = None
        if lapses.by_rate is not None:
            self.dynamic = dynamic_lapses_for(table.rates, lapses.by_rate, table.measure, years)
            self.shares = shares_for(self.dynamic)

    def cuts(self) -> Array:
        """The times ahead at which the force by policy year jumps, as (policy, time)."""
        anniversaries = np.append(np.arange(1, len(self._lapses.forces)), np.inf)
        return np.minimum(anniversaries - self._duration[:, None], self.end[:, None])

    def by_year(self, policy: Array, ahead: Array) -> Array:
        """The share that is left by the lapses by policy year alone."""
        until = self._duration[policy] + np.minimum(ahead, self.end[policy])
        return np.exp(self._hazard_so_far[policy] - self._lapses.hazard_until(until))

    def by_year_within(self, intervals: Intervals, ahead: Array) -> Array:
        """The same at less cost, in intervals that have been cut at `cuts`."""
        return self._left_within(intervals, ahead, self._force_by_year(intervals))

    def _left_within(self, intervals: Intervals, ahead: Array, force: Array) -> Array:
        at_begin = self.by_year(intervals.policy, intervals.begin)
        return at_begin * np.exp(force * (intervals.begin - ahead))

    def _force_by_year(self, intervals: Intervals) -> Array:
        force = self._lapses.force_at(self._policy_time(intervals))
        return np.where(intervals.middle < self.end[intervals.policy], force, 0)

    def _policy_time(self, intervals: Intervals) -> Array:
        return self._duration[intervals.policy] + intervals.middle

    def intensity_within(self, intervals: Intervals, ahead: Array) -> Array:
        """Its mean among those who are left."""
        force = self._force_by_year(intervals)
        if self.shares is None:
            return force
        can_lapse = ahead < self.end[intervals.policy]
        return force + np.where(can_lapse, self.shares.intensity(ahead), 0)

    def density_within(self, intervals: Intervals, ahead: Array) -> Array:
        """Share left × intensity, as a factor on a bond, in intervals in which one can lapse."""
        force = self._lapses.force_at(self._policy_time(intervals))
        left = self._left_within(intervals, ahead, force)
        if self.shares is None:
            return left * force
        if self._table.jumps:
            return left * self.shares.share(ahead) * (force + self.shares.intensity(ahead))
        share, intensity = self.shares.share_and_intensity(ahead)
        return left * share * (force + intensity)

    def among_stayers(
        self, law: Law, policy: Array, ahead: Array, paid: Array, longest: float
    ) -> StayersLaw:
        """For what is earned `ahead`, and `paid` at most `longest` years after lapses stop."""
        assert self.dynamic is not None
        until = np.minimum(ahead, self.end[policy])
        later = np.maximum(paid - until, 0)
        # The table for a payment made while one can lapse is much cheaper to read.
        is_later = later.max(initial=0) > JUST_AFTER
        return StayersLaw(law, self.dynamic, until, later, longest if is_later else 0.0)

    def by_rate(self, policy: Array, ahead: Array, discounted_to: Array) -> Array:
        """What dynamic lapses leave of the price of a payment that is earned `ahead`."""
        assert self.shares is not None
        end = self.end[policy]
        # Where lapses have stopped at every node, one time for each policy is enough.
        until = end if (ahead >= end).all() else np.minimum(ahead, end)
        later = discounted_to - until
        if self._table.measure.is_real_world or later.max(initial=0) < INSIDE:
            return self.shares.share(until)
        return self.shares.later_share(until, self._table.loading(np.maximum(later, 0)))
