"""Present values from simulated lives as well as simulated rates.

Lives are counted by state, so a pool costs no more than one policy. Within a step, a life is paid
what it can expect given the states in which it starts and ends the step.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm

from .._cells import gauss, subdivide
from .._checks import Array
from ..contracts.amounts import evaluate
from .problem import Points, Problem, Stream
from .schedule import edge_index

_CHUNK = 20_000


def chunks(paths: int) -> Iterator[int]:
    """Numbers of paths to simulate at a time, so that memory stays bounded."""
    return (min(_CHUNK, paths - done) for done in range(0, paths, _CHUNK))


def simulate_pool(
    problem: Problem,
    point: Points,
    paths: int,
    lives: int,
    rng: np.random.Generator,
    steps_per_year: int = 12,
) -> Array:
    """The present value at `point` of later payments to `lives` lives, on each of `paths`."""
    problem = problem.within(point.t[0])
    if not problem.streams:
        return np.zeros(paths)
    running = any(x.dates is None for x in problem.streams)
    edges = subdivide(problem.edges(point.t[0]), 1 / steps_per_year if running else 1.0)
    life = problem.life._evolve(edges, 8)
    # Each step's generator, held at its average and scaled by the step's length.
    generators = np.zeros_like(life.across)
    weights = life.cells.width[:, None] * gauss(8)[1]
    np.add.at(generators, life.cells.step, np.einsum("cn,cnij->cij", weights, life.generators))
    chances = life.across.clip(0, 1)
    bridges = [_bridge(x, edges, generators) for x in problem.streams]
    return np.concatenate(
        [
            _chunk(problem, point, edges, chances, bridges, count, lives, rng)
            for count in chunks(paths)
        ]
    )


def _bridge(stream: Stream, edges: Array, generators: Array) -> Array | None:
    """Expected time in the state, or number of moves, for each step, start and end state."""
    if stream.dates is not None and stream.target is None:
        return None
    states, middle = generators.shape[1], (edges[1:] + edges[:-1]) / 2
    running = (middle > stream.start) & (middle < stream.end)
    # Van Loan: the corner of this exponential integrates exp(Qs) B exp(Q(1 - s)).
    block = np.zeros((running.sum(), 2 * states, 2 * states))
    block[:, :states, :states] = block[:, states:, states:] = generators[running]
    if stream.target is None:
        block[:, stream.state, states + stream.state] = np.diff(edges)[running]
    else:
        block[:, stream.state, states + stream.target] = generators[
            running, stream.state, stream.target
        ]
    powers, result = expm(block), np.zeros_like(generators)
    chance, joint = powers[:, :states, :states], powers[:, :states, states:]
    result[running] = np.divide(joint, chance, out=np.zeros_like(joint), where=chance > 1e-200)
    return result


def _moves(
    counts: list[Array], chances: Array, rng: np.random.Generator
) -> Iterator[tuple[int, int, Array]]:
    """Share out the lives in each state, by one binomial draw for each way out."""
    for source, staying in enumerate(counts):
        left = 1.0
        for target in np.flatnonzero(chances[source]).tolist():
            if target != source:
                moving = rng.binomial(staying, min(chances[source, target] / max(left, 1e-300), 1))
                staying, left = staying - moving, left - chances[source, target]
                yield source, target, moving
        yield source, source, staying


def _chunk(
    problem: Problem,
    point: Points,
    edges: Array,
    chances: Array,
    bridges: list[Array | None],
    paths: int,
    lives: int,
    rng: np.random.Generator,
) -> Array:
    streams, y = problem.streams, point.y[0]
    dates = [
        {} if x.dates is None else dict(zip(edge_index(edges, x.dates), x.weight, strict=True))
        for x in streams
    ]
    # The rate is needed in the middle of steps with running payments, and on payment dates.
    needed = np.zeros((len(chances), 2), dtype=bool)
    for stream, bridge, due in zip(streams, bridges, dates, strict=True):
        needed[np.array(list(due), dtype=int) - 1, 1] = True
        if stream.dates is None and bridge is not None:
            needed[:, 0] |= bridge.any(axis=(1, 2))
    times = np.column_stack([(edges[1:] + edges[:-1]) / 2, edges[1:]])
    # Separate streams, so that a change to the lives leaves the rate's paths as they were.
    start, (for_rates, for_lives) = np.full(paths, point.r[0]), rng.spawn(2)
    walk = problem.rates._walk(edges[0], start, times[needed], for_rates, problem.real_world)

    states = range(chances.shape[1])
    counts = [np.full(paths, lives * (state == point.state)) for state in states]
    total, accrued = np.zeros(paths), np.zeros((len(streams), paths))
    for k, chance in enumerate(chances):
        moves = list(_moves(counts, chance, for_lives))
        counts = [np.zeros(paths, int) for _ in states]
        for source, target, number in moves:
            counts[target] += number
            for owed, bridge in zip(accrued, bridges, strict=True):
                if bridge is not None and bridge[k, source, target]:
                    owed += bridge[k, source, target] * number
        for at_end in np.flatnonzero(needed[k]):
            rate, gain = next(walk)
            discount = np.exp(-gain)
            for stream, owed, bridge, due in zip(streams, accrued, bridges, dates, strict=True):
                running = stream.weight if stream.dates is None else 0.0
                weight = due.get(k + 1, 0.0) if at_end else running
                units = counts[stream.state] if bridge is None else owed
                if weight and units.any():
                    amount = evaluate(stream.profile.amount, times[k, at_end], rate, y + gain)
                    total += weight * amount * discount * units
                    owed[:] = 0
    return total
