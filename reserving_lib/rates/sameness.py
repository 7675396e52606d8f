"""When the model of a nested reserve is the outer one: for values, derivatives and books alike.

Random models are the same if their contents are. A deterministic rate is the same only if it is the
very object, since a technical rate may happen to equal the market's and must not move with it.
"""

from dataclasses import fields, is_dataclass

import numpy as np

from .curve import Curve
from .hull_white import HullWhite
from .model import RateModel, guarded


def is_same_model(inner: RateModel, outer: RateModel) -> bool:
    if inner is outer:
        return True
    if not _have_same_contents(inner, outer):
        return False
    if isinstance(outer, HullWhite) and outer.a == 0:  # A bare curve gets a new model each time.
        return is_on_curve(inner, outer.curve)
    return not guarded(inner).is_certain


def is_on_curve(inner: RateModel, curve: Curve) -> bool:
    """The same rule, for key rates, which move a curve whatever the model around it."""
    if not isinstance(inner, HullWhite):
        return False
    return inner.curve is curve or (not inner.is_certain and _are_equal(inner.curve, curve))


def _have_same_contents(first: RateModel, second: RateModel) -> bool:
    """A fitted model has the coefficients of its class, and its quotes do not count."""
    for coefficient in ("drift_at", "volatility_at"):
        if getattr(type(first), coefficient) is not getattr(type(second), coefficient):
            return False
    own = _contents(first)
    other = _contents(second)
    if own.keys() != other.keys():
        return False
    return all(_are_equal(own[name], other[name]) for name in own)


def _contents(model: RateModel) -> dict[str, object]:
    if is_dataclass(model):
        return {field.name: getattr(model, field.name) for field in fields(model) if field.compare}
    return vars(model)


def _are_equal(first: object, second: object) -> bool:
    if isinstance(first, Curve) and isinstance(second, Curve):
        parts = ("maturities", "discount_factors", "interpolation", "extrapolate")
        return all(_are_equal(getattr(first, name), getattr(second, name)) for name in parts)
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return np.array_equal(first, second)  # type: ignore[arg-type]
    return bool(first == second)
