"""Reserves along 100,000 endowment paths, against scalar quadrature of the paper's formula."""

import math

import numpy as np
from common import LAW, LIFE, RATES, announce, in_turns
from scipy.integrate import quad

import reserving_lib as rl
from reserving_lib import products
from reserving_lib.notebook import running_means

TIMES, PATHS, FEW = np.linspace(0, 10, 51), 100_000, 20
ENDOWMENT = products.endowment(1e5, 10)
LEVEL = products.premiums(10)
REDUCED = products.premiums(10, 0.04, 0.2)
PLAIN_PREMIUM, PREMIUM = (rl.premium(ENDOWMENT, x, LIFE, RATES) for x in (LEVEL, REDUCED))


def survival(t, s):
    growth = math.exp(LAW.alpha2 * (30 + s)) - math.exp(LAW.alpha2 * (30 + t))
    return math.exp(-LAW.alpha0 * (s - t) - LAW.alpha1 / LAW.alpha2 * growth)


def price(h, r, reduction):
    """Of 1 after h years, less `reduction` if the rate is then at least 4%."""
    a, b, sigma = RATES.a, RATES.b, RATES.sigma
    loading, twice = (1 - math.exp(-a * h)) / a, (1 - math.exp(-2 * a * h)) / (2 * a)
    bond = math.exp(-(r - b) * loading - b * h + (sigma / a) ** 2 * (h - 2 * loading + twice) / 2)
    if reduction == 0:
        return bond
    excess = b + (r - b) * math.exp(-a * h) - (sigma * loading) ** 2 / 2 - 0.04
    return bond * (1 - reduction * math.erfc(-excess / (sigma * math.sqrt(2 * twice))) / 2)


def scalar_reserve(t, r, premium, reduction):
    income = quad(lambda s: survival(t, s) * price(s - t, r, reduction), t, 10)[0] if t < 10 else 0
    return 1e5 * survival(t, 10) * price(10 - t, r, 0) - premium * income


def baseline(rates):
    return [
        [
            scalar_reserve(t, r, PREMIUM, 0.2) - scalar_reserve(t, r, PLAIN_PREMIUM, 0)
            for t, r in zip(TIMES.tolist(), path, strict=True)
        ]
        for path in rates.tolist()
    ]


def difference():
    return rl.reserve(PLAIN_PREMIUM * LEVEL - PREMIUM * REDUCED, LIFE, RATES)


if __name__ == "__main__":
    announce()
    few = RATES.sample(TIMES, FEW).rate
    values = baseline(few)
    slow, fast = in_turns(
        lambda: baseline(few), lambda: running_means(difference(), TIMES, [PATHS], 0), rounds=4
    )
    print(f"largest gap between the two: {np.abs(difference()(TIMES, few) - values).max():.1e}")
    print(f"scalar quadrature: {slow / FEW * 1e3:.2f} ms a path")
    print(f"reserving_lib, with sampling: {fast:.2f} s for {PATHS:,} paths")
    print(f"ratio per path: {slow / FEW / (fast / PATHS):,.0f}")
