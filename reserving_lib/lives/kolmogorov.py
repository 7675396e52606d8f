"""Transition probabilities: Kolmogorov's forward equation dP(t, s)/ds = P(t, s) Q(s), P(t, t) = I.

The entries of P are the paper's p_ij(t, s). A life with one law or table has the closed form
exp(-hazard). For any other, each time step is cut into substeps on which P is smooth, and the
equation is solved on each by collocation at Gauss nodes. That keeps every row's sum at 1, and the
expected number of transitions out of a state equal to the probability that it loses, whatever the
error.
"""

from functools import cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .._types import Array
from ..numerics.polynomials import gauss, lagrange, running_integrals, to_series
from ..numerics.times import INSIDE, before, inside, merge, nearest, subdivide
from .chain import Chain
from .mortality import Mortality

LONGEST_STEP = 5.0  # In years. Ten nodes follow a Gompertz law over it to 1e-10.
NOBODY_LEFT = 1e-15  # A smaller share of the lives is lost in the rounding of any value.
_NODES_A_STEP = 12  # A whole step's probabilities are then good to rounding.


# A step with a fast exit is cut at these multiples of the mean waiting time. After the last, e^-64
# is left.
_WAITING_TIMES_TO_CUTS = np.array([2.0, 4, 8, 16, 32, 64])


_SHORTEST_SUBSTEP = 4 * INSIDE  # Q is not read closer to an edge than a quarter of this.


class EndlessLifeError(ValueError):
    """The static transitions leave some lives for ever."""


class SubSteps(NamedTuple):
    """Time steps cut into parts. Each array has an entry for each part."""

    step: Array  # The index of the step that it is a part of.
    offset: Array  # Counted from that step's start, so that tiny parts stay exact.
    width: Array

    def nodes(self, count: int) -> Array:
        """The Gauss nodes, counted from the step's start, as (substep, node)."""
        return self.offset[:, None] + self.width[:, None] * gauss(count).nodes

    def weights(self, count: int) -> Array:
        return self.width[:, None] * gauss(count).weights

    def node_times(self, edges: Array, count: int) -> Array:
        """The nodes as times since issue, clear of the `edges` of the steps."""
        start = edges[self.step, None]
        end = edges[self.step + 1, None]
        return inside(start + self.nodes(count), start, end)

    def per_step(self, values: Array) -> Array:
        """Add up the substeps of each step, along the first axis."""
        return np.add.reduceat(values, np.flatnonzero(self.offset == 0))

    def cut(self, places: Array) -> "SubSteps":
        """Cut each substep at those distances `places[substep]` that lie well within it."""
        width = self.width[:, None]
        last_cut = 0.95  # A cut beyond this share of a substep would only leave a sliver.
        places = np.where(places < last_cut * width, places, width)
        ends = np.column_stack([np.zeros(len(places)), places, width])  # (substep, cut)
        widths = np.diff(ends)
        substep, cut = np.nonzero(widths > 0)
        offsets = self.offset[substep] + ends[substep, cut]
        return SubSteps(self.step[substep], offsets, widths[substep, cut])


class Evolution(NamedTuple):
    """A life over a run of time steps."""

    substeps: SubSteps
    within: Array  # P from the step's start to each node, as (substep, node, from, to).
    generators: Array  # Q at those nodes.
    across: Array  # P over each whole step, as (step, from, to).


def whole_steps(edges: Array) -> SubSteps:
    count = len(edges) - 1
    return SubSteps(step=np.arange(count), offset=np.zeros(count), width=edges[1:] - edges[:-1])


def evolve(chain: Chain, edges: Array, nodes: int) -> Evolution:
    """Follow the life, at the `nodes` of each substep, over steps that hold none of its breaks."""
    if chain.mortality is not None:
        return _in_closed_form(chain.mortality, chain.transitions[0].age, edges, nodes)
    return _by_collocation(chain, edges, nodes)


def probabilities(chain: Chain, start: Array, end: Array) -> Array:
    """P(start, end) for arrays of one shape, on two new last axes."""
    if chain.mortality is not None:
        age = chain.transitions[0].age
        return _alive_or_dead(chain.mortality.hazard(age + start, end - start, age))
    identity = np.eye(len(chain.states))
    result = np.empty((*start.shape, *identity.shape))
    for t in np.unique(start):
        ends = end[start == t]
        edges = steps_through(chain, t, ends)
        over_steps = evolve(chain, edges, _NODES_A_STEP).across if len(edges) > 1 else np.zeros(0)
        to_each_edge = running_products(identity, over_steps)
        result[start == t] = to_each_edge[nearest(edges, ends)]
    return result


def steps_through(chain: Chain, t: float, times: Array) -> Array:
    """Edges from `t` through all of `times`, between which the life can be followed."""
    end = times.max()
    return subdivide(merge(t, end, times, chain.breaks(end)), LONGEST_STEP)


def running_products(start: Array, matrices: Array) -> Array:
    """`start`, and its products with one more of `matrices` each time."""
    return np.array(list(accumulate(matrices, np.matmul, initial=start)))


class Horizon(NamedTuple):
    time: float
    share_left: float  # Of those who were living at first.


def horizon(chain: Chain, t: float, share: float = NOBODY_LEFT) -> Horizon:
    """A time by which less than `share` of those living at `t` are left."""
    # A user's function is asked for a year at a time, since it may fail where nobody is left.
    is_searched = any(transition.intensity.is_searched for transition in chain.static)
    checks = 1 if is_searched else 10
    stride = float(checks)
    known_until = chain.known_until()
    so_far = np.eye(len(chain.states))
    longest_life = 50_000  # In years. A constant force of 0.0007 just ends within it.
    human_span = 150  # In years. After it, the search doubles its stride.
    while before(t, min(known_until, longest_life)):
        end = min(t + stride, known_until)
        edges = steps_through(chain, t, np.linspace(t, end, checks + 1))
        to_each_edge = running_products(so_far, evolve(chain, edges, _NODES_A_STEP).across)
        among_living = to_each_edge[:, chain.living][:, :, chain.living]  # (edge, from, to)
        left = np.abs(among_living).sum(axis=2).max(axis=1)
        is_gone = left < share
        if is_gone.any():
            return Horizon(float(edges[is_gone][0]), float(left[is_gone][0]))
        t = end
        so_far = to_each_edge[-1]
        if end >= human_span:
            stride = end
            checks = 10
    chain.check_covers(t + 1)  # If a table has ended, it says so itself.
    raise EndlessLifeError("this life never ends, so a payment for life needs an `end`")


def _graded(substeps: SubSteps, fastest_exit: Array) -> SubSteps:
    """Cut ever more finely towards the start, wherever lives leave within a substep."""
    no_exit = 1e-100  # This stands in for an intensity of zero, whose waiting time is infinite.
    return substeps.cut(_WAITING_TIMES_TO_CUTS / np.maximum(fastest_exit, no_exit)[:, None])


def _alive_or_dead(hazard: Array) -> Array:
    """P on two new last axes."""
    result = np.zeros((*np.shape(hazard), 2, 2))
    result[..., 0, 0] = np.exp(-hazard)
    result[..., 0, 1] = -np.expm1(-hazard)
    result[..., 1, 1] = 1
    return result


def _in_closed_form(mortality: Mortality, age: float, edges: Array, nodes: int) -> Evolution:
    steps = whole_steps(edges)
    # The force is judged early and late in each step, but not at its end, where it may jump.
    ahead = steps.width[:, None] * np.array([0.05, 0.9, 1.0])
    hazards, forces = np.broadcast_arrays(*mortality.stretch(age + edges[:-1, None], ahead, age))
    across = _alive_or_dead(hazards[:, -1])
    substeps = _graded(steps, forces[:, :-1].max(axis=1))

    ages = age + edges[substeps.step, None]
    hazard, force = mortality.stretch(ages, substeps.nodes(nodes), age)  # (substep, node)
    generators = np.zeros((*hazard.shape, 2, 2))
    generators[..., 0, 0] = -force
    generators[..., 0, 1] = force
    return Evolution(substeps, _alive_or_dead(hazard), generators, across)


def _by_collocation(chain: Chain, edges: Array, nodes: int) -> Evolution:
    substeps = whole_steps(edges)
    most_substeps = 200_000  # Only noise needs more.
    while True:
        generators = chain.generators(substeps.node_times(edges, nodes))
        fastest_exit = -generators.min(axis=(1, 2, 3))
        is_rough = _is_rough(substeps, generators, fastest_exit)
        if not is_rough.any():
            break
        if len(is_rough) > len(edges) + most_substeps:
            raise ValueError("an intensity is too irregular to resolve: is it random or noisy?")
        middles = np.where(is_rough, substeps.width / 2, np.inf)
        substeps = substeps.cut(middles[:, None])

    graded = _graded(substeps, fastest_exit)
    if len(graded.step) > len(substeps.step):
        substeps = graded
        generators = chain.generators(substeps.node_times(edges, nodes))
    within, across = _collocate(substeps, generators)
    return Evolution(substeps, within, generators, across)


def _is_rough(substeps: SubSteps, generators: Array, fastest_exit: Array) -> Array:
    to_last_coefficients = to_series(generators.shape[1])[:, -2:]
    last_coefficients = np.einsum("cnij,nk->cijk", generators, to_last_coefficients)
    misfit = np.abs(last_coefficients).max(axis=(1, 2, 3)) * substeps.width
    # Near a pole, the rounding of the age is noise of this share of Q, which no halving removes.
    share_of_noise = 1e-12
    noise = share_of_noise * fastest_exit * (1 + substeps.width)
    # A substep is halved while its hazard's last Legendre coefficients exceed this. Collocation
    # errs by less, as its order is twice the interpolant's.
    rough = 1e-10
    return (misfit > rough + noise) & (substeps.width > _SHORTEST_SUBSTEP)


@cache
def _collocation(nodes: int) -> tuple[Array, Array]:
    """Integrals from 0 to each node, and the weights that carry values at 0 and there on to 1."""
    places = gauss(nodes).nodes
    to_the_end = lagrange(np.append(0.0, places), np.ones(1))[0]
    return running_integrals(places), to_the_end


def _collocate(substeps: SubSteps, generators: Array) -> tuple[Array, Array]:
    """P from the start of each step to the nodes of its substeps, and to its end.

    On one substep, P at the nodes solves the linear system P_m = I + Σ_n integral_mn P_n Q_n.
    """
    count, nodes, states, _ = generators.shape
    integrals, to_the_end = _collocation(nodes)
    identity = np.eye(states)
    size = nodes * states
    within = np.empty_like(generators)
    entries_a_batch = 2_000_000  # This bounds the memory.
    at_a_time = max(1, entries_a_batch // size**2)
    for first in range(0, count, at_a_time):
        batch = slice(first, first + at_a_time)
        hazards = generators[batch] * substeps.width[batch, None, None, None]
        system = np.einsum("ij,cjab->cibja", integrals, hazards).reshape(-1, size, size)
        transposed = np.linalg.solve(np.eye(size) - system, np.tile(identity, (nodes, 1)))
        within[batch] = transposed.reshape(-1, nodes, states, states).swapaxes(2, 3)
    across = to_the_end[0] * identity + np.einsum("j,cjab->cab", to_the_end[1:], within)

    # So far each substep starts from I. Now the later ones of a step take on from the earlier.
    for substep in np.flatnonzero(substeps.offset > 0):
        within[substep] = across[substep - 1] @ within[substep]
        across[substep] = across[substep - 1] @ across[substep]
    ends_its_step = np.append(np.diff(substeps.step) > 0, True)
    return within, across[ends_its_step]
