"""What stands around a table of policies: titles above it, a footer below it, and other sheets.

A row out there with several numbers gets a warning, and all that are not blank are counted. Only a
table of policies above the heading is refused, since it is surely a part of the book.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...readers.dates import looks_numeric
from ...readers.files import MOST_COLUMNS, Row
from ...readers.values import as_text, clean, is_error
from ..basis.basis import Basis
from ..basis.columns import REQUIRED
from .headings import key_of, match, wanted_headings
from .stream import Outside

MOST_TITLE_ROWS = 50
MOST_FOOTER_ROWS = 20
SEVERAL = 3  # A policy has at least this many numbers.
WHOLE_HEADING = len(REQUIRED) - 2  # A heading of policies has at least this many known names.

_REMARK = r"(?i)^(#\D|\*|©|(source|notes?|end|generated|exported)\b)|[^\W\d]:( |$)|\S+ \S+ \S+"
_TOTAL = r"(?i)(grand )?(totals?|sum|summe)([ :]\D*)?"
_SHOWN_CHARACTERS = 80

Line = Sequence[object]


class Header(NamedTuple):
    place: int  # Among the rows.
    known: int  # How many of the wanted headings it holds.


def _known_names(row: Line, basis: Basis) -> int:
    wanted = set(map(key_of, wanted_headings(basis.mapped).values()))
    return len(wanted & set(map(key_of, row[:MOST_COLUMNS])))


def find_header(rows: Sequence[Line], basis: Basis) -> Header:
    """The first of the top rows that holds the most wanted headings."""
    counts = [_known_names(row, basis) for row in rows[:MOST_TITLE_ROWS]] or [0]
    return Header(counts.index(max(counts)), max(counts))


def _filled(row: Line) -> dict[int, str]:
    """The text of each cell that has any, by its place. Old systems end a file with 1A."""
    texts = (as_text(clean(cell)).strip("\x1a") for cell in row)
    return {place: text for place, text in enumerate(texts) if text}


def has_several_numbers(row: Line) -> bool:
    """Also within one cell, as in a row that has another delimiter than the table."""
    count = 0
    for text in _filled(row).values():
        pieces = [text] if looks_numeric(text) else re.split(r"[,;|\t\n]", text)
        count += sum(looks_numeric(piece.strip()) or is_error(piece) for piece in pieces)
    return count >= SEVERAL


def footers_of(rows: Sequence[Line], headings: list[str], basis: Basis) -> tuple[str, ...]:
    """The text of the last rows, as far as they are blank, remarks or totals."""
    columns = match(headings, basis.mapped)
    # A row with a product is no total. Where the product is a constant, the age tells.
    telling = [headings.index(columns[x]) for x in ("product", "age", "birth_date") if x in columns]
    footers = []
    for row in reversed(rows[-MOST_FOOTER_ROWS:]):
        cells = _filled(row)
        if cells and not _is_footer(cells, telling[0] if telling else None):
            break
        footers.append(" ".join(cells.values())[:_SHOWN_CHARACTERS])
    return tuple(reversed(footers))


def _is_footer(cells: Mapping[int, str], telling: int | None) -> bool:
    first, *others = cells
    is_remark = len(cells) <= 2 and re.search(_REMARK, cells[first])
    is_total = re.fullmatch(_TOTAL, cells[first]) and telling not in others
    are_failed_sums = all(map(is_error, cells.values())) and telling not in cells
    return bool(is_remark or is_total or are_failed_sums)


class _Pattern(NamedTuple):
    """The places at which every policy under a heading has a number, and has anything at all."""

    numbers: list[int]
    labels: list[int]

    @classmethod
    def of(cls, headings: list[str], basis: Basis) -> "_Pattern":
        places = {name: headings.index(x) for name, x in match(headings, basis.mapped).items()}
        age = places.get("age", places.get("birth_date"))
        duration = places.get("duration", places.get("issue_date"))
        numbers = [age, duration, places.get("benefit"), places.get("premium")]
        labels = [places.get("policy_id"), places.get("product")]
        return cls([x for x in numbers if x is not None], [x for x in labels if x is not None])

    def fits(self, row: Line) -> bool:
        cells = _filled(row)
        texts = list(cells.values())
        counts_columns = texts == [str(k + 1) for k in range(len(texts))]
        if counts_columns or re.fullmatch(_TOTAL, texts[0]) or len(self.numbers) < 2:
            return False
        has_numbers = all(looks_numeric(cells.get(place, "")) for place in self.numbers)
        return has_numbers and all(place in cells for place in self.labels)


def above_heading(titles: Sequence[Row], headings: list[str], basis: Basis) -> Outside:
    pattern = _Pattern.of(headings, basis)
    titles = [row for row in titles if _filled(row.cells)]
    policies = [row for row in titles if pattern.fits(row.cells)]
    is_a_table = len(policies) > 1  # A single one may be an example.
    notes = []
    under_a_heading = False
    for row in titles:
        has_numbers = has_several_numbers(row.cells) or row in policies
        if (is_a_table and row in policies) or (under_a_heading and has_numbers):
            raise ValueError(
                f"row {row.number} holds a policy, but stands above the heading that the others "
                "have; keep one heading at the top, or name the table's cells under [policies]"
            )
        if has_numbers:
            text = " ".join(_filled(row.cells).values())[:_SHOWN_CHARACTERS]
            notes.append(f"ignored row {row.number}, which is above the heading: {text!r}")
        under_a_heading |= _known_names(row.cells, basis) >= WHOLE_HEADING
    return Outside({"above the heading": len(titles)} if titles else {}, notes)


def on_other_sheet(name: str, rows: Sequence[Line]) -> Outside:
    """For a sheet that was passed over without the user's word."""
    rows = [row for row in rows if any(clean(cell) != "" for cell in row)]
    if not rows:
        return Outside({}, [])
    notes = []
    if any(map(has_several_numbers, rows)):
        notes.append(
            f"ignored the sheet {name!r}, which has {len(rows):,} rows; move any policies there "
            "under the others, or name the sheet that has all with sheet under [policies]"
        )
    return Outside({f"on the sheet {name!r}": len(rows)}, notes)


def together(*parts: Outside) -> Outside:
    rows = {place: count for part in parts for place, count in part.rows.items()}
    return Outside(rows, [note for part in parts for note in part.notes])
