"""The fields of a policy, and which column of a file holds each."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..._checks import choice, number, section
from ...readers.values import simplify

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
SHARES = (*LINKED, "escalation", "spouse_share")
MONEY = ("benefit", "premium", "count")

_STANDS_IN = {"age": "birth_date", "duration": "issue_date"}
_TIME_UNITS = {"years": 1.0, "months": 12.0, "days": 365.25}
_MONEY_UNITS = {"ones": 1.0, "cents": 100.0, "thousands": 1e-3, "millions": 1e-6}
_UNITS = {
    **dict.fromkeys(
        ("age", "second_age", "term", "duration", "premium_term", "guarantee"), _TIME_UNITS
    ),
    **dict.fromkeys(SHARES, {"decimal": 1.0, "percent": 100.0}),  # noqa: RUF024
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


def source_of(name: str, entry: Any) -> Source:
    """From an entry under [columns]."""
    where, is_text = f"[columns.{name}]", name in TEXT or name not in FIELDS
    keys = ["column", "value", *["codes"] * is_text, *["unit"] * (name in _UNITS)]
    entry = {"column": entry} if isinstance(entry, str) else section(where, entry, keys)
    if "value" in entry and ("column" in entry or name == "policy_id"):
        raise ValueError(f"{where} cannot be a constant value as well as a column")
    if "value" in entry and not is_text:
        number(f"{where} value", entry["value"], infinite=True)
    divisor = 1.0
    if "unit" in entry:
        divisor = _UNITS[name][choice(f"unit in {where}:", entry["unit"], _UNITS[name])]
    column = None if "value" in entry else str(entry.get("column", name))
    codes = section(f"{where} codes", entry.get("codes", {}))
    return Source(column, entry.get("value"), divisor, {str(k): str(v) for k, v in codes.items()})


def key_of(heading: Any) -> str:
    return simplify(str(heading).split("\0")[0]).replace(" ", "")


def find_heading(name: str, headings: Sequence[str]) -> str | None:
    found = [x for x in headings if key_of(x) == key_of(name)]
    if len(found) > 1:
        raise ValueError(f"the column {name!r} appears {len(found)} times")
    return found[0] if found else None


def wanted_headings(mapped: Mapping[str, Source]) -> dict[str, str]:
    """A column called "status" may mean anything, so it counts only if it is mapped."""
    names = {name: name for name in FIELDS if name != "status"}
    names |= {name: source.column or "" for name, source in mapped.items()}
    return {name: heading for name, heading in names.items() if heading}


def match(headings: list[str], mapped: Mapping[str, Source]) -> dict[str, str]:
    """The heading of each field that the file has."""
    wanted = wanted_headings(mapped)
    columns = {name: found for name, x in wanted.items() if (found := find_heading(x, headings))}
    spare, problems = {key_of(x): x for x in headings if x not in columns.values()}, []
    for name, heading in wanted.items():
        replaced = name == "term" or _STANDS_IN.get(name) in (*columns, *mapped)
        needed = name in mapped or (name in REQUIRED and not replaced)
        near = difflib.get_close_matches(key_of(heading), spare, 1, 0.6 if needed else 0.85)
        if name not in columns and (needed or (near and name in ("term", *LINKED))):
            problems.append(f"{heading!r}" + (f" (is {spare[near[0]]!r} meant?)" if near else ""))
    if problems:
        raise ValueError(
            f"missing column {', '.join(problems)}. The file has: {', '.join(headings)}. "
            "Rename its columns, or map them under [columns] in the basis"
        )
    return columns


def near_misses(spare: Sequence[str], absent: Sequence[str]) -> dict[str, str]:
    """For each spare heading that resembles an absent field, that field."""
    found, keys = {}, {key_of(name): name for name in absent}
    for heading in spare:
        holds = [x for x in absent if set(simplify(x).split()) <= set(simplify(heading).split())]
        near = [keys[x] for x in difflib.get_close_matches(key_of(heading), keys, 1, 0.75)]
        if holds or near:
            found[heading] = (holds or near)[0]
    return found
