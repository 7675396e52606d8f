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

from .._checks import names
from .._types import Array
from ..breaks.analysis import AnalysedAmount, analyse
from ..contracts.amounts import Amount, Function, as_weighted, mapped
from ..contracts.payments import Annuity, Contract, LumpSum, OnTransition
from ..contracts.terms import AmountKey
from ..lives.chain import Chain
from ..lives.kolmogorov import NOBODY_LEFT
from ..numerics.times import before, distinct, instalments_in, merge, periods_begun, periods_ended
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
    negligible = 1e-9  # This share of the scale is the formula's own error.
    for share in _SHARES_LEFT:
        end = horizon_of(chain, rates, intensities, starting_rates, latest, share)
        problem = _ending_at(end.time, contract, chain, rates, link, net)
        tail = log_tail(problem, latest, end, power)
        if tail < math.log(negligible):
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
    numbering = _Numbering(contract, chain, horizon)
    chain = numbering.chain
    all_payments = [x for x in numbering.payments_of(contract) if _first_weight(x) != 0]
    # A surrender option has its dates and states just as a payment does.
    all_offers = numbering.payments_of(contract.right or Contract())
    times = _common_times(all_payments + all_offers, chain)
    rates = ready(rates, times[-1])

    def analysed(timed: _Timed) -> _Timed:
        return _analysed(timed, rates, link)

    payments = [analysed(x) for x in _merged(all_payments, times, np.add, net)]
    # Of two values that are offered on one date, the policyholder takes the larger.
    offers = [analysed(x) for x in _merged(all_offers, times, np.maximum, net)]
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
        start, end = _on_common_times(times, period).tolist()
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
    times_checked = 41
    clear_of_the_ends = 1e-6  # As a share of the period.
    shares = np.linspace(clear_of_the_ends, 1 - clear_of_the_ends, times_checked)
    evenly_spread = intensity.start + (intensity.end - intensity.start) * shares
    in_windows = intensity.amount.a_time_in_each_window(intensity.start, intensity.end)
    times = np.union1d(evenly_spread, in_windows)
    issue = Points.at_issue(rates)
    rates_checked = 401
    for measure in Measure:
        reach = rates.reach(issue.t, issue.r, times[None], real_world=measure.is_real_world)
        low, high = np.clip(reach.bounds(), *rates.support)[:, 0]
        intensity.at(times, np.linspace(low, high, rates_checked))  # (rate, time)


class _Guarantee(NamedTuple):
    start: float
    paying: tuple[int, ...]  # The annuity's own states, without any copies.


class _Numbering:
    """The numbered states for one contract. Its payments "for life" end at the `horizon`.

    A guaranteed annuity goes on after death, but only if it had begun. That is memory, which a
    Markov chain lacks. So the chain is split at the annuity's start: lives that leave before then
    go to copies of their states, and the guarantee is a second annuity, paid in the originals.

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
        for weight, payment in contract.parts:
            if isinstance(payment, LumpSum):
                payments += self._lump_sums(payment, weight)
            elif isinstance(payment, Annuity):
                payments += self._annuities(payment, weight)
            else:
                assert isinstance(payment, OnTransition)
                payments += self._claims(payment, weight)
        return [payment for payment in payments if _ever_falls_due(payment)]

    def _lump_sums(self, payment: LumpSum, weight: float) -> Iterator[DatedPayment]:
        """f_i. There is one amount for all dates, or one for each."""
        dates_by_amount = np.split(payment.at, len(payment.amounts))
        for own_amount, dates in zip(payment.amounts, dates_by_amount, strict=True):
            size, amount = as_weighted(own_amount)
            weights = np.full(len(dates), size * weight)
            for state in self.chain.indices(payment.state):
                yield DatedPayment(AnalysedAmount(amount), state, dates, weights)

    def _annuities(self, annuity: Annuity, weight: float) -> Iterator[StatePayment]:
        """g_i, or f_i for instalments."""
        states = self.chain.indices(annuity.state)
        guaranteed_until = annuity.start + annuity.guaranteed
        end = annuity.stop
        if math.isinf(end):
            never_left = [state for state in states if state not in self.chain.living]
            if never_left:
                name = self.chain.states[never_left[0]]
                raise ValueError(f"an annuity in {name!r} never stops; give it an `end`")
            end = max(self._horizon, guaranteed_until)
        for state in states:
            yield _while_in(state, annuity, weight, end)
        if guaranteed_until > annuity.start:
            originals = tuple(state for state in states if state < self.chain.first_copy)
            for state in self._after_leaving[_Guarantee(annuity.start, originals)]:
                yield _while_in(state, annuity, weight, guaranteed_until)

    def _claims(self, claim: OnTransition, weight: float) -> Iterator[StatePayment]:
        """h_ij."""
        chain = self.chain
        end = max(self._horizon, claim.start) if math.isinf(claim.stop) else claim.stop
        named_sources = () if claim.source is None else names("source", claim.source)
        sources = chain.indices(named_sources or list(set(chain.states)))
        possible = sorted({(x.source, x.target) for x in chain.transitions})
        for name in names("to", claim.to):
            targets = chain.indices(name)
            covered = [(i, j) for i, j in possible if i in sources and j in targets]
            if not covered:
                origin = " or ".join(named_sources or ["any state"])
                raise ValueError(f"this life has no transition from {origin} to {name}")
            if before(claim.start, end):
                for source, target in covered:
                    yield _on_transition(source, target, claim, weight, end)


def _ever_falls_due(payment: StatePayment) -> bool:
    if isinstance(payment, OnDates):
        return len(payment.dates) > 0
    return before(payment.start, payment.end)


def _while_in(state: int, annuity: Annuity, weight: float, end: float) -> StatePayment:
    size, amount = as_weighted(annuity.amount)
    frequency = annuity.frequency
    if frequency is None:
        return ContinuousPayment(AnalysedAmount(amount), state, annuity.start, end, size * weight)
    _check_fits_in_memory(end - annuity.start, frequency)
    count = instalments_in(end - annuity.start, frequency, annuity.arrears)
    periods = np.arange(count) + 1 if annuity.arrears else np.arange(count)
    dates = annuity.start + periods / frequency
    weights = np.full(len(dates), size / frequency * weight)
    return DatedPayment(AnalysedAmount(amount), state, dates, weights)


def _on_transition(
    source: int, target: int, claim: OnTransition, weight: float, end: float
) -> StatePayment:
    size, amount = as_weighted(claim.amount)
    frequency = claim.frequency
    if frequency is None:
        return ImmediateClaim(
            AnalysedAmount(amount), source, claim.start, end, size * weight, target
        )
    _check_fits_in_memory(end - claim.start, frequency)
    first_period = periods_ended(claim.start, frequency) + 1
    last_period = periods_begun(end, frequency)
    dates = np.arange(first_period, last_period + 1) / frequency
    weights = np.full(len(dates), size * weight)
    cover = Cover(source, target, claim.start, end, longest_wait=1 / frequency)
    return DeferredClaim(AnalysedAmount(amount), source, dates, weights, cover)


def _check_fits_in_memory(years: float, frequency: int) -> None:
    most_dates = 15_000_000  # Valuing a payment takes about 1.7 GB for each million of its dates.
    if frequency * years > most_dates:
        raise ValueError(
            f"frequency={frequency:,} a year gives more than {most_dates:,} dates; "
            "leave it out for a continuous payment"
        )


class _MergeKey(NamedTuple):
    amount: AmountKey
    kind: type
    state: int
    target: int
    period: tuple[float, float] | Cover | None
    is_benefit: bool | None  # None if benefits and premiums may be netted.


def _common_times(payments: Iterable[StatePayment], chain: Chain) -> Array:
    """One number for each different time at which something starts, stops or falls due.

    Two times that differ only by rounding would leave a sliver of a step in every grid.
    """
    common = distinct(np.append(0.0, all_times(payments)))
    if not chain.dynamic:
        return common
    # A dynamic transition may start or stop on a date of its own, as a book's lapses do.
    of_transitions = np.ravel([(x.start, x.end) for x in chain.dynamic])
    return merge(0.0, common[-1], common, of_transitions)


def _merged(
    payments: Iterable[StatePayment], times: Array, combine: np.ufunc, net: bool
) -> list[StatePayment]:
    """`combine` joins the weights that fall on one date. Unless `net`, signs are kept apart."""
    alike: dict[_MergeKey, list[StatePayment]] = {}
    for payment in payments:
        alike.setdefault(_key(payment, net), []).append(payment)
    return [_one_of(group, times, combine) for group in alike.values()]


def _on_common_times(times: Array, own: Array) -> Array:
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
        is_benefit=None if net else _first_weight(payment) > 0,
    )


def _first_weight(payment: StatePayment) -> float:
    """Before merging, this is its weight on every date."""
    return payment.weight if isinstance(payment, OverPeriod) else payment.weights[0]


def _one_of(group: list[StatePayment], times: Array, combine: np.ufunc) -> StatePayment:
    first = group[0]
    start, end = _on_common_times(times, np.array([first.start, first.end])).tolist()
    if isinstance(first, OverPeriod):
        weight = combine.reduce([_first_weight(payment) for payment in group])
        return replace(first, start=start, end=end, weight=float(weight))

    dated = cast(list[OnDates], group)
    all_dates = _on_common_times(times, np.concatenate([payment.dates for payment in dated]))
    all_weights = np.concatenate([payment.weights for payment in dated])
    order = all_dates.argsort(kind="stable")
    dates = distinct(all_dates)
    first_on_each_date = all_dates[order].searchsorted(dates)
    weights = combine.reduceat(all_weights[order], first_on_each_date)
    if isinstance(first, DeferredClaim):
        first = replace(first, cover=first.cover._replace(start=start, end=end))
    return replace(first, dates=dates, weights=weights)
