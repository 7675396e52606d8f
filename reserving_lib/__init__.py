"""Life-insurance reserves whose payments depend on interest rates.

The public names are those in `__all__`, and the modules `plots` and `notebook`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import examples, products
from ._checks import AccuracyWarning
from ._version import __version__
from .contracts.amounts import average_rate, maximum, minimum, short_rate, time
from .contracts.payments import Annuity, Contract, LumpSum, OnTransition
from .lives.intensity import GompertzMakeham
from .lives.life import Life, MultiState
from .lives.table import MortalityTable
from .portfolio.basis import Basis, read_basis
from .rates.cir import CIR
from .rates.curve import Curve
from .rates.diffusion import Diffusion
from .rates.gaussian import ConstantRate, HullWhite, Vasicek
from .rates.history import RateHistory
from .readers import read_counts, read_curve, read_mortality, read_rate_history
from .scenarios import expected_shortfall, simulate, value_at_risk
from .valuation import Reserve, premium, reserve, solve_for

if TYPE_CHECKING:
    from .portfolio.fields import PolicyError
    from .portfolio.run import value_file, value_policies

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
    "Life",
    "LumpSum",
    "MortalityTable",
    "MultiState",
    "OnTransition",
    "PolicyError",
    "RateHistory",
    "Reserve",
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
    "read_mortality",
    "read_rate_history",
    "reserve",
    "short_rate",
    "simulate",
    "solve_for",
    "time",
    "value_at_risk",
    "value_file",
    "value_policies",
]

_NEED_POLARS = {"PolicyError": "fields", "value_file": "run", "value_policies": "run"}


def __getattr__(name: str) -> Any:
    if name in _NEED_POLARS:
        return getattr(import_module(f".portfolio.{_NEED_POLARS[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
