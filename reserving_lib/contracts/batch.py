"""Contracts whose terms differ from policy to policy.

While a book calls a product for several policies at once, an array with one number for each of
them may stand wherever a number may. At any other time an array means what it always does, such as
the dates of one lump sum.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypedDict, TypeGuard, Unpack

import numpy as np

from .._checks import number
from .._types import Array, LikeInput

_POLICIES = ContextVar("policies", default=0)


class Limits(TypedDict, total=False):
    """The options of `number`."""

    at_least: float
    above: float
    at_most: float
    infinite: bool


@contextmanager
def terms_for(policies: int) -> Iterator[None]:
    """Within this block, contracts are made for so many policies of a book at once."""
    token = _POLICIES.set(policies)
    try:
        yield
    finally:
        _POLICIES.reset(token)


def is_for_a_book() -> bool:
    return _POLICIES.get() > 0


def is_per_policy(value: object) -> TypeGuard[Array]:
    return isinstance(value, np.ndarray) and is_for_a_book() and value.shape == (_POLICIES.get(),)


def term_of(name: str, value: object, **limits: Unpack[Limits]) -> LikeInput:
    """`number`, for a term of a contract. In a book it may be per policy, or a truth value."""
    if type(value) in (float, int):  # This is by far the most common, so it is tested for first.
        return number(name, value, **limits)
    if is_per_policy(value):
        if value.dtype.kind not in "biuf":
            raise ValueError(f"{name} must be numbers, got {value[0]!r}")
        values = value.astype(float)
        least = number(name, values.min(), **limits)
        number(name, values.max(), **limits)
        return values if len(values) > 1 else least
    if isinstance(value, bool | np.bool_) and is_for_a_book():
        value = float(value)
    return number(name, value, **limits)
