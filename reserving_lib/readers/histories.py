"""Read a history of short rates."""

import datetime as dt
import re
from typing import Any

import numpy as np

from ..rates.history import RateHistory
from .files import FilePath, naming, read_sheets
from .table import Key, Series, Table, find_table, named_series, narrow, the_only
from .units import decimal_rates
from .values import as_text, date_parts, simplify

_EXCEL_EPOCH = dt.date(1899, 12, 30)
_NOT_RATES = r"decimals|unit mult|year|month|day|id|no|row|index|unnamed.*|volume.*|footnote.*"


def _is_date(cell: Any) -> bool:
    return date_parts(cell) is not None or re.fullmatch(r"[1-7]\d{4}", as_text(cell)) is not None


_DATE = Key(
    "date",
    r"((observation|effective|value|trade) )?"
    r"(date|dato|datum|day|time ?period|period|time|month)( .*)?",
    _is_date,
    lambda cells: all(map(date_parts, cells)),
    notes=r"multiplier|decimals",
)


def read_rate_history(
    path: FilePath,
    column: str | None = None,
    *,
    sheet: str | None = None,
    start: str | dt.date | None = None,
    end: str | dt.date | None = None,
    unit: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> RateHistory:
    """Read dated rates, in any order, skipping dates whose rate is marked missing.

    Parameters
    ----------
    column, sheet : which series, where the file holds several.
    start, end : the first and last date to keep, as dates or "YYYY-MM-DD".
    unit : "percent", "decimal" or "basis points", where the file leaves it open.
    day_first : how to read 01/02/2024, where no date in the file settles it.
    decimal : the decimal mark, "." or ",", where the file leaves it open.
    """
    with naming(path) as file:
        tables = filter(None, (find_table(x, _DATE) for x in read_sheets(file, sheet)))
        found = [series for table in tables for series in _series(table)]
        if not found:
            raise ValueError("no column of dates with a column of rates beside it was found")
        series = the_only(narrow(found, "column", column), "rate column")
        rates = decimal_rates(
            series,
            series.numbers(decimal),
            unit,
            usual=_usual_unit(series),
            rounded_is_doubtful=True,
        )
        first, last = np.datetime64(start or dt.date.min), np.datetime64(end or dt.date.max)
        kept = [
            (date, rate)
            for date, rate, _ in series.in_order(_dates(series, day_first), rates, "date")
            if rate is not None and first <= np.datetime64(date) <= last
        ]
        if not kept:
            raise ValueError("no rates lie between start and end")
        return RateHistory(*zip(*kept, strict=True), name=series.tags["column"])


def _series(table: Table) -> list[Series]:
    names = [simplify(heading) for heading in table.headings]
    columns = [k for k, name in enumerate(names) if name == "obs value"] or [
        k
        for k, name in enumerate(names)
        if k != table.key and table.is_numeric(k) and not re.fullmatch(_NOT_RATES, name)
    ]
    return named_series(table, columns, "column")


def _usual_unit(series: Series) -> str | None:
    """Central banks' SDMX exports and FRED's quote in percent."""
    heading, key = series.table.headings[series.column], series.table.headings[series.table.key]
    fred = key in ("DATE", "observation_date") and re.fullmatch(r"[A-Z][A-Z0-9]{2,}", heading)
    if simplify(heading) == "obs value" or (fred and heading not in ("RATE", "VALUE", "YIELD")):
        return "percent"
    return None


def _dates(series: Series, day_first: bool | None) -> list[dt.date]:
    cells = [row.get(series.table.key) for row in series.rows]
    parts = [date_parts(cell) for cell in cells]
    open_order = [x for x in parts if x and x[3]]
    if day_first is None and open_order:
        days, months = sum(x[1] > 12 for x in open_order), sum(x[2] > 12 for x in open_order)
        if not days and not months and any(x[3] != "." and x[1] != x[2] for x in open_order):
            example = next(
                c for c, x in zip(cells, parts, strict=True) if x and x[3] and x[1] != x[2]
            )
            raise ValueError(
                f"dates such as {example!r} are ambiguous: day or month may come first; "
                "pass day_first=True or day_first=False"
            )
        day_first = days >= months
    dates = []
    for row, cell, part in zip(series.rows, cells, parts, strict=True):
        if part is None:
            dates.append(_EXCEL_EPOCH + dt.timedelta(int(float(cell))))
            continue
        year, month, day, separator = part
        try:
            dates.append(
                dt.date(year, *((day, month) if separator and day_first else (month, day)))
            )
        except ValueError:
            raise ValueError(f"{series.table.where(row)}: {cell!r} is not a valid date") from None
    return dates
