"""Amounts that have a value only within a valuation: nested reserves, and spot rates."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from ..contracts.amounts import Amount, Solved, SpotRate
from ..lives.chain import Chain
from ..lives.life import MultiState
from ..problem.building import Link
from ..rates.model import RateModel
from .spot import spot_amount


def _own_chain(life: MultiState) -> Chain:
    return life.chain


def _own_rates(rates: RateModel) -> RateModel:
    return rates


class Shift(NamedTuple):
    """A change of basis, which reaches every nested reserve too. By default it changes nothing."""

    chain: Callable[[MultiState], Chain] = _own_chain
    rates: Callable[[RateModel], RateModel] = _own_rates


class Nested(Amount):
    """Stands for another valuation, until an outer one says how it is to be read."""

    @abstractmethod
    def _under(self, rates: RateModel, shift: Shift, over_period: bool) -> Solved:
        """Its values within a valuation under `rates`, on dates or else `over_period`."""


def link_for(rates: RateModel, shift: Shift) -> Link:
    """How a valuation under `rates` reads the reserves and spot rates in its amounts."""

    @cache
    def spot_rate(years: float) -> Amount:
        return spot_amount(rates, years)

    def link(leaf: Amount, over_period: bool) -> Amount:
        if isinstance(leaf, SpotRate):
            return spot_rate(leaf.years)
        if isinstance(leaf, Nested):
            # A Reserve is one of these, so the method stays out of the public names.
            return leaf._under(rates, shift, over_period)  # noqa: SLF001
        return leaf

    return link
