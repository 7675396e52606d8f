"""A contract's scale: the size of its largest payment, against which errors are judged.

An amount that grows may be astronomical where nobody is left to be paid. So a payment at s counts
from t with the weight min(1, 100 × survival × discount), which spares all but the remote ones.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._types import Array
from ..contracts.amounts import ONE
from ..contracts.trees import evaluate
from ..lives import kolmogorov
from ..lives.chain import Chain
from ..numerics.times import nearest
from ..rates.affine import AffineModel
from ..rates.model import RateModel
from .problem import Problem, Stream

_NEARBY = (-0.08, -0.03, -0.01, 0.0, 0.01, 0.03, 0.08)  # rates at which amounts are looked at
_YEARS = 10  # of an annuity count as one payment
_GROWS = 10  # times its first size; an amount that stays below that is not weighted
_SPARED = np.log(100)


def scale_of(
    streams: Sequence[Stream], rights: Sequence[Stream], chain: Chain, rates: RateModel
) -> Callable[[Any], Any]:
    """The scale, as a function of the time from which it is seen."""
    steady, growing = 0.0, []
    for stream in (*streams, *rights):
        times, sizes = _sizes(stream, rates, once=stream in rights)
        if sizes.max() <= _GROWS * sizes[0]:
            steady = max(steady, sizes.max())
        else:
            growing.append((times, sizes))
    if not growing:
        return lambda t: (steady or 1.0) + 0 * t
    times, sizes = map(np.concatenate, zip(*growing, strict=True))
    grid = np.linspace(0, times.max(), 129)
    living = kolmogorov.probabilities(chain, 0 * grid, np.minimum(grid, chain.known_until()))
    living = living[:, 0, chain.living].sum(axis=1)
    weight = np.log(np.maximum(living, 1e-300)) + _log_discount(rates, 0.0, grid)
    counted = np.exp(np.minimum(np.interp(times, grid, weight) - weight[:, None] + _SPARED, 0))
    seen = np.log(np.maximum((sizes * counted).max(axis=1), steady or 1e-300))
    return lambda t: np.exp(np.interp(t, grid, seen))


def log_tail(problem: Problem, t: float, horizon: float, left: float, power: int) -> float:
    """What the share `left` who outlive the `horizon` add to that moment at `t`, over the scale."""
    lasting = [x for x in problem.payments if x.last >= horizon - 1]
    size = max((_sizes(x, problem.rates)[1][-1] for x in lasting), default=0.0)
    if left == 0 or size == 0:
        return -np.inf
    discount = _log_discount(problem.rates, t, np.array([min(horizon, problem.end)]))[0]
    worth = np.log(size) - np.log(problem.scale_at(t)) + discount
    return float(power * worth + np.log(left))


def _log_discount(rates: RateModel, t: float, times: Array) -> Array:
    if isinstance(rates, AffineModel):
        level, loading = rates.bond_terms(t, np.maximum(times - t, 0))
        return level - loading * rates.r0
    return -rates.path(t, rates.r0, times.max())(times)[1]


def _sizes(stream: Stream, rates: RateModel, once: bool = False) -> tuple[Array, Array]:
    """Some times at which it pays, and its largest amount then at nearby rates."""
    traits, weights = stream.amount, np.abs(stream.weight)
    length = stream.end - stream.start
    if once or stream.target is not None:
        total = np.max(weights)
    elif stream.dates is None:
        total = weights * min(length, _YEARS)
    else:
        total = max(weights.max(), weights.sum() * _YEARS / max(length, _YEARS))
    t = np.array([stream.last])
    if traits.expression is ONE:
        return t, np.array([total])
    if traits.uses_time and stream.last > stream.start:
        t = np.linspace(stream.start, stream.last, 3 if traits.costly else 65)
        t = t if stream.dates is None else np.unique(stream.dates[nearest(stream.dates, t)])
    breaks = (*traits.rate_breaks, *traits.average_breaks)
    near = [rates.r0 + x for x in _NEARBY] + [x + dx for x in breaks for dx in (-1e-3, 0, 1e-3)]
    r, when = np.clip(near, *rates.support), t[:, None, None]
    y = (r[:, None] if traits.uses_integral and not traits.costly else r) * when
    with np.errstate(all="ignore"):
        values = np.abs(traits.expression.values_at(when, r, y)) + 0 * when
    if not (finite := np.isfinite(values)).any():
        evaluate(traits.expression, when, r, y)
    largest = values.max(axis=(1, 2), where=finite, initial=0)
    return t, total * (largest if largest.any() else largest + 1)
