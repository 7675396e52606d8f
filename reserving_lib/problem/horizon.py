"""How long "for life" lasts.

The static transitions usually end a life by themselves. If they do not, each dynamic exit counts at
its least intensity within the rate's reach, which bounds who is left.
"""

from dataclasses import replace

import numpy as np

from .._checks import broadcast_against
from .._types import Array
from ..contracts.amounts import Amount, Solved, parts_of
from ..lives.chain import AnyTransition, Chain, DynamicTransition, StaticTransition
from ..lives.intensity import FunctionIntensity
from ..lives.kolmogorov import EndlessLifeError, Horizon, horizon
from ..rates.model import RateModel, ready
from .problem import Problem
from .scale import log_discount, sizes_of

# The rate's reach is taken at these years ahead.
_YEARS_AHEAD = np.array([0.0, 1.0, 3.0, 10.0, 30.0, 100.0])


def horizon_of(
    chain: Chain,
    rates: RateModel,
    dynamic_intensities: list[Amount],
    starting_rates: tuple[float, float],
    t: float,
    share: float,
) -> Horizon:
    """A time by which less than `share` of those living at `t` are left.

    `dynamic_intensities` are those of `chain.dynamic`, ready to be read under `rates`. The rate
    starts somewhere between the two `starting_rates`.
    """
    try:
        return horizon(chain, t, share)
    except EndlessLifeError:
        if not dynamic_intensities:
            raise

    within_reach = _rates_within_reach(rates, starting_rates)
    transitions: list[AnyTransition] = [*chain.static]
    for transition, intensity in zip(chain.dynamic, dynamic_intensities, strict=True):
        is_an_exit = transition.target not in chain.living
        transitions.append(
            _at_least(transition, intensity, within_reach) if is_an_exit else transition
        )
    try:
        return horizon(replace(chain, transitions=tuple(transitions)), t, share)
    except EndlessLifeError:
        raise ValueError(
            "this life may last for ever: where the rate can go, a state's exits that depend on it "
            "all vanish. Give a payment for life an `end`, or those intensities a floor"
        ) from None


def log_tail(problem: Problem, t: float, end: Horizon, power: int) -> float:
    """The logarithm of what those who outlive the `end` add, as a share of the scale.

    It is seen from `t`, and is for the present value's moment of this `power`.
    """
    # The last instalment of a payment for life may fall up to a year before the end.
    lasting = [payment for payment in problem.payments if payment.last >= end.time - 1]
    size = max((sizes_of(payment, problem.rates).largest[-1] for payment in lasting), default=0.0)
    if end.share_left == 0 or size == 0:
        return -np.inf
    last_time = min(end.time, problem.end)
    (discount,) = log_discount(problem.rates, t, np.array([last_time]))
    log_worth = np.log(size) - np.log(problem.scale_at(t)) + discount
    return float(power * log_worth + np.log(end.share_left))


def _rates_within_reach(rates: RateModel, starting_rates: tuple[float, float]) -> Array:
    model = ready(rates, _YEARS_AHEAD.max())
    ahead = np.array([_YEARS_AHEAD, _YEARS_AHEAD])
    low, high = model.reach(np.zeros(2), np.array(starting_rates), ahead).bounds()
    rates_read = 41
    return np.linspace(low.min(), high.max(), rates_read).clip(*model.support)


def _at_least(transition: DynamicTransition, intensity: Amount, rates: Array) -> StaticTransition:
    """The same transition, at its least `intensity` over these `rates`."""
    for part in parts_of(intensity):
        if isinstance(part, Solved):
            part.outline(_YEARS_AHEAD.max())  # This readies it for those years.

    def least(age: Array) -> Array:
        t = np.asarray(age - transition.age)[..., None]
        values = broadcast_against(intensity.values_at(t, rates, 0.0), t, rates)  # (..., rate)
        return np.maximum(values.min(axis=-1), 0)

    return StaticTransition(
        transition.source,
        transition.target,
        FunctionIntensity(least, "an intensity"),
        transition.age,
        transition.start,
        transition.end,
    )
