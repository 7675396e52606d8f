"""The paper's products, as compositions of payments. Premiums are separate contracts."""

from typing import Any

from ._checks import number
from .contracts.amounts import Amount, average_rate, maximum, short_rate
from .contracts.payments import Annuity, Contract, LumpSum, OnTransition

__all__ = [
    "binary_endowment",
    "call",
    "cap",
    "endowment",
    "floor",
    "pension",
    "premiums",
    "put",
    "reinsurance",
    "term_insurance",
]


def _level(threshold: float) -> float:
    return number("threshold", threshold, infinite=True)


def _adjusted(change: float, threshold: float | None) -> Any:
    """1 + change while the short rate is at or above the threshold, else 1."""
    if change == 0:
        return 1
    if threshold is None:
        raise ValueError("a reduction or a bonus needs the threshold above which it applies")
    return 1 + change * (short_rate >= _level(threshold))


def premiums(term: float, threshold: float | None = None, reduction: float = 0.0) -> Contract:
    """1 a year until `term`, less the share `reduction` while r >= `threshold`."""
    reduction = number("reduction", reduction, at_most=1)
    return Annuity(_adjusted(-reduction, threshold), end=number("term", term, at_least=0))


def endowment(benefit: float, term: float) -> Contract:
    """`benefit` on survival to `term`."""
    return LumpSum(benefit, at=term)


def term_insurance(benefit: float, term: float) -> Contract:
    """`benefit` at the moment of death, before `term`."""
    return OnTransition(benefit, end=term)


def pension(
    pension: float,
    retirement: float,
    term: float | None = None,
    threshold: float | None = None,
    bonus: float = 0.0,
) -> Contract:
    """`pension` a year from `retirement` to `term`, plus the share `bonus` while r >= threshold."""
    amount = _adjusted(number("bonus", bonus, at_least=-1), threshold)
    return pension * Annuity(amount, start=retirement, end=term)


def cap(benefit: float, term: float, threshold: float) -> Contract:
    """`benefit` on survival to `term` if then r >= `threshold`: a digital option."""
    return benefit * LumpSum(short_rate >= _level(threshold), at=term)


def floor(benefit: float, term: float, threshold: float) -> Contract:
    """`benefit` on survival to `term` if then r < `threshold`: the complement of `cap`."""
    return benefit * LumpSum(short_rate < _level(threshold), at=term)


def call(benefit: float, term: float, threshold: float) -> Contract:
    """`benefit` times max(r - threshold, 0) on survival to `term`."""
    return benefit * LumpSum(maximum(short_rate - _level(threshold), 0), at=term)


def put(benefit: float, term: float, threshold: float) -> Contract:
    """`benefit` times max(threshold - r, 0) on survival to `term`."""
    return benefit * LumpSum(maximum(_level(threshold) - short_rate, 0), at=term)


def binary_endowment(
    benefit_high: float, benefit_low: float, term: float, threshold: float
) -> Contract:
    """On survival to `term`: `benefit_high` if the average rate is >= threshold, else the low."""
    high = average_rate >= _level(threshold)
    return LumpSum(benefit_low + (benefit_high - benefit_low) * high, at=term)


def reinsurance(ceded: Amount, retirement: float, threshold: float, share: float) -> Contract:
    """`share` of the reserve `ceded` at `retirement`, if the average rate is below `threshold`."""
    share = number("share", share, at_least=0, at_most=1)
    return share * LumpSum(ceded * (average_rate < _level(threshold)), at=retirement)
