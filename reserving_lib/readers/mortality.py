"""Read a mortality table, or deaths and exposures by age."""

import math
import re
import warnings
from itertools import pairwise, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import Array, choice, number
from ..lives.table import MortalityTable
from . import soa
from .files import FilePath, Row, Sheet, kind_of, naming, read_sheets
from .table import Key, Series, Table, find_table, groups_of, narrow, the_only
from .values import as_text, has_unit, sex_in, simplify, to_number

_AGE_CELL = re.compile(
    r"(?:age |y|y_ge|>= ?)?(\d{1,3})(?:[.,]0*)?(?: ?- ?(\d{1,3}))? ?(?:years?|yrs?|år|jahre?|ans?)?"
    r" ?(?:\+|(?:and|or|og|und|et) .*)?"
)
_UNDER_ONE = re.compile(r"(< ?|under |less than |y_lt)1( year)?")
_YEAR = re.compile(r"(?<![\d.,])(?:18|19|20|21)\d\d(?: ?[-/] ?(?:19|20)?\d\d)?(?![\d.,]\d|\d)")
_YEAR_HEADING = r"(calendar )?(years?|ar|jahr|annee|period|time|time period|tid|ref date)"
_SEX_HEADING = r"sex|gender|kj.nn|geschlecht|sexe|kon"
_RAGGED_FROM = 100  # the age from which small populations leave holes in a table
_MEASURES = {
    "scale": r"improvement|projection scale|\btrend\b",
    "other": r"\b([aetdp] ?x|expectation|expectancy|lifeexp|person years|lived|"
    r"log\w*|surv\w+ prob\w+|prob\w+ (of )?surv\w+)\b",
    "qx": r"(?<![a-z])q ?[xy]?(?![a-z])|prob(a|d)|wahrscheinlichkeit|sannsynlighet|quotient",
    "mx": r"(?<![a-z])(m ?x|mu ?x?)(?![a-z])|death ?rates?|central",
    "lx": r"(?<![a-z])l ?[xy](?![a-z])|survivors|surviving|uberlebende|"
    r"\bnumber (of )?(lives|living|alive)",
    "count": r"\b(deaths|exposures?|population)\b",
}
_PREFERRED = ("qx", "mx", "lx")


def _age(cell: Any) -> int | None:
    text = as_text(cell).lower()
    if "e+" in text:
        text = as_text(to_number(text, "," if "," in text else "."))
    if _UNDER_ONE.fullmatch(text):
        return 0
    match = _AGE_CELL.fullmatch(text)
    if not match or (match[2] and int(match[2]) != int(match[1]) + 1):
        return None
    return int(match[1])


_AGE = Key(
    "single year of age",
    r"((attained|exact|vollendetes) )?(age|ages|alter|alder|edad|eta|leeftijd)( .*)?|x|y|x y",
    lambda cell: _age(cell) is not None,
    lambda cells: [_age(x) for x in cells] == [(_age(cells[0]) or 0) + k for k in range(3)],
)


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
) -> MortalityTable:
    """Read a table by single years of age, recognising its layout.

    Parameters
    ----------
    sex, year, column, sheet : which table, where the file holds several.
    measure : "qx", "mx" or "lx", where the file does not say.
    per : 1000 for rates per 1,000, where the file does not say.
    fractional, close : as for `MortalityTable`.
    decimal : the decimal mark, "." or ",", where the file leaves it open.
    """
    with naming(path) as file:
        sheets = [] if kind_of(file) == "xml" else read_sheets(file, sheet)
        export = soa.from_sheet(sheets[0]) if sheets else soa.from_xml(file)
        if export is not None:
            if sex is not None and sex_in(export.name, initials=False) != _sex(sex):
                raise ValueError(f"no table has sex={sex!r}; the file holds {export.name!r}")
            ages, q, select = soa.probabilities(export, column, year)
            name = export.name
        else:
            found = _candidates(sheets, sex, year, column)
            series = the_only(_without_restatements(found, measure), "table")
            ages, q = _probabilities(series, measure, per, decimal, fractional)
            select, name = {}, _name(file, series)
        return MortalityTable(ages, q, select=select, fractional=fractional, close=close, name=name)


def read_counts(
    path: FilePath,
    sex: str | None = None,
    year: int | str | None = None,
    column: str | None = None,
    sheet: str | None = None,
    *,
    decimal: str | None = None,
) -> tuple[Array, Array]:
    """Ages, and deaths, exposures or population at each, for `GompertzMakeham.fit_deaths`."""
    with naming(path) as file:
        series = the_only(_candidates(read_sheets(file, sheet), sex, year, column), "table")
        ages, counts, _ = _by_age(series, series.numbers(decimal, large=True))
        return np.array(ages, dtype=float), np.array(counts)


def _name(file: Path, series: Series) -> str:
    return " ".join([file.stem, *(series.tags[x] for x in ("sex", "year") if series.tags[x])])


def _sex(name: str) -> str:
    return sex_in(name) or name


def _measure(text: str, title: bool = False) -> str | None:
    words = simplify(text)
    found = [kind for kind, pattern in _MEASURES.items() if re.search(pattern, words)]
    if title:  # prose names many things; trust it only where it is plain
        found = [kind for kind in found if kind not in ("other", "lx")]
        if "count" in found and not re.search(
            r"(deaths|risk|exposures?) period|population size", words
        ):
            found.remove("count")
        return None if {"qx", "mx"} <= set(found) else next(iter(found), None)
    if found == ["count"] and re.search(r"\bper\b", words):
        return None
    return next(iter(found), None)


def _measure_of(series: Series) -> str | None:
    return _measure(series.tags["column"]) or _measure(series.table.title, title=True)


def _transposed(sheet: Sheet) -> Sheet:
    """For tables with the ages across the top."""
    wide = [row.cells for row in sheet.rows if len(row.cells) > 10]
    title = [row for row in sheet.rows if len(row.cells) == 1]
    columns = zip_longest(*wide, fillvalue="")
    rows = [Row(k, list(cells)) for k, cells in enumerate(columns, 1)]
    return Sheet(sheet.name, [*(Row(-1, row.cells) for row in title), *rows])


def _candidates(sheets: list[Sheet], sex: str | None, year: Any, column: Any) -> list[Series]:
    tables = [table for sheet in sheets if (table := find_table(sheet, _AGE))]
    tables = tables or [
        table for sheet in sheets if (table := find_table(_transposed(sheet), _AGE))
    ]
    found = [series for table in tables for series in _series(table)]
    if not found:
        raise ValueError("no column of single years of age with numbers beside it was found")
    found = narrow(narrow(found, "sex", sex and _sex(sex)), "year", year)
    return narrow(
        found,
        "column",
        column,
        lambda x: x.table.headings[x.column],
        lambda x: _measure_of(x) or "",
    )


def _series(table: Table) -> list[Series]:
    roles = {}
    for k, heading in enumerate(map(simplify, table.headings)):
        if k == table.key:
            continue
        if re.fullmatch(_YEAR_HEADING, heading):
            roles[k] = "year"
        elif re.fullmatch(_SEX_HEADING, heading):
            roles[k] = "sex"
    columns = [
        k
        for k, heading in enumerate(table.headings)
        if k != table.key
        and k not in roles
        and (heading or k > table.key)
        and not re.fullmatch(_AGE.heading, simplify(heading))
        and table.is_numeric(k)
    ]
    columns = [k for k in columns if simplify(table.headings[k]) == "obs value"] or columns
    context = f"{table.sheet.name} {table.title}"
    years = set(_YEAR.findall(table.sheet.name) or _YEAR.findall(table.title))
    general = {
        "sex": sex_in(context, initials=False) or "",
        "year": years.pop() if len(years) == 1 else "",
    }
    symbols = {re.sub(r"[^a-z]", "", simplify(table.headings[k])) for k in columns}
    found = []
    for group, rows in groups_of(table, roles).items():
        others = [text for k, text in group if k not in roles]
        for k in columns:
            label = " ".join([*others, table.labels[k] or str(k + 1)])
            tags = {"sheet": table.sheet.name, **general, "column": label}
            tags["sex"] = sex_in(re.sub(r"(?i)\bm[ _(]+x", "", label)) or tags["sex"]
            if {"qx", "qy"} <= symbols:  # the German custom: x for men, y for women
                letter = re.match(r"q ?([xy])", simplify(label))
                tags["sex"] = {"x": "male", "y": "female"}[letter[1]] if letter else tags["sex"]
            if named := _YEAR.search(label):
                tags["year"] = named[0]
            tags |= {roles[j]: _sex(x) if roles[j] == "sex" else x for j, x in group if j in roles}
            found.append(Series(table, k, rows, tags))
    return found


def _without_restatements(found: list[Series], measure: str | None) -> list[Series]:
    """A life table says the same thing as q, m and l; keep the most direct."""
    measures = [_measure_of(series) for series in found]
    for wanted in (choice("measure", measure, _PREFERRED),) if measure else _PREFERRED:
        if wanted in measures:
            kept = [x for x, kind in zip(found, measures, strict=True) if kind in (wanted, None)]
            # Beside lx, Lx is the years lived.
            lower = [x for x in kept if x.table.headings[x.column] != "Lx"]
            return lower or kept
    return found


def _by_age(series: Series, values: list[float | None]) -> tuple[list[int], list[float], list[Row]]:
    ages = [_age(row.get(series.table.key)) for row in series.rows]
    entries = series.in_order(ages, values, "age")
    for (age, _, _), (following, _, row) in pairwise(entries):
        if following != age + 1:
            raise ValueError(f"{series.table.where(row)}: a gap in ages, from {age} to {following}")
    known = [k for k, (_, value, _) in enumerate(entries) if value is not None]
    if not known:
        raise series.error(series.rows[0], "every value is missing")
    # One of several columns may cover fewer ages than the rest.
    if len(series.table.headings) > 2 or entries[known[-1]][0] >= _RAGGED_FROM:
        entries = entries[: known[-1] + 1]
    if len(series.table.headings) > 2:
        entries = entries[known[0] :]
    for k, (age, value, row) in enumerate(entries):
        if value is None and age >= _RAGGED_FROM:
            entries = entries[:k]
            break
        if value is None:
            raise series.error(row, f"the value for age {age} is missing")
    return [x[0] for x in entries], [x[1] for x in entries], [x[2] for x in entries]


def _stated_per(series: Series) -> float:
    for text in (series.tags["column"], series.table.title):
        words = re.sub(r"(?<=\d) (?=000)", "", simplify(text))
        if match := re.search(
            r"(?:per|pro|je|pour|x) ?(10{2,6})\b|\b(10{3,6}) ?(?:x )?[qm]|[qm]x? (10{3,6})\b", words
        ):
            return float(match[match.lastindex or 0])
        if re.search(r"‰|\bpe?ro? ?mille?\b|per thousand", words):
            return 1000
        if text is not series.table.title and re.search(r"%|per ?cent", words):
            return 100
    return 1


def _probabilities(
    series: Series, measure: str | None, per: float | None, decimal: str | None, fractional: str
) -> tuple[list[int], list[float]]:
    stated = _measure_of(series)
    if stated == "scale" and measure is None:
        raise ValueError(f"{series.label!r} is an improvement scale, not a mortality table")
    if stated in ("count", "other") and measure is None:
        raise ValueError(
            f"{series.label!r} holds counts of deaths or population, or another quantity that is "
            "not qx, mx or lx; read_counts reads counts, and measure= overrides this"
        )
    measure = measure or stated
    ages, values, rows = _by_age(series, series.numbers(decimal, large=measure == "lx"))
    if measure == "lx":
        for (before, after), row in zip(pairwise(values), rows[1:], strict=True):
            if not 0 <= after <= before:
                raise series.error(
                    row, f"lx goes from {before:g} to {after:g}: q is outside [0, 1]"
                )
        q = [1 - after / before for before, after in pairwise(values) if before > 0]
        return ages[: len(q)], q

    divisor = _stated_per(series) if per is None else number("per", per, above=0)
    values = [
        x if has_unit(row.get(series.column)) else x / divisor
        for x, row in zip(values, rows, strict=True)
    ]
    if measure is None:
        hmd = [simplify(x) for x in series.table.headings] == [
            "year",
            "age",
            "female",
            "male",
            "total",
        ]
        if hmd or values[0] > max(values[-1], 0.5):
            raise ValueError(f'{series.label!r} is ambiguous; pass measure="qx", "mx" or "lx"')
    for age, value, row in zip(ages, values, rows, strict=True):
        if value < 0 or (value > 1 and (measure != "mx" or age < 90)):
            hint = "; for rates per 1,000 pass per=1000" if max(values) > 3 else ""
            raise series.error(
                row, f"{measure or 'q'} is {value:g} at age {age}, outside [0, 1]{hint}"
            )
    if measure is None and values[-1] != 1:
        warnings.warn(
            f'{series.label!r} is read as qx, as the file does not say; pass measure="qx" or "mx"',
            stacklevel=4,
        )
    if measure != "mx":
        return ages, values
    if fractional == "uniform":  # a central rate of 2 already leaves no survivor
        return ages, [min(m / (1 + m / 2), 1.0) for m in values]
    return ages, [-math.expm1(-m) for m in values]
