"""Series by single years of age: which one is meant, and its values."""

import re
from collections import defaultdict
from functools import lru_cache
from itertools import chain, pairwise
from typing import Any

from .._checks import warn
from . import soa
from .blocks import YEAR, Key
from .choices import narrow, parts, tag
from .files import kind_of
from .layout import not_found, series_in
from .series import Entry, Series
from .sources import Document
from .values import as_text, leading_number, sex_in, simplify, to_number

_AGE_CELL = re.compile(
    r"(?:age |y|y_ge|>= ?)?\[?(\d{1,3})\]?(?:[.,]0*)?(?: ?- ?(\d{1,3}))? ?"
    r"(?:years?|yrs?|år|jahre?|ans?|años?)? ?(?:\+|(?:and|or|og|und|et|y) .*)?"
)
_UNDER_ONE = re.compile(r"(< ?|under |less than |y_lt)1( year)?")
_AND_BELOW = re.compile(r"(?:≤|<=) ?(\d{1,3})")
_SYMBOL = re.compile(r"(?i)\b[a-z](_?\d+)?[ _]?\(\s*[xy]\b|\bm[ _]+x")  # such as F(x): not a sex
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


def _age_in_any_language(cell: Any) -> int | None:
    if (age := _age(cell)) is not None:
        return age
    number = leading_number(cell)
    return int(number) if number is not None and number.is_integer() and number < 1000 else None


def grouped_age(cell: Any) -> int | None:
    """The 20 of "≤ 20", with which an improvement scale may start."""
    match = _AND_BELOW.fullmatch(as_text(cell))
    return int(match[1]) if match else None


def _any_age(cell: Any) -> int | None:
    age = _age_in_any_language(cell)
    return grouped_age(cell) if age is None else age


def _are_consecutive(cells: list[Any]) -> bool:
    first = _any_age(cells[0]) or 0
    return [_any_age(x) for x in cells] == list(range(first, first + len(cells)))


_AGE = Key(
    "single year of age",
    r"((attained|exact|vollendetes|issue|entry|select\w*) )?"
    r"(age|ages|alter|alder|edad|eta|idade|leeftijd)( .*)?|x|y|x y|x \d+",
    lambda cell: _age(cell) is not None or grouped_age(cell) is not None,
    _are_consecutive,
    labels=f"{_YEAR_HEADING}|{_SEX_HEADING}|duration|policy year",
    fits_loosely=lambda cell: _age_in_any_language(cell) is not None,
)


class ByAge:
    """The series of one `source`. Each part of it is searched once, however often it is asked."""

    def __init__(self, source: Document) -> None:
        self.source = source
        self._found: dict[tuple[str | None, str], list[Series]] = {}

    def candidates(self, sex: Any, year: Any, sheet: str | None, cells: str | None) -> list[Series]:
        """Those for this `sex` and `year`, each tagged with what would choose it."""
        if (part := (sheet, str(cells))) not in self._found:
            self._found[part] = self._search(sheet, cells)
        found = narrow(self._found[part], "sex", sex and (sex_in(sex) or sex))
        return narrow(found, "year", year, lambda x: YEAR.findall(x.tags["year"]))

    def _search(self, sheet: str | None, cells: str | None) -> list[Series]:
        file = self.source.file
        if file is not None and kind_of(file) == "xml" and cells is None and sheet is None:
            found = soa.from_xml(file)
        else:
            sheets = self.source.sheets(sheet, cells)
            found = soa.from_sheet(sheets[0]) or series_in(sheets, _AGE)
            if not found:
                raise not_found("single years of age", sheets)
        for series in found:
            series.tags |= {"sex": _sex(series), "year": _year(series)}
        _forget_disputed_sexes(found)
        _keep_select_table_whole(found)
        return tag(found, "column", _name)

    def name_of(self, series: Series) -> str:
        if soa.TABLE in series.labels:
            return series.title
        return " ".join(filter(None, [self.source.stem, series.tags["sex"], series.tags["year"]]))


def _keep_select_table_whole(found: list[Series]) -> None:
    """An SOA file's only other table is the ultimate part of its select one, whatever its words."""
    *select, ultimate = found
    by_duration = all(
        x.labels.get(soa.TABLE) == "1" and "dura" in simplify(x.other_axis) for x in select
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
    is_a_period = YEAR.search(label) or not re.search(r"[^\W\d]{2}.* .* ", label)
    is_year = re.fullmatch(_YEAR_HEADING, simplify(heading)) and is_a_period
    return "year" if is_year or YEAR.fullmatch(label) else None


def _name(series: Series) -> str:
    if soa.TABLE in series.labels:
        return series.label
    others = [x for heading, x in series.labels.items() if not _role(heading, x)]
    return " ".join([*others, series.label or str(series.entries[0].column + 1)])


def _labelled(series: Series, role: str) -> str | None:
    labels = [x for heading, x in series.labels.items() if _role(heading, x) == role]
    return labels[-1] if labels else None


def _sex_in_name(series: Series) -> str | None:
    name = _SYMBOL.sub("", _name(series))
    in_words = sex_in(name, initials=False)
    return in_words if in_words in ("male", "female") else sex_in(name)


@lru_cache(maxsize=64)
def _has_qx_and_qy(headings: frozenset[str]) -> bool:
    symbols = {re.sub(r"[^a-z]", "", simplify(x).partition(" ")[0]) for x in headings}
    return {"qx", "qy"} <= symbols


def _sex(series: Series) -> str:
    """From the nearest text that names one: labels, headings, caption, sheet, title."""
    if soa.TABLE in series.labels:
        return sex_in(series.title, initials=False) or sex_in(series.label, initials=False) or ""
    if (label := _labelled(series, "sex")) is not None:
        return sex_in(label) or label
    if named := _sex_in_name(series):
        return named
    if _has_qx_and_qy(series.in_block) and (letter := re.match(r"q ?([xy])", simplify(series.own))):
        return "male" if letter[1] == "x" else "female"  # the German custom
    around = (series.caption, series.sheet.name, f"{series.sheet.name} {series.title}")
    return next(filter(None, (sex_in(x, initials=False) for x in around)), "")


def _forget_disputed_sexes(found: list[Series]) -> None:
    """A sheet or a caption that names the other sex, and has no table of it, is a conflict.

    Such a table cannot be chosen by sex=, but only by its sheet or its column.
    """
    present = defaultdict(set)
    for series in found:
        present[series.sheet.name].add(series.tags["sex"])
    for series in (x for x in found if x.tags["sex"] in ("male", "female")):
        other = "male" if series.tags["sex"] == "female" else "female"
        claims = (sex_in(x, initials=False) for x in (series.caption, series.sheet.name))
        if other in claims and other not in present[series.sheet.name]:
            series.tags["sex"] = ""


def _year(series: Series) -> str:
    if soa.TABLE in series.labels:
        return series.own if "year" in simplify(series.other_axis) else ""
    if (label := _labelled(series, "year")) is not None:
        return label
    around = (series.sheet.name, series.caption, f"{series.sheet.name} {series.title}")
    years = chain([YEAR.findall(_name(series))[:1]], (set(YEAR.findall(x)) for x in around))
    return next((min(x) for x in years if len(x) == 1), "")


def by_age(
    series: Series, decimal: str | None, large: bool = False, grouped: bool = False
) -> list[tuple[int, float, Entry]]:
    """(age, value, entry) for consecutive ages. If `grouped`, the first may stand for all below."""
    if "age" not in simplify(series.key_heading) and soa.TABLE in series.labels:
        raise ValueError(f"the table is by {series.key_heading!r}, not by age")
    parse = _any_age if grouped else _age_in_any_language
    found = series.in_order(parse, series.numbers(decimal, large), "age")
    for (age, _, previous), (following, _, entry) in pairwise(found):
        if following != age + 1 or grouped_age(entry.key) is not None:
            problem = (
                f"a gap in ages, from {age} to {following}; a table must be by single years, with "
                f"no gap after age {age}"
            )
            raise series.key_error(problem, previous, entry)
    if not (known := [k for k, (_, value, _) in enumerate(found) if value is not None]):
        raise series.error(series.entries[0], "every value is missing")
    # A series that shares its rows with others may cover fewer ages than they do.
    shares_rows = bool(series.labels) or not series.is_alone
    last = known[-1] if shares_rows or found[known[-1]][0] >= _RAGGED_FROM else len(found)
    found = found[known[0] * shares_rows : last + 1]
    for k, (age, value, entry) in enumerate(found):
        if value is None and age >= _RAGGED_FROM and k > 0:
            return found[:k]
        if value is None:
            raise series.error(entry, f"the value for age {age} is missing")
    return found
