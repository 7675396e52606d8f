"""Maturities: bare numbers, tenors such as 6M and 2Y6M, and tenors within a heading or a code."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from reserving_lib._checks import choice, warn

from .advice import Question
from .blocks import Key
from .series import Series, see
from .values import as_text, leading_number, simplify, to_number

_PER_YEAR = {"years": 1.0, "months": 12.0, "weeks": 365 / 7, "days": 365.0}
_UNITS = {name[0]: name for name in _PER_YEAR}

_NUMBER = r"\d*[.,]?\d+"
_TENOR = (
    rf"(?P<count>{_NUMBER})[ -]?(?P<unit>years?|yrs?|y|months?|mths?|mos?|m|weeks?|wks?|w|days?|d)"
    r"(?: ?(?P<months>\d+)[ -]?(?:months?|m))?"
)
_WHOLE_CELL = re.compile(rf"(?P<code>[a-z_ ]{{0,20}}?){_TENOR}", re.IGNORECASE)
_WITHIN_TEXT = re.compile(rf"(?<![^\W_])(?<![.,]){_TENOR}(?![^\W_])", re.IGNORECASE)

# At the end of a code, 025YR has meant a quarter of a year, 100YR one year, and a D "daily".
_MAY_BE_NO_TENOR = re.compile(r"\d{3,}y|.*d", re.IGNORECASE)

# The ECB's series keys name the issuers, a model with continuous compounding, and the quantity.
_ECB_KEY = re.compile(r"\bYC\.\w\.\w+\.\w+\.\w+\.(\w+)\.SV_C_YM\.([A-Z0-9]+)(?:_(\w+))?")
_ECB_QUOTES = {"SR": "spot", "PY": "par", "IF": "forward"}

_LONGEST_IN_YEARS = 200  # No curve is longer, so larger numbers count months or days.
_LONGEST_FIRST = 12  # A curve's first maturity is no more years than this.
_WHOLE_MONTHS = 0.06  # A maturity such as 0.08 years is within this of a whole number of months.


class EcbKey(NamedTuple):
    issuers: str
    quote: str | None  # It is None for the model's parameters, and for spreads.
    tenor: str


def ecb_key(text: str) -> EcbKey | None:
    match = _ECB_KEY.search(text.upper())
    return EcbKey(match[1], _ECB_QUOTES.get(match[2]), match[3] or "") if match else None


def _in_years(match: re.Match[str]) -> float | None:
    count = to_number(match["count"])
    unit = _UNITS[match["unit"][0].lower()]
    if count is None or (match["months"] and unit != "years"):
        return None
    return count / _PER_YEAR[unit] + int(match["months"] or 0) / 12


def tenor_of(cell: object) -> float | None:
    """The years in a cell that is a tenor, perhaps after a code as in SR_10Y or DGS3MO."""
    text = as_text(cell)
    key = ecb_key(text)
    match = _WHOLE_CELL.fullmatch(key.tenor if key else text)
    return _in_years(match) if match else None


def _may_be_no_tenor(cell: object) -> bool:
    match = _WHOLE_CELL.fullmatch(as_text(cell))
    if not match or not match["code"][-1:].isalpha():
        return False
    return bool(_MAY_BE_NO_TENOR.fullmatch(match["count"] + match["unit"][0]))


def tenors_within(text: str) -> set[float]:
    """The years of each tenor that stands apart in a text, as in "Zero-coupon yield, 2 years"."""
    return {x for x in map(_in_years, _WITHIN_TEXT.finditer(text)) if x is not None}


def without_tenors(text: str) -> str:
    return re.sub(r"\d+", "", _WITHIN_TEXT.sub("", text)).strip(" -_,.")


def _years(cell: object, unit: str = "years") -> float | None:
    if (tenor := tenor_of(cell)) is not None:
        return tenor
    count = None if as_text(cell).endswith("%") else to_number(cell)
    return None if count is None else count / _PER_YEAR[unit]


def rise_like_maturities(cells: Sequence[object]) -> bool:
    """Bare numbers pass for maturities only if they are round, as rates seldom are."""
    years = [_years(cell) for cell in cells]
    known = [x for x in years if x is not None]
    if len(known) < len(cells):
        return False
    bare = [x for cell, x in zip(cells, known, strict=True) if tenor_of(cell) is None]
    months = [12 * x for x in bare]
    are_round = all(abs(x - round(x)) < _WHOLE_MONTHS for x in months)
    return are_round and known == sorted(set(known)) and known[0] <= _LONGEST_FIRST


MATURITY = Key(
    name="maturity",
    heading=r"(time to )?(maturity|maturities|term|tenor|laufzeit|l.petid|duration)( .*)?"
    r"|t|n|time|years?|months?|country|main menu",
    fits=lambda cell: _years(cell) is not None,
    starts=rise_like_maturities,
    labels=r"(\w+ )?(date|datum|dato)|time period",
    fits_loosely=lambda cell: leading_number(cell) is not None,
    parameters=r"coupon freq|llp|convergence|ufr|alpha|cra|va",  # These are EIOPA's.
)


def maturity_reader(series: Series, unit: str | None) -> Callable[[object], float | None]:
    """From a key of this series to years. `unit` is that of bare numbers, if the user gave it."""
    if unit is None:
        if codes := [entry for entry in series.entries if _may_be_no_tenor(entry.key)]:
            code = codes[0].key
            warn(
                f"the code {code!r} is taken for {tenor_of(code):g} years, but may be no tenor; "
                f"pass maturities_in= if that is right, and otherwise a frame"
                + see(series.cells(codes, keys=True))
            )
        return partial(_years, unit=_evident_unit(series))
    unit = choice("maturities_in", unit, _PER_YEAR)

    def in_any_language(cell: object) -> float | None:
        years = _years(cell, unit)
        return _years(leading_number(cell), unit) if years is None else years

    return in_any_language


def _evident_unit(series: Series) -> str:
    heading = simplify(series.key_heading)
    if stated := re.search(r"\b(months?|mths?|days?|weeks?)\b", heading):
        return _UNITS[stated[1][0]]
    # Maturities such as 12, 18, 24, 36 are more likely months than years.
    long = [entry for entry in series.entries if (to_number(entry.key) or 0) >= 12]
    counts = [to_number(entry.key) or 0 for entry in long]
    in_half_years = len(counts) > 2 and all(count % 6 == 0 for count in counts)
    too_long = any(count > _LONGEST_IN_YEARS for count in counts)
    if (in_half_years or too_long) and not re.search(r"\b(years?|yrs?)\b", heading):
        units = ["months", "days"] if too_long else ["years", "months"]
        cells = see(series.cells(long[-3:], keys=True))
        assumed = None if too_long else {"maturities_in": "years"}
        problem = "the maturities may not be in years"
        raise Question(problem, {"maturities_in": units}, cells, assumed=assumed)
    return "years"
