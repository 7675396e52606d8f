"""The life's side of a valuation: who is where, and so who is paid, over a grid of times.

Lives and rates are independent, so this is all that an engine needs to know of the life.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from .._cells import gauss
from .._checks import SAME_TIME, Array
from ..lives.kolmogorov import StepCells
from .problem import Problem, Stream
from .profile import Profile


@dataclass(frozen=True)
class Flow:
    profile: Profile
    density: Array  # (cell, node, state at the start of the step): amounts paid a year
    weight: Array  # in each cell; zero where the payment does not run
    source: int
    target: int | None
    times_value_in: int | None = None  # second moments multiply an amount by a reserve


@dataclass(frozen=True)
class Lumps:
    profile: Profile
    edge: Array
    weight: Array
    state: int
    times_value_in: int | None = None


@dataclass(frozen=True)
class Schedule:
    """`moves[k]` carries values from edge k + 1 back to edge k.

    After the life's states come counters, one for each kind of claim that waits for a payment
    date. A counter's column holds the expected number of claims, and it empties on those dates.
    """

    edges: Array
    cells: StepCells
    moves: Array
    flows: list[Flow]
    lumps: list[Lumps]

    @cached_property
    def live(self) -> tuple[Array, Array]:
        """The states that pay or have a way out, and their moves. The others stay at zero."""
        paying = {x.state for x in self.lumps} | {x.source for x in self.flows}
        stays = self.moves.diagonal(axis1=1, axis2=2).T.tolist()
        live = np.array([k for k, x in enumerate(stays) if k in paying or set(x) != {1}], dtype=int)
        return live, self.moves.take(live, 1).take(live, 2)

    def seen_from(self, state: int) -> "Schedule":
        """Expected payments for a life in `state` at the first edge, as those of a single state."""
        start = np.eye(self.moves.shape[1])[state]
        rows = np.array(list(accumulate(self.moves, np.matmul, initial=start)))
        flows = []
        for flow in self.flows:
            density = flow.density @ rows[self.cells.step, : flow.density.shape[2], None]
            flows.append(replace(flow, density=density, source=0, target=None))
        lumps = [replace(x, weight=x.weight * rows[x.edge, x.state], state=0) for x in self.lumps]
        return Schedule(self.edges, self.cells, np.ones((len(self.moves), 1, 1)), flows, lumps)

    def node_times(self, count: int) -> Array:
        return self.edges[self.cells.step, None] + self.cells.nodes(count)

    def node_weights(self, count: int) -> Array:
        return self.cells.width[:, None] * gauss(count)[1]

    def per_step(self, values: Array) -> Array:
        """Add up the cells of each step."""
        if len(values) == len(self.moves):
            return values
        return np.add.reduceat(values, np.flatnonzero(self.cells.offset == 0))


def edge_index(edges: Array, times: Array) -> Array:
    return edges[:-1].searchsorted(times - 2 * SAME_TIME)


def claim_kind(stream: Stream) -> tuple[float, ...] | None:
    """What tells the counters apart; None for a stream that needs none."""
    if stream.target is None or stream.dates is None:
        return None
    return stream.state, stream.target, stream.start, stream.end, stream.period


def _lumps(stream: Stream, edges: Array, state: int) -> Lumps:
    assert stream.dates is not None
    index = edge_index(edges, stream.dates)
    later = index > 0
    return Lumps(stream.profile, index[later], stream.weight[later], state)


def plan(problem: Problem, edges: Array, count: int) -> Schedule:
    """Follow the life over `edges`, which must include the problem's own, at `count` nodes."""
    if all(x.dates is not None and x.target is None for x in problem.streams):
        widths = edges[1:] - edges[:-1]
        cells = StepCells(np.arange(len(widths)), np.zeros(len(widths)), widths)
        lumps = [_lumps(x, edges, x.state) for x in problem.streams]
        return Schedule(edges, cells, problem.life._across(edges, count), [], lumps)
    life, states = problem.life._evolve(edges, count), len(problem.life.states)
    kinds = list(dict.fromkeys(filter(None, map(claim_kind, problem.streams))))
    moves = np.zeros((len(edges) - 1, states + len(kinds), states + len(kinds)))
    moves[:, :states, :states] = life.across
    schedule = Schedule(edges, life.cells, moves, [], [])

    def flow_of(stream: Stream, weight: float) -> Flow:
        middle = ((edges[1:] + edges[:-1]) / 2)[life.cells.step]
        weights = weight * ((middle > stream.start) & (middle < stream.end))
        density = life.inside[..., stream.state] * weights[:, None, None]
        if stream.target is not None:
            density = density * life.generators[:, :, stream.state, stream.target, None]
        return Flow(stream.profile, density, weights, stream.state, stream.target)

    for stream in problem.streams:
        if stream.dates is None:
            schedule.flows.append(flow_of(stream, stream.weight))
            continue
        state, index = stream.state, edge_index(edges, stream.dates)
        if kind := claim_kind(stream):
            state = states + kinds.index(kind)
            claims = flow_of(stream, 1.0).density * schedule.node_weights(count)[..., None]
            moves[:, :states, state] = schedule.per_step(claims.sum(axis=1))
            moves[:, state, state] = ~np.isin(np.arange(len(moves)), index)
        schedule.lumps.append(_lumps(stream, edges, state))
    return schedule
