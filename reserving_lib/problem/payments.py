"""The kinds of payment that an engine sees, each for one numbered state.

The first three are the paper's policy functions. The fourth is a claim that waits for a date.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from .._types import LikeInput, Numbers
from .timing import OnDates, OverPeriod


@dataclass(frozen=True, eq=False)
class DatedPayment(OnDates):
    """f_i: lump sums, paid on each date if the life is then in the state."""


@dataclass(frozen=True, eq=False)
class ContinuousPayment(OverPeriod):
    """g_i: an amount a year, paid while the life is in the state."""


@dataclass(frozen=True, eq=False)
class ImmediateClaim(OverPeriod):
    """h_ij: paid at the moment of each transition from the state to `target`."""

    target: int


class Cover(NamedTuple):
    """The transitions that give rise to deferred claims, and the longest that a claim waits."""

    source: int
    target: int
    start: float
    end: float
    longest_wait: float

    def runs_at(self, t: Numbers) -> LikeInput:
        """For times that are well inside a step."""
        return (self.start < t) & (t < self.end)


@dataclass(frozen=True, eq=False)
class DeferredClaim(OnDates):
    """Paid on each date, once for each transition of the `cover` since the date before."""

    cover: Cover

    @property
    def start(self) -> float:
        return self.cover.start

    @property
    def end(self) -> float:
        return self.cover.end

    def within(self, after: float, until: float, inclusive: bool = False) -> Self | None:
        """The dates between two times, with the cover that leads up to them."""
        part = super().within(after, until, inclusive)
        if part is None:
            return None
        start = max(self.cover.start, part.dates[0] - self.cover.longest_wait)
        end = min(self.cover.end, part.dates[-1])
        return replace(part, cover=self.cover._replace(start=start, end=end))


RunningPayment = ContinuousPayment | ImmediateClaim
"""Those that are paid as time passes, and so are integrated over it."""

StatePayment = DatedPayment | ContinuousPayment | ImmediateClaim | DeferredClaim


def target_of(payment: StatePayment) -> int:
    """The state that the life is in after what is paid for: for other than claims, the same."""
    if isinstance(payment, ImmediateClaim):
        return payment.target
    if isinstance(payment, DeferredClaim):
        return payment.cover.target
    return payment.state
