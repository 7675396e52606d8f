"""When amounts and intensities jump or kink along one path of the rate."""

import numpy as np

from .._types import Array, broadcast_against
from ..breaks.analysis import is_readable, is_searchable
from ..breaks.expressions import Line, landmarks_of
from ..breaks.functions import find_breaks
from ..breaks.probing import may_hide_a_window, varies_with_rates, with_stand_ins
from ..contracts.amounts import Amount, parts_of, time
from ..numerics.times import before
from ..rates.model import Path
from .problem import Problem
from .timing import OnDates


def crossings(problem: Problem, path: Path, t: float, y: float) -> Array:
    """For a `path` that starts at the time `t`, when the rate's integral since issue is `y`."""

    def place(times: Array) -> tuple[Array, Array, Array]:
        rate, since_start = path(times)
        return times, rate, y + since_start

    found = [np.zeros(0)]
    for timed in problem.timed_amounts:
        start = max(timed.start, t)
        if isinstance(timed, OnDates) or not before(start, timed.end):
            continue
        amount = timed.amount
        may_spike = amount.uses_rate and amount.terms is None
        if not (amount.is_rough or may_spike):
            continue
        known_breaks = np.append(problem.rates.breaks(start, timed.end), amount.time_breaks)
        line = Line(place, start, timed.end, _can_be_read, known_breaks)
        found.append(landmarks_of(amount.expression, line).dates())
        if may_hide_a_window(amount.expression):
            cheap = with_stand_ins(amount.expression, line, time)
            found.append(landmarks_of(cheap, line._replace(follows=varies_with_rates)).dates())
        if amount.is_rough:
            parts = parts_of(amount.expression)
            found += [_searched(part, line) for part in parts if _must_be_searched(part)]
    return np.concatenate(found)


def _can_be_read(part: Amount) -> bool:
    return not part.ignores_rates and is_readable(part)


def _must_be_searched(part: Amount) -> bool:
    return is_searchable(part) and not part.ignores_rates and not is_readable(part)


def _searched(part: Amount, line: Line) -> Array:
    def along(row: Array, times: Array) -> Array:
        return broadcast_against(part.values_at(*line.place(times)), times)

    with np.errstate(all="ignore"):
        return find_breaks(along, 1, line.low, line.high)
