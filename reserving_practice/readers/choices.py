"""The choice of one series among several, by the names that the file gives them."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from .advice import Question, as_lists, as_one_list
from .series import Series, see
from .soa import TABLE
from .values import as_text, simplify

Names = Callable[[Series], Iterable[str]]


def tag(found: list[Series], option: str, name: Callable[[Series], str]) -> list[Series]:
    """Name each series under `option`. Names that clash gain headings, captions and places."""
    for series in found:
        series.tags |= {"sheet": series.sheet.name, option: name(series)}
    if _clashing(found):
        for series in found:
            _put_in_front(series.label, series, option)
    if _clashing(found):
        for series in found:
            _put_in_front(series.caption, series, option)
    for series in _clashing(found):
        if TABLE in series.labels:
            place = f"table {series.labels[TABLE]}"
        else:
            place = series.cells(series.entries)[0].address
        series.tags[option] = f"{series.tags[option]} ({place})".strip()
    return found


def _put_in_front(words: str, series: Series, option: str) -> None:
    """Add `words` to a series' name, without saying anything twice."""
    name = series.tags[option]
    if words not in name:
        series.tags[option] = words if name in words else f"{words} {name}"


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


def narrow(series: list[Series], option: str, wanted: object, *aliases: Names) -> list[Series]:
    """The series whose tag, or failing that one of its `aliases`, is `wanted`."""
    if wanted is None:
        return series
    text = as_text(wanted)

    def own_tag(candidate: Series) -> list[str]:
        return [candidate.tags.get(option, "")]

    for names in (own_tag, *aliases):
        found = [x for x in series if text in names(x)]
        found = found or [x for x in series if simplify(text) in map(simplify, names(x))]
        if found:
            return found

    problem = f"no table has {option}={wanted!r}"
    known = _values(series, option)
    if not known:
        problem += f", as the file names no {option}"
        raise Question(problem, {option: [None]}, phrase=as_one_list)
    raise Question(problem, {option: known}, _headings(series), phrase=as_one_list)


def parts(series: Series) -> list[str]:
    """The texts that its name is made of, each of which may choose it too."""
    return [*series.headings, *series.labels.values(), series.caption]


def the_only(series: list[Series], kind: str, likeliest: Sequence[Series] = ()) -> Series:
    """If just one is `likeliest`, it is taken with a warning. A sex is never chosen so."""
    if len(series) == 1:
        return series[0]
    options = dict.fromkeys(name for x in series for name in x.tags)
    differing = [name for name in options if len({x.tags.get(name) for x in series}) > 1]
    choices = {name: _values(series, name) for name in differing}
    problem = f"the file holds {len(series)} {kind}s"
    assumed = {}
    if len(likeliest) == 1 and "sex" not in differing:
        for name in differing:
            own_tag = likeliest[0].tags[name]
            if sum(x.tags[name] == own_tag for x in series) == 1:
                assumed = {name: own_tag}
    raise Question(problem, choices, _headings(series), phrase=as_lists, assumed=assumed)


def _values(series: list[Series], option: str) -> list[str]:
    return list(dict.fromkeys(x.tags[option] for x in series if x.tags.get(option)))


def _headings(series: list[Series]) -> str:
    """Shows them if they differ, as they do not where the tables lie one below another."""
    most_compared = 50  # If more series share one heading, showing it would not help.
    nearest = (cell for x in series[:most_compared] for cell in x.heading_cells[-1:])
    cells = list(dict.fromkeys(nearest))
    return see(cells) if len(cells) > 1 else ""
