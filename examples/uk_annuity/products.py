import numpy as np

import reserving_lib as rl

INFLATION = 0.03  # assumed, for incomes that follow prices


def pension_annuity(p):
    growth = 1 + (p.escalation if p.escalation_type in ("fixed", "level") else INFLATION)
    arrears = p.timing == "arrears"
    # In arrears, the instalment on an anniversary still belongs to the year that ends.
    years = np.floor(rl.time - arrears / (2 * p.benefit_frequency))
    terms = {"frequency": p.benefit_frequency, "arrears": arrears}
    income, alone = p.benefit * growth**years, p.second_age is None
    benefits = rl.Annuity(
        income, state=None if alone else ["both", "first"], guaranteed=p.guarantee, **terms
    )
    if not alone:
        start = 0 if p.overlap else p.guarantee
        benefits += rl.Annuity(p.spouse_share * income, start, state="second", **terms)

    # Value protection returns a share of the price, less the income so far, taken as paid evenly.
    paid = p.benefit * (rl.time if growth == 1 else (growth**rl.time - 1) / (growth - 1))
    refund = rl.maximum(p.vp_pct * p.purchase_price - paid, 0)
    if alone or p.vp_basis == "last_survivor":
        benefits += rl.OnTransition(refund)
    else:
        benefits += rl.OnTransition(refund, "second") + rl.OnTransition(refund, source="first")
    return benefits, rl.Contract()
