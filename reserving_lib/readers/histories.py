"""Read a history of short rates."""

import datetime as dt
import re

import numpy as np

from ..rates.history import RateHistory
from .choices import narrow, not_found, parts, plain_names, the_only
from .files import FilePath, naming, read_sheets
from .layout import Key, series_in
from .series import Series
from .units import decimal_rates
from .values import date_parts, day_comes_first, is_date, simplify, to_date

_NOT_RATES = r"decimals|unit mult|year|month|day|id|no|row|index|unnamed.*|volume.*|footnote.*"
DATE = Key(
    "date",
    r"((observation|effective|value|trade|curve|as of) )?"
    r"(date|dato|datum|fecha|day|time ?period|period|time|month)( .*)?",
    is_date,
    lambda cells: all(map(date_parts, cells)),
    labels="tenor|maturity|term",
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
    cells: str | None = None,
) -> RateHistory:
    """Read dated rates, in any order, skipping dates whose rate is marked missing.

    Parameters
    ----------
    column, sheet : which series, where the file holds several.
    start, end : the first and last date to keep, as dates or "YYYY-MM-DD".
    unit : "percent", "decimal" or "basis points", where the file leaves it open.
    day_first : how to read 01/02/2024, where no date in the file settles it.
    decimal : the decimal mark, "." or ",", where the file leaves it open.
    cells : where the table is, such as "A7:B900", if it is not found otherwise.

    Examples
    --------
    >>> import tempfile
    >>> import reserving_lib as rl
    >>> files = rl.examples.write_files(tempfile.mkdtemp())
    >>> rl.read_rate_history(files["history"]).source["unit"]
    'percent'
    """
    with naming(path) as file:
        found = series_in(read_sheets(file, sheet, cells), DATE)
        if not (found := [x for x in found if not re.fullmatch(_NOT_RATES, simplify(x.own))]):
            raise not_found("dates")
        for x in found:
            x.beside = [name for name in x.beside if not re.fullmatch(_NOT_RATES, simplify(name))]
        series = the_only(
            narrow(plain_names(found, "column"), "column", column, parts), "rate column"
        )
        rates, unit = decimal_rates(
            series,
            series.numbers(decimal),
            unit,
            usual=_usual_unit(series),
            rounded_is_doubtful=True,
        )
        if day_first is None:
            advice = "pass day_first=True or day_first=False"
            day_first = day_comes_first([x.key for x in series.entries], advice)
        first, last = np.datetime64(start or dt.date.min), np.datetime64(end or dt.date.max)
        dated = series.in_order(lambda cell: to_date(cell, day_first), rates, "date")
        if not (
            kept := [x for x in dated if x[1] is not None and first <= np.datetime64(x[0]) <= last]
        ):
            raise ValueError("no rates lie between start and end")
        dates, levels, used = zip(*kept, strict=True)
        history = RateHistory(dates, levels, name=series.tags["column"])
        history.source = series.source(file, used, "rates as quoted", unit)
        return history


def _usual_unit(series: Series) -> str | None:
    """Central banks' SDMX exports and FRED's quote in percent."""
    heading = series.own
    fred = series.key_heading in ("DATE", "observation_date") and re.fullmatch(
        r"[A-Z][A-Z0-9]{2,}", heading
    )
    if simplify(heading) == "obs value" or (fred and heading not in ("RATE", "VALUE", "YIELD")):
        return "percent"
    return None
