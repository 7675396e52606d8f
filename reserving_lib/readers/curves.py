"""Read a yield curve."""

import datetime as dt
import re
from pathlib import Path
from typing import Any

from .._checks import choice
from ..rates.curve import COMPOUNDINGS, PERIODS, Curve
from .choices import narrow, not_found, parts, plain_names, the_only
from .files import FilePath, Sheet, naming, read_sheets
from .histories import DATE
from .layout import Key, series_in, swapped
from .series import Series
from .units import decimal_rates
from .values import as_text, date_parts, day_comes_first, is_date, simplify, to_date, to_number

# After any code, as in SR_10Y or DGS3MO.
_TENOR = re.compile(
    r"[a-z_ ]{0,20}?([\d.,]+)[ -]?(y|yrs?|years?|m|mos?|mths?|months?|w|wks?|weeks?|d|days?)", re.I
)
_PER_YEAR = {"y": 1.0, "m": 12.0, "w": 365 / 7, "d": 365.0}
_EIOPA_BASE_SHEET = "rfr spot no va"
_COUNTRIES = (
    "EUR Euro,AUD Australia,BGN Bulgaria,BRL Brazil,CAD Canada,CHF Switzerland,CLP Chile,CNY China,"
    "COP Colombia,CZK Czech Republic,DKK Denmark,GBP United Kingdom,HKD Hong Kong,HUF Hungary,"
    "INR India,ISK Iceland,JPY Japan,KRW South Korea,MXN Mexico,MYR Malaysia,NOK Norway,"
    "NZD New Zealand,PLN Poland,RON Romania,RUB Russia,SEK Sweden,SGD Singapore,THB Thailand,"
    "TRY Turkey,TWD Taiwan,USD United States,ZAR South Africa"
)
_CURRENCIES = {simplify(x[4:]): x[:3] for x in _COUNTRIES.split(",")}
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
    value = None if as_text(cell).endswith("%") else to_number(cell)
    return None if value is None else value / _PER_YEAR[unit]


def _rises(cells: list[Any]) -> bool:
    """Bare numbers pass for maturities only if they are round, as rates seldom are."""
    years = [_years(cell) or 0.0 for cell in cells]
    plain = all(
        _TENOR.fullmatch(as_text(x)) or abs(12 * y - round(12 * y)) < 0.06
        for x, y in zip(cells, years, strict=True)
    )
    return plain and years == sorted(set(years)) and years[0] <= 12


_MATURITY = Key(
    "maturity",
    r"(time to )?(maturity|maturities|term|tenor|laufzeit|l.petid|duration)( .*)?"
    r"|t|n|time|years?|months?|country|main menu",
    lambda cell: _years(cell) is not None,
    _rises,
    labels=r"(\w+ )?(date|datum|dato)|time period",
)


def read_curve(
    path: FilePath,
    name: str | dt.date | None = None,
    *,
    sheet: str | None = None,
    compounding: str | None = None,
    quote: str | None = None,
    unit: str | None = None,
    extrapolate: str | None = None,
    decimal: str | None = None,
    cells: str | None = None,
) -> Curve:
    """Read EIOPA's term structures, or maturities beside spot rates, par yields or discounts.

    Parameters
    ----------
    name : a country, a currency, a date or a column's heading, where the file holds several curves.
    sheet : of a workbook. EIOPA's defaults to the curves without volatility adjustment.
    compounding : "annual", "continuous", "semiannual", "quarterly", "monthly" or "simple", unless
        the file says. For par yields it is how often coupons are paid.
    quote : "spot", "par" or "discount", where the heading does not say.
    unit : "percent", "decimal" or "basis points", where the file leaves it open.
    extrapolate : "flat-forward" continues the curve past its last maturity.
    decimal : the decimal mark, "." or ",", where the file leaves it open.
    cells : where the table is, such as "B7:C156", if it is not found otherwise.

    Examples
    --------
    >>> import tempfile
    >>> import reserving_lib as rl
    >>> files = rl.examples.write_files(tempfile.mkdtemp())
    >>> rl.read_curve(files["curve"]).source["measure"]
    'spot rates, annual compounding'
    """
    with naming(path) as file:
        sheets = read_sheets(file, sheet, cells)
        found = _candidates([x for x in sheets if simplify(x.name) == _EIOPA_BASE_SHEET] or sheets)
        if any(simplify(x.own).endswith(" maturities") and _is_eiopa(x) for x in found):
            raise ValueError("these are Smith-Wilson parameters; use EIOPA's file of spot curves")
        found = _on_date(found, name) or narrow(found, "name", name, _codes, parts)
        quotes = [_quote(x) for x in found]
        if len(set(quotes)) == len(found) and (quote or "discount") in quotes:
            found = [found[quotes.index(quote or "discount")]]  # one curve, quoted in several ways
        return _curve(
            file, the_only(found, "curve"), compounding, quote, unit, decimal, extrapolate
        )


def _candidates(sheets: list[Sheet]) -> list[Series]:
    """Where dates run down, maturities run across: the rates must not be taken for them."""
    found = series_in(sheets, _MATURITY, unheaded=False)
    if not found and (dated := series_in(sheets, DATE)) and not dated[0].sheet.across:
        found = [x for x in series_in([*map(swapped, sheets)], _MATURITY) if is_date(x.own)]
        if not found:
            raise ValueError("dates run down this file, but its headings are not maturities")
    if not (found := found or series_in(sheets, _MATURITY)):
        raise not_found("maturities")
    return plain_names(found, "name")


def _date_of(series: Series) -> str | None:
    return next((x for x in [series.own, *series.labels.values()] if date_parts(x)), None)


def _on_date(found: list[Series], name: Any) -> list[Series]:
    dates = {x: date for x in found if (date := _date_of(x))}
    if not dates or not date_parts(name):
        return []
    if as_written := [x for x in dates if dates[x] == as_text(name)]:
        return as_written
    advice = "give name= as the file spells the date, or as YYYY-MM-DD"
    in_file = day_comes_first(list(dates.values()), "give name= as the file spells the date")
    wanted = to_date(name, day_comes_first([name], advice))
    return [x for x in dates if to_date(dates[x], in_file) == wanted]


def _is_eiopa(series: Series) -> bool:
    named = re.match(r"country|main menu", simplify(series.key_heading))
    return bool(named or re.search(r"_LLP_\d+_EXT_", series.label, re.I))


def _codes(series: Series) -> list[str]:
    """Its currency, and EIOPA's code for its country."""
    codes = re.findall(r"\b([A-Za-z]{2,3})_\d+_\d+_\d{4}_", series.label)
    currency = _CURRENCIES.get(simplify(series.own), "")
    return [currency, *(x for x in codes if x not in _CURRENCIES.values())]


def _quote(series: Series) -> str | None:
    if _is_eiopa(series):
        return "spot"
    label = " ".join([*series.labels.values(), series.label])
    kinds = [
        kind
        for text in (label, series.title)
        for kind, pattern in _QUOTES.items()
        if re.search(pattern, simplify(text)) and (text is label or kind != "discount")
    ]
    # A history of curves is as often of par yields as of spot rates.
    unsure = kinds or (series.sheet.across and _date_of(series))
    return next((kind for kind in kinds if kind != "unclear"), "unclear" if unsure else None)


def _stated_compounding(series: Series) -> str | None:
    if _is_eiopa(series):
        return "annual"
    label, title = simplify(series.label), simplify(series.title)
    for pattern, kind in (("semi ?annual", "semiannual"), *((x, x) for x in COMPOUNDINGS)):
        phrase = rf"\b{pattern}(ly)? (compound|effective)|compound\w* {pattern}"
        in_label = kind == "continuous" and kind in label
        if in_label or re.search(phrase, f"{label} {title}"):
            return kind
    return None


def _curve(
    file: Path,
    series: Series,
    compounding: str | None,
    quote: str | None,
    unit: str | None,
    decimal: str | None,
    extrapolate: str | None,
) -> Curve:
    values = series.numbers(decimal)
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
        values, unit = decimal_rates(
            series, values, unit, usual="decimal" if _is_eiopa(series) else None
        )

    period = re.search(
        r"\b(m)(?:onths?|ths?)\b|\b(d)ays?\b|\b(w)eeks?\b", simplify(series.key_heading)
    )
    letter = period[period.lastindex or 0] if period else "y"
    points = series.in_order(lambda cell: _years(cell, letter), values, "maturity")
    if _date_of(series):  # not every maturity is quoted on every date
        points = [x for x in points if x[1] is not None] or points
    while len(points) > 1 and points[-1][1] is None:
        points.pop()
    for years, value, entry in points:
        if value is None:
            raise series.error(entry, "the value is missing")
        if not 0 <= years <= 500:
            raise series.error(entry, f"{years:g} is not a maturity in years from now")
        if quote == "discount" and not 0 < value < 5:
            raise series.error(entry, f"{value:g} is not a discount factor")
    maturities, levels, used = zip(*points, strict=True)

    title = " ".join(filter(None, [series.tags["name"], series.sheet.name * _is_eiopa(series)]))
    options: dict[str, Any] = {"extrapolate": extrapolate, "name": title}
    compounding = compounding or _stated_compounding(series)
    if quote == "discount":
        curve, measure = Curve(maturities, levels, **options), "discount factors"
    elif compounding is None:
        what = "par yields' coupons are paid" if quote == "par" else "rates are compounded"
        raise ValueError(
            f'the file does not say how its {what}; pass compounding="annual", '
            + ('"semiannual" or "quarterly"' if quote == "par" else '"continuous" or another')
        )
    elif quote == "spot":
        curve = Curve.from_spot_rates(maturities, levels, compounding=compounding, **options)
        measure = f"spot rates, {compounding} compounding"
    else:
        coupons = PERIODS[choice("compounding for par yields", compounding, PERIODS)]
        curve = Curve.from_par_yields(maturities, levels, coupons_per_year=coupons, **options)
        measure = f"par yields, {compounding} coupons"
    curve.source = series.source(file, used, measure, unit or "decimal")
    return curve
