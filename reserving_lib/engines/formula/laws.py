"""The price of a single payment: a bond times an expectation under that bond's forward measure.

    U_s[θ] = E[exp(-∫r) θ(r_s, average_s)] = bond × E_s[θ]

A *law* holds the two factors. `gaussian_law` and `cir_law` have one for each kind of model. Under
the real-world measure the law is the plain one, and its bond is 1.
"""

import math
from collections.abc import Callable
from typing import Protocol

from ..._types import Array, LikeInput, Numbers
from ...contracts.amounts import Amount, evaluate
from ...contracts.terms import Event, Terms
from ...numerics.jets import NumbersOrJet
from ...rates.cir import CIR, without_noise
from ...rates.gaussian import GaussianModel, Moments
from ...rates.measure import Measure
from ...rates.model import RateModel
from .cir_law import ChiSquareLaw
from .gaussian_law import GaussianLaw, LawAhead


class Law(Protocol):
    """The law of the rate and its average at the time of a payment."""

    bond: LikeInput

    def expect(self, rate_power: int, average_power: int, event: Event | None) -> LikeInput:
        """E_s[r^i × average^j × 1{event}]."""


def law_of(
    model: RateModel,
    t: float,
    ahead: Array,
    r: NumbersOrJet,
    y: Numbers,
    *,
    measure: Measure = Measure.PRICING,
    uncertain_start: Moments | None = None,
    elapsed: Numbers = 0.0,
) -> GaussianLaw | ChiSquareLaw:
    """The law `ahead` years after the point (t, r, y). The options are those of `LawAhead`."""
    if isinstance(model, CIR):
        if not model.is_certain:
            return ChiSquareLaw(model, ahead, r, measure)
        model = without_noise(model)
    assert isinstance(model, GaussianModel)
    return LawAhead(model, t, ahead, r, y, measure, uncertain_start, elapsed)


def is_gaussian(model: RateModel) -> bool:
    return isinstance(model, GaussianModel) or (isinstance(model, CIR) and model.is_certain)


def price(law: Law, terms: Terms, value_of: Callable[[Amount], Array]) -> LikeInput:
    """The price of terms, apart from any reserve in them.

    `value_of` gives the value, at the time of payment, of an amount that ignores rates.
    """
    expectation: LikeInput = 0.0
    for term, weight in terms.items():
        event = term.threshold.event(value_of) if term.threshold else None
        size = math.prod((value_of(factor.amount) for factor in term.factors), start=weight)
        expectation = law.expect(term.rate_power, term.average_power, event) * size + expectation
    return law.bond * expectation


def price_on(times: Array, law: Law, terms: Terms) -> LikeInput:
    """The price of an amount that is paid at `times`. One with a reserve takes a single time."""

    def value_of(amount: Amount) -> Array:
        return evaluate(amount, times, 0.0, 0.0)

    total = price(law, {x: weight for x, weight in terms.items() if not x.reserve}, value_of)
    for term, weight in terms.items():
        if term.reserve is None:
            continue
        bonds = term.reserve.amount.as_bonds(times.item())
        assert bonds is not None and isinstance(law, GaussianLaw)  # See `Formula.check`.
        for share, loading in zip(bonds.weights, bonds.loadings, strict=True):
            total = total + price(law.tilted(loading), {term: weight * share}, value_of)
    return total
