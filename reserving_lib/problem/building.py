"""From a contract, a life and a rate model to the `Problem` that engines read.

`_ending_at` holds the steps: number the states, merge what is alike, and analyse each amount.
"""

import math
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from .._types import Array
from ..breaks.analysis import AnalysedAmount, analyse
from ..contracts.amounts import Amount, Function, mapped
from ..contracts.payments import Contract
from ..lives.chain import Chain
from ..lives.kolmogorov import NOBODY_LEFT
from ..numerics.times import before, distinct
from ..rates.measure import Measure
from ..rates.model import RateModel, ready
from .behaviour import AmericanOption, BermudanOption, DynamicIntensity, SurrenderOption
from .horizon import horizon_of, log_tail
from .merging import common_times, first_weight, merged, on_common_times
from .numbering import Numbering
from .payments import StatePayment
from .points import Points
from .problem import Problem
from .scale import scale_of
from .timing import OnDates, OverPeriod, TimedAmount, with_amount

Link = Callable[[Amount, bool], Amount]
"""Replaces a leaf that stands for another valuation, such as a reserve, by its values.

The second argument says whether they are needed over a period, and not only on dates.
"""

# "For life" ends when the first of these shares of the lives is left. An amount that grows may need
# a smaller one.
_SHARES_LEFT = NOBODY_LEFT ** np.array([1, 2, 4, 8, 16])
_NEGLIGIBLE = 1e-9  # This share of the scale is the formula's own error.

# A dynamic intensity is checked at so many times and rates, this share clear of its period's ends.
_TIMES_CHECKED = 41
_RATES_CHECKED = 401
_CLEAR_OF_THE_ENDS = 1e-6

_Timed = TypeVar("_Timed", bound=TimedAmount)


def build_problem(
    contract: Contract,
    chain: Chain,
    rates: RateModel,
    link: Link,
    *,
    latest: float = 0.0,
    starting_rates: tuple[float, float] | None = None,
    power: int = 1,
    net: bool = True,
) -> Problem:
    """The problem of valuing `contract`.

    Parameters
    ----------
    latest, starting_rates : the last time, and the range of rates, from which it will be valued.
        With `power`, they say how long "for life" must last.
    power : the moment of the present value that is wanted.
    net : whether a benefit and a premium of the same amount may become one payment.
    """
    if contract.end is not None:
        return _ending_at(math.inf, contract, chain, rates, link, net)

    starting_rates = starting_rates or (rates.r0, rates.r0)
    intensities = [mapped(x.intensity, lambda leaf: link(leaf, True)) for x in chain.dynamic]
    last_tail = math.inf
    for share in _SHARES_LEFT:
        end = horizon_of(chain, rates, intensities, starting_rates, latest, share)
        problem = _ending_at(end.time, contract, chain, rates, link, net)
        tail = log_tail(problem, latest, end, power)
        if tail < math.log(_NEGLIGIBLE):
            return problem
        if tail > last_tail - 1:  # A far later horizon has not helped.
            break
        last_tail = tail
    raise ValueError(
        f"a payment for life has no reliable {'value' if power == 1 else 'standard deviation'} "
        "here, because its amounts or bond prices grow about as fast as lives end; give it an `end`"
    )


def problem_without_life(contract: Contract, rates: RateModel) -> Problem:
    """For payments that depend on the rate alone, such as a bond or a digital."""
    immortal = Chain(states=("alive",), transitions=())
    return build_problem(contract, immortal, rates, link=lambda leaf, over_period: leaf)


def _ending_at(
    horizon: float, contract: Contract, chain: Chain, rates: RateModel, link: Link, net: bool
) -> Problem:
    numbering = Numbering(contract, chain, horizon)
    chain = numbering.chain
    all_payments = [x for x in numbering.payments_of(contract) if first_weight(x) != 0]
    # A surrender option is scheduled just as a payment is.
    all_offers = numbering.payments_of(contract.right or Contract())
    times = common_times(all_payments + all_offers, chain)
    rates = ready(rates, times[-1])

    def analysed(timed: _Timed) -> _Timed:
        return _analysed(timed, rates, link)

    payments = [analysed(x) for x in merged(all_payments, times, np.add, net)]
    # Of two values that are offered on one date, the policyholder takes the larger.
    offers = [analysed(x) for x in merged(all_offers, times, np.maximum, net)]
    options = _as_options(offers)

    life_matters_until = max((x.end for x in [*payments, *options]), default=0.0)
    chain.check_covers(life_matters_until)
    intensities = [analysed(x) for x in _dynamic_intensities(chain, life_matters_until, times)]
    problem = Problem(
        payments=tuple(payments),
        chain=chain,
        rates=rates,
        scale_at=scale_of([*payments, *options], chain, rates),
        dynamic_intensities=tuple(intensities),
        surrender_options=tuple(options),
    )
    _check_behaviour(problem)
    return problem


def _analysed(timed: _Timed, rates: RateModel, link: Link) -> _Timed:
    over_period = isinstance(timed, OverPeriod)

    def ready_to_read(leaf: Amount) -> Amount:
        if isinstance(leaf, Function):
            period = (timed.start, timed.end) if over_period else None
            return Function(leaf.function, period, rates.support)
        return link(leaf, over_period)

    expression = mapped(timed.amount.expression, ready_to_read)
    return with_amount(timed, analyse(expression, timed.own_times, over_period, rates))


def _as_options(offers: list[StatePayment]) -> list[SurrenderOption]:
    options: list[SurrenderOption] = []
    on_breaks = []
    for offer in offers:
        if isinstance(offer, OnDates):
            options.append(BermudanOption(offer.amount, offer.state, offer.dates, offer.weights))
            continue
        option = AmericanOption(offer.amount, offer.state, offer.start, offer.end, offer.weight)
        options.append(option)
        # A value may be offered on one date alone, which no step in time would meet.
        breaks = distinct(np.array(option.amount.time_breaks))
        breaks = breaks[before(option.start, breaks) & before(breaks, option.end)]
        if len(breaks):
            on_breaks.append(option.on_dates(breaks))
    return options + on_breaks


def _dynamic_intensities(chain: Chain, until: float, times: Array) -> Iterator[DynamicIntensity]:
    for transition in chain.dynamic:
        if not before(transition.start, until):
            continue
        period = np.array([transition.start, min(transition.end, until)])
        start, end = on_common_times(times, period).tolist()
        source = chain.states[transition.source]
        target = chain.states[transition.target]
        yield DynamicIntensity(
            amount=AnalysedAmount(transition.intensity),
            state=transition.source,
            start=start,
            end=end,
            weight=1.0,
            target=transition.target,
            description=f"from {source!r} to {target!r}",
        )


def _check_behaviour(problem: Problem) -> None:
    if problem.surrender_options and problem.uses_integral and not problem.is_deterministic:
        raise ValueError("a Surrender is not built for amounts that depend on the average_rate")
    for intensity in problem.dynamic_intensities:
        if intensity.amount.uses_integral:
            raise ValueError(
                "an intensity may depend on the rate and time, not on the average_rate"
            )
        _check_not_negative(intensity, problem.rates)


def _check_not_negative(intensity: DynamicIntensity, rates: RateModel) -> None:
    """Wherever the rate can go from issue, under either measure."""
    shares = np.linspace(_CLEAR_OF_THE_ENDS, 1 - _CLEAR_OF_THE_ENDS, _TIMES_CHECKED)
    evenly_spread = intensity.start + (intensity.end - intensity.start) * shares
    in_windows = intensity.amount.a_time_in_each_window(intensity.start, intensity.end)
    times = np.union1d(evenly_spread, in_windows)
    issue = Points.at_issue(rates)
    for measure in Measure:
        reach = rates.reach(issue.t, issue.r, times[None], real_world=measure.is_real_world)
        low, high = np.clip(reach.bounds(), *rates.support)[:, 0]
        intensity.at(times, np.linspace(low, high, _RATES_CHECKED))  # (rate, time)
