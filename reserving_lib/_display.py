"""Readable text and HTML for objects that are best shown as a small table."""

from abc import ABC, abstractmethod
from html import escape

_MOST_ROWS = 20


def aligned(rows: list[tuple[str, ...]], numbers: bool = False) -> str:
    """Rows as columns of text; with `numbers`, all but the first are flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pad = str.rjust if numbers else str.ljust
    lines = ([row[0].ljust(widths[0]), *map(pad, row[1:], widths[1:])] for row in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


class Tabular(ABC):
    @abstractmethod
    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        """A title, and rows of which the first is the header."""

    def _shown(self) -> tuple[str, list[tuple[str, ...]]]:
        title, rows = self._table()
        if (hidden := len(rows) - 1 - _MOST_ROWS) > 0:
            rows = [*rows[: _MOST_ROWS + 1], (f"and {hidden} more", *[""] * (len(rows[0]) - 1))]
        return title, rows

    def __repr__(self) -> str:
        title, rows = self._shown()
        return f"{title}\n{aligned(rows)}"

    def _repr_html_(self) -> str:
        title, rows = self._shown()
        lines = (
            "".join(f'<{tag} style="text-align:left">{escape(cell)}</{tag}>' for cell in row)
            for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
        )
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"<p><strong>{escape(title)}</strong></p><table>{body}</table>"
