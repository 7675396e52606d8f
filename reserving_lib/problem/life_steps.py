"""The life's side of a valuation: who is where, and so who is paid, over a grid of times.

With P(t, s) the transition matrix, a life in state i at the start t of a step expects to be paid at
the rate P_ij(t, s) from an annuity in j, and P_ij(t, s) Q_jk(s) from a payment on the move j → k.
While life and rates are independent, that is all that an engine needs to know of the life.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..lives.kolmogorov import SubSteps, evolve, probabilities, running_products, whole_steps
from ..numerics.times import inside, midpoints, nearest
from .analysis import AnalysedAmount
from .problem import Problem
from .timing import Stream


@dataclass(frozen=True)
class ExpectedRunning:
    amount: AnalysedAmount
    density: Array  # (cell, node, state at the start of the step): payments a year
    weight: Array  # in each cell; zero where the payment does not run
    source: int
    target: int | None
    times_value_in: int | None = None  # second moments multiply an amount by a reserve

    @property
    def paid(self) -> Array:
        return self.density * self.weight[:, None, None]


@dataclass(frozen=True)
class ExpectedDated:
    amount: AnalysedAmount
    edge: Array
    weight: Array
    state: int
    times_value_in: int | None = None


@dataclass(frozen=True)
class LifeSteps:
    """`moves[k]` carries values from edge k + 1 back to edge k.

    After the life's states come counters, one for each of `claims`, which wait for a payment date.
    A counter's column holds the expected number of claims, and it empties on those dates.
    """

    edges: Array
    cells: SubSteps
    moves: Array
    flows: list[ExpectedRunning]
    lumps: list[ExpectedDated]
    claims: list[Stream]

    def seen_from(self, state: int) -> "LifeSteps":
        """Expected payments for a life in `state` at the first edge, as those of a single state."""
        rows = running_products(np.eye(self.moves.shape[1])[state], self.moves)
        flows = []
        for flow in self.flows:
            density = flow.density @ rows[self.cells.step, : flow.density.shape[2], None]
            flows.append(replace(flow, density=density, source=0, target=None))
        lumps = [replace(x, weight=x.weight * rows[x.edge, x.state], state=0) for x in self.lumps]
        return replace(self, moves=np.ones((len(self.moves), 1, 1)), flows=flows, lumps=lumps)

    def node_times(self, count: int) -> Array:
        start, end = self.edges[self.cells.step, None], self.edges[self.cells.step + 1, None]
        return inside(start + self.cells.nodes(count), start, end)

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]


def follow_life(problem: Problem, edges: Array, count: int) -> LifeSteps:
    """Over `edges`, which must include the problem's own, with `count` nodes in each cell.

    A life with reactions cannot be followed apart from the rate. It is left standing still, with
    its payments' dates and weights, for an engine that moves it along with the rate.
    """
    states, middle = len(problem.chain.states), midpoints(edges)
    claims = list({x.claim_kind: x for x in problem.payments if x.claim_kind}.values())
    moves = np.eye(states + len(claims))[None].repeat(len(middle), axis=0)
    cells = whole_steps(edges)
    if problem.chain.mortality and all(x.is_lumps for x in problem.payments):
        moves = probabilities(problem.chain, edges[:-1], edges[1:])
    elif not problem.dynamic_intensities:
        cells, within, generators, moves[:, :states, :states] = evolve(problem.chain, edges, count)

    def flow_of(stream: Stream, weight: float) -> ExpectedRunning:
        density = np.zeros((len(cells.step), count, states))
        if not problem.dynamic_intensities:
            density = within[..., stream.state]
            if stream.target is not None:
                density = density * generators[:, :, stream.state, stream.target, None]
        weights = weight * (stream.claim_kind or stream).runs_at(middle[cells.step])
        return ExpectedRunning(stream.amount, density, weights, stream.state, stream.target)

    for counter, claim in enumerate(claims, states):
        expected = (flow_of(claim, 1.0).paid * cells.weights(count)[..., None]).sum(axis=1)
        moves[:, :states, counter] = cells.per_step(expected)
        assert claim.dates is not None
        emptied = nearest(edges, claim.dates)
        moves[emptied[emptied < len(moves)], counter, counter] = 0
    moves[middle < problem.waits_until] = np.eye(moves.shape[1])

    flows, lumps, kinds = [], [], [x.claim_kind for x in claims]
    for stream in problem.payments:
        if stream.dates is None:
            flows.append(flow_of(stream, stream.weight))
        elif (later := (edge := nearest(edges, stream.dates)) > 0).any():
            state = states + kinds.index(stream.claim_kind) if stream.claim_kind else stream.state
            lumps.append(ExpectedDated(stream.amount, edge[later], stream.weights[later], state))
    return LifeSteps(edges, cells, moves, flows, lumps, claims)
