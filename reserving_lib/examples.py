"""Synthetic files and policies to try things on. They describe no real lives or markets."""

import datetime as dt
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import whole
from .lives.mortality import GompertzMakeham
from .rates.model import Seed, generator
from .rates.vasicek import Vasicek

if TYPE_CHECKING:
    import polars as pl

__all__ = ["synthetic_book", "synthetic_policies", "write_files"]

_BASIS = """\
format_version = 1

[rates]
model = "vasicek"
a = 0.1
b = 0.02
sigma = 0.01
r0 = 0.03

[mortality]
law = "gompertz-makeham"
alpha0 = 0.00127529
alpha1 = 2.51137e-6
alpha2 = 0.1271853
"""


def synthetic_policies(count: int, seed: Seed = 0, *, first_id: int = 1) -> "pl.DataFrame":
    """`count` policies of the paper's nine products, whose ages, terms and thresholds all differ.

    >>> rl.examples.synthetic_policies(5).shape
    (5, 11)
    """
    import polars as pl

    from .portfolio.products.catalogue import OF_THE_PAPER

    names = list(OF_THE_PAPER)
    count, rng = whole("count", count), generator(seed)
    code = rng.integers(len(names), size=count)
    product = np.array(names)[code]
    retiring = np.isin(product, ["pension", "reinsurance"])
    age = rng.uniform(20, 55, count)
    term = np.where(retiring, rng.uniform(62, 70, count) - age, rng.uniform(5, 30, count))
    duration = rng.uniform(0, term + 20 * (product == "pension"))
    benefit = np.where(retiring, rng.uniform(5e3, 3e4, count), rng.uniform(2e4, 3e5, count))
    # The rough worth of each product's benefit, so that premiums are of a sensible size.
    worth = np.array([0.8, 8.0, 0.85, 0.2, 0.55, 0.003, 0.01, 1.0, 0.08])[code]
    return pl.DataFrame(
        {
            "policy_id": _ids(first_id, count),
            "product": pl.Series(names).gather(code),
            "sex": pl.Series(["F", "M"]).gather(rng.integers(2, size=count)),
            "age": age.round(6),
            "term": term.round(6),
            "duration": duration.round(6),
            "benefit": benefit.round(),
            "premium": (benefit * worth / term).round(2),
            "threshold": rng.uniform(0.015, 0.05, count).round(6),
            "adjustment": rng.uniform(0.05, 0.5, count).round(4),
            "rate_integral": (duration * rng.uniform(0.01, 0.04, count)).round(6),
        }
    )


def synthetic_book(count: int, seed: Seed = 0, *, first_id: int = 1) -> "pl.DataFrame":
    """`count` policies as an insurer keeps them on 31 December 2026, with dates and codes.

    They are term covers, mixed endowments, whole-life policies and annuities in payment.

    >>> sorted(set(rl.examples.synthetic_book(100)["product"]))
    ['annuity', 'mixed_endowment', 'term', 'whole_life']
    """
    import polars as pl

    count, rng = whole("count", count), generator(seed)
    code = rng.choice(4, count, p=[0.35, 0.4, 0.1, 0.15])
    term = np.where(code < 2, rng.choice([10, 15, 20, 25], count), np.nan)
    annuity, paying = code == 3, np.where(code == 2, 20, term)
    age = np.where(annuity, rng.uniform(60, 70, count), rng.uniform(25, 55, count))
    duration = rng.uniform(0, np.nan_to_num(term, nan=18))
    issued = np.datetime64("2026-12-31") - (365.25 * duration).astype("timedelta64[D]")
    benefit = (np.array([250e3, 80e3, 60e3, 9e3])[code] * rng.lognormal(0, 0.4, count)).round(-2)
    # Rough tariffs at 2%, so that reserves are of a sensible size.
    mortality = 4e-4 + 1e-5 * np.exp(0.108 * (age + paying / 2))
    saving = 0.02 / np.expm1(0.02 * paying)
    tariff = np.choose(
        code, [1.3 * mortality, 1.02 * saving + mortality / 2, 0.008 * np.exp(age / 36), 0]
    )

    def picked(options: list[Any], *shares: float) -> pl.Series:
        return pl.Series(options).gather(rng.choice(len(options), count, p=shares))

    return pl.DataFrame(
        {
            "policy_id": _ids(first_id, count),
            "product": pl.Series(["term", "mixed_endowment", "whole_life", "annuity"]).gather(code),
            "state": picked(["A", "P", "L"], 0.94, 0.02, 0.04).set(pl.Series(annuity), "A"),
            "sex": picked(["F", "M"], 0.5, 0.5),
            "smoker": picked(["N", "S"], 0.8, 0.2),
            "birth_date": issued - (365.25 * age).astype("timedelta64[D]"),
            "issue_date": issued,
            "term": term,
            "benefit": benefit,
            "premium": (benefit * tariff).round(2),
            "premium_term": paying,
            "premium_frequency": picked([12, 1], 0.7, 0.3),
            "benefit_frequency": np.where(annuity, 12, np.nan),
            "escalation": np.where(annuity, rng.choice([0, 0.02], count), np.nan),
            "guarantee": np.where(annuity, rng.choice([0, 5, 10], count), np.nan),
        },
        nan_to_null=True,
    )


def _ids(first: int, count: int) -> "pl.Series":
    import polars as pl

    return pl.Series(np.arange(first, first + count)).cast(pl.String).str.zfill(8)


def write_files(folder: str | os.PathLike[str]) -> dict[str, Path]:
    """Write mortality.csv, curve.csv, history.csv, policies.csv and basis.toml to `folder`.

    >>> import tempfile
    >>> list(rl.examples.write_files(tempfile.mkdtemp()))
    ['mortality', 'curve', 'history', 'policies', 'basis']
    """
    ages, years = np.arange(121), np.arange(1, 121)
    hump = 4e-4 * np.exp(-(((ages - 23) / 7) ** 2))
    q = GompertzMakeham(2e-4, 9e-6, 0.108).q(ages) + hump
    spots = 0.028 - 0.008 * np.exp(-years / 6)
    days = np.cumsum(np.random.default_rng(0).integers(20, 40, 720))
    rates = Vasicek(0.6, 0.03, 0.01, 0.04).sample(days / 365.25, 1, seed=2).rate[0]
    dates = [dt.date(1960, 1, 1) + dt.timedelta(int(day)) for day in days]
    texts = {
        "mortality.csv": [
            "Synthetic mortality",
            "age,qx",
            *(f"{x},{y:.6f}" for x, y in enumerate([*q[:-1], 1])),
        ],
        "curve.csv": [
            "Synthetic curve: annually compounded",
            "maturity,spot rate",
            *map("{},{:.6f}".format, years, spots),
        ],
        "history.csv": [
            "Synthetic short rate",
            "date,rate (%)",
            *map("{},{:.3f}".format, dates, 100 * rates),
        ],
        "policies.csv": synthetic_policies(1000).write_csv().splitlines(),
        "basis.toml": _BASIS.splitlines(),
    }
    paths = {name: Path(folder) / name for name in texts}
    for name, path in paths.items():
        if path.exists() and path.read_bytes().splitlines() != [x.encode() for x in texts[name]]:
            raise FileExistsError(f"{path} exists with other content; choose another folder")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, path in paths.items():
        path.write_text("\n".join(texts[name]) + "\n", encoding="utf-8", newline="\n")
    return {path.stem: path for path in paths.values()}
