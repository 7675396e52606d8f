"""Single cells that hold dates, in their usual spellings."""

import datetime as dt
import re
from collections.abc import Sequence
from typing import NamedTuple

from .values import as_text, is_number

_MONTH_NAMES = "jan,feb,mar mär mrz,apr,may mai,jun,jul,aug,sep,oct okt,nov,dec dez des"
_MONTHS = {
    name: month
    for month, spellings in enumerate(_MONTH_NAMES.split(","), start=1)
    for name in spellings.split()
}

_EXCEL_EPOCH = dt.date(1899, 12, 30)
_POSSIBLE_YEARS = range(1601, 2300)  # Other digits that look like a date are a number.
_YEARS_NOT_SERIALS = range(1801, 2200)  # A number among these is a year, not one of Excel's days.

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


class DateParts(NamedTuple):
    """If the spelling leaves the order open, `month` and `day` are only its first two numbers."""

    year: int
    month: int
    day: int
    separator: str = ""  # The one between those numbers, and empty if the order is known.


def _full_year(text: str) -> int:
    """A two-digit year is taken to lie in the past."""
    if len(text) == 4:
        return int(text)
    this_century = 2000 + int(text)
    return this_century if this_century <= dt.date.today().year else this_century - 100


def date_parts(cell: object) -> DateParts | None:
    if isinstance(cell, dt.date):
        return DateParts(cell.year, cell.month, cell.day)
    text = _WEEKDAY.sub("", _CLOCK.sub("", as_text(cell)))
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = match.group(1, 2, 3) if match[1] else match.group(4, 5, 6)
        if int(year) not in _POSSIBLE_YEARS:
            return None
        return DateParts(int(year), int(month), int(day or 1))
    if match := _YEAR_LAST.fullmatch(text):
        first, separator, second, year = match.groups()
        return DateParts(_full_year(year), int(first), int(second), separator)
    if match := _NAMED.fullmatch(text):
        day_before, name, day_after, year = match.groups()
        named_month = _MONTHS.get(name[:3].lower())
        if named_month:
            return DateParts(_full_year(year), named_month, int(day_before or day_after or 1))
    return None


def looks_numeric(cell: object) -> bool:
    return is_number(cell) or date_parts(cell) is not None


def is_date(cell: object) -> bool:
    """Also for the day numbers by which Excel stores the years 1927 to 2119."""
    return date_parts(cell) is not None or re.fullmatch(r"[1-7]\d{4}", as_text(cell)) is not None


def day_comes_first(cells: Sequence[object]) -> bool | None:
    """In dates such as 01/02/2024, going by all `cells`; None if they leave it open."""
    dates = _of_open_order(cells).values()
    with_day_first = sum(1 for date in dates if date.month > 12)
    with_month_first = sum(1 for date in dates if date.day > 12)
    if not with_day_first and not with_month_first and in_either_order(cells):
        return None
    return with_day_first >= with_month_first


def in_either_order(cells: Sequence[object]) -> list[object]:
    """The dates whose spelling does not tell the day from the month. With dots, the day leads."""
    return [cell for cell, date in _of_open_order(cells).items() if date.separator != "."]


def _of_open_order(cells: Sequence[object]) -> dict[object, DateParts]:
    """The dates that would change if their day and month were swapped."""
    found = {}
    for cell in cells:
        date = date_parts(cell)
        if date and date.separator and date.month != date.day:
            found[cell] = date
    return found


def to_date(cell: object, day_first: bool) -> dt.date | None:
    parts = date_parts(cell)
    if parts is None:
        return _from_serial_number(cell)
    try:
        if parts.separator and day_first:
            return dt.date(parts.year, month=parts.day, day=parts.month)
        return dt.date(parts.year, parts.month, parts.day)
    except ValueError:
        return None


def _from_serial_number(cell: object) -> dt.date | None:
    match = re.fullmatch(r"([1-7]?\d{4}|[1-9]\d\d)(?:[.,]\d+)?", as_text(cell))
    if not match or int(match[1]) in _YEARS_NOT_SERIALS:
        return None
    return _EXCEL_EPOCH + dt.timedelta(days=int(match[1]))
