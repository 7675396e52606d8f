"""The choice of one series among several, by the names that the file gives them."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from .advice import Question, as_lists, as_one_list
from .series import Series, see
from .soa import TABLE
from .values import as_text, simplify

Names = Callable[[Series], Iterable[str]]


def tag(found: list[Series], option: str, name: Callable[[Series], str]) -> list[Series]:
    """Name each series under `option`. Names that clash gain headings, captions and places."""
    for x in found:
        x.tags |= {"sheet": x.sheet.name, option: name(x)}
    for more in (lambda x: x.label, lambda x: x.caption):
        if _clashing(found):
            for x in (x for x in found if more(x) not in x.tags[option]):
                x.tags[option] = (
                    more(x) if x.tags[option] in more(x) else f"{more(x)} {x.tags[option]}"
                )
    for x in _clashing(found):
        place = f"table {x.labels[TABLE]}" if TABLE in x.labels else x.cells(x.entries)[0].address
        x.tags[option] = f"{x.tags[option]} ({place})".strip()
    return found


def _clashing(found: list[Series]) -> list[Series]:
    """Those whose tags are not theirs alone. The columns of one SOA table count as one."""
    tables = {(tuple(x.tags.values()), x.labels.get(TABLE, id(x))) for x in found}
    counts = Counter(tags for tags, _ in tables)
    return [x for x in found if counts[tuple(x.tags.values())] > 1]


def plain_names(found: list[Series], option: str) -> list[Series]:
    """Name each by the labels that differ and, unless they suffice, by its heading."""
    shared = set.intersection(*({*x.labels.items()} for x in found))

    def name(series: Series) -> str:
        words = [text for heading, text in series.labels.items() if (heading, text) not in shared]
        if words and series.is_alone:
            return " ".join(words)
        is_unheaded = series.is_alone or not series.in_block
        number = str(series.entries[0].column + 1) if is_unheaded else ""
        return " ".join([*words, series.own or number])

    return tag(found, option, name)


def narrow(series: list[Series], option: str, wanted: Any, *aliases: Names) -> list[Series]:
    """The series whose tag, or failing that one of its `aliases`, is `wanted`."""
    if wanted is None:
        return series
    text, words = as_text(wanted), simplify(as_text(wanted))
    for names in (lambda x: [x.tags.get(option, "")], *aliases):
        exact = [x for x in series if text in names(x)]
        if found := exact or [x for x in series if words in map(simplify, names(x))]:
            return found
    problem, known = f"no table has {option}={wanted!r}", _values(series, option)
    if not known:
        problem += f", as the file names no {option}"
    cells = _headings(series) if known else ""
    raise Question(problem, {option: known or [None]}, cells, phrase=as_one_list)


def parts(series: Series) -> list[str]:
    return [*series.headings, *series.labels.values(), series.caption]


def the_only(series: list[Series], kind: str) -> Series:
    if len(series) == 1:
        return series[0]
    options = dict.fromkeys(name for x in series for name in x.tags)
    differing = [name for name in options if len({x.tags.get(name) for x in series}) > 1]
    choices = {name: _values(series, name) for name in differing}
    problem = f"the file holds {len(series)} {kind}s"
    raise Question(problem, choices, _headings(series), phrase=as_lists)


def _values(series: list[Series], option: str) -> list[str]:
    return list(dict.fromkeys(x.tags[option] for x in series if x.tags.get(option)))


def _headings(series: list[Series]) -> str:
    """Shows them if they differ, as they do not where the tables lie one below another."""
    cells = list(dict.fromkeys(cell for x in series[:50] for cell in x.heading_cells[-1:]))
    return see(cells) if len(cells) > 1 else ""
