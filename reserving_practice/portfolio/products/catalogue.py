"""The built-in products. Each is one record: a function as a user would write it, and its needs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reserving_lib import products
from reserving_lib._types import Array
from reserving_lib.contracts.amounts import Amount, short_rate, time
from reserving_lib.contracts.payments import Annuity, Contract, OnTransition
from reserving_lib.numerics.times import before
from reserving_lib.reserves import reserve

from ..policies.requirements import LAST_AGE, Fields, Requirements, Rule, always, for_life
from .product import AnyPolicy, BenefitsOrPair, Product, or_for_life, usual_premiums, vectorized

EITHER_ALIVE = ("both", "first", "second")
_FAR = 1e3  # A finite rate that stands for an infinite threshold.
_NEEDED = "is missing, and this product needs it"


# The contracts


def _threshold(p: AnyPolicy) -> Array:
    return p.threshold.clip(-_FAR, _FAR)


def _adjusted(p: AnyPolicy, sign: int) -> Amount | float:
    """1, raised or lowered by the adjustment while the rate is at or above the threshold."""
    if not p.adjustment.any():
        return 1
    return 1 + sign * p.adjustment * (short_rate >= _threshold(p))


def _life_annuity(p: AnyPolicy, amount: Amount | float) -> Contract:
    end = np.maximum(LAST_AGE - p.age, p.term)
    return p.benefit * Annuity(amount, p.term, end, frequency=p.benefit_frequency)


@vectorized
def _endowment(p: AnyPolicy) -> BenefitsOrPair:
    return products.endowment(p.benefit, p.term), usual_premiums(p, _adjusted(p, -1))


@vectorized
def _pension(p: AnyPolicy) -> BenefitsOrPair:
    return _life_annuity(p, _adjusted(p, +1))


@vectorized
def _binary_endowment(p: AnyPolicy) -> BenefitsOrPair:
    return p.benefit * products.binary_endowment(1 + p.adjustment, 1, p.term, _threshold(p))


@vectorized
def _reinsurance(p: AnyPolicy) -> BenefitsOrPair:
    ceded = reserve(_life_annuity(p, 1), p.life, p.rates)
    return products.reinsurance(ceded, p.term, _threshold(p), p.adjustment)


@vectorized
def _term(p: AnyPolicy) -> BenefitsOrPair:
    return products.term_insurance(p.benefit, p.term)


@vectorized
def _mixed_endowment(p: AnyPolicy) -> BenefitsOrPair:
    return products.mixed_endowment(p.benefit, p.term)


@vectorized
def _whole_life(p: AnyPolicy) -> BenefitsOrPair:
    return products.whole_life(p.benefit)


@vectorized
def _annuity(p: AnyPolicy) -> BenefitsOrPair:
    """From `term` for life. A spouse's share starts once the guarantee is over."""
    amount = p.benefit
    if p.escalation.any():
        amount = amount * (1 + p.escalation) ** np.floor(time - p.term)
    frequency = p.benefit_frequency
    if not p.spouse_share.any():
        return Annuity(amount, p.term, frequency=frequency, guaranteed=p.guarantee)

    first_alive = ["both", "first"]
    own = Annuity(amount, p.term, state=first_alive, frequency=frequency, guaranteed=p.guarantee)
    spouse = Annuity(amount, p.term + p.guarantee, state="second", frequency=frequency)
    return own + p.spouse_share * spouse, usual_premiums(p, state=first_alive)


@vectorized
def _first_death(p: AnyPolicy) -> BenefitsOrPair:
    return OnTransition(p.benefit, ["first", "second"], end=p.term)


@vectorized
def _second_death(p: AnyPolicy) -> BenefitsOrPair:
    cover = OnTransition(p.benefit, end=or_for_life(p.term))
    return cover, usual_premiums(p, state=EITHER_ALIVE)


# What they require


def _is_adjusted(x: Fields) -> Array:
    return np.abs(x["adjustment"]) > 0


def _at_last_age(x: Fields) -> Array:
    return LAST_AGE - x["age"]


def _adjustment_between(low: float, high: float, words: str) -> Rule:
    cause = f"{{}} is not {words}between {low:g} and {high:g}: write 20% as 0.2"
    return Rule("adjustment", lambda x: (x["adjustment"] < low) | (x["adjustment"] > high), cause)


_TERM_ABOVE_ZERO = Rule("term", lambda x: x["term"] == 0, "must be above zero")
_HAS_TERM = (
    Rule("term", lambda x: np.isnan(x["term"]), "is missing"),
    Rule(
        "premium_term",
        lambda x: before(x["term"], x["premium_term"]),
        "{} is longer than the term",
    ),
)
_RUNS_TO_TERM = (*_HAS_TERM, _TERM_ABOVE_ZERO)
_RETIRES_IN_TIME = Rule(
    "term",
    lambda x: (x["age"] <= LAST_AGE) & before(LAST_AGE, x["age"] + x["term"]),
    f"{{}} puts retirement past age {LAST_AGE:g}",
)
_IS_SHARE = _adjustment_between(0, 1, "a share ")
_IS_BONUS = _adjustment_between(-1, 5, "")
_ON_THE_AVERAGE = (
    Rule("adjustment", lambda x: np.isnan(x["adjustment"]), _NEEDED),
    Rule(
        "rate_integral",
        lambda x: (x["duration"] > 0) & np.isnan(x["rate_integral"]),
        _NEEDED,
        in_force_only=True,
    ),
)
_ANNUITY_RULES = (
    Rule(
        "escalation",
        lambda x: np.abs(x["escalation"]) > 0.5,
        "{} is not a decimal: write 3% as 0.03",
    ),
    Rule("spouse_share", lambda x: x["spouse_share"] > 1, "{} is not a share: write 50% as 0.5"),
)

# The paper's products share these two columns, and its files fill them on every row.
_OF_THE_PAPER = Requirements(rules=_RUNS_TO_TERM, tolerates=("threshold", "adjustment"))


def _option(payoff: Callable[..., Contract], unbounded_at: float | None = None) -> Product:
    rules: tuple[Rule, ...] = _RUNS_TO_TERM
    if unbounded_at is not None:
        cause = "{} makes the payment infinite"
        rules += (Rule("threshold", lambda x: x["threshold"] == unbounded_at, cause),)
    contract = vectorized(lambda p: payoff(p.benefit, p.term, _threshold(p)))
    return Product(contract, replace(_OF_THE_PAPER, rules=rules, uses_threshold=always))


# The records

OF_THE_PAPER: dict[str, Product] = {
    "endowment": Product(
        _endowment,
        replace(
            _OF_THE_PAPER,
            rules=(*_RUNS_TO_TERM, _IS_SHARE),
            defaults={"adjustment": 0},
            uses_threshold=_is_adjusted,
        ),
        variants=("adjustment",),
    ),
    "pension": Product(
        _pension,
        replace(
            _OF_THE_PAPER,
            rules=(*_HAS_TERM, _RETIRES_IN_TIME, _IS_BONUS),
            reads=("benefit_frequency",),
            defaults={"adjustment": 0},
            uses_threshold=_is_adjusted,
            last_payment=_at_last_age,
        ),
        variants=("adjustment",),
    ),
    "binary_endowment": Product(
        _binary_endowment,
        replace(
            _OF_THE_PAPER,
            rules=(*_RUNS_TO_TERM, *_ON_THE_AVERAGE, _IS_BONUS),
            uses_threshold=always,
        ),
    ),
    "cap": _option(products.cap),
    "floor": _option(products.floor),
    "call": _option(products.call, unbounded_at=-np.inf),
    "put": _option(products.put, unbounded_at=np.inf),
    "reinsurance": Product(
        _reinsurance,
        replace(
            _OF_THE_PAPER,
            rules=(*_RUNS_TO_TERM, _RETIRES_IN_TIME, *_ON_THE_AVERAGE, _IS_SHARE),
            reads=("benefit_frequency",),
            uses_threshold=always,
            last_needed=_at_last_age,
        ),
    ),
    "term": Product(_term, _OF_THE_PAPER),
}
"""The paper's eight and term cover. A user's product may take any name but these."""

BUILT_IN: dict[str, Product] = OF_THE_PAPER | {
    "mixed_endowment": Product(_mixed_endowment, Requirements(rules=_RUNS_TO_TERM)),
    "whole_life": Product(
        _whole_life, Requirements(rules=(_TERM_ABOVE_ZERO,), last_payment=for_life)
    ),
    "annuity": Product(
        _annuity,
        Requirements(
            rules=_ANNUITY_RULES,
            reads=("benefit_frequency", "escalation", "guarantee", "spouse_share", "second_age"),
            defaults={"term": 0, "escalation": 0, "guarantee": 0, "spouse_share": 0},
            two_lives=lambda x: x["spouse_share"] > 0,
            last_payment=for_life,
        ),
        variants=("escalation", "spouse_share"),
    ),
    "first_death": Product(
        _first_death, Requirements(rules=_RUNS_TO_TERM, reads=("second_age",), two_lives=always)
    ),
    "second_death": Product(
        _second_death,
        Requirements(rules=(_TERM_ABOVE_ZERO,), reads=("second_age",), two_lives=always),
    ),
}
