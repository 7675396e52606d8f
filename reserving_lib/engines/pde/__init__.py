"""Thiele's equation: spectral elements in r, Fourier series in y, Radau steps in time."""

from .engine import PDE
from .explicit import Explicit

__all__ = ["PDE", "Explicit"]
