"""From a contract, a life and a rate model to the `Problem` that engines read.

`_ending_at` holds the three steps:

1. Each payment of the contract becomes one for each numbered state in which it is paid.
2. Those that differ only in their weights and dates are merged, so that a premium and a benefit of
   1 a year are solved for once.
3. Each amount is analysed for its terms and its breaks.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from .._types import Array
from ..breaks.analysis import AnalysedAmount, analyse
from ..contracts.amounts import Amount, Function, mapped
from ..contracts.payments import Annuity, Contract
from ..contracts.schedule import (
    Claims,
    Income,
    Instalments,
    LumpSums,
    Period,
    ScheduledPayment,
    schedule_of,
)
from ..contracts.terms import AmountKey
from ..lives.chain import Chain
from ..lives.kolmogorov import NOBODY_LEFT
from ..numerics.times import before, distinct, merge
from ..rates.model import Measure, RateModel, ready
from .horizon import horizon_of, log_tail
from .payments import (
    AmericanOption,
    BermudanOption,
    ContinuousPayment,
    Cover,
    DatedPayment,
    DeferredClaim,
    DynamicIntensity,
    ImmediateClaim,
    OnDates,
    OverPeriod,
    StatePayment,
    SurrenderOption,
    TimedAmount,
    all_times,
    target_of,
    with_amount,
)
from .problem import Points, Problem
from .scale import scale_of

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


_MOST_DATES = 15_000_000  # Valuing a payment takes about 1.7 GB for each million of its dates.

_Period = TypeVar("_Period", bound=Period)


class _Guarantee(NamedTuple):
    start: float
    paying: tuple[int, ...]  # The annuity's own states, without any copies.


class Numbering:
    """The numbered states for one contract. Its payments "for life" end at the `horizon`.

    Attributes
    ----------
    chain : the life's own, with the copies that guarantees need.
    """

    def __init__(self, contract: Contract, chain: Chain, horizon: float) -> None:
        self.chain = chain
        self._horizon = horizon
        self._after_leaving: dict[_Guarantee, list[int]] = {}
        annuities = [payment for _, payment in contract.parts if isinstance(payment, Annuity)]
        guarantees = {
            _Guarantee(annuity.start, tuple(chain.indices(annuity.state)))
            for annuity in annuities
            if annuity.guaranteed
        }
        for guarantee in sorted(guarantees, reverse=True):
            self._remember(guarantee)

    def _remember(self, guarantee: _Guarantee) -> None:
        chain = self.chain
        paying = chain.indices([chain.states[state] for state in guarantee.paying])
        can_return = any(x.target in paying and x.source not in paying for x in chain.transitions)
        if 0 not in paying or can_return:
            raise ValueError(
                "guaranteed needs an annuity whose states include the one at issue and cannot be "
                "entered again; otherwise the date on which it begins is not known"
            )
        others = [state for state in range(len(chain.states)) if state not in paying]
        self.chain, copy_of = chain.split_at(guarantee.start, paying)
        # The guarantees that start later are paid in the new copies just as in their originals.
        for states in self._after_leaving.values():
            states += [copy_of[state] for state in states if state in copy_of]
        self._after_leaving[guarantee] = others

    def payments_of(self, contract: Contract) -> list[StatePayment]:
        """Their amounts are not yet analysed. Those that never fall due are left out."""
        payments: list[StatePayment] = []
        for entry in schedule_of(contract):
            if isinstance(entry, LumpSums):
                states = self.chain.indices(entry.states)
                payments += [_on_dates(entry, state, entry.dates) for state in states]
            elif isinstance(entry, Claims):
                payments += self._claims(_ending_by(entry, self._horizon))
            else:
                assert isinstance(entry, Income)
                payments += self._income(entry)
        return [payment for payment in payments if _ever_falls_due(payment)]

    def _income(self, entry: Income) -> list[StatePayment]:
        states = self.chain.indices(entry.states)
        never_left = [state for state in states if state not in self.chain.living]
        if math.isinf(entry.end) and never_left:
            name = self.chain.states[never_left[0]]
            raise ValueError(f"an annuity in {name!r} never stops; give it an `end`")
        entry = _ending_by(entry, max(self._horizon, float(entry.guaranteed_until)))
        payments = [_while_in(entry, state) for state in states]
        if entry.guaranteed_until > entry.start:
            originals = tuple(state for state in states if state < self.chain.first_copy)
            after_leaving = self._after_leaving[_Guarantee(float(entry.start), originals)]
            payments += [_while_in(entry.guarantee(), state) for state in after_leaving]
        return payments

    def _claims(self, entry: Claims) -> list[StatePayment]:
        chain = self.chain
        sources = chain.indices(entry.states or list(set(chain.states)))
        possible = sorted({(x.source, x.target) for x in chain.transitions})
        claims = []
        for name in entry.targets:
            targets = chain.indices(name)
            covered = [(i, j) for i, j in possible if i in sources and j in targets]
            if not covered:
                origin = " or ".join(entry.states or ["any state"])
                raise ValueError(f"this life has no transition from {origin} to {name}")
            if before(entry.start, entry.end):
                claims += [_on_transition(entry, source, target) for source, target in covered]
        return claims


def _ending_by(entry: _Period, horizon: float) -> _Period:
    if math.isfinite(entry.end):
        return entry
    return replace(entry, end=max(horizon, float(entry.start)))


def _ever_falls_due(payment: StatePayment) -> bool:
    if isinstance(payment, OnDates):
        return len(payment.dates) > 0
    return before(payment.start, payment.end)


def _on_dates(entry: ScheduledPayment, state: int, dates: Array) -> DatedPayment:
    weights = np.full(len(dates), float(entry.weight))
    return DatedPayment(AnalysedAmount(entry.amount), state, dates, weights)


def _check_fits_in_memory(entry: Period, frequency: int) -> None:
    if frequency * (entry.end - entry.start) > _MOST_DATES:
        raise ValueError(
            f"frequency={frequency:,} a year gives more than {_MOST_DATES:,} dates; "
            "leave it out for a continuous payment"
        )


def _while_in(entry: Income, state: int) -> StatePayment:
    if isinstance(entry, Instalments):
        _check_fits_in_memory(entry, entry.frequency)
        dates = entry.date(np.arange(float(entry.count)))
        return _on_dates(entry, state, np.asarray(dates))
    amount = AnalysedAmount(entry.amount)
    return ContinuousPayment(
        amount, state, float(entry.start), float(entry.end), float(entry.weight)
    )


def _on_transition(entry: Claims, source: int, target: int) -> StatePayment:
    amount = AnalysedAmount(entry.amount)
    start = float(entry.start)
    end = float(entry.end)
    weight = float(entry.weight)
    if entry.frequency is None:
        return ImmediateClaim(amount, source, start, end, weight, target)
    _check_fits_in_memory(entry, entry.frequency)
    dates = entry.payment_dates()
    cover = Cover(source, target, start, end, longest_wait=1 / entry.frequency)
    return DeferredClaim(amount, source, dates, np.full(len(dates), weight), cover)


class _MergeKey(NamedTuple):
    amount: AmountKey
    kind: type
    state: int
    target: int
    period: tuple[float, float] | Cover | None
    is_benefit: bool | None  # None if benefits and premiums may be netted.


def common_times(payments: Iterable[StatePayment], chain: Chain) -> Array:
    """One number for each different time at which something starts, stops or falls due."""
    common = distinct(np.append(0.0, all_times(payments)))
    if not chain.dynamic:
        return common
    # A dynamic transition may start or stop on a date of its own, as a book's lapses do.
    of_transitions = np.ravel([(x.start, x.end) for x in chain.dynamic])
    return merge(0.0, common[-1], common, of_transitions)


def merged(
    payments: Iterable[StatePayment], times: Array, combine: np.ufunc, net: bool
) -> list[StatePayment]:
    """`combine` joins the weights that fall on one date. Unless `net`, signs are kept apart."""
    alike: dict[_MergeKey, list[StatePayment]] = {}
    for payment in payments:
        alike.setdefault(_key(payment, net), []).append(payment)
    return [_one_of(group, times, combine) for group in alike.values()]


def on_common_times(times: Array, own: Array) -> Array:
    """The one of the common `times` that stands for each of the `own`."""
    return times[times.searchsorted(own, "right") - 1]


def _key(payment: StatePayment, net: bool) -> _MergeKey:
    period: tuple[float, float] | Cover | None = None
    if isinstance(payment, OverPeriod):
        period = payment.start, payment.end
    elif isinstance(payment, DeferredClaim):
        period = payment.cover
    return _MergeKey(
        amount=AmountKey(payment.amount.expression),
        kind=type(payment),
        state=payment.state,
        target=target_of(payment),
        period=period,
        is_benefit=None if net else first_weight(payment) > 0,
    )


def first_weight(payment: StatePayment) -> float:
    """Before merging, this is its weight on every date."""
    return payment.weight if isinstance(payment, OverPeriod) else payment.weights[0]


def _one_of(group: list[StatePayment], times: Array, combine: np.ufunc) -> StatePayment:
    first = group[0]
    start, end = on_common_times(times, np.array([first.start, first.end])).tolist()
    if isinstance(first, OverPeriod):
        weight = combine.reduce([first_weight(payment) for payment in group])
        return replace(first, start=start, end=end, weight=float(weight))

    dated = cast(list[OnDates], group)
    all_dates = on_common_times(times, np.concatenate([payment.dates for payment in dated]))
    all_weights = np.concatenate([payment.weights for payment in dated])
    order = all_dates.argsort(kind="stable")
    dates = distinct(all_dates)
    first_on_each_date = all_dates[order].searchsorted(dates)
    weights = combine.reduceat(all_weights[order], first_on_each_date)
    if isinstance(first, DeferredClaim):
        first = replace(first, cover=first.cover._replace(start=start, end=end))
    return replace(first, dates=dates, weights=weights)
