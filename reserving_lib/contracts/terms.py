"""Expand an amount into terms that have closed-form prices.

A term is r^i × average^j, times at most one threshold, times factors that are known in advance,
times at most one nested reserve. Sums and products expand as polynomials do. A comparison, a
maximum or a minimum is split along the thresholds that it already holds, and must be linear in
between.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .amounts import Amount, Constant, Operation, Solved, Variable, as_amount, maximum
from .trees import parts_of

_HIGHEST_POWER = 8
_MIXES = "it combines thresholds on different mixes of the rate and its average"


class NoFormulaError(ValueError):
    """The formula engine cannot value this contract; the message says why."""


class Held:
    """An amount as a key. Amounts themselves cannot be compared, since == builds an expression."""

    def __init__(self, amount: Any) -> None:
        self.amount = amount

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Held) and self.amount is other.amount

    def __hash__(self) -> int:
        return id(self.amount)


class Threshold(NamedTuple):
    """The event rate_weight * r + average_weight * average >= level, or > level if strict."""

    rate_weight: float
    average_weight: float
    level: Any  # a number or, if it moves, a Held amount that ignores rates
    strict: bool = False

    @property
    def moves(self) -> bool:
        return isinstance(self.level, Held)

    def weak_level(self) -> Amount:
        """The level of the same event, were it not strict."""
        level = self.level.amount if self.moves else Constant(self.level)
        return level + 1e-14 if self.strict else level


class Term(NamedTuple):
    rate_power: int = 0
    average_power: int = 0
    threshold: Threshold | None = None
    factors: tuple[Held, ...] = ()
    reserve: Held | None = None


Terms = dict[Term, float]
UNIT, _RATE, _AVERAGE = Term(), Term(1, 0), Term(0, 1)


def expand(amount: Amount) -> Terms:
    if isinstance(amount, Constant):
        return {UNIT: amount.value} if amount.value else {}
    if amount.ignores_rates:
        if any(not isinstance(x, Constant | Operation) for x in parts_of(amount)):
            return {Term(factors=(Held(amount),)): 1.0}
        with np.errstate(all="ignore"):
            return _gather([(UNIT, float(amount.values_at(0.0, 0.0, 0.0)))])
    if isinstance(amount, Solved):
        return {Term(reserve=Held(amount)): 1.0}
    if isinstance(amount, Variable):
        return {_RATE if amount.name == "short_rate" else _AVERAGE: 1.0}
    if not isinstance(amount, Operation):
        raise NoFormulaError("it is a plain function, not an expression")
    if len(amount.operands) == 1:
        raise NoFormulaError(f"it takes {amount.symbol} of something that depends on the rate")
    if amount.symbol == "where":
        test, yes, no = amount.operands
        return _either(expand(test != 0), expand(yes), expand(no))
    if amount.symbol == "/":
        if not amount.operands[1].ignores_rates:
            raise NoFormulaError("it divides by something that depends on the rate")
        return _multiply(expand(amount.operands[0]), expand(1 / amount.operands[1]))
    return _combined(amount.symbol, *map(expand, amount.operands))


def _combined(symbol: str, left: Terms, right: Terms) -> Terms:
    if symbol in ("+", "-"):
        return _add(left, right, 1 if symbol == "+" else -1)
    if symbol == "*":
        return _multiply(left, right)
    if symbol == "**":
        if set(right) - {UNIT} or right.get(UNIT, 0) not in range(_HIGHEST_POWER + 1):
            raise NoFormulaError(f"it has a power other than 0, 1, ..., {_HIGHEST_POWER}")
        result = {UNIT: 1.0}
        for _ in range(int(right.get(UNIT, 0))):
            result = _multiply(result, left)
        return result
    if symbol in ("==", "!="):
        differ = _add(_combined(">", left, right), _combined("<", left, right))
        return differ if symbol == "!=" else _not(differ)
    excess = _add(left, right, -1) if symbol in (">=", ">", "maximum") else _add(right, left, -1)
    holds = _positive(excess, strict=symbol in (">", "<"))
    return _either(holds, left, right) if symbol in ("maximum", "minimum") else holds


def _gather(pairs: Iterable[tuple[Term, float]]) -> Terms:
    total: Terms = {}
    for term, weight in pairs:
        total[term] = total.get(term, 0.0) + weight
    return {term: weight for term, weight in total.items() if weight != 0}


def _add(first: Terms, second: Terms, sign: float = 1.0) -> Terms:
    return _gather([*first.items(), *((term, sign * weight) for term, weight in second.items())])


def _not(event: Terms) -> Terms:
    return _add({UNIT: 1.0}, event, -1)


def _either(event: Terms, yes: Terms, no: Terms) -> Terms:
    return _add(_multiply(event, yes), _multiply(_not(event), no))


def _multiply(first: Terms, second: Terms) -> Terms:
    return _gather((_times(x, y), v * w) for x, v in first.items() for y, w in second.items())


def _times(first: Term, second: Term) -> Term:
    if first.reserve and second.reserve:
        raise NoFormulaError("it multiplies two reserves")
    return Term(
        first.rate_power + second.rate_power,
        first.average_power + second.average_power,
        _both(first.threshold, second.threshold),
        first.factors + second.factors,
        first.reserve or second.reserve,
    )


def _both(first: Threshold | None, second: Threshold | None) -> Threshold | None:
    if first is None or second is None or first == second:
        return first or second
    if first[:2] != second[:2]:
        raise NoFormulaError(_MIXES)
    if first.moves or second.moves:
        return Threshold(*first[:2], Held(maximum(first.weak_level(), second.weak_level())))
    return max(first, second)


def _positive(terms: Terms, strict: bool) -> Terms:
    """The event that a piecewise linear amount is positive: on each side of a threshold in turn."""
    cut = next((term.threshold for term in terms if term.threshold), None)
    if cut is None:
        return _linear_positive(terms, strict)
    above, below = [], []
    for term, weight in terms.items():
        lower, higher = _implies(cut, term.threshold), _implies(term.threshold, cut)
        above.append((term._replace(threshold=None) if lower else term, weight))
        below += [] if higher else [(term, weight)]
    sides = (_positive(_gather(side), strict) for side in (above, below))
    return _either({Term(threshold=cut): 1.0}, *sides)


def _implies(first: Threshold | None, second: Threshold | None) -> bool:
    if first is None or second is None or first[:2] != second[:2]:
        return False
    return first == second or (not first.moves and not second.moves and first > second)


def _linear_positive(line: Terms, strict: bool) -> Terms:
    """The event that constant + rate * r + average * average_rate is positive."""
    if not {term._replace(factors=()) for term in line} <= {UNIT, _RATE, _AVERAGE}:
        raise NoFormulaError("it has a threshold that is not linear in the rate and its average")
    constant, rate, average = (_coefficient(line, term) for term in (UNIT, _RATE, _AVERAGE))
    if isinstance(rate, Amount) or isinstance(average, Amount):
        return _positive_with_unknown_slope(line, constant, strict)
    lead = rate or average
    if lead == 0 or (isinstance(constant, float) and math.isinf(constant)):
        return expand(_is_positive(constant, strict))
    level = Held(-constant / lead) if isinstance(constant, Amount) else -constant / lead
    event = {
        Term(threshold=Threshold(rate / lead, average / lead, level, strict == (lead > 0))): 1.0
    }
    return event if lead > 0 else _not(event)


def _positive_with_unknown_slope(line: Terms, constant: Any, strict: bool) -> Terms:
    """The same, where the slope depends on time and so may have either sign."""
    variables = {term._replace(factors=()) for term in line} - {UNIT}
    if len(variables) > 1:
        raise NoFormulaError(_MIXES)
    variable = variables.pop()
    slope = _coefficient(line, variable)
    level = Held(-constant / np.where(slope == 0, 1, slope))
    rising, falling = (
        {Term(threshold=Threshold(*variable[:2], level, x)): 1.0} for x in (strict, not strict)
    )
    flat = (slope == 0) * _is_positive(constant, strict)
    sloped = _add(_multiply(expand(slope > 0), rising), _multiply(expand(slope < 0), _not(falling)))
    return _add(sloped, expand(flat))


def _is_positive(value: Any, strict: bool) -> Amount:
    return as_amount(value) > 0 if strict else as_amount(value) >= 0


def _coefficient(line: Terms, variable: Term) -> Any:
    """What multiplies `variable`: a number, or an amount that ignores rates."""
    own = ((x, weight) for x, weight in line.items() if x._replace(factors=()) == variable)
    return sum((math.prod((f.amount for f in x.factors), start=weight) for x, weight in own), 0.0)
