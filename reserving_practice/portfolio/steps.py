"""One chunk of policies, through the five steps."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from reserving_lib._types import Array
from reserving_lib._version import __version__

from .basis.basis import Basis
from .basis.scenarios import BASE, Scenario
from .policies.book import Book
from .policies.cells import ChunkCells, cells_of
from .policies.checking import check, doubts
from .policies.faults import BadRows, Flaw
from .policies.parsing import parse
from .policies.stream import Chunk, Layout
from .products.building import Contracts, contracts_of
from .products.own import all_products
from .products.product import Product, ProductFunction
from .products.usage import column_use, doubts_of_cells, errors_in_cells
from .results import tables
from .results.findings import Findings
from .valuing.own import annuities_that_lapse, own_couples
from .valuing.valuing import BookValues, value
from .warning_log import logged_warnings

Progress = Callable[[float], None]
"""It is told each further share of a chunk that is done, and may raise to stop."""


@dataclass(frozen=True)
class Instructions:
    """All that a worker needs, besides a chunk."""

    basis: Basis
    layout: Layout
    own_products: Mapping[str, ProductFunction]
    carried: Mapping[str, str]  # The columns that are copied into the results, and their headings.
    flows_by: tuple[str, ...] | None  # The columns that group cash flows, if any are wanted.
    longest_text: int | None = None
    version: str = __version__


class Outcome(NamedTuple):
    results: pl.DataFrame
    flows: pl.DataFrame | None
    findings: Findings


def no_progress(share: float) -> None:
    """For a worker that cannot report it."""


def value_chunk(
    instructions: Instructions, chunk: Chunk, only_check: bool, progress: Progress
) -> Outcome | BadRows:
    """Once another chunk has had bad rows, it is enough to `only_check` this one for more."""
    if instructions.version != __version__:
        raise ValueError(
            f"a worker has reserving_lib {__version__}, the client {instructions.version}"
        )
    with logged_warnings() as logged:
        outcome = _through_the_steps(instructions, chunk, only_check, progress)
    if isinstance(outcome, BadRows):
        return outcome
    return outcome._replace(findings=replace(outcome.findings, logged=logged))


def _through_the_steps(
    instructions: Instructions, chunk: Chunk, only_check: bool, progress: Progress
) -> Outcome | BadRows:
    # 1. The basis.
    basis = instructions.basis
    products = all_products(instructions.own_products)

    # 2. The policies.
    cells = cells_of(chunk, instructions.layout, basis.mapped)
    book, flaws = _checked_book(cells, basis, products)
    labels = tables.labels_of(book, instructions.carried)
    if instructions.longest_text is not None:
        flaws += tables.longer_than(instructions.longest_text, labels)
    if (bad := cells.bad_rows(flaws)).rows or only_check:
        return bad

    # 3. Their products' contracts.
    contracts = contracts_of(book, products, basis.scenarios, stop_if_asked=lambda: progress(0))
    flaws = contracts.flaws
    if (couples := own_couples(book, contracts.stacks)).any():
        flaws = flaws + _checked_book(cells, basis, products, couples)[1]
    if (bad := cells.bad_rows(flaws)).rows:
        return bad

    # 4. Their values.
    keys = tables.group_labels(book, labels, instructions.flows_by or ())
    groups = None if instructions.flows_by is None else tables.group_numbers(keys, len(book))
    share_of_one = 1 / max(len(book) * len(basis.scenarios), 1)
    valued = {}
    for name, scenario in basis.scenarios.items():
        stacks = [stack for stack in contracts.stacks if name in stack.scenarios]
        own_groups = groups if name == BASE else None
        with np.errstate(over="ignore", invalid="ignore"):
            valued[name] = value(
                book, stacks, scenario, own_groups, lambda done: progress(done * share_of_one)
            )
        if (bad := cells.bad_rows(valued[name].flaws)).rows:
            return bad

    # 5. The results.
    has_expenses = basis.scenarios[BASE].expenses is not None
    results = tables.results_table(book, labels, valued, has_expenses)
    flows = valued[BASE].flows
    by_year = None if flows is None or groups is None else tables.flows_table(flows, keys, groups)
    findings = _findings(chunk, basis.scenarios[BASE], book, contracts, valued, results)
    return Outcome(results, by_year, findings)


def _checked_book(
    cells: ChunkCells, basis: Basis, products: Mapping[str, Product], couples: Array | bool = False
) -> tuple[Book, list[Flaw]]:
    book, flaws = parse(cells, basis, {name: x.requires for name, x in products.items()}, couples)
    return book, flaws + check(book, basis.scenarios[BASE], flaws)


def _findings(
    chunk: Chunk,
    base: Scenario,
    book: Book,
    contracts: Contracts,
    valued: Mapping[str, BookValues],
    results: pl.DataFrame,
) -> Findings:
    rows_by_status = dict(results["status"].value_counts().iter_rows())
    lapsing = [] if base.lapses is None else annuities_that_lapse(book, contracts.stacks)
    of_the_book = {text: text for text in [*doubts(book), *lapsing]}  # Each is its own subject.
    columns = column_use(book, contracts.usage)
    of_cells = doubts_of_cells(book, contracts.usage) | errors_in_cells(book, columns)
    slow = {product: why for values in valued.values() for product, why in values.slow.items()}
    return Findings(
        statuses=Counter(rows_by_status),
        blank_rows=book.cells.blank_rows,
        footers=chunk.footers,
        columns=columns,
        doubts=of_the_book | of_cells,
        called_singly=contracts.slow,
        valued_singly=slow,
    )
