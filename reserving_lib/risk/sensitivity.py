"""Derivatives in the basis, by a seven-point difference of whole valuations.

The move reaches into a nested reserve wherever that has the same model, or the same law.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array, choice, names, units_known
from ..contracts.amounts import Amount, same_expression
from ..engines.formula import Formula
from ..engines.problem import Points
from ..lives.chain import Chain, Move
from ..lives.intensity import FunctionIntensity
from ..lives.life import JointLife, MultiState
from ..lives.mortality import GompertzMakeham
from ..valuation.valuation import Shift, Valuation

# Large against the engines' noise. The difference errs by their sixth power.
_STEPS = {"a": 1e-3, "b": 2e-4, "gamma": 1e-2, "mortality": 1e-2}
_SHARE, _LEAST = 1e-2, 1e-5  # for any other parameter


def sensitivity(
    valuation: Valuation, parameter: str, to: Any, value: Callable[[Valuation], Any]
) -> Any:
    """The derivative of `value` in a parameter of the rate model, or in "mortality"."""
    choice("parameter", parameter, [*valuation.rates.parameters, "mortality"])
    centre = 1.0 if parameter == "mortality" else getattr(valuation.rates, parameter)
    step = _STEPS.get(parameter, max(_SHARE * abs(centre), _LEAST))
    # Near zero the stencil leans upwards, as most parameters may not be negative.
    offsets = np.arange(-3, 4) if parameter == "gamma" or centre > 3 * step else np.arange(7)
    weights = np.linalg.solve(np.vander(offsets, increasing=True).T, np.eye(7)[1]) / step
    method = valuation.engine.name
    total = 0.0
    for level, weight in zip(centre + step * offsets, weights, strict=True):
        if parameter == "mortality":
            shift = _scaling(valuation.life, to, level)
        else:
            shift = _moving(valuation.rates, parameter, level)
        moved = valuation.changed(
            shift, "auto" if method == "formula" else method, valuation.options
        )
        total = total + weight * value(moved)
    return total if np.ndim(total) else float(total)


def _moving(model: Any, parameter: str, level: float) -> Shift:
    moved = replace(model, **{parameter: level})
    return Shift(rates=lambda rates: moved if rates == model else rates)


def _moves_into(life: MultiState, to: tuple[str, ...]) -> list[Move]:
    if isinstance(life, JointLife) and "dead" in to:  # either death is mortality
        return list(life.chain.moves)
    return [x for x in life.chain.moves if life.states[x.target] in to]


def _scaling(outer: MultiState, to: Any, factor: float) -> Shift:
    outer.chain.indices(targets := names("to", to))
    if not (laws := [x.intensity for x in _moves_into(outer, targets)]):
        raise ValueError(f"this life has no transition to {to}")

    def chain(life: MultiState) -> Chain:
        # A life whose states go by other names shares a law, but not a mere number.
        alike = _moves_into(life, targets) or [x for x in life.chain.moves if not _is_constant(x)]
        shared = [x for x in alike if any(_same_law(x.intensity, law) for law in laws)]
        return life.chain.with_intensities(
            lambda x: _times(x, factor) if x in shared else x.intensity
        )

    return Shift(chain=chain)


def _is_constant(move: Move) -> bool:
    return isinstance(move.intensity, GompertzMakeham) and move.intensity.alpha1 == 0


def _same_law(first: Any, second: Any) -> bool:
    if isinstance(first, Amount) and isinstance(second, Amount):
        return same_expression(first, second)
    if isinstance(first, Amount) or isinstance(second, Amount):
        return first is second
    if isinstance(first, FunctionIntensity) and isinstance(second, FunctionIntensity):
        return (first.function, first.factor) == (second.function, second.factor)
    return bool(first == second)


def _times(move: Move, factor: float) -> Any:
    linked = isinstance(move.intensity, Amount)
    return factor * move.intensity if linked else move.intensity.scaled(factor)
