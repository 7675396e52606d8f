"""When two times are the same, and grids of times.

Dates such as 0.1 + 0.2 and 0.3 differ by rounding, yet a payment on one is due on the other. Every
such decision is made here. For any a and b exactly one of `before(a, b)`, `same(a, b)` and
`before(b, a)` holds, so a payment is past, due or still to come, and never none of these.

A grid is an array of rising *edges*. The interval between two neighbouring edges is a *step*.
"""

import numpy as np

from .._types import Array, LikeInput, Numbers

# In years, this is 3 milliseconds: far above rounding at any age, and far below any real gap.
_SAME = 1e-10

# A coefficient that may jump at an edge is read at least this far from it. That exceeds the
# uncertainty in where a jump is, and moves a smooth coefficient by too little to matter.
INSIDE = 2e-9


def same(a: Numbers, b: Numbers) -> LikeInput:
    gap: LikeInput = b - a
    return abs(gap) <= _SAME


def before(a: Numbers, b: Numbers) -> LikeInput:
    return b - a > _SAME


def leeway(pace: Array) -> Array:
    """How far apart a quantity that changes by `pace` a year can be at times that are the same."""
    return _SAME * pace


def inside(times: Numbers, start: Numbers, end: Numbers) -> Array:
    """`times`, kept clear of both ends of their period."""
    margin = np.minimum(INSIDE, (end - start) / 2)
    after_start = np.maximum(times, start + margin)
    return np.minimum(after_start, end - margin)


def periods_ended(length: Numbers, frequency: int) -> LikeInput:
    """How many periods of 1 / `frequency` years fit into `length` years."""
    return np.floor((length + _SAME) * frequency)


def periods_begun(length: Numbers, frequency: int) -> LikeInput:
    """How many periods of 1 / `frequency` years start before `length` years are over."""
    return np.ceil((length - _SAME) * frequency)


def instalments_in(length: Numbers, frequency: int, arrears: bool) -> LikeInput:
    """How many fall within `length` years: one as each period begins or, in `arrears`, ends."""
    periods = periods_ended if arrears else periods_begun
    return periods(length, frequency)


def whole_years(ages: Numbers) -> Array:
    """The age last birthday. An age that is the same as the next birthday has reached it."""
    return np.floor(ages + _SAME)


def distinct(times: Array) -> Array:
    """The times in order, with the first of each run of those that are the same."""
    times = np.sort(times)
    is_new = before(times[:-1], times[1:])
    return np.concatenate([times[:1], times[1:][is_new]])


def nearest(edges: Array, times: Numbers) -> LikeInput:
    """For each time, the index of the closest of the rising `edges`."""
    return midpoints(edges).searchsorted(times)


def snapped(times: Array, edges: Array) -> Array:
    """`times`, with those that are the same as one of the rising `edges` moved onto it."""
    if not len(edges):
        return times
    closest = edges[nearest(edges, times)]
    return np.where(same(times, closest), closest, times)


def merge(low: float, high: float, exact: Array, *others: Array) -> Array:
    """Rising edges from `low` to `high`, through all the given times that lie between.

    Where one of the `others` is the same as an `exact` time, the exact one is kept.
    """
    edges = np.array([low, high], dtype=float)
    other_times = np.concatenate([np.zeros(0), *others])
    for times in (exact, other_times):
        between = times[before(low, times) & before(times, high)]
        if len(between):
            edges = np.concatenate([edges, snapped(between, np.sort(edges))])
    return distinct(edges)


def subdivide(edges: Array, longest: Numbers, at_least: int = 1) -> Array:
    """Cut every step into `at_least` equal parts, none of which is longer than `longest`."""
    widths = edges[1:] - edges[:-1]
    # An interval that is too long by this share of a step is only so by rounding, and gets no more.
    spare_step = 1e-9
    parts_needed = np.ceil(widths / longest - spare_step)
    parts = np.maximum(parts_needed, at_least).astype(int)

    # From here on, each array has an entry for each new step.
    first_of_its_step = (parts.cumsum() - parts).repeat(parts)
    place_in_its_step = np.arange(parts.sum()) - first_of_its_step
    new_widths = (widths / parts).repeat(parts)
    starts = edges[:-1].repeat(parts) + new_widths * place_in_its_step
    return np.concatenate([starts, edges[-1:]])


def midpoints(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2
