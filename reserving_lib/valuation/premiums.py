"""The equivalence principle: terms that make the reserve zero at issue."""

from collections.abc import Callable
from typing import Any

import scipy

from .._checks import numbers
from ..contracts.payments import Contract
from ..contracts.surrender import Surrender, with_right
from ..lives.life import MultiState
from ..rates.curve import Curve
from ..rates.model import RateModel
from .valuation import Valuation

_MOST_SECANTS = 40
_CLOSE_ENOUGH = 2e-7  # of the scale: inside the PDE's tolerance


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
    >>> import reserving_lib as rl
    >>> life, rates = rl.Life(0.02, age=40), rl.ConstantRate(0.03)
    >>> round(rl.premium(rl.OnTransition(100_000), rl.Annuity(1), life, rates), 2)
    2000.0
    """

    def valued(contract: Contract) -> Valuation:
        return Valuation(contract, life, rates, method, options)

    if getattr(premiums, "right", None):
        raise ValueError("premiums cannot be a Surrender: give the right to the benefits")
    income = valued(premiums)
    if abs(unit := income.at_issue()) <= 1e-13 * income.problem().scale_at(0.0):
        raise ValueError("the premiums are worth nothing at issue, so no multiple of them is fair")
    if not isinstance(benefits, Surrender):
        return valued(benefits).at_issue() / unit

    # The reserve is convex in P, and at least what it is without the right. So secants from the
    # premium without it rise to the least root, and never pass it.
    level, slope, last = valued(benefits.contract).at_issue() / unit, -unit, None
    for _ in range(_MOST_SECANTS):
        net = valued(with_right(benefits.contract - level * premiums, benefits.right))
        value, scale = net.at_issue(), net.problem().scale_at(0.0)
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

    The other arguments are those of `reserve`.

    >>> import reserving_lib as rl
    >>> def deposit(years):
    ...     return rl.LumpSum(2, at=years) - rl.LumpSum(1, at=0)
    >>> round(rl.solve_for(deposit, rl.Life(0, 40), rl.ConstantRate(0.03), between=(1, 50)), 3)
    23.105
    """

    def at_issue(x: float) -> float:
        return Valuation(contract(x), life, rates, method, options).at_issue()

    low, high = numbers("between", between)
    ends = at_issue(low), at_issue(high)
    if ends[0] * ends[1] > 0 or ends[0] == ends[1]:
        raise ValueError(
            f"no single fair value is bracketed by between=({low:g}, {high:g}): the contract is "
            f"worth {ends[0]:,.6g} at one end and {ends[1]:,.6g} at the other"
        )
    root = float(scipy.optimize.brentq(at_issue, low, high, xtol=1e-13 * abs(high - low)))
    if abs(at_issue(root)) > 1e-4 * max(map(abs, ends)):
        raise ValueError(f"no value is fair: the contract's worth jumps past zero at {root:g}")
    return root
