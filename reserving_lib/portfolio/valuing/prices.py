"""The price of one piece's amount, for given policies and times ahead."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ...contracts.amounts import Amount, evaluate
from ...engines.formula.laws import GaussianLaw, is_gaussian, law_of, price
from ...rates.affine import AffineModel
from ...rates.vasicek import ConstantRate
from .each import UnbatchableError, for_rows
from .payments import Piece, uses_rates
from .price_tables import Kernel

_INSTANT = (
    1e-100  # years that stand for the time since issue at issue, when the average is the rate
)


class Prices:
    """`duration` and `integral` hold each policy's years, and the rate's integral, since issue."""

    def __init__(
        self, piece: Piece, kernel: Kernel, duration: Array, integral: Array, rows: Array
    ) -> None:
        self._piece, self._kernel, self._duration, self._rows = piece, kernel, duration, rows
        terms = piece.terms | (piece.inside.outer if piece.inside else {})
        self.use_rates = any(map(uses_rates, terms))
        self.use_average = any(
            x.average_power or (x.threshold and x.threshold.average_weight) for x in terms
        )
        needs_bonds = piece.inside is not None and (self.use_rates or not kernel.priced)
        if (self.use_average or needs_bonds) and not is_gaussian(kernel.rates):
            raise UnbatchableError(
                "under CIR, an average rate or a reserve that is paid out needs the PDE"
            )
        self._integral = np.where(duration > 0, integral, _INSTANT * kernel.rates.r0)
        if self.use_average and np.isnan(self._integral[rows]).any():
            raise UnbatchableError("it needs rate_integral")

    def __call__(self, row: Array, ahead: Array) -> Array:
        piece, known = self._piece, self._known(row, ahead)
        if piece.inside is not None:
            return price(GaussianLaw.known(self._wrapped(row, ahead)), piece.terms, known)
        if self.use_average:
            return self.exact(row, ahead, today=False)
        return price(self._kernel.law(ahead, piece.uses_rates), piece.terms, known)

    def exact(self, row: Array, ahead: Array, today: bool) -> Array:
        """Without tables. A payment due `today` needs the rate itself, and not its law."""
        if self._piece.inside is not None:
            return self(row, ahead)
        rates = ConstantRate(self._kernel.rates.r0) if today else self._kernel.rates
        return price(self._law(row, ahead, rates), self._piece.terms, self._known(row, ahead))

    def _known(self, row: Array, ahead: Array) -> Callable[[Amount], Array]:
        now = self._duration
        return lambda amount: evaluate(for_rows(amount, row, now), now[row] + ahead, 0.0, 0.0)

    def _law(self, row: Array, ahead: Array, rates: AffineModel) -> Any:
        elapsed, y = np.maximum(self._duration[row], _INSTANT), self._integral[row]
        return law_of(rates, 0.0, ahead, rates.r0, y, priced=self._kernel.priced, elapsed=elapsed)

    @cached_property
    def _on_its_date(self) -> Array:
        """By policy: the time until a reserve is paid out, and the bond and the law then."""
        assert self._piece.inside is not None
        date = np.maximum(self._piece.inside.date - self._duration, 0)[self._rows]
        law = self._law(self._rows, date, self._kernel.rates)
        table = np.zeros((8, len(self._duration)))
        moments = (*law.rate, *law.average) if isinstance(law, GaussianLaw) else [0.0] * 6
        table[:, self._rows] = np.broadcast_arrays(date, law.bond, *moments)
        return table

    def _wrapped(self, row: Array, ahead: Array) -> Array:
        """The price of 1 paid `ahead`, as part of a reserve that is paid out on an earlier date.

        On the book's model that 1 is then a bond exp(A - B r), which tilts the law by B.
        """
        inside = self._piece.inside
        kernel = self._kernel
        (date, bond, *moments) = self._on_its_date[:, row]
        assert inside is not None
        law: Any = GaussianLaw.known(bond, rate=tuple(moments[:3]), average=tuple(moments[3:]))
        since = np.maximum(ahead - date, 0)
        if inside.own_rate is not None:
            law.bond = bond * np.exp(-inside.own_rate * since)
        elif kernel.priced:
            law = law.with_bond(kernel.loading(since)) if self.use_rates else law
            law.bond = kernel.bond(ahead)
        else:
            level, loading = kernel.rates.bond_terms(date, since)
            law = law.with_bond(loading)
            law.bond = law.bond * np.exp(level)
        return price(law, inside.outer, self._known(row, date))
