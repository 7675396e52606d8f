"""A million and ten million policies, file to file, against a loop over `reserve`."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from common import LAW, RATES, announce, best, command

import reserving_lib as rl
from reserving_lib import products

MILLION, FEW = 1_000_000, 900


def alone(p):
    life, end = rl.Life(LAW, p["age"]), 120 - p["age"]
    name, size, term, level, change = (
        p[x] for x in ("product", "benefit", "term", "threshold", "adjustment")
    )
    makers = {
        "endowment": lambda: products.endowment(size, term),
        "term": lambda: products.term_insurance(size, term),
        "pension": lambda: products.pension(size, term, end, level, change),
        "binary_endowment": lambda: products.binary_endowment(
            size * (1 + change), size, term, level
        ),
        "reinsurance": lambda: products.reinsurance(
            rl.reserve(products.pension(size, term, end), life, RATES), term, level, change
        ),
    }
    benefits = makers[name]() if name in makers else getattr(products, name)(size, term, level)
    premiums = p["premium"] * products.premiums(term, level, change * (name == "endowment"))
    return rl.reserve(benefits - premiums, life, RATES)(p["duration"], RATES.r0, p["rate_integral"])


def main(folder):
    files = rl.examples.write_files(folder)
    few = rl.examples.synthetic_policies(FEW)
    loop, values = best(lambda: [alone(p) for p in few.rows(named=True)], 2)
    gaps = np.abs(rl.value_policies(few, files["basis"])["reserve"].to_numpy() - values)
    print(
        f"loop over reserve: {loop / FEW * 1e3:.2f} ms a policy;",
        f"largest gap {(gaps / few['benefit'].to_numpy()).max():.0e} of the benefit",
    )

    def run(label, millions, source, basis):
        seconds, memory = command(
            "value", source, "--basis", basis, "--out", source.with_stem("out")
        )
        ratio = loop / FEW / (seconds / millions / MILLION)
        print(
            f"{millions:2} million, {label}: {seconds:.1f} s, {memory:.0f} MB,",
            f"{ratio:.0f} times the loop above",
        )

    real = folder / "real.toml"
    real.write_text(
        '[rates]\nmodel = "hull-white"\na = 0.1\nsigma = 0.01\ncurve = "curve.csv"\n'
        '[mortality]\nfile = "mortality.csv"\n'
    )
    for millions in (1, 10):
        source = folder / "book.csv"
        with source.open("wb") as file:
            for k in range(millions):
                part = rl.examples.synthetic_policies(MILLION, k, first_id=k * MILLION + 1)
                part.write_csv(file, include_header=k == 0)
        pl.scan_csv(source, schema=part.schema).sink_parquet(source.with_suffix(".parquet"))
        run("CSV", millions, source, files["basis"])
        run("Parquet", millions, source.with_suffix(".parquet"), files["basis"])
        if millions == 1:
            run("CSV, with a table and a curve", millions, source, real)


if __name__ == "__main__":
    announce()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
