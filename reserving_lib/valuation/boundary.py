"""The rate at which a policyholder is indifferent between a contract and its surrender value.

The *gain* from staying is the continuation value less the surrender value. For a Bermudan option it
changes sign at the boundary. For an American one it is zero where one surrenders, and grows like
the square of the distance from the boundary (smooth fit), so its square root is extrapolated to
zero.
"""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import AccuracyWarning, numbers, scalar_or_array, warn
from .._types import Array, LikeInput
from ..engines.engine import shaped
from ..problem.problem import Point, Problem
from ..rates.model import forecast
from .valuation import Valuation

_RATES_A_SEARCH = 65


class _Gain(NamedTuple):
    """Both have the axes (time, rate)."""

    value: Array
    noise: Array  # The value must exceed this to count as positive.


def boundary(valuation: Valuation, t: ArrayLike, state: str | None) -> LikeInput:
    asked = numbers("t", t, at_least=0)
    times = asked.ravel()
    problem = valuation.problem(asked.max(initial=0))
    state = _state_with_option(problem, times, state)

    rates, mean = _rates_to_search(problem, times)
    gain = _gain(valuation, times, rates, state)
    stays = gain.value > gain.noise
    changes = stays[:, 1:] != stays[:, :-1]  # (time, cell between two rates)
    with_several = times[changes.sum(axis=1) > 1]
    if len(with_several):
        warn(
            f"at t={with_several[0]:g} the policyholder is indifferent at several rates; this is "
            "the one nearest to the mean rate"
        )
    distances = np.abs(rates[:-1] - mean[:, None])
    cell = np.argmin(np.where(changes, distances, np.inf), axis=1)

    # The closer look covers that cell and its two neighbours.
    low = rates.take(cell - 1, mode="clip")
    high = rates.take(cell + 2, mode="clip")
    closer = np.linspace(low, high, _RATES_A_SEARCH, axis=1)
    gain = _gain(valuation, times, closer, state)
    found = np.where(stays[:, 0], np.inf, -np.inf)
    for index in np.flatnonzero(changes.any(axis=1)):
        noise = gain.noise[index].max()
        has_smooth_fit = not problem.is_deterministic
        found[index] = _root(closer[index], gain.value[index], noise, has_smooth_fit)
    return scalar_or_array(found.reshape(asked.shape))


def _state_with_option(problem: Problem, times: Array, state: str | None) -> str:
    """The state asked about, or else the option's own, in which it must be open at all `times`."""
    if not problem.surrender_options:
        raise ValueError("only the reserve of a Surrender has a boundary")
    index = problem.chain.indices(state)[0] if state else problem.surrender_options[0].state
    points = Point.at_issue(problem.rates, index).repeated(len(times))._replace(t=times)
    closed = times[np.isinf(problem.surrender_value(points))]
    if len(closed):
        raise ValueError(f"the contract cannot be surrendered at t={closed[0]:g}")
    return problem.chain.states[index]


def _rates_to_search(problem: Problem, times: Array) -> tuple[Array, Array]:
    """All within reach, and the mean rate at `times`."""
    times_for_reach = 9
    over_the_term = np.linspace(0, problem.end, times_for_reach)
    reach = forecast(problem.rates, over_the_term)
    lows, highs = reach.bounds()
    mean = np.interp(times, over_the_term, reach.centre[0])
    least_range = 0.1  # The search goes this far from the mean even with little noise.
    lowest = min(lows.min(), mean.min() - least_range)
    highest = max(highs.max(), mean.max() + least_range)
    lowest, highest = np.clip([lowest, highest], *problem.rates.support)
    return np.linspace(lowest, highest, _RATES_A_SEARCH), mean


def _gain(valuation: Valuation, times: Array, r: Array, state: str) -> _Gain:
    t = times[:, None]
    query = valuation.ask(t, r, None, state)
    staying = np.zeros(len(query.t))
    error = np.zeros(len(query.t))
    with warnings.catch_warnings():  # Far from the boundary, accuracy does not matter.
        warnings.simplefilter("ignore", AccuracyWarning)
        for is_in, points in query.by_state():
            staying[is_in], error[is_in] = valuation.pde.continuation_value(query.problem, points)
    gain = shaped(staying, query.shape) - query.answer(Problem.surrender_value)
    if not query.problem.american_options:
        return _Gain(gain, noise=np.zeros(gain.shape))
    # An American option's gain counts as zero below this share of the scale.
    noise_in_scale = 1e-7
    least_noise = noise_in_scale * query.problem.scale_at(t)
    return _Gain(gain, np.maximum(shaped(error, query.shape), least_noise))


def _root(r: Array, gain: Array, noise: float, has_smooth_fit: bool) -> float:
    if gain[0] > gain[-1]:  # Turn it round, so that one surrenders at the first rate.
        r = r[::-1]
        gain = gain[::-1]
    is_positive = np.append(gain > noise, True)
    first = max(int(np.argmax(is_positive)), 1)

    fitted = 30  # The gain is fitted up to this multiple of its noise.
    # An American option's gain changes sign too, where its value is offered on one date alone.
    changes_sign = noise == 0 or gain[0] < -fitted * noise
    if changes_sign:
        around = slice(first - 1, first + 1)
        return float(np.interp(0.0, gain[around], r[around]))

    fewest_fitted = 3  # A parabola is fitted.
    first = min(first, len(r) - fewest_fitted)
    count = max(fewest_fitted, int(np.sum(gain[first:] < fitted * noise)))
    near = slice(first, first + count)
    distance = np.maximum(gain[near], 0) ** (0.5 if has_smooth_fit else 1)
    rate_by_distance = np.polynomial.Polynomial.fit(distance, r[near], deg=2)
    return float(np.clip(rate_by_distance(0.0), r.min(), r.max()))
