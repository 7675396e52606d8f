"""A million and ten million policies, file to file, with and without lapses."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from common import LAW, RATES, announce, best, command

import reserving_lib as rl
from reserving_lib import products

MILLION, FEW = 1_000_000, 900
LAST = "5047499"  # 0.2.0
REAL = """\
[rates]
model = "hull-white"
a = 0.1
sigma = 0.01
curve = "curve.csv"
[mortality]
file = "mortality.csv"
"""
LAPSES = "[lapse]\nyearly = [0.1, 0.08, 0.05]\n"
BY_RATE = "by_rate = [[0.04, 0.0], [0.08, 0.3]]\n"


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


def run(source, basis, release=None):
    """Seconds and megabytes."""
    return command("value", source, "--basis", basis, "--out", source.with_stem("out"), old=release)


def of_the_paper(folder, basis):
    few = rl.examples.synthetic_policies(FEW)
    loop, values = best(lambda: [alone(p) for p in few.rows(named=True)], 2)
    gaps = np.abs(rl.value_policies(few, basis)["reserve"].to_numpy() - values)
    print(
        f"loop over reserve: {loop / FEW * 1e3:.2f} ms a policy;",
        f"largest gap {(gaps / few['benefit'].to_numpy()).max():.0e} of the benefit",
    )

    real = folder / "real.toml"
    real.write_text(REAL)
    source = written(folder / "book.csv", rl.examples.synthetic_policies, 1)
    rounds = [[run(source, basis, LAST), run(source, basis), run(source, real)] for _ in range(4)]
    (old, _), (paper, memory), (table, _) = np.min(rounds, axis=0)
    faster = loop / FEW / (paper / MILLION)
    print(f"1 million: {paper:.1f} s, {memory:.0f} MB, {faster:.0f} times the loop")
    print(f"  at {LAST}: {old:.1f} s, ratio {paper / old:.2f}")
    print(f"  on a table with Hull-White: {table:.1f} s, ratio {table / paper:.2f}")
    source = written(folder / "book.csv", rl.examples.synthetic_policies, 10)
    seconds, memory = run(source, basis)
    print(f"10 million: {seconds:.0f} s, {memory:.0f} MB, {seconds / paper:.1f} times 1 million")


def with_lapses(folder, name, policies, by_rates):
    source = written(folder / "book.csv", policies, 1)
    basis = folder / "lapses.toml"
    for by_rate in by_rates:
        found = []
        for pays in ('"nothing"', '"technical reserve"\ntechnical_rate = 0.02'):
            basis.write_text(f"valuation_date = 2026-12-31\n{REAL}{LAPSES}{by_rate}pays = {pays}\n")
            found.append(run(source, basis))
        (nothing, _), (reserve, memory) = found
        print(
            f"1 million {name}, {'dynamic lapses' if by_rate else 'lapses by year'}: paid nothing",
            f"{nothing:.1f} s, paid a technical reserve {reserve:.1f} s and {memory:.0f} MB,",
            f"ratio {reserve / nothing:.2f}",
        )


def couples(count, seed, first_id):
    """The covers of `synthetic_book`, on two lives."""
    book = rl.examples.synthetic_book(count, seed, first_id=first_id)
    covers = pl.when(pl.col("product") == "term").then(pl.lit("first_death"))
    return book.drop("benefit_frequency", "escalation", "guarantee").with_columns(
        product=covers.otherwise(pl.lit("second_death")),
        term=pl.col("term").fill_null(25),
        second_birth_date=pl.col("birth_date").dt.offset_by("1000d"),
    )


def main(folder):
    of_the_paper(folder, rl.examples.write_files(folder)["basis"])
    print("on a table with Hull-White")
    with_lapses(folder, "of synthetic_book", rl.examples.synthetic_book, ["", BY_RATE])
    with_lapses(folder, "couples", couples, [""])


def written(path, policies, millions):
    with path.open("wb") as file:
        for k in range(millions):
            policies(MILLION, k, first_id=k * MILLION + 1).write_csv(file, include_header=k == 0)
    return path


if __name__ == "__main__":
    announce()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
