"""What a policyholder may do in answer to the rate: surrender by choice, or lapse more often.

Neither is in the paper. Both tie the life to the rate, so the closed forms no longer hold.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Array, Numbers
from .timing import OnDates, OverPeriod

_ROUNDING = 1e-12  # An intensity that is negative by no more than this is taken as zero.


@dataclass(frozen=True, eq=False)
class BermudanOption(OnDates):
    """On each date, the amount may be taken in place of everything else."""


@dataclass(frozen=True, eq=False)
class AmericanOption(OverPeriod):
    """At any time in the period, the amount may be taken in place of everything else."""

    def on_dates(self, dates: Array) -> BermudanOption:
        return BermudanOption(self.amount, self.state, dates, np.full(len(dates), self.weight))


SurrenderOption = BermudanOption | AmericanOption


@dataclass(frozen=True, eq=False)
class DynamicIntensity(OverPeriod):
    """The amount is the intensity μ_ij(t, r) of the transition from the state to `target`."""

    target: int
    description: str  # For error messages, as in "from 'active' to 'lapsed'".

    def at(self, t: Numbers, r: Numbers) -> Array:
        """The intensity, which must not be negative."""
        values = self.amount.at(t, r, 0.0)
        if (values < -_ROUNDING).any():
            values, t, r = np.broadcast_arrays(values, t, r)
            mildest = np.argmax(np.where(values < -_ROUNDING, values, -np.inf))
            raise ValueError(
                f"the intensity {self.description} turns negative at a short rate of about "
                f"{r.flat[mildest]:z.4f} (t={t.flat[mildest]:.3g}), where the rate can go; "
                "floor it with maximum(..., 0)"
            )
        return np.maximum(values, 0)
