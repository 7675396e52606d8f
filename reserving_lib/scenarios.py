"""Simulated present values, and measures of their tail."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, number, numbers, whole
from .contracts.payments import Contract
from .engines.problem import Points, bind
from .engines.simulation import simulate_pool
from .lives.life import MultiState
from .rates.model import RateModel, Seed, generator, is_real_world
from .valuation import check_arguments


def simulate(
    contract: Contract,
    life: MultiState,
    rates: RateModel,
    paths: int = 100_000,
    seed: Seed = 0,
    *,
    lives: int = 1,
    measure: str = "pricing",
    steps_per_year: int = 12,
) -> Array:
    """Present values at issue, per policy, from simulated lives and rates.

    On each path `lives` independent lives share one path of the rate. Under the "pricing" measure
    the mean is the reserve at issue; "real-world" leaves out the market price of risk.
    """
    check_arguments(contract, life, rates)
    problem = replace(bind(contract, life, rates), real_world=is_real_world(measure))
    issue, lives = Points.at_issue(rates), whole("lives", lives)
    steps = whole("steps_per_year", steps_per_year)
    later = simulate_pool(problem, issue, whole("paths", paths), lives, generator(seed), steps)
    return problem.due(issue)[0] + later / lives


def _sorted_tail(losses: ArrayLike, level: float) -> tuple[Array, float]:
    """The losses from largest to smallest, and how many of them lie beyond `level`."""
    values = np.sort(numbers("losses", losses).ravel())[::-1]
    beyond = round(len(values) * (1 - number("level", level, above=0, at_most=1)), 7)
    if beyond < 1:
        raise ValueError(f"{len(values)} losses leave none beyond level={level:g}; simulate more")
    return values, beyond


def value_at_risk(losses: ArrayLike, level: float = 0.995) -> float:
    """The smallest loss that a share `level` of the losses do not exceed."""
    values, beyond = _sorted_tail(losses, level)
    return float(values[int(beyond)])


def expected_shortfall(losses: ArrayLike, level: float = 0.995) -> float:
    """The mean of the worst share 1 - `level` of the losses."""
    values, beyond = _sorted_tail(losses, level)
    count = int(beyond)
    return float((values[:count].sum() + (beyond - count) * values[count]) / beyond)
