"""What a series by age measures, going by its words and then its numbers, and q from it."""

import math
import re
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from reserving_lib._checks import number, warn

from . import soa
from .advice import Question
from .ages import AtAge, by_age
from .series import Entry, Series, see
from .values import has_unit, simplify

USABLE = ("qx", "mx", "lx")

# What else a series may be, as messages call it.
SCALE = "an improvement scale"
_FACTORS = "a table of factors"
OTHER_RATES = "a table of other rates"
_OTHER = "another quantity"
COUNTS = "counts of deaths or population"

# The words for each. Where several fit, the first counts.
_PATTERNS = {
    SCALE: r"improvement(?! appl)|projection scale|\btrend\b|^scale ",
    _FACTORS: r"(adjustment|selection|out) factors?|^factors?$|faktor|anteil|ubersterb",
    OTHER_RATES: r"\b(lapses?|withdrawals?|surrenders?|remarriage|incidence|"
    r"persistency|recovery|termination|claim cost|turnover|storno\w*)\b|monthly \w+ rates",
    _OTHER: r"\b([aetdp] ?x|expectation|expectancy|lifeexp|person years|lived|"
    r"log\w*|surv\w+ prob\w+|prob\w+ (of )?surv\w+)\b",
    "qx": r"(?<![a-z])q ?[xy]?(?![a-z])|prob(a|d)|wahrscheinlichkeit|sannsynlighet|quotient",
    "mx": r"(?<![a-z])(m ?x|mu ?x?)(?![a-z])|death ?rates?|central",
    "lx": r"(?<![a-z])l ?[xy](?![a-z])|survivors|surviving|uberlebende|"
    r"\bnumber (of )?(lives|living|alive)",
    COUNTS: r"\b(deaths|exposures?|population)\b",
}
_PLAINLY_OTHER = r"remarriage table|(incidence|lapse|withdrawal|monthly \w+) rates"
_ABRIDGED = r"abridged|\bages? (0 and )?1 4\b|five year groups"
_YEARS_LIVED = r"n?L[ _(]*x\)?"  # Only its capital tells it from lx.
_PER = r"(?:per|pro|je|pour|por|x) ?(10{2,6})\b|\b(10{3,6}) ?(?:x )?[qm]|[qm]x? (10{3,6})\b"
_POWERS_OF_TEN = (1, 100, 1000, 10_000, 100_000, 1_000_000)

# Most populations lie within the first ratio to a typical table, and all within the second.
_USUAL_RATIO = 5
_POSSIBLE_RATIO = 100


_MX_MAY_PASS_ONE = 90  # From this age on, a central rate may exceed 1.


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
    """What the words say that it is: by its own name, or else by the title."""
    if soa.TABLE in series.labels:
        return _stated_by_soa(series)
    is_capital_l = any(re.fullmatch(_YEARS_LIVED, heading) for heading in series.headings)
    if is_capital_l and _has_lx(series.in_block):
        return _OTHER
    name = series.tags["column"]
    kinds = _named(name)
    is_a_rate = kinds == (COUNTS,) and re.search(r"\bper\b", simplify(name))  # Deaths per 1,000.
    if kinds and not is_a_rate:
        return kinds[0]
    return next(iter(_in_title(series)), None)


def _stated_by_soa(series: Series) -> str | None:
    """Descriptions are prose, and mention the scales that a table was projected with."""
    title = simplify(series.title)
    for kind in _named(series.labels[soa.CONTENT] or title):
        if kind in (SCALE, _FACTORS, OTHER_RATES):
            return kind
    description = simplify(f"{title} {series.label}")
    if _FACTORS in _named(description):
        return _FACTORS
    return OTHER_RATES if re.search(_PLAINLY_OTHER, description) else None


@lru_cache(maxsize=64)
def _has_lx(headings: frozenset[str]) -> bool:
    return any("lx" in _named(x) and not re.fullmatch(_YEARS_LIVED, x) for x in headings)


def _per_in(text: str, percent_counts: bool) -> float | None:
    """The 1000 of "per 1,000". In a title a percentage is often of something else."""
    words = re.sub(r"(?<=\d) (?=000)", "", simplify(text))
    if match := re.search(_PER, words):
        return float(match[match.lastindex or 0])
    if re.search(r"‰|\bpe?ro? ?mille?\b|per thousand", words):
        return 1000
    return 100 if percent_counts and re.search(r"(?<!\d )%|per ?cent", words) else None


def _per_in_name(series: Series) -> float | None:
    return _per_in(series.tags["column"], percent_counts=True)


def stated_per(series: Series) -> float:
    if soa.TABLE in series.labels:
        return 1
    return _per_in_name(series) or _per_in(series.title, percent_counts=False) or 1


def _typical_q(age: int) -> float:
    """A rough modern table: a Gompertz-Makeham law that levels off."""
    return min(6e-4 + 4e-5 * math.exp(0.092 * min(age, 120)), 0.6)


def _ratio_to_typical(rates: dict[int, float]) -> float:
    """The median ratio of these rates to typical ones; 1 if they are all zero."""
    ratios = [rate / _typical_q(age) for age, rate in rates.items() if rate > 0]
    return median(ratios or [1])


def _likely_pers(values: dict[int, float]) -> list[int]:
    """The divisors that would make these values a usual table, or else the nearest one."""
    ratio = _ratio_to_typical(values)
    possible = [per for per in _POWERS_OF_TEN if per >= max(values.values())]
    usual = [per for per in possible if 1 / _USUAL_RATIO < ratio / per < _USUAL_RATIO]
    return usual or sorted(possible, key=lambda per: abs(math.log(ratio / per)))[:1]


def _falls_like_survivors(values: list[float]) -> bool:
    while len(values) > 1 and values[0] == 0:
        values = values[1:]
    if len(values) < 3 or not _falls_from_above_a_half(values[0], values[-1]):
        return False
    rises = sum(1 for before, after in pairwise(values) if after > before)
    values_a_misprint = 40  # A misprint may make survivors rise.
    return rises <= len(values) / values_a_misprint


def _falls_from_above_a_half(first: float, last: float) -> bool:
    """No table of q does."""
    return first > max(last, 0.5)


def probabilities(
    series: Series, measure: str | None, per: float | None, decimal: str | None, fractional: str
) -> ReadRates:
    """The series must be stated to be usable, or to be nothing, unless its `measure` is given."""
    from_soa = soa.TABLE in series.labels
    if from_soa and re.search(_ABRIDGED, simplify(f"{series.title} {series.tags['column']}")):
        raise ValueError(f"{series.title!r} is abridged: its rates are not by single years of age")
    is_given = measure is not None
    measure = measure or stated_measure(series)
    found = by_age(series, decimal, large=measure == "lx")
    values = {age: value for age, value, _ in found}
    if not is_given and not from_soa:
        _check_is_not_survival(series, measure, values)
        _check_title_agrees(series, measure, values)
    if measure is None and _falls_like_survivors(list(values.values())):
        measure = "lx"  # The SOA's files do not say which of the two they hold.
    if measure == "lx":
        return _from_survivors(series, found)

    divisor = _divisor(series, values) if per is None else number("per", per, above=0)
    rates = {age: value if has_unit(entry.cell) else value / divisor for age, value, entry in found}
    _check(series, found, rates, measure)
    if measure == "mx":
        rates = {age: _q_from_central_rate(m, fractional) for age, m in rates.items()}
    unit = "as marked in the cells" if has_unit(found[0].entry.cell) else f"per {divisor:,g}"
    unstated = "qx" if from_soa else "qx, assumed"
    return ReadRates(rates, [at_age.entry for at_age in found], measure or unstated, unit)


def _q_from_central_rate(m: float, fractional: str) -> float:
    if fractional == "uniform":  # A central rate of 2 then already leaves no survivor.
        return min(m / (1 + m / 2), 1.0)
    return -math.expm1(-m)


def _check_title_agrees(series: Series, measure: str | None, values: dict[int, float]) -> None:
    """A title that names something else must be explained by another column, or by the numbers."""
    titled = set(_in_title(series)) - _named_among(series.in_block)
    if measure != "qx" or "qx" in _named(series.title):
        return
    if "mx" in titled and re.search(r"central|\bm ?x\b", simplify(series.title)):
        problem = "the title speaks of central rates, but the heading of probabilities"
        cells = evidence(series, "qx", "mx")
        raise Question(problem, {"measure": ["qx", "mx"]}, cells, assumed={"measure": "qx"})
    rises = values[max(values)] > values[min(values)]
    kind = next((x for x in (SCALE, OTHER_RATES) if x in titled), None)
    if kind and not rises:
        problem = f"the heading says qx, but the title and the numbers suggest {kind}"
        cells = evidence(series, "qx", kind)
        raise Question(problem, {"measure": ["qx"]}, cells, assumed={"measure": "qx"})


def _check_is_not_survival(series: Series, measure: str | None, values: dict[int, float]) -> None:
    """Numbers that fall with age are survivors lx or survival probabilities px, and not q."""
    are_shares = max(values.values()) <= 1
    may_be = measure is None or (measure == "qx" and are_shares)
    if not (may_be and _falls_like_survivors(list(values.values()))):
        return
    name = series.tags["column"]
    cells = see(series.opening())
    q_if_px = {age: 1 - value for age, value in values.items()}
    followed = [age for age, value in values.items() if value and age + 1 in values]
    q_if_lx = {age: 1 - values[age + 1] / values[age] for age in followed}
    misfit_if_px = abs(math.log(_ratio_to_typical(q_if_px)))
    misfit_if_lx = abs(math.log(_ratio_to_typical(q_if_lx)))
    if are_shares and values[min(values)] < 1 and misfit_if_px < misfit_if_lx:
        raise ValueError(
            f"{name!r} looks like survival probabilities px; pass 1 - px instead{cells}"
        )
    problem = f"{name!r} falls as survivors do, but is ambiguous"
    raise Question(problem, {"measure": ["lx"]}, cells, is_fault=True)


def _divisor(series: Series, values: dict[int, float]) -> float:
    """A title's "per 100,000" may be of another column, so the numbers must bear it out."""
    per = stated_per(series) * soa.divisor(series, list(values.values()))
    is_titled = per != 1 and soa.TABLE not in series.labels and not _per_in_name(series)
    if is_titled and _ratio_to_typical(values) / per < 1 / _POSSIBLE_RATIO:
        problem = f"the title says per {per:,g}, but the numbers are too small for that"
        cells = see([*series.saying(r"000|‰|mille|thousand"), *series.opening()])
        raise Question(problem, {"per": sorted({*_likely_pers(values), int(per)})}, cells)
    return per


def _from_survivors(series: Series, found: list[AtAge]) -> ReadRates:
    radix = next((index for index, at_age in enumerate(found) if at_age.value), 0)
    found = found[radix:]
    q = {}
    for (age, before, _), (_, after, entry) in pairwise(found):
        if not 0 <= after <= before:
            raise series.error(entry, f"lx goes from {before:g} to {after:g}: q is outside [0, 1]")
        if before:
            q[age] = 1 - after / before
    return ReadRates(q, [at_age.entry for at_age in found], "lx", f"of {found[0].value:,g} lives")


def _check(
    series: Series, found: list[AtAge], rates: dict[int, float], measure: str | None
) -> None:
    if measure is None and soa.TABLE not in series.labels:
        # The Human Mortality Database gives rates and counts alike under these headings.
        has_hmd_headings = {*map(simplify, series.in_block)} == {"female", "male", "total"}
        first = rates[min(rates)]
        may_be_survivors = first <= 1 and _falls_from_above_a_half(first, rates[max(rates)])
        if (has_hmd_headings and "Year" in series.labels) or may_be_survivors:
            problem = f"{series.tags['column']!r} is ambiguous"
            raise Question(problem, {"measure": USABLE}, see(series.opening()))

    for age, _, entry in found:
        highest = math.inf if measure == "mx" and age >= _MX_MAY_PASS_ONE else 1
        if 0 <= rates[age] <= highest:
            continue
        problem = f"{measure or 'q'} is {rates[age]:g} at age {age}, outside [0, 1]"
        pers = []
        # One slip among probabilities is no sign of another unit.
        if _ratio_to_typical(rates) > _USUAL_RATIO**2:
            pers = _likely_pers({at_age.key: at_age.value for at_age in found})
        cells = see(series.cells([entry]))
        raise Question(f"{series.where(entry)}: {problem}", {"per": pers}, cells, is_fault=True)


def warn_if_unlike_mortality(name: str, q: dict[int, float], assumed: bool) -> None:
    """`assumed` says that only the lack of any other word made it q."""
    rises_from = 40  # Human mortality rises between these two ages.
    young = max(min(q), rises_from)
    rises_until = 75
    old = min(max(q), rises_until)
    least_q_at_80 = 0.005
    most_q_at_80 = 0.6
    is_odd_at_80 = 80 in q and not least_q_at_80 < q[80] < most_q_at_80
    most_q_at_40 = 0.15
    is_odd_at_40 = min(q) < 40 and most_q_at_40 < q.get(40, 0) < q.get(55, 0)
    ratio = _ratio_to_typical(q)
    years_to_rise = 20
    if old - young >= years_to_rise and q[old] < q[young]:
        warn(
            f"{name!r} falls from {q[young]:g} at age {young} to {q[old]:g} at {old}: is it "
            "mortality?"
        )
    elif is_odd_at_80 or is_odd_at_40:
        age = 80 if 80 in q else 40
        warn(
            f"{name!r} has q = {q[age]:g} at age {age}, unlike human mortality; check per= and "
            "measure="
        )
    elif not 1 / _POSSIBLE_RATIO < ratio < _POSSIBLE_RATIO:
        warn(f"{name!r} is {ratio:.2g} times a typical table, unlike human mortality; check per=")
    elif assumed and q[max(q)] != 1:
        warn(f'{name!r} is read as qx, as the file does not say; pass measure="qx" or "mx"')
