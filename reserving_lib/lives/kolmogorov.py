"""Kolmogorov's forward equation dP/ds = P Q(s), by Gauss collocation on graded cells."""

from functools import cache
from typing import NamedTuple

import numpy as np

from .._cells import gauss, lagrange
from .._checks import Array

# Cell ends, in mean waiting times. After the last, every fast transient has died out.
_GRADING = np.array([2.0, 4, 8, 16, 32, 64])


class StepCells(NamedTuple):
    """Time steps cut into cells on which transition probabilities are smooth."""

    step: Array
    offset: Array  # from the start of the step; apart from it, so that tiny cells stay exact
    width: Array

    def nodes(self, count: int) -> Array:
        return self.offset[:, None] + self.width[:, None] * gauss(count)[0]


def graded_cells(widths: Array, fastest: Array) -> StepCells:
    """Cut each step finely at its start if the `fastest` exit rate makes it stiff."""
    if (widths * fastest <= _GRADING[0]).all():
        return StepCells(np.arange(len(widths)), np.zeros(len(widths)), widths)
    cuts = _GRADING / np.maximum(fastest, 1e-100)[:, None]
    cuts = np.where(cuts < 0.95 * widths[:, None], cuts, widths[:, None])
    ends = np.column_stack([np.zeros(len(widths)), cuts, widths])
    step, place = np.nonzero(np.diff(ends) > 0)
    return StepCells(step, ends[step, place], np.diff(ends)[step, place])


@cache
def _collocation(count: int) -> tuple[Array, Array]:
    """Integrals from 0 to each node, and the weights that carry the solution on to 1."""
    nodes, weights = gauss(count)
    integrals = nodes[:, None] * np.einsum(
        "k,ikj->ij", weights, lagrange(nodes, np.outer(nodes, nodes))
    )
    return integrals, lagrange(np.concatenate([[0.0], nodes]), np.ones(1))[0]


def solve_forward(cells: StepCells, generators: Array) -> tuple[Array, Array]:
    """P from the start of each step to the nodes of its cells, and to its end.

    `generators` holds Q at those nodes: (cell, node, state, state).
    """
    total, count, states, _ = generators.shape
    integrals, onward = _collocation(count)
    size, identity = count * states, np.eye(states)
    inside = np.empty_like(generators)
    batch = max(1, 2_000_000 // size**2)
    for part in (slice(k, k + batch) for k in range(0, total, batch)):
        scaled = generators[part] * cells.width[part, None, None, None]
        system = np.eye(size) - np.einsum("ij,cjab->cibja", integrals, scaled).reshape(
            -1, size, size
        )
        transposed = np.linalg.solve(system, np.tile(identity, (count, 1)))
        inside[part] = transposed.reshape(-1, count, states, states).swapaxes(2, 3)
    across = onward[0] * identity + np.einsum("j,cjab->cab", onward[1:], inside)
    for cell in np.flatnonzero(cells.offset > 0):
        inside[cell] = across[cell - 1] @ inside[cell]
        across[cell] = across[cell - 1] @ across[cell]
    return inside, across[np.append(np.diff(cells.step) > 0, True)]
