"""A history of curves: series by date, each of one maturity, turned into one curve a date.

That is how central banks publish them, with a column a maturity or with one observation a row.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from reserving_lib._checks import warn

from .advice import Question
from .maturities import (
    EcbKey,
    ecb_key,
    rise_like_maturities,
    tenor_of,
    tenors_within,
    without_tenors,
)
from .quotes import named_in
from .series import Entry, Series, see
from .values import as_text, is_missing

_DECIMALS = 12  # Tenors such as 18M and 1.5Y differ only by rounding beyond this.


class _Maturity(NamedTuple):
    """One maturity of a curve, on every date."""

    maturity: str  # A tenor, or a bare number.
    series: Series


def _texts(series: Series) -> list[str]:
    return [*series.headings, *series.labels.values()]


def _key_of(series: Series) -> EcbKey | None:
    texts = (*_texts(series), *(x.text for x in series.notes))
    return next(filter(None, map(ecb_key, texts)), None)


def curves_by_date(dated: list[Series]) -> list[Series]:
    families = defaultdict(list)
    for point in _points(dated):
        families[point.series.sheet.name, _family(point.series)].append(point)
    curves = []
    for (_, name), points in families.items():
        for words, alike in _without_repeats(points).items():
            shown = f"{name} {words}".strip() or without_tenors(alike[0].series.label)
            curves += _on_each_date(alike, shown if len(families) > 1 or words else "")
    return curves


def _points(dated: list[Series]) -> list[_Maturity]:
    keys = {series: _key_of(series) for series in dated}
    if any(keys.values()):
        return [_Maturity(key.tenor, x) for x, key in keys.items() if key and key.quote]
    tenors = {series: _tenor(series) for series in dated}
    if not any(tenors.values()):
        return _with_bare_maturities(dated)
    if others := [series for series, tenor in tenors.items() if tenor is None]:
        cells = (cell for series in others for cell in series.opening()[:1])
        warn(f"columns whose headings give no maturity are left out of the curve{see(cells)}")
    return [_Maturity(tenor, series) for series, tenor in tenors.items() if tenor]


def _tenor(series: Series) -> str | None:
    """A tenor that stands apart is trusted over one at the end of a code, and the top one most."""
    texts = _texts(series)
    by_text = [tenors_within(text) for text in texts]
    apart = {round(years, _DECIMALS): years for tenors in by_text for years in tenors}
    if len(apart) == 1:
        return f"{apart.popitem()[1]!r} years"
    whole = [text for text in texts if tenor_of(text) is not None]
    if whole and len({*apart.values(), *map(tenor_of, whole)}) > 1:
        cells = see(series.heading_cells)
        warn(f"the headings of a column disagree on its maturity, and {whole[0]!r} is taken{cells}")
    return whole[0] if whole else None


def _with_bare_maturities(dated: list[Series]) -> list[_Maturity]:
    """From the lowest row of headings whose numbers rise as maturities do."""
    for depth in range(1, min(len(x.headings) for x in dated) + 1):
        cells = [series.headings[-depth] for series in dated]
        if len(cells) > 1 and rise_like_maturities(cells):
            return list(map(_Maturity, cells, dated))
    headings = (cell for series in dated for cell in series.heading_cells[-1:])
    raise Question(
        "dates run down this file, but its headings are not maturities", {}, see(headings)
    )


def _family(series: Series) -> str:
    """What tells its curve from the others of the same date."""
    if key := _key_of(series):
        return f"{key.issuers} {key.quote}"
    labels = (x for x in series.labels.values() if not tenors_within(x) and tenor_of(x) is None)
    quotes = named_in(" ".join(_texts(series))) - {"unclear"}
    return " ".join([*labels, *sorted(quotes)])


def _without_repeats(points: list[_Maturity]) -> dict[str, list[_Maturity]]:
    """A maturity that comes twice shows several curves, which the rest of the headings name."""
    if len({tenor_of(x.maturity) or x.maturity for x in points}) == len(points):
        return {"": points}
    by_words = defaultdict(list)
    for point in points:
        words = [without_tenors(text) for text in _texts(point.series)]
        by_words[" ".join(filter(None, words))].append(point)
    return by_words


def _on_each_date(points: list[_Maturity], name: str) -> list[Series]:
    entries: dict[str, list[Entry]] = defaultdict(list)
    for maturity, series in points:
        heading = series.heading_cells[-1] if series.heading_cells and not series.labels else None
        for entry in series.entries:
            entries[as_text(entry.key)].append(entry._replace(key=maturity, key_cell=heading))
    first = points[0].series
    on_a_date = replace(
        first,
        key_heading="",
        heading_cells=[*first.heading_cells, *first.notes],
        in_block=frozenset(),
        is_alone=False,
        is_one_of_a_history=True,
    )
    labels = {"curve": name} if name else {}
    return [
        replace(on_a_date, entries=quotes, headings=[date], own=date, labels=dict(labels), tags={})
        for date, quotes in entries.items()
        if not all(is_missing(x.cell) for x in quotes)
    ]
