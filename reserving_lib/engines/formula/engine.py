"""Sums and integrals, over payment time, of survival weights times closed-form prices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._cells import (
    gauss,
    integrate,
    interpolate,
    lagrange,
    subdivide,
    sum_series,
    to_series,
)
from ..._checks import Array
from ...contracts.amounts import evaluate
from ...contracts.terms import NoFormulaError, Term, Terms
from ...lives.life import LONGEST_STEP
from ...rates.gaussian import AffineModel, GaussianModel
from ..engine import Engine
from ..problem import Estimate, Points, Problem, Stream
from ..schedule import Flow, Schedule, plan
from .jet import Jet, derivative
from .laws import GaussianLaw, is_gaussian, law_of

_NODES = 16
_TOLERANCE = 1e-10
_WORTH_INTERPOLATING = 400
_BATCH = 60_000  # array elements at a time, to stay in cache
_FIRST_CELL = np.array([0.0, 0.02, 0.08, 0.3])


class Formula(Engine):
    name = "formula"

    def check(self, problem: Problem) -> None:
        if not isinstance(problem.rates, AffineModel):
            raise NoFormulaError("a Diffusion has no closed-form bond prices")
        for stream in problem.streams:
            if stream.profile.terms is None:
                raise NoFormulaError(stream.profile.no_formula)
            if stream.profile.uses_integral and not is_gaussian(problem.rates):
                raise NoFormulaError("under CIR the average rate has no closed-form law")
            for term in stream.profile.terms:
                if term.reserve is not None:
                    _check_nested(problem, stream, term)

    def value(self, problem: Problem, points: Points) -> Estimate:
        value = self._at_points(problem, points, 0)
        return Estimate(value, 10 * _TOLERANCE * np.maximum(problem.scale, np.abs(value)))

    def derivative(self, problem: Problem, points: Points, order: int) -> Array:
        flowing = [x for x in problem.streams if x.dates is None and x.profile.rough]
        if problem.rates._deterministic and flowing:
            # The time at which a fixed path crosses a threshold moves with r.
            return super().derivative(problem, points, order)
        return self._at_points(problem, points, order)

    def mean(self, problem: Problem, t: float, state: int) -> float:
        """The real-world mean of the reserve at `t`, with any payment due then."""
        rates = problem.rates
        assert isinstance(rates, GaussianModel)
        law = rates._moments(0.0, t, real_world=True)
        r, y = (np.array([mean(rates.r0)]) for mean in (law.rate_mean, law.integral_mean))
        start = np.array(
            [[law.rate_variance, law.covariance], [law.covariance, law.integral_variance]]
        )
        total = 0.0
        for stream in problem.within(t - 2e-10, t).streams:
            if stream.dates is not None and stream.target is None and stream.state == state:
                due = GaussianLaw(rates, t, np.zeros(1), r, y, start)
                total += stream.weight[0] * _price(due, stream.profile.terms, np.array([t]))[0]
        if (later := problem.within(t)).streams:
            total += _value(later, _expected(later, t, state), r, y, 0, start)[0]
        return float(total)

    def as_bonds(self, problem: Problem, t: float) -> tuple[Array, Array]:
        """The reserve at `t` of payments that ignore the rate, as a few exponentials in r."""
        assert isinstance(problem.rates, AffineModel)
        times, amounts = (
            [np.array([t])],
            [problem.due(Points(np.array([t]), np.zeros(1), np.zeros(1), 0))],
        )
        if (later := problem.within(t)).streams:
            schedule = _expected(later, t, 0)
            for lumps in schedule.lumps:
                times.append(schedule.edges[lumps.edge])
                amounts.append(lumps.weight * evaluate(lumps.profile.amount, times[-1], 0, 0))
            for flow in schedule.flows:
                times.append(schedule.node_times(_NODES).ravel())
                weights = (flow.density[..., 0] * schedule.node_weights(_NODES)).ravel()
                amounts.append(weights * evaluate(flow.profile.amount, times[-1], 0, 0))
        level, loading = problem.rates._bond_terms(t, np.concatenate(times) - t)
        # exp(-B r) is smooth in B, so a few loadings stand in for all of them.
        top = max(loading.max(), 1e-9)
        nodes = gauss(min(16 + int(top / 2), 64))[0]
        return np.concatenate(amounts) * np.exp(level) @ lagrange(nodes, loading / top), top * nodes

    def _at_points(self, problem: Problem, points: Points, order: int) -> Array:
        result = np.zeros(len(points.t))
        for t, group in points.by_time():
            later, r, y = problem.within(t), points.r[group], points.y[group]
            for by_integral, part in enumerate(later.by_integral()):
                if not part.streams:
                    continue
                value = partial(_value, part, _expected(part, t, points.state), order=order)
                if by_integral:
                    result[group] += value(r, y)
                else:
                    result[group] += _over_rates(part, value, r, order)
        return result


def _over_rates(problem: Problem, value: Callable[..., Array], r: Array, order: int) -> Array:
    def at(rates: Array) -> Array:
        return value(rates, np.zeros(len(rates)))

    many = len(r) > _WORTH_INTERPOLATING
    if many and order == 0 and not problem.rates._deterministic and len(np.unique(r[:5000])) > 150:
        return interpolate(at, r, problem.rate_breaks, _TOLERANCE * problem.scale)
    distinct, index = np.unique(r, return_inverse=True)
    return at(distinct)[index]


def _check_nested(problem: Problem, stream: Stream, term: Term) -> None:
    assert term.reserve is not None
    if stream.dates is None:
        raise NoFormulaError("a reserve is paid out over a period, not on fixed dates")
    if not is_gaussian(problem.rates):
        raise NoFormulaError("a reserve is paid out under CIR")
    if term.reserve._as_bonds(float(stream.dates[0])) is None:
        raise NoFormulaError(
            "it pays out a reserve that has no formula, or whose own payments depend on the rate"
        )


def _expected(problem: Problem, t: float, state: int) -> Schedule:
    return plan(problem, subdivide(problem.edges(t), LONGEST_STEP), _NODES).seen_from(state)


def _price(law: Any, terms: Terms | None, times: Array) -> Any:
    total: Any = 0.0
    for term, weight in (terms or {}).items():
        powers = term.rate_power, term.average_power, term.threshold
        for factor in term.of_time:
            weight = weight * evaluate(factor, times, 0.0, 0.0)  # type: ignore[assignment]
        if term.reserve is None:
            total = total + law.bond * (law.expect(*powers) * weight)
            continue
        bonds = term.reserve._as_bonds(times.item())
        assert bonds is not None
        for share, loading in zip(*bonds, strict=True):
            tilted = law.with_bond(loading)
            total = total + tilted.bond * (tilted.expect(*powers) * (weight * share))
    return total


def _value(
    problem: Problem, schedule: Schedule, r: Array, y: Array, order: int, start: Array | None = None
) -> Array:
    t, total = schedule.edges[0], np.zeros(len(r))

    def price(terms: Terms | None, tau: Array, row: Array) -> Array:
        rate = Jet(r[row], 1.0) if order else r[row]
        law = law_of(problem.rates, t, tau, rate, y[row], start)
        values = derivative(_price(law, terms, t + tau), order)
        return np.broadcast_to(values, np.broadcast(tau, row).shape)

    for lumps in schedule.lumps:
        runs = np.arange(len(lumps.edge))[:, None] if lumps.profile.nested else [slice(None)]
        for run in runs:
            tau = schedule.edges[lumps.edge[run]] - t
            for rows in _batches(len(r), len(tau)):
                total[rows] += price(lumps.profile.terms, tau, rows[:, None]) @ lumps.weight[run]
    tolerance = _TOLERANCE * problem.scale * 30**order
    for flow in schedule.flows:
        # Each threshold on its own, so that a narrow corridor cannot slip between two nodes.
        terms = flow.profile.terms or {}
        for cut in dict.fromkeys(term.threshold for term in terms):
            part = {term: weight for term, weight in terms.items() if term.threshold == cut}
            total += _flow_value(schedule, flow, partial(price, part), len(r), tolerance)
    return total


def _batches(count: int, each: int) -> list[Array]:
    return np.array_split(np.arange(count), min(count, -(-count * max(each, 1) // _BATCH)))


def _flow_value(
    schedule: Schedule,
    flow: Flow,
    price: Callable[[Array, Array], Array],
    count: int,
    tolerance: float,
) -> Array:
    """Integrate over x, whose whole part counts the cells in which the payment runs."""
    cells, running = schedule.cells, np.flatnonzero(flow.density.any(axis=(1, 2)))
    if not len(running):
        return np.zeros(count)
    begin = (schedule.edges[cells.step] - schedule.edges[0] + cells.offset)[running]
    width = cells.width[running]
    series = flow.density[running, :, 0] @ to_series(_NODES) * width[:, None]
    edges = np.arange(len(running) + 1.0)
    if begin[0] == 0:
        edges = np.concatenate([_FIRST_CELL, edges[1:]])

    def integrand(rows: Array, row: Array, x: Array) -> Array:
        # Many rows refine the same cells, so the life's weights are worked out once for each.
        _, first, repeat = np.unique(x[:, 0] + 1j * x[:, 1], return_index=True, return_inverse=True)
        cell = np.minimum(x[first, :1].astype(int), len(running) - 1)
        local = x[first] - cell
        # Prices move like the square root of the time ahead; squaring x smooths that out.
        squared = begin[cell] == 0
        stretch, local = np.where(squared, 2 * local, 1.0), np.where(squared, local**2, local)
        weight = sum_series(series, cell, local) * stretch
        tau = begin[cell] + width[cell] * local
        return weight[repeat] * price(tau[repeat], rows[row])

    return np.concatenate(
        [
            integrate(partial(integrand, rows), len(rows), edges, tolerance)
            for rows in _batches(count, len(edges) * _NODES)
        ]
    )
