"""A valuation basis: rates, mortality, shocks, and how to read the policy file."""

import inspect
import re
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._checks import choice, number, rate, unknown, whole
from ..lives.intensity import GompertzMakeham, Mortality
from ..rates.cir import CIR
from ..rates.gaussian import AffineModel, ConstantRate, HullWhite, Vasicek
from ..readers import read_curve, read_mortality
from ..readers.files import FilePath, naming, read_text
from ..readers.values import sex_in

FORMAT_VERSION = 1
REQUIRED = ("policy_id", "product", "age", "term", "duration", "benefit", "premium")
OPTIONAL = ("sex", "count", "threshold", "adjustment", "rate_integral")
TEXT = ("policy_id", "product", "sex")

_TIME_UNITS = {"years": 1.0, "months": 12.0, "days": 365.25}
_SHARE_UNITS = {"decimal": 1.0, "percent": 100.0}
_MONEY_UNITS = {"ones": 1.0, "cents": 100.0, "thousands": 1e-3, "millions": 1e-6}
_UNITS = {
    **dict.fromkeys(("age", "term", "duration"), _TIME_UNITS),
    **dict.fromkeys(("threshold", "adjustment", "rate_integral"), _SHARE_UNITS),
    "benefit": _MONEY_UNITS,
    "premium": {**_MONEY_UNITS, "per month": 1 / 12, "per quarter": 1 / 4},
}


@dataclass(frozen=True)
class Source:
    """Where one policy field comes from: a column or a constant."""

    column: str | None = None
    value: Any = None
    divisor: float = 1.0
    codes: Mapping[str, str] = field(default_factory=dict)


def _only(keys: Any, table: Any, where: str) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError(f"{where} must be a table of keys and values, got {table!r}")
    for key in table:
        if key not in keys:
            raise unknown(f"key in {where}:", key, keys)
    return dict(table)


def _source(name: str, entry: Any) -> Source:
    where = f"[columns.{name}]"
    keys = ["column", "value", *["codes"] * (name in TEXT), *["unit"] * (name in _UNITS)]
    entry = {"column": entry} if isinstance(entry, str) else _only(keys, entry, where)
    if "value" in entry and ("column" in entry or name == "policy_id"):
        raise ValueError(f"{where} cannot be a constant value as well as a column")
    if "value" in entry and name not in TEXT:
        number(f"{where} value", entry["value"], infinite=True)
    divisor = 1.0
    if "unit" in entry:
        divisor = _UNITS[name][choice(f"unit in {where}:", entry["unit"], _UNITS[name])]
    column = None if "value" in entry else str(entry.get("column", name))
    codes = _only(entry.get("codes", {}), entry.get("codes", {}), f"{where} codes")
    return Source(column, entry.get("value"), divisor, {str(k): str(v) for k, v in codes.items()})


def _shifted(rates: AffineModel, change: float) -> AffineModel:
    if isinstance(rates, HullWhite):
        return replace(rates, curve=rates.curve.shifted(change))
    if isinstance(rates, ConstantRate):
        return ConstantRate(rates.r + change)
    assert isinstance(rates, Vasicek | CIR)
    return replace(rates, b=rates.b + change, r0=rates.r0 + change)


@dataclass(frozen=True)
class Scenario:
    rates: AffineModel
    mortality: Mapping[str, Mortality]  # by sex; "" where it is the same for all


class Basis:
    """What a portfolio is valued on. The rate model's clock starts on the valuation date.

    Parameters
    ----------
    mortality : a law or a table, or a dict of them by sex.
    shocks, columns, policies : as the basis file's sections of those names.
    """

    def __init__(
        self,
        rates: AffineModel,
        mortality: Mortality | Mapping[str, Mortality],
        *,
        shocks: Mapping[str, Mapping[str, float]] | None = None,
        columns: Mapping[str, Any] | None = None,
        policies: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(rates, AffineModel):
            raise ValueError(
                f"rates must be Vasicek, CIR, HullWhite or ConstantRate, got {rates!r}"
            )
        by_sex = mortality if isinstance(mortality, Mapping) else {"": mortality}
        if not by_sex or not all(isinstance(x, Mortality) for x in by_sex.values()):
            raise ValueError(
                f"mortality must be a law or a table, or one per sex, got {mortality!r}"
            )
        self.rates, self.mortality = rates, mortality
        laws = {sex_in(sex) or sex: law for sex, law in by_sex.items()}
        self._scenarios = {"": Scenario(rates, laws)}
        for name, shock in _only(shocks or {}, shocks or {}, "[shocks]").items():
            if not re.fullmatch(r"\w[\w -]*", name):
                raise ValueError(f"a shock's name must be letters, digits, - or _, got {name!r}")
            shock = _only(("rates", "mortality"), shock, f"[shocks.{name}]")
            try:
                factor = number("mortality", shock.get("mortality", 1), above=0)
                self._scenarios[name] = Scenario(
                    _shifted(rates, rate("rates", shock.get("rates", 0))),
                    {sex: law.scaled(factor) for sex, law in laws.items()},
                )
            except ValueError as error:
                raise ValueError(f"[shocks.{name}]: {error}") from None
        mapped = _only(REQUIRED + OPTIONAL, columns or {}, "[columns]")
        self._mapped = {name: _source(name, entry) for name, entry in mapped.items()}
        self._reading = _only(("sheet", "decimal", "encoding"), policies or {}, "[policies]")
        if "decimal" in self._reading:
            choice("decimal", self._reading["decimal"], ".,")
        self._files: list[Path] = []
        self._text: str | None = None

    def __repr__(self) -> str:
        return f"Basis({self.rates!r}, {self.mortality!r}, shocks={list(self._scenarios)[1:]})"


def _build(function: Callable[..., Any], table: Any, where: str, **given: Any) -> Any:
    """Call `function` with a section's keys as its arguments."""
    parameters = {k: v for k, v in inspect.signature(function).parameters.items() if k not in given}
    arguments = _only(parameters, table, where)
    for name, parameter in parameters.items():
        if name not in arguments and parameter.default is parameter.empty:
            raise ValueError(f"{where} lacks the key {name!r}")
    try:
        return function(**arguments, **given)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None


def _rates(table: Any, locate: Callable[[Any], Path]) -> AffineModel:
    table = _only(table, table, "[rates]")
    models = {"vasicek": Vasicek, "cir": CIR, "constant": ConstantRate, "hull-white": HullWhite}
    model = choice("model in [rates]:", str(table.pop("model", "")).lower(), models)
    if model == "constant" and "r0" in table and "r" not in table:
        table["r"] = table.pop("r0")
    if model != "hull-white" or "curve" not in table:
        return _build(models[model], table, "[rates]")
    options = list(inspect.signature(read_curve).parameters)[1:]
    _only(["a", "sigma", "gamma", "curve", *options], table, "[rates]")
    reading = {name: table.pop(name) for name in options if name in table}
    curve = _build(read_curve, reading, "[rates]", path=locate(table.pop("curve")))
    return _build(HullWhite, table, "[rates]", curve=curve)


def _mortality(table: Any, where: str, locate: Callable[[Any], Path]) -> Mortality:
    table = _only(table, table, where)
    factor = table.pop("factor", None)
    if ("law" in table) == ("file" in table):
        _only(["law", "file", "male", "female", "alpha0", "alpha1", "alpha2"], table, where)
        raise ValueError(f"{where} needs either the key 'law' or the key 'file'")
    if "law" in table:
        choice(f"law in {where}:", str(table.pop("law")).lower(), ["gompertz-makeham"])
        law = _build(GompertzMakeham, table, where)
    else:
        file = locate(table.pop("file"))
        law = _build(read_mortality, table, where, path=file)
    return law if factor is None else law.scaled(factor)


def read_basis(path: FilePath) -> Basis:
    """Read a TOML basis file. Files that it names are relative to its own folder."""
    with naming(path) as file:
        text, files = read_text(file), [file]
        document = tomllib.loads(text)
        version = whole("format_version", document.get("format_version", 1))
        if version > FORMAT_VERSION:
            raise ValueError(
                f"format_version is {version}, but this release reads up to {FORMAT_VERSION}; "
                "upgrade reserving_lib"
            )
        optional = ("shocks", "columns", "policies")
        _only(("format_version", "rates", "mortality", *optional), document, "the basis")
        for name in {"rates", "mortality"} - document.keys():
            raise ValueError(f"the section [{name}] is missing")

        def locate(name: Any) -> Path:
            files.append(file.parent / Path(str(name)).expanduser())
            if not files[-1].is_file():
                raise ValueError(f"it names the file {name!r}, but {files[-1]} does not exist")
            return files[-1]

        section = _only(document["mortality"], document["mortality"], "[mortality]")
        by_sex = {sex: section.pop(sex) for sex in ("male", "female", "total") if sex in section}
        mortality: Any = {
            sex: _mortality(
                section | _only(own, own, f"[mortality.{sex}]"), f"[mortality.{sex}]", locate
            )
            for sex, own in by_sex.items()
        } or _mortality(section, "[mortality]", locate)
        sections = {name: document[name] for name in optional if name in document}
        basis = Basis(_rates(document["rates"], locate), mortality, **sections)
    basis._files, basis._text = list(dict.fromkeys(files)), text
    return basis
