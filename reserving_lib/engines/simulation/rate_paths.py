"""Simulated paths of the rate under a problem's measure, and what is paid on them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Array, Numbers
from ...problem.problem import Point, Problem
from ...rates.model import Measure, walk


class OnPaths(NamedTuple):
    """Where each path is at one time."""

    rate: Array
    integral: Numbers  # Since issue.
    discount: Numbers  # Back to the paths' start.


class Discounted(NamedTuple):
    """What one of the problem's payments or options pays at one time, on each path."""

    place: int  # Among the payments, which the options follow.
    time: float
    values: Array


def total_of(payments: Iterator[Discounted], paths: int) -> Array:
    """The present value on each path."""
    total = np.zeros(paths)
    for paid in payments:
        total += paid.values
    return total


def chunks(paths: int) -> list[int]:
    """The numbers of paths to simulate at a time."""
    paths_a_chunk = 20_000  # This bounds the memory.
    return [min(paths_a_chunk, paths - done) for done in range(0, paths, paths_a_chunk)]


def rate_paths(
    problem: Problem,
    start: Point,
    paths: int,
    times: Array,
    rng: np.random.Generator,
    measure: Measure = Measure.PRICING,
) -> Iterator[OnPaths]:
    """Yield the paths at each of the rising `times`.

    First comes any part of the problem that is under the real world and not discounted. In the part
    that is discounted, the rate follows `measure`.
    """
    t = start.t
    rate = np.full(paths, start.r)
    so_far = np.zeros(paths)
    if problem.measure_at(t).is_real_world:
        is_undiscounted = problem.measure.is_real_world | (times <= problem.waits_until)
        early = times[is_undiscounted]
        times = times[~is_undiscounted]
        stops = np.append(early, problem.waits_until) if len(times) else early
        for stop, reached in enumerate(walk(problem.rates, t, rate, stops, rng, real_world=True)):
            rate, so_far = reached
            if stop < len(early):
                yield OnPaths(rate, start.y + so_far, discount=1.0)
        t = problem.waits_until
    for later_rate, integral in walk(problem.rates, t, rate, times, rng, measure.is_real_world):
        yield OnPaths(later_rate, start.y + (so_far + integral), discount=np.exp(-integral))
