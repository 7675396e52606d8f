"""The engine that a user's `method` and options ask for."""

import inspect
from collections.abc import Callable
from typing import TypedDict

from .._checks import choice, unknown
from ..contracts.terms import NoFormulaError
from ..engines.engine import Engine
from ..engines.explicit import Explicit
from ..engines.formula.engine import Formula
from ..engines.pde.engine import PDE
from ..engines.simulation.engine import MonteCarlo
from ..problem.problem import Problem
from ..rates.model import Seed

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


def engine_for(problem: Problem, method: str, options: EngineOptions) -> Engine:
    """The method "auto" is the formula if there is one, and otherwise the PDE."""
    choice("method", method, ["auto", *_ENGINES])
    kind = _ENGINES[PDE.name if method == "auto" else method]
    for name in options:
        allowed = inspect.signature(kind).parameters
        if name not in allowed:
            raise unknown(f"option for method={method!r}:", name, allowed)
    engine = kind(**options)

    if method == "auto":
        return Formula() if _has_formula(problem) else engine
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
