"""A valuation basis: rates, mortality, lapses, expenses, shocks, and the policies' layout."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..._checks import (
    choice,
    names,
    number,
    rate,
    section,
    units_known,
    warn,
    warn_if_percent_factor,
)
from ...lives.mortality import Mortality
from ...rates.affine import AffineModel
from ...rates.cir import CIR
from ...rates.curve import Curve
from ...rates.hull_white import HullWhite
from ...rates.vasicek import ConstantRate, Vasicek
from ...readers.values import date_parts, sex_in, to_date
from ...valuation.valuation import as_model
from .assumptions import Expenses, Lapses, Mortalities, improvement_of
from .columns import FIELDS, source_of

_READING = ("sheet", "decimal", "encoding", "cells", "day_first")
_LIKELY_SHIFT = 0.1  # beyond it, a shock was probably written in percent


@dataclass(frozen=True)
class Scenario:
    rates: AffineModel
    mortalities: Mortalities
    lapses: Lapses | None
    expenses: Expenses | None


class Basis:
    """What a portfolio is valued on. The rate model's clock starts on the valuation date.

    Parameters
    ----------
    rates : `Vasicek`, `CIR`, `HullWhite`, `ConstantRate` or a `Curve`.
    mortality : a law or a table, or a dict of them by the codes in the columns `mortality_by`.
    mortality_by : those columns. With several, the dict's keys are tuples.
    loading : a column whose numbers multiply the force of mortality.
    improvement : {"scale": ..., "base_year": ...} as for `MortalityTable.projected`, or a dict of
        such with the keys of `mortality`. Each policy is then on the table of its year of birth.
    valuation_date : a date, or text such as "2026-12-31".
    lapse, expenses, shocks, columns, policies : as the basis file's sections of those names.

    Examples
    --------
    >>> import reserving_lib as rl
    >>> law = rl.GompertzMakeham(0.00022, 2.7e-6, 0.1169)
    >>> basis = rl.Basis(
    ...     rl.ConstantRate(0.03),
    ...     {"N": law, "S": 2 * law},
    ...     mortality_by="smoker",
    ...     lapse={"yearly": [0.1, 0.05], "pays": "nothing"},
    ...     shocks={"down": {"rates": -0.01}},
    ... )
    >>> list(basis.mortality)
    ['N', 'S']
    """

    def __init__(
        self,
        rates: AffineModel | Curve,
        mortality: Mortality | Mapping[Any, Mortality],
        *,
        shocks: Mapping[str, Mapping[str, float]] | None = None,
        columns: Mapping[str, Any] | None = None,
        policies: Mapping[str, Any] | None = None,
        valuation_date: dt.date | str | None = None,
        lapse: Mapping[str, Any] | None = None,
        expenses: Mapping[str, float] | None = None,
        mortality_by: str | Sequence[str] = "sex",
        loading: str | None = None,
        improvement: Mapping[Any, Any] | None = None,
    ) -> None:
        self.rates, self.mortality = as_model(rates), mortality
        if not isinstance(self.rates, AffineModel):
            raise ValueError(
                f"rates must be Vasicek, CIR, HullWhite, ConstantRate or a Curve, got {rates!r}"
            )
        self.valuation_date = None if valuation_date is None else _date(valuation_date)
        if improvement and self.valuation_date is None:
            raise ValueError("improvement needs the valuation_date, to know each year of birth")
        base = Scenario(
            self.rates,
            _mortalities(mortality, names("mortality_by", mortality_by), loading, improvement),
            None if lapse is None else Lapses.of(lapse),
            None if expenses is None else Expenses.of(expenses),
        )
        shocked = section("[shocks]", shocks or {}).items()
        self.scenarios = {"": base} | {name: _shocked(base, name, shock) for name, shock in shocked}
        of_mortality = [*base.mortalities.by, *filter(None, [loading])]
        known = dict.fromkeys([*FIELDS, *of_mortality, *(f"second_{x}" for x in of_mortality)])
        mapped = section("[columns]", columns or {}, known)
        self.mapped = {name: source_of(name, entry) for name, entry in mapped.items()}
        self.reading = section("[policies]", policies or {}, _READING)
        choice("decimal", self.reading.get("decimal", "."), ".,")
        if not isinstance(self.reading.get("day_first", True), bool):
            raise ValueError(f"day_first must be true or false, got {self.reading['day_first']!r}")
        self.files: list[Path] = []
        self.text: str | None = None
        self._given = {
            "valuation_date": self.valuation_date,
            "lapse": lapse,
            "expenses": expenses,
            "loading": loading,
            "improvement": improvement,
        }

    def __repr__(self) -> str:
        more = "".join(f", {name}={x!r}" for name, x in self._given.items() if x is not None)
        return f"Basis({self.rates!r}, {self.mortality!r}, shocks={list(self.scenarios)[1:]}{more})"


def _date(value: Any) -> dt.date:
    parts = date_parts(value)
    if not parts or parts[3] or (date := to_date(value, True)) is None:
        raise ValueError(f"valuation_date must be a date such as 2026-12-31, got {value!r}")
    return date


def code_of(column: str, cell: Any) -> str:
    """How a code is compared: sexes in any spelling, and others in any case."""
    text = str(cell).strip().casefold()
    return sex_in(text) or text if column == "sex" else text


def _mortalities(
    given: Any, by: tuple[str, ...], loading: str | None, improvement: Any
) -> Mortalities:
    if not isinstance(given, Mapping) or list(given) == [""]:
        given, by = {(): given[""] if isinstance(given, Mapping) else given}, ()
    if not given or not all(isinstance(x, Mortality) for x in given.values()):
        raise ValueError(f"mortality must be a law or a table, or a dict of them, got {given!r}")

    def key_of(key: Any) -> tuple[str, ...]:
        if len(codes := key if isinstance(key, tuple) else (key,)) != len(by):
            raise ValueError(f"the key {key!r} needs one code for each of mortality_by={list(by)}")
        return tuple(map(code_of, by, codes))

    scales = (
        dict.fromkeys(given, improvement) if improvement and "scale" in improvement else improvement
    )
    laws = {key_of(key): law for key, law in given.items()}
    improvements = {key_of(key): improvement_of(x) for key, x in (scales or {}).items()}
    if len(laws) < len(given) or not improvements.keys() <= laws.keys():
        raise ValueError(
            f"the keys of mortality must differ, and include those of improvement: {list(given)}"
        )
    return Mortalities(laws, by, loading, improvements)


def _shifted(rates: AffineModel, change: float) -> AffineModel:
    if isinstance(rates, HullWhite):
        return replace(rates, curve=rates.curve.shifted(change))
    if isinstance(rates, ConstantRate):
        return ConstantRate(rates.r + change)
    assert isinstance(rates, Vasicek | CIR)
    return replace(rates, b=rates.b + change, r0=rates.r0 + change)


def _shocked(base: Scenario, name: str, shock: Any) -> Scenario:
    if not re.fullmatch(r"\w[\w -]*", name):
        raise ValueError(f"a shock's name must be letters, digits, - or _, got {name!r}")
    where = f"[shocks.{name}]"
    parts = {"mortality": "mortalities", "lapse": "lapses", "expenses": "expenses"}
    factors, changes = section(where, shock, ("rates", *parts)), dict[str, Any]()
    try:
        if abs(change := rate("rates", factors.pop("rates", 0))) > _LIKELY_SHIFT:
            warn(
                f"{where} moves rates by {change:.0%}; if {change:g} is in percent, write "
                f"{change / 100:g}"
            )
        for key, factor in factors.items():
            if getattr(base, parts[key]) is None:
                raise ValueError(f"there is no [{key}] to scale")
            factor = number(key, factor, at_least=0, above=0 if key == "mortality" else None)
            warn_if_percent_factor(f"the factor on {key} in {where}", factor)
            with units_known():
                changes[parts[key]] = getattr(base, parts[key]).scaled(factor)
        return replace(
            base, rates=_shifted(base.rates, change) if change else base.rates, **changes
        )
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
