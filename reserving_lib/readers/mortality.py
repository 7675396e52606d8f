"""Read a mortality table."""

import re
from collections.abc import Callable

from .._checks import choice
from ..lives.table import MortalityTable
from . import selection, soa
from .ages import candidates, chosen, table_name
from .choices import the_only
from .files import FilePath, naming
from .measures import (
    USABLE,
    Reading,
    probabilities,
    stated_measure,
    stated_per,
    warn_if_unlike_mortality,
)
from .selection import ATTAINED, SELECTION
from .series import Series
from .values import is_number, simplify, to_number

_DURATION = r"(?:(?:duration|dur|policy year|year|select|d) ?)?(\d{1,2})|q ?x(?: \d+)?(?: (\d+))?"
_ULTIMATE = r"(q )?ult\w*( .*)?"


def read_mortality(
    path: FilePath,
    sex: str | None = None,
    year: int | str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    *,
    measure: str | None = None,
    per: float | None = None,
    fractional: str = "constant-force",
    close: str | None = None,
    decimal: str | None = None,
    cells: str | None = None,
    select_by: str | None = None,
) -> MortalityTable:
    """Read a table by single years of age, recognising its layout.

    Parameters
    ----------
    sex, year, column, sheet : which table, where the file holds several. Of a select table,
        column="ultimate" drops the select rates.
    measure : "qx", "mx" or "lx", where the file does not say.
    per : 1000 for rates per 1,000, where the file does not say.
    fractional, close : as for `MortalityTable`.
    decimal : the decimal mark, "." or ",", where the file leaves it open.
    cells : where the table is, such as "B7:C118", if it is not found otherwise.
    select_by : "attained age" or "age at selection": what a row of a select table is.

    Examples
    --------
    >>> import tempfile
    >>> import reserving_lib as rl
    >>> files = rl.examples.write_files(tempfile.mkdtemp())
    >>> rl.read_mortality(files["mortality"]).source["cells"]
    'B3:B123 (qx)'
    """
    measure = measure and choice("measure", measure, USABLE)
    select_by = select_by and choice("select_by", select_by, (ATTAINED, SELECTION))

    def read(series: Series) -> Reading:
        return probabilities(series, measure, per, decimal, fractional)

    with naming(path) as file:
        found = candidates(file, sex, year, sheet, cells)
        whole = column in (None, "select", "ultimate")
        if not (whole and _is_select(found)):
            found = chosen(found, column, lambda x: [stated_measure(x) or ""])
        series = found[-1] if _is_select(found) else the_only(_most_direct(found, measure), "table")
        reading = read(series)
        q, select, layout = reading.q, dict[int, list[float]](), ""
        if len(found) > 1 and _is_select(found):
            q, select, layout = _select_table(found, q, read, select_by)
        if not q:
            raise ValueError("survivors at a single age give no q")
        warn_if_unlike_mortality(
            series.tags["column"], q, "assumed" in reading.measure and not select
        )
        table = MortalityTable(
            list(q),
            list(q.values()),
            select=None if column == "ultimate" else select,
            fractional=fractional,
            close=close,
            name=table_name(file, series),
        )
        table.source = series.source(file, reading.used, reading.measure + layout, reading.unit)
        return table


def _most_direct(found: list[Series], measure: str | None) -> list[Series]:
    """A life table says the same thing as q, m and l; keep the most direct."""
    stated = {x: stated_measure(x) for x in found}
    if all(soa.TABLE in x.labels and kind for x, kind in stated.items()):
        return found[:1]  # none is mortality, so there is no use in asking for a choice
    if all(x.labels.get(soa.TABLE) == "1" and x.own and not x.tags["year"] for x in found):
        raise ValueError("the table has select rates but no ultimate table to follow them")
    for wanted in [measure] if measure else USABLE:
        if wanted in stated.values():
            return [
                x for x in found if stated[x] == wanted or (not stated[x] and _may_be(x, wanted))
            ]
    return [x for x in found if not stated[x]] or found


def _may_be(series: Series, measure: str) -> bool:
    values = [to_number(x.cell) or 0 for x in series.entries]
    return measure == "lx" or max(values) <= 2 * stated_per(series)


def _duration(series: Series) -> int | None:
    """Of a column of a select table. The ultimate column comes after all."""
    labels = (
        x for name, x in series.labels.items() if simplify(name) in ("duration", "policy year")
    )
    name = simplify(next(labels, series.own))
    if re.fullmatch(_ULTIMATE, name) or (series.labels.get(soa.TABLE) == "2" and not name):
        return 999
    match = re.fullmatch(_DURATION, name) if "[" in series.own or not name.startswith("q") else None
    if not match and re.fullmatch(r"q ?x( \d+)?", name) and any("[" in x for x in series.beside):
        return 999
    return match and int(re.findall(r"\d+", f"0 {name}")[-1])


def _is_select(found: list[Series]) -> bool:
    """Whether these are the consecutive policy years of one table, and then its ultimate rates."""
    durations = [_duration(x) for x in found]
    if len(found) < 2 or len({(x.tags["sex"], x.tags["year"], x.sheet.name) for x in found}) > 1:
        return False
    first, from_soa = durations[0], soa.TABLE in found[0].labels
    if from_soa and len(found) == 2 and durations == [None, 999]:  # a select period of one year
        return "dura" in simplify(found[0].beside[0])
    run = (
        list(range(first, first + len(found))) if first in (0, 1) and first is not None else [None]
    )
    return durations == [*run[:-1], 999] or (durations == run and not from_soa)


def _select_table(
    found: list[Series], last: dict[int, float], read: Callable[[Series], Reading], rows: str | None
) -> tuple[dict[int, float], dict[int, list[float]], str]:
    """Ultimate rates, select rates, and how they were laid out."""
    filled = [x for x in found[:-1] if any(is_number(entry.cell) for entry in x.entries)]
    columns, first = [read(x).q for x in filled], found[0]
    # In a sheet the last column shares its rows with the others. The SOA lists it by its own ages.
    own_ages = soa.TABLE in first.labels
    later = {age + len(columns): q for age, q in last.items()}
    if shifted := own_ages and rows != ATTAINED and selection.ends_each_row(columns, last):
        own_ages, rows = False, SELECTION
    text = " ".join([first.key_heading * (not own_ages), *(x.label for x in found)])
    rows = rows or selection.stated_rows(text)
    rows = rows or selection.evident_rows(columns, last, last if own_ages else later)
    if rows is None and not own_ages:
        raise ValueError(
            f'the rows of this select table are ambiguous; pass select_by="{ATTAINED}" or '
            f'"{SELECTION}", or choose one policy year with column='
        )
    rows = rows or SELECTION
    ultimate = last if own_ages or rows == ATTAINED else later
    select = selection.select_rates(columns, rows)
    if rows == ATTAINED:  # the oldest rows run out of select rates
        select = {age: q for age, q in select.items() if age + len(q) >= min(ultimate)}
    layout = f"; select for {len(columns)} years, in rows by {rows}"
    return ultimate, select, layout + ", with the ultimate rate at each row's end" * shifted
