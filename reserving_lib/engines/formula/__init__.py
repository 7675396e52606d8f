"""The formula engine: closed-form prices of each payment, integrated over payment time."""

from .engine import Formula, as_bonds

__all__ = ["Formula", "as_bonds"]
