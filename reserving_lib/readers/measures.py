"""What a series by age measures, going by its words and then its numbers, and q from it."""

import math
import re
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from .._checks import number, warn
from . import soa
from .advice import Question
from .ages import by_age
from .series import Entry, Series, see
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
SCALE, _FACTORS, OTHER_RATES, _OTHER, *_, COUNTS = _PATTERNS
_PLAINLY_OTHER = r"remarriage table|(incidence|lapse|withdrawal|monthly \w+) rates"
_YEARS_LIVED = r"n?L[ _(]*x\)?"  # only its capital tells it from lx
_POWERS_OF_TEN = (1, 100, 1000, 10_000, 100_000, 1_000_000)

# Ratios to a typical table. Most populations lie within the first, and all within the second.
_USUAL_RATIO, _POSSIBLE_RATIO = 5, 100


class ReadRates(NamedTuple):
    q: dict[int, float]
    used: list[Entry]
    measure: str
    unit: str


@lru_cache(maxsize=65_536)
def _named(text: str) -> tuple[str, ...]:
    return tuple(kind for kind, pattern in _PATTERNS.items() if re.search(pattern, simplify(text)))


@lru_cache(maxsize=64)
def _named_among(headings: frozenset[str]) -> frozenset[str]:
    return frozenset(kind for text in headings for kind in _named(text))


def _in_title(series: Series) -> list[str]:
    """A title names many things, so it is trusted only where it is plain."""
    title = simplify(series.title)
    found = [x for x in _named(title) if x not in (_OTHER, "lx", _FACTORS)]
    if not re.search(r"(deaths|risk|exposures?) period|population size", title):
        found = [x for x in found if x != COUNTS]
    return [] if {"qx", "mx"} <= set(found) else found


def evidence(series: Series, *kinds: str) -> str:
    """The sentence that shows the cells which name these kinds."""
    return see(cell for kind in kinds for cell in series.saying(_PATTERNS[kind]))


def stated_measure(series: Series) -> str | None:
    title = simplify(series.title)
    if soa.TABLE in series.labels:
        # Descriptions are prose, and mention the scales that a table was projected with.
        kinds = list(_named(series.labels[soa.CONTENT] or title))
        text = simplify(f"{title} {series.label}")
        kinds += [_FACTORS] * (_FACTORS in _named(text))
        kinds += [OTHER_RATES] * bool(re.search(_PLAINLY_OTHER, text))
        return next((x for x in kinds if x in (SCALE, _FACTORS, OTHER_RATES)), None)
    if any(re.fullmatch(_YEARS_LIVED, x) for x in series.headings) and _has_lx(series.in_block):
        return _OTHER
    name = series.tags["column"]
    found = _named(name)
    is_a_rate = found == (COUNTS,) and re.search(r"\bper\b", simplify(name))
    return found[0] if found and not is_a_rate else next(iter(_in_title(series)), None)


@lru_cache(maxsize=64)
def _has_lx(headings: frozenset[str]) -> bool:
    return any("lx" in _named(x) and not re.fullmatch(_YEARS_LIVED, x) for x in headings)


def _per_in(text: str, percent_counts: bool) -> float | None:
    words = re.sub(r"(?<=\d) (?=000)", "", simplify(text))
    per = r"(?:per|pro|je|pour|por|x) ?(10{2,6})\b|\b(10{3,6}) ?(?:x )?[qm]|[qm]x? (10{3,6})\b"
    if match := re.search(per, words):
        return float(match[match.lastindex or 0])
    if re.search(r"‰|\bpe?ro? ?mille?\b|per thousand", words):
        return 1000
    return 100 if percent_counts and re.search(r"(?<!\d )%|per ?cent", words) else None


def stated_per(series: Series) -> float:
    if soa.TABLE in series.labels:
        return 1
    return _per_in(series.tags["column"], True) or _per_in(series.title, False) or 1


def _ratio_to_typical(rates: dict[int, float]) -> float:
    """The median ratio of these rates to those of a rough modern table; 1 if they are all zero."""
    typical = {age: min(6e-4 + 4e-5 * math.exp(0.092 * min(age, 120)), 0.6) for age in rates}
    return median([x / typical[age] for age, x in rates.items() if x > 0] or [1])


def _likely_pers(values: dict[int, float]) -> list[int]:
    ratio, largest = _ratio_to_typical(values), max(values.values())
    pers = [x for x in _POWERS_OF_TEN if x >= largest]
    near = [x for x in pers if 1 / _USUAL_RATIO < ratio / x < _USUAL_RATIO]
    return near or sorted(pers, key=lambda x: abs(math.log(ratio / x)))[:1]


def _falls_like_survivors(values: list[float]) -> bool:
    while len(values) > 1 and values[0] == 0:
        values = values[1:]
    rises = sum(after > before for before, after in pairwise(values))  # a misprint may add one
    return len(values) > 2 and values[0] > max(values[-1], 0.5) and rises <= len(values) / 40


def probabilities(
    series: Series, measure: str | None, per: float | None, decimal: str | None, fractional: str
) -> ReadRates:
    """The series must be stated to be usable, or to be nothing, unless its `measure` is given."""
    name, from_soa = series.tags["column"], soa.TABLE in series.labels
    if from_soa and re.search(
        r"abridged|\bages? (0 and )?1 4\b|five year groups", simplify(f"{series.title} {name}")
    ):
        raise ValueError(f"{series.title!r} is abridged: its rates are not by single years of age")
    is_given, measure = measure is not None, measure or stated_measure(series)
    found = by_age(series, decimal, large=measure == "lx")
    values = {age: x for age, x, _ in found}
    if not is_given and not from_soa:
        _check_title_agrees(series, measure, values)
        _check_is_not_survival(series, measure, values)
    if measure is None and _falls_like_survivors(list(values.values())):
        measure = "lx"  # the SOA's files do not say which of the two they hold
    if measure == "lx":
        return _from_survivors(series, found)

    divisor = _divisor(series, values) if per is None else number("per", per, above=0)
    rates = {age: x if has_unit(entry.cell) else x / divisor for age, x, entry in found}
    _check(series, found, rates, measure)
    if measure == "mx":  # under uniform deaths, a central rate of 2 already leaves no survivor
        uniform = fractional == "uniform"
        rates = {
            x: min(m / (1 + m / 2), 1.0) if uniform else -math.expm1(-m) for x, m in rates.items()
        }
    unit = "as marked in the cells" if has_unit(found[0][2].cell) else f"per {divisor:,g}"
    return ReadRates(
        rates, [x for _, _, x in found], measure or ("qx" if from_soa else "qx, assumed"), unit
    )


def _check_title_agrees(series: Series, measure: str | None, values: dict[int, float]) -> None:
    """A title that names something else must be explained by another column, or by the numbers."""
    titled = set(_in_title(series)) - _named_among(series.in_block)
    if measure != "qx" or "qx" in _named(series.title):
        return
    if "mx" in titled and re.search(r"central|\bm ?x\b", simplify(series.title)):
        problem = "the title speaks of central rates, but the heading of probabilities"
        raise Question(problem, {"measure": ["qx", "mx"]}, evidence(series, "qx", "mx"))
    rises = values[max(values)] > values[min(values)]
    kind = next((x for x in (SCALE, OTHER_RATES) if x in titled), None)
    if kind and not rises:
        problem = f"the heading says qx, but the title and the numbers suggest {kind}"
        raise Question(problem, {"measure": ["qx"]}, evidence(series, "qx", kind))


def _check_is_not_survival(series: Series, measure: str | None, values: dict[int, float]) -> None:
    """Numbers that fall with age are survivors lx or survival probabilities px, and not q."""
    are_shares = max(values.values()) <= 1
    may_be = measure is None or (measure == "qx" and are_shares)
    if not (may_be and _falls_like_survivors(list(values.values()))):
        return
    name, cells = series.tags["column"], see(series.opening())
    if_px = {age: 1 - x for age, x in values.items()}
    if_lx = {age: 1 - values[age + 1] / x for age, x in values.items() if x and age + 1 in values}
    misfits = [abs(math.log(_ratio_to_typical(q))) for q in (if_px, if_lx)]
    if are_shares and values[min(values)] < 1 and misfits[0] < misfits[1]:
        raise ValueError(
            f"{name!r} looks like survival probabilities px; pass 1 - px instead{cells}"
        )
    problem = f"{name!r} falls as survivors do, but is ambiguous"
    raise Question(problem, {"measure": ["lx"]}, cells, is_fault=True)


def _divisor(series: Series, values: dict[int, float]) -> float:
    """A title's "per 100,000" may be of another column, so the numbers must bear it out."""
    per = stated_per(series) * soa.divisor(series, list(values.values()))
    is_titled = (
        per != 1 and soa.TABLE not in series.labels and not _per_in(series.tags["column"], True)
    )
    if is_titled and _ratio_to_typical(values) / per < 1 / _POSSIBLE_RATIO:
        problem = f"the title says per {per:,g}, but the numbers are too small for that"
        cells = see([*series.saying(r"000|‰|mille|thousand"), *series.opening()])
        raise Question(problem, {"per": sorted({*_likely_pers(values), int(per)})}, cells)
    return per


def _from_survivors(series: Series, found: list[tuple[int, float, Entry]]) -> ReadRates:
    found = found[next((k for k, x in enumerate(found) if x[1]), 0) :]  # ages before the radix
    q: dict[int, float] = {}
    for (age, before, _), (_, after, entry) in pairwise(found):
        if not 0 <= after <= before:
            raise series.error(entry, f"lx goes from {before:g} to {after:g}: q is outside [0, 1]")
        q |= {age: 1 - after / before} if before else {}
    return ReadRates(q, [x for _, _, x in found], "lx", f"of {found[0][1]:,g} lives")


def _check(
    series: Series,
    found: list[tuple[int, float, Entry]],
    rates: dict[int, float],
    measure: str | None,
) -> None:
    first, last = rates[min(rates)], rates[max(rates)]
    if measure is None and soa.TABLE not in series.labels:
        is_hmd = {*map(simplify, series.in_block)} == {"female", "male", "total"}
        if (is_hmd and "Year" in series.labels) or 1 >= first > max(last, 0.5):
            problem = f"{series.tags['column']!r} is ambiguous"
            raise Question(problem, {"measure": USABLE}, see(series.opening()))
    for age, _, entry in found:
        if rates[age] < 0 or (rates[age] > 1 and (measure != "mx" or age < 90)):
            problem = f"{measure or 'q'} is {rates[age]:g} at age {age}, outside [0, 1]"
            values = {age: x for age, x, _ in found}
            # One slip among probabilities is no sign of another unit.
            pers = _likely_pers(values) if _ratio_to_typical(rates) > _USUAL_RATIO**2 else []
            cells = see(series.cells([entry]))
            raise Question(f"{series.where(entry)}: {problem}", {"per": pers}, cells, is_fault=True)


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
    elif not 1 / _POSSIBLE_RATIO < (ratio := _ratio_to_typical(q)) < _POSSIBLE_RATIO:
        warn(f"{name!r} is {ratio:.2g} times a typical table, unlike human mortality; check per=")
    elif assumed and q[last] != 1:
        warn(f'{name!r} is read as qx, as the file does not say; pass measure="qx" or "mx"')
