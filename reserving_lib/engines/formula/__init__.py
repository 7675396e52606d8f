"""The formula engine: closed-form prices of each payment, integrated over payment time."""

from .engine import Formula

__all__ = ["Formula"]
