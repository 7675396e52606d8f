"""At-the-money swaptions under Hull-White, by Jamshidian's decomposition.

A payer swaption with expiry T is a put, struck at 1, on a bond that pays the strike as its coupon.
Let w_i be the forward price of that bond's i-th payment. At the money, the w_i add up to 1. Under
the T-forward measure the short rate at T is normal, with the variance v = σ² (1 - exp(-2aT)) / 2a.
If it lies x above its mean, that payment is worth

    w_i exp(-B_i x - B_i² v / 2),  where B_i = (1 - exp(-a (T_i - T))) / a.

The bond is at par for a single x*, also if its coupon is negative. The put is therefore a sum of
puts on the payments, each struck at its value there, and its forward price is

    Σ w_i (Φ(z + B_i √v) - Φ(z)),  where z = x* / √v.

Bachelier's formula for the same price is volatility × √(T / 2π) × the swap's forward annuity.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._checks import numbers
from .._types import Array
from .curve import Curve, coupon_schedule
from .gaussian import Decay


class Swaptions(NamedTuple):
    """What the curve alone says of some swaptions."""

    expiries: Array  # (swaption,)
    annuities: Array  # (swaption,): the forward price of 1 a year over the swap.
    strikes: Array  # (swaption,): the forward swap rate.
    after_expiry: Array  # (swaption, payment): the years from expiry to each payment.
    weights: Array  # (swaption, payment): w.

    def volatilities(self, a: float, sigma: float) -> Array:
        """The normal volatilities that give the same prices as Hull-White."""
        if sigma == 0:
            return np.zeros(len(self.expiries))
        deviation = sigma * np.sqrt(Decay(2 * a, self.expiries).loading)  # (swaption,)
        spreads = Decay(a, self.after_expiry).loading * deviation[:, None]  # B √v
        z = _at_par(self.weights, spreads)[:, None]
        prices = np.vecdot(self.weights, ndtr(z + spreads) - ndtr(z))
        return prices / self.annuities / np.sqrt(self.expiries / (2 * math.pi))


def swaption_years(name: str, given: ArrayLike) -> Array:
    """Checked expiries or tenors."""
    years = numbers(name, given)
    # Expiries and tenors lie between these years. A longer one was most likely given in months.
    shortest = 1 / 366
    longest = 100
    outside = years[(years < shortest) | (years > longest)]
    if len(outside):
        raise ValueError(f"{name} must be years, from a day to {longest}, got {outside[0]:g}")
    return years


def swaptions_on(curve: Curve, expiries: Array, tenors: Array, coupons_per_year: int) -> Swaptions:
    """`expiries` and `tenors` are flat, and one curve both discounts and projects."""
    after_expiry, accruals = coupon_schedule(tenors, coupons_per_year)
    growth_to_expiry = curve.growth(expiries)[:, None]
    bonds = np.exp(growth_to_expiry - curve.growth(expiries[:, None] + after_expiry))
    annuities = np.vecdot(accruals, bonds)
    strikes = (1 - bonds[:, -1]) / annuities
    payments = strikes[:, None] * accruals
    payments[:, -1] += 1
    return Swaptions(expiries, annuities, strikes, after_expiry, payments * bonds)


def _at_par(weights: Array, spreads: Array) -> Array:
    """z, by Newton's method on log(received / paid).

    The buyer of the bond pays par and any negative coupons. One of the two sides is a single
    exponential, so that function is convex or concave, and Newton's method cannot fail.
    """
    z = np.zeros(len(weights))
    receipts = np.maximum(weights, 0)
    outlays = np.maximum(-weights, 0)
    # The price is at a maximum in x*, so a bond that misses par by this much changes no digit of
    # it.
    par_miss = 1e-11
    most_newton_steps = 50
    with np.errstate(all="ignore"):  # An overflow ends in the error below.
        for _ in range(most_newton_steps):
            bonds = np.exp(-spreads * (z[:, None] + spreads / 2))  # As shares of their forwards.
            received = np.vecdot(receipts, bonds)
            paid = 1 + np.vecdot(outlays, bonds)
            miss = np.log(received / paid)
            if np.abs(miss).max(initial=0) < par_miss:
                return z
            slopes = -spreads * bonds
            miss_slope = np.vecdot(receipts, slopes) / received - np.vecdot(outlays, slopes) / paid
            z -= miss / miss_slope
    raise ValueError("bond prices overflow at this sigma; check that it is a decimal")
