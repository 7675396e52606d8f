"""Life-insurance reserves whose payments depend on interest rates.

The public names are those in `__all__`, and the modules `plots` and `notebook`. The examples in
their docstrings assume `import numpy as np` and `import reserving_lib as rl`.
"""

from importlib import import_module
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
    from . import examples
    from .portfolio.basis.basis import Basis
    from .portfolio.basis.file import read_basis
    from .portfolio.policies.faults import PolicyError
    from .portfolio.products.product import vectorized
    from .portfolio.run import value_file, value_policies
    from .readers import (
        read_counts,
        read_curve,
        read_improvement,
        read_mortality,
        read_rate_history,
    )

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

# What stands around the core loads on first use.
_AROUND = {
    "Basis": ".portfolio.basis.basis",
    "read_basis": ".portfolio.basis.file",
    "PolicyError": ".portfolio.policies.faults",
    "vectorized": ".portfolio.products.product",
    "value_file": ".portfolio.run",
    "value_policies": ".portfolio.run",
    **{name: ".readers" for name in __all__ if name.startswith("read_") and name != "read_basis"},
}


def __getattr__(name: str) -> Any:
    if name in ("examples", "plots", "notebook"):
        return import_module(f".{name}", __name__)
    if name in _AROUND:
        return getattr(import_module(_AROUND[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
