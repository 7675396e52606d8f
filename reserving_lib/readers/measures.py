"""What a series by age measures, going by its words and then its numbers, and q from it."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

from .._checks import number, warn
from . import soa
from .ages import by_age
from .series import Entry, Series
from .values import has_unit, simplify

USABLE = ("qx", "mx", "lx")
_PATTERNS = {
    "an improvement scale": r"improvement(?! appl)|projection scale|\btrend\b|^scale ",
    "a table of factors": r"(adjustment|selection|out) factors?|^factors?$|faktor|anteil|ubersterb",
    "a table of other rates": r"\b(lapses?|withdrawals?|surrenders?|remarriage|incidence|"
    r"persistency|recovery|termination|claim cost|turnover|storno\w*)\b|monthly \w+ rates",
    "another quantity": r"\b([aetdp] ?x|expectation|expectancy|lifeexp|person years|lived|"
    r"log\w*|surv\w+ prob\w+|prob\w+ (of )?surv\w+)\b",
    "qx": r"(?<![a-z])q ?[xy]?(?![a-z])|prob(a|d)|wahrscheinlichkeit|sannsynlighet|quotient",
    "mx": r"(?<![a-z])(m ?x|mu ?x?)(?![a-z])|death ?rates?|central",
    "lx": r"(?<![a-z])l ?[xy](?![a-z])|survivors|surviving|uberlebende|"
    r"\bnumber (of )?(lives|living|alive)",
    "counts of deaths or population": r"\b(deaths|exposures?|population)\b",
}
SCALE, _FACTORS, _OTHER_RATES, _OTHER, *_, COUNTS = _PATTERNS
_PLAINLY_OTHER = r"remarriage table|(incidence|lapse|withdrawal|monthly \w+) rates"


class Reading(NamedTuple):
    q: dict[int, float]
    used: list[Entry]
    measure: str
    unit: str


def _named(text: str) -> list[str]:
    return [kind for kind, pattern in _PATTERNS.items() if re.search(pattern, simplify(text))]


def stated_measure(series: Series) -> str | None:
    title = simplify(series.title)
    if soa.TABLE in series.labels:
        # Descriptions are prose, and mention the scales that a table was projected with.
        kinds = _named(series.labels[soa.CONTENT] or title)
        text = simplify(f"{title} {series.label}")
        kinds += [_FACTORS] * (_FACTORS in _named(text))
        kinds += [_OTHER_RATES] * bool(re.search(_PLAINLY_OTHER, text))
        return next((x for x in kinds if x in (SCALE, _FACTORS, _OTHER_RATES)), None)
    if re.fullmatch(r"n?L[ _(]*x\)?", series.own) and any("lx" in _named(x) for x in series.beside):
        return _OTHER  # years lived
    name = series.tags["column"]
    if (found := _named(name)) and not (
        found == [COUNTS] and re.search(r"\bper\b", simplify(name))
    ):
        return found[0]
    # A title names many things, so trust it only where it is plain.
    found = [x for x in _named(title) if x not in (_OTHER, "lx", _FACTORS)]
    if not re.search(r"(deaths|risk|exposures?) period|population size", title):
        found = [x for x in found if x != COUNTS]
    return None if {"qx", "mx"} <= set(found) else next(iter(found), None)


def stated_per(series: Series) -> float:
    if soa.TABLE in series.labels:
        return 1
    for text in (series.tags["column"], series.title):
        words = re.sub(r"(?<=\d) (?=000)", "", simplify(text))
        per = r"(?:per|pro|je|pour|por|x) ?(10{2,6})\b|\b(10{3,6}) ?(?:x )?[qm]|[qm]x? (10{3,6})\b"
        if match := re.search(per, words):
            return float(match[match.lastindex or 0])
        if re.search(r"‰|\bpe?ro? ?mille?\b|per thousand", words):
            return 1000
        if text is not series.title and re.search(r"(?<!\d )%|per ?cent", words):
            return 100
    return 1


def _falls_like_survivors(values: list[float]) -> bool:
    while len(values) > 1 and values[0] == 0:
        values = values[1:]
    rises = sum(after > before for before, after in pairwise(values))  # a misprint may add one
    return len(values) > 2 and values[0] > max(values[-1], 0.5) and rises <= len(values) / 40


def probabilities(
    series: Series, measure: str | None, per: float | None, decimal: str | None, fractional: str
) -> Reading:
    stated = stated_measure(series)
    name = series.tags["column"]
    from_soa = soa.TABLE in series.labels
    if measure is None and stated not in (None, *USABLE):
        other = {SCALE: "read_improvement reads it, and ", COUNTS: "read_counts reads it, and "}
        content = f" ({series.labels[soa.CONTENT]})" if from_soa else ""
        raise ValueError(
            f"{name!r} is {stated}{content}, not a mortality table of qx, mx or lx; "
            f"{other.get(stated or '', '')}measure= overrides this"
        )
    if from_soa and re.search(
        r"abridged|\bages? (0 and )?1 4\b|five year groups", simplify(f"{series.title} {name}")
    ):
        raise ValueError(f"{series.title!r} is abridged: its rates are not by single years of age")
    measure = measure or stated
    found = by_age(series, decimal, large=measure == "lx")
    values = [x for _, x, _ in found]
    if measure is None and _falls_like_survivors(values):
        if not from_soa:
            raise ValueError(f'{name!r} is ambiguous; pass measure="lx" if it holds survivors')
        measure = "lx"
    if measure == "lx":
        return _from_survivors(series, found)

    divisor = (
        stated_per(series) * soa.divisor(series, values)
        if per is None
        else number("per", per, above=0)
    )
    rates = {age: x if has_unit(entry.cell) else x / divisor for age, x, entry in found}
    _check(series, rates, [x for _, _, x in found], measure)
    if measure == "mx":  # under uniform deaths, a central rate of 2 already leaves no survivor
        uniform = fractional == "uniform"
        rates = {
            x: min(m / (1 + m / 2), 1.0) if uniform else -math.expm1(-m) for x, m in rates.items()
        }
    unit = "as marked in the cells" if has_unit(found[0][2].cell) else f"per {divisor:,g}"
    return Reading(
        rates, [x for _, _, x in found], measure or ("qx" if from_soa else "qx, assumed"), unit
    )


def _from_survivors(series: Series, found: list[tuple[int, float, Entry]]) -> Reading:
    found = found[next((k for k, x in enumerate(found) if x[1]), 0) :]  # ages before the radix
    q: dict[int, float] = {}
    for (age, before, _), (_, after, entry) in pairwise(found):
        if not 0 <= after <= before:
            raise series.error(entry, f"lx goes from {before:g} to {after:g}: q is outside [0, 1]")
        q |= {age: 1 - after / before} if before else {}
    return Reading(q, [x for _, _, x in found], "lx", f"of {found[0][1]:,g} lives")


def _check(
    series: Series, rates: dict[int, float], entries: list[Entry], measure: str | None
) -> None:
    name, values = series.tags["column"], list(rates.values())
    if measure is None and soa.TABLE not in series.labels:
        hmd = {*map(simplify, [series.own, *series.beside])} == {"female", "male", "total"}
        if (hmd and "Year" in series.labels) or 1 >= values[0] > max(values[-1], 0.5):
            raise ValueError(f'{name!r} is ambiguous; pass measure="qx", "mx" or "lx"')
    for (age, value), entry in zip(rates.items(), entries, strict=True):
        if value < 0 or (value > 1 and (measure != "mx" or age < 90)):
            hint = "; for rates per 1,000 pass per=1000" if 3 < max(values) <= 1000 else ""
            raise series.error(
                entry, f"{measure or 'q'} is {value:g} at age {age}, outside [0, 1]{hint}"
            )


def warn_if_unlike_mortality(name: str, q: dict[int, float], assumed: bool) -> None:
    """Human mortality at least doubles between 40 and 70, and at 80 it is between 0.5% and 60%."""
    first, last = min(q), max(q)
    young, old = max(first, 40), min(last, 75)
    if old - young >= 20 and q[old] < q[young]:
        warn(
            f"{name!r} falls from {q[young]:g} at age {young} to {q[old]:g} at {old}: is it "
            "mortality?"
        )
    elif not 0.005 < q.get(80, 0.1) < 0.6 or (first < 40 and 0.15 < q.get(40, 0) < q.get(55, 0)):
        age = 80 if 80 in q else 40
        warn(
            f"{name!r} has q = {q[age]:g} at age {age}, unlike human mortality; check per= and "
            "measure="
        )
    elif assumed and q[last] != 1:
        warn(f'{name!r} is read as qx, as the file does not say; pass measure="qx" or "mx"')
