"""What a run learns besides the values, and the warnings that it comes to."""

from collections import Counter
from dataclasses import dataclass, field

from ...readers.values import is_number
from .. import warning_log
from ..basis.basis import Basis
from ..basis.columns import FIELDS, FREQUENCIES, LINKED, OF_ANNUITIES, TEXT
from ..basis.scenarios import BASE
from ..policies.headings import find_heading, is_named, resembled
from ..policies.stream import PolicyTable
from ..products.usage import ColumnUse
from ..warning_log import WarningLog

# A policy is valued without these fields, but wrongly if a column that was meant for one is missed.
_OPTIONAL = ("count", "premium_term", *LINKED, *FREQUENCIES, *OF_ANNUITIES)
_SAMPLED_CELLS = 20


@dataclass(frozen=True)
class Findings:
    """Of one chunk or of several."""

    statuses: Counter[str] = field(default_factory=Counter)
    blank_rows: int = 0
    footers: tuple[str, ...] = ()  # A blank row among them is "".
    columns: ColumnUse = field(default_factory=ColumnUse)
    doubts: dict[str, str] = field(default_factory=dict)  # One warning for each subject.
    called_singly: dict[str, str] = field(default_factory=dict)  # The reason, by product.
    valued_singly: dict[str, str] = field(default_factory=dict)
    logged: WarningLog = field(
        default_factory=dict
    )  # The warnings of the engines and the products.

    def joined(self, later: "Findings") -> "Findings":
        return Findings(
            statuses=self.statuses + later.statuses,
            blank_rows=self.blank_rows + later.blank_rows,
            footers=self.footers + later.footers,
            columns=self.columns.joined(later.columns),
            doubts=_first_of_each(self.doubts, later.doubts),
            called_singly=_first_of_each(self.called_singly, later.called_singly),
            valued_singly=_first_of_each(self.valued_singly, later.valued_singly),
            logged=warning_log.joined(self.logged, later.logged),
        )

    @property
    def skipped_rows(self) -> dict[str, int]:
        blank = self.footers.count("")
        return {"blank": self.blank_rows + blank, "footer": len(self.footers) - blank}


def _first_of_each(earlier: dict[str, str], later: dict[str, str]) -> dict[str, str]:
    return earlier | {key: text for key, text in later.items() if key not in earlier}


def unused_columns(findings: Findings, table: PolicyTable, basis: Basis) -> list[str]:
    layout = table.layout
    of_mortality = basis.scenarios[BASE].mortalities.columns
    used = {*layout.columns.values(), *(heading for _, heading in findings.columns.read)}
    unmapped = (name for name in of_mortality if name not in basis.mapped)
    used |= {x for name in unmapped if (x := find_heading(name, layout.headings))}
    return [x for x in layout.headings if x not in used and is_named(x)]


def warnings_of(findings: Findings, table: PolicyTable, basis: Basis, repeats: int) -> list[str]:
    """`repeats` is the number of rows whose policy_id an earlier one has."""
    notes = [*table.outside.notes, *findings.doubts.values(), *_of_slow_products(findings)]
    if repeats:
        notes.append(f"duplicate policy_id on {repeats:,} rows; every row was valued")
    notes += [f"ignored the footer {text!r}" for text in findings.footers if text]
    for product, heading in sorted(findings.columns.filled - findings.columns.read):
        notes.append(
            f"the product {product!r} ignores the column {heading!r}, which is filled in for it; "
            "leave it blank there, or use a product that reads it"
        )
    return [*notes, *_of_near_misses(findings, table, basis), *findings.logged]


def _of_slow_products(findings: Findings) -> list[str]:
    notes = {
        product: f"is vectorized, but had to be called for each policy, which is slower: {why}"
        for product, why in findings.called_singly.items()
    }
    notes |= {
        product: f"is valued one policy at a time, which is slow, because {why}"
        for product, why in findings.valued_singly.items()
    }
    return [f"the product {product!r} {note}" for product, note in notes.items()]


def _of_near_misses(findings: Findings, table: PolicyTable, basis: Basis) -> list[str]:
    """An unused column that resembles one which is absent, and which a product would read."""
    given = (*table.layout.columns, *basis.mapped)
    absent = [name for name in _OPTIONAL if name not in given] + sorted(findings.columns.missed)
    notes = []
    for heading in unused_columns(findings, table, basis):
        name = resembled(heading, absent)
        if name is None:
            continue
        needs_numbers = name in FIELDS and name not in TEXT
        cells = table.sample[heading].drop_nulls()
        if not needs_numbers or any(
            map(is_number, cells.unique(maintain_order=True)[:_SAMPLED_CELLS])
        ):
            notes.append(
                f"the column {heading!r} is not used; if it is {name!r}, rename it or map it under "
                "[columns]"
            )
    return notes
