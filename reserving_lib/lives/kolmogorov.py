"""Transition probabilities: Kolmogorov's forward equation dP(t, s)/ds = P(t, s) Q(s), P(t, t) = I.

Each time step is cut into cells on which P is smooth, and the equation is solved on each by
collocation at Gauss nodes. That keeps every row's sum at 1, and the expected number of moves out of
a state equal to the probability that it loses, whatever the error. A life with one law or table has
the closed form exp(-hazard) instead.
"""

from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..numerics.polynomials import gauss, lagrange, running_integrals, to_series
from ..numerics.times import INSIDE, before, inside, merge, nearest, subdivide
from .chain import Chain

LONGEST_STEP = 5.0  # years; ten nodes follow a Gompertz law over it to 1e-10
NOBODY_LEFT = 1e-15
_LONGEST_LIFE = 50_000  # years; a constant force of 0.0007 just ends within it

# Cell ends, in mean waiting times, for a step with a fast exit. After the last, e^-64 is left.
_GRADING = np.array([2.0, 4, 8, 16, 32, 64])

# A cell is halved while its hazard's last Legendre coefficients exceed this. Collocation errs by
# less, as its order is twice the interpolant's.
_ROUGH = 1e-10


class EndlessLifeError(ValueError):
    """The moves that do not depend on the rate leave some lives for ever."""


class SubSteps(NamedTuple):
    """Time steps cut into cells."""

    step: Array
    offset: Array  # from the start of the step; apart from it, so that tiny cells stay exact
    width: Array

    def nodes(self, count: int) -> Array:
        return self.offset[:, None] + self.width[:, None] * gauss(count).nodes

    def weights(self, count: int) -> Array:
        return self.width[:, None] * gauss(count).weights

    def per_step(self, values: Array) -> Array:
        """Add up the cells of each step."""
        return np.add.reduceat(values, np.flatnonzero(self.offset == 0))

    def cut(self, places: Array) -> "SubSteps":
        """Cut each cell at the distances `places[cell]` from its start that lie well within it."""
        places = np.where(places < 0.95 * self.width[:, None], places, self.width[:, None])
        ends = np.column_stack([np.zeros(len(places)), places, self.width])
        cell, k = np.nonzero(np.diff(ends) > 0)
        return SubSteps(self.step[cell], self.offset[cell] + ends[cell, k], np.diff(ends)[cell, k])


class Evolution(NamedTuple):
    """A life over a run of time steps."""

    cells: SubSteps
    inside: Array  # P from the step's start to the nodes of each cell: (cell, node, from, to)
    generators: Array  # Q at those nodes
    across: Array  # P over each whole step


def whole_steps(edges: Array) -> SubSteps:
    return SubSteps(np.arange(len(edges) - 1), np.zeros(len(edges) - 1), edges[1:] - edges[:-1])


def evolve(chain: Chain, edges: Array, count: int) -> Evolution:
    """Follow the life, at `count` nodes a cell, over steps that contain none of its breaks."""
    if chain.mortality is not None:
        return _in_closed_form(chain, edges, count)

    def generators(cells: SubSteps) -> Array:
        start, end = edges[cells.step, None], edges[cells.step + 1, None]
        return chain.generators(inside(start + cells.nodes(count), start, end))

    cells = whole_steps(edges)
    while True:
        Q = generators(cells)
        fastest = -Q.min(axis=(1, 2, 3))
        tail = np.abs(np.einsum("cnij,nk->cijk", Q, to_series(count)[:, -2:])).max(axis=(1, 2, 3))
        # Near a pole, the rounding of the age is noise in Q that no halving removes.
        rough = (tail * cells.width > _ROUGH + 1e-12 * fastest * (1 + cells.width)) & (
            cells.width > 4 * INSIDE
        )
        if not rough.any():
            break
        if len(rough) > len(edges) + 200_000:
            raise ValueError("an intensity is too irregular to resolve: is it random or noisy?")
        cells = cells.cut(np.where(rough, cells.width / 2, np.inf)[:, None])
    if len((graded := _graded(cells, fastest)).step) > len(cells.step):
        cells, Q = graded, generators(graded)
    probabilities, across = _collocate(cells, Q)
    return Evolution(cells, probabilities, Q, across)


def _graded(cells: SubSteps, fastest: Array) -> SubSteps:
    return cells.cut(_GRADING / np.maximum(fastest, 1e-100)[:, None])


def _from_hazard(hazard: Array) -> Array:
    result = np.zeros((*np.shape(hazard), 2, 2))
    result[..., 0, 0], result[..., 0, 1], result[..., 1, 1] = np.exp(-hazard), -np.expm1(-hazard), 1
    return result


def _in_closed_form(chain: Chain, edges: Array, count: int) -> Evolution:
    assert chain.mortality is not None
    law, age, steps = chain.mortality, chain.transitions[0].age, whole_steps(edges)
    ahead = steps.width[:, None] * np.array([0.05, 0.9, 1.0])
    whole, forces = np.broadcast_arrays(*law.stretch(age + edges[:-1, None], ahead, age))
    cells = _graded(steps, forces[:, :2].max(axis=1))
    hazard, force = law.stretch(age + edges[cells.step, None], cells.nodes(count), age)
    Q = np.zeros((*hazard.shape, 2, 2))
    Q[..., 0, 0], Q[..., 0, 1] = -force, force
    return Evolution(cells, _from_hazard(hazard), Q, _from_hazard(whole[:, 2]))


@cache
def _collocation(count: int) -> tuple[Array, Array]:
    """Integrals from 0 to each node, and the weights that carry the solution on to 1."""
    nodes = gauss(count).nodes
    return running_integrals(nodes), lagrange(np.append(0.0, nodes), np.ones(1))[0]


def _collocate(cells: SubSteps, generators: Array) -> tuple[Array, Array]:
    """P from the start of each step to the nodes of its cells, and to its end."""
    total, count, states, _ = generators.shape
    integrals, onward = _collocation(count)
    size, identity = count * states, np.eye(states)
    within = np.empty_like(generators)
    batch = max(1, 2_000_000 // size**2)
    for part in (slice(k, k + batch) for k in range(0, total, batch)):
        scaled = generators[part] * cells.width[part, None, None, None]
        system = np.einsum("ij,cjab->cibja", integrals, scaled).reshape(-1, size, size)
        transposed = np.linalg.solve(np.eye(size) - system, np.tile(identity, (count, 1)))
        within[part] = transposed.reshape(-1, count, states, states).swapaxes(2, 3)
    across = onward[0] * identity + np.einsum("j,cjab->cab", onward[1:], within)
    for cell in np.flatnonzero(cells.offset > 0):
        within[cell] = across[cell - 1] @ within[cell]
        across[cell] = across[cell - 1] @ across[cell]
    return within, across[np.append(np.diff(cells.step) > 0, True)]


def steps_through(chain: Chain, t: float, times: Array) -> Array:
    """Edges from `t` through all of `times`, between which the life can be followed."""
    return subdivide(merge(t, times.max(), times, chain.breaks(times.max())), LONGEST_STEP)


def running_products(start: Array, matrices: Array) -> Array:
    """`start`, and its products with one more of `matrices` each time."""
    return np.array(list(accumulate(matrices, np.matmul, initial=start)))


def probabilities(chain: Chain, start: Array, end: Array) -> Array:
    """P(start, end) for arrays of one shape, on two new last axes."""
    if chain.mortality is not None:
        age = chain.transitions[0].age
        return _from_hazard(chain.mortality.hazard(age + start, end - start, age))
    result = np.empty((*start.shape, len(chain.states), len(chain.states)))
    for t in np.unique(start):
        edges = steps_through(chain, t, times := end[start == t])
        steps = evolve(chain, edges, 12).across if len(edges) > 1 else result[:0]
        result[start == t] = running_products(np.eye(len(chain.states)), steps)[
            nearest(edges, times)
        ]
    return result


def horizon(chain: Chain, t: float, share: float = NOBODY_LEFT) -> tuple[float, float]:
    """A time by which less than `share` of those living at `t` are left, and how many are."""
    # A user's function is asked for a year at a time, since it may fail where nobody is left.
    block = 1.0 if any(x.intensity.is_searched for x in chain.static) else 10.0
    so_far, known = np.eye(len(chain.states)), chain.known_until()
    while before(t, min(known, _LONGEST_LIFE)):
        end = min(t + block, known)
        edges = steps_through(chain, t, np.linspace(t, end, int(min(block, 10)) + 1))
        matrices = running_products(so_far, evolve(chain, edges, 12).across)
        left = np.abs(matrices[:, chain.living][:, :, chain.living]).sum(axis=2).max(axis=1)
        if (gone := left < share).any():
            return float(edges[gone][0]), float(left[gone][0])
        t, so_far, block = end, matrices[-1], block if end < 150 else end
    chain.check_covers(t + 1)
    raise EndlessLifeError("this life never ends, so a payment for life needs an `end`")
