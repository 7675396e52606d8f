"""Tables, curves and histories from files as people download or save them."""

from .curves import read_curve
from .histories import read_rate_history
from .mortality import read_counts, read_mortality

__all__ = ["read_counts", "read_curve", "read_mortality", "read_rate_history"]
