"""When two times are the same, and grids of times.

Dates such as 0.1 + 0.2 and 0.3 differ by rounding, yet a payment on one is due on the other. Every
such decision is made here. For any a and b exactly one of `before(a, b)`, `same(a, b)` and
`before(b, a)` holds, so a payment is past, due or still to come, and never none of these.
"""

from typing import Any

import numpy as np

from .._types import Array

# Years: 3 milliseconds. Far above rounding at any age, and far below any real gap between dates.
_SAME = 1e-10

# A coefficient that may jump at an edge is read at least this far from it. It exceeds the
# uncertainty in where a jump is, and moves a smooth coefficient by too little to matter.
INSIDE = 2e-9


def same(a: Any, b: Any) -> Any:
    return abs(b - a) <= _SAME


def before(a: Any, b: Any) -> Any:
    return b - a > _SAME


def leeway(pace: Array) -> Array:
    """How far apart a quantity that moves by `pace` a year can be at times that are the same."""
    return _SAME * pace


def inside(times: Any, start: Any, end: Any) -> Array:
    """`times`, kept clear of both ends of their period."""
    margin = np.minimum(INSIDE, (end - start) / 2)
    return np.minimum(np.maximum(times, start + margin), end - margin)


def periods_ended(length: Any, frequency: int) -> Any:
    """How many periods of 1 / `frequency` years fit into `length` years."""
    return np.floor((length + _SAME) * frequency)


def periods_begun(length: Any, frequency: int) -> Any:
    """How many such periods start before `length` years are over."""
    return np.ceil((length - _SAME) * frequency)


def whole_years(ages: Any) -> Array:
    """The last birthday. An age that is the same as the next birthday has reached it."""
    return np.floor(ages + _SAME)


def distinct(times: Array) -> Array:
    """The times in order, with one standing for each run of those that are the same."""
    times = np.sort(times)
    return np.concatenate([times[:1], times[1:][before(times[:-1], times[1:])]])


def nearest(marks: Array, times: Any) -> Array:
    """The index of the closest of the rising `marks` to each time."""
    return ((marks[1:] + marks[:-1]) / 2).searchsorted(times)


def snapped(times: Array, marks: Array) -> Array:
    """`times`, with those that are the same as one of the rising `marks` moved onto it."""
    if not len(marks):
        return times
    closest = marks[nearest(marks, times)]
    return np.where(same(times, closest), closest, times)


def merge(low: float, high: float, exact: Array, *others: Array) -> Array:
    """Rising edges from `low` to `high`, through the points between. `exact` ones are not moved."""
    edges = np.array([low, high], dtype=float)
    for points in (exact, np.concatenate([exact[:0], *others])):
        if len(points := points[before(low, points) & before(points, high)]):
            edges = np.concatenate([edges, snapped(points, np.sort(edges))])
    return distinct(edges)


def subdivide(edges: Array, longest: float | Array, at_least: int = 1) -> Array:
    """Cut every interval into equal parts no longer than `longest`."""
    widths = edges[1:] - edges[:-1]
    parts = np.maximum(np.ceil(widths / longest - 1e-9), at_least).astype(int)
    index = np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts)
    inner = edges[:-1].repeat(parts) + (widths / parts).repeat(parts) * index
    return np.concatenate([inner, edges[-1:]])


def midpoints(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2
