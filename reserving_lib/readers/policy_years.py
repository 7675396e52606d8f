"""Select tables in a file: which columns are its policy years, and the table that they make."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache

from . import selection, soa
from .advice import Question
from .measures import ReadRates
from .selection import ATTAINED, SELECTION
from .series import Series, see
from .values import is_number, simplify

_DURATION = r"(?:(?:duration|dur|policy year|year|select|d) ?)?(\d{1,2})|q ?x(?: \d+)?(?: (\d+))?"
_ULTIMATE = r"(q )?ult\w*( .*)?"
_AND_LATER = re.compile(r"(?:durations?|durs?|policy years?) ?\d+ ?\+", re.IGNORECASE)
_LAST = 999  # stands for the duration of the ultimate column


def by_population(found: list[Series]) -> list[list[Series]]:
    groups = defaultdict(list)
    for series in found:
        groups[series.tags["sex"], series.tags["year"], series.sheet.name].append(series)
    return list(groups.values())


def _duration(series: Series) -> int | None:
    """Of a column of a select table. The ultimate column comes after all."""
    labels = (
        x for name, x in series.labels.items() if simplify(name) in ("duration", "policy year")
    )
    text = next(labels, series.own)
    name = simplify(text)
    if _AND_LATER.fullmatch(text):
        return _LAST
    if re.fullmatch(_ULTIMATE, name) or (series.labels.get(soa.TABLE) == "2" and not name):
        return _LAST
    match = re.fullmatch(_DURATION, name) if "[" in series.own or not name.startswith("q") else None
    if not match and re.fullmatch(r"q ?x( \d+)?", name) and _has_brackets(series.in_block):
        return _LAST
    return match and int(re.findall(r"\d+", f"0 {name}")[-1])


@lru_cache(maxsize=64)
def _has_brackets(headings: frozenset[str]) -> bool:
    return any("[" in x for x in headings)


def in_order_of_duration(found: list[Series]) -> list[Series]:
    """Sorted if they are the policy years and the ultimate rates of one table, in any order."""
    durations = {x: duration for x in found if (duration := _duration(x)) is not None}
    is_one_table = len(set(durations.values())) == len(found) and _LAST in durations.values()
    return sorted(found, key=durations.__getitem__) if is_one_table else found


def are_declared_policy_years(found: list[Series], select_by: str | None) -> bool:
    """Whether the user has cut out a select table, whose headings may then be anything."""
    is_one_block = len(found) > 1 and len({x.in_block for x in found}) == 1 and not found[0].labels
    return select_by is not None and found[0].sheet.is_only_the_table and is_one_block


def are_policy_years(found: list[Series]) -> bool:
    """Whether these are the consecutive policy years of one table, and then its ultimate rates."""
    if len(found) < 2 or len(by_population(found)) > 1:
        return False
    durations = [_duration(x) for x in found]
    first, from_soa = durations[0], soa.TABLE in found[0].labels
    if from_soa and len(found) == 2 and durations == [None, _LAST]:  # a select period of one year
        return "dura" in simplify(found[0].other_axis)
    run = (
        list(range(first, first + len(found))) if first in (0, 1) and first is not None else [None]
    )
    return durations == [*run[:-1], _LAST] or (durations == run and not from_soa)


def select_table(
    found: list[Series],
    last: dict[int, float],
    read: Callable[[Series], ReadRates],
    rows: str | None,
) -> tuple[dict[int, float], dict[int, list[float]], str]:
    """Ultimate rates, select rates, and how they were laid out."""
    filled = [x for x in found[:-1] if any(is_number(entry.cell) for entry in x.entries)]
    columns, first = [read(x).q for x in filled], found[0]
    if not columns:
        return last, {}, ""
    # In a sheet the last column shares its rows with the others. The SOA lists it by its own ages.
    own_ages = soa.TABLE in first.labels
    later = {age + len(columns): q for age, q in last.items()}
    if shifted := own_ages and rows != ATTAINED and selection.ends_each_row(columns, last):
        own_ages, rows = False, SELECTION
    if rows is None:
        evident = selection.evident_rows(columns, last, last if own_ages else later)
        rows = _agreed_rows(found, evident)
    ultimate = last if own_ages or rows == ATTAINED else later
    select = selection.select_rates(columns, rows)
    if rows == ATTAINED:  # the oldest rows run out of select rates
        select = {age: q for age, q in select.items() if age + len(q) >= min(ultimate)}
    layout = f"; select for {len(columns)} years, in rows by {rows}"
    return ultimate, select, layout + ", with the ultimate rate at each row's end" * shifted


def _agreed_rows(found: list[Series], evident: str | None) -> str:
    """What a row is, by the words and by what is `evident` in the numbers."""
    first, headings = found[0], " ".join(x.label for x in found)
    if soa.TABLE in first.labels:
        return selection.stated_rows(headings) or evident or SELECTION
    stated = selection.stated_rows(f"{first.key_heading} {headings}")
    stated = stated or selection.stated_rows(f": {first.title}")
    if (
        stated is None
        and simplify(first.key_heading) == "age x"
        and _AND_LATER.match(found[-1].own)
    ):
        stated = ATTAINED  # the CMI's layout
    if stated and evident and stated != evident:
        problem = (
            f"the words of this select table say that a row is an {stated}, but its numbers do not"
        )
    elif agreed := stated or evident:
        return agreed
    else:
        problem = "the rows of this select table are ambiguous"
    cells = see(cell for x in (found[0], found[-1]) for cell in x.opening()[:2])
    raise Question(problem, {"select_by": [ATTAINED, SELECTION]}, cells)
