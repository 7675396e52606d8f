"""How the sections under [mortality] combine into a law or table for each policy's codes.

1. The keys of [mortality.male] or [mortality.female] replace those of [mortality].
2. Each [mortality.by.COLUMN] then follows in the file's order. Its `factor` multiplies, its `shift`
   adds, and its other keys replace.
"""

from itertools import product
from typing import NamedTuple

from reserving_lib._checks import choice, number, units_known, warn, warn_if_percent_factor
from reserving_lib.lives.mortality import GompertzMakeham, Mortality

from ...readers import read_improvement, read_mortality
from .sections import Keys, Locate, called_with, section

_SEXES = ("male", "female", "total")
_NEUTRAL = {"factor": 1, "shift": 0}
_SHIFTS_ADD_SINCE = 3  # This format is the first that 0.2.0 could not read.


class _Layer(NamedTuple):
    """The keys that one code of one column brings."""

    code: str
    where: str
    keys: Keys
    replaces_all: bool  # Whether its factor and shift replace too, as those of a sex do.


def mortality_arguments(entries: object, locate: Locate, format_version: int) -> Keys:
    """The arguments of `Basis` that the section [mortality] stands for."""
    common = section("[mortality]", entries)
    columns = _layers_by_column(common)
    loading = common.get("loading")
    common = {key: x for key, x in common.items() if key not in (*_SEXES, "by", "loading")}

    laws = {}
    improvements = {}
    surprises = []
    for layers in product(*columns.values()):
        codes = tuple(layer.code for layer in layers)
        where = f"[{'.'.join(['mortality', *codes])}]"
        keys = _combined(common, layers, where)
        surprises += _surprises(common, layers)
        if format_version < _SHIFTS_ADD_SINCE:
            surprises += _shifts_that_replaced(layers, keys["shift"])
        if "improvement" in keys or "base_year" in keys:
            improvements[codes] = _improvement(keys, where, locate)
        laws[codes] = _mortality(keys, where, locate)
    for surprise in dict.fromkeys(surprises):
        warn(surprise)

    mortality: object = laws
    if len(columns) == 0:
        mortality = laws[()]
    if len(columns) == 1:
        mortality = {code: law for (code,), law in laws.items()}
    return {
        "mortality": mortality,
        "mortality_by": list(columns) or "sex",
        "loading": loading,
        "improvement": improvements or None,
    }


def _layers_by_column(common: Keys) -> dict[str, list[_Layer]]:
    sexes = [sex for sex in _SEXES if sex in common]
    columns = {}
    if sexes:
        columns["sex"] = [_layer(sex, f"[mortality.{sex}]", common[sex], True) for sex in sexes]
    for column, entries in section("[mortality.by]", common.get("by", {})).items():
        where = f"[mortality.by.{column}]"
        is_second_for_sex = column in columns
        if is_second_for_sex:
            warn(f"{where} replaces [mortality.{sexes[0]}], which is not used; keep one of them")
        columns[column] = [
            _layer(code, f"[mortality.by.{column}.{code}]", keys, is_second_for_sex)
            for code, keys in section(where, entries).items()
        ]
    return columns


def _layer(code: str, where: str, entries: object, replaces_all: bool) -> _Layer:
    return _Layer(code, where, section(where, entries), replaces_all)


def _combined(common: Keys, layers: tuple[_Layer, ...], where: str) -> Keys:
    keys = _NEUTRAL | common
    for layer in layers:
        if layer.replaces_all:
            keys |= layer.keys
    factor = number(f"factor in {where}", keys["factor"])
    shift = number(f"shift in {where}", keys["shift"])
    for layer in layers:
        if not layer.replaces_all:
            factor *= number(f"factor in {where}", layer.keys.get("factor", 1))
            shift += number(f"shift in {where}", layer.keys.get("shift", 0))
            keys |= layer.keys
    return keys | {"factor": factor, "shift": shift}


def _surprises(common: Keys, layers: tuple[_Layer, ...]) -> list[str]:
    """Where a key replaces another that its writer may have meant it to combine with."""
    found = []
    for index, layer in enumerate(layers):
        for key, value in layer.keys.items():
            if key not in _NEUTRAL:
                rivals = [x for x in layers[:index] if x.keys.get(key, value) != value]
                found += [f"{key} in {layer.where} replaces that in {x.where}" for x in rivals]
            elif layer.replaces_all and common.get(key, _NEUTRAL[key]) != _NEUTRAL[key]:
                verb = "multiply" if key == "factor" else "add to"
                found.append(
                    f"{key} = {value:g} in {layer.where} replaces the {common[key]} in "
                    f"[mortality], and does not {verb} it; give each sex its whole {key}, and "
                    "leave it out of [mortality]"
                )
    return found


def _shifts_that_replaced(layers: tuple[_Layer, ...], total: float) -> list[str]:
    """In 0.2.0 the last shift replaced all before it, and a file of its time may mean that."""
    shifting = [layer for layer in layers if "shift" in layer.keys]
    if not shifting or shifting[-1].keys["shift"] == total:
        return []
    return [
        f"the shift in {shifting[-1].where} is added to the others, to make {total:g}, but release "
        f"0.2.0 let it replace them; write format_version = {_SHIFTS_ADD_SINCE} if they are to add"
    ]


def _improvement(keys: Keys, where: str, locate: Locate) -> Keys:
    if "improvement" not in keys or "base_year" not in keys:
        raise ValueError(f"{where} needs both improvement and base_year, or neither")
    scale = keys["improvement"]
    if isinstance(scale, str | dict):
        options = {"file": scale} if isinstance(scale, str) else dict(scale)
        path = locate(options.pop("file", ""))
        scale = called_with(read_improvement, options, where, path=path)
    return {"scale": scale, "base_year": keys["base_year"]}


def _mortality(keys: Keys, where: str, locate: Locate) -> Mortality:
    changes = ("factor", "shift", "improvement", "base_year")
    law = _unchanged({key: x for key, x in keys.items() if key not in changes}, where, locate)
    if keys["shift"]:
        law = law.shifted(keys["shift"])
    if keys["factor"] == 1:
        return law
    warn_if_percent_factor(f"factor in {where}", keys["factor"])
    with units_known():
        return law.scaled(keys["factor"])


def _unchanged(keys: Keys, where: str, locate: Locate) -> Mortality:
    if ("law" in keys) == ("file" in keys):
        section(where, keys, ["law", "file", "male", "female", "by", "alpha0", "alpha1", "alpha2"])
        raise ValueError(f"{where} needs either the key 'law' or the key 'file'")
    options = {key: x for key, x in keys.items() if key not in ("law", "file")}
    if "file" in keys:
        return called_with(read_mortality, options, where, path=locate(keys["file"]))
    choice(f"law in {where}:", str(keys["law"]).lower(), ["gompertz-makeham"])
    return called_with(GompertzMakeham, options, where)
