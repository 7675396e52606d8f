"""Thiele's equation, the paper's Theorem 3.2, for the reserve V_i(t, r, y) in each state i:

    ∂V_i/∂t + drift ∂V_i/∂r + volatility² / 2 ∂²V_i/∂r² + r ∂V_i/∂y - r V_i
        + g_i + Σ_j μ_ij (h_ij + V_j - V_i) = 0.

Here g_i is the annuity in state i, μ_ij the intensity of a transition and h_ij the claim on it.
Going backwards, V_i jumps by each lump sum f_i on its date.

`sweep` takes the steps in time, on the grid in r of `space`. `engine` repeats that on finer and
finer grids from `refinement`, until two agree. For payments that depend on y, `y_series` and
`y_bands` add a Fourier series. The other modules serve what the paper does not have.
"""
