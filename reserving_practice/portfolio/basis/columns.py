"""The fields of a policy, and where a file holds them: the sections [columns] and [policies]."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from reserving_lib._checks import choice, number, unknown

from ...readers.values import unmarked
from .faults import BasisError, under
from .sections import section

REQUIRED = ("policy_id", "product", "age", "term", "duration", "benefit", "premium")
LINKED = ("threshold", "adjustment", "rate_integral")
DATES = ("issue_date", "birth_date", "second_birth_date")
FREQUENCIES = ("premium_frequency", "benefit_frequency")
OF_ANNUITIES = ("escalation", "guarantee", "spouse_share")
FIELDS = (
    *REQUIRED,
    *("sex", "count", "premium_term", "second_age", "second_sex", "status"),
    *LINKED,
    *DATES,
    *FREQUENCIES,
    *OF_ANNUITIES,
)
TEXT = ("policy_id", "product", "sex", "second_sex", "status", *DATES, *FREQUENCIES)
NUMBERS = tuple(name for name in FIELDS if name not in TEXT)
SHARES = (*LINKED, "escalation", "spouse_share")
MONEY = ("benefit", "premium", "count")

_TYPES = ("number", "text", "flag", "date")

# What a number in each unit is divided by.
_TIME_UNITS = {"years": 1.0, "months": 12.0, "days": 365.25}
_SHARE_UNITS = {"decimal": 1.0, "percent": 100.0}
_MONEY_UNITS = {"ones": 1.0, "cents": 100.0, "thousands": 1e-3, "millions": 1e-6}
_TIMES = ("age", "second_age", "term", "duration", "premium_term", "guarantee")
_UNITS = {
    **dict.fromkeys(_TIMES, _TIME_UNITS),
    **dict.fromkeys(SHARES, _SHARE_UNITS),
    "benefit": _MONEY_UNITS,
    "premium": {**_MONEY_UNITS, "per month": 1 / 12, "per quarter": 1 / 4},
}


@dataclass(frozen=True)
class Source:
    """Where one column of the policies comes from: a heading of the file, or a constant."""

    heading: str | None = None
    value: object = None
    divisor: float = 1.0
    codes: Mapping[str, str] = field(default_factory=dict)
    type: str | None = None  # What a user's product is given, if the basis declares it.


@dataclass(frozen=True)
class Reading:
    """How to read a policy file. None leaves a choice to what the file shows."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    cells: str | None = None
    day_first: bool | None = None


@under("policies")
def reading_of(entries: object) -> Reading:
    keys = section("[policies]", entries, vars(Reading()))
    choice("decimal", keys.get("decimal", "."), ".,")
    if not isinstance(keys.get("day_first", True), bool):
        message = f"day_first must be true or false, got {keys['day_first']!r}"
        raise BasisError(message, "day_first")
    return Reading(**keys)


@under("columns")
def sources_of(entries: object, of_mortality: Collection[str]) -> dict[str, Source]:
    """Any name other than a field's or one `of_mortality` needs a type, so that a typo shows."""
    known = dict.fromkeys([*FIELDS, *of_mortality])
    sources = {}
    for name, entry in section("[columns]", entries).items():
        has_type = isinstance(entry, Mapping) and "type" in entry
        if name not in known and not has_type:
            error = unknown("key in [columns]:", name, known)
            raise BasisError(f'{error}. A column of your own needs a type, such as "number"', name)
        with under(name):
            sources[name] = _source(name, entry)
    return sources


def _source(name: str, entry: object) -> Source:
    where = f"[columns.{name}]"
    if isinstance(entry, str):
        return Source(heading=entry)
    keys = section(where, entry, _keys_for(name))
    kind = _type(name, keys["type"], where) if "type" in keys else None
    codes = _codes(section(f"{where} codes", keys.get("codes", {})), kind)
    divisor = 1.0
    if "unit" in keys:
        with under("unit"):
            divisor = _UNITS[name][choice(f"unit in {where}:", keys["unit"], _UNITS[name])]
    if "value" not in keys:
        return Source(str(keys.get("column", name)), None, divisor, codes, kind)

    if "column" in keys or name == "policy_id":
        raise ValueError(f"{where} cannot be a constant value as well as a column")
    if name in NUMBERS:
        with under("value"):
            number(f"{where} value", keys["value"], infinite=True)
    return Source(None, keys["value"], divisor, codes, kind)


def _keys_for(name: str) -> list[str]:
    keys = ["column", "value", "type"]
    if name not in NUMBERS:
        keys.append("codes")
    if name in _UNITS:
        keys.append("unit")
    return keys


@under("type")
def _type(name: str, given: object, where: str) -> str:
    kind = choice(f"type in {where}:", given, _TYPES)
    if name in ("life", "rates"):
        raise ValueError(f"{where}: a policy's {name} is not a column; give yours another name")
    if name in (*NUMBERS, *FREQUENCIES) and kind != "number":
        raise ValueError(f'{where}: {name} is always a number, so its type cannot be "{kind}"')
    return kind


def _codes(given: Mapping[str, object], kind: str | None) -> dict[str, str]:
    codes = {}
    for code, meaning in given.items():
        # A number is spelt without a decimal mark, so it reads alike in every file.
        if kind == "number" and isinstance(meaning, float):
            meaning = unmarked(meaning)
        codes[str(code)] = str(meaning)
    return codes
