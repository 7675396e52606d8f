"""The share of policies that have not lapsed, and the intensity with which they do."""

from functools import cached_property

import numpy as np

from ..._checks import Array
from ...numerics.times import INSIDE
from ..basis.assumptions import Lapses
from .intervals import Cells
from .price_tables import Kernel
from .reacting import shares_for


class Lapsing:
    """For policies `duration` years old that can lapse for `end` more years, and at most `years`.

    Unless `discounts_later`, a payment after that does not depend on the rate at the `end`.
    """

    def __init__(
        self,
        lapses: Lapses,
        kernel: Kernel,
        duration: Array,
        end: Array,
        years: float,
        discounts_later: bool = True,
    ) -> None:
        self._lapses, self._kernel, self._duration, self._end = lapses, kernel, duration, end
        self._so_far, self._years = lapses.hazard_until(duration), years
        self._tilts = discounts_later and kernel.priced
        self.shares = (
            shares_for(kernel.rates, lapses, kernel.priced, years) if lapses.by_rate else None
        )

    def cuts(self, rows: Array) -> Array:
        """The times ahead at which the intensity jumps."""
        anniversaries = np.append(np.arange(1, len(self._lapses.forces)), np.inf)
        return np.minimum(anniversaries - self._duration[rows, None], self._end[rows, None])

    def force(self, row: Array, ahead: Array) -> Array:
        force = self._lapses.force_at(self._duration[row] + ahead)
        return (force + (self.shares.lapsing(ahead) if self.shares else 0)) * (
            ahead < self._end[row]
        )

    @cached_property
    def _later(self) -> Array:
        assert self.shares is not None
        return self.shares.later(np.minimum(self._end, self._years))

    def _hazard(self, row: Array, ahead: Array) -> Array:
        until = self._duration[row] + np.minimum(ahead, self._end[row])
        return self._lapses.hazard_until(until) - self._so_far[row]

    def by_year(self, cells: Cells) -> Cells:
        """The cells, which must have been cut at `cuts`, with their `lapses`."""
        row, middle = cells.row, (cells.begin + cells.end) / 2
        force = self._lapses.force_at(self._duration[row] + middle) * (middle < self._end[row])
        return cells._replace(lapses=np.array([self._hazard(row, cells.begin), force]))

    def staying(self, row: Array, ahead: Array) -> Array:
        """What a price is multiplied by. Along its last axis, `ahead` goes with `row`."""
        return np.exp(-self._hazard(row, ahead)) * (self.by_rate(row, ahead) if self.shares else 1)

    def by_rate(self, row: Array, ahead: Array) -> Array:
        """The factor of that which is due to lapses by rate."""
        assert self.shares is not None
        end = self._end[row]
        later = ahead.reshape(-1, len(row)).max(axis=0) > end + INSIDE
        if not (self._tilts and later.any()):
            return self.shares.share(np.minimum(ahead, end))
        loading = self._kernel.loading(np.maximum(ahead - end, 0))
        share = self.shares.later_share(self._later[:, row], loading)
        share[..., ~later] = self.shares.share(ahead[..., ~later])
        return share
