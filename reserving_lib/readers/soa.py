"""The Society of Actuaries' tables, as XTbML or as its CSV export, turned into series."""

import re
from typing import Any
from xml.etree.ElementTree import ParseError

import defusedxml
from defusedxml.ElementTree import fromstring

from .files import Row, Sheet, read_text
from .series import Entry, Series
from .values import as_text, clean, is_number, simplify, to_number
from .workbooks import File

CONTENT, TABLE, SCALING = "\0content", "\0table", "\0scaling"
"""Labels of a series: what its file holds, the number of its table there, and a power of ten."""

_NO_AGE = 1000
_Cell = tuple[Any, Any, Any, Row]  # the place on the first axis and on the second, the value, where


def _series(
    sheet: Sheet, about: dict[str, Any], axes: list[str], cells: list[_Cell]
) -> list[Series]:
    """One series by age for each place on the table's other axis."""
    by_age = next((k for k, axis in enumerate(axes[:2]) if "age" in simplify(axis)), None)
    other_axis = axes[not by_age] if len(axes) > 1 else ""
    key_heading = axes[by_age or 0] if axes else "age"
    if other_axis and cells and (to_number(cells[0][by_age or 0]) or 0) > _NO_AGE:
        by_age = not by_age  # the axes are named in the wrong order
    columns: dict[Any, list[Entry]] = {}
    numbers: dict[Any, int] = {}
    for *place, value, row in cells:
        age, other = place[::-1] if by_age else place
        number = numbers.setdefault(other, len(numbers) + 1)
        columns.setdefault(as_text(other), []).append(Entry(age, value, row, number))
    labels = {CONTENT: about["content"], TABLE: about["number"], SCALING: about["scaling"] or 0}
    return [
        Series(
            sheet,
            entries,
            headings=[about["description"] or about["name"]],
            own=place if len(columns) > 1 or "year" in simplify(other_axis) else "",
            key_heading=key_heading,
            labels={name: as_text(x) for name, x in labels.items()},
            title=about["name"],
            is_alone=False,
            other_axis=other_axis,
        )
        for place, entries in columns.items()
    ]


def from_xml(path: File) -> list[Series]:
    try:
        root = fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path)), forbid_dtd=True)
    except defusedxml.DefusedXmlException:
        raise ValueError("the XML declares a DTD or entities, which are never expanded") from None
    except ParseError as error:
        raise ValueError(f"the XML is damaged: {error}") from None
    if not root.tag.endswith("XTbML"):
        raise ValueError(
            f"the file is XML or a web page, but not XTbML: it starts with <{root.tag}>"
        )
    name, content = (clean(root.findtext(f".//{{*}}{x}", "")) for x in ("TableName", "ContentType"))
    found = []
    for number, table in enumerate(root.iterfind("{*}Table"), 1):
        axes = [
            x.findtext("{*}AxisName") or x.get("id", "") for x in table.iterfind(".//{*}AxisDef")
        ]
        description, scaling = (
            clean(table.findtext(f".//{{*}}{x}")) for x in ("TableDescription", "ScalingFactor")
        )
        cells = []
        for axis in table.iterfind("{*}Values/{*}Axis"):
            for y in axis.iterfind(".//{*}Y"):
                place = [clean(x.get("t")) for x in (axis, y) if x.get("t") is not None]
                where = ", ".join(
                    f"{a.lower()} {x}" for a, x in zip(axes or ["age"], place, strict=False)
                )
                cells.append((*[*place, ""][:2], clean(y.text), Row(0, [where])))
        about = {"name": name, "content": content, "number": number}
        found += _series(
            Sheet("", []), about | {"description": description, "scaling": scaling}, axes, cells
        )
    if not found:
        raise ValueError("the XTbML holds no values")
    return found


def from_sheet(sheet: Sheet) -> list[Series]:
    """Nothing, if the sheet is not laid out as the SOA's export."""
    if not any(simplify(row.cells[0]) == "row column" for row in sheet.rows[:100]):
        return []
    fields = {
        "table name": "name",
        "content type": "content",
        "table description": "description",
        "scaling factor": "scaling",
    }
    about: dict[str, Any] = dict.fromkeys(fields.values(), "")
    tables: list[tuple[dict[str, Any], list[str], list[_Cell]]] = []
    axes, columns = list[str](), list[Any]()
    for row in sheet.rows:
        label = simplify(row.cells[0])
        if label in fields or label == "table":
            about, columns = about | {fields.get(label, label): as_text(row.get(1))}, []
        elif label.endswith("axisname"):
            axes = [as_text(cell) for cell in row.cells[1:]]
        elif label == "row column":
            columns = row.cells[1:]
            tables.append((about | {"number": len(tables) + 1}, axes, []))
        elif columns and (label[:1].isdigit() or is_number(row.get(1))):
            if len(row.cells) > len(columns) + 1:
                raise ValueError(f"row {row.number} has more cells than the heading")
            tables[-1][2].extend(
                (row.cells[0], x, row.get(k), row) for k, x in enumerate(columns, 1)
            )
    return [series for table in tables for series in _series(sheet, *table)]


def divisor(series: Series, values: list[float]) -> float:
    power = to_number(series.labels.get(SCALING, "0")) or 0
    if power and max(values) <= 1:
        raise ValueError(
            f"the scaling factor {power:g} is ambiguous, since the values already look like "
            "probabilities; set it to 0 if they are"
        )
    return float(10**power)
