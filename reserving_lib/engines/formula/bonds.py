"""A reserve of fixed payments as a few bonds, so that a share of it has a closed-form price.

The paper's ceded pension is Σ expected payment × exp(A - B r), over thousands of payment times.
Since exp(-B r) is smooth in B, a polynomial through a few loadings stands in for all of them.
"""

import numpy as np

from ..._types import Array
from ...contracts.amounts import Bonds
from ...numerics.polynomials import gauss, lagrange
from ...problem.expected_payments import expected_after
from ...problem.problem import Point, Problem
from ...rates.model import AffineModel
from .payment_time import LIFE_NODES

_FEWEST_NODES = 16  # One more is added for each two years of the highest loading.
_MOST_NODES = 64
_LEAST_LOADING = 1e-9  # This keeps the nodes apart if nothing is paid later.


def as_bonds(problem: Problem, t: float, state: int) -> Bonds:
    """The reserve at `t`, of payments that ignore the rate."""
    assert isinstance(problem.rates, AffineModel)
    times, amounts = _expected_amounts(problem, t, state)
    level, loading = problem.rates.bond_terms(t, times - t)
    highest = max(loading.max(), _LEAST_LOADING)
    nodes = gauss(min(_FEWEST_NODES + int(highest / 2), _MOST_NODES)).nodes
    shares = lagrange(nodes, loading / highest)  # (payment time, node)
    return Bonds(weights=amounts * np.exp(level) @ shares, loadings=highest * nodes)


def _expected_amounts(problem: Problem, t: float, state: int) -> tuple[Array, Array]:
    """Times from `t` on, and what is expected at each. Running payments lie on Gauss nodes."""
    times = [np.array([t])]
    amounts = [problem.due(Point(t, 0.0, 0.0, state).repeated())]
    later = problem.within(t)
    if not later.payments:
        return times[0], amounts[0]

    life = expected_after(later, t, state, LIFE_NODES)
    for lump_sums in life.dated:
        dates = life.edges[lump_sums.edges]
        times.append(dates)
        amounts.append(lump_sums.weights * lump_sums.amount.at(dates, 0, 0))
    for payment in life.running:
        weights = payment.paid[..., 0] * life.substeps.weights(LIFE_NODES)  # (substep, node)
        nodes = life.node_times(LIFE_NODES)[weights != 0]
        times.append(nodes)
        amounts.append(weights[weights != 0] * payment.amount.at(nodes, 0, 0))
    return np.concatenate(times), np.concatenate(amounts)
