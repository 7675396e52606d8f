"""A contract, a life and a rate model, with the engine that values them."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import choice, numbers, scalar_or_array, unknown, warn
from .._types import Array
from ..contracts.payments import Contract
from ..contracts.terms import NoFormulaError
from ..engines.engine import Engine
from ..engines.explicit import Explicit
from ..engines.formula.engine import Formula
from ..engines.pde.engine import PDE
from ..engines.simulation.engine import MonteCarlo
from ..lives.chain import Chain
from ..lives.life import MultiState
from ..numerics.times import before, snapped
from ..problem.building import build_problem
from ..problem.points import Estimate, Points
from ..problem.problem import Problem
from ..rates.curve import Curve
from ..rates.hull_white import HullWhite
from ..rates.model import RateModel, guarded
from .nested import linker

_ENGINES: dict[str, type[Engine]] = {x.name: x for x in (Formula, PDE, MonteCarlo, Explicit)}


def _own_chain(life: MultiState) -> Chain:
    return life.chain


def _own_rates(rates: RateModel) -> RateModel:
    return rates


class Shift(NamedTuple):
    """A change of basis, which reaches every nested reserve too."""

    chain: Callable[[MultiState], Chain] = _own_chain
    rates: Callable[[RateModel], RateModel] = _own_rates


class Query(NamedTuple):
    """Where something is wanted, as flat arrays, and the `shape` in which it was asked for."""

    problem: Problem
    t: Array
    r: Array
    y: Array
    states: Array
    shape: tuple[int, ...]

    def groups(self) -> Iterator[tuple[Array | slice, Points]]:
        states = np.flatnonzero(np.bincount(self.states)).tolist()
        for state in states:
            index = np.flatnonzero(self.states == state) if len(states) > 1 else slice(None)
            yield index, Points(self.t[index], self.r[index], self.y[index], state)

    def answer(self, quantity: Callable[[Problem, Points], Any], rows: int = 1) -> list[Any]:
        """Each of the `rows` of `quantity`, in the shape that was asked for."""
        result = np.zeros((rows, len(self.t)))
        for index, points in self.groups():
            result[:, index] = quantity(self.problem, points)
        return [shaped(row, self.shape) for row in result]


def shaped(values: Array, shape: tuple[int, ...]) -> Any:
    if not np.isfinite(values).all():
        raise ValueError("the value overflows: check that rates and volatilities are decimals")
    return scalar_or_array(values.reshape(shape))


def as_model(rates: Any) -> Any:
    """A bare curve is a certain rate: its own forward rate."""
    return HullWhite(0.0, 0.0, rates) if isinstance(rates, Curve) else rates


class Valuation:
    """`method` and `options` are those of `reserve`."""

    def __init__(
        self,
        contract: Contract,
        life: MultiState,
        rates: RateModel | Curve,
        method: str = "auto",
        options: dict[str, Any] | None = None,
        shift: Shift | None = None,
    ) -> None:
        for name, value, kind, example in (
            ("contract", contract, Contract, "LumpSum(100_000, at=10)"),
            ("life", life, MultiState, "Life(mortality, age=30)"),
            ("rates", rates, RateModel | Curve, "Vasicek(...), ConstantRate(r) or a Curve"),
        ):
            if not isinstance(value, kind):
                raise ValueError(f"{name} must be something like {example}, got {value!r}")
        self.contract, self.life, self.unshifted = contract, life, as_model(rates)
        self.shift, self.options = shift or Shift(), options or {}
        self.rates, self._chain = self.shift.rates(self.unshifted), self.shift.chain(life)
        self.as_amounts: dict[Any, Any] = {}  # kept here, so that their tables are built once
        r0 = guarded(self.rates, 0.0).r0
        self._latest, self._starts = 0.0, (r0, r0)
        self._bound: Problem | None = None
        self.engine = _engine_for(self.problem(), method, self.options)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds what is valued and the engine. What was worked out is worked out again."""
        return vars(self) | {"_bound": None, "as_amounts": {}}

    @cached_property
    def is_certain(self) -> bool:
        """Whether the rate has no noise at any time, also after this contract has ended."""
        return guarded(self.rates).is_certain

    def bind(self, latest: float = 0.0, **options: Any) -> Problem:
        link = linker(self.rates, self.shift)
        options.setdefault("starting_rates", self._starts)
        return build_problem(self.contract, self._chain, self.rates, link, latest=latest, **options)

    def problem(self, latest: float = 0.0, rates: Array | None = None) -> Problem:
        """For times up to `latest` and for these `rates`, which say how long "for life" is."""
        starts = self._starts
        if rates is not None and self._chain.dynamic:
            starts = rates.min(initial=starts[0]), rates.max(initial=starts[1])
        if self.contract.end is None and (latest > self._latest or starts != self._starts):
            latest = max(latest, self._latest)
            self._bound = self.bind(latest, starting_rates=starts)
            self._latest, self._starts = latest, starts
        if self._bound is None:
            self._bound = self.bind(self._latest)
        return self._bound

    def changed(self, shift: Shift, method: str, options: dict[str, Any]) -> "Valuation":
        return Valuation(self.contract, self.life, self.unshifted, method, options, shift)

    @property
    def pde(self) -> PDE:
        """For what only the PDE can give, whichever engine is in use."""
        return PDE(tolerance=self.options.get("tolerance"))

    def ask(self, t: ArrayLike, r: ArrayLike | None, y: ArrayLike | None, state: Any) -> Query:
        """Check a user's arguments, and fill in those left out."""
        if isinstance(y, str):
            raise ValueError(f"y must be a number, got {y!r}; pass a state as state={y!r}")
        times = numbers("t", t, at_least=0)
        problem = self.problem(times.max(initial=0))
        times = snapped(times, np.append(0.0, problem.payment_times))
        if r is None and not self._is_known(times):
            raise ValueError("r is needed after issue: V(t, r). For its average use V.mean(t)")
        rates = self._certain_path(times)[0] if r is None else numbers("r", r)
        floor, ceiling = problem.rates.support
        if (outside := (rates < floor) | (rates > ceiling)).any():
            raise ValueError(
                f"r must lie in [{floor:g}, {ceiling:g}] in this model, got {rates[outside][0]:g}"
            )
        problem = self.problem(times.max(initial=0), rates)
        integrals = self._usual_integral(problem, times) if y is None else numbers("y", y)
        names, states = np.array(state, dtype=object), np.zeros((), int)
        for name in dict.fromkeys(names.flat):
            states = np.where(names == name, problem.chain.index_at(name, times), states)
        arrays = np.empty((3, *np.broadcast(states, times, rates, integrals).shape))
        arrays[0], arrays[1], arrays[2] = times, rates, integrals
        (t, r, y), shape = arrays.reshape(3, -1), arrays.shape[1:]
        return Query(problem, t, r, y, (states + np.zeros(shape, int)).ravel(), shape)

    def _is_known(self, times: Array) -> bool:
        """Whether the rate's path up to all of `times` is certain."""
        return not before(self.rates.noisy_from, times.max(initial=0)) or self.is_certain

    def _certain_path(self, times: Array) -> Array:
        """The rate and its integral since issue. After the last payment they no longer matter."""
        if not times.any():
            return np.array([self.rates.r0, 0.0])
        problem = self.problem(times.max())
        return problem.rates.path(0.0, self.rates.r0, problem.end)(np.minimum(times, problem.end))

    def _usual_integral(self, problem: Problem, times: Array) -> Array:
        if not (problem.uses_integral and times.any()):
            return np.zeros(())
        if not problem.within(times[times > 0].min(), inclusive=True).uses_integral:
            return np.zeros(())
        if self._is_known(times):
            return self._certain_path(times)[1]
        warn(
            "this reserve depends on y, the integral of the rate since issue, which was left out "
            "and is taken as 0; pass y=t * the average rate so far"
        )
        return np.zeros(())

    def estimate(self, problem: Problem, points: Points, engine: Engine | None = None) -> Estimate:
        """The reserve, with what is due at each point and the right to surrender there."""
        value, error = (engine or self.engine).continuation_value(problem, points)
        return Estimate(np.maximum(value, problem.surrender_value(points)), error)

    def at_issue(self) -> Estimate:
        value, error = self.estimate(self.problem(), Points.at_issue(self.rates))
        return Estimate(shaped(value, ()), float(error[0]))


def _engine_for(problem: Problem, method: str, options: dict[str, Any]) -> Engine:
    choice("method", method, ["auto", *_ENGINES])
    kind = PDE if method == "auto" else _ENGINES[method]
    allowed = getattr(kind.__init__, "__kwdefaults__", None) or {}
    for name in options.keys() - allowed.keys():
        raise unknown(f"option for method={method!r}:", name, allowed)
    engine = kind(**options)
    if method == "auto":
        try:
            Formula().check(problem)
        except NoFormulaError:
            return engine
        return Formula()
    try:
        engine.check(problem)
    except ValueError as error:
        raise ValueError(f'method={method!r} cannot be used: {error}. Try method="pde"') from None
    return engine
