"""A column of cells as dates, and the time between two dates."""

import datetime as dt
import re
from functools import partial

import numpy as np

from reserving_lib._types import Array

from ...readers import values as spelling
from ...readers.dates import to_date
from .cells import ChunkCells, ParsedColumn, by_value
from .faults import Flaw

_NO_DATE = np.datetime64("NaT", "D")
_A_DAY = np.timedelta64(1, "D")
_A_MONTH = np.timedelta64(1, "M")


def dates_in(cells: ChunkCells, name: str, wanted: Array) -> ParsedColumn:
    """As days. They are "not a time" where a cell is blank, unreadable or not `wanted`."""
    if not cells.has(name) or not wanted.any():
        return ParsedColumn(np.full(len(cells), _NO_DATE), [])
    text = cells.text(name)
    day_first = cells.layout.day_first
    days = by_value(text, partial(_date, day_first=day_first), "datetime64[D]")
    flaws = []
    if (is_unread := np.isnat(days) & wanted).any():
        is_open = by_value(text, partial(_order_is_open, day_first=day_first), bool)
        is_blank = by_value(text, spelling.is_missing, bool)
        advice = "set day_first = true or false under [policies]"
        flaws = [
            Flaw(is_unread & is_open, name, f"{{}} is ambiguous; {advice}"),
            Flaw(is_unread & ~is_blank, name, "{} is not a possible date with its year in full"),
        ]
    return ParsedColumn(np.where(wanted, days, _NO_DATE), flaws)


def _order_is_open(cell: str, day_first: bool | None) -> bool:
    """With dots, the day always leads."""
    if day_first is not None or "." in cell:
        return False
    readings = {to_date(cell, order) for order in (True, False)}
    return len(readings - {None}) > 1


def _date(cell: str, day_first: bool | None) -> dt.date | None:
    # A birth in "25" may be in 1925 or 2025, and an issue may lie ahead.
    if not re.search(r"\d{3}", cell) or _order_is_open(cell, day_first):
        return None
    orders = [True, False] if day_first is None else [day_first]
    readings = (to_date(spelling.clean(cell), order) for order in orders)
    return next(filter(None, readings), None)


def years_between(start: Array, end: Array | np.datetime64) -> Array:
    """Whole months plus a share of the month in progress, so that a payment falls on its day."""
    first_month = start.astype("datetime64[M]")
    days_into_month = start - first_month

    def after(months: Array) -> Array:
        """The same day of the month, or the last day of a month that is too short for it."""
        month = first_month + months
        return np.minimum(month + days_into_month, (month + _A_MONTH) - _A_DAY)

    months = np.asarray(end).astype("datetime64[M]") - first_month
    months = np.where(after(months) > end, months - _A_MONTH, months)
    latest = after(months)
    share_of_month = (end - latest) / (after(months + _A_MONTH) - latest)
    return (months / _A_MONTH + share_of_month) / 12
