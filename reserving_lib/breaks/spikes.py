"""Say so if an expression has a spike in the rate that the mesh does not know of.

A spike at a fixed rate is read off the expression, and the mesh has edges across it. One that
drifts with time or with the average lies between other nodes at each time, and may be missed.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._checks import AccuracyWarning, broadcast_against, warn
from .._types import Array
from ..contracts.amounts import Amount, Operation, Variable, parts_of, text_of
from ..numerics.times import midpoints
from .analysis import SHARP_IN_RATE, AnalysedAmount, is_readable, line_in
from .expressions import Line, is_arithmetic, landmarks_of
from .probing import may_hide_a_window, varies_with_rates, with_stand_ins, within_reach

if TYPE_CHECKING:
    from ..rates.model import RateModel


def warn_of_moving_spikes(
    amount: AnalysedAmount,
    as_solved: AnalysedAmount,
    times: Array,
    over_period: bool,
    rates: "RateModel",
) -> None:
    """`as_solved` is the same amount after any detrending, which may unpin its breaks.

    The other arguments are those of `analyse`.
    """
    check = partial(_check, amount, times, over_period, rates)
    if amount.uses_rate:
        is_pinned = bool(as_solved.rate_breaks) or not amount.rate_breaks
        check("short_rate", amount.rate_breaks, is_pinned)
    if amount.uses_integral:
        is_pinned = bool(as_solved.average_breaks) or not amount.average_breaks
        check("average_rate", amount.average_breaks, is_pinned)


def _check(
    analysed: AnalysedAmount,
    times: Array,
    over_period: bool,
    rates: "RateModel",
    variable: str,
    known: tuple[float, ...],
    is_pinned: bool,
) -> None:
    """`is_pinned` says whether the mesh has edges on the `known` breaks in this variable."""
    amount = analysed.expression
    if is_pinned and not analysed.uses_time:
        return
    has_reserves = may_hide_a_window(amount)
    if not (has_reserves or is_readable(amount)):
        return
    if is_pinned and not _may_drift(amount, line_in(variable, times, rates)):
        return

    # This is half the widest gap between a mesh's nodes. A nested reserve is read at fewer places.
    half_width = 3e-3 if has_reserves else 1e-3
    if over_period:
        times = analysed.a_time_in_each_window(times[0], times[-1])
    first_middle_and_last = np.unique(np.quantile(times, [0, 0.5, 1], method="nearest"))
    for t in first_middle_and_last:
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


def _spikes(amount: Amount, line: Line, half_width: float) -> Array:
    found = landmarks_of(amount, line)
    marks = np.union1d(found.breaks, found.sharp(SHARP_IN_RATE))
    if not len(marks):
        return marks
    places = np.append(marks, midpoints(marks))
    offsets = half_width * np.arange(-2, 3)[:, None]
    around = (places + offsets).clip(line.low, line.high)  # (offset, place)
    rounding = 1e-9  # A peak that stands out by less than this share of its height is none.
    with np.errstate(all="ignore"):
        values = broadcast_against(amount.values_at(*line.place(around)), around)
        far_left, left, centre, right, far_right = values
        near = _excess(centre, left, right)
        far = _excess(centre, far_left, far_right)
        is_above_rounding = near > rounding * np.abs(centre)
    # A peak stands above the values at twice the distance by 4 times as much if it is smooth, by
    # twice as much if it is a kink, and by no more at all if it is a spike.
    spiky = 1.5
    return places[is_above_rounding & (far < spiky * near) & (far > near / spiky)]


def _excess(centre: Array, left: Array, right: Array) -> Array:
    """How far `centre` lies outside the range of its neighbours."""
    within_range = centre.clip(np.minimum(left, right), np.maximum(left, right))
    return np.abs(centre - within_range)
