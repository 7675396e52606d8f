"""Life-insurance reserves whose payments depend on interest rates.

The public names are those in `__all__`, and the modules `plots` and `notebook`. The examples in
their docstrings assume `import numpy as np` and `import reserving_lib as rl`.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from . import products
from ._checks import AccuracyWarning
from ._version import __version__
from .contracts.amounts import average_rate, maximum, minimum, short_rate, spot_rate, time
from .contracts.payments import Annuity, Contract, LumpSum, OnTransition
from .contracts.surrender import Surrender
from .lives.life import JointLife, Life, MultiState
from .lives.mortality import GompertzMakeham
from .lives.table import MortalityTable
from .rates.cir import CIR
from .rates.curve import Curve
from .rates.diffusion import Diffusion
from .rates.history import RateHistory
from .rates.hull_white import HullWhite
from .rates.model import RateModel
from .rates.vasicek import ConstantRate, Vasicek
from .reserves import Reserve, reserve
from .risk.losses import expected_shortfall, simulate, value_at_risk
from .valuation.premiums import premium, solve_for

if TYPE_CHECKING:
    from reserving_practice.portfolio.basis.basis import Basis
    from reserving_practice.portfolio.basis.file import read_basis
    from reserving_practice.portfolio.policies.faults import PolicyError
    from reserving_practice.portfolio.products.product import vectorized
    from reserving_practice.portfolio.run import value_file, value_policies
    from reserving_practice.readers import (
        read_counts,
        read_curve,
        read_improvement,
        read_mortality,
        read_rate_history,
    )

    from . import examples

__all__ = [
    "CIR",
    "AccuracyWarning",
    "Annuity",
    "Basis",
    "ConstantRate",
    "Contract",
    "Curve",
    "Diffusion",
    "GompertzMakeham",
    "HullWhite",
    "JointLife",
    "Life",
    "LumpSum",
    "MortalityTable",
    "MultiState",
    "OnTransition",
    "PolicyError",
    "RateHistory",
    "RateModel",
    "Reserve",
    "Surrender",
    "Vasicek",
    "__version__",
    "average_rate",
    "examples",
    "expected_shortfall",
    "maximum",
    "minimum",
    "premium",
    "products",
    "read_basis",
    "read_counts",
    "read_curve",
    "read_improvement",
    "read_mortality",
    "read_rate_history",
    "reserve",
    "short_rate",
    "simulate",
    "solve_for",
    "spot_rate",
    "time",
    "value_at_risk",
    "value_file",
    "value_policies",
    "vectorized",
]

# The released names that `reserving_practice` defines, with the module of each. Like `plots` and
# `notebook`, they load on first use.
_IN_PRACTICE = {
    "Basis": "portfolio.basis.basis",
    "PolicyError": "portfolio.policies.faults",
    "read_basis": "portfolio.basis.file",
    "read_counts": "readers.counts",
    "read_curve": "readers.curves",
    "read_improvement": "readers.improvement",
    "read_mortality": "readers.mortality",
    "read_rate_history": "readers.histories",
    "value_file": "portfolio.run",
    "value_policies": "portfolio.run",
    "vectorized": "portfolio.products.product",
}


if find_spec("reserving_practice") is None:  # The rest of the library works without it.
    __all__ = [name for name in __all__ if name not in (*_IN_PRACTICE, "examples")]


def __getattr__(name: str) -> Any:
    if name in ("examples", "plots", "notebook"):
        return import_module(f".{name}", __name__)
    if name in _IN_PRACTICE:
        return getattr(import_module(f"reserving_practice.{_IN_PRACTICE[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
