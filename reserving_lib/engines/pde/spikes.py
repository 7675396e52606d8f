"""Say so if an expression has a spike in the rate that the mesh does not know of.

A spike at a fixed rate is read off the expression, and the mesh has edges across it. One that moves
with time or with the average lies between other nodes at each time, and may be missed.
"""

import numpy as np

from ..._checks import AccuracyWarning, warn
from ..._types import Array
from ...contracts.amounts import Amount, Operation, text_of
from ...contracts.landmarks import Line, is_arithmetic, landmarks_of
from ...contracts.trees import parts_of
from ...numerics.times import midpoints
from ...problem.analysis import SHARP_IN_RATE, is_readable, line_in
from ...problem.problem import Problem
from ...problem.timing import Stream
from ...rates.model import RateModel

_TIMES = 3  # at which a payment is looked at
_HALF_WIDTH = 1e-3  # in the rate; the nodes of a mesh may lie twice as far apart

# A peak stands above the values at twice the distance by 4 times as much if it is smooth, by twice
# as much if it is a kink, and by no more at all if it is a spike.
_SPIKY = 1.5


def warn_of_moving_spikes(problem: Problem, on_the_mesh: Problem) -> None:
    """`on_the_mesh` is the same problem in the frame in which it is solved."""
    for stream, framed in zip(problem.timed_amounts, on_the_mesh.timed_amounts, strict=True):
        traits = stream.amount
        if traits.uses_rate:
            is_pinned = bool(framed.amount.rate_breaks) or not traits.rate_breaks
            _check(stream, "short_rate", problem.rates, traits.rate_breaks, is_pinned)
        if traits.uses_integral:
            is_pinned = bool(framed.amount.average_breaks) or not traits.average_breaks
            _check(stream, "average_rate", problem.rates, traits.average_breaks, is_pinned)


def _check(
    stream: Stream, variable: str, rates: RateModel, known: tuple[float, ...], is_pinned: bool
) -> None:
    amount = stream.amount.expression
    if is_pinned and not stream.amount.uses_time:
        return
    period = np.array([stream.start, stream.end]) if stream.dates is None else stream.dates
    fixed = line_in(variable, period, rates)
    if not is_readable(amount) or (is_pinned and not _moves(amount, fixed)):
        return
    for t in _some_times(stream):
        line = line_in(variable, np.array([t]), rates)
        line = line._replace(follows=lambda part: not part.ignores_rates)
        for place in _spikes(amount, line):
            if not is_pinned or not any(abs(place - x) < _HALF_WIDTH for x in known):
                warn(
                    f"the amount {text_of(amount)} has a spike near {variable} = {place:.4g} at "
                    f"t={t:.4g}, which moves across the PDE's mesh and may be missed; check the "
                    'value with method="formula" or "monte-carlo"',
                    AccuracyWarning,
                )
                return


def _moves(amount: Amount, fixed: Line) -> bool:
    """Whether a part that could make a spike depends on more than the one variable."""
    bending = (x for x in parts_of(amount) if isinstance(x, Operation) and not is_arithmetic(x))
    return any(not x.ignores_rates and not fixed.follows(x) for x in bending)


def _some_times(stream: Stream) -> Array:
    times = stream.a_time_in_each_window() if stream.dates is None else stream.dates
    return np.unique(np.quantile(times, np.linspace(0, 1, _TIMES), method="nearest"))


def _spikes(amount: Amount, line: Line) -> Array:
    found = landmarks_of(amount, line)
    marks = np.union1d(found.breaks, found.sharp(SHARP_IN_RATE))
    if not len(marks):
        return marks
    places = np.append(marks, midpoints(marks))
    around = (places + _HALF_WIDTH * np.arange(-2, 3)[:, None]).clip(line.low, line.high)
    with np.errstate(all="ignore"):
        values = amount.values_at(*line.place(around)) + 0 * around  # (offset, place)
        near = _excess(values[2], values[1], values[3])
        far = _excess(values[2], values[0], values[4])
        is_above_rounding = near > 1e-9 * np.abs(values[2])
    return places[is_above_rounding & (far < _SPIKY * near) & (far > near / _SPIKY)]


def _excess(centre: Array, left: Array, right: Array) -> Array:
    """How far `centre` lies outside the range of its neighbours."""
    return np.abs(centre - centre.clip(np.minimum(left, right), np.maximum(left, right)))
