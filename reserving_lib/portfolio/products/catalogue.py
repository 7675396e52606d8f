"""The built-in products, written just as a user's are: a function from a policy to its contract."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import products
from ...contracts.amounts import short_rate, time
from ...contracts.payments import Annuity, Contract, OnTransition
from ...reserves import reserve

Product = Callable[[Any], Contract | tuple[Contract, Contract]]
"""From a policy to its benefits, or to its benefits and premiums."""

LAST_AGE = 120.0
EITHER = ["both", "first", "second"]


def premiums(p: Any, amount: Any = 1, state: Any = None) -> Contract:
    """What a product that returns only benefits is paid."""
    return p.premium * Annuity(
        amount, end=p.premium_term, state=state, frequency=p.premium_frequency
    )


def _adjusted(p: Any, sign: int) -> Any:
    return 1 if p.threshold is None else 1 + sign * p.adjustment * (short_rate >= p.threshold)


def _endowment(p: Any) -> tuple[Contract, Contract]:
    return products.endowment(p.benefit, p.term), premiums(p, _adjusted(p, -1))


def _pension(p: Any, amount: Any = None) -> Contract:
    amount, end = amount or _adjusted(p, 1), np.maximum(LAST_AGE - p.age, p.term)
    return p.benefit * Annuity(amount, p.term, end, frequency=p.benefit_frequency)


def _binary_endowment(p: Any) -> Contract:
    return p.benefit * products.binary_endowment(1 + p.adjustment, 1, p.term, p.threshold)


def _reinsurance(p: Any) -> Contract:
    return products.reinsurance(
        reserve(_pension(p, 1), p.life, p.rates), p.term, p.threshold, p.adjustment
    )


def _annuity(p: Any) -> Contract | tuple[Contract, Contract]:
    """From `term` for life. A spouse's share starts once the guarantee is over."""
    amount = (
        p.benefit * (1 + p.escalation) ** np.floor(time - p.term)
        if p.escalation is not None
        else p.benefit
    )
    state = None if p.spouse_share is None else ["both", "first"]
    own = Annuity(
        amount, p.term, state=state, frequency=p.benefit_frequency, guaranteed=p.guarantee
    )
    if state is None:
        return own
    spouse = Annuity(amount, p.term + p.guarantee, state="second", frequency=p.benefit_frequency)
    return own + p.spouse_share * spouse, premiums(p, state=state)


def _option(payoff: Callable[..., Contract]) -> Product:
    return lambda p: payoff(p.benefit, p.term, p.threshold)


RELEASED: dict[str, Product] = {
    "endowment": _endowment,
    "pension": _pension,
    "binary_endowment": _binary_endowment,
    **{name: _option(getattr(products, name)) for name in ("cap", "floor", "call", "put")},
    "reinsurance": _reinsurance,
    "term": lambda p: products.term_insurance(p.benefit, p.term),
}
"""A user's product may not take one of these names. It wins over any other."""

BUILT_IN: dict[str, Product] = RELEASED | {
    "mixed_endowment": lambda p: products.mixed_endowment(p.benefit, p.term),
    "whole_life": lambda p: products.whole_life(p.benefit),
    "annuity": _annuity,
    "first_death": lambda p: OnTransition(p.benefit, ["first", "second"], end=p.term),
    "second_death": lambda p: (OnTransition(p.benefit, end=p.term), premiums(p, state=EITHER)),
}
