"""Fitting Hull-White to 400 swaptions, against QuantLib on the same quotes and objective."""

import numpy as np
from common import CURVE, SAMPLES, announce, in_turns
from quantlib_swaptions import calibrate, set_up

import reserving_lib as rl

YEARS = np.arange(1, 21)


def quotes():
    """Normal volatilities as (expiry, tenor), and what they are."""
    file = SAMPLES / "rates" / "eur_swaption_normal_vols.csv"
    if file.exists():
        table = np.loadtxt(file, delimiter=",", skiprows=1, usecols=YEARS, max_rows=len(YEARS))
        return table, "euro quotes"
    smooth = rl.HullWhite(0.02, 0.007, CURVE).swaption_volatility(YEARS[:, None], YEARS)
    return smooth * (1 - 0.4 * np.exp(-YEARS[:, None] * YEARS / 10)), "a stand-in for euro quotes"


def against_quantlib():
    table, name = quotes()
    expiries, tenors = np.meshgrid(YEARS, YEARS, indexing="ij")
    model, helpers = set_up(CURVE, expiries.ravel(), tenors.ravel(), table.ravel(), 1)

    def fit():
        return rl.HullWhite.fit(CURVE, YEARS, YEARS, table)

    ours, theirs = in_turns(fit, lambda: calibrate(model, helpers), rounds=3)
    a, sigma = calibrate(model, helpers)
    fitted = fit()
    print(f"{table.size} swaptions, {name}, which are missed by {1e4 * fitted.miss:.1f} bp:")
    print(f"  ours {ours * 1e3:.1f} ms: a = {fitted.a:.7f}, sigma = {fitted.sigma:.8f}")
    print(f"  QuantLib {theirs * 1e3:.0f} ms, without its set-up: a = {a:.7f}, sigma = {sigma:.8f}")
    print(f"  ratio {theirs / ours:.0f}")


if __name__ == "__main__":
    announce()
    against_quantlib()
