"""The rate at which a holder is indifferent between a contract and its surrender value.

On a date, staying less leaving changes sign there. Under a right at any time, that excess is zero
where one leaves, and grows like the square of the distance from the boundary (smooth fit), so its
square root is extrapolated to zero.
"""

import warnings
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._checks import AccuracyWarning, numbers, scalar_or_array, warn
from .._types import Array
from ..problem.points import Points
from ..problem.problem import Problem
from ..rates.model import forecast
from .valuation import Valuation

_RATES = 65  # in the search, and again in the closer look
_LEAST_RANGE = 0.1  # of rate on either side of the mean, for models with little noise
_LEAST_NOISE = 1e-7  # of the scale
_FITTED = 30  # the multiple of the noise up to which the excess is fitted


def boundary(valuation: Valuation, t: ArrayLike, state: str | None) -> float | Array:
    asked = numbers("t", t, at_least=0)
    problem, times = valuation.problem(asked.max(initial=0)), asked.ravel()
    if not problem.surrender_options:
        raise ValueError("only the reserve of a Surrender has a boundary")
    index = problem.chain.indices(state)[0] if state else problem.surrender_options[0].state
    offered = problem.surrender_value(Points(times, problem.rates.r0 + 0 * times, 0 * times, index))
    if np.isinf(offered).any():
        raise ValueError(f"the contract cannot be surrendered at t={times[np.isinf(offered)][0]:g}")
    excess = partial(_excess, valuation, times[:, None], problem.chain.states[index])

    rates, mean = _rates_to_search(problem, times)
    gaps, noise = excess(rates)
    stays = gaps > noise
    changes = stays[:, 1:] != stays[:, :-1]
    if (several := changes.sum(axis=1) > 1).any():
        warn(
            f"at t={times[several][0]:g} the holder is indifferent at several rates; this is the "
            "one nearest to the mean rate"
        )
    cell = np.argmin(np.where(changes, np.abs(rates[:-1] - mean[:, None]), np.inf), axis=1)
    closer = np.linspace(
        rates.take(cell - 1, mode="clip"), rates.take(cell + 2, mode="clip"), _RATES
    ).T
    gaps, noise = excess(closer)
    found = np.where(stays[:, 0], np.inf, -np.inf)
    for k in np.flatnonzero(changes.any(axis=1)):
        found[k] = _root(
            closer[k], gaps[k], noise[k].max(), smooth_fit=not problem.rates.is_certain
        )
    return scalar_or_array(found.reshape(asked.shape))


def _rates_to_search(problem: Problem, times: Array) -> tuple[Array, Array]:
    """All within reach, and the mean rate at `times`."""
    reach = forecast(problem.rates, probes := np.linspace(0, problem.end, 9))
    (low, high), mean = reach.bounds(), np.interp(times, probes, reach.centre[0])
    ends = min(low.min(), mean.min() - _LEAST_RANGE), max(high.max(), mean.max() + _LEAST_RANGE)
    lowest, highest = np.clip(ends, *problem.rates.support)
    return np.linspace(lowest, highest, _RATES), mean


def _excess(valuation: Valuation, t: Array, state: str, r: Array) -> tuple[Array, Array]:
    """Of staying over leaving, and the noise that it must exceed to count as positive."""
    query = valuation.ask(t, r, None, state)
    with warnings.catch_warnings():  # far from the boundary, accuracy does not matter
        warnings.simplefilter("ignore", AccuracyWarning)
        staying, error = query.answer(valuation.pde.continuation_value, 2)
    at_any_time = query.problem.surrender_options[0].dates is None
    noise = np.maximum(error, _LEAST_NOISE * query.problem.scale_at(t)) * at_any_time
    return staying - query.answer(Problem.surrender_value)[0], noise


def _root(r: Array, excess: Array, noise: float, smooth_fit: bool) -> float:
    if excess[0] > excess[-1]:  # so that one leaves at the start
        r, excess = r[::-1], excess[::-1]
    first = max(int(np.argmax(np.append(excess, np.inf) > noise)), 1)
    changes_sign = excess[0] < -_FITTED * noise  # as it does for a value offered on one date alone
    if noise == 0 or changes_sign:
        return float(np.interp(0.0, excess[first - 1 : first + 1], r[first - 1 : first + 1]))
    first = min(first, len(r) - 3)
    near = slice(first, first + max(3, int(np.sum(excess[first:] < _FITTED * noise))))
    distance = np.maximum(excess[near], 0) ** (0.5 if smooth_fit else 1)
    return float(np.clip(np.polynomial.Polynomial.fit(distance, r[near], 2)(0.0), r.min(), r.max()))
