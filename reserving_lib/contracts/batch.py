"""The one seam to `reserving_practice`: a contract that is written for many policies at once.

While a `PolicyBatch` is open, an array with one number for each of its policies may stand wherever
a number may, and `reserve` lets the batch value its own lives. At any other time an array means
what it always does, such as the dates of one lump sum.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypedDict, TypeGuard, Unpack

import numpy as np

from .._checks import number
from .._types import Array, LikeInput

if TYPE_CHECKING:
    from .amounts import Amount
    from .payments import Contract


class PolicyBatch(ABC):
    """`size` policies, for which a product is being called."""

    def __init__(self, size: int) -> None:
        self.size = size

    @abstractmethod
    def reserve_of(self, contract: "Contract", life: object, rates: object) -> "Amount | None":
        """What stands for a reserve on the batch's own lives, or None for any other `life`."""

    @contextmanager
    def opened(self) -> Iterator[None]:
        token = _OPEN_BATCH.set(self)
        try:
            yield
        finally:
            _OPEN_BATCH.reset(token)


_OPEN_BATCH: ContextVar[PolicyBatch | None] = ContextVar("batch", default=None)


def open_batch() -> PolicyBatch | None:
    return _OPEN_BATCH.get()


def is_per_policy(value: object) -> TypeGuard[Array]:
    batch = open_batch()
    return batch is not None and isinstance(value, np.ndarray) and value.shape == (batch.size,)


class Limits(TypedDict, total=False):
    """The options of `number`."""

    at_least: float
    above: float
    at_most: float
    infinite: bool


def term_of(name: str, value: object, **limits: Unpack[Limits]) -> LikeInput:
    """`number`, for a term of a contract. In a batch it may be per policy, or a truth value."""
    if type(value) in (float, int):  # This is by far the most common, so it is tested for first.
        return number(name, value, **limits)
    if is_per_policy(value):
        if value.dtype.kind not in "biuf":
            raise ValueError(f"{name} must be numbers, got {value[0]!r}")
        values = value.astype(float)
        least = number(name, values.min(), **limits)
        number(name, values.max(), **limits)
        return values if len(values) > 1 else least
    if isinstance(value, bool | np.bool_) and open_batch():
        value = float(value)
    return number(name, value, **limits)
