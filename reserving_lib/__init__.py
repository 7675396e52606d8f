"""Life-insurance reserves whose payments depend on interest rates.

The public names are those in `__all__`, and the modules `plots` and `notebook`.
"""

from . import products
from ._checks import AccuracyWarning
from ._version import __version__
from .contracts.amounts import average_rate, maximum, minimum, short_rate, time
from .contracts.payments import Annuity, Contract, LumpSum, OnTransition
from .lives.intensity import GompertzMakeham
from .lives.life import Life, MultiState
from .lives.table import MortalityTable
from .rates.cir import CIR
from .rates.curve import Curve
from .rates.diffusion import Diffusion
from .rates.gaussian import ConstantRate, HullWhite, Vasicek
from .rates.history import RateHistory
from .scenarios import expected_shortfall, simulate, value_at_risk
from .valuation import Reserve, premium, reserve, solve_for
