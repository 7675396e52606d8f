"""Reserves and premiums."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from . import distribution
from ._checks import (
    SAME_TIME,
    AccuracyWarning,
    Array,
    choice,
    numbers,
    scalar_or_array,
    unknown,
)
from ._display import Tabular
from .contracts.amounts import Amount, NestedReserve
from .contracts.payments import Contract
from .contracts.terms import NoFormulaError
from .engines.engine import Engine
from .engines.formula import Formula
from .engines.monte_carlo import MonteCarlo
from .engines.pde import PDE, Explicit
from .engines.pde.moments import has_moment_equation
from .engines.problem import Estimate, Points, Problem, bind
from .lives.life import MultiState
from .rates.gaussian import ConstantRate, GaussianModel
from .rates.model import RateModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENGINES: dict[str, type[Engine]] = {x.name: x for x in (Formula, PDE, MonteCarlo, Explicit)}


class Risk(NamedTuple):
    """Standard deviations of the present value: total² = diversifiable² + systematic²."""

    total: Any
    diversifiable: Any
    systematic: Any


def check_arguments(contract: Any, life: Any, rates: Any) -> None:
    for name, value, kind, example in (
        ("contract", contract, Contract, "LumpSum(100_000, at=10)"),
        ("life", life, MultiState, "Life(mortality, age=30)"),
        ("rates", rates, RateModel, "Vasicek(...), HullWhite(a, sigma, curve) or ConstantRate(r)"),
    ):
        if not isinstance(value, kind):
            raise ValueError(f"{name} must be something like {example}, got {value!r}")


def _choose_engine(problem: Problem, method: str, options: dict[str, Any]) -> Engine:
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


class Reserve(Tabular, NestedReserve):
    """The expected present value V(t, r, y) of a contract's payments from time t on.

    Made by `reserve`. It is also an amount, so another contract can pay it out. `method` names the
    engine in use, and `scale` is the size of payment against which errors are judged.
    """

    def __init__(
        self, contract: Contract, life: MultiState, rates: RateModel, method: str, **options: Any
    ) -> None:
        check_arguments(contract, life, rates)
        self.contract, self.life, self.rates = contract, life, rates
        self._bound, self._bound_until = bind(contract, life, rates), 0.0
        self._engine, self._options = _choose_engine(self._bound, method, options), options
        self.method, self.scale = self._engine.name, self._bound.scale
        self._for_life = contract.end is None
        self._bonds: dict[float, tuple[Array, Array]] = {}

    def __call__(
        self, t: ArrayLike, r: ArrayLike | None = None, y: ArrayLike = 0.0, state: str | None = None
    ) -> Any:
        """The reserve at time `t`, short rate `r` and integral `y`, with any payment due at `t`.

        The arguments broadcast. `r` may be left out at issue, or under a constant rate.
        """
        return self.estimate(t, r, y, state).value

    def estimate(
        self, t: ArrayLike, r: ArrayLike | None = None, y: ArrayLike = 0.0, state: str | None = None
    ) -> Estimate:
        """The reserve together with its `error`, from a single solve."""
        problem, points, shape = self._prepare(t, r, y, state)
        value, error = problem.due(points), np.zeros(len(points.t))
        with np.errstate(over="ignore", invalid="ignore"):
            if (later := points.t < problem.end - SAME_TIME).any():
                found = self._engine.value(problem, points.take(later))
                value[later] += found.value
                error[later] = found.error
        return Estimate(_shaped(value, shape), _shaped(error, shape))

    def error(
        self, t: ArrayLike, r: ArrayLike | None = None, y: ArrayLike = 0.0, state: str | None = None
    ) -> Any:
        """The PDE's error estimate, Monte Carlo's standard error or the formula's tolerance."""
        return self.estimate(t, r, y, state).error

    def delta(
        self, t: ArrayLike, r: ArrayLike | None = None, y: ArrayLike = 0.0, state: str | None = None
    ) -> Any:
        """dV/dr, per unit of rate: a basis point moves the reserve by delta / 10,000."""
        return self._derivative(1, *self._prepare(t, r, y, state))

    def convexity(
        self, t: ArrayLike, r: ArrayLike | None = None, y: ArrayLike = 0.0, state: str | None = None
    ) -> Any:
        """d²V/dr²."""
        return self._derivative(2, *self._prepare(t, r, y, state))

    def sensitivity(
        self,
        parameter: str,
        t: ArrayLike,
        r: ArrayLike | None = None,
        y: ArrayLike = 0.0,
        state: str | None = None,
        *,
        to: str = "dead",
    ) -> Any:
        """The derivative in a parameter of the rate model, with the contract's terms held fixed.

        `parameter` may also be "mortality": a factor, now 1, on every intensity into `to`.
        """
        choice("parameter", parameter, [*self.rates._parameters, "mortality"])
        _, points, shape = self._prepare(t, r, y, state)
        if parameter == "mortality":
            centre, step = 1.0, 1e-2
        else:
            centre = getattr(self.rates, parameter)
            step = {"a": 1e-3, "b": 2e-4, "sigma": max(centre / 100, 1e-5), "gamma": 1e-2}[
                parameter
            ]
        offsets = np.arange(-3, 4) if parameter == "gamma" or centre > 3 * step else np.arange(7)
        weights = np.linalg.solve(np.vander(offsets, increasing=True).T, np.eye(7)[1]) / step
        total = np.zeros(len(points.t))
        for value, weight in zip(centre + step * offsets, weights, strict=True):
            life, rates = self.life, self.rates
            if parameter == "mortality":
                life = life._scaled(value, to)
            else:
                rates = replace(rates, **{parameter: value})  # type: ignore[type-var]
            moved = self._rebased((self.life, life), (self.rates, rates))
            total += weight * moved(*points[:3], state)
        return _shaped(total, shape)

    def std(
        self, t: ArrayLike, r: ArrayLike | None = None, y: ArrayLike = 0.0, state: str | None = None
    ) -> Any:
        """The standard deviation of one policy's present value, under the pricing measure."""
        problem, points, shape = self._prepare(t, r, y, state)
        return _shaped(np.sqrt(self._variance(problem, points, pooled=False)), shape)

    def risk(
        self, t: ArrayLike, r: ArrayLike | None = None, y: ArrayLike = 0.0, state: str | None = None
    ) -> Risk:
        """`std`, split into the part that pooling lives removes and the part that it leaves."""
        problem, points, shape = self._prepare(t, r, y, state)
        total, pooled = (self._variance(problem, points, pooled) for pooled in (False, True))
        pooled = np.minimum(pooled, total)  # they differ by rounding where lives add no risk
        return Risk(*(_shaped(np.sqrt(x), shape) for x in (total, total - pooled, pooled)))

    def mean(self, t: ArrayLike, state: str | None = None) -> Any:
        """E[V(t, r_t, y_t)] under the real-world law, for a life that is in `state` at `t`."""
        times = numbers("t", t, at_least=0)
        return _shaped(np.array([self._mean(x, state) for x in times.ravel()]), times.shape)

    def quantile(self, t: ArrayLike, q: ArrayLike, state: str | None = None) -> Any:
        """The real-world `q`-quantile of V(t, r_t, y_t). `t` and `q` broadcast."""
        times, levels = np.broadcast_arrays(numbers("t", t, at_least=0), numbers("q", q))
        if (bad := (levels <= 0) | (levels >= 1)).any():
            raise ValueError(f"q must lie strictly between 0 and 1, got {levels[bad][0]:g}")
        if isinstance(self._engine, MonteCarlo):
            raise ValueError('quantiles need the whole surface: use method="auto" or "pde"')
        result = np.zeros(times.shape)
        for time in np.unique(times):
            problem = self._problem(time).within(time - 2 * SAME_TIME)
            result[times == time] = distribution.quantiles(
                lambda r, y, time=time: self(time, r, y, state),  # type: ignore[misc]
                self.rates,
                time,
                levels[times == time],
                problem.rate_breaks,
                problem.uses_integral,
            )
        return scalar_or_array(result)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw V over time and rate on `ax`: a surface if it is 3-D, else filled contours."""
        from .plots import plot_reserve

        return plot_reserve(self, ax, **options)

    def _problem(self, latest: float) -> Problem:
        if latest > self._bound_until and self._for_life:
            self._bound = bind(self.contract, self.life, self.rates, latest)
            self._bound_until = latest
        return self._bound

    def _prepare(
        self, t: ArrayLike, r: ArrayLike | None, y: ArrayLike, state: str | None
    ) -> tuple[Problem, Points, tuple[int, ...]]:
        if isinstance(y, str):
            raise ValueError(f"y must be a number, got {y!r}; pass a state as state={y!r}")
        times = numbers("t", t, at_least=0)
        if r is None:
            if times.any() and not isinstance(self.rates, ConstantRate):
                raise ValueError("r is needed after issue: V(t, r). For its average use V.mean(t)")
            r = self.rates.r0
        rates, (floor, ceiling) = numbers("r", r), self.rates._support
        if (outside := (rates < floor) | (rates > ceiling)).any():
            raise ValueError(
                f"r must lie in [{floor:g}, {ceiling:g}] in this model, got {rates[outside][0]:g}"
            )
        integrals = numbers("y", y)
        arrays = np.empty((3, *np.broadcast(times, rates, integrals).shape))
        arrays[0], arrays[1], arrays[2] = times, rates, integrals
        t, r, y = arrays.reshape(3, -1)
        latest = times.max(initial=0) if self._for_life else 0.0
        return self._problem(latest), Points(t, r, y, self.life._index(state)), arrays.shape[1:]

    def _derivative(
        self, order: int, problem: Problem, points: Points, shape: tuple[int, ...]
    ) -> Any:
        # A payment due now may jump in r, so take the calmer of its two one-sided differences.
        sides = []
        for step in (1e-5, -1e-5):
            due = [problem.due(points._replace(r=points.r + k * step)) for k in range(3)]
            bend = (due[2] - 2 * due[1] + due[0]) / step**2
            sides.append(((due[1] - due[0]) / step - bend * step / 2, bend))
        calm = np.abs(sides[0][1]) <= np.abs(sides[1][1])
        result = np.where(calm, sides[0][order - 1], sides[1][order - 1])
        if (later := points.t < problem.end - SAME_TIME).any():
            result[later] += self._engine.derivative(problem, points.take(later), order)
        return _shaped(result, shape)

    def _variance(self, problem: Problem, points: Points, pooled: bool) -> Array:
        result, later = np.zeros(len(points.t)), points.t < problem.end - SAME_TIME
        if not later.any() or (pooled and self.rates._deterministic):
            return result
        engine = self._engine
        if not isinstance(engine, MonteCarlo):
            if has_moment_equation(problem):
                solver = engine if isinstance(engine, PDE) else PDE(**self._pde_options())
                result[later] = solver.variance(problem, points.take(later), pooled)
                return result
            engine = MonteCarlo()
            warnings.warn(
                "this contract's payments interact beyond the second-moment equation, so its "
                f"standard deviation is simulated from {engine.paths:,} paths",
                AccuracyWarning,
                stacklevel=3,
            )
        result[later] = [
            engine.variance(problem, x, pooled) for x in points.take(later).one_by_one()
        ]
        return result

    def _pde_options(self) -> dict[str, Any]:
        return {name: value for name, value in self._options.items() if name == "tolerance"}

    def _mean(self, t: float, state: str | None) -> float:
        problem, index = self._problem(t), self.life._index(state)
        if t == 0:
            return float(self(0.0, state=state))
        if isinstance(self._engine, MonteCarlo):
            return self._engine.mean(problem, t, index)
        if isinstance(self._engine, Formula) and isinstance(self.rates, GaussianModel):
            return self._engine.mean(problem, t, index)
        return distribution.expectation(_InState(self, state), self.rates, t, **self._pde_options())

    def _rebased(
        self, lives: tuple[MultiState, MultiState], rates: tuple[RateModel, RateModel]
    ) -> "Reserve":
        """This reserve, and any that it pays out, with each pair's first replaced by its second."""

        def rebase(amount: Amount) -> Amount:
            return amount._rebased(lives, rates) if isinstance(amount, Reserve) else amount

        same_life = (
            self.life._intensities == lives[0]._intensities and self.life.age == lives[0].age
        )
        return Reserve(
            self.contract._with_amounts(rebase),
            lives[1] if same_life else self.life,
            rates[1] if self.rates == rates[0] else self.rates,
            self.method,
            **({} if self.method == "formula" else self._options),
        )

    def _evaluate(self, t: Any, r: Any, y: Any, state: str | None = None) -> Array:
        return np.asarray(self(t, r, y if self._bound.uses_integral else 0.0, state))

    def _outline(self, until: float) -> tuple[Array, Array, bool]:
        problem = self._problem(until)
        return problem.payment_times, problem.rate_breaks, problem.uses_integral

    def _as_bonds(self, t: float) -> tuple[Array, Array] | None:
        problem = self._problem(t)
        linked = any(x.profile.uses_rate or x.profile.uses_integral for x in problem.streams)
        if linked or not isinstance(self._engine, Formula):
            return None
        if t not in self._bonds:
            self._bonds[t] = self._engine.as_bonds(problem, t)
        return self._bonds[t]

    def _formula_text(self) -> str:
        return "a reserve"

    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        life = self.life._table()[0]
        return f"Reserve by {self.method}: {life}, under {self.rates!r}", self.contract._table()[1]


class _InState(NestedReserve):
    """A reserve in a given state, as an amount."""

    def __init__(self, reserve: Reserve, state: str | None) -> None:
        self._reserve, self._state = reserve, state

    def _evaluate(self, t: Any, r: Any, y: Any) -> Array:
        return self._reserve._evaluate(t, r, y, self._state)

    def _outline(self, until: float) -> tuple[Array, Array, bool]:
        return self._reserve._outline(until)

    def _as_bonds(self, t: float) -> None:
        return None


def _shaped(values: Array, shape: tuple[int, ...]) -> Any:
    if not np.isfinite(values).all():
        raise ValueError("the value overflows: check that rates and volatilities are decimals")
    return scalar_or_array(values.reshape(shape))


def reserve(
    contract: Contract, life: MultiState, rates: RateModel, method: str = "auto", **options: Any
) -> Reserve:
    """The reserve V(t, r, y) = E[discounted payments from t on], which solves Thiele's equation.

    Parameters
    ----------
    method : "auto" takes "formula" where there is one and "pde" otherwise; "monte-carlo"
        simulates the rate; "explicit" is the paper's finite-difference scheme.
    options : `tolerance` for "auto" and "pde"; `paths` and `seed` for "monte-carlo"; `time_step`
        and `rate_step` for "explicit".
    """
    return Reserve(contract, life, rates, method, **options)


def premium(
    benefits: Contract,
    premiums: Contract,
    life: MultiState,
    rates: RateModel,
    method: str = "auto",
    **options: Any,
) -> float:
    """The multiple of `premiums` that is worth as much as `benefits` at issue.

    `method` and `options` are those of `reserve`.
    """
    income = reserve(premiums, life, rates, method, **options)
    value = income(0.0)
    if abs(value) <= 1e-13 * income.scale:
        raise ValueError("the premiums are worth nothing at issue, so no multiple of them is fair")
    return float(reserve(benefits, life, rates, method, **options)(0.0) / value)


def solve_for(
    contract: Callable[[float], Contract],
    life: MultiState,
    rates: RateModel,
    *,
    between: tuple[float, float],
    method: str = "auto",
    **options: Any,
) -> float:
    """The term x in `between` at which `contract(x)`, net of its premiums, is fair at issue."""

    def at_issue(x: float) -> float:
        return float(reserve(contract(x), life, rates, method, **options)(0.0))

    low, high = numbers("between", between)
    ends = at_issue(low), at_issue(high)
    if ends[0] * ends[1] > 0 or ends[0] == ends[1]:
        raise ValueError(
            f"no single fair value is bracketed by between=({low:g}, {high:g}): the contract is "
            f"worth {ends[0]:,.6g} at one end and {ends[1]:,.6g} at the other"
        )
    root = float(brentq(at_issue, low, high, xtol=1e-13 * abs(high - low)))
    if abs(at_issue(root)) > 1e-4 * max(map(abs, ends)):
        raise ValueError(f"no value is fair: the contract's worth jumps past zero at {root:g}")
    return root
