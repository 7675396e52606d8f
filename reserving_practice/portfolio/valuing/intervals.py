"""Each policy's time ahead, cut into intervals on which everything is smooth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array
from reserving_lib.lives.intensity import INSTANT
from reserving_lib.numerics.times import INSIDE, before

from .lives import Death, Person, chance_of

_GONE = 1e-11  # Survival below this counts as none.
_SUDDEN = INSTANT / 1e3  # A force above this is that of a q of 1, whatever its loading.


class Intervals(NamedTuple):
    """In order of policy and then of time, in years ahead of the valuation date."""

    policy: Array
    begin: Array
    end: Array
    alive: Array  # (person, interval): the chance of living to `begin`.
    sudden: Array  # (person, interval): whether death is then certain at once.

    @property
    def middle(self) -> Array:
        return (self.begin + self.end) / 2

    @property
    def is_reached(self) -> Array:
        """Whether enough live to see it for its payments to count."""
        return self.alive.max(axis=0) > _GONE

    def take(self, index: Array) -> "Intervals":
        alive = self.alive.take(index, axis=1)
        sudden = self.sudden.take(index, axis=1)
        return Intervals(self.policy[index], self.begin[index], self.end[index], alive, sudden)

    def holding(self, policy: Array, ahead: Array) -> Array:
        """The index of the interval in which each time lies. One on an edge opens its interval."""
        years_apart = 256  # No policy has as many ahead, so this keeps policies apart on one axis.
        begins = years_apart * self.policy + self.begin
        return begins.searchsorted(years_apart * policy + ahead + INSIDE) - 1

    def sudden_deaths(self, deaths: Sequence[Death]) -> Array:
        """The chance of these deaths just as each interval begins, where a q is 1.

        If both of a couple die then, either is as likely to be the first.
        """
        total = np.zeros(len(self.policy))
        for source, person in deaths:
            survival = np.where(self.sudden, self.alive / 2, self.alive)
            survival[person] = self.alive[person]
            total += np.where(self.sudden[person], chance_of([source], list(survival)), 0)
        return total


class Survivors(NamedTuple):
    """For each person, arrays with the axes (node, interval)."""

    survival: list[Array]
    force: list[Array]

    @classmethod
    def within(cls, intervals: Intervals, people: Sequence[Person], ahead: Array) -> "Survivors":
        survivors = cls([], [])
        since = ahead - intervals.begin
        for person, alive, sudden in zip(people, intervals.alive, intervals.sudden, strict=True):
            hazard, force = person.stretch(intervals.policy, intervals.begin, since)
            survivors.survival.append(alive * np.exp(-hazard))
            survivors.force.append(np.where(sudden, 0, force) if sudden.any() else force)
        return survivors

    def density_of(self, deaths: Sequence[Death]) -> Array:
        """A year, without the sudden ones."""
        densities = [chance_of([x.source], self.survival) * self.force[x.person] for x in deaths]
        return reduce(np.add, densities) if densities else np.zeros(self.survival[0].shape)


def grid(origin: Array, step: float, start: Array, end: Array) -> Array:
    """The times origin + k step from `start` on, as (policy, time). They may run past `end`."""
    first = origin + np.ceil((start - origin) / step) * step
    count = np.ceil((end - start).max(initial=0) / step)
    return first[:, None] + step * np.arange(count)


def birthdays(people: Sequence[Person], start: Array, end: Array) -> list[Array]:
    """A grid for each person whose force of mortality jumps on them."""
    return [grid(-x.age, 1.0, start, end) for x in people if x.mortality.by_birthdays]


def cut(people: Sequence[Person], start: Array, end: Array, cuts: list[Array]) -> Intervals:
    """Each of `cuts` has the axes (policy, time). They must include the `birthdays`."""
    low = start[:, None]
    high = end[:, None]
    edges = np.hstack([low, *cuts, high]).clip(low, high)  # (policy, edge)
    edges.sort()
    is_used = before(edges[:, :-1], edges[:, 1:])
    everyone = np.arange(len(start))
    policy = everyone.repeat(is_used.sum(axis=1))
    begins = edges[:, :-1][is_used]
    ends = edges[:, 1:][is_used]

    alive = np.zeros((len(people), len(policy)))
    sudden = np.zeros((len(people), len(policy)), bool)
    for k, person in enumerate(people):
        hazard, _ = person.stretch(policy, begins, ends - begins)
        gains = np.zeros(edges.shape)  # The hazard between each edge and the one before it.
        gains[:, 0] = person.hazard(everyone, start)
        gains[:, 1:][is_used] = hazard
        alive[k] = np.exp(-gains.cumsum(axis=1)[:, :-1][is_used])
        if (is_fast := hazard > 1).any():
            _, force = person.stretch(policy[is_fast], begins[is_fast], 0.0)
            sudden[k, is_fast] = force > _SUDDEN
    return Intervals(policy, begins, ends, alive, sudden)


@dataclass(frozen=True)
class Years:
    """The years of a table of cash flows. The last one takes all that is later."""

    policies: int
    count: int

    def edges(self) -> Array:
        """As cuts."""
        return np.broadcast_to(np.arange(1.0, self.count), (self.policies, self.count - 1))

    def totals(self, policy: Array, ahead: Array, values: Array) -> Array:
        """As (policy, year). A payment on an edge belongs to the year that then begins."""
        year = np.minimum(ahead + INSIDE, self.count - 1).astype(int)
        totals = np.bincount(policy * self.count + year, values, self.policies * self.count)
        return totals.reshape(self.policies, self.count).astype(float)

    def zeros(self) -> Array:
        return np.zeros((self.policies, self.count))
