"""Whether interest rates are written as decimals, in percent or in basis points."""

import re

from .._checks import choice
from .table import Series
from .values import has_unit, simplify

_DIVISORS = {"decimal": 1.0, "percent": 100.0, "basis points": 10_000.0}
_HIGHEST_LIKELY_DECIMAL = 0.2


def _stated(text: str) -> str | None:
    words = simplify(text)
    if re.search(r"\b(bps?|basis points?)\b", words):
        return "basis points"
    if re.search(r"%|\b(per ?cent\w*|pct|pro[sz]ent|pcpa)\b", words):
        return "percent"
    return "decimal" if re.search(r"\bdecimal\b", words) else None


def decimal_rates(
    series: Series,
    values: list[float | None],
    unit: str | None,
    *,
    usual: str | None = None,
    rounded_is_doubtful: bool = False,
) -> list[float | None]:
    """Convert by the option, the cells, the heading, the publisher's `usual` unit or their size."""
    marked = [has_unit(row.get(series.column)) for row in series.rows]
    bare = [abs(x) for x, sign in zip(values, marked, strict=True) if x is not None and not sign]
    if unit is None and bare and any(bare):
        unit = _stated(series.label) or _stated(series.table.title)
        small = max(bare) <= _HIGHEST_LIKELY_DECIMAL
        if any(marked):
            row = next(
                r for r, x, sign in zip(series.rows, values, marked, strict=True) if x and not sign
            )
            raise series.error(row, "this rate has no % sign but others do; pass unit= for it")
        # A spreadsheet stores 3.5% as 0.035, whatever the heading says.
        if unit == "percent" and small and series.table.sheet.name:
            unit = "doubtful"
        elif unit is None and usual == "percent":
            unit = "doubtful" if small and any(round(x, 3) != x for x in bare) else usual
        elif unit is None and usual is None:
            coarse = rounded_is_doubtful and all(round(x, 2) == x for x in bare)
            unit = "percent" if max(bare) > 1 else "decimal" if small and not coarse else "doubtful"
        if unit == "doubtful":
            raise ValueError(
                f"the unit is ambiguous: rates of up to {max(bare):g} may be percent or decimals; "
                'pass unit="percent" or unit="decimal"'
            )
    divisor = _DIVISORS[choice("unit", unit or usual or "decimal", _DIVISORS)]
    rates = [
        x if x is None or sign else x / divisor for x, sign in zip(values, marked, strict=True)
    ]
    for row, rate in zip(series.rows, rates, strict=True):
        if rate is not None and abs(rate) > 1:
            raise series.error(row, f"{rate:.0%} is not a plausible rate; check unit=")
    return rates
