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
from .faults import BasisError, Key, key_of, under
from .mortalities import projection_of
from .sections import Keys, Locate, called_with, read_with, section

_SEXES = ("male", "female", "total")
_NEUTRAL = {"factor": 1, "shift": 0}
_SHIFTS_ADD_SINCE = 3  # This format is the first that 0.2.0 could not read.


class _Layer(NamedTuple):
    """The keys that one code of one column brings. Its `section` is counted from [mortality]."""

    section: Key
    keys: Keys
    replaces_all: bool  # Whether its factor and shift replace too, as those of a sex do.

    @property
    def code(self) -> str:
        return self.section[-1]

    @property
    def where(self) -> str:
        return _heading(self.section)


def _heading(key: Key) -> str:
    return f"[{'.'.join(['mortality', *key])}]"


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
        where = _heading(codes)
        keys = _combined(common, layers, where)
        surprises += _surprises(common, layers)
        if format_version < _SHIFTS_ADD_SINCE:
            surprises += _shifts_that_replaced(layers, keys["shift"])
        try:
            if "improvement" in keys or "base_year" in keys:
                improvements[codes] = _improvement(keys, where, locate)
            laws[codes] = _mortality(keys, where, locate)
        except ValueError as error:
            raise BasisError(str(error), *_as_written(key_of(error), common, layers)) from None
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
        columns["sex"] = [_layer((sex,), common[sex], True) for sex in sexes]
    with under("by"):
        by_column = section("[mortality.by]", common.get("by", {}))
    for column, entries in by_column.items():
        where = f"[mortality.by.{column}]"
        is_second_for_sex = column in columns
        if is_second_for_sex:
            warn(f"{where} replaces [mortality.{sexes[0]}], which is not used; keep one of them")
        with under("by", column):
            by_code = section(where, entries)
        columns[column] = [
            _layer(("by", column, code), keys, is_second_for_sex) for code, keys in by_code.items()
        ]
    return columns


def _layer(key: Key, entries: object, replaces_all: bool) -> _Layer:
    with under(*key):
        return _Layer(key, section(_heading(key), entries), replaces_all)


def _as_written(key: Key, common: Keys, layers: tuple[_Layer, ...]) -> Key:
    """Where the file sets one of the combined keys: in the last layer that has it, if any does."""
    name = key[0] if key else None
    for layer in reversed(layers):
        if name in layer.keys:
            return *layer.section, *key
    if name in common or not layers:
        return key
    return layers[-1].section


def _combined(common: Keys, layers: tuple[_Layer, ...], where: str) -> Keys:
    replacing = tuple(layer for layer in layers if layer.replaces_all)
    keys = _NEUTRAL | common
    for layer in replacing:
        keys |= layer.keys
    with under(*_as_written(("factor",), common, replacing)):
        factor = number(f"factor in {where}", keys["factor"], at_least=0)
    with under(*_as_written(("shift",), common, replacing)):
        shift = number(f"shift in {where}", keys["shift"])
    for layer in layers:
        if layer.replaces_all:
            continue
        with under(*layer.section, "factor"):
            factor *= number(f"factor in {where}", layer.keys.get("factor", 1), at_least=0)
        with under(*layer.section, "shift"):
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
        given = "improvement" if "improvement" in keys else "base_year"
        raise BasisError(f"{where} needs both improvement and base_year, or neither", given)
    scale = keys["improvement"]
    if isinstance(scale, str | dict):
        options = {"file": scale} if isinstance(scale, str) else scale
        with under("improvement"):
            scale = read_with(read_improvement, options, "file", where, locate)
    return projection_of({"scale": scale, "base_year": keys["base_year"]})._asdict()


def _mortality(keys: Keys, where: str, locate: Locate) -> Mortality:
    changes = ("factor", "shift", "improvement", "base_year")
    law = _unchanged({key: x for key, x in keys.items() if key not in changes}, where, locate)
    if keys["shift"]:
        with under("shift"):
            law = law.shifted(keys["shift"])
    if keys["factor"] == 1:
        return law
    warn_if_percent_factor(f"factor in {where}", keys["factor"])
    with units_known():
        return law.scaled(keys["factor"])


def _unchanged(keys: Keys, where: str, locate: Locate) -> Mortality:
    if ("law" in keys) == ("file" in keys):
        section(where, keys, ["law", "file", "male", "female", "by", "alpha0", "alpha1", "alpha2"])
        raise BasisError(f"{where} needs either the key 'law' or the key 'file'", "file")
    if "file" in keys:
        return read_with(read_mortality, keys, "file", where, locate)
    options = dict(keys)
    with under("law"):
        choice(f"law in {where}:", str(options.pop("law")).lower(), ["gompertz-makeham"])
    return called_with(GompertzMakeham, options, where)
