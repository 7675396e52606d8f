"""The choice of one series among several, by the names that the file gives them."""

from collections.abc import Callable, Iterable
from typing import Any

from .series import Series
from .values import as_text, simplify

_MOST_LISTED = 96


def listing(values: Iterable[str]) -> str:
    names = [repr(value) for value in dict.fromkeys(values)]
    if len(names) > _MOST_LISTED:
        names = [*names[:12], f"... ({len(names)} in all)", *names[-2:]]
    return ", ".join(names)


def tag(found: list[Series], option: str, name: Callable[[Series], str]) -> list[Series]:
    """Name each series under `option`, adding its headings and caption while names clash."""
    for x in found:
        x.tags |= {"sheet": x.sheet.name, option: name(x)}
    for more in (lambda x: x.label, lambda x: x.caption):
        if len({tuple(x.tags.values()) for x in found}) < len(found):
            for x in (x for x in found if more(x) not in x.tags[option]):
                x.tags[option] = (
                    more(x) if x.tags[option] in more(x) else f"{more(x)} {x.tags[option]}"
                )
    return found


def plain_names(found: list[Series], option: str) -> list[Series]:
    """Name each by the labels that differ and, unless they suffice, by its heading."""
    shared = set.intersection(*({*x.labels.items()} for x in found))

    def name(series: Series) -> str:
        words = [text for heading, text in series.labels.items() if (heading, text) not in shared]
        number = "" if any(series.beside) else str(series.entries[0].column + 1)
        return " ".join([*words, *[series.own or number] * bool(series.beside or not words)])

    return tag(found, option, name)


def narrow(
    series: list[Series], option: str, wanted: Any, *aliases: Callable[[Series], Iterable[str]]
) -> list[Series]:
    """The series whose tag, or failing that one of its `aliases`, is `wanted`."""
    if wanted is None:
        return series
    for names in (lambda x: [x.tags.get(option, "")], *aliases):
        exact = [x for x in series if as_text(wanted) in names(x)]
        if found := exact or [x for x in series if simplify(wanted) in map(simplify, names(x))]:
            return found
    known = listing(x.tags[option] for x in series if x.tags.get(option))
    raise ValueError(
        f"no table has {option}={wanted!r}; "
        + (f"choose from {known}" if known else f"the file names no {option}")
    )


def parts(series: Series) -> list[str]:
    return [*series.headings, *series.labels.values(), series.caption]


def the_only(series: list[Series], kind: str) -> Series:
    if len(series) == 1:
        return series[0]
    names = dict.fromkeys(name for x in series for name in x.tags)
    options = {name: [x.tags.get(name, "") for x in series] for name in names}
    choices = [
        f"{k}= one of {listing(filter(None, x))}" for k, x in options.items() if len(set(x)) > 1
    ]
    advice = "; ".join(choices) or 'cells=, such as "B7:C118"'
    raise ValueError(f"the file holds {len(series)} {kind}s; choose with {advice}")


def not_found(keys: str) -> ValueError:
    return ValueError(
        f'no column or row of {keys} with numbers beside it was found; cells="B7:C118" says where '
        "a table is"
    )
