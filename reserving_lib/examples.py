"""Synthetic files and policies to try things on. They describe no real lives or markets."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ._checks import whole
from .lives.mortality import GompertzMakeham
from .rates.model import Seed, generator
from .rates.vasicek import Vasicek
from .readers.files import FilePath

if TYPE_CHECKING:
    import polars as pl

__all__ = ["synthetic_policies", "write_files"]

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
    """A book of all nine products, in which ages, terms, durations and thresholds all differ."""
    import polars as pl

    from .portfolio.catalogue import RELEASED

    PRODUCTS = tuple(RELEASED)
    count, rng = whole("count", count), generator(seed)
    code = rng.integers(len(PRODUCTS), size=count)
    product = np.array(PRODUCTS)[code]
    retiring = np.isin(product, ["pension", "reinsurance"])
    age = rng.uniform(20, 55, count)
    term = np.where(retiring, rng.uniform(62, 70, count) - age, rng.uniform(5, 30, count))
    duration = rng.uniform(0, term + 20 * (product == "pension"))
    benefit = np.where(retiring, rng.uniform(5e3, 3e4, count), rng.uniform(2e4, 3e5, count))
    # The rough worth of each product's benefit, so that premiums are of a sensible size.
    worth = np.array([0.8, 8.0, 0.85, 0.2, 0.55, 0.003, 0.01, 1.0, 0.08])[code]
    return pl.DataFrame(
        {
            "policy_id": pl.Series(np.arange(first_id, first_id + count))
            .cast(pl.String)
            .str.zfill(8),
            "product": pl.Series(PRODUCTS).gather(code),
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


def write_files(folder: FilePath) -> dict[str, Path]:
    """Write mortality.csv, curve.csv, history.csv, policies.csv and basis.toml, all synthetic."""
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
        path.write_text("\n".join(texts[name]) + "\n")
    return {path.stem: path for path in paths.values()}
