"""lifelib's 10,000 term policies: its BasicTerm_ME model beside ours, and claims reconciled."""

import tempfile
from pathlib import Path

import lifelib
import modelx
import numpy as np
from common import LIFELIB_COLUMNS, announce, in_turns

import reserving_lib as rl

MODEL = Path(lifelib.__file__).parent / "libraries" / "basiclife" / "BasicTerm_ME"
WITH_PREMIUMS = LIFELIB_COLUMNS | {"premium": "premium"}


def select_table(rates):
    """lifelib's table is by attained age and policy year; ours is by age at issue."""
    select = {x: [rates.loc[x + k].iloc[k] for k in range(5)] for x in rates.index[:-5]}
    return rl.MortalityTable(rates.index, rates.iloc[:, -1], select=select)


def timings(model):
    projection = model.Projection

    def theirs(output):
        model.clear_all()
        return output()

    def theirs_from_files():
        fresh = modelx.read_model(MODEL, name="Fresh")
        fresh.Projection.result_pv()
        fresh.close()

    spots, table = projection.disc_rate_ann, select_table(projection.mort_table)
    book = projection.model_point_table.assign(premium=12 * projection.premium_pp())
    book = book.rename_axis("policy_id")

    def basis(columns):
        """A new curve each time, so that no timing reuses prices from the one before."""
        curve = rl.Curve.from_spot_rates(spots.index, spots.to_numpy(), compounding="annual")
        return rl.Basis(rl.HullWhite(0, 0, curve), table, columns=columns)

    with tempfile.TemporaryDirectory() as folder:
        source, out = MODEL / "model_point_table.xlsx", Path(folder, "out.csv")
        pairs = {
            "all present values, in memory": (
                lambda: theirs(projection.result_pv),
                lambda: rl.value_policies(book, basis(WITH_PREMIUMS)),
            ),
            "claims only, in memory": (
                lambda: theirs(projection.pv_claims),
                lambda: rl.value_policies(book, basis(LIFELIB_COLUMNS)),
            ),
            "from the Excel file": (
                theirs_from_files,
                lambda: rl.value_file(source, basis(LIFELIB_COLUMNS), out),
            ),
        }
        for name, (slow, fast) in pairs.items():
            first, second = in_turns(slow, fast, rounds=3)
            print(f"{name}: lifelib {first:.3f} s, ours {second:.3f} s, ratio {first / second:.1f}")


def reconcile(model, interest=0.02):
    """On lifelib's select table, a flat rate and no lapses, for policies already issued."""
    projection = model.Projection
    projection.lapse_rate.formula = "def lapse_rate(t): return 0 * duration(t)"
    projection.disc_rate_ann = projection.disc_rate_ann * 0 + interest
    book = projection.model_point_table.rename_axis("policy_id")
    issued = (book["duration_mth"] >= 0).to_numpy()
    theirs, force = projection.pv_claims()[issued], np.log1p(interest)
    basis = rl.Basis(
        rl.ConstantRate(force),
        select_table(projection.mort_table),
        columns=LIFELIB_COLUMNS,
    )
    ours = rl.value_policies(book, basis)["benefits"].to_numpy()[issued]
    # lifelib pays a month's claims at its start; we pay at death, on average half a month later.
    moved = ours * (force / 12) / -np.expm1(-force / 12)
    print(
        f"claims on {issued.sum():,} issued policies:",
        f"lifelib {theirs.sum():,.0f}, ours {ours.sum():,.0f}",
    )
    worst = np.abs(moved[theirs > 0] / theirs[theirs > 0] - 1).max()
    print(
        f"ours at the start of the month: {moved.sum():,.0f};",
        f"largest relative gap on a policy {worst:.0e}",
    )


if __name__ == "__main__":
    announce()
    loaded = modelx.read_model(MODEL)
    timings(loaded)
    reconcile(loaded)
