"""Series by single years of age: which one is meant, and its values."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from reserving_lib._checks import warn

from . import soa
from .blocks import YEAR, Key
from .choices import Names, narrow, parts, tag
from .files import kind_of
from .layout import not_found, series_in
from .series import Parsed, Series, see
from .sources import Document
from .values import as_text, leading_number, sex_in, simplify, to_number

_AGE_CELL = re.compile(
    r"(?:age |y|y_ge|>= ?)?\[?(\d{1,3})\]?(?:[.,]0*)?(?: ?- ?(\d{1,3}))? ?"
    r"(?:years?|yrs?|år|jahre?|ans?|años?)? ?(?:\+|(?:and|or|og|und|et|y) .*)?"
)
_UNDER_ONE = re.compile(r"(< ?|under |less than |y_lt)1( year)?")
_AND_BELOW = re.compile(r"(?:≤|<=) ?(\d{1,3})")
_SYMBOL = re.compile(r"(?i)\b[a-z](_?\d+)?[ _]?\(\s*[xy]\b|\bm[ _]+x")  # F(x) names no sex.
_YEAR_HEADING = r"(calendar )?(years?|ar|jahr|annee|ano|period|time|time period|tid|ref date)"
_SEX_HEADING = r"sex|sexo|gender|kj.nn|geschlecht|sexe|kon"
_OTHER_SEX = {"male": "female", "female": "male"}
_RAGGED_FROM = 100  # From this age on, small populations leave holes in a table.
_NO_AGE = 1000  # A larger number before a foreign word is a year.

AtAge = Parsed[int, float]


def _age(cell: object) -> int | None:
    text = as_text(cell).lower()
    if "e+" in text:
        text = as_text(to_number(text))
    if _UNDER_ONE.fullmatch(text):
        return 0
    match = _AGE_CELL.fullmatch(text)
    if not match:
        return None
    first, last = match.groups()
    is_one_year = last is None or int(last) == int(first) + 1  # As in "30-31".
    return int(first) if is_one_year else None


def _age_in_any_language(cell: object) -> int | None:
    if (age := _age(cell)) is not None:
        return age
    number = leading_number(cell)
    if number is None or not number.is_integer() or number >= _NO_AGE:
        return None
    return int(number)


def grouped_age(cell: object) -> int | None:
    """The 20 of "≤ 20", with which an improvement scale may start."""
    match = _AND_BELOW.fullmatch(as_text(cell))
    return int(match[1]) if match else None


def _any_age(cell: object) -> int | None:
    age = _age_in_any_language(cell)
    return grouped_age(cell) if age is None else age


def _are_consecutive(cells: Sequence[object]) -> bool:
    first = _any_age(cells[0]) or 0
    return [_any_age(x) for x in cells] == list(range(first, first + len(cells)))


_AGE = Key(
    name="single year of age",
    heading=r"((attained|exact|vollendetes|issue|entry|select\w*) )?"
    r"(age|ages|alter|alder|edad|eta|idade|leeftijd)( .*)?|x|y|x y|x \d+",
    fits=lambda cell: _age(cell) is not None or grouped_age(cell) is not None,
    starts=_are_consecutive,
    labels=f"{_YEAR_HEADING}|{_SEX_HEADING}|duration|policy year",
    fits_loosely=lambda cell: _age_in_any_language(cell) is not None,
)


class ByAge:
    """The series of one `source`. Each part of it is searched once, however often it is asked."""

    def __init__(self, source: Document) -> None:
        self.source = source
        self._found: dict[tuple[str | None, str], list[Series]] = {}

    def candidates(
        self, sex: str | None, year: int | str | None, sheet: str | None, cells: str | None
    ) -> list[Series]:
        """Those for this `sex` and `year`, each tagged with what would choose it."""
        part = sheet, str(cells)
        if part not in self._found:
            self._found[part] = self._search(sheet, cells)
        found = _of_sex(self._found[part], sex) if sex else self._found[part]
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
        _keep_select_table_whole(found)
        return tag(found, "column", _name)

    def name_of(self, series: Series) -> str:
        if soa.TABLE in series.labels:
            return series.title
        return " ".join(filter(None, [self.source.stem, series.tags["sex"], series.tags["year"]]))


def _keep_select_table_whole(found: list[Series]) -> None:
    """An SOA file's only other table is the ultimate part of its select one, whatever its words."""
    *select, ultimate = found
    if len(select) < 2:
        return
    by_duration = all(
        x.labels.get(soa.TABLE) == "1" and "dura" in simplify(x.other_axis) for x in select
    )
    select_sex = select[0].tags["sex"]
    ultimate_sex = ultimate.tags["sex"]
    if not by_duration or select_sex == ultimate_sex:
        return
    if select_sex and ultimate_sex:
        warn(
            f"the select rates are described as {select_sex} and the ultimate ones as "
            f"{ultimate_sex}; they are read as one table"
        )
    for series in found:
        series.tags["sex"] = select_sex or ultimate_sex


def chosen(found: list[Series], column: str | None, *aliases: Names) -> list[Series]:
    """Those that `column` names: by their whole name, their number, a part or a few words."""

    def number(series: Series) -> list[str]:
        return [series.labels.get(soa.TABLE, series.own)]

    def words(series: Series) -> list[str]:
        """What was asked for, if that is a run of whole words in its name."""
        wanted = simplify(column)
        is_within = f" {wanted} " in f" {simplify(series.tags['column'])} "
        return [as_text(column)] if is_within and not wanted.isdigit() else []

    return narrow(found, "column", column, number, *aliases, parts, words)


def _role(heading: str, label: str) -> str | None:
    """Whether a label gives the "sex" or the "year"."""
    is_a_sex = sex_in(label, initials=False) and len(label.split()) == 1
    if is_a_sex or re.fullmatch(_SEX_HEADING, simplify(heading)):
        return "sex"
    is_a_sentence = re.search(r"[^\W\d]{2}.* .* ", label)
    may_be_a_period = YEAR.search(label) or not is_a_sentence
    is_headed_so = re.fullmatch(_YEAR_HEADING, simplify(heading)) and may_be_a_period
    return "year" if is_headed_so or YEAR.fullmatch(label) else None


def naming_labels(series: Series) -> dict[str, str]:
    """The labels of its rows that give neither its sex nor its year."""
    if soa.TABLE in series.labels:
        return {}
    return {heading: x for heading, x in series.labels.items() if not _role(heading, x)}


def _name(series: Series) -> str:
    if soa.TABLE in series.labels:
        return series.label
    heading = series.label or str(series.entries[0].column + 1)
    return " ".join([*naming_labels(series).values(), heading])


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
    letter = re.match(r"q ?([xy])", simplify(series.own))
    if letter and _has_qx_and_qy(series.in_block):
        return "male" if letter[1] == "x" else "female"  # That is the German custom.
    around = (series.caption, series.sheet.name, f"{series.sheet.name} {series.title}")
    return next(filter(None, (sex_in(x, initials=False) for x in around)), "")


def _of_sex(found: list[Series], asked: str) -> list[Series]:
    """Those of the sex that is `asked` for, with a warning if the file leaves it in doubt."""
    sex = sex_in(asked) or asked
    own = narrow(found, "sex", sex)
    if sex not in _OTHER_SEX:
        return own
    other = _OTHER_SEX[sex]
    sheets_with_other = {x.sheet.name for x in found if x.tags["sex"] == other}
    cells = see(own[0].opening())

    def is_disputed(series: Series) -> bool:
        """Its sheet or its caption names the other sex, and has no table of that."""
        claims = (sex_in(x, initials=False) for x in (series.caption, series.sheet.name))
        return other in claims and series.sheet.name not in sheets_with_other

    undisputed = [x for x in own if not is_disputed(x)]
    if not undisputed:
        warn(
            f"the table is taken to be {sex}, although its sheet or its caption says {other}; "
            f"choose it by sheet= or column=, without sex={cells}"
        )
    # Beside F, an M is surely male. Beside H or V it is a Spanish woman.
    elif not sheets_with_other and len(str(asked)) > 1 and (letter := _initial_of(own[0])):
        warn(
            f"the letter {letter!r} is taken for {sex}, but some languages use it for {other}; "
            f"pass the letter that you mean, as in sex={letter!r}{cells}"
        )
    return undisputed or own


def _initial_of(series: Series) -> str | None:
    """The single letter that gives a series its sex, if no word does."""
    sex = series.tags["sex"]
    label = _labelled(series, "sex") or _SYMBOL.sub("", _name(series))
    texts = (label, series.caption, series.sheet.name, series.title)
    if any(sex_in(text, initials=False) == sex for text in texts):
        return None
    return next((word.upper() for word in simplify(label).split() if sex_in(word) == sex), None)


def _year(series: Series) -> str:
    """From the nearest text that names just one."""
    if soa.TABLE in series.labels:
        return series.own if "year" in simplify(series.other_axis) else ""
    if (label := _labelled(series, "year")) is not None:
        return label
    if in_name := YEAR.search(_name(series)):
        return in_name[0]
    for text in (series.sheet.name, series.caption, f"{series.sheet.name} {series.title}"):
        years = set(YEAR.findall(text))
        if len(years) == 1:
            return years.pop()
    return ""


def by_age(
    series: Series, decimal: str | None, large: bool = False, grouped: bool = False
) -> list[AtAge]:
    """Its values at consecutive ages. If `grouped`, the first age may stand for all below it."""
    if "age" not in simplify(series.key_heading) and soa.TABLE in series.labels:
        raise ValueError(f"the table is by {series.key_heading!r}, not by age")
    parse = _any_age if grouped else _age_in_any_language
    found = series.in_order(parse, series.numbers(decimal, large), "age")
    for previous, following in pairwise(found):
        if following.key != previous.key + 1 or grouped_age(following.entry.key) is not None:
            problem = (
                f"a gap in ages, from {previous.key} to {following.key}; a table must be by single "
                f"years, with no gap after age {previous.key}"
            )
            raise series.key_error(problem, previous.entry, following.entry)

    known = [index for index, at_age in enumerate(found) if at_age.value is not None]
    if not known:
        raise series.error(series.entries[0], "every value is missing")
    # A series that shares its rows with others may cover fewer ages than they do.
    if series.labels or not series.is_alone:
        found = found[known[0] : known[-1] + 1]
    values: list[AtAge] = []
    for age, value, entry in found:
        if value is not None:
            values.append(Parsed(age, value, entry))
        elif age >= _RAGGED_FROM and values:
            if later := [x.entry for x in found if x.key > age and x.value]:
                problem = f"the table ends before age {age}, whose value is missing"
                warn(f"{problem}, and the numbers after it are left out{see(series.cells(later))}")
            break
        else:
            raise series.error(entry, f"the value for age {age} is missing")
    return values
