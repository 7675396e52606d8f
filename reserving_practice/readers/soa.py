"""The Society of Actuaries' tables, as XTbML or as its CSV export, turned into series."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import defusedxml
from defusedxml.ElementTree import fromstring

from .files import Row, Sheet, read_text
from .series import Entry, Series
from .values import as_text, clean, is_number, simplify, to_number
from .workbooks import File

# These labels of a series say what its file holds, the number of its table there, and the power of
# ten by which its values are scaled. The zero byte keeps them apart from any real heading.
CONTENT = "\0content"
TABLE = "\0table"
SCALING = "\0scaling"

_NO_AGE = 1000  # A larger number on the axis of age is a calendar year.


# The fields of `_About` by the simplified labels of the export's rows.
_FIELDS = {
    "table name": "name",
    "content type": "content",
    "table description": "description",
    "scaling factor": "scaling",
}


class _About(NamedTuple):
    name: str = ""
    content: str = ""
    description: str = ""
    scaling: str = ""


class _Value(NamedTuple):
    on_first_axis: object
    on_second_axis: object
    cell: object
    row: Row


class _Table(NamedTuple):
    about: _About
    number: int
    axes: list[str]
    values: list[_Value]


def _series(sheet: Sheet, table: _Table) -> list[Series]:
    """One series by age for each place on the table's other axis."""
    about = table.about
    axes = table.axes or ["age"]
    key_heading, other_axis = [*axes, ""][:2]
    age_is_second = "age" in simplify(other_axis) and "age" not in simplify(key_heading)
    if age_is_second:
        key_heading, other_axis = other_axis, key_heading
    if other_axis and table.values:
        first = table.values[0]
        first_age = to_number(first.on_second_axis if age_is_second else first.on_first_axis)
        if (first_age or 0) > _NO_AGE:
            age_is_second = not age_is_second  # The axes are named in the wrong order.

    columns: dict[str, list[Entry]] = {}
    column_numbers: dict[object, int] = {}
    for value in table.values:
        age = value.on_second_axis if age_is_second else value.on_first_axis
        other = value.on_first_axis if age_is_second else value.on_second_axis
        column = column_numbers.setdefault(other, len(column_numbers) + 1)
        columns.setdefault(as_text(other), []).append(Entry(age, value.cell, value.row, column))

    labels = {CONTENT: about.content, TABLE: str(table.number), SCALING: about.scaling or "0"}
    has_headings = len(columns) > 1 or "year" in simplify(other_axis)
    return [
        Series(
            sheet,
            entries,
            headings=[about.description or about.name],
            own=place if has_headings else "",
            key_heading=key_heading,
            labels=dict(labels),
            title=about.name,
            is_alone=False,
            other_axis=other_axis,
        )
        for place, entries in columns.items()
    ]


def from_xml(path: File) -> list[Series]:
    root = _root_of(path)
    found = []
    for number, table in enumerate(root.iterfind("{*}Table"), start=1):
        about = _About(
            name=_text_in(root, "TableName"),
            content=_text_in(root, "ContentType"),
            description=_text_in(table, "TableDescription"),
            scaling=_text_in(table, "ScalingFactor"),
        )
        definitions = table.iterfind(".//{*}AxisDef")
        axes = [axis.findtext("{*}AxisName") or axis.attrib.get("id", "") for axis in definitions]
        values = list(_values_in(table, axes))
        found += _series(Sheet("", []), _Table(about, number, axes, values))
    if not found:
        raise ValueError("the XTbML holds no values")
    return found


def _root_of(path: File) -> Element:
    # The text is already decoded, so its declaration of an encoding must go.
    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))
    try:
        root = fromstring(text, forbid_dtd=True)
    except defusedxml.DefusedXmlException:
        raise ValueError("the XML declares a DTD or entities, which are never expanded") from None
    except ParseError as error:
        raise ValueError(f"the XML is damaged: {error}") from None
    if not root.tag.endswith("XTbML"):
        raise ValueError(
            f"the file is XML or a web page, but not XTbML: it starts with <{root.tag}>"
        )
    return root


def _text_in(element: Element, tag: str) -> str:
    return clean(element.findtext(".//{*}" + tag))


def _values_in(table: Element, axes: list[str]) -> Iterator[_Value]:
    """XML has no rows, so each value gets one that says where it is, as in "age 30, duration 2"."""
    names = [name.lower() for name in axes] or ["age"]
    for axis in table.iterfind("{*}Values/{*}Axis"):
        for value in axis.iterfind(".//{*}Y"):
            places = [clean(x.get("t")) for x in (axis, value) if x.get("t") is not None]
            where = ", ".join(f"{name} {place}" for name, place in zip(names, places, strict=False))
            first, second = [*places, ""][:2]
            yield _Value(first, second, clean(value.text), Row(0, [where]))


def from_sheet(sheet: Sheet) -> list[Series]:
    """Nothing, if the sheet is not laid out as the SOA's export."""
    rows_searched = 100  # For the start of the export's first table.
    if not any(simplify(row.cells[0]) == "row column" for row in sheet.rows[:rows_searched]):
        return []
    tables: list[_Table] = []
    about = _About()
    axes: list[str] = []
    headings: list[object] = []  # Those of the table being read, and empty between tables.
    for row in sheet.rows:
        label = simplify(row.cells[0])
        if label in _FIELDS:
            about = about._replace(**{_FIELDS[label]: as_text(row.get(1))})
            headings = []
        elif label == "table":
            headings = []
        elif label.endswith("axisname"):
            axes = [as_text(cell) for cell in row.cells[1:]]
        elif label == "row column":
            headings = row.cells[1:]
            tables.append(_Table(about, len(tables) + 1, axes, values=[]))
        elif headings and (label[:1].isdigit() or any(map(is_number, row.cells[1:]))):
            if len(row.cells) > len(headings) + 1:
                raise ValueError(f"row {row.number} has more cells than the heading")
            for column, heading in enumerate(headings, start=1):
                tables[-1].values.append(_Value(row.cells[0], heading, row.get(column), row))
    return [series for table in tables for series in _series(sheet, table)]


def divisor(series: Series, values: list[float]) -> float:
    power = to_number(series.labels.get(SCALING, "0")) or 0
    if power and max(values) <= 1:
        raise ValueError(
            f"the scaling factor {power:g} is ambiguous, since the values already look like "
            "probabilities; set it to 0 if they are"
        )
    return float(10**power)
