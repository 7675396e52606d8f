"""Thiele's equation, for the reserve V_i(t, r, y) in each state i:

    ∂V_i/∂t + drift ∂V_i/∂r + volatility² / 2 ∂²V_i/∂r² + r ∂V_i/∂y - r V_i
        + b_i + Σ_j q_ij (b_ij + V_j - V_i) = 0.

Here b_i is the annuity in state i, q_ij the intensity of a move and b_ij the payment on it. Going
backwards, V jumps by each lump sum on its date. The discretisation is spectral elements in r
(`rate_grid`), a Fourier series in y (`y_bands`), and Radau steps in time (`sweep`).
"""

from .engine import PDE
from .moments import has_moment_equation

__all__ = ["PDE", "has_moment_equation"]
