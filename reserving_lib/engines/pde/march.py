"""One backward sweep of Thiele's equation through a schedule.

The life's generator commutes with the rate's, so each step applies the exact transition matrix and
then a Radau step in r. Stiff intensities never enter a linear system.
"""

from collections.abc import Callable

import numpy as np

from ..._cells import gauss, lagrange
from ..._checks import Array
from ..schedule import Flow, Lumps, Schedule
from .radau import stepper, tableau
from .spaces import Characteristic, Space

LIFE_NODES = 10

Reserves = Callable[[Array, int], Array]
"""The first moment, as (time, mode, node), at given times in a given state."""


def sample_times(edges: Array, stages: int) -> Array:
    """Where amounts are sampled within each step."""
    return edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * gauss(stages + 2)[0]


def march(
    schedule: Schedule,
    space: Space,
    stages: int,
    discount: float,
    wanted: Array,
    reserves: Reserves | None = None,
) -> Array:
    """The value of later payments at the edges `wanted`, as (edge, state, mode, node)."""
    edges, states = schedule.edges, schedule.moves.shape[1]
    live, moves = schedule.live

    def loads(payment: Flow | Lumps, times: Array) -> Array:
        load = space.load(payment.profile, times if _varies(payment, space) else times[:1])
        if payment.times_value_in is not None:
            assert reserves is not None
            value = reserves(times, payment.times_value_in)
            # One of the two ignores y, so their product stays mode by mode.
            load = load * (value if load.shape[1] == 1 else value[:, :1])
        if load.shape[1] < space.modes:
            load = np.pad(load, ((0, 0), (0, space.modes - 1), (0, 0)))
        return load.reshape(len(load), -1)

    due: dict[int, list[tuple[int, float, Array]]] = {}
    for lumps in schedule.lumps:
        if len(lumps.edge):
            load, place = loads(lumps, edges[lumps.edge]), live.tolist().index(lumps.state)
            weights = lumps.weight.tolist()
            for k, edge in enumerate(lumps.edge.tolist()):
                due.setdefault(edge, []).append((place, weights[k], load[k % len(load)]))
    sources = _sources(schedule, space, stages, live, loads) if schedule.flows else {}

    step = stepper(space, stages, discount)
    dtype = complex if space.modes > 1 else float
    u = np.zeros((len(live), space.size), dtype=dtype)
    kept = {edge: k for k, edge in enumerate(wanted.tolist())}
    result = np.zeros((len(wanted), states, u.shape[1]), dtype=dtype)
    times = edges.tolist()
    for k in range(len(moves) - 1, -1, -1):
        for state, weight, load in due.get(k + 1, ()):
            u[state] += weight * load
        source = None
        if k in sources:
            source = sum(weights @ load for weights, load in sources[k])
        u = step(times[k], times[k + 1] - times[k], moves[k].dot(u), source)  # type: ignore[arg-type]
        if k in kept:
            result[kept[k], live] = u
    return result.reshape(len(wanted), states, space.modes, space.nodes)


def _varies(payment: Flow | Lumps, space: Space) -> bool:
    profile = payment.profile
    return profile.uses_time or (profile.uses_rate and isinstance(space, Characteristic))


def _sources(
    schedule: Schedule,
    space: Space,
    stages: int,
    live: Array,
    loads: Callable[[Flow, Array], Array],
) -> dict[int, list[tuple[Array, Array]]]:
    """For each step, pairs whose products add up to the source at the Radau stages.

    The source is projected on polynomials in time, not sampled, so that payments made within
    moments of a step's start count in full.
    """
    rule, edges = tableau(stages), schedule.edges
    elapsed = schedule.cells.nodes(LIFE_NODES) / np.diff(edges)[schedule.cells.step, None]
    tests = lagrange(rule.nodes, 1 - elapsed) / rule.weights
    tests *= schedule.node_weights(LIFE_NODES)[..., None]
    sources: dict[int, list[tuple[Array, Array]]] = {}
    for flow in schedule.flows:
        running = np.unique(schedule.cells.step[flow.weight != 0])
        if not len(running):
            continue
        density = np.zeros((*flow.density.shape[:2], len(live)))
        real = live < flow.density.shape[2]
        density[..., real] = flow.density[..., live[real]]
        times = sample_times(edges, stages)[running]
        if _varies(flow, space) or flow.times_value_in is not None:
            samples = lagrange(gauss(stages + 2)[0], elapsed)
            weights = np.einsum("cni,cnm,cnq->cimq", density, tests, samples)
            load = loads(flow, times.ravel()).reshape(*times.shape, -1)
        else:
            weights = (density.transpose(0, 2, 1) @ tests)[..., None]
            load = loads(flow, times[0])[None]
        weights = schedule.per_step(weights)
        for k, step in enumerate(running.tolist()):
            sources.setdefault(step, []).append((weights[step], load[k % len(load)]))
    return sources
