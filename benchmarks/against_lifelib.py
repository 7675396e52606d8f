"""lifelib's BasicTerm_ME beside ours, on like work: timed, and reconciled policy by policy.

Both value its policies in force for claims, monthly premiums and running expenses, with its select
table and lapses. Its conventions are then changed to ours one at a time, from its own monthly
numbers.
"""

from pathlib import Path

import lifelib
import modelx
import numpy as np
from common import LIFELIB_COLUMNS, announce, in_turns

import reserving_lib as rl

MODEL = Path(lifelib.__file__).parent / "libraries" / "basiclife" / "BasicTerm_ME"
COLUMNS = LIFELIB_COLUMNS | {"premium": "premium", "premium_frequency": {"value": 12}}
LAPSE = {"yearly": [0.10, 0.08, 0.06, 0.04, 0.02], "pays": "nothing"}
EXPENSES = {"per_policy": 60, "inflation": 0.01}


def basis_of(projection, table):
    """A new curve each time, so that no timing reuses prices from the one before."""
    spots = projection.disc_rate_ann
    curve = rl.Curve.from_spot_rates(spots.index, spots.to_numpy(), compounding="annual")
    return rl.Basis(curve, table, columns=COLUMNS, lapse=LAPSE, expenses=EXPENSES)


def timings(model, book, table):
    def theirs():
        model.clear_all()
        return (
            model.Projection.pv_claims(),
            model.Projection.pv_premiums(),
            model.Projection.pv_expenses(),
        )

    slow, fast = in_turns(
        theirs, lambda: rl.value_policies(book, basis_of(model.Projection, table)), rounds=5
    )
    print(f"lifelib {slow:.3f} s, ours {fast:.3f} s, ratio {slow / fast:.1f}")


def conventions(projection, discount):
    """Each step's name, cash flows and present values, as (quantity, policy, month)."""
    months = np.arange(projection.max_proj_len())

    def monthly(cells, *arguments):
        return np.array([cells(t, *arguments) for t in months.tolist()]).T

    in_force = monthly(projection.pols_if_at, "BEF_DECR")
    insured = projection.sum_assured().to_numpy()[:, None]
    flows = np.array(
        [
            monthly(x)
            for x in (
                projection.claims,
                projection.premiums,
                projection.expenses,
                projection.pols_lapse,
            )
        ]
    )
    yield "lifelib, policies in force", flows, flows * projection.disc_factors()
    flows[2] -= projection.expense_acq() * monthly(projection.pols_new_biz)
    yield "without acquisition expenses", flows, flows * projection.disc_factors()
    yield "on our interpolated curve", flows, flows * discount(months / 12)

    deaths, lapses = (
        -np.log1p(-monthly(x)) / 12 for x in (projection.mort_rate, projection.lapse_rate)
    )
    nodes, weights = np.polynomial.legendre.leggauss(4)
    ahead = (months[:, None] + (nodes + 1) / 2) / 12
    left = (
        in_force[..., None] * np.exp(-(deaths + lapses)[..., None] * (nodes + 1) / 2) * weights / 2
    )
    flows[0], flows[3] = insured * deaths * left.sum(axis=2), lapses * left.sum(axis=2)
    worth = flows * discount(months / 12)
    yield "deaths and lapses compete within the month", flows, worth
    worth[0] = insured * deaths * (left * discount(ahead)).sum(axis=2)
    yield "claims are paid at death", flows, worth
    running = 5 * left * 1.01**ahead
    flows[2], worth[2] = running.sum(axis=2), (running * discount(ahead)).sum(axis=2)
    yield "expenses run continuously", flows, worth


def reconcile(projection, book, table):
    basis = basis_of(projection, table)
    results, flows = rl.value_policies(book, basis, keep=["policy_id"], cash_flows=True)
    counting = {"count lapses": lambda p: rl.OnTransition(1, "lapsed", end=p.term)}
    counted = rl.Basis(
        basis.rates, table, columns=COLUMNS | {"product": {"value": "count lapses"}}, lapse=LAPSE
    )
    lapses = rl.value_policies(
        book, counted, products=counting, keep=["policy_id"], cash_flows=True
    )[1]

    print(f"{'':44}{'claims':>16}{'premiums':>16}{'expenses':>14}{'lapses':>10}")
    for name, theirs, worth in conventions(projection, basis.rates.discount):
        print(
            "{:44}{:16,.0f}{:16,.0f}{:14,.0f}{:10,.1f}".format(
                name, *worth[:3].sum(axis=(1, 2)), theirs[3].sum()
            )
        )
    ours = results[["benefits", "premiums", "expenses"]].to_numpy().T
    print(
        "{:44}{:16,.0f}{:16,.0f}{:14,.0f}{:10,.1f}".format(
            "ours", *ours.sum(axis=1), lapses["benefits"].sum()
        )
    )

    yearly = np.add.reduceat(theirs, np.arange(0, theirs.shape[2], 12), axis=2)
    ids, years = results["policy_id"], range(yearly.shape[2])
    columns = [(flows, "benefits"), (flows, "income"), (flows, "expenses"), (lapses, "benefits")]
    mine = [
        x.pivot(index="policy_id", columns="start", values=name)
        .reindex(index=ids, columns=years)
        .fillna(0)
        for x, name in columns
    ]
    for label, first, second in (
        ("present value", ours, worth[:3].sum(axis=2)),
        ("year's cash flow", np.array(mine), yearly),
    ):
        gaps = np.abs(first - second) / np.maximum(second, 1e-3)
        print(f"largest relative gap in a policy's {label}:", *(f"{x.max():.0e}" for x in gaps))


if __name__ == "__main__":
    announce()
    loaded = modelx.read_model(MODEL)
    space, everyone = loaded.Projection, loaded.Projection.model_point_table
    whole = space.result_pv().sum()
    space.model_point_table = everyone[everyone["duration_mth"] >= 0]
    rest = space.result_pv().sum()
    print(
        f"left out: future business, net {(whole - rest)['PV Net Cashflow']:,.0f}; commissions, "
        f"{rest['PV Commissions']:,.0f}"
    )
    policies = space.model_point_table.assign(premium=12 * space.premium_pp()).rename_axis(
        "policy_id"
    )
    mortality = rl.read_mortality(MODEL / "mort_table.xlsx")
    print(f"{len(policies):,} policies in force")
    timings(loaded, policies, mortality)
    reconcile(space, policies, mortality)
