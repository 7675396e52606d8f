"""Say so if an expression has a spike in the rate that the mesh does not know of.

A spike at a fixed rate is read off the expression, and the mesh has edges across it. One that
drifts with time or with the average lies between other nodes at each time, and may be missed.
"""

import numpy as np

from .._checks import AccuracyWarning, warn
from .._types import Array, broadcast_against
from ..contracts.amounts import Amount, Operation, Variable, parts_of, text_of
from ..numerics.times import midpoints
from ..problem.problem import Problem
from ..problem.timing import OverPeriod, TimedAmount
from ..rates.model import RateModel
from .analysis import SHARP_IN_RATE, is_readable, line_in
from .expressions import Line, is_arithmetic, landmarks_of
from .probing import may_hide_a_window, varies_with_rates, with_stand_ins, within_reach

_TIMES = 3  # A payment is looked at so many times.
_HALF_WIDTH = 1e-3  # The nodes of a mesh may lie twice this far apart in the rate.
_HALF_WIDTH_IF_COSTLY = 3e-3  # A nested reserve is read at fewer places.
_ROUNDING = 1e-9  # A peak that stands out by less than this share of its height is none.

# A peak stands above the values at twice the distance by 4 times as much if it is smooth, by twice
# as much if it is a kink, and by no more at all if it is a spike.
_SPIKY = 1.5


def warn_of_moving_spikes(problem: Problem, as_solved: Problem) -> None:
    """`as_solved` is the same problem after any detrending, which may unpin its breaks."""
    for timed, solved in zip(problem.timed_amounts, as_solved.timed_amounts, strict=True):
        amount = timed.amount
        if amount.uses_rate:
            is_pinned = bool(solved.amount.rate_breaks) or not amount.rate_breaks
            _check(timed, "short_rate", problem.rates, amount.rate_breaks, is_pinned)
        if amount.uses_integral:
            is_pinned = bool(solved.amount.average_breaks) or not amount.average_breaks
            _check(timed, "average_rate", problem.rates, amount.average_breaks, is_pinned)


def _check(
    timed: TimedAmount, variable: str, rates: RateModel, known: tuple[float, ...], is_pinned: bool
) -> None:
    """`is_pinned` says whether the mesh has edges on the `known` breaks in this variable."""
    amount = timed.amount.expression
    if is_pinned and not timed.amount.uses_time:
        return
    has_reserves = may_hide_a_window(amount)
    if not (has_reserves or is_readable(amount)):
        return
    if is_pinned and not _may_drift(amount, line_in(variable, timed.own_times, rates)):
        return
    half_width = _HALF_WIDTH_IF_COSTLY if has_reserves else _HALF_WIDTH
    for t in _some_times(timed):
        line = line_in(variable, np.array([t]), rates)
        line = line._replace(follows=varies_with_rates)
        readable = amount
        if has_reserves:
            line = within_reach(line, t, rates)
            readable = with_stand_ins(amount, line, Variable(variable))
        for place in _spikes(readable, line, half_width):
            is_on_the_mesh = is_pinned and any(abs(place - x) < half_width for x in known)
            if not is_on_the_mesh:
                warn(
                    f"the amount {text_of(amount)} has a spike near {variable} = {place:.4g} at "
                    f"t={t:.4g}, which moves across the PDE's mesh and may be missed; check the "
                    'value with method="formula" or "monte-carlo"',
                    AccuracyWarning,
                )
                return


def _may_drift(amount: Amount, line: Line) -> bool:
    """Whether a part that could make a spike depends on more than the line's variable."""
    bending = (x for x in parts_of(amount) if isinstance(x, Operation) and not is_arithmetic(x))
    return any(not part.ignores_rates and not line.follows(part) for part in bending)


def _some_times(timed: TimedAmount) -> Array:
    times = timed.a_time_in_each_window() if isinstance(timed, OverPeriod) else timed.dates
    return np.unique(np.quantile(times, np.linspace(0, 1, _TIMES), method="nearest"))


def _spikes(amount: Amount, line: Line, half_width: float) -> Array:
    found = landmarks_of(amount, line)
    marks = np.union1d(found.breaks, found.sharp(SHARP_IN_RATE))
    if not len(marks):
        return marks
    places = np.append(marks, midpoints(marks))
    offsets = half_width * np.arange(-2, 3)[:, None]
    around = (places + offsets).clip(line.low, line.high)  # (offset, place)
    with np.errstate(all="ignore"):
        values = broadcast_against(amount.values_at(*line.place(around)), around)
        far_left, left, centre, right, far_right = values
        near = _excess(centre, left, right)
        far = _excess(centre, far_left, far_right)
        is_above_rounding = near > _ROUNDING * np.abs(centre)
    return places[is_above_rounding & (far < _SPIKY * near) & (far > near / _SPIKY)]


def _excess(centre: Array, left: Array, right: Array) -> Array:
    """How far `centre` lies outside the range of its neighbours."""
    within_range = centre.clip(np.minimum(left, right), np.maximum(left, right))
    return np.abs(centre - within_range)
