"""Read a mortality table."""

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

from .._checks import choice
from ..lives.table import MortalityTable
from . import selection, soa
from .advice import Question, advised, leads_to_a_result
from .ages import ByAge, chosen
from .choices import the_only
from .counts import counts_in
from .improvement import scale_in
from .measures import (
    COUNTS,
    OTHER_RATES,
    SCALE,
    USABLE,
    Reading,
    evidence,
    probabilities,
    stated_measure,
    stated_per,
    warn_if_unlike_mortality,
)
from .selection import ATTAINED, SELECTION
from .series import Series, see
from .sources import Readable, opened
from .values import is_number, simplify, to_number

_DURATION = r"(?:(?:duration|dur|policy year|year|select|d) ?)?(\d{1,2})|q ?x(?: \d+)?(?: (\d+))?"
_ULTIMATE = r"(q )?ult\w*( .*)?"
_AND_LATER = re.compile(r"(?:durations?|durs?|policy years?) ?\d+ ?\+", re.IGNORECASE)
_LAST = 999  # stands for the duration of the ultimate column


def read_mortality(
    path: Readable,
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
    path : a path, an open file, or a pandas or Polars frame.
    sex, year, column, sheet : which table, where the file holds several. Of a select table,
        column="ultimate" drops the select rates.
    measure : "qx", "mx" or "lx", where the file does not say.
    per : 1000 for rates per 1,000, where the file does not say.
    fractional, close : as for `MortalityTable`.
    decimal : the decimal mark, "." or ",", where the file leaves it open.
    cells : where the table is, such as "B7:C118". With `measure` and `per`, no word in the file
        counts. With `select_by`, its columns are the policy years and then the ultimate rates.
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
    with opened(path) as source:
        return advised(
            partial(_table_in, ByAge(source), fractional, close),
            sex=sex,
            year=year,
            column=column,
            sheet=sheet,
            measure=measure,
            per=per,
            decimal=decimal,
            cells=cells,
            select_by=select_by,
        )


def _table_in(
    file: ByAge,
    fractional: str,
    close: str | None,
    *,
    sex: str | None,
    year: int | str | None,
    column: str | None,
    sheet: str | None,
    measure: str | None,
    per: float | None,
    decimal: str | None,
    cells: str | None,
    select_by: str | None,
) -> MortalityTable:
    def read(series: Series) -> Reading:
        return probabilities(series, measure, per, decimal, fractional)

    found = _in_order_of_duration(file.candidates(sex, year, sheet, cells))
    is_whole = column in (None, "select", "ultimate")
    is_select = is_whole and (_is_select(found) or _is_declared_select(found, select_by))
    if not is_select:
        found = chosen(found, column, lambda x: [stated_measure(x) or ""])
        is_select = _is_select(found)
    if not is_select:
        found = _most_direct(found, measure)
    if measure is None and all(stated_measure(x) not in (None, *USABLE) for x in found):
        choices = {"sex": sex, "column": column, "sheet": sheet, "decimal": decimal, "cells": cells}
        raise _not_mortality(file, found[-1] if is_select else found[0], year, choices)
    series = found[-1] if is_select else the_only(_one_for_each_table(found), "table")

    reading = read(series)
    q, select, layout = reading.q, dict[int, list[float]](), ""
    if is_select and reading.measure == "lx":
        raise ValueError(f"a select table must hold rates, not survivors{see(series.opening())}")
    if is_select:
        q, select, layout = _select_table(found, q, read, select_by)
    if not q:
        raise ValueError("survivors at a single age give no q")
    warn_if_unlike_mortality(series.tags["column"], q, "assumed" in reading.measure and not select)
    table = MortalityTable(
        list(q),
        list(q.values()),
        select=None if column == "ultimate" else select,
        fractional=fractional,
        close=close,
        name=file.name_of(series),
    )
    how = reading.measure + layout
    table.source = series.source(file.source.name, reading.used, how, reading.unit)
    return table


def _not_mortality(
    file: ByAge, series: Series, year: int | str | None, choices: dict[str, str | None]
) -> Question:
    stated = stated_measure(series) or ""
    content = f" ({series.labels[soa.CONTENT]})" if soa.TABLE in series.labels else ""
    problem = (
        f"{series.tags['column']!r} is {stated}{content}, not a mortality table of qx, mx or lx"
    )
    if stated == SCALE and leads_to_a_result(partial(scale_in, file), per=None, **choices):
        problem += "; read_improvement reads it"
    if stated == COUNTS and leads_to_a_result(partial(counts_in, file), year=year, **choices):
        problem += "; read_counts reads it"
    # Lapses and the like are probabilities by age too, and may serve as a decrement.
    overrides = {"measure": ["qx"]} if stated == OTHER_RATES else {}
    return Question(problem, overrides, evidence(series, stated), is_fault=True)


def _by_population(found: list[Series]) -> list[list[Series]]:
    groups = defaultdict(list)
    for series in found:
        groups[series.tags["sex"], series.tags["year"], series.sheet.name].append(series)
    return list(groups.values())


def _one_for_each_table(found: list[Series]) -> list[Series]:
    """The columns of a select table are not offered as tables of their own."""
    tables = []
    for group in _by_population(found):
        is_select = _is_select(group)
        tables += [replace(group[-1], tags=group[-1].tags | {"column": ""})] if is_select else group
    return tables


def _most_direct(found: list[Series], measure: str | None) -> list[Series]:
    """A life table says the same thing as q, m and l; each population keeps its most direct."""
    stated = {x: stated_measure(x) for x in found}
    if all(soa.TABLE in x.labels and kind for x, kind in stated.items()):
        return found  # none is mortality
    if all(x.labels.get(soa.TABLE) == "1" and x.own and not x.tags["year"] for x in found):
        raise ValueError("the table has select rates but no ultimate table to follow them")
    preferred = [measure] if measure else USABLE
    best = next((kind for kind in preferred if kind in stated.values()), None)
    if best is None:
        return [x for x in found if not stated[x]] or found
    kept = []
    for group in _by_population(found):
        own = next((kind for kind in preferred if kind in map(stated.get, group)), best)
        kept += [x for x in group if stated[x] == own or (not stated[x] and _may_be(x, own))]
    return kept


def _may_be(series: Series, measure: str) -> bool:
    values = [to_number(x.cell) or 0 for x in series.entries]
    return measure == "lx" or max(values) <= 2 * stated_per(series)


def _duration(series: Series) -> int | None:
    """Of a column of a select table. The ultimate column comes after all."""
    labels = (
        x for name, x in series.labels.items() if simplify(name) in ("duration", "policy year")
    )
    text = next(labels, series.own)
    name = simplify(text)
    if _AND_LATER.fullmatch(text):
        return _LAST
    if re.fullmatch(_ULTIMATE, name) or (series.labels.get(soa.TABLE) == "2" and not name):
        return _LAST
    match = re.fullmatch(_DURATION, name) if "[" in series.own or not name.startswith("q") else None
    if not match and re.fullmatch(r"q ?x( \d+)?", name) and _has_brackets(series.in_block):
        return _LAST
    return match and int(re.findall(r"\d+", f"0 {name}")[-1])


@lru_cache(maxsize=64)
def _has_brackets(headings: frozenset[str]) -> bool:
    return any("[" in x for x in headings)


def _in_order_of_duration(found: list[Series]) -> list[Series]:
    """Sorted if they are the policy years and the ultimate rates of one table, in any order."""
    durations = {x: duration for x in found if (duration := _duration(x)) is not None}
    is_one_table = len(set(durations.values())) == len(found) and _LAST in durations.values()
    return sorted(found, key=durations.__getitem__) if is_one_table else found


def _is_declared_select(found: list[Series], select_by: str | None) -> bool:
    """Whether the user has cut out a select table, whose headings may then be anything."""
    is_one_block = len(found) > 1 and len({x.in_block for x in found}) == 1 and not found[0].labels
    return select_by is not None and found[0].sheet.is_only_the_table and is_one_block


def _is_select(found: list[Series]) -> bool:
    """Whether these are the consecutive policy years of one table, and then its ultimate rates."""
    if len(found) < 2 or len(_by_population(found)) > 1:
        return False
    durations = [_duration(x) for x in found]
    first, from_soa = durations[0], soa.TABLE in found[0].labels
    if from_soa and len(found) == 2 and durations == [None, _LAST]:  # a select period of one year
        return "dura" in simplify(found[0].other_axis)
    run = (
        list(range(first, first + len(found))) if first in (0, 1) and first is not None else [None]
    )
    return durations == [*run[:-1], _LAST] or (durations == run and not from_soa)


def _select_table(
    found: list[Series], last: dict[int, float], read: Callable[[Series], Reading], rows: str | None
) -> tuple[dict[int, float], dict[int, list[float]], str]:
    """Ultimate rates, select rates, and how they were laid out."""
    filled = [x for x in found[:-1] if any(is_number(entry.cell) for entry in x.entries)]
    columns, first = [read(x).q for x in filled], found[0]
    if not columns:
        return last, {}, ""
    # In a sheet the last column shares its rows with the others. The SOA lists it by its own ages.
    own_ages = soa.TABLE in first.labels
    later = {age + len(columns): q for age, q in last.items()}
    if shifted := own_ages and rows != ATTAINED and selection.ends_each_row(columns, last):
        own_ages, rows = False, SELECTION
    if rows is None:
        evident = selection.evident_rows(columns, last, last if own_ages else later)
        rows = _agreed_rows(found, evident)
    ultimate = last if own_ages or rows == ATTAINED else later
    select = selection.select_rates(columns, rows)
    if rows == ATTAINED:  # the oldest rows run out of select rates
        select = {age: q for age, q in select.items() if age + len(q) >= min(ultimate)}
    layout = f"; select for {len(columns)} years, in rows by {rows}"
    return ultimate, select, layout + ", with the ultimate rate at each row's end" * shifted


def _agreed_rows(found: list[Series], evident: str | None) -> str:
    """What a row is, by the words and by what is `evident` in the numbers."""
    first, headings = found[0], " ".join(x.label for x in found)
    if soa.TABLE in first.labels:
        return selection.stated_rows(headings) or evident or SELECTION
    stated = selection.stated_rows(f"{first.key_heading} {headings}")
    stated = stated or selection.stated_rows(f": {first.title}")
    if (
        stated is None
        and simplify(first.key_heading) == "age x"
        and _AND_LATER.match(found[-1].own)
    ):
        stated = ATTAINED  # the CMI's layout
    if stated and evident and stated != evident:
        problem = (
            f"the words of this select table say that a row is an {stated}, but its numbers do not"
        )
    elif agreed := stated or evident:
        return agreed
    else:
        problem = "the rows of this select table are ambiguous"
    cells = see(cell for x in (found[0], found[-1]) for cell in x.opening()[:2])
    raise Question(problem, {"select_by": [ATTAINED, SELECTION]}, cells)
