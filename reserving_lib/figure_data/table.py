"""A figure as a list of elements, and that list as a CSV file with one row a point."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from .._checks import warn
from .._display import runs_as_a_formula
from .._types import Array

COORDINATES = ("x", "y", "z")
_NUMBERS = (*COORDINATES, "x_error", "y_error")
_WORDS = ("panel", "element", "kind", "text", "style")
_HEADING = (*_WORDS, *_NUMBERS)

# The row under the heading states the format. Format 1 has no such row, and none of these kinds.
FORMAT = 2
KINDS_SINCE_FORMAT_2 = ("outline", "bases", "places", "sizes", "point colours", "label")


@dataclass(frozen=True)
class Element:
    """One thing in a figure, such as a title, an axis, a line or a surface.

    Attributes
    ----------
    panel : its axes, counted from 1, or 0 if it belongs to the whole figure.
    kind : what it is.
    text : its words, or its label in the legend.
    style : what a reader tells it apart by, such as a line's colour or an axis's scale.
    numbers : those of the columns of numbers that it has, each with one entry a point.
    """

    panel: int
    kind: str
    text: str = ""
    style: str = ""
    numbers: Mapping[str, Array] = field(default_factory=dict)

    def __str__(self) -> str:
        name = f"{self.kind} {self.text!r}" if self.text else self.kind
        return f"panel {self.panel}, {name}" if self.panel else name


def to_csv(elements: Sequence[Element]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, _HEADING, lineterminator="\n")
    writer.writeheader()
    writer.writerow({"panel": 0, "element": 0, "kind": "format", "text": FORMAT})
    # Comparisons need seven digits. The last ones that a float has differ between processors.
    digits = 9
    for count, element in enumerate(elements, 1):
        needs_apostrophe = runs_as_a_formula(element.text) or element.text.startswith("'")
        as_text = f"'{element.text}" if needs_apostrophe else element.text
        words = (element.panel, count, element.kind, as_text, element.style)
        row = dict(zip(_WORDS, words, strict=True))
        if not element.numbers:
            writer.writerow(row)
        for point in zip(*element.numbers.values(), strict=True):
            cells = [f"{value:z.{digits}g}" for value in point]
            writer.writerow(row | dict(zip(element.numbers, cells, strict=True)))
    return text.getvalue().encode("utf-8")


def is_figure_table(path: Path) -> bool:
    if not path.is_file():
        return False
    heading = ",".join(_HEADING)
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(len(heading)) == heading


def is_free_for_a_table(path: Path) -> bool:
    """False, with a warning, if a figure's table would replace a user's file of the same name."""
    if is_figure_table(path) or not path.exists():
        return True
    warn(f"{path.name} holds other data, so that figure's numbers were not stored; move it away")
    return False


def format_of(path: Path) -> int:
    with path.open(encoding="utf-8-sig", newline="") as file:
        first_row = next(csv.DictReader(file), {})
    version = int(first_row["text"]) if first_row.get("kind") == "format" else 1
    if version > FORMAT:
        raise ValueError(f"it has format {version}, which needs a later release")
    return version


def read_csv(path: Path) -> list[Element]:
    """The elements in a file that `to_csv` wrote. Anything else raises ValueError."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = [cells for cells in csv.reader(file) if cells]
    except (UnicodeDecodeError, csv.Error):
        raise ValueError("it is not CSV in UTF-8") from None
    if not lines or tuple(lines[0]) != _HEADING:
        raise ValueError(f"its heading is not {','.join(_HEADING)}")
    rows = []
    for number, cells in enumerate(lines[1:], 2):
        if len(cells) != len(_HEADING):
            raise ValueError(f"row {number} has {len(cells)} cells instead of {len(_HEADING)}")
        rows.append(dict(zip(_HEADING, cells, strict=True)))
    if format_of(path) > 1:
        rows = [row | {"text": row["text"].removeprefix("'")} for row in rows[1:]]
    by_element = groupby(rows, key=lambda row: [row[name] for name in _WORDS])
    return [_element(list(its_rows)) for _, its_rows in by_element]


def _element(rows: list[dict[str, str]]) -> Element:
    first = rows[0]
    filled = [name for name in _NUMBERS if any(row[name] for row in rows)]
    try:
        panel = int(first["panel"])
        numbers = {name: np.array([float(row[name]) for row in rows]) for name in filled}
    except ValueError as error:
        raise ValueError(f"element {first['element']} lacks a number: {error}") from None
    return Element(panel, first["kind"], first["text"], first["style"], numbers)
