"""Smith and Wilson's discount factors, whose forward rate tends to an ultimate one.

With ω the ultimate forward rate as a force, and u the maturities whose prices are known,

    P(t) = exp(-ω t) (1 + Σ_j H(t, u_j) w_j),
    H(t, u) = α min(t, u) - exp(-α max(t, u)) sinh(α min(t, u)).

The weights w solve the linear equations that give each u its price. Past the last u, the gap
between the forward rate and ω dies away at the speed α. Nothing keeps P positive: it turns negative
in the end if the last forward rate exceeds ω + α.
"""

import numpy as np

from .._types import Array

_LARGEST_MISS = 1e-7  # The weights must give back each known price to this share of it.


def smith_wilson(
    times: Array, maturities: Array, prices: Array, ultimate_force: float, alpha: float
) -> Array:
    """P at the rising `times`, given the `prices` of 1 paid at `maturities`."""
    relative_prices = prices * np.exp(ultimate_force * maturities)
    among_known = _kernel(maturities, maturities, alpha)
    weights = np.linalg.solve(among_known, relative_prices - 1)
    misses = (1 + among_known @ weights) / relative_prices - 1
    if not np.abs(misses).max() < _LARGEST_MISS:
        raise ValueError(
            f"Smith-Wilson cannot pass through these {len(maturities)} maturities with "
            f"alpha = {alpha:g}; use fewer maturities, or a larger alpha"
        )

    factors = np.exp(-ultimate_force * times) * (1 + _kernel(times, maturities, alpha) @ weights)
    if (factors <= 0).any():
        raise ValueError(
            f"the discount factor at {times[factors <= 0][0]:g} years would not be positive, "
            "because the curve's forward rates lie too far above ufr; raise alpha or ufr"
        )
    return factors


def _kernel(times: Array, maturities: Array, alpha: float) -> Array:
    """H, as (time, maturity). The sinh is multiplied out, so that it cannot overflow."""
    earlier = alpha * np.minimum.outer(times, maturities)
    later = alpha * np.maximum.outer(times, maturities)
    twice_damped_sinh = -np.exp(earlier - later) * np.expm1(-2 * earlier)
    return earlier - twice_damped_sinh / 2
