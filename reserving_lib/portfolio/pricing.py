"""The values of a book's policies: the built-in products all at once, others one by one."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from .. import products
from .._checks import SAME_TIME, Array
from ..contracts.payments import Contract
from ..contracts.terms import Threshold
from ..engines.formula.laws import is_gaussian, law_of
from ..lives.intensity import Mortality
from ..lives.life import Life
from ..lives.table import MortalityTable
from ..rates.gaussian import AffineModel, ConstantRate, GaussianModel, HullWhite
from ..valuation import reserve
from .fields import LAST_AGE, PRODUCTS, Book
from .lookup import lookup_for
from .quadrature import Price, integrals

Product = Callable[[Any], Contract | tuple[Contract, Contract]]
"""From a policy to its benefits, or to its benefits and premiums."""

_TOLERANCE = 1e-7  # of the benefit, for a rule of half the order of the one whose value is used
_LEAST_TABULATED_SIGMA = 1e-3  # below it, a threshold is too sharp for the lookup
_FAR = 1e3  # a finite rate that stands for an infinite threshold


def has_closed_form(book: Book, rates: AffineModel) -> Array:
    by_average = book.is_any("binary_endowment", "reinsurance")
    return (book.product < len(PRODUCTS)) & (is_gaussian(rates) | ~by_average)


def value_together(book: Book, rates: AffineModel, mortality: Mortality) -> Array:
    """Benefits and premiums, as two rows, for one policy of each line of an in-force book."""
    book = replace(
        book,
        threshold=np.nan_to_num(book.threshold).clip(-_FAR, _FAR),
        adjustment=np.nan_to_num(book.adjustment),
        rate_integral=np.nan_to_num(book.rate_integral),
    )
    result = np.zeros((2, len(book.age)))
    due = np.abs(book.term - book.duration) <= SAME_TIME
    for code, name in enumerate(PRODUCTS):
        for now in (False, True):
            if len(index := np.flatnonzero((book.product == code) & (due == now))):
                group = _Group(book.take(index), rates, mortality, now)
                result[:, index] = group.values(name)
    result *= [book.benefit, book.premium]
    return result


class _Group:
    """Policies of one product, valued per unit of benefit or premium."""

    def __init__(self, book: Book, rates: AffineModel, mortality: Mortality, due: bool) -> None:
        self.book, self.rates, self.mortality, self.due = book, rates, mortality, due
        self.age = book.age + book.duration
        self.left = np.maximum(book.term - book.duration, 0) * (not due)

    def _at_term(self, row: Any) -> tuple[Any, Threshold]:
        """The law at the end of the term, and the event that the average is high by then."""
        book, rates, left = self.book, self.rates, self.left[row]
        y, level, term = book.rate_integral[row], book.threshold[row], book.term[row]
        if self.due:
            return law_of(ConstantRate(rates.r0), term, left, rates.r0, y), Threshold(0, 1, level)
        # The model's clock starts today, so its average is over the time left only.
        return law_of(rates, 0.0, left, rates.r0, y), Threshold(0, 1, level * term / left)

    def _integrals(
        self, start: Array, end: Array, price: Price, on_death: bool = False, smooth: bool = False
    ) -> Array:
        book, knots = self.book, np.zeros(0)
        # Within a year of age, a bond price is smooth enough across the curve's knots.
        stepped = isinstance(self.mortality, MortalityTable)
        if isinstance(self.rates, HullWhite) and not (smooth and stepped):
            knots = self.rates.curve.maturities
        tolerance = _TOLERANCE / np.clip(book.premium / np.maximum(book.benefit, 1e-9), 1, 1e3)
        return integrals(
            self.mortality, book.age, self.age, (start, end), price, tolerance, knots, on_death
        )

    def _running(self, start: Array, end: Array, change: Array, on_death: bool = False) -> Array:
        """1 a year, or 1 + change while the rate is at or above the threshold."""
        rates, level, linked = self.rates, self.book.threshold, change.any()
        lookup = lookup_for(rates, end.max())

        def price(row: Array, root: Array) -> Array:
            if not linked:
                return lookup.at(root, "bond")[0]
            if isinstance(rates, GaussianModel) and rates.sigma > _LEAST_TABULATED_SIGMA:
                bond, mean, deviation = lookup.at(root, "bond", "mean", "deviation")
                return bond * (1 + change[row] * ndtr((mean - level[row]) / deviation))
            law = law_of(rates, 0.0, root * root, rates.r0, 0.0)
            return law.bond * (1 + change[row] * law.expect(0, 0, Threshold(1, 0, level[row])))

        return self._integrals(start, end, price, on_death, smooth=not linked)

    def values(self, product: str) -> tuple[Array, Array]:
        book, now = self.book, 0 * self.left
        if product == "term":
            premiums, benefits = self._running(now, self.left, now, on_death=True)
            return benefits, premiums
        reduction = book.adjustment * (product == "endowment")
        premiums = self._running(now, self.left * (book.premium > 0), -reduction)[0]
        return self._benefits(product), premiums

    def _benefits(self, product: str) -> Array:
        book, end = self.book, np.maximum(LAST_AGE - self.age, self.left)
        if product == "pension":
            return self._running(self.left, end, book.adjustment)[0]
        if product == "reinsurance":
            return book.adjustment * self._integrals(self.left, end, self._ceded, smooth=True)[0]
        law, high_average = self._at_term(slice(None))
        endowment = np.exp(-self.mortality._hazard(self.age, self.left, book.age)) * law.bond
        if product == "endowment":
            return endowment
        if product == "binary_endowment":
            return endowment * (1 + book.adjustment * law.expect(0, 0, high_average))
        high = Threshold(1, 0, book.threshold)
        chance = law.expect(0, 0, high)
        if product in ("cap", "floor"):
            return endowment * (chance if product == "cap" else 1 - chance)
        payoff = law.expect(1, 0, high) - book.threshold * chance
        if product == "put":
            payoff = payoff - law.expect(1, 0, None) + book.threshold
        return endowment * payoff

    def _ceded(self, row: Array, root: Array) -> Array:
        """A pension instalment is a bond at retirement, ceded if the average was low."""
        law, high_average = self._at_term(row)
        level, loading = self.rates._bond_terms(
            self.left[row], np.maximum(root * root - self.left[row], 0)
        )
        law = law.with_bond(loading)
        return np.exp(level) * law.bond * (1 - law.expect(0, 0, high_average))


def _binary_endowment(policy: Any) -> Contract:
    high = policy.benefit * (1 + policy.adjustment)
    return products.binary_endowment(high, policy.benefit, policy.term, policy.threshold)


def _reinsurance(policy: Any) -> Contract:
    pension = products.pension(policy.benefit, policy.term, LAST_AGE - policy.age)
    ceded = reserve(pension, policy.life, policy.rates)
    return products.reinsurance(ceded, policy.term, policy.threshold, policy.adjustment)


BY_PDE: dict[str, Product] = {"binary_endowment": _binary_endowment, "reinsurance": _reinsurance}


def value_one(
    policy: Any, product: Product, rates: AffineModel, mortality: Mortality
) -> tuple[float, float, bool]:
    """Benefits and premiums of one policy by `reserve`, and whether it has matured."""
    policy.life = Life(mortality, policy.age)
    policy.rates = rates._observed_at(policy.duration) if isinstance(rates, HullWhite) else rates
    made = product(policy)
    pair = (
        made if isinstance(made, tuple) else (made, policy.premium * products.premiums(policy.term))
    )
    values = []
    for contract in pair:
        V = reserve(contract, policy.life, policy.rates)
        if V._bound.uses_integral and policy.rate_integral is None and policy.duration > 0:
            raise ValueError("it depends on the average rate, so rate_integral is needed")
        values.append(V(policy.duration, rates.r0, policy.rate_integral or 0.0))
    matured = all(x.end is not None and x.end < policy.duration - SAME_TIME for x in pair)
    return values[0], values[1], matured
