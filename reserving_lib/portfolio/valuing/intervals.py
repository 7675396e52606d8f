"""Each policy's period, cut into cells."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...lives.intensity import CERTAIN
from ...numerics.times import INSIDE, before
from .lives import Person

_APART = 256  # years: more than any policy has ahead


class Cells(NamedTuple):
    place: Array  # of the policy, among those being valued
    row: Array  # and in the batch
    begin: Array
    end: Array
    alive: Array  # each person's survival to `begin`, as (person, cell)
    sudden: Array  # whether each dies at once
    lapses: Array  # the hazard of lapses by policy year up to `begin`, and their force in the cell


def grid(origin: Array, step: float, start: Array, end: Array) -> Array:
    """The times origin + k step from `start` on: for each policy, as many as any needs."""
    first = origin + np.ceil((start - origin) / step) * step
    return first[:, None] + step * np.arange(np.ceil((end - start).max(initial=0) / step))


def cut(people: list[Person], rows: Array, start: Array, end: Array, cuts: list[Array]) -> Cells:
    """Each of `cuts` has a row of rising times for each policy. They must include any birthdays."""
    low, high, cuts = start[:, None], end[:, None], [x for x in cuts if x.size]
    edges = np.hstack([low, *cuts, high]).clip(low, high)
    if len(cuts) > 1:
        edges.sort()
    widths = edges[:, 1:] - edges[:, :-1]
    used = before(0.0, widths)
    place = np.arange(len(rows)).repeat(used.sum(axis=1))
    row, begin, width = rows[place], edges[:, :-1][used], widths[used]
    alive, sudden = np.zeros((len(people), len(row))), np.zeros((len(people), len(row)), bool)
    for k, person in enumerate(people):
        hazards = np.zeros(edges.shape)
        hazards[:, 0] = person.hazard(rows, start)
        hazards[:, 1:][used] = hazard = person.stretch(row, begin, width)[0]
        alive[k], fast = np.exp(-hazards.cumsum(axis=1)[:, :-1][used]), hazard > 1
        sudden[k, fast] = person.stretch(row[fast], begin[fast], 0.0)[1] > CERTAIN / 1e3
    return Cells(place, row, begin, begin + width, alive, sudden, alive[:0])


def binned(edges: Array, place: Array, ahead: Array, values: Array) -> Array:
    """Sums as (policy, bin), for a row of rising `edges` a policy. An edge opens its bin."""
    index, shape = place, (len(edges), edges.shape[1] + 1)
    if edges.size:
        apart = _APART * np.arange(len(edges))
        index = place + (edges + apart[:, None]).ravel().searchsorted(ahead + apart[place] + INSIDE)
    return np.bincount(index, values, shape[0] * shape[1]).reshape(shape)
