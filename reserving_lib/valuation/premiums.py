"""The equivalence principle: terms that make the reserve zero at issue."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy

from .._checks import numbers
from ..contracts.payments import Contract
from ..contracts.surrender import Surrender, with_option
from ..lives.life import MultiState
from ..rates.curve import Curve
from ..rates.model import RateModel
from .valuation import Valuation

_MOST_SECANTS = 40
_CLOSE_ENOUGH = 2e-7  # of the scale: inside the PDE's tolerance
_ROUNDING = 1e-12  # of the scale

# A zero is flat if a nudge by this share of the way to the bracket's end moves the worth by less
# than a thousandth of what a straight line would.
_NUDGE, _FLAT = 1e-7, 1e-3


def premium(
    benefits: Contract,
    premiums: Contract,
    life: MultiState,
    rates: RateModel | Curve,
    method: str = "auto",
    **options: Any,
) -> float:
    """The multiple P of `premiums` at which `benefits - P * premiums` is worth zero at issue.

    If `benefits` is a `Surrender`, surrendering ends the premiums too. P is then the least premium
    for which Surrender(contract - P * premiums, value) is worth zero.

    Parameters
    ----------
    premiums : the pattern of payment, usually of 1 a year; P is then in money a year.
    life, rates, method, options : as for `reserve`.

    Examples
    --------
    >>> life, rates = rl.Life(0.02, age=40), rl.ConstantRate(0.03)
    >>> round(rl.premium(rl.OnTransition(100_000), rl.Annuity(1), life, rates), 2)
    2000.0
    """

    def valued(contract: Contract) -> Valuation:
        return Valuation(contract, life, rates, method, options)

    if getattr(premiums, "right", None):
        raise ValueError("premiums cannot be a Surrender: give the right to the benefits")
    income = valued(premiums)
    if abs(unit := income.at_issue().value) <= 1e-13 * income.problem().scale_at(0.0):
        raise ValueError("the premiums are worth nothing at issue, so no multiple of them is fair")
    if not isinstance(benefits, Surrender):
        return valued(benefits).at_issue().value / unit

    # The reserve is convex in P, and at least what it is without the right. So secants from the
    # premium without it rise to the least root, and never pass it.
    level, slope, last = valued(benefits.contract).at_issue().value / unit, -unit, None
    for _ in range(_MOST_SECANTS):
        net = valued(with_option(benefits.contract - level * premiums, benefits.right))
        value, scale = net.at_issue().value, net.problem().scale_at(0.0)
        if last is not None:
            slope = (value - last[1]) / (level - last[0])
        if abs(value) <= _CLOSE_ENOUGH * scale or (
            last and abs(level - last[0]) < 1e-7 * abs(level)
        ):
            return level
        if not slope / unit < -1e-6:
            break
        last, level = (level, value), level - value / slope
    raise ValueError(
        "no premium makes the reserve zero: the holder gains by surrendering before paying enough; "
        "lower the early surrender values, or let the right start later"
    )


def solve_for(
    contract: Callable[[float], Contract],
    life: MultiState,
    rates: RateModel | Curve,
    *,
    between: tuple[float, float],
    method: str = "auto",
    **options: Any,
) -> float:
    """The term x in `between` at which `contract(x)`, net of its premiums, is worth zero at issue.

    The worth may be zero over a whole range of x, as where the holder of a `Surrender` leaves at
    once. The result is then the edge of that range: its least x, as in `premium`, unless the range
    starts at the lower end of `between`. The other arguments are those of `reserve`.

    >>> def deposit(years):
    ...     return rl.LumpSum(2, at=years) - rl.LumpSum(1, at=0)
    >>> round(rl.solve_for(deposit, rl.Life(0, 40), rl.ConstantRate(0.03), between=(1, 50)), 3)
    23.105
    """

    @cache
    def worth_at(x: float) -> _Worth:
        valuation = Valuation(contract(x), life, rates, method, options)
        value, error = valuation.at_issue()
        scale = valuation.problem().scale_at(0.0)
        return _Worth(value, noise=float(np.clip(error, _ROUNDING * scale, _CLOSE_ENOUGH * scale)))

    bracket = numbers("between", between)
    if bracket.shape != (2,):
        raise ValueError(f"between must be two numbers, as in (0, 1), got {between!r}")
    low, high = sorted(bracket.tolist())
    first, last = worth_at(low), worth_at(high)
    if first.is_zero != last.is_zero:
        zero, outside = (low, high) if first.is_zero else (high, low)
    elif not first.is_zero and first.value * last.value < 0:
        zero, outside = _root(lambda x: worth_at(x).value, low, high), low
        if abs(worth_at(zero).value) > 1e-4 * max(abs(first.value), abs(last.value)):
            raise ValueError(f"no value is fair: the contract's worth jumps past zero at {zero:g}")
    else:
        raise ValueError(
            f"no single fair value is bracketed by between=({low:g}, {high:g}): the contract is "
            f"worth {first.value:,.6g} at one end and {last.value:,.6g} at the other"
        )
    return _edge(worth_at, zero, outside)


class _Worth(NamedTuple):
    value: float
    noise: float  # a smaller value cannot be told from zero

    @property
    def is_zero(self) -> bool:
        return abs(self.value) <= self.noise


def _root(function: Callable[[float], float], first: float, last: float) -> float:
    tolerance = 1e-13 * abs(last - first)
    return float(scipy.optimize.brentq(function, first, last, xtol=tolerance, maxiter=300))


def _edge(worth_at: Callable[[float], _Worth], zero: float, outside: float) -> float:
    """The x nearest to `outside` up to which the worth stays as it is at `zero`."""
    beyond, span = worth_at(outside), outside - zero
    rise = (worth_at(zero + _NUDGE * span).value - worth_at(zero).value) / beyond.value
    if rise > _FLAT * _NUDGE:
        return zero

    def where_it_reaches(level: float) -> float:
        return _root(lambda x: worth_at(x).value * np.sign(beyond.value) - level, zero, outside)

    # Zero itself cannot be told from the noise, so the slope above the noise is followed down.
    noise = max(worth_at(zero).noise, abs(worth_at(zero).value))
    if abs(beyond.value) <= 4 * noise:
        return zero
    near, far = where_it_reaches(2 * noise), where_it_reaches(4 * noise)
    edge = near - (far - near) - 1e-12 * span  # the last term steps clear of a jump
    return float(np.clip(edge, min(zero, outside), max(zero, outside)))
