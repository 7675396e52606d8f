"""Expand an amount into terms that have closed-form prices.

A term is r^i × average^j, times at most one threshold, times factors that are known in advance,
times at most one nested reserve. The paper's U^K is the price of the term 1{r >= K}.

Sums and products expand as polynomials do. A comparison, a maximum or a minimum is split along the
thresholds that it already holds, and must be linear in between.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from .._types import Array, Numbers
from .amounts import (
    ONE,
    Amount,
    Constant,
    Operation,
    Solved,
    Variable,
    as_amount,
    maximum,
    parts_of,
)

_MIXES = "it combines thresholds on different mixes of the rate and its average"


class NoFormulaError(ValueError):
    """The formula engine cannot value this contract; the message says why."""


class AmountKey:
    """An amount as a key. Amounts themselves cannot be compared, since == builds an expression."""

    def __init__(self, amount: Amount) -> None:
        self.amount = amount

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AmountKey) and self.amount is other.amount

    def __hash__(self) -> int:
        return id(self.amount)


class ReserveKey(AmountKey):
    amount: Solved


class Event(NamedTuple):
    """rate_weight × r + average_weight × average >= level, or > level if it is strict."""

    rate_weight: float
    average_weight: float
    level: Numbers
    strict: bool


class Threshold(NamedTuple):
    """An `Event` whose level is a number, or else an amount that depends on time alone."""

    rate_weight: float
    average_weight: float
    level: float | AmountKey
    strict: bool = False

    @property
    def direction(self) -> tuple[float, float]:
        return self.rate_weight, self.average_weight

    def event(self, value_of: Callable[[Amount], Array]) -> Event:
        """The event at the times for which `value_of` gives an amount's values."""
        level = value_of(self.level.amount) if isinstance(self.level, AmountKey) else self.level
        return Event(self.rate_weight, self.average_weight, level, self.strict)

    def weak_level(self) -> Amount:
        """The level of the same event, were it not strict."""
        level = self.level.amount if isinstance(self.level, AmountKey) else Constant(self.level)
        # x > K is taken as x >= K + this, which is past the rounding of a comparison.
        just_above = 1e-14
        return level + just_above if self.strict else level


class Term(NamedTuple):
    rate_power: int = 0
    average_power: int = 0
    threshold: Threshold | None = None
    factors: tuple[AmountKey, ...] = ()
    reserve: ReserveKey | None = None

    def without_factors(self) -> "Term":
        return self._replace(factors=())


Terms = dict[Term, float]
"""A sum of terms, each with its weight."""

UNIT = Term()
_RATE = Term(rate_power=1)
_AVERAGE = Term(average_power=1)


def expand(amount: Amount) -> Terms:
    """The amount as terms. It raises NoFormulaError if it has none."""
    if isinstance(amount, Constant):
        return _constant(amount.value)
    if amount.ignores_rates:
        return _known_in_advance(amount)
    if isinstance(amount, Solved):
        return {Term(reserve=ReserveKey(amount)): 1.0}
    if isinstance(amount, Variable):
        return {_RATE if amount.name == "short_rate" else _AVERAGE: 1.0}
    if not isinstance(amount, Operation):
        raise NoFormulaError("it is a plain function, not an expression")
    if len(amount.operands) == 1:
        raise NoFormulaError(f"it takes {amount.symbol} of something that depends on the rate")
    if amount.symbol == "where":
        test, if_true, if_false = amount.operands
        return _either(expand(test != 0), expand(if_true), expand(if_false))

    left, right = amount.operands
    if amount.symbol != "/":
        return _combined(amount.symbol, expand(left), expand(right))
    if not right.ignores_rates:
        raise NoFormulaError("it divides by something that depends on the rate")
    return _multiply(expand(left), expand(1 / right))


def _constant(value: float) -> Terms:
    return {UNIT: value} if value else {}


def _known_in_advance(amount: Amount) -> Terms:
    is_one_number = all(isinstance(part, Constant | Operation) for part in parts_of(amount))
    if not is_one_number:
        return {Term(factors=(AmountKey(amount),)): 1.0}
    with np.errstate(all="ignore"):
        return _constant(float(amount.values_at(0.0, 0.0, 0.0)))


def _combined(symbol: str, left: Terms, right: Terms) -> Terms:
    if symbol == "+":
        return _add(left, right)
    if symbol == "-":
        return _subtract(left, right)
    if symbol == "*":
        return _multiply(left, right)
    if symbol == "**":
        return _power(left, right)
    if symbol in (">", ">="):
        return _positive(_subtract(left, right), strict=symbol == ">")
    if symbol in ("<", "<="):
        return _positive(_subtract(right, left), strict=symbol == "<")
    if symbol == "!=":
        return _add(_combined(">", left, right), _combined("<", left, right))
    if symbol == "==":
        return _not(_combined("!=", left, right))
    takes_left = _combined(">=" if symbol == "maximum" else "<=", left, right)
    return _either(takes_left, left, right)


# The algebra of sums of terms follows. An event is a sum that is worth 1 or 0.


def _gather(weighted: Iterable[tuple[Term, float]]) -> Terms:
    total: Terms = {}
    for term, weight in weighted:
        total[term] = total.get(term, 0.0) + weight
    return {term: weight for term, weight in total.items() if weight != 0}


def _add(first: Terms, second: Terms) -> Terms:
    return _gather([*first.items(), *second.items()])


def _subtract(first: Terms, second: Terms) -> Terms:
    return _add(first, {term: -weight for term, weight in second.items()})


def _not(event: Terms) -> Terms:
    return _subtract({UNIT: 1.0}, event)


def _either(event: Terms, if_true: Terms, if_false: Terms) -> Terms:
    return _add(_multiply(event, if_true), _multiply(_not(event), if_false))


def _multiply(first: Terms, second: Terms) -> Terms:
    products = []
    for first_term, first_weight in first.items():
        for second_term, second_weight in second.items():
            products.append((_product(first_term, second_term), first_weight * second_weight))
    return _gather(products)


def _power(base: Terms, exponent: Terms) -> Terms:
    is_a_number = set(exponent) <= {UNIT}
    power = exponent.get(UNIT, 0)
    highest_power = 8  # Higher moments of a normal law would lose too many digits.
    if not is_a_number or power not in range(highest_power + 1):
        raise NoFormulaError(f"it has a power other than 0, 1, ..., {highest_power}")
    result = {UNIT: 1.0}
    for _ in range(int(power)):
        result = _multiply(result, base)
    return result


def _product(first: Term, second: Term) -> Term:
    if first.reserve and second.reserve:
        raise NoFormulaError("it multiplies two reserves")
    return Term(
        rate_power=first.rate_power + second.rate_power,
        average_power=first.average_power + second.average_power,
        threshold=_both(first.threshold, second.threshold),
        factors=first.factors + second.factors,
        reserve=first.reserve or second.reserve,
    )


def _both(first: Threshold | None, second: Threshold | None) -> Threshold | None:
    """The threshold that is passed when both are."""
    if first is None or second is None:
        return first or second
    if first.direction != second.direction:
        raise NoFormulaError(_MIXES)
    if _implies(first, second):
        return first
    if _implies(second, first):
        return second
    higher = maximum(first.weak_level(), second.weak_level())
    return Threshold(*first.direction, level=AmountKey(higher))


def _implies(first: Threshold | None, second: Threshold | None) -> bool:
    """Whether passing the first is sure to pass the second too."""
    if first is None or second is None or first.direction != second.direction:
        return False
    if isinstance(first.level, AmountKey) or isinstance(second.level, AmountKey):
        return first == second
    # At one level, a strict threshold is the higher.
    return (first.level, first.strict) >= (second.level, second.strict)


# What follows turns "this sum is positive" into thresholds.


def _positive(terms: Terms, strict: bool) -> Terms:
    """The event that a piecewise linear amount is positive: on each side of a threshold in turn."""
    threshold = next((term.threshold for term in terms if term.threshold), None)
    if threshold is None:
        return _linear_positive(terms, strict)
    above = []
    below = []
    for term, weight in terms.items():
        is_passed_above = _implies(threshold, term.threshold)
        above.append((term._replace(threshold=None) if is_passed_above else term, weight))
        is_zero_below = _implies(term.threshold, threshold)
        if not is_zero_below:
            below.append((term, weight))
    positive_above = _positive(_gather(above), strict)
    positive_below = _positive(_gather(below), strict)
    return _either(_passing(threshold), positive_above, positive_below)


def _linear_positive(line: Terms, strict: bool) -> Terms:
    """The event that constant + rate_slope × r + average_slope × average is positive."""
    variables = {term.without_factors() for term in line} - {UNIT}
    if not variables <= {_RATE, _AVERAGE}:
        raise NoFormulaError("it has a threshold that is not linear in the rate and its average")
    constant = _coefficient(line, UNIT)
    rate_slope = _coefficient(line, _RATE)
    average_slope = _coefficient(line, _AVERAGE)
    if isinstance(rate_slope, Amount) or isinstance(average_slope, Amount):
        if len(variables) > 1:
            raise NoFormulaError(_MIXES)
        (variable,) = variables
        slope = as_amount(_coefficient(line, variable))
        return _positive_with_unknown_slope(constant, slope, variable, strict)

    leading_slope = rate_slope or average_slope
    is_infinite = isinstance(constant, float) and math.isinf(constant)
    if leading_slope == 0 or is_infinite:
        return expand(_is_positive(constant, strict))
    direction = rate_slope / leading_slope, average_slope / leading_slope
    root = -constant / leading_slope
    level = AmountKey(root) if isinstance(root, Amount) else root
    if leading_slope > 0:
        return _passing(Threshold(*direction, level, strict))
    # Dividing by a negative slope turns the inequality round.
    return _not(_passing(Threshold(*direction, level, not strict)))


def _positive_with_unknown_slope(
    constant: float | Amount, slope: Amount, variable: Term, strict: bool
) -> Terms:
    """The same for a slope that depends on time, and so may have either sign or none."""
    direction = variable.rate_power, variable.average_power
    divisor = Operation("where", slope == 0, ONE, slope)
    level = AmountKey(-constant / divisor)
    if_rising = _passing(Threshold(*direction, level, strict))
    if_falling = _not(_passing(Threshold(*direction, level, not strict)))
    rising = _multiply(expand(slope > 0), if_rising)
    falling = _multiply(expand(slope < 0), if_falling)
    flat = expand((slope == 0) * _is_positive(constant, strict))
    return _add(_add(rising, falling), flat)


def _passing(threshold: Threshold) -> Terms:
    return {Term(threshold=threshold): 1.0}


def _is_positive(value: float | Amount, strict: bool) -> Amount:
    return as_amount(value) > 0 if strict else as_amount(value) >= 0


def _coefficient(line: Terms, variable: Term) -> float | Amount:
    """What multiplies `variable`: a number, or an amount that ignores rates."""
    total: float | Amount = 0.0
    for term, weight in line.items():
        if term.without_factors() == variable:
            product: float | Amount = weight
            for factor in term.factors:
                product = product * factor.amount
            total = total + product
    return total
