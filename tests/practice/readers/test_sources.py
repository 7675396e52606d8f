"""The ways that always work: a range of cells, a frame, an open file."""

import datetime as dt
import io
import zipfile

import pandas as pd
import polars as pl
import pytest
from cases import LAW
from pytest import approx
from sheets import saved

import reserving_lib as rl

pytestmark = pytest.mark.filterwarnings("error")

AGES = list(range(60, 66))
Q = LAW.q(AGES).round(6).tolist()
DATES = [dt.date(2024, 1, 2), dt.date(2024, 2, 1), dt.date(2024, 3, 1)]

# A reader, its keys and values, the options that say all, and what to compare.
READINGS = {
    "mortality": (rl.read_mortality, AGES, Q, {"measure": "qx", "per": 1}, lambda x: x.qx),
    "counts": (rl.read_counts, AGES, [9, 11, 14, 15, 19, 22], {}, lambda x: x[1]),
    "scale": (rl.read_improvement, AGES, [0.02] * 6, {"per": 1}, lambda x: x.rates),
    "curve": (
        rl.read_curve,
        [0.5, 2, 10],
        [0.02, 0.03, 0.035],
        {"quote": "spot", "unit": "decimal", "compounding": "continuous"},
        lambda x: x.spot([0.5, 2, 10]),
    ),
    "history": (
        rl.read_rate_history,
        DATES,
        [0.01, 0.02, 0.03],
        {"unit": "decimal"},
        lambda x: x.rates,
    ),
}
FRAMES = {
    "pandas": lambda keys, values: pd.DataFrame({"年齢": keys, "値": values}),
    "Polars": lambda keys, values: pl.DataFrame({"klucz": keys, "wynik": values}, strict=False),
    "lazy": lambda keys, values: pl.LazyFrame({"a": keys, "b": values}, strict=False),
    "Series": lambda keys, values: pd.Series(values, index=keys),
    "indexed": lambda keys, values: pd.DataFrame({"k": keys, "v": values}).set_index("k"),
    "unnamed": lambda keys, values: pd.DataFrame(zip(keys, values, strict=True)),
    "reversed": lambda keys, values: pd.DataFrame({"k": keys, "v": values})[::-1],
}


@pytest.mark.parametrize("kind", READINGS)
@pytest.mark.parametrize("frame", FRAMES)
def test_every_reader_takes_a_frame(kind, frame):
    reader, keys, values, options, numbers = READINGS[kind]
    assert numbers(reader(FRAMES[frame](keys, values), **options)) == approx(values)


@pytest.mark.parametrize("kind", READINGS)
@pytest.mark.parametrize("heading", ["forward rate per 1000", "improvement, lx", "year", "qx", "%"])
@pytest.mark.parametrize("across", [False, True])
def test_cells_and_options_override_every_word(tmp_path, kind, heading, across):
    reader, keys, values, options, numbers = READINGS[kind]
    rows = [["ключ", heading], *zip(keys, values, strict=True)]
    rows = list(zip(*rows, strict=True)) if across else rows
    path = saved(tmp_path, [["Forward lapse rates, in basis points"], *(["x", *x] for x in rows)])
    cells = f"B2:{chr(ord('A') + len(rows[0]))}{len(rows) + 1}"
    assert numbers(reader(path, cells=cells, **options)) == approx(values)


def test_keys_and_policy_years_in_any_language(tmp_path):
    rows = [[f"{x}歳", 0.5 * q, 0.8 * q, q] for x, q in zip(AGES, Q, strict=True)]
    path = saved(tmp_path, [["年齢", "第一", "第二", "終局"], *rows])
    table = rl.read_mortality(path, cells="A2:D7", measure="qx", select_by="attained age")
    assert table.q([60, 61, 62], selected_at=60) == approx([0.5 * Q[0], 0.8 * Q[1], Q[2]])
    path = saved(tmp_path, [["6 mies.", 3.0], ["24 mies.", 3.5]])
    options = {"quote": "spot", "compounding": "annual", "unit": "percent"}
    curve = rl.read_curve(path, cells="A1:B2", maturities_in="months", **options)
    assert curve.discount(2) == approx(1.035**-2)


def test_long_and_wide_frames():
    long = pd.DataFrame({"sex": ["M"] * 6 + ["F"] * 6, "age": AGES * 2, "qx": [0.5] * 6 + Q})
    wide = long.pivot(index="age", columns="sex")
    for frame in (long, long.set_index(["sex", "age"]), wide, pl.DataFrame(long.to_dict("list"))):
        assert rl.read_mortality(frame, sex="female").qx == approx(Q)
    assert rl.read_mortality(long[long.sex == "F"]).ages.tolist() == AGES
    curves = pd.DataFrame({"6M": [2.0, 2.1], "2Y": [3.0, 3.1]}, index=pd.to_datetime(DATES[:2]))
    curve = rl.read_curve(curves, "2024-02-01", quote="spot", compounding="continuous")
    assert curve.spot([0.5, 2]) == approx([0.021, 0.031])


def test_faults_in_a_frame_are_named():
    with pytest.raises(ValueError, match=r"the frame: .*age 61 is missing"):
        rl.read_mortality(pl.DataFrame({"age": [60, 61, 62], "qx": [0.01, float("nan"), 0.02]}))
    with pytest.raises(ValueError, match="named index"):
        rl.read_mortality(pd.Series(Q, name="qx"))
    with pytest.raises(ValueError, match=r"path, an open file, or a .* frame; got a dict"):
        rl.read_mortality({60: 0.01})


@pytest.mark.parametrize("kind", READINGS)
def test_every_reader_takes_an_open_file(tmp_path, kind):
    reader, keys, values, options, numbers = READINGS[kind]
    rows = [["key", "improvement" if kind == "scale" else "value"], *zip(keys, values, strict=True)]
    text = saved(tmp_path, rows).read_text()
    path = saved(tmp_path, {"Sheet": rows})
    with zipfile.ZipFile(tmp_path / "packed", "w") as archive:
        archive.writestr("inside.csv", text)
    with path.open("rb") as book, zipfile.ZipFile(tmp_path / "packed") as archive:
        for file in (
            io.StringIO(text),
            io.BytesIO(text.encode("utf-16")),
            book,
            archive.open("inside.csv"),
        ):
            assert numbers(reader(file, **options)) == approx(values)


def test_an_open_file_can_be_read_again_after_a_question():
    file = io.StringIO("age,qx men,qx women\n60,0.01,0.005\n61,0.011,0.006\n")
    with pytest.raises(ValueError, match="sex="):
        rl.read_mortality(file)
    assert rl.read_mortality(file, "female").q(61) == approx(0.006)


def test_a_basis_from_an_open_file(tmp_path):
    path = rl.examples.write_files(tmp_path)["basis"]
    with path.open() as file:
        assert repr(rl.read_basis(file)) == repr(rl.read_basis(path))
