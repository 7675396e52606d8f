"""Derivatives in the basis, by differences of whole valuations.

The move reaches into a nested reserve wherever that has the same model, or the same law.
"""

import math
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from .._checks import choice, names, units_known
from .._types import Array
from ..contracts.amounts import Amount
from ..contracts.trees import same_expression
from ..engines.formula.engine import Formula
from ..lives.chain import AnyTransition, Chain
from ..lives.life import JointLife, MultiState
from ..lives.mortality import GompertzMakeham
from ..numerics.differences import Room, differentiate
from ..problem.points import Points
from ..valuation.valuation import Query, Shift, Valuation, shaped
from .derivatives import warn_if_none

# Large against the engines' noise. The difference errs by their sixth power.
_STEPS = {"a": 1e-3, "b": 2e-4, "gamma": 1e-2, "mortality": 1e-2}
_SHARE, _LEAST = 1e-2, 1e-5  # for any other parameter


def sensitivity(
    valuation: Valuation, parameter: str, to: Any, ask: Callable[[Valuation], Query]
) -> Any:
    """The derivative in a parameter of the rate model, or in "mortality", where `ask` says."""
    choice("parameter", parameter, [*valuation.rates.parameters, "mortality"])
    centre = 1.0 if parameter == "mortality" else getattr(valuation.rates, parameter)
    step = _STEPS.get(parameter, max(_SHARE * abs(centre), _LEAST))
    method = "auto" if isinstance(valuation.engine, Formula) else valuation.engine.name

    @cache
    def estimates(offset: float) -> Array:
        """Values and errors at every point, since one solve serves them all."""
        with units_known():
            if parameter == "mortality":
                shift = _scaling(valuation.life, to, centre + offset)
            else:
                shift = _moving(valuation.rates, parameter, centre + offset)
        moved = valuation.changed(shift, method, valuation.options)
        return np.reshape(ask(moved).answer(moved.estimate, 2), (2, -1))

    def sample(offsets: Array, index: Array) -> tuple[Array, Array]:
        found = np.array([estimates(x)[:, index] for x in offsets.tolist()])  # (offset, 2, point)
        return found[:, 0], found[:, 1]

    query = ask(valuation)
    problem, points = query.problem, Points(query.t, query.r, query.y, 0)
    # Most parameters may not be negative, so the stencil never passes zero.
    lower = math.inf if parameter == "gamma" or centre < 0 else centre * (1 - 1e-9)
    room = Room(np.full(len(points.t), lower), np.full(len(points.t), math.inf))
    has_choice_now = np.isfinite(
        [problem.surrender_value(x).max() for _, x in query.groups()]
    ).any()
    # Under noise, a holder's choice makes a kink only on one of the dates of a right.
    may_kink = has_choice_now and not problem.american_options
    is_smooth = not (problem.rates.is_certain or may_kink)
    found = differentiate(sample, 1, step, problem.scale_at(points.t), room, is_smooth)
    warn_if_none(found, points, f"sensitivity to {parameter}")
    return shaped(found.value, query.shape)


def _moving(model: Any, parameter: str, level: float) -> Shift:
    if not is_dataclass(model):
        raise ValueError(f"a {type(model).__name__} must be a dataclass, to move {parameter}")
    moved: Any = replace(model, **{parameter: level})  # type: ignore[type-var]
    return Shift(rates=lambda rates: moved if rates == model else rates)


def _moves_into(life: MultiState, to: tuple[str, ...]) -> list[AnyTransition]:
    if isinstance(life, JointLife) and "dead" in to:  # either death is mortality
        return list(life.chain.transitions)
    return [x for x in life.chain.transitions if life.states[x.target] in to]


def _scaling(outer: MultiState, to: Any, factor: float) -> Shift:
    outer.chain.indices(targets := names("to", to))
    if not (laws := [x.intensity for x in _moves_into(outer, targets)]):
        raise ValueError(f"this life has no transition to {to}")

    def chain(life: MultiState) -> Chain:
        # A life whose states go by other names shares a law, but not a mere number.
        alike = _moves_into(life, targets) or [
            x for x in life.chain.transitions if not _is_constant(x)
        ]
        shared = [x for x in alike if any(_same_law(x.intensity, law) for law in laws)]
        scaled = (x.scaled(factor) if x in shared else x for x in life.chain.transitions)
        return replace(life.chain, transitions=tuple(scaled))

    return Shift(chain=chain)


def _is_constant(move: AnyTransition) -> bool:
    return isinstance(move.intensity, GompertzMakeham) and move.intensity.alpha1 == 0


def _same_law(first: Any, second: Any) -> bool:
    if isinstance(first, Amount) and isinstance(second, Amount):
        return same_expression(first, second)
    if isinstance(first, Amount) or isinstance(second, Amount):
        return False
    return bool(first == second)
