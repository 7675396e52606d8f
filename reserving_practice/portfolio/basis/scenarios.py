"""The assumptions of one valuation, and how a shock changes them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

from reserving_lib._checks import number, numbers, rate, units_known, warn, warn_if_percent_factor
from reserving_lib.rates.cir import CIR
from reserving_lib.rates.hull_white import HullWhite
from reserving_lib.rates.maturities import changes_by_maturity
from reserving_lib.rates.model import AffineModel
from reserving_lib.rates.vasicek import ConstantRate, Vasicek

from .expenses import Expenses
from .faults import BasisError, key_of, under
from .lapses import Lapses
from .mortalities import Mortalities
from .sections import are_rising_pairs, section

BASE = ""
"""The name of the scenario without a shock."""

_LIKELY_SHIFT = 0.1  # A larger shock to rates was probably written in percent.

_Scalable = TypeVar("_Scalable", Mortalities, Lapses, Expenses)


@dataclass(frozen=True)
class Scenario:
    """The clock of `rates` starts on the valuation date. `unshocked` is the basis's own model."""

    rates: AffineModel
    unshocked: AffineModel
    mortalities: Mortalities
    lapses: Lapses | None
    expenses: Expenses | None

    def rates_since_issue(self, duration: float) -> AffineModel:
        """The model on the clock of a policy that has been in force for `duration` years."""
        if isinstance(self.rates, HullWhite):
            return replace(self.rates, observed_at=duration)
        return self.rates


def shocked(base: Scenario, name: str, entries: object) -> Scenario:
    """From the section [shocks.`name`]."""
    if not re.fullmatch(r"\w[\w -]*", name):
        raise ValueError(f"a shock's name must be letters, digits, - or _, got {name!r}")
    where = f"[shocks.{name}]"
    keys = section(where, entries, ("rates", "mortality", "lapse", "expenses"))
    try:
        scenario = replace(base, rates=_shifted(base.rates, keys.get("rates", 0), where))
        if "mortality" in keys:
            number("mortality", keys["mortality"], at_least=0, above=0)
            mortalities = _scaled(base.mortalities, "mortality", keys["mortality"], where)
            scenario = replace(scenario, mortalities=mortalities)
        if "lapse" in keys:
            lapses = _scaled(base.lapses, "lapse", keys["lapse"], where)
            scenario = replace(scenario, lapses=lapses)
        if "expenses" in keys:
            expenses = _scaled(base.expenses, "expenses", keys["expenses"], where)
            scenario = replace(scenario, expenses=expenses)
    except ValueError as error:
        raise BasisError(f"{where}: {error}", *key_of(error)) from None
    return scenario


@under("rates")
def _shifted(rates: AffineModel, given: object, where: str) -> AffineModel:
    is_listed = isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0
    if is_listed or isinstance(given, Mapping):
        return _shifted_by_maturity(rates, given, where)
    change = rate("rates", given)
    _warn_if_percent(change, where)
    if change == 0:
        return rates
    if isinstance(rates, HullWhite):
        return replace(rates, curve=rates.curve.shifted(change))
    if isinstance(rates, ConstantRate):
        return ConstantRate(rates.r + change)
    assert isinstance(rates, Vasicek | CIR)
    return replace(rates, b=rates.b + change, r0=rates.r0 + change)


def _shifted_by_maturity(rates: AffineModel, given: object, where: str) -> AffineModel:
    if not isinstance(rates, HullWhite):
        raise ValueError(
            f'rates by maturity need a curve, as the models "curve" and "hull-white" have, but '
            f"this basis has {type(rates).__name__}"
        )
    changes = given if isinstance(given, Mapping) else _as_dict(given)
    _, sizes = changes_by_maturity("rates", changes)
    _warn_if_percent(max(sizes, key=abs), where)
    return replace(rates, curve=rates.curve.shifted(changes))


def _as_dict(listed: object) -> dict[float, float]:
    pairs = numbers("rates", listed)  # (pair, 2)
    if not are_rising_pairs(pairs):
        raise ValueError(
            "rates must be a number, or list [years, change] with years that rise, as in "
            "[[1, 0.01], [30, 0.002]]"
        )
    return dict(pairs.tolist())


def _warn_if_percent(change: float, where: str) -> None:
    if abs(change) > _LIKELY_SHIFT:
        warn(
            f"{where} moves rates by {change:.0%}; if {change:g} is in percent, write "
            f"{change / 100:g}"
        )


def _scaled(assumption: _Scalable | None, key: str, given: object, where: str) -> _Scalable:
    if assumption is None:
        raise BasisError(f"there is no [{key}] to scale", key)
    factor = number(key, given, at_least=0)
    warn_if_percent_factor(f"the factor on {key} in {where}", factor)
    with units_known():
        return assumption.scaled(factor)
