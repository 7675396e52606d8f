"""How long "for life" lasts.

The moves that ignore the rate usually end a life by themselves. If they do not, each exit that
follows the rate counts at its least intensity within the rate's reach, which bounds who is left.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._types import Array
from ..contracts.amounts import Amount, Solved
from ..contracts.trees import parts_of
from ..lives import kolmogorov
from ..lives.chain import Chain, StaticTransition
from ..lives.intensity import FunctionIntensity
from ..rates.model import RateModel, ready

_YEARS_AHEAD = np.array([[0.0, 1.0, 3.0, 10.0, 30.0, 100.0]])  # at which the reach is taken
_RATES = 41


def horizon_of(
    chain: Chain,
    rates: RateModel,
    linked: list[Amount],
    starts: tuple[float, float],
    t: float,
    share: float,
) -> tuple[float, float]:
    """As `kolmogorov.horizon`, for a rate that starts within `starts`.

    `linked` holds the intensities of `chain.dynamic`, ready to be read under `rates`.
    """
    try:
        return kolmogorov.horizon(chain, t, share)
    except kolmogorov.EndlessLifeError:
        if not linked:
            raise
    within_reach = _rates_within_reach(rates, starts)
    exits = []
    for move, intensity in zip(chain.dynamic, linked, strict=True):
        if move.target not in chain.living:
            for part in (x for x in parts_of(intensity) if isinstance(x, Solved)):
                part.outline(_YEARS_AHEAD.max())
            least = partial(_least, intensity, within_reach, move.age)
            static = FunctionIntensity(least, "an intensity")
            exits.append(
                StaticTransition(move.source, move.target, static, move.age, move.start, move.end)
            )
    others = [x for x in chain.dynamic if x.target in chain.living]
    try:
        return kolmogorov.horizon(
            replace(chain, transitions=(*chain.static, *exits, *others)), t, share
        )
    except kolmogorov.EndlessLifeError:
        raise ValueError(
            "this life may last for ever: where the rate can go, a state's exits that depend on it "
            "all vanish. Give a payment for life an `end`, or those intensities a floor"
        ) from None


def _rates_within_reach(rates: RateModel, starts: tuple[float, float]) -> Array:
    model = ready(rates, _YEARS_AHEAD.max())
    low, high = model.reach(np.zeros(2), np.array(starts), _YEARS_AHEAD.repeat(2, axis=0)).bounds()
    return np.linspace(low.min(), high.max(), _RATES).clip(*model.support)


def _least(intensity: Amount, rates: Array, entry: float, age: Array) -> Array:
    t = np.asarray(age - entry)[..., None]
    values = intensity.values_at(t, rates, 0.0) + 0 * (t + rates)
    return np.maximum(values.min(axis=-1), 0)
