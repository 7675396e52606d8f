"""The life's side of a valuation: who is where, and so who is paid, over a grid of times.

With p_ij(t, s) the transition probabilities, a life in state i at the start t of a step expects to
be paid at the rate p_ij(t, s) from an annuity in j, and p_ij(t, s) μ_jk(s) from a claim on j → k.
While life and rates are independent, that is all that an engine needs to know of the life.

A deferred claim is made a lump sum in an extra state, a *counter*. The counter gathers the expected
number of claims, and empties on each date on which they are paid.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._types import Array
from ..breaks.analysis import AnalysedAmount
from ..lives.kolmogorov import (
    LONGEST_STEP,
    Evolution,
    SubSteps,
    evolve,
    running_products,
    whole_steps,
)
from ..numerics.times import midpoints, nearest, subdivide
from .payments import Cover, DeferredClaim, OverPeriod, target_of
from .problem import Problem


@dataclass(frozen=True)
class ExpectedRunning:
    """A continuous payment or an immediate claim, laid out on the grid.

    Attributes
    ----------
    place : its place among the problem's payments.
    density : how many times a year its amount is paid, as (substep, node, state at the start of the
        step).
    weight : in each substep. It is zero where the payment does not run.
    state, target : the life's state before and after what is paid for. They differ for a claim.
    times_reserve_in : for a second moment, the state whose reserve multiplies the amount.
    """

    place: int
    amount: AnalysedAmount
    density: Array
    weight: Array
    state: int
    target: int
    times_reserve_in: int | None = None

    @property
    def is_claim(self) -> bool:
        return self.target != self.state

    @property
    def paid(self) -> Array:
        """The density with its weight."""
        return self.density * self.weight[:, None, None]


@dataclass(frozen=True)
class ExpectedDated:
    """Lump sums in a state or a counter, on some `edges` of the grid, with a weight for each."""

    place: int
    amount: AnalysedAmount
    edges: Array  # Their indices.
    weights: Array
    state: int
    times_reserve_in: int | None = None


@dataclass(frozen=True)
class LifeSteps:
    """The life over the steps between `edges`, with what it is paid after the first edge.

    `across` holds P over each step, as (step, from, to), and so carries values from the step's end
    back to its start. After the life's states come the counters, one for each of `covers`.
    """

    edges: Array
    substeps: SubSteps
    across: Array
    running: list[ExpectedRunning]
    dated: list[ExpectedDated]
    covers: list[Cover]

    @cached_property
    def widths(self) -> Array:
        return self.edges[1:] - self.edges[:-1]

    @property
    def size(self) -> int:
        """The number of states and counters."""
        return self.across.shape[1]

    def node_times(self, count: int) -> Array:
        return self.substeps.node_times(self.edges, count)

    def seen_from(self, state: int) -> "LifeSteps":
        """Expected payments for a life in `state` at the first edge, as those of a single state."""
        chances = running_products(np.eye(self.size)[state], self.across)  # (edge, state)
        running = []
        for payment in self.running:
            states = payment.density.shape[2]
            density = payment.density @ chances[self.substeps.step, :states, None]
            running.append(replace(payment, density=density, state=0, target=0))
        dated = []
        for lump_sums in self.dated:
            weights = lump_sums.weights * chances[lump_sums.edges, lump_sums.state]
            dated.append(replace(lump_sums, weights=weights, state=0))
        stays_for_ever = np.ones((len(self.across), 1, 1))
        return replace(self, across=stays_for_ever, running=running, dated=dated)


def expected_after(problem: Problem, t: float, state: int, nodes: int) -> LifeSteps:
    """What a life in `state` at `t` expects to be paid from then on."""
    edges = subdivide(problem.edges(t), LONGEST_STEP)
    return follow_life(problem, edges, nodes).seen_from(state)


def follow_life(problem: Problem, edges: Array, nodes: int) -> LifeSteps:
    """Over `edges`, which must include the problem's own, at the `nodes` of each substep.

    A life with dynamic intensities cannot be followed apart from the rate. It is left standing
    still, with its payments' dates and weights, for an engine that steps it along with the rate.
    """
    states = len(problem.chain.states)
    if problem.dynamic_intensities:
        life = _standing_still(states, edges, nodes)
    else:
        life = evolve(problem.chain, edges, nodes)
    middles = midpoints(edges)
    claims = {x.cover: x for x in problem.payments if isinstance(x, DeferredClaim)}
    covers = list(claims)
    across = _with_counters(life, edges, list(claims.values()))
    across[middles < problem.waits_until] = np.eye(states + len(covers))

    running = []
    dated = []
    for place, payment in enumerate(problem.payments):
        if isinstance(payment, OverPeriod):
            target = target_of(payment)
            density = _density(life, payment.state, target)
            weight = np.where(payment.runs_at(middles[life.substeps.step]), payment.weight, 0.0)
            running.append(
                ExpectedRunning(place, payment.amount, density, weight, payment.state, target)
            )
            continue
        state = payment.state
        if isinstance(payment, DeferredClaim):
            state = states + covers.index(payment.cover)
        on_edges = nearest(edges, payment.dates)
        is_later = on_edges > 0
        if is_later.any():
            weights = payment.weights[is_later]
            dated.append(ExpectedDated(place, payment.amount, on_edges[is_later], weights, state))
    return LifeSteps(edges, life.substeps, across, running, dated, covers)


def _standing_still(states: int, edges: Array, nodes: int) -> Evolution:
    steps = len(edges) - 1
    nothing = np.zeros((steps, nodes, states, states))
    identity = np.tile(np.eye(states), (steps, 1, 1))
    return Evolution(whole_steps(edges), within=nothing, generators=nothing, across=identity)


def _density(life: Evolution, state: int, target: int) -> Array:
    """p_ij for an annuity in j, or p_ij μ_jk for a claim on j → k, as (substep, node, i)."""
    chance = life.within[..., state]
    if target == state:
        return chance
    return chance * life.generators[:, :, state, target, None]


def _with_counters(life: Evolution, edges: Array, claims: list[DeferredClaim]) -> Array:
    """P over each step, with a row and a column more for the counter of each of `claims`."""
    steps, states, _ = life.across.shape
    across = np.tile(np.eye(states + len(claims)), (steps, 1, 1))
    across[:, :states, :states] = life.across
    for counter, claim in enumerate(claims, start=states):
        density = _density(life, claim.cover.source, claim.cover.target)
        weights = life.substeps.weights(density.shape[1])
        expected = life.substeps.per_step((density * weights[..., None]).sum(axis=1))
        is_covered = claim.cover.runs_at(midpoints(edges))
        across[is_covered, :states, counter] = expected[is_covered]
        # What was counted before a payment date is not carried into the step that follows it.
        after_a_date = nearest(edges, claim.dates)
        across[after_a_date[after_a_date < steps], counter, counter] = 0
    return across
