"""Books beside a loop over `rl.reserve`: users' products, and dynamic lapses.

Each book is timed on its first valuation, so its time includes every table that it needs.
"""

import tempfile
from types import SimpleNamespace

import numpy as np
import polars as pl
from common import LAW, RATES, announce, best

import reserving_lib as rl
from reserving_lib import products

MANY = 200_000
LIMITS = {"A": 100_000, "B": 250_000}
YEARLY = [0.10, 0.08, 0.05]
BY_RATE = [[0.04, 0.0], [0.08, 0.3]]


def ordinary(p):
    amount = min(p.benefit, LIMITS[p.band]) if p.rider else p.benefit
    if p.age > 45:
        cover = rl.OnTransition(amount * (1 - rl.time / p.term), end=p.term)
    else:
        cover = rl.OnTransition(amount, end=p.term) + rl.LumpSum(amount / 2, at=p.term)
    return cover, rl.Annuity(p.premium, end=p.term, frequency=12)


@rl.vectorized
def decreasing(p):
    cover = rl.OnTransition(p.benefit * (1 - rl.time / p.term), end=p.term)
    return cover, rl.Annuity(p.premium, end=p.term, frequency=12)


def compare(name, book, value_book, value_one, few):
    policies = [SimpleNamespace(**row) for row in book.head(few).rows(named=True)]
    loop, values = best(lambda: [value_one(p) for p in policies], 2)
    took, found = best(value_book, 1)
    sizes = np.maximum(book["benefit"], found["benefits"])[:few]
    gap = ((found["reserve"][:few] - pl.Series(values)).abs() / sizes).max()
    each = took / len(book)
    print(
        f"{name}: {each * 1e6:.1f} µs a policy, the loop {loop / few * 1e3:.1f} ms,",
        f"ratio {loop / few / each:,.0f}; largest gap {gap:.0e}",
    )


def own_product(product, table):
    book = rl.examples.synthetic_policies(MANY).filter(pl.col("product") != "pension")
    band = pl.col("sex").replace({"F": "A", "M": "B"})
    book = book.with_columns(product=pl.lit("own"), band=band, rider=pl.col("benefit") % 2 == 0)

    def one(p):
        cover, premiums = product(p)
        return rl.reserve(cover - premiums, rl.Life(table, p.age), RATES)(p.duration, RATES.r0)

    def all_of_them():
        return rl.value_policies(book, rl.Basis(RATES, table), products={"own": product})

    compare(f"a user's product, {product.__name__}", book, all_of_them, one, 500)


def of_the_paper(p):
    if p.product == "endowment":
        premiums = products.premiums(p.term, p.threshold, p.adjustment)
        return products.endowment(p.benefit, p.term) - p.premium * premiums
    pension = products.pension(p.benefit, p.term, 120 - p.age, p.threshold, p.adjustment)
    return pension - p.premium * products.premiums(p.term)


def with_lapses(p, pays_reserve):
    contract = of_the_paper(p)
    by_year = sum(
        -np.log1p(-chance) * (rl.time >= year) * (rl.time < end)
        for year, (chance, end) in enumerate(zip(YEARLY, [1, 2, np.inf], strict=True))
    )
    lapses = (by_year + np.interp(rl.short_rate, *np.transpose(BY_RATE))) * (rl.time < p.term)
    life = rl.MultiState({("alive", "dead"): LAW, ("alive", "lapsed"): lapses}, p.age)
    if pays_reserve:
        technical = rl.reserve(contract, rl.Life(LAW, p.age), rl.ConstantRate(0.02))
        contract += rl.OnTransition(rl.maximum(technical, 0), "lapsed", end=p.term)
    return rl.reserve(contract, life, RATES)(p.duration, RATES.r0)


def with_dynamic_lapses(name, pays_reserve):
    book = rl.examples.synthetic_policies(10 * MANY).filter(product=name).head(MANY)
    # Another last digit for each book keeps it from using the tables of the one before.
    by_rate = np.multiply(BY_RATE, 1 + 1e-12 * (len(name) + 0.5 * pays_reserve)).tolist()
    lapse = {"yearly": YEARLY, "by_rate": by_rate, "pays": "nothing"}
    if pays_reserve:
        lapse |= {"pays": "technical reserve", "technical_rate": 0.02}
    compare(
        f"the paper's {name}, dynamic lapses paid {lapse['pays']}",
        book,
        lambda: rl.value_policies(book, rl.Basis(RATES, LAW, lapse=lapse)),
        lambda p: with_lapses(p, pays_reserve),
        few=40,
    )


if __name__ == "__main__":
    announce()
    with tempfile.TemporaryDirectory() as folder:
        mortality = rl.read_mortality(rl.examples.write_files(folder)["mortality"])
    own_product(ordinary, mortality)
    own_product(decreasing, mortality)
    for contract_name in ("endowment", "pension"):
        for is_paid in (False, True):
            with_dynamic_lapses(contract_name, is_paid)
