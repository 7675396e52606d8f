"""How the time to read a file grows with its size: ten times the rows or columns, in one run."""

import datetime as dt
import tempfile
import time
from functools import partial
from pathlib import Path

import reserving_lib as rl

TENORS = ["3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y"]
AGES = range(50, 70)
CURVE = {"name": "1980-01-02", "quote": "spot", "compounding": "annual"}


def dates(count):
    return [dt.date(1980, 1, 1) + dt.timedelta(k) for k in range(count)]


def rates():
    return [2 + k / 10 for k in range(len(TENORS))]


def q(age):
    return round(1e-4 * 1.08**age, 6)


def wide_curves(count):
    return [["Date", *TENORS], *([x, *rates()] for x in dates(count))]


def curves_by_years(count):
    return [["years:", *range(1, 11)], *([x, *rates()] for x in dates(count))]


def long_curves(count):
    rows = [[x, *point] for x in dates(count) for point in zip(TENORS, rates(), strict=True)]
    return [["date", "maturity", "rate"], *rows]


def ecb_curves(count):
    rows = [[f"YC.B.U2.EUR.4F.G_N_A.SV_C_YM.SR_{t}", d, x] for d, t, x in long_curves(count)[1:]]
    return [["KEY", "TIME_PERIOD", "OBS_VALUE"], *rows]


def wide_tables(count):
    return [
        ["age", *(f"qx region {k}" for k in range(count))],
        *([x, *[q(x)] * count] for x in AGES),
    ]


def long_tables(count):
    return [
        ["region", "age", "qx"],
        *([f"region {k}", x, q(x)] for k in range(count) for x in AGES),
    ]


def stacked_tables(count):
    block = [["age", "qx"], *([x, q(x)] for x in AGES)]
    return [row for k in range(count) for row in [[f"region {k}"], *block]]


def history(count):
    return [["date", "rate %"], *([x, 2.5] for x in dates(10 * count))]


CASES = {
    "curves, a row a date": (wide_curves, partial(rl.read_curve, **CURVE)),
    "the same, asked for no date": (wide_curves, rl.read_curve),
    "curves under a row of years": (curves_by_years, partial(rl.read_curve, **CURVE)),
    "curves, a row a rate": (long_curves, partial(rl.read_curve, **CURVE)),
    "curves by the ECB's keys": (ecb_curves, partial(rl.read_curve, name="1980-01-02")),
    "tables side by side": (wide_tables, partial(rl.read_mortality, column="qx region 7")),
    "the same, asked for none": (wide_tables, rl.read_mortality),
    "tables, a row an age": (long_tables, partial(rl.read_mortality, column="region 7")),
    "tables one below another": (stacked_tables, partial(rl.read_mortality, column="region 7")),
    "a history": (history, rl.read_rate_history),
}


def seconds(rows, read):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file.csv")
        path.write_text("\n".join(",".join(map(str, row)) for row in rows))
        start = time.perf_counter()
        try:
            read(path)
        except ValueError as error:
            if "choose with" not in str(error):
                raise
        return time.perf_counter() - start


if __name__ == "__main__":
    for name, (rows, read) in CASES.items():
        small, large = (min(seconds(rows(n), read) for _ in range(3)) for n in (600, 6000))
        print(f"{name:30} {small:6.2f} s {large:6.2f} s {large / small:5.1f} times")
