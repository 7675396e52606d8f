"""Derivatives in the basis, by differences of whole valuations.

The change reaches into a nested reserve wherever that has the same model, or the same law.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass, replace
from functools import cache, partial

import numpy as np

from .._checks import choice, names, units_known
from .._types import Array, LikeInput
from ..contracts.amounts import Amount, same_expression
from ..engines.engine import Query, shaped
from ..engines.formula.engine import Formula
from ..engines.simulation.engine import MonteCarlo
from ..lives.chain import AnyTransition, Chain
from ..lives.intensity import Intensity
from ..lives.life import JointLife, MultiState
from ..lives.mortality import is_constant_force
from ..numerics.differences import Room, differentiate
from ..problem.problem import Estimate, Point, Problem
from ..rates.model import RateModel
from ..rates.sameness import is_same_model
from ..valuation.valuation import Shift, Valuation
from .derivatives import warn_if_noisy, warn_if_none

# These steps are large against the engines' noise. The difference errs by their sixth power.
_STEPS = {"a": 1e-3, "b": 2e-4, "gamma": 1e-2, "mortality": 1e-2}
# Any other parameter changes by this share of itself, and by at least this much.
_RELATIVE_STEP = 1e-2
_LEAST_STEP = 1e-5

_CLEAR_OF_ZERO = 1 - 1e-9  # A parameter may fall by this share of itself, and so stays positive.


def sensitivity(
    valuation: Valuation,
    parameter: str,
    to: str | Sequence[str],
    ask: Callable[[Valuation], Query],
) -> LikeInput:
    """The derivative in a parameter of the rate model, or in "mortality", where `ask` says."""
    choice("parameter", parameter, [*valuation.rates.parameters, "mortality"])
    centre = 1.0 if parameter == "mortality" else getattr(valuation.rates, parameter)
    step = _STEPS.get(parameter, max(_RELATIVE_STEP * abs(centre), _LEAST_STEP))
    may_be_negative = parameter == "gamma" or centre < 0
    room_below = math.inf if may_be_negative else centre * _CLEAR_OF_ZERO

    def shift_by(offset: float) -> Shift:
        if parameter == "mortality":
            return _of_mortality(valuation.life, to, factor=centre + offset)
        return _of_parameter(valuation.rates, parameter, centre + offset)

    name = f"sensitivity to {parameter}"
    return derivative_along(valuation, shift_by, step, ask, name, room_below)


def derivative_along(
    valuation: Valuation,
    shift_by: Callable[[float], Shift],
    step: float,
    ask: Callable[[Valuation], Query],
    name: str,
    room_below: float = math.inf,
) -> LikeInput:
    """The derivative at offset 0 of the reserve under `shift_by(offset)`, where `ask` says.

    No offset is below `-room_below`. If there is no derivative, a warning calls it `name`.
    """
    # A changed model may have no formula, as when CIR gets some noise.
    method = "auto" if isinstance(valuation.engine, Formula) else valuation.engine.name

    @cache
    def shifted_by(offset: float) -> tuple[Valuation, Query]:
        with units_known():
            shift = shift_by(offset)
        shifted = valuation.changed(shift, method, valuation.options)
        return shifted, ask(shifted)

    @cache
    def estimate_at(offset: float) -> Estimate:
        """At every point, since one solve serves them all."""
        shifted, query = shifted_by(offset)
        return shifted.engine.estimate(query)

    def moved(index: int, offset: float) -> tuple[Problem, Point]:
        _, query = shifted_by(offset)
        point = Point(query.t[index], query.r[index], query.y[index], query.states[index])
        return query.problem, point

    def sample(offsets: Array, index: Array) -> tuple[Array, Array]:
        estimates = [estimate_at(offset) for offset in offsets.tolist()]
        values = np.array([np.ravel(estimate.value)[index] for estimate in estimates])
        errors = np.array([np.ravel(estimate.error)[index] for estimate in estimates])
        return values, errors

    query = ask(valuation)
    room = Room(np.full(len(query.t), room_below), above=np.full(len(query.t), math.inf))
    size = query.problem.scale_at(query.t)
    found = differentiate(sample, 1, step, size, room, is_smooth=_is_smooth(query))
    warn_if_none(found, query.t, query.r, name)
    if isinstance(valuation.engine, MonteCarlo):
        for index, value in enumerate(found.value):
            around = room_below, math.inf
            warn_if_noisy(valuation.engine, partial(moved, index), 1, step, around, value, name)
    return shaped(found.value, query.shape)


def _is_smooth(query: Query) -> bool:
    """Under noise, only a choice on the date of a Bermudan option makes a kink."""
    problem = query.problem
    if problem.is_deterministic:
        return False
    offers = (problem.surrender_value(points) for _, points in query.by_state())
    has_choice_now = any(np.isfinite(offered).any() for offered in offers)
    return not has_choice_now or bool(problem.american_options)


def _of_parameter(model: RateModel, parameter: str, value: float) -> Shift:
    if not is_dataclass(model):
        raise ValueError(f"a {type(model).__name__} must be a dataclass, to move {parameter}")
    changed = replace(model, **{parameter: value})
    return Shift(rates=lambda rates: changed if is_same_model(rates, model) else rates)


def _of_mortality(outer: MultiState, to: str | Sequence[str], factor: float) -> Shift:
    targets = names("to", to)
    outer.chain.indices(targets)  # This refuses an unknown state.
    laws = [transition.intensity for transition in _transitions_into(outer, targets)]
    if not laws:
        raise ValueError(f"this life has no transition to {to}")

    def scaled_chain(life: MultiState) -> Chain:
        transitions = life.chain.transitions
        candidates = _transitions_into(life, targets)
        if not candidates:
            # A life whose states go by other names shares a law, but not a mere number.
            candidates = [x for x in transitions if not is_constant_force(x.intensity)]
        shared = [x for x in candidates if any(_same_law(x.intensity, law) for law in laws)]
        scaled = (x.scaled(factor) if x in shared else x for x in transitions)
        return replace(life.chain, transitions=tuple(scaled))

    return Shift(chain=scaled_chain)


def _transitions_into(life: MultiState, targets: tuple[str, ...]) -> list[AnyTransition]:
    if isinstance(life, JointLife) and "dead" in targets:  # Either death is mortality.
        return list(life.chain.transitions)
    return [x for x in life.chain.transitions if life.states[x.target] in targets]


def _same_law(first: Intensity | Amount, second: Intensity | Amount) -> bool:
    if isinstance(first, Amount) and isinstance(second, Amount):
        return same_expression(first, second)
    if isinstance(first, Amount) or isinstance(second, Amount):
        return False
    return bool(first == second)
