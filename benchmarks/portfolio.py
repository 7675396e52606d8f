"""A million and ten million policies, file to file; lapses by rate; and a user's own product."""

import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
from common import LAW, RATES, RELEASE, announce, best, command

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

    def run(source, basis=files["basis"], *more, old=False):
        return command(
            "value", source, "--basis", basis, "--out", source.with_stem("out"), *more, old=old
        )

    real = folder / "real.toml"
    real.write_text(
        '[rates]\nmodel = "hull-white"\na = 0.1\nsigma = 0.01\ncurve = "curve.csv"\n'
        '[mortality]\nfile = "mortality.csv"\n'
    )
    source = written(folder / "book.csv", rl.examples.synthetic_policies, 1)
    rounds = [[run(source, old=True), run(source), run(source, real)] for _ in range(4)]
    (old, _), (paper, memory), (table, _) = np.min(rounds, axis=0)
    print(
        f"1 million: {paper:.1f} s, {memory:.0f} MB, {loop / FEW / (paper / MILLION):.0f} times "
        "the loop"
    )
    print(f"  at {RELEASE}: {old:.1f} s, ratio {paper / old:.2f} (target 1)")
    print(f"  on a table with Hull-White: {table:.1f} s, ratio {table / paper:.2f} (target 1.5)")
    source = written(folder / "book.csv", rl.examples.synthetic_policies, 10)
    seconds, memory = run(source)
    print(f"10 million: {seconds:.0f} s, {memory:.0f} MB, {seconds / paper:.1f} times 1 million")

    source = written(folder / "book.csv", rl.examples.synthetic_book, 1)
    for pays in ('"nothing"', '"technical reserve"\ntechnical_rate = 0.02'):
        lapses = (
            f"valuation_date = 2026-12-31\n{real.read_text()}[lapse]\nyearly = [0.1, 0.08, "
            f"0.05]\npays = {pays}\n"
        )
        times = []
        for more in ("", "by_rate = [[0.04, 0.0], [0.08, 0.3]]\n"):
            (folder / "lapses.toml").write_text(lapses + more)
            times.append(run(source, folder / "lapses.toml")[0])
        print(
            f"lapses that are paid {pays.splitlines()[0]}: {times[0]:.1f} s, by rate "
            f"{times[1]:.1f} s, ratio {times[1] / times[0]:.2f} (target 3)"
        )
    own_product(rl.read_mortality(files["mortality"]))


def written(path, policies, millions):
    with path.open("wb") as file:
        for k in range(millions):
            policies(MILLION, k, first_id=k * MILLION + 1).write_csv(file, include_header=k == 0)
    return path


def decreasing_cover(p):
    cover = rl.OnTransition(p.benefit * (1 - rl.time / p.term), end=p.term)
    return cover, rl.Annuity(p.premium, end=p.term, frequency=12)


def own_product(table):
    book = rl.examples.synthetic_policies(400_000).filter(pl.col("product") != "pension")
    book = book.with_columns(product=pl.lit("own"))

    def one(p):
        cover, premiums = decreasing_cover(SimpleNamespace(**p))
        return rl.reserve(cover - premiums, rl.Life(table, p["age"]), RATES)(
            p["duration"], RATES.r0
        )

    loop, values = best(lambda: [one(p) for p in book.head(FEW).rows(named=True)], 2)
    took, found = best(
        lambda: rl.value_policies(book, rl.Basis(RATES, table), products={"own": decreasing_cover})
    )
    gap = (
        np.abs(found["reserve"][:FEW].to_numpy() - values) / book["benefit"][:FEW].to_numpy()
    ).max()
    print(
        f"a user's product on a table: {took / len(book) * 1e6:.1f} µs a policy,",
        f"{loop / FEW / (took / len(book)):.0f} times a loop (target 200); largest gap {gap:.0e}",
    )


if __name__ == "__main__":
    announce()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
