"""A contract, a life and a rate model, with the engine that values them.

A `Valuation` builds the problem and picks the engine. For a call V(t, r, y), its `ask` checks the
arguments and makes the query that the engine answers.
"""

import inspect
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from .._checks import choice, numbers, unknown, warn
from .._types import Array, Numbers
from ..contracts.amounts import Amount, SpotRate
from ..contracts.payments import Contract
from ..contracts.terms import NoFormulaError
from ..engines.engine import Engine, Query, checked_tolerance, shaped
from ..engines.explicit import Explicit
from ..engines.formula.engine import Formula
from ..engines.pde.engine import DEFAULT_TOLERANCE, PDE
from ..engines.simulation.engine import MonteCarlo
from ..lives.chain import Chain
from ..lives.life import MultiState
from ..numerics.times import before, snapped
from ..problem.building import build_problem
from ..problem.problem import Estimate, Points, Problem
from ..rates.curve import Curve
from ..rates.hull_white import HullWhite
from ..rates.model import RateModel, Seed, guarded
from ..rates.sameness import is_same_model
from .nested import NestedReserve, Use
from .spot import spot_amount

StateNames = str | Sequence[str] | None
"""The state at each point, which broadcasts against t, r and y. None is the state at issue."""


_ENGINES: dict[str, Callable[..., Engine]] = {
    Formula.name: Formula,
    PDE.name: PDE,
    MonteCarlo.name: MonteCarlo,
    Explicit.name: Explicit,
}


class EngineOptions(TypedDict, total=False):
    """The keywords of all the engines' constructors."""

    tolerance: float | None
    paths: int
    seed: Seed
    time_step: float
    rate_step: float


def _own_chain(life: MultiState) -> Chain:
    return life.chain


def _own_rates(rates: RateModel) -> RateModel:
    return rates


class Shift(NamedTuple):
    """A change of basis, which reaches every nested reserve too. By default it changes nothing."""

    chain: Callable[[MultiState], Chain] = _own_chain
    rates: Callable[[RateModel], RateModel] = _own_rates


def as_model(rates: RateModel | Curve) -> RateModel:
    """A bare curve is a deterministic rate: its own forward rate."""
    return HullWhite(0.0, 0.0, rates) if isinstance(rates, Curve) else rates


class Valuation:
    """`method` and `options` are those of `reserve`. A `shift` changes the basis.

    Attributes
    ----------
    unshifted, rates : the rate model before and after the shift.
    """

    def __init__(
        self,
        contract: Contract,
        life: MultiState,
        rates: RateModel | Curve,
        method: str = "auto",
        options: EngineOptions | None = None,
        shift: Shift | None = None,
    ) -> None:
        _check_kind("contract", contract, Contract, "LumpSum(100_000, at=10)")
        _check_kind("life", life, MultiState, "Life(mortality, age=30)")
        _check_kind("rates", rates, (RateModel, Curve), "Vasicek(...), ConstantRate(r) or a Curve")
        self.contract = contract
        self.life = life
        self.options: EngineOptions = options or {}
        self.shift = shift or Shift()
        self.unshifted = as_model(rates)
        self.rates = self.shift.rates(self.unshifted)
        self._nested: dict[Use, NestedReserve] = {}  # They keep their tables.
        self._chain = self.shift.chain(life)

        # How long "for life" lasts depends on the latest time and the rates asked about so far.
        r0 = guarded(self.rates, 0.0).r0
        self._latest = 0.0
        self._starting_rates = r0, r0
        self._problem: Problem | None = None
        self.engine = _engine_for(self.problem(), method, self.options)

    def at_issue(self) -> Estimate:
        value, error = self.engine.reserve(self.problem(), Points.at_issue(self.rates))
        return Estimate(shaped(value, ()), error.item())

    def problem(self, latest: float = 0.0, rates: Array | None = None) -> Problem:
        """The problem, for times up to `latest` and for these `rates`. It is built when needed."""
        lowest, highest = self._starting_rates
        if rates is not None and self._chain.dynamic:
            lowest = rates.min(initial=lowest)
            highest = rates.max(initial=highest)
        reaches_further = latest > self._latest or (lowest, highest) != self._starting_rates
        if self.contract.end is None and reaches_further:
            latest = max(latest, self._latest)
            self._problem = self.new_problem(latest, starting_rates=(lowest, highest))
            self._latest = latest
            self._starting_rates = lowest, highest
        if self._problem is None:
            self._problem = self.new_problem(self._latest)
        return self._problem

    def new_problem(
        self,
        latest: float,
        *,
        starting_rates: tuple[float, float] | None = None,
        power: int = 1,
        net: bool = True,
    ) -> Problem:
        """With the options of `build_problem`."""
        spot_rate = cache(partial(spot_amount, self.rates))

        def link(leaf: Amount, over_period: bool) -> Amount:
            if isinstance(leaf, SpotRate):
                return spot_rate(leaf.years)
            if isinstance(leaf, PaysReserve):
                return leaf.valuation.nested_in(self, leaf.state, over_period)
            return leaf

        return build_problem(
            self.contract,
            self._chain,
            self.rates,
            link,
            latest=latest,
            starting_rates=starting_rates or self._starting_rates,
            power=power,
            net=net,
        )

    def changed(self, shift: Shift, method: str, options: EngineOptions) -> "Valuation":
        return Valuation(self.contract, self.life, self.unshifted, method, options, shift)

    def nested_in(self, outer: "Valuation", state: str | None, over_period: bool) -> NestedReserve:
        """This reserve as the `outer` valuation reads it: on dates, or else `over_period`."""
        model = outer.shift.rates(self.unshifted)
        keeps_own_rate = self.is_deterministic and not is_same_model(model, outer.rates)
        use = Use(state, keeps_own_rate, over_period)
        if outer.shift != self.shift:
            return NestedReserve(self._accurate(outer.shift), use)
        if use not in self._nested:
            self._nested[use] = NestedReserve(self._accurate(outer.shift), use)
        return self._nested[use]

    def _accurate(self, shift: Shift) -> "Valuation":
        """The same under `shift`, by formula or PDE, and to no looser a tolerance than usual."""
        options: EngineOptions = {}
        tolerance = self.options.get("tolerance")
        if tolerance and tolerance < DEFAULT_TOLERANCE:
            options["tolerance"] = tolerance
        method = "pde" if isinstance(self.engine, PDE) else "auto"
        return self.changed(shift, method, options)

    @property
    def pde(self) -> PDE:
        """For what only the PDE can give, whichever engine is in use."""
        return PDE(tolerance=self.options.get("tolerance"))

    @cached_property
    def is_deterministic(self) -> bool:
        """Whether the rate has no noise at any time, also after this contract has ended."""
        return guarded(self.rates).is_certain

    def ask(
        self, t: ArrayLike, r: ArrayLike | None, y: ArrayLike | None, state: StateNames
    ) -> Query:
        """Check a user's arguments, and fill in those that are left out."""
        if isinstance(y, str):
            raise ValueError(f"y must be a number, got {y!r}; pass a state as state={y!r}")
        times = numbers("t", t, at_least=0)
        problem = self.problem(times.max(initial=0))
        times = snapped(times, np.append(0.0, problem.payment_times))
        rates = self._rates_asked(problem, times, r)
        problem = self.problem(times.max(initial=0), rates)
        integrals = self._usual_integrals(problem, times) if y is None else numbers("y", y)
        states = _state_indices(problem.chain, state, times)

        times, rates, integrals, states = np.broadcast_arrays(times, rates, integrals, states)
        flat = times.flatten(), rates.flatten(), integrals.flatten(), states.flatten()
        return Query(problem, *flat, shape=times.shape)

    def _rates_asked(self, problem: Problem, times: Array, r: ArrayLike | None) -> Array:
        if r is not None:
            rates = numbers("r", r)
        elif self._is_known_until(times):
            rates, _ = self._known_path(times)
        else:
            raise ValueError("r is needed after issue: V(t, r). For its average use V.mean(t)")
        lowest, highest = problem.rates.support
        outside = rates[(rates < lowest) | (rates > highest)]
        if len(outside):
            raise ValueError(
                f"r must lie in [{lowest:g}, {highest:g}] in this model, got {outside[0]:g}"
            )
        return rates

    def _usual_integrals(self, problem: Problem, times: Array) -> Array:
        """What y is taken to be if it is left out."""
        after_issue = times[times > 0]
        if not (problem.uses_integral and len(after_issue)):
            return np.zeros(())
        if not problem.within(after_issue.min(), inclusive=True).uses_integral:
            return np.zeros(())
        if self._is_known_until(times):
            _, integrals = self._known_path(times)
            return integrals
        warn(
            "this reserve depends on y, the integral of the rate since issue, which was left out "
            "and is taken as 0; pass y=t * the average rate so far"
        )
        return np.zeros(())

    def _is_known_until(self, times: Array) -> bool:
        """Whether the rate is deterministic up to all of `times`."""
        return not before(self.rates.noisy_from, times.max(initial=0)) or self.is_deterministic

    def _known_path(self, times: Array) -> Array:
        """The rate and its integral since issue. After the last payment they no longer matter."""
        if not times.any():
            return np.array([self.rates.r0, 0.0])
        problem = self.problem(times.max())
        path = problem.rates.path(0.0, self.rates.r0, problem.end)
        return path(np.minimum(times, problem.end))

    def __getstate__(self) -> dict[str, object]:
        """A pickle holds what is valued and the engine. What was worked out is worked out again."""
        return vars(self) | {"_problem": None, "_nested": {}}


class PaysReserve(Amount):
    """The reserve of a valuation in one state, as an amount that another contract can pay."""

    def __init__(self, valuation: Valuation, state: str | None) -> None:
        if len(valuation.life.chain.indices(state)) > 1:
            raise ValueError(f"state must be the one state that the life is in, got {state!r}")
        self.valuation = valuation
        self.state = state

    def values_at(self, t: Numbers, r: Numbers, y: Numbers) -> Array:
        use = Use(self.state, keeps_own_rate=False, over_period=False)
        return NestedReserve(self.valuation, use).values_at(t, r, y)

    def __repr__(self) -> str:
        return f"a reserve in {self.state!r}"


def _engine_for(problem: Problem, method: str, options: EngineOptions) -> Engine:
    """The method "auto" is the formula if there is one, and otherwise the PDE."""
    choice("method", method, ["auto", *_ENGINES])
    kind = _ENGINES[PDE.name if method == "auto" else method]
    for name in options:
        allowed = inspect.signature(kind).parameters
        if name not in allowed:
            raise unknown(f"option for method={method!r}:", name, allowed)

    if method == "auto" and _has_formula(problem):
        checked_tolerance(options.get("tolerance"))  # It still serves `Valuation.pde`.
        return Formula()
    engine = kind(**options)
    try:
        engine.check(problem)
    except ValueError as error:
        raise ValueError(f'method={method!r} cannot be used: {error}. Try method="pde"') from None
    return engine


def _has_formula(problem: Problem) -> bool:
    try:
        Formula().check(problem)
    except NoFormulaError:
        return False
    return True


def _check_kind(name: str, value: object, kind: type | tuple[type, ...], example: str) -> None:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be something like {example}, got {value!r}")


def _state_indices(chain: Chain, state: StateNames, times: Array) -> Array:
    names = np.array(state, dtype=object)
    indices = np.zeros((), int)
    for name in dict.fromkeys(names.flat):
        indices = np.where(names == name, chain.index_at(name, times), indices)
    return indices
