import numpy as np

import reserving_lib as rl


@rl.vectorized
def limited_pay_term(p):
    """A made-up tariff: it grows with the age at mid-term, and is spread over the paying years."""
    yearly = p.benefit * 1e-5 * np.exp(0.1 * (p.age + p.term / 2)) * p.term / p.premium_term
    premiums = rl.Annuity(yearly, end=p.premium_term, frequency=p.premium_frequency)
    return rl.OnTransition(p.benefit, end=p.term), premiums
