import numpy as np

import reserving_lib as rl

INFLATION = 0.03  # assumed, for indexed policies


def _index(p):
    return (1 + INFLATION) ** np.floor(rl.time) if p.indexation else 1


def _with_premiums(p, benefits):
    return benefits, rl.Annuity(p.premium * _index(p), end=p.term, frequency=p.premium_frequency)


def _on_death(p, amount):
    first_death = ["first", "second"] if p.joint_first_death else "dead"
    return _with_premiums(p, rl.OnTransition(amount * _index(p), to=first_death, end=p.term))


def level(p):
    return _on_death(p, p.benefit)


def decreasing(p):
    """What is still owed on a loan that is repaid evenly at `sched_rate`."""
    growth = 1 + p.sched_rate
    return _on_death(p, p.benefit * (1 - growth ** (rl.time - p.term)) / (1 - growth**-p.term))


def fib(p):
    """Family income benefit: a monthly income from death to the end of the term."""
    income = 12 * p.fib_income * _index(p)
    return _with_premiums(
        p, rl.Annuity(income, end=p.term, state="dead", frequency=12, arrears=True)
    )
