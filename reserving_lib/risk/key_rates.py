"""Key rates: where on the curve the risk of a reserve lies.

A key rate is the spot rate at a key maturity. The sensitivity to the k-th is the derivative of V(0)
as the spot rates move by a tent, which is 1 at that maturity and 0 at the others. The tents add up
to 1, so the sensitivities add up to the derivative in a parallel shift. A nested reserve moves too
if it is on the same curve, as `rates.sameness` says.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._checks import numbers, warn
from .._types import Array
from ..engines.engine import Query
from ..problem.payments import OnDates
from ..problem.problem import Problem
from ..rates.curve import Curve
from ..rates.hull_white import HullWhite
from ..rates.model import RateModel
from ..rates.sameness import is_on_curve
from ..valuation.valuation import Shift, Valuation
from .sensitivity import derivative_along

# A step moves no forward rate by much more than this, since thresholds are on the short rate.
# Under an American option the PDE is less accurate, and a wider step magnifies its error less.
_FORWARD_STEP = 5e-4
_FORWARD_STEP_IF_AMERICAN = 2e-3


def key_rates(valuation: Valuation, maturities: ArrayLike) -> Array:
    model = valuation.rates
    if not isinstance(model, HullWhite):
        raise ValueError(
            f"key rates need a Curve or a HullWhite model, but this reserve is under "
            f"{type(model).__name__}, which has no curve to shift; see delta and sensitivity"
        )
    keys = np.atleast_1d(numbers("maturities", maturities, at_least=0))
    if keys.ndim > 1 or not len(keys) or (np.diff(keys) <= 0).any():
        raise ValueError("maturities must be a list of years that rise, with none repeated")

    is_american = bool(valuation.problem().american_options)
    forward_step = _FORWARD_STEP_IF_AMERICAN if is_american else _FORWARD_STEP
    forward_step = max(forward_step, valuation.engine.bump)  # A noisy engine asks for more.

    _warn_if_too_sparse(model, keys, valuation.problem())
    found = []
    for key in keys:
        shift_by = partial(_of_one_key, model.curve, keys, key)
        step = forward_step / _forward_move(keys, key)
        name = f"key rate at {key:g} years"
        found.append(derivative_along(valuation, shift_by, step, _at_issue, name))
    return np.array(found)


def _warn_if_too_sparse(model: HullWhite, keys: Array, problem: Problem) -> None:
    """A tent is applied at the curve's own maturities, and the curve interpolates between them.

    So each payment's duration at a key, with its dates weighted alike, is held against the tent's.
    """
    curve = model.curve
    # A sensitivity may differ from the textbook's by this share of a payment's whole duration.
    off_the_tent = 0.01
    trial_change = 1e-4
    month = 1 / 12
    for key in keys:
        moved = _moved_at(curve, keys, key, trial_change)
        for payment in problem.payments:
            times = payment.own_times
            if not isinstance(payment, OnDates):
                times = np.arange(payment.start, payment.end, month)
            years = np.maximum(times - model.observed_at, 0)
            durations = (moved.growth(years) - curve.growth(years)) / trial_change
            by_the_tent = years * np.interp(years, keys, (keys == key) * 1.0)
            if abs(np.sum(durations - by_the_tent)) > off_the_tent * years.sum():
                warn(
                    f"the curve has too few maturities for these keys, so its shift at {key:g} "
                    "years is no tent between them. For the textbook's key rates, value on "
                    "Curve(t, curve.discount(t)) with the same options, and a t for every quarter"
                )
                return


def _at_issue(valuation: Valuation) -> Query:
    return valuation.ask(0.0, r=None, y=None, state=None)


def _forward_move(keys: Array, key: float) -> float:
    """If spot rates move by h(t), forward rates move by h + t h'. This is about its largest."""
    nearest = np.abs(keys[keys != key] - key).min(initial=np.inf)
    return 1 + key / nearest


def _moved_at(curve: Curve, keys: Array, key: float, offset: float) -> Curve:
    return curve.shifted(dict.fromkeys(keys, 0.0) | {key: offset})


def _of_one_key(curve: Curve, keys: Array, key: float, offset: float) -> Shift:
    moved = _moved_at(curve, keys, key, offset)

    def on_the_moved_curve(rates: RateModel) -> RateModel:
        if isinstance(rates, HullWhite) and is_on_curve(rates, curve):
            return replace(rates, curve=moved)
        return rates

    return Shift(rates=on_the_moved_curve)
