"""Readable text and HTML for objects that are best shown as a small table."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from html import escape
from typing import Any

_MOST_ROWS = 20


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def aligned(rows: list[tuple[str, ...]], numbers: bool = False) -> str:
    """Rows as columns of text; with `numbers`, all but the first are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pad = str.rjust if numbers else str.ljust
    lines = ([row[0].ljust(widths[0]), *map(pad, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def html_table(title: str, rows: list[tuple[str, ...]]) -> str:
    lines = (
        "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in row)
        for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<p><strong>{escape(title)}</strong></p><table>{body}</table>"


class Tabular(ABC):
    @abstractmethod
    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        """A title, and rows of which the first is the header."""

    def _shown(self) -> tuple[str, list[tuple[str, ...]]]:
        title, rows = self._table()
        if (hidden := len(rows) - 1 - _MOST_ROWS) > 0:
            gap = f"and {hidden} more", *[""] * (len(rows[0]) - 1)
            rows = [*rows[: _MOST_ROWS - 2], gap, *rows[-3:]]
        return title, rows

    def __repr__(self) -> str:
        title, rows = self._shown()
        return f"{title}\n{aligned(rows)}"

    def _repr_html_(self) -> str:
        return html_table(*self._shown())


class Sourced(ABC):
    """Numbers that may come from a file. A notebook shows how they were read, and a few of them.

    `source` holds the file, the cells, the measure and the unit. It is empty if there was no file.
    """

    source: Mapping[str, str] = {}

    @abstractmethod
    def _columns(self) -> dict[str, Any]:
        """Arrays of one length, by heading."""

    def _repr_html_(self) -> str:
        columns = self._columns()
        last = len(next(iter(columns.values()))) - 1
        shown = sorted({min(1, last), *(last * k // 6 for k in range(7))})
        cells = ((name, *(_brief(values[k]) for k in shown)) for name, values in columns.items())
        facts = "".join(f"<li>{name}: {escape(text)}</li>" for name, text in self.source.items())
        return html_table(repr(self), list(cells)) + (facts and f"<ul>{facts}</ul>")


def _brief(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
