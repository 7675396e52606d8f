"""Select tables in a file: which columns are its policy years, and the table that they make."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from . import selection, soa
from .advice import Question
from .ages import naming_labels
from .measures import ReadRates
from .selection import ATTAINED, SELECTION
from .series import Series, see
from .values import is_number, simplify

_DURATION = r"(?:(?:duration|dur|policy year|year|select|d) ?)?(\d{1,2})|q ?x(?: \d+)?(?: (\d+))?"
_DURATION_HEADINGS = ("duration", "policy year")
_ULTIMATE = r"(q )?ult\w*( .*)?"
_AND_LATER = re.compile(r"(?:durations?|durs?|policy years?) ?\d+ ?\+", re.IGNORECASE)
_LAST = 999  # This stands for the duration of the ultimate column.


class SelectAndUltimate(NamedTuple):
    ultimate: dict[int, float]
    select: Mapping[int, list[float]] = {}
    layout: str = ""  # How it was laid out, as the end of a sentence.


def by_population(found: list[Series]) -> list[list[Series]]:
    groups = defaultdict(list)
    for series in found:
        groups[series.tags["sex"], series.tags["year"], series.sheet.name].append(series)
    return list(groups.values())


def by_other_labels(found: list[Series]) -> dict[str, list[Series]]:
    """One population's series by their other labels, unless they make one select table."""
    groups = defaultdict(list)
    is_one_table = are_policy_years(found)
    for series in found:
        groups["" if is_one_table else other_labels(series)].append(series)
    return groups


def other_labels(series: Series) -> str:
    """Such as "smoker": the labels of its rows but for the sex, the year and the duration."""
    labels = naming_labels(series).items()
    return " ".join(x for heading, x in labels if simplify(heading) not in _DURATION_HEADINGS)


def _duration(series: Series) -> int | None:
    """Of a column of a select table. The ultimate column comes after all."""
    labels = (x for name, x in series.labels.items() if simplify(name) in _DURATION_HEADINGS)
    text = next(labels, series.own)
    name = simplify(text)
    if _AND_LATER.fullmatch(text):
        return _LAST
    if re.fullmatch(_ULTIMATE, name) or (series.labels.get(soa.TABLE) == "2" and not name):
        return _LAST
    # Beside select columns such as q[x], a q without brackets is the ultimate rate.
    may_be_select = "[" in series.own or not name.startswith("q")
    if may_be_select and re.fullmatch(_DURATION, name):
        numbers = re.findall(r"\d+", name)
        return int(numbers[-1]) if numbers else 0
    if re.fullmatch(r"q ?x( \d+)?", name) and _has_brackets(series.in_block):
        return _LAST
    return None


@lru_cache(maxsize=64)
def _has_brackets(headings: frozenset[str]) -> bool:
    return any("[" in x for x in headings)


def in_order_of_duration(found: list[Series]) -> list[Series]:
    """Sorted if they are the policy years and the ultimate rates of one table, in any order."""
    all_durations = {series: _duration(series) for series in found}
    durations = {series: x for series, x in all_durations.items() if x is not None}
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
    from_soa = soa.TABLE in found[0].labels
    if from_soa and durations == [None, _LAST]:  # The select period may be one year.
        return "dura" in simplify(found[0].other_axis)
    first = durations[0]
    if first is None or first > 1:
        return False
    consecutive = list(range(first, first + len(found)))
    if durations == [*consecutive[:-1], _LAST]:
        return True
    return durations == consecutive and not from_soa


def select_table(
    found: list[Series],
    last: dict[int, float],
    read: Callable[[Series], ReadRates],
    rows: str | None,
) -> SelectAndUltimate:
    """From its columns, the rates in the `last` of them, and what the user says that `rows` are."""
    filled = [x for x in found[:-1] if any(is_number(entry.cell) for entry in x.entries)]
    columns = [read(series).q for series in filled]
    if not columns:
        return SelectAndUltimate(last)

    # In a sheet the last column shares its rows with the others. The SOA lists it by its own ages,
    # except where its numbers show otherwise.
    has_own_ages = soa.TABLE in found[0].labels
    remark = ""
    if has_own_ages and rows != ATTAINED and selection.ends_each_row(columns, last):
        has_own_ages = False
        rows = SELECTION
        remark = ", with the ultimate rate at each row's end"
    if_by_selection = last
    if not has_own_ages:
        if_by_selection = {age + len(columns): q for age, q in last.items()}
    if rows is None:
        rows = _agreed_rows(found, selection.evident_rows(columns, last, if_by_selection))

    ultimate = last if rows == ATTAINED else if_by_selection
    select = selection.select_rates(columns, rows)
    if rows == ATTAINED:  # The oldest rows run out of select rates.
        select = {age: q for age, q in select.items() if age + len(q) >= min(ultimate)}
    layout = f"; select for {len(columns)} years, in rows by {rows}{remark}"
    return SelectAndUltimate(ultimate, select, layout)


def _agreed_rows(found: list[Series], evident: str | None) -> str:
    """What a row is, by the words and by what is `evident` in the numbers."""
    first = found[0]
    headings = " ".join(series.label for series in found)
    if soa.TABLE in first.labels:
        return selection.stated_rows(headings) or evident or SELECTION
    by_headings = selection.stated_rows(f"{first.key_heading} {headings}")
    # The colon keeps a title's first words from passing for the key's heading.
    stated = by_headings or selection.stated_rows(f": {first.title}")
    is_cmi_layout = simplify(first.key_heading) == "age x" and _AND_LATER.match(found[-1].own)
    if stated is None and is_cmi_layout:
        stated = ATTAINED

    if stated and evident and stated != evident:
        problem = (
            f"the words of this select table say that a row is an {stated}, but its numbers do not"
        )
    elif agreed := stated or evident:
        return agreed
    else:
        problem = "the rows of this select table are ambiguous"
    cells = see([*first.opening()[:2], *found[-1].opening()[:2]])
    assumed = {"select_by": by_headings or evident} if stated else None
    raise Question(problem, {"select_by": [ATTAINED, SELECTION]}, cells, assumed=assumed)
