"""Whether interest rates are written as decimals, in percent or in basis points."""

import re
from functools import lru_cache
from statistics import median

from .._checks import choice, warn
from .advice import Question
from .series import Series, see
from .values import has_unit, simplify

_DIVISORS = {"decimal": 1.0, "percent": 100.0, "basis points": 10_000.0}
_HIGHEST_LIKELY_DECIMAL = 0.2
_UNIT_WORDS = r"%|\b(bps?|basis points?|per ?cent\w*|pct|pro[sz]ent|pcpa|decimal)\b"


@lru_cache(maxsize=4096)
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
) -> tuple[list[float | None], str]:
    """Convert by the option, the cells, the heading, the publisher's `usual` unit or their size."""
    marked = [has_unit(x.cell) for x in series.entries]
    bare = {
        e: abs(x)
        for e, x, sign in zip(range(len(values)), values, marked, strict=True)
        if x and not sign
    }
    if unit is None and bare:
        if any(marked) and not series.sheet.name:
            entry = series.entries[min(bare)]
            problem = f"{series.where(entry)}: this rate has no % sign but others do"
            raise Question(problem, {"unit": ["percent", "decimal"]}, see(series.cells([entry])))
        unit = _evident(series, list(bare.values()), usual, rounded_is_doubtful)
    unit = choice("unit", unit or usual or "decimal", _DIVISORS)
    rates = [
        x if x is None or sign else x / _DIVISORS[unit]
        for x, sign in zip(values, marked, strict=True)
    ]
    for entry, rate in zip(series.entries, rates, strict=True):
        if rate is not None and abs(rate) > 1:
            problem = f"{series.where(entry)}: {rate:.0%} is not a plausible rate"
            size = median(bare.values()) if bare else 0.0
            units = [
                x
                for x, divisor in _DIVISORS.items()
                if 1e-3 < size / divisor < _HIGHEST_LIKELY_DECIMAL
            ]
            raise Question(problem, {"unit": units}, see(series.cells([entry])), is_fault=True)
    if (
        bare
        and unit != "decimal"
        and max(bare.values()) / _DIVISORS[unit] < 1e-3
        and len(bare) > 2
        and any(round(x, 3) != x for x in bare.values())
    ):
        warn(f"read as {unit}, these rates are all below 0.1%; if they are decimals, pass unit=")
    return rates, "percent, as the cells show" if any(marked) and not bare else unit


def _evident(
    series: Series, sizes: list[float], usual: str | None, rounded_is_doubtful: bool
) -> str:
    headings = " ".join([series.label, *(x.text for x in series.heading_cells)])
    headed = _stated(headings) or _stated(" ".join(series.labels.values()))
    titled = _stated(series.title)
    if headed and titled and headed != titled and titled not in map(_stated, series.in_block):
        problem = f"the heading says {headed}, but the title says {titled}"
        raise Question(problem, {"unit": [headed, titled]}, see(series.saying(_UNIT_WORDS)))
    stated = headed or titled
    small = max(sizes) <= _HIGHEST_LIKELY_DECIMAL
    if stated is not None:
        # A spreadsheet may store 3.5% as 0.035, whatever the heading says.
        unit = None if stated == "percent" and small and series.sheet.name else stated
    elif usual is not None:
        unit = (
            None if usual == "percent" and small and any(round(x, 3) != x for x in sizes) else usual
        )
    else:
        coarse = rounded_is_doubtful and all(round(x, 2) == x for x in sizes)
        unit = "percent" if max(sizes) > 1 else "decimal" if small and not coarse else None
    if unit is None:
        problem = f"the unit is ambiguous: rates of up to {max(sizes):g} may be percent or decimals"
        raise Question(problem, {"unit": ["percent", "decimal"]}, see(series.opening()))
    return unit
