"""The Society of Actuaries' tables, as XTbML or as its CSV export."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import defusedxml
from defusedxml.ElementTree import fromstring

from .files import Sheet, read_text
from .table import listing
from .values import as_text, clean, simplify, to_number

Cell = tuple[Any, str]
"""A value as written, and where it stands."""

_NOT_PROBABILITIES = r"projection scale|improvement|selection factor|claim cost|persistency"


@dataclass
class Block:
    """One of a file's tables: values by age, then by duration or year."""

    axes: list[str] = field(default_factory=list)
    scaling: Any = 0
    rows: list[tuple[Cell, list[tuple[Any, Cell]]]] = field(default_factory=list)


@dataclass
class Export:
    name: str
    content: str
    blocks: list[Block]


def from_xml(path: Path) -> Export:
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
    blocks = []
    for table in root.iterfind("{*}Table"):
        axes = [
            x.findtext("{*}AxisName") or x.get("id", "") for x in table.iterfind(".//{*}AxisDef")
        ]
        block = Block(axes, clean(table.findtext(".//{*}ScalingFactor")) or 0)
        for axis in table.iterfind("{*}Values/{*}Axis"):
            cells = [(clean(y.get("t")), clean(y.text)) for y in axis.iterfind(".//{*}Y")]
            if (age := clean(axis.get("t"))) != "":
                values = [(t, (text, f"age {age}, duration {t}")) for t, text in cells]
                block.rows.append(((age, f"age {age}"), values))
            else:
                block.rows += [((t, f"age {t}"), [(1, (text, f"age {t}"))]) for t, text in cells]
        blocks.append(block)
    name, content = (root.findtext(f".//{{*}}{tag}", "") for tag in ("TableName", "ContentType"))
    return Export(clean(name), content, blocks)


def from_sheet(sheet: Sheet) -> Export | None:
    """None if the sheet is not laid out as the SOA's export."""
    if not any(simplify(row.cells[0]) == "row column" for row in sheet.rows[:100]):
        return None
    export, block, columns = Export("", "", []), Block(), None
    for row in sheet.rows:
        label, place = simplify(row.cells[0]), f"row {row.number}"
        if label == "table name":
            export.name = as_text(row.get(1))
        elif label == "content type":
            export.content = as_text(row.get(1))
        elif label == "table":
            block, columns = Block(), None
        elif label == "scaling factor":
            block.scaling = row.get(1) or 0
        elif label.endswith("axisname"):
            block.axes = [as_text(cell) for cell in row.cells[1:]]
        elif label == "row column":
            columns = row.cells[1:]
            export.blocks.append(block)
        elif columns is not None and (label[:1].isdigit() or _number(row.get(1)) is not None):
            if len(row.cells) > len(columns) + 1:
                raise ValueError(f"{place} has more cells than the heading")
            values = [(t, (row.get(k), place)) for k, t in enumerate(columns, 1)]
            block.rows.append(((row.cells[0], place), values))
    return export


def _number(cell: Any) -> float | None:
    return to_number(cell, "," if "," in as_text(cell) else ".")


def _consecutive(cells: list[Cell], name: str) -> list[int]:
    found: list[int] = []
    for text, place in cells:
        value = _number(text)
        if value is None or not value.is_integer():
            raise ValueError(f"{place}: {text!r} is not a valid {name}")
        if found and value != found[-1] + 1:
            problem = "duplicate" if value in found else f"a gap after {name} {found[-1]}, before"
            raise ValueError(f"{place}: {problem} {name} {value:g}")
        found.append(int(value))
    return found


def _run(cells: list[Cell], scaling: Any) -> tuple[int, list[float]]:
    """How many cells are empty at the start, and the probabilities from there to the last one."""
    filled = [k for k, (text, _) in enumerate(cells) if text != ""] or [0, -1]
    values = []
    for text, place in cells[filled[0] : filled[-1] + 1]:
        if (value := _number(text)) is None:
            raise ValueError(f"{place}: {text!r} is not a number")
        values.append(value / 10 ** (_number(scaling) or 0))
        if not 0 <= values[-1] <= 1:
            raise ValueError(f"{place}: q is {values[-1]:g}, outside [0, 1]")
    return filled[0], values


def probabilities(
    export: Export, column: Any, year: Any
) -> tuple[list[int], list[float], dict[int, list[float]]]:
    """Ages, ultimate q and select q of the table chosen."""
    if re.search(_NOT_PROBABILITIES, simplify(export.content or export.name)):
        kind = (
            "an improvement scale"
            if re.search("proj|improv", simplify(export.content or export.name))
            else "not probabilities"
        )
        raise ValueError(f"{export.name!r} is {kind} ({export.content}), not a mortality table")
    blocks = [block for block in export.blocks if block.rows]
    for block in blocks:
        written = (_number(text) or 0 for _, row in block.rows for _, (text, _) in row)
        if _number(block.scaling) != 0 and max(written) <= 1:
            raise ValueError(
                f"the scaling factor {block.scaling} is ambiguous, since the values already look "
                "like probabilities; set it to 0 if they are"
            )
    select = None
    if len(blocks) == 2 and "duration" in simplify(" ".join(blocks[0].axes[1:])):
        if column not in (None, "select", "ultimate"):
            raise ValueError(f'no table has column={column!r}; choose from "select", "ultimate"')
        select, blocks = None if column == "ultimate" else blocks[0], blocks[1:]
    elif len(blocks) != 1 or column is not None:
        names = [str(k + 1) for k in range(len(blocks))]
        if as_text(column) not in names:
            raise ValueError(
                f"the file holds {len(blocks)} tables; choose with column= one of {listing(names)}"
            )
        blocks = [blocks[names.index(as_text(column))]]
    block = blocks[0]
    if block.axes and "age" not in simplify(block.axes[0]):
        raise ValueError(f"the table is by {block.axes[0]!r}, not by age")
    headings = [as_text(t) for t, _ in block.rows[0][1]]
    if len(headings) > 1 and "year" not in simplify(" ".join(block.axes[1:])):
        raise ValueError("the table has select rates but no ultimate table to follow them")
    if (len(headings) > 1 or year is not None) and as_text(year) not in headings:
        known = (
            f"choose with year= one of {listing(headings)}"
            if headings[1:]
            else "the file names no year"
        )
        raise ValueError(f"no table has year={year!r}; {known}")
    wanted = headings[0] if year is None else as_text(year)
    ages = _consecutive([age for age, _ in block.rows], "age")
    cells = [{as_text(t): x for t, x in row}.get(wanted, ("", at)) for (_, at), row in block.rows]
    skipped, q = _run(cells, block.scaling)

    rows = {}
    if select is not None:
        issue_ages = _consecutive([age for age, _ in select.rows], "age")
        earliest = min(_number(row[0][0]) or 0 for _, row in select.rows if row)
        for age, (_, row) in zip(issue_ages, select.rows, strict=True):
            durations = _consecutive([(t, cell[1]) for t, cell in row], "duration")
            late, values = _run([cell for _, cell in row], select.scaling)
            if values and not late and durations[0] == earliest:
                rows[age] = values
    return ages[skipped : skipped + len(q)], q, rows
