"""What a product requires of its policies."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from reserving_lib._types import Array

LAST_AGE = 120.0

Fields = Mapping[str, Array]
"""Each numeric field, with a number for each policy. NaN stands for a blank."""

Test = Callable[[Fields], Array | bool]
Time = Callable[[Fields], Array | float]


class Rule(NamedTuple):
    """A policy that `is_broken` has a fault in `column`. "{}" in `cause` shows the cell."""

    column: str
    is_broken: Test
    cause: str
    in_force_only: bool = False


def always(fields: Fields) -> bool:
    return True


def never(fields: Fields) -> bool:
    return False


def at_term(fields: Fields) -> Array:
    """Without a term, a policy is for life."""
    return np.where(np.isnan(fields["term"]), np.inf, fields["term"])


def for_life(fields: Fields) -> float:
    return np.inf


@dataclass(frozen=True)
class Requirements:
    """Besides an age, a duration, a benefit and a premium, which every policy needs.

    Attributes
    ----------
    rules : what its numbers must satisfy.
    reads : the optional fields that it uses. One that is filled but not read gets a warning.
    tolerates : the fields that it ignores without that warning.
    defaults : what a blank stands for.
    uses_threshold : which policies need a `threshold`.
    two_lives : which policies need a second life.
    last_payment : in years since issue. Later, the policy has matured.
    last_needed : until when the tables and the curve must reach, if not to the last payment.
    is_own : whether it is a user's, so that only its contracts tell the rest.
    """

    rules: tuple[Rule, ...] = ()
    reads: tuple[str, ...] = ()
    tolerates: tuple[str, ...] = ()
    defaults: Mapping[str, float] = field(default_factory=dict)
    uses_threshold: Test = never
    two_lives: Test = never
    last_payment: Time = at_term
    last_needed: Time | None = None
    is_own: bool = False
