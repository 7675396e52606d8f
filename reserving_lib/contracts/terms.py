"""Expand an amount into terms that have closed-form prices.

A term is r^i * average^j, times at most one threshold, times functions of time alone, times at
most one nested reserve.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .amounts import Amount, Constant, NestedReserve, Operation, Variable

_HIGHEST_POWER = 8


class NoFormulaError(ValueError):
    """The formula engine cannot value this contract; the message says why."""


class Threshold(NamedTuple):
    """The event rate_weight * r + average_weight * average >= level, or > level if strict."""

    rate_weight: float
    average_weight: float
    level: Any  # a number, or one for each policy of a book
    strict: bool = False


class Term(NamedTuple):
    rate_power: int = 0
    average_power: int = 0
    threshold: Threshold | None = None
    of_time: tuple[Amount, ...] = ()
    reserve: NestedReserve | None = None


Terms = dict[Term, float]
UNIT, _RATE, _AVERAGE = Term(), Term(1, 0), Term(0, 1)


def _add(first: Terms, second: Terms, sign: float = 1.0) -> Terms:
    total = dict(first)
    for term, weight in second.items():
        total[term] = total.get(term, 0.0) + sign * weight
    return {term: weight for term, weight in total.items() if weight != 0}


def _times(first: Term, second: Term) -> Term:
    thresholds = [x for x in (first.threshold, second.threshold) if x is not None]
    if len({x[:2] for x in thresholds}) > 1:
        raise NoFormulaError(
            "it combines thresholds on different mixes of the rate and its average"
        )
    if first.reserve is not None and second.reserve is not None:
        raise NoFormulaError("it multiplies two reserves")
    return Term(
        first.rate_power + second.rate_power,
        first.average_power + second.average_power,
        max(thresholds, default=None),
        first.of_time + second.of_time,
        second.reserve if first.reserve is None else first.reserve,
    )


def _multiply(first: Terms, second: Terms) -> Terms:
    total: Terms = {}
    for one, weight in first.items():
        total = _add(total, _gather((_times(one, x), weight * w) for x, w in second.items()))
    return total


def _gather(pairs: Iterable[tuple[Term, float]]) -> Terms:
    total: Terms = {}
    for term, weight in pairs:
        total[term] = total.get(term, 0.0) + weight
    return total


def _linear_positive(line: Terms, strict: bool) -> Terms:
    if not set(line) <= {UNIT, _RATE, _AVERAGE}:
        raise NoFormulaError("it has a threshold that is not linear in the rate and its average")
    constant, rate, average = (line.get(term, 0.0) for term in (UNIT, _RATE, _AVERAGE))
    lead = rate or average
    if lead == 0 or math.isinf(constant):
        return {UNIT: 1.0} if constant > 0 or (constant == 0 and not strict) else {}
    direction = (rate / lead, average / lead, -constant / lead)
    if lead > 0:
        return {Term(threshold=Threshold(*direction, strict)): 1.0}
    return {UNIT: 1.0, Term(threshold=Threshold(*direction, not strict)): -1.0}


def _positive(terms: Terms, strict: bool) -> Terms:
    """The indicator that a piecewise linear amount is positive, piece by piece."""
    cuts = sorted({term.threshold for term in terms if term.threshold is not None})
    if len({cut[:2] for cut in cuts}) > 1:
        raise NoFormulaError(
            "it combines thresholds on different mixes of the rate and its average"
        )
    above = [{UNIT: 1.0}, *({Term(threshold=cut): 1.0} for cut in cuts), {}]
    total: Terms = {}
    for piece in range(len(cuts) + 1):
        active = (
            (term._replace(threshold=None), weight)
            for term, weight in terms.items()
            if term.threshold is None or term.threshold in cuts[:piece]
        )
        line = _add({}, _gather(active))
        region = _add(above[piece], above[piece + 1], -1)
        total = _add(total, _multiply(region, _linear_positive(line, strict)))
    return total


def _constant(terms: Terms) -> float | None:
    return terms.get(UNIT, 0.0) if set(terms) <= {UNIT} else None


def _leaves(amount: Amount) -> set[str]:
    """The names of the variables in an amount; "?" stands for anything opaque."""
    parts = (x for x in amount._parts() if not isinstance(x, Constant | Operation))
    return {x.name if isinstance(x, Variable) else "?" for x in parts}


def expand(amount: Amount) -> Terms:
    """Amounts never change, so each is expanded once, however many policies share it."""
    if amount._terms is None:
        amount._terms = _expanded(amount)
    return amount._terms


def _expanded(amount: Amount) -> Terms:
    if isinstance(amount, Constant):
        return _add({}, {UNIT: amount.value})
    if isinstance(amount, NestedReserve):
        return {Term(reserve=amount): 1.0}
    leaves = _leaves(amount)
    if leaves <= {"time"}:
        return {Term(of_time=(amount,)): 1.0} if leaves else {UNIT: _value(amount)}
    if isinstance(amount, Variable):
        return {_RATE if amount.name == "short_rate" else _AVERAGE: 1.0}
    if not isinstance(amount, Operation):
        raise NoFormulaError("it is a plain function, not an expression")
    left, right, symbol = expand(amount.left), expand(amount.right), amount.symbol
    if symbol in ("+", "-"):
        return _add(left, right, 1 if symbol == "+" else -1)
    if symbol == "*":
        return _multiply(left, right)
    if symbol == "/":
        if not _leaves(amount.right) <= {"time"}:
            raise NoFormulaError("it divides by something that depends on the rate")
        return _multiply(left, expand(1 / amount.right))
    if symbol == "**":
        if (power := _constant(right)) not in range(_HIGHEST_POWER + 1):
            raise NoFormulaError(f"it has a power other than 0, 1, ..., {_HIGHEST_POWER}")
        result = {UNIT: 1.0}
        for _ in range(int(power or 0)):
            result = _multiply(result, left)
        return result
    excess = _add(left, right, -1) if symbol in (">=", ">", "maximum") else _add(right, left, -1)
    holds = _positive(excess, strict=symbol in (">", "<"))
    if symbol not in ("maximum", "minimum"):
        return holds
    return _add(_multiply(left, holds), _multiply(right, _add({UNIT: 1.0}, holds, -1)))


def _value(amount: Amount) -> float:
    with np.errstate(all="ignore"):
        return float(amount._evaluate(0.0, 0.0, 0.0))
