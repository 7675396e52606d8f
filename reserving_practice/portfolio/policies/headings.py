"""Which heading of a file holds each field. Case, spaces and punctuation do not count."""

import difflib
from collections.abc import Collection, Mapping, Sequence

from ...readers.files import MOST_COLUMNS
from ...readers.values import as_text, clean, simplify
from ..basis.columns import FIELDS, LINKED, REQUIRED, Source

_STANDS_IN = {"age": "birth_date", "duration": "issue_date"}

# These say how alike two headings are, from 0 to 1.
_SUGGESTIVE = 0.6  # One is suggested for the other, if that is missing.
_NEAR = 0.75  # It gets a warning.
_MISSPELT = 0.85  # It is refused as a misspelling.


def headings_of(cells: Sequence[object]) -> list[str]:
    """A blank or repeated heading gets a null character and its place, to tell it apart."""
    names = [as_text(clean(cell)) for cell in cells]
    while names and not names[-1]:
        names.pop()
    if len(names) > MOST_COLUMNS:
        raise ValueError(f"the heading is past the limit of {MOST_COLUMNS:,} columns")
    headings: dict[str, None] = {}
    for place, name in enumerate(names):
        is_usable = name and name not in headings
        headings[name if is_usable else f"{name}\0{place}"] = None
    return list(headings)


def is_named(heading: str) -> bool:
    """Whether it is a heading of the user's, and the first of its name."""
    return "\0" not in heading


def key_of(heading: object) -> str:
    return simplify(str(heading).split("\0")[0]).replace(" ", "")


def find_heading(name: str, headings: Collection[str]) -> str | None:
    key = key_of(name)
    found = [x for x in headings if key_of(x) == key]
    if len(found) > 1:
        raise ValueError(f"the column {name!r} appears {len(found)} times")
    return found[0] if found else None


def wanted_headings(mapped: Mapping[str, Source]) -> dict[str, str]:
    """A column called "status" may mean anything, so it counts only if it is mapped."""
    names = {name: name for name in FIELDS if name != "status"}
    names |= {name: source.heading or "" for name, source in mapped.items()}
    return {name: heading for name, heading in names.items() if heading}


def match(headings: list[str], mapped: Mapping[str, Source]) -> dict[str, str]:
    """The heading of each field or mapped column that the file has."""
    wanted = wanted_headings(mapped)
    found = {name: find_heading(heading, headings) for name, heading in wanted.items()}
    columns = {name: heading for name, heading in found.items() if heading}
    spare = {key_of(x): x for x in headings if x not in columns.values()}

    missing = []
    for name, heading in wanted.items():
        is_replaced = name == "term" or _STANDS_IN.get(name) in (*columns, *mapped)
        is_needed = name in mapped or (name in REQUIRED and not is_replaced)
        if name in columns or not (is_needed or name in ("term", *LINKED)):
            continue
        likeness = _SUGGESTIVE if is_needed else _MISSPELT
        if near := difflib.get_close_matches(key_of(heading), spare, 1, likeness):
            missing.append(f"{heading!r} (is {spare[near[0]]!r} meant?)")
        elif is_needed:
            missing.append(repr(heading))
    if missing:
        raise ValueError(
            f"missing column {', '.join(missing)}. The file has: {', '.join(headings)}. "
            "Rename its columns, or map them under [columns] in the basis"
        )
    return columns


def resembled(heading: str, names: Collection[str]) -> str | None:
    """The one of `names` whose words the heading holds, or that it nearly spells."""
    words = set(simplify(heading).split())
    for name in names:
        if set(simplify(name).split()) <= words:
            return name
    keys = {key_of(name): name for name in names}
    near = difflib.get_close_matches(key_of(heading), keys, 1, _NEAR)
    return keys[near[0]] if near else None
