"""Read a basis from TOML. The file holds numbers and names only: it never runs code."""

import inspect
import math
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import IO, Any

from ..._checks import choice, number, section, units_known, warn_if_percent_factor, whole
from ...lives.mortality import GompertzMakeham, Mortality
from ...rates.cir import CIR
from ...rates.hull_white import HullWhite
from ...rates.vasicek import ConstantRate, Vasicek
from ...readers import read_curve, read_improvement, read_mortality
from ...readers.files import FilePath, naming, read_text
from ...readers.sources import as_file
from .basis import Basis
from .faults import parsed, with_its_line

FORMAT_VERSION = 2  # it only adds keys, so files of version 1 read as they are
_AS_GIVEN = ("shocks", "columns", "policies", "valuation_date", "lapse", "expenses")
_MODELS = {"vasicek": Vasicek, "cir": CIR, "constant": ConstantRate, "hull-white": HullWhite}
_SEXES = ("male", "female", "total")

Locate = Callable[[Any], Path]


def read_basis(path: FilePath | IO[str] | IO[bytes]) -> Basis:
    """Read a TOML basis file. Files that it names are relative to its own folder.

    `path` may also be an open file. If that has no name, they are relative to the working folder.

    >>> import tempfile
    >>> import reserving_lib as rl
    >>> rl.read_basis(rl.examples.write_files(tempfile.mkdtemp())["basis"]).rates
    Vasicek(a=0.1, b=0.02, sigma=0.01, r0=0.03, gamma=0.0)
    """
    file = as_file(path)
    folder, files = (file.parent, [file]) if isinstance(file, Path) else (file.folder, [])

    def locate(name: Any) -> Path:
        files.append(folder / Path(str(name)).expanduser())
        if not files[-1].is_file():
            raise ValueError(f"it names the file {name!r}, but {files[-1]} does not exist")
        return files[-1]

    with naming(file.name):
        text = read_text(file)
        document = parsed(text)
        with with_its_line(text):
            basis = _basis(document, locate)
    basis.files, basis.text = list(dict.fromkeys(files)), text
    return basis


def _basis(document: dict[str, Any], locate: Locate) -> Basis:
    if (version := whole("format_version", document.get("format_version", 1))) > FORMAT_VERSION:
        raise ValueError(
            f"format_version is {version}, but this release reads up to {FORMAT_VERSION}; "
            "upgrade reserving_lib"
        )
    section("the basis", document, ("format_version", "rates", "mortality", *_AS_GIVEN))
    for name in {"rates", "mortality"} - document.keys():
        raise ValueError(f"the section [{name}] is missing")
    mortality = _mortalities(section("[mortality]", document["mortality"]), locate)
    given = {name: document[name] for name in _AS_GIVEN if name in document}
    return Basis(_rates(document["rates"], locate), **mortality, **given)


def _build(function: Callable[..., Any], table: Any, where: str, **given: Any) -> Any:
    """Call `function` with a section's keys as its arguments."""
    hidden = (*given, "observed_at")
    parameters = {
        k: x for k, x in inspect.signature(function).parameters.items() if k not in hidden
    }
    arguments = section(where, table, parameters)
    for name, parameter in parameters.items():
        if name not in arguments and parameter.default is parameter.empty:
            raise ValueError(f"{where} lacks the key {name!r}")
    try:
        return function(**arguments, **given)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{where}: {error}") from None


def _rates(table: Any, locate: Locate) -> Any:
    table = section("[rates]", table)
    model = choice("model in [rates]:", str(table.pop("model", "")).lower(), [*_MODELS, "curve"])
    if model == "constant" and "r0" in table and "r" not in table:
        table["r"] = table.pop("r0")
    if model == "curve":
        model, table = "hull-white", {"a": 0, "sigma": 0} | table
    if model != "hull-white" or "curve" not in table:
        return _build(_MODELS[model], table, "[rates]")
    options = list(inspect.signature(read_curve).parameters)[1:]
    section("[rates]", table, ["a", "sigma", "gamma", "curve", *options])
    reading = {name: table.pop(name) for name in options if name in table}
    curve = _build(read_curve, reading, "[rates]", path=locate(table.pop("curve")))
    return _build(HullWhite, table, "[rates]", curve=curve)


def _mortalities(table: dict[str, Any], locate: Locate) -> dict[str, Any]:
    """The arguments of `Basis`. A code's keys override the section's; its `factor` multiplies."""
    by_sex = {sex: table.pop(sex) for sex in _SEXES if sex in table}
    columns = ({"sex": by_sex} if by_sex else {}) | section("[mortality.by]", table.pop("by", {}))
    loading, laws, improvements = table.pop("loading", None), {}, {}
    for codes in product(*(section(f"[mortality.by.{k}]", x) for k, x in columns.items())):
        where = f"[{'.'.join(['mortality', *codes])}]"
        layers = {
            k: section(where, columns[k][code]) for k, code in zip(columns, codes, strict=True)
        }
        keys = table | (layers.pop("sex") if by_sex else {})
        factors = [
            number(f"factor in {where}", x.get("factor", 1)) for x in (keys, *layers.values())
        ]
        for layer in layers.values():
            keys |= layer
        keys |= {"factor": math.prod(factors)}
        if "improvement" in keys or "base_year" in keys:
            improvements[codes] = _improvement(keys, where, locate)
        laws[codes] = _mortality(keys, where, locate)
    shown: Any = {key[0]: law for key, law in laws.items()} if len(columns) == 1 else laws
    return {
        "mortality": shown if columns else laws[()],
        "mortality_by": list(columns) or "sex",
        "loading": loading,
        "improvement": improvements or None,
    }


def _improvement(keys: dict[str, Any], where: str, locate: Locate) -> dict[str, Any]:
    if "improvement" not in keys or "base_year" not in keys:
        raise ValueError(f"{where} needs both improvement and base_year, or neither")
    scale = keys.pop("improvement")
    if isinstance(scale, str | dict):
        options = {"file": scale} if isinstance(scale, str) else dict(scale)
        scale = _build(read_improvement, options, where, path=locate(options.pop("file", "")))
    return {"scale": scale, "base_year": keys.pop("base_year")}


def _mortality(keys: dict[str, Any], where: str, locate: Locate) -> Mortality:
    factor, shift = keys.pop("factor"), keys.pop("shift", 0)
    if ("law" in keys) == ("file" in keys):
        section(where, keys, ["law", "file", "male", "female", "by", "alpha0", "alpha1", "alpha2"])
        raise ValueError(f"{where} needs either the key 'law' or the key 'file'")
    if "law" in keys:
        choice(f"law in {where}:", str(keys.pop("law")).lower(), ["gompertz-makeham"])
        law = _build(GompertzMakeham, keys, where)
    else:
        law = _build(read_mortality, keys, where, path=locate(keys.pop("file")))
    law = law.shifted(shift) if shift else law
    warn_if_percent_factor(f"factor in {where}", factor)
    with units_known():
        return law if factor == 1 else law.scaled(factor)
