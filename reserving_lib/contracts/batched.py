"""Contracts whose terms differ from policy to policy, so that a product is written once."""

from abc import ABC, abstractmethod
from typing import Any

from .._checks import number


class Batched(ABC):
    """Stands for one number a policy. It follows NumPy's arithmetic; a payment only keeps it."""

    @abstractmethod
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest of its numbers."""

    @abstractmethod
    def as_amount(self) -> Any:
        """The same numbers, as a leaf of an expression."""


def term_of(name: str, value: Any, **limits: Any) -> Any:
    """`number`, for a term of a contract that may be `Batched`."""
    if not isinstance(value, Batched):
        return number(name, value, **limits)
    for extreme in value.extremes():
        number(name, extreme, **limits)
    return value
