"""Read a yield curve."""

import re
from typing import Any

from .._checks import choice
from ..rates.curve import COMPOUNDINGS, PERIODS, Curve
from .files import FilePath, Row, naming, read_sheets
from .table import Key, Series, Table, find_table, named_series, narrow, the_only
from .units import decimal_rates
from .values import as_text, simplify, to_number

_TENOR = re.compile(r"([\d.,]+) ?(y|yrs?|years?|m|mos?|mths?|months?|w|wks?|weeks?|d|days?)", re.I)
_PER_YEAR = {"y": 1.0, "m": 12.0, "w": 365 / 7, "d": 365.0}
_EIOPA_BASE_SHEET = "rfr spot no va"
_CURRENCIES = dict(
    pair.split(":")
    for pair in [
        "EUR:Euro",
        "AUD:Australia",
        "BGN:Bulgaria",
        "BRL:Brazil",
        "CAD:Canada",
        "CHF:Switzerland",
        "CLP:Chile",
        "CNY:China",
        "COP:Colombia",
        "CZK:Czech Republic",
        "DKK:Denmark",
        "GBP:United Kingdom",
        "HKD:Hong Kong",
        "HUF:Hungary",
        "INR:India",
        "ISK:Iceland",
        "JPY:Japan",
        "KRW:South Korea",
        "MXN:Mexico",
        "MYR:Malaysia",
        "NOK:Norway",
        "NZD:New Zealand",
        "PLN:Poland",
        "RON:Romania",
        "RUB:Russia",
        "SEK:Sweden",
        "SGD:Singapore",
        "THB:Thailand",
        "TRY:Turkey",
        "TWD:Taiwan",
        "USD:United States",
        "ZAR:South Africa",
    ]
)
_QUOTES = {
    "forward": r"\b(forwards?|fwd)\b",
    "par": r"\b(par|cmt|ytm|constant maturity|yield to maturity)\b",
    "discount": r"\b(discount(?! rate)|discountfactor|df|dfs)\b|\bprice\b",
    "spot": r"spot|\bzero",
    "unclear": r"\b(yields?|swaps?|coupons?)\b",
}


def _years(cell: Any, unit: str = "y") -> float | None:
    if match := _TENOR.fullmatch(as_text(cell)):
        cell, unit = match[1], match[2][0].lower()
    value = to_number(cell, "," if "," in as_text(cell) else ".")
    return None if value is None else value / _PER_YEAR[unit]


def _rises(cells: list[Any]) -> bool:
    years = [_years(cell) or 0.0 for cell in cells]
    return years == sorted(set(years)) and years[0] <= 12


_MATURITY = Key(
    "maturity",
    r"(time to )?(maturity|maturities|term|tenor|laufzeit|l.petid|duration)( .*)?"
    r"|t|n|time|years?|months?|country|main menu",
    lambda cell: _years(cell) is not None,
    _rises,
    notes=r"coupon freq|llp|convergence|ufr|alpha|cra|va",
)


def read_curve(
    path: FilePath,
    name: str | None = None,
    *,
    sheet: str | None = None,
    compounding: str | None = None,
    quote: str | None = None,
    unit: str | None = None,
    extrapolate: str | None = None,
    decimal: str | None = None,
) -> Curve:
    """Read EIOPA's term structures, or maturities beside spot rates, par yields or discounts.

    Parameters
    ----------
    name : a country, a currency or a column's heading, where the file holds several curves.
    sheet : of a workbook. EIOPA's defaults to the curves without volatility adjustment.
    compounding : "annual", "continuous", "semiannual", "quarterly", "monthly" or "simple", unless
        the file says. For par yields it is how often coupons are paid.
    quote : "spot", "par" or "discount", where the heading does not say.
    unit : "percent", "decimal" or "basis points", where the file leaves it open.
    extrapolate : "flat-forward" continues the curve past its last maturity.
    decimal : the decimal mark, "." or ",", where the file leaves it open.
    """
    with naming(path) as file:
        sheets = read_sheets(file, sheet)
        sheets = [x for x in sheets if simplify(x.name) == _EIOPA_BASE_SHEET] or sheets
        tables = filter(None, (find_table(x, _MATURITY) for x in sheets))
        found = [series for table in tables for series in _series(table)]
        if not found:
            raise ValueError("no column of maturities with a column of rates beside it was found")
        country = _CURRENCIES.get(str(name).upper())
        if any(x.tags["name"] and simplify(x.tags["name"]) == simplify(country) for x in found):
            name = country
        found = narrow(found, "name", name, _country_code)
        quotes = [_quote(x) for x in found]
        if len(set(quotes)) == len(found) and (quote or "discount") in quotes:
            found = [found[quotes.index(quote or "discount")]]  # one curve, quoted in several ways
        series = the_only(found, "curve")
        return _curve(series, compounding, quote, unit, decimal, extrapolate)


def _is_eiopa(table: Table) -> bool:
    return simplify(table.headings[table.key]) in ("country", "main menu") or any(
        re.search(r"_LLP_\d+_EXT_", label, re.I) for label in table.labels
    )


def _country_code(series: Series) -> str:
    match = re.search(r"\b([A-Za-z]{2,3})_\d+_\d+_\d{4}_", series.label)
    return match[1] if match else ""


def _series(table: Table) -> list[Series]:
    if any(
        simplify(heading).endswith(" maturities") for heading in table.headings[1:]
    ) and _is_eiopa(table):
        raise ValueError("these are Smith-Wilson parameters; use EIOPA's file of spot curves")
    columns = [
        k
        for k, heading in enumerate(table.headings)
        if k != table.key and table.is_numeric(k) and (heading or k > table.key)
    ]
    return named_series(table, columns, "name")


def _quote(series: Series) -> str | None:
    if _is_eiopa(series.table):
        return "spot"
    kinds = [
        kind
        for text in (series.label, series.table.title)
        for kind, pattern in _QUOTES.items()
        if re.search(pattern, simplify(text)) and (text is series.label or kind != "discount")
    ]
    return next((kind for kind in kinds if kind != "unclear"), "unclear" if kinds else None)


def _stated_compounding(series: Series) -> str | None:
    if _is_eiopa(series.table):
        return "annual"
    label, title = simplify(series.label), simplify(series.table.title)
    for pattern, kind in (("semi ?annual", "semiannual"), *((x, x) for x in COMPOUNDINGS)):
        phrase = rf"\b{pattern}(ly)? (compound|effective)|compound\w* {pattern}"
        in_label = kind == "continuous" and kind in label
        if in_label or re.search(phrase, f"{label} {title}"):
            return kind
    return None


def _curve(
    series: Series,
    compounding: str | None,
    quote: str | None,
    unit: str | None,
    decimal: str | None,
    extrapolate: str | None,
) -> Curve:
    table, values = series.table, series.numbers(decimal)
    stated = _quote(series)
    if stated == "forward":
        raise ValueError("these are forward rates; supply spot rates, par yields or discounts")
    if quote is not None and stated in ("par", "discount") and quote != stated:
        raise ValueError(
            f"the file calls these {stated} quotes, so quote={quote!r} cannot be right"
        )
    known = [x for x in values if x is not None]
    if quote is None and (stated == "unclear" or (stated is None and 0.9 < known[0] < 1.1)):
        raise ValueError(
            f"{series.label!r} is ambiguous: it may hold spot rates, par yields or discount "
            'factors; pass quote="spot", quote="par" or quote="discount"'
        )
    quote = choice("quote", quote or stated or "spot", ("spot", "par", "discount"))
    if quote != "discount":
        values = decimal_rates(series, values, unit, usual="decimal" if _is_eiopa(table) else None)

    period = re.search(
        r"\b(m)(?:onths?|ths?)\b|\b(d)ays?\b|\b(w)eeks?\b", simplify(table.labels[table.key])
    )
    letter = period[period.lastindex or 0] if period else "y"
    keys = [_years(row.get(table.key), letter) for row in series.rows]
    entries = series.in_order(keys, values, "maturity")
    while entries[-1][1] is None:
        entries.pop()
    for years, value, row in entries:
        _check_point(series, row, years, value, quote)
    maturities, levels, _ = zip(*entries, strict=True)

    title = " ".join(filter(None, [series.tags["name"], table.sheet.name * _is_eiopa(table)]))
    options: dict[str, Any] = {"extrapolate": extrapolate, "name": title}
    if quote == "discount":
        return Curve(maturities, levels, **options)
    if compounding is None and (compounding := _stated_compounding(series)) is None:
        what = "par yields' coupons are paid" if quote == "par" else "rates are compounded"
        raise ValueError(
            f'the file does not say how its {what}; pass compounding="annual", '
            + ('"semiannual" or "quarterly"' if quote == "par" else '"continuous" or another')
        )
    if quote == "spot":
        return Curve.from_spot_rates(maturities, levels, compounding=compounding, **options)
    coupons = PERIODS[choice("compounding for par yields", compounding, PERIODS)]
    return Curve.from_par_yields(maturities, levels, coupons_per_year=coupons, **options)


def _check_point(series: Series, row: Row, years: float, value: float | None, quote: str) -> None:
    if value is None:
        raise series.error(row, "the value is missing")
    if not 0 <= years <= 500:
        raise series.error(row, f"{years:g} is not a maturity in years from now")
    if quote == "discount" and not 0 < value < 5:
        raise series.error(row, f"{value:g} is not a discount factor")
