"""Series by single years of age: which one is meant, and its values."""

import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from .._checks import warn
from . import soa
from .choices import narrow, not_found, parts, tag
from .files import kind_of, read_sheets
from .layout import YEAR, Key, series_in
from .series import Entry, Series
from .values import as_text, sex_in, simplify, to_number

_AGE_CELL = re.compile(
    r"(?:age |y|y_ge|>= ?)?\[?(\d{1,3})\]?(?:[.,]0*)?(?: ?- ?(\d{1,3}))? ?"
    r"(?:years?|yrs?|år|jahre?|ans?|años?)? ?(?:\+|(?:and|or|og|und|et|y) .*)?"
)
_UNDER_ONE = re.compile(r"(< ?|under |less than |y_lt)1( year)?")
_YEAR_HEADING = r"(calendar )?(years?|ar|jahr|annee|ano|period|time|time period|tid|ref date)"
_SEX_HEADING = r"sex|sexo|gender|kj.nn|geschlecht|sexe|kon"
_RAGGED_FROM = 100  # the age from which small populations leave holes in a table


def _age(cell: Any) -> int | None:
    text = as_text(cell).lower()
    if "e+" in text:
        text = as_text(to_number(text))
    if _UNDER_ONE.fullmatch(text):
        return 0
    match = _AGE_CELL.fullmatch(text)
    return None if not match or (match[2] and int(match[2]) != int(match[1]) + 1) else int(match[1])


_AGE = Key(
    "single year of age",
    r"((attained|exact|vollendetes|issue|entry|select\w*) )?"
    r"(age|ages|alter|alder|edad|eta|idade|leeftijd)( .*)?|x|y|x y|x \d+",
    lambda cell: _age(cell) is not None,
    lambda cells: (
        [_age(x) for x in cells] == [(_age(cells[0]) or 0) + k for k in range(len(cells))]
    ),
    labels=f"{_YEAR_HEADING}|{_SEX_HEADING}|duration|policy year",
)


def candidates(
    path: Path, sex: Any, year: Any, sheet: str | None, cells: str | None
) -> list[Series]:
    """The file's series for this `sex` and `year`, each tagged with what would choose it."""
    is_xml = kind_of(path) == "xml" and cells is None and sheet is None
    sheets = [] if is_xml else read_sheets(path, sheet, cells)
    found = soa.from_xml(path) if is_xml else soa.from_sheet(sheets[0]) or series_in(sheets, _AGE)
    if not found:
        raise not_found("single years of age")
    for series in found:
        series.tags |= _sex_and_year(series)
    _keep_select_table_whole(found)
    found = tag(found, "column", _name)
    return narrow(narrow(found, "sex", sex and (sex_in(sex) or sex)), "year", year)


def _keep_select_table_whole(found: list[Series]) -> None:
    """An SOA file's only other table is the ultimate part of its select one, whatever its words."""
    *select, ultimate = found
    by_duration = all(
        x.labels.get(soa.TABLE) == "1" and "dura" in simplify(x.beside[0]) for x in select
    )
    if len(select) > 1 and by_duration and ultimate.tags["sex"] != select[0].tags["sex"]:
        if ultimate.tags["sex"] and select[0].tags["sex"]:
            warn(
                f"the select rates are described as {select[0].tags['sex']} and the ultimate ones "
                f"as {ultimate.tags['sex']}; they are read as one table"
            )
        sex = select[0].tags["sex"] or ultimate.tags["sex"]
        for series in found:
            series.tags["sex"] = sex


def chosen(found: list[Series], column: Any, *aliases: Any) -> list[Series]:
    def words(series: Series) -> list[str]:
        """Any run of whole words in its name, if that is what was asked for."""
        name, wanted = (f" {simplify(x)} " for x in (series.tags["column"], column))
        return [as_text(column)] * (wanted in name and not wanted.strip().isdigit())

    def number(series: Series) -> list[str]:
        return [series.labels.get(soa.TABLE, series.own)]

    return narrow(found, "column", column, number, *aliases, parts, words)


def _role(heading: str, label: str) -> str | None:
    if re.fullmatch(_SEX_HEADING, simplify(heading)) or (
        sex_in(label, initials=False) and len(label.split()) == 1
    ):
        return "sex"
    return (
        "year" if re.fullmatch(_YEAR_HEADING, simplify(heading)) or YEAR.fullmatch(label) else None
    )


def _name(series: Series) -> str:
    if soa.TABLE in series.labels:
        return series.label
    others = [x for heading, x in series.labels.items() if not _role(heading, x)]
    return " ".join([*others, series.label or str(series.entries[0].column + 1)])


def _sex_and_year(series: Series) -> dict[str, str]:
    """From the nearest text that names one: labels, headings, caption, sheet, title."""
    if soa.TABLE in series.labels:
        sex = sex_in(series.title, initials=False) or sex_in(series.label, initials=False)
        return {"sex": sex or "", "year": series.own * ("year" in simplify(series.beside[0]))}
    name = _name(series)
    outer = (series.caption, series.sheet.name, f"{series.sheet.name} {series.title}")
    sexes = [
        sex_in(re.sub(r"(?i)\bm[ _(]+x", "", name)),
        *(sex_in(x, initials=False) for x in outer),
    ]
    symbols = {
        re.sub(r"[^a-z]", "", simplify(x).partition(" ")[0]) for x in [series.own, *series.beside]
    }
    if {"qx", "qy"} <= symbols and (letter := re.match(r"q ?([xy])", simplify(series.own))):
        sexes.insert(1, "male" if letter[1] == "x" else "female")  # the German custom
    years = [
        YEAR.findall(name)[:1],
        *(set(YEAR.findall(x)) for x in (outer[1], outer[0], outer[2])),
    ]
    tags = {
        "sex": next(filter(None, sexes), ""),
        "year": next((min(x) for x in years if len(x) == 1), ""),
    }
    for heading, label in series.labels.items():
        if role := _role(heading, label):
            tags[role] = sex_in(label) or label if role == "sex" else label
    return tags


def by_age(
    series: Series, decimal: str | None, large: bool = False
) -> list[tuple[int, float, Entry]]:
    """(age, value, entry) for consecutive ages."""
    if "age" not in simplify(series.key_heading) and soa.TABLE in series.labels:
        raise ValueError(f"the table is by {series.key_heading!r}, not by age")
    found = series.in_order(_age, series.numbers(decimal, large), "age")
    for (age, _, _), (following, _, entry) in pairwise(found):
        if following != age + 1:
            raise ValueError(
                f"{series.place(series.sheet, entry.row)}: a gap in ages, from {age} to "
                f"{following}; a table must be by single years, with no gap after age {age}"
            )
    if not (known := [k for k, (_, value, _) in enumerate(found) if value is not None]):
        raise series.error(series.entries[0], "every value is missing")
    shares_rows = bool(series.beside or series.labels)  # it may then cover fewer ages than the rest
    last = known[-1] if shares_rows or found[known[-1]][0] >= _RAGGED_FROM else len(found)
    found = found[known[0] * shares_rows : last + 1]
    for k, (age, value, entry) in enumerate(found):
        if value is None and age >= _RAGGED_FROM:
            return found[:k]
        if value is None:
            raise series.error(entry, f"the value for age {age} is missing")
    return found


def table_name(file: Path, series: Series) -> str:
    if soa.TABLE in series.labels:
        return series.title
    return " ".join([file.stem, *(series.tags[x] for x in ("sex", "year") if series.tags[x])])
