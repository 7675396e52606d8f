"""The holder's right to end a contract."""

from typing import Any

from numpy.typing import ArrayLike

from .._types import Numbers
from ..numerics.times import before
from .payments import Annuity, Contract, LumpSum, States, payment_rows
from .per_policy import term_of


class Surrender(Contract):
    """`contract`, with the holder's right to give all of it up for `value`.

    When the right can be used, the reserve is V = max(value, payments due that day + reserve of the
    later ones). The holder looks at the price alone. Put premiums inside `contract`, since they end
    too, or let `premium` do so.

    Parameters
    ----------
    contract : the payments that end.
    value : an amount; or with `at`, a list of them, one for each date.
    at : the dates, in years since issue, on which the right can be used.
    start, end : or the period in which it can be used at any time; by default the whole contract.
    state : one or several in which it can be used. The default is the state at issue.

    Examples
    --------
    >>> policy = rl.Surrender(rl.LumpSum(100, at=10), value=90, at=[5])
    >>> V = rl.reserve(policy, rl.Life(0, 40), rl.Vasicek(0.1, 0.02, 0.01, 0.03))
    >>> round(V(5, 0.06), 2), round(V.boundary(5), 4)
    (90.0, 0.0217)
    """

    right: Contract

    def __init__(
        self,
        contract: Contract,
        value: Any,
        at: ArrayLike | None = None,
        start: float | None = None,
        end: float | None = None,
        state: States = None,
    ) -> None:
        if not isinstance(contract, Contract):
            raise ValueError(f"contract must be made of payments, got {contract!r}")
        if contract.right is not None:
            raise ValueError("a Surrender cannot hold another; give one Surrender all the dates")
        if at is not None and (start is not None or end is not None):
            raise ValueError("a Surrender takes either the dates `at`, or `start` and `end`")
        super().__init__(contract.parts)
        self.contract = contract
        if at is not None:
            self.right = LumpSum(value, at, state)
        else:  # an annuity, only to say what and when
            self.right = Annuity(value, start or 0, contract.end if end is None else end, state)
            if not before(self.right.start, self.right.stop):
                raise ValueError("a Surrender's start must precede its end; for one date use `at`")
        if contract.end is not None and before(contract.end, self.right.last):
            raise ValueError(
                f"the contract ends at {contract.end:g}, so a Surrender at {self.right.last:g} "
                "has nothing to give up"
            )

    def __mul__(self, factor: Numbers) -> "Surrender":
        factor = term_of("a Surrender's multiplier", factor, above=0)
        return with_right(factor * self.contract, factor * self.right)

    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        return "Contract", contract_rows(self)


def with_right(contract: Contract, right: Contract) -> Surrender:
    """`contract`, with the right of another Surrender."""
    policy = Surrender.__new__(Surrender)
    policy.parts, policy.contract, policy.right = contract.parts, contract, right
    return policy


def contract_rows(contract: Contract) -> list[tuple[str, ...]]:
    rows = payment_rows(contract)
    for _, *terms in payment_rows(contract.right)[1:] if contract.right else ():
        rows.append(("Surrender", *(x.replace("continuously", "at any time") for x in terms)))
    return rows
