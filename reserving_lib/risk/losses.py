"""Simulated present values, and measures of their tail."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._checks import number, numbers, whole
from .._types import Array
from ..contracts.payments import Contract
from ..engines.simulation.populations import DrawnPopulation
from ..engines.simulation.stepping import Stepper
from ..engines.simulation.surrender_rule import TIE
from ..lives.life import MultiState
from ..numerics.times import before
from ..problem.problem import Point
from ..rates.curve import Curve
from ..rates.model import RateModel, Seed, generator, measure_named
from ..valuation.valuation import Valuation


def simulate(
    contract: Contract,
    life: MultiState,
    rates: RateModel | Curve,
    paths: int = 100_000,
    seed: Seed = 0,
    *,
    lives: int = 1,
    measure: str = "pricing",
    steps_per_year: int = 12,
) -> Array:
    """Present values at issue, per policy, from simulated lives and rates.

    Each is the sum of the payments that happen on one path, discounted by exp(-∫r).

    Parameters
    ----------
    paths, seed : how many, and from which seed.
    lives : the lives that share each path of the rate. Given that path, they are independent.
    measure : under "pricing" the mean is the reserve at issue; "real-world" leaves out the market
        price of risk.
    steps_per_year : for continuous payments, and dynamic intensities.

    Examples
    --------
    >>> losses = rl.simulate(rl.LumpSum(1, at=10), rl.Life(0.02, 40), rl.ConstantRate(0))
    >>> sorted(set(losses.tolist())), round(float(losses.mean()), 2)
    ([0.0, 1.0], 0.82)
    """
    valuation = Valuation(contract, life, rates, "pde")
    problem = valuation.problem()
    paths = whole("paths", paths)
    lives = whole("lives", lives)
    rng = generator(seed)
    steps_per_year = whole("steps_per_year", steps_per_year)
    law = measure_named(measure)

    issue = Point.at_issue(valuation.rates)
    (offered,) = problem.surrender_value(issue.repeated())
    tie = TIE * problem.scale_at(0.0)
    if math.isfinite(offered) and offered + tie >= valuation.at_issue().value:
        return np.full(paths, offered)
    (due,) = problem.due(issue.repeated())
    if not before(0.0, problem.end):
        return np.full(paths, due)
    stepper = Stepper(problem, issue, DrawnPopulation, lives, steps_per_year, law)
    return due + stepper.present_values(paths, rng) / lives


def _sorted_tail(losses: ArrayLike, level: float) -> tuple[Array, float]:
    """The losses from largest to smallest, and how many of them lie beyond `level`."""
    values = np.sort(numbers("losses", losses).ravel())[::-1]
    share_beyond = 1 - number("level", level, above=0, at_most=1)
    count_decimals = 7  # Without rounding, 100 × (1 - 0.95) would not be a whole 5.
    beyond = round(len(values) * share_beyond, count_decimals)
    if beyond < 1:
        raise ValueError(f"{len(values)} losses leave none beyond level={level:g}; simulate more")
    return values, beyond


def value_at_risk(losses: ArrayLike, level: float = 0.995) -> float:
    """The smallest loss that a share `level` of the `losses` do not exceed.

    >>> rl.value_at_risk(range(1, 101), level=0.95)
    95.0
    """
    values, beyond = _sorted_tail(losses, level)
    return float(values[int(beyond)])


def expected_shortfall(losses: ArrayLike, level: float = 0.995) -> float:
    """The mean of the worst share 1 - `level` of the `losses`.

    >>> rl.expected_shortfall(range(1, 101), level=0.95)
    98.0
    """
    values, beyond = _sorted_tail(losses, level)
    count = int(beyond)
    of_whole_losses = values[:count].sum()
    of_the_next = (beyond - count) * values[count]
    return float((of_whole_losses + of_the_next) / beyond)
