"""The rate at which a holder is indifferent between a contract and its surrender value.

On a date, staying less leaving changes sign there. Under a right at any time, that excess is zero
where one leaves, and grows like the square of the distance from the boundary (smooth fit), so its
square root is extrapolated to zero.
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._checks import AccuracyWarning, Array, numbers, scalar_or_array, warn
from ..engines.problem import Points
from ..rates.model import forecast
from .valuation import Valuation

_RATES = 65  # in the search, and again in the closer look
_LEAST_RANGE = 0.1  # of rate on either side of the mean, for models with little noise


def boundary(valuation: Valuation, t: ArrayLike, state: str | None) -> float | Array:
    times = numbers("t", t, at_least=0)
    problem, flat = valuation.problem(times.max(initial=0)), times.reshape(-1, 1)
    if not problem.rights:
        raise ValueError("only the reserve of a Surrender has a boundary")
    index = problem.chain.indices(state)[0] if state else problem.rights[0].state
    closed = np.isinf(
        problem.offered(
            Points(flat[:, 0], problem.rates.r0 + 0 * flat[:, 0], 0 * flat[:, 0], index)
        )
    )
    if closed.any():
        raise ValueError(f"the contract cannot be surrendered at t={flat[closed][0, 0]:g}")

    def excess(rates: Array) -> tuple[Array, float]:
        """Of staying over leaving, and the noise in it."""
        question = valuation.ask(flat, rates, None, problem.chain.states[index])
        with warnings.catch_warnings():  # accuracy matters only near the boundary, where it is used
            warnings.simplefilter("ignore", AccuracyWarning)
            staying, error = question.answer(valuation.pde.staying, 2)
        return staying - question.answer(lambda p, x: p.offered(x))[0], error

    reach = forecast(problem.rates, np.linspace(0, problem.end, 9))
    (low, high), middle = (
        reach.bounds(),
        np.interp(flat, np.linspace(0, problem.end, 9), reach.centre[0]),
    )
    ends = min(low.min(), middle.min() - _LEAST_RANGE), max(high.max(), middle.max() + _LEAST_RANGE)
    rates = np.linspace(*np.clip(ends, *problem.rates.support), _RATES) + 0 * flat
    at_any_time = problem.rights[0].dates is None
    gaps, errors = excess(rates)
    # At any time the excess is never negative, so leaving shows as an excess within the noise.
    noise = np.maximum(errors, 1e-7 * problem.scale_at(flat)) * at_any_time
    stays = gaps > noise
    changes = stays[:, 1:] != stays[:, :-1]
    if (several := changes.sum(axis=1) > 1).any():
        warn(
            f"at t={flat[several][0, 0]:g} the holder is indifferent at several rates; this is the "
            "one nearest to the mean rate"
        )
    cell = np.argmin(np.where(changes, np.abs(rates[:, :-1] - middle), np.inf), axis=1)
    bracket = rates[0, np.clip(cell + np.array([[-1], [2]]), 0, _RATES - 1)]
    rates = np.linspace(*bracket, _RATES, axis=1)
    gaps, errors = excess(rates)
    found = [
        _root(r, gap, max(error.max(), 1e-7 * problem.scale_at(time)) * at_any_time, valuation)
        if crosses
        else np.where(stay, np.inf, -np.inf)
        for r, gap, error, time, crosses, stay in zip(
            rates, gaps, errors, flat[:, 0], changes.any(axis=1), stays[:, 0], strict=True
        )
    ]
    return scalar_or_array(np.reshape(found, times.shape))


def _root(r: Array, excess: Array, noise: float, valuation: Valuation) -> float:
    if excess[0] > excess[-1]:  # so that one leaves at the start
        r, excess = r[::-1], excess[::-1]
    first = min(
        max(int(np.argmax(excess > noise)) if excess[-1] > noise else len(r), 1), len(r) - 3
    )
    if noise == 0:
        near = slice(first - 1, first + 1)
        return float(np.interp(0.0, excess[near], r[near]))
    near = slice(first, first + max(3, int(np.sum(excess[first:] < 30 * noise))))
    distance = np.maximum(excess[near], 0) ** (1 if valuation.rates.is_certain else 0.5)
    return float(np.clip(np.polynomial.Polynomial.fit(distance, r[near], 2)(0.0), r.min(), r.max()))
