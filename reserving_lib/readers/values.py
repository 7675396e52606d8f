"""Single cells: numbers, dates and headings in their usual spellings."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

MISSING = {"", ".", "..", "...", "-", ":", "na", "n/a", "#n/a", "nan", "nd", "null", "none", "n.a."}

_GROUPING = re.compile(r"[ '’]")
_CURRENCY = re.compile(r"^[$€£¥] ?| ?[$€£¥]$")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?$"
    )
    for mark, group in (".,", ",.")
}
EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"
_PARTS = {"%": 100.0, "‰": 1000.0}


def clean(cell: Any) -> Any:
    """Trim text and make its spaces and dashes plain; leave other cells as they are."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if not cell.isascii():
        cell = re.sub(r"[\u00a0\u202f\u2009]", " ", cell)
        cell = re.sub(r"[\u200b\ufeff]", "", re.sub(r"[\u2212\u2013\u2014]", "-", cell))
    cell = cell.strip()
    if cell.startswith('="') and cell.endswith('"'):  # how spreadsheets are told to keep text
        return cell[2:-1]
    return cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


@lru_cache(maxsize=65_536, typed=True)
def simplify(cell: Any) -> str:
    """Lower-case words without accents or punctuation, for comparing headings."""
    text = unicodedata.normalize("NFKD", as_text(cell)).casefold()
    text = "".join(c for c in text if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+|[%‰]", text))


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


def _bare(text: str) -> str:
    return text[:-1].rstrip() if text[-1:] in _PARTS else _CURRENCY.sub("", text)


def has_unit(cell: Any) -> bool:
    return isinstance(cell, str) and cell[-1:] in _PARTS


def unmarked(number: float, power: int = 0) -> str:
    """`number` times 10^`power`, as digits and an exponent, which read alike under either mark."""
    sign, digits, exponent = Decimal(repr(number)).normalize().as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{int(exponent) + power}"


def to_number(cell: Any, mark: str | None = None) -> float | None:
    """The cell's number, or None. Without a decimal `mark`, a comma in it is taken for one."""
    mark = mark or ("," if isinstance(cell, str) and "," in cell else ".")
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell) if math.isfinite(cell) else None
    if not isinstance(cell, str) or not _NUMBER[mark].match(text := _bare(cell)):
        return None
    text = _GROUPING.sub("", text).replace("," if mark == "." else ".", "").replace(",", ".")
    value = float(text) / _PARTS.get(cell[-1], 1.0)
    return value if math.isfinite(value) else None


def leading_number(cell: Any) -> float | None:
    """The number in a cell such as "60 lat", whose only other content is words after it."""
    match = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?[^\W\d][^\d%]*", as_text(cell))
    return to_number(match[1]) if match else None


def is_number(cell: Any) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def looks_numeric(cell: Any) -> bool:
    return is_number(cell) or date_parts(cell) is not None


def decimal_mark(cells: Iterable[Any]) -> str | None:
    """The mark that most cells can only be read with; None if all read both ways."""
    votes = 0
    for cell in cells:
        if isinstance(cell, str):
            text = _bare(cell)
            votes += bool(_NUMBER["."].match(text)) - bool(_NUMBER[","].match(text))
    return None if votes == 0 else "." if votes > 0 else ","


def reads_either_way(cell: Any) -> bool:
    return isinstance(cell, str) and re.match(EITHER_WAY, _bare(cell)) is not None


_MONTH_NAMES = "jan,feb,mar mär mrz,apr,may mai,jun,jul,aug,sep,oct okt,nov,dec dez des"
_MONTHS = {x: k for k, names in enumerate(_MONTH_NAMES.split(","), 1) for x in names.split()}
_EXCEL_EPOCH = dt.date(1899, 12, 30)
_CLOCK = re.compile(
    r"[T ]+\d{1,2}:\d{2}(:\d{2}(\.\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d{2}:?\d{2})?$", re.I
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.M](\d{1,2})(?:[-/.](\d{1,2}))?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d\d)")
_NAMED = re.compile(
    r"(?:(\d{1,2})(?:st|nd|rd|th)?[-/. ]*)?([^\W\d_]{3,9})[-/. ]*"
    r"(?:(\d{1,2})(?:st|nd|rd|th)?[-/, ]+)?(\d{4}|\d\d)"
)


def _full_year(text: str) -> int:
    """A two-digit year is taken to lie in the past."""
    if len(text) == 4:
        return int(text)
    return int(text) + (2000 if 2000 + int(text) <= dt.date.today().year else 1900)


def date_parts(cell: Any) -> tuple[int, int, int, str] | None:
    """(year, month, day, ""), or (year, first, second, separator) if either may be the day."""
    if isinstance(cell, dt.date):
        return cell.year, cell.month, cell.day, ""
    text = _WEEKDAY.sub("", _CLOCK.sub("", as_text(cell)))
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (match[k] or match[k + 3] for k in (1, 2, 3))
        return (int(year), int(month), int(day or 1), "") if 1600 < int(year) < 2300 else None
    if match := _YEAR_LAST.fullmatch(text):
        return _full_year(match[4]), int(match[1]), int(match[3]), match[2]
    if (match := _NAMED.fullmatch(text)) and (named := _MONTHS.get(match[2][:3].lower())):
        return _full_year(match[4]), named, int(match[1] or match[3] or 1), ""
    return None


def is_date(cell: Any) -> bool:
    """Also for the day numbers by which Excel stores the years 1927 to 2119."""
    return date_parts(cell) is not None or re.fullmatch(r"[1-7]\d{4}", as_text(cell)) is not None


def day_comes_first(cells: Sequence[Any]) -> bool | None:
    """In dates such as 01/02/2024, going by all `cells`; None if they leave it open."""
    dates = _with_day_or_month_first(cells).values()
    days = sum(first > 12 for _, first, _, _ in dates)
    months = sum(second > 12 for _, _, second, _ in dates)
    if not days and not months and in_either_order(cells):
        return None
    return days >= months


def in_either_order(cells: Sequence[Any]) -> list[Any]:
    """The dates whose spelling does not tell the day from the month. With dots, the day leads."""
    dates = _with_day_or_month_first(cells)
    return [cell for cell, (_, _, _, separator) in dates.items() if separator != "."]


def _with_day_or_month_first(cells: Sequence[Any]) -> dict[Any, tuple[int, int, int, str]]:
    return {cell: x for cell in cells if (x := date_parts(cell)) and x[3] and x[1] != x[2]}


def to_date(cell: Any, day_first: bool) -> dt.date | None:
    if (parts := date_parts(cell)) is None:
        serial = re.fullmatch(r"([1-7]?\d{4}|[1-9]\d\d)(?:[.,]\d+)?", as_text(cell))
        is_year = serial and 1800 < int(serial[1]) < 2200
        return _EXCEL_EPOCH + dt.timedelta(int(serial[1])) if serial and not is_year else None
    year, month, day, separator = parts
    try:
        return dt.date(year, *((day, month) if separator and day_first else (month, day)))
    except ValueError:
        return None


_SEXES = {
    "male": "m male males man men mann manner mannlich maenner menn homme hommes masculin hombre "
    "hombres varones masculino homens maschi uomini mannen",
    "female": "f w k female females woman women frau frauen weiblich kvinne kvinner femme femmes "
    "feminin mujer mujeres femenino feminino mulheres femmine donne vrouwen kvinnor kvinder",
    "total": "t total both all unisex persons insgesamt begge ensemble ambos totale",
}
_SEX_WORDS = {word: sex for sex, words in _SEXES.items() for word in words.split()}


def sex_in(text: Any, initials: bool = True) -> str | None:
    """The one sex that a label names, if it does. "Total males" are male."""
    words = [x for x in simplify(text).split() if initials or (len(x) > 1 and x != "all")]
    found = {_SEX_WORDS[x] for x in words if x in _SEX_WORDS and (x != "t" or len(words) == 1)}
    found = found - {"total"} or found
    return found.pop() if len(found) == 1 else None
