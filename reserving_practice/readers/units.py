"""Whether interest rates are written as decimals, in percent or in basis points."""

import re
from functools import lru_cache
from statistics import median

from reserving_lib._checks import choice, warn

from .advice import Question
from .series import Series, see
from .values import has_unit, simplify

_DIVISORS = {"decimal": 1.0, "percent": 100.0, "basis points": 10_000.0}

# As decimals, rates usually lie between these.
_LOWEST_LIKELY_DECIMAL = 1e-3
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
    """The values as decimals, and the unit in which they were written.

    That is the `unit` given, or else what the cells, the heading, the publisher's `usual` unit or
    their size show. If `rounded_is_doubtful`, small numbers with two decimals may be percent.
    """
    is_marked = [has_unit(entry.cell) for entry in series.entries]
    unmarked = {k: abs(value) for k, value in enumerate(values) if value and not is_marked[k]}
    sizes = list(unmarked.values())
    if unit is None and unmarked:
        if any(is_marked) and not series.sheet.name:
            entry = series.entries[min(unmarked)]
            problem = f"{series.where(entry)}: this rate has no % sign but others do"
            raise Question(problem, {"unit": ["percent", "decimal"]}, see(series.cells([entry])))
        unit = _evident(series, sizes, usual, rounded_is_doubtful)
    unit = choice("unit", unit or usual or "decimal", _DIVISORS)

    rates = []
    for entry, value, has_sign in zip(series.entries, values, is_marked, strict=True):
        rate = value if value is None or has_sign else value / _DIVISORS[unit]
        if rate is not None and abs(rate) > 1:
            problem = f"{series.where(entry)}: {rate:.0%} is not a plausible rate"
            cells = see(series.cells([entry]))
            raise Question(problem, {"unit": _likely_units(sizes)}, cells, is_fault=True)
        rates.append(rate)

    may_be_decimals = unit != "decimal" and len(sizes) > 2 and _have_many_decimals(sizes)
    if may_be_decimals and max(sizes) / _DIVISORS[unit] < _LOWEST_LIKELY_DECIMAL:
        warn(f"read as {unit}, these rates are all below 0.1%; if they are decimals, pass unit=")
    if any(is_marked) and not unmarked:
        unit = "percent, as the cells show"
    return rates, unit


def _likely_units(sizes: list[float]) -> list[str]:
    size = median(sizes) if sizes else 0.0
    return [
        unit
        for unit, divisor in _DIVISORS.items()
        if _LOWEST_LIKELY_DECIMAL < size / divisor < _HIGHEST_LIKELY_DECIMAL
    ]


def _have_many_decimals(sizes: list[float]) -> bool:
    """Rates in percent are seldom given with more than three."""
    return any(round(size, 3) != size for size in sizes)


def _evident(
    series: Series, sizes: list[float], usual: str | None, rounded_is_doubtful: bool
) -> str:
    headings = " ".join([series.label, *(x.text for x in series.heading_cells)])
    headed = _stated(headings) or _stated(" ".join(series.labels.values()))
    titled = _stated(series.title)
    if headed and titled and headed != titled and titled not in map(_stated, series.in_block):
        problem = f"the heading says {headed}, but the title says {titled}"
        cells = see(series.saying(_UNIT_WORDS))
        raise Question(problem, {"unit": [headed, titled]}, cells, assumed={"unit": headed})
    stated = headed or titled
    are_small = max(sizes) <= _HIGHEST_LIKELY_DECIMAL
    if stated is not None:
        unit = stated
        # A spreadsheet may store 3.5% as 0.035, whatever the heading says.
        is_doubtful = stated == "percent" and are_small and bool(series.sheet.name)
    elif usual is not None:
        unit = usual
        is_doubtful = usual == "percent" and are_small and _have_many_decimals(sizes)
    elif max(sizes) > 1:
        return "percent"
    else:
        unit = "decimal"
        are_rounded = all(round(size, 2) == size for size in sizes)
        is_doubtful = not are_small or (rounded_is_doubtful and are_rounded)
    if is_doubtful:
        problem = f"the unit is ambiguous: rates of up to {max(sizes):g} may be percent or decimals"
        raise Question(problem, {"unit": ["percent", "decimal"]}, see(series.opening()))
    return unit
