"""Cash flows as a small table that needs no data-frame library."""

from importlib import import_module
from typing import Any

from ._checks import unknown
from ._display import Tabular
from ._types import Array


class CashFlows(Tabular, dict[str, Array]):
    """Arrays by name: "start", "end", "outgo", "income" and "present_value".

    It is a dict, so `pandas.DataFrame(flows)` and `polars.DataFrame(flows)` take it as it is.

    >>> flows = rl.reserve(rl.Annuity(1, end=2), rl.Life(0, 40), rl.ConstantRate(0)).cash_flows()
    >>> print(flows["outgo"])
    [1. 1.]
    """

    def __missing__(self, name: str) -> Array:
        raise KeyError(str(unknown("column", name, self)))

    def to_pandas(self) -> Any:
        """As a pandas frame.

        >>> V = rl.reserve(rl.Annuity(1, end=2), rl.Life(0, 40), rl.ConstantRate(0))
        >>> V.cash_flows().to_pandas().shape
        (2, 5)
        """
        return import_module("pandas").DataFrame(self)

    def to_polars(self) -> Any:
        """As a Polars frame.

        >>> V = rl.reserve(rl.Annuity(1, end=2), rl.Life(0, 40), rl.ConstantRate(0))
        >>> V.cash_flows().to_polars().shape
        (2, 5)
        """
        return import_module("polars").DataFrame(self)

    def plot(self, ax: Any = None) -> Any:
        """Draw outgo upwards and income downwards, with each period's present value, on `ax`.

        >>> V = rl.reserve(rl.Annuity(1, end=2), rl.Life(0, 40), rl.ConstantRate(0))
        >>> V.cash_flows().plot().get_xlabel()
        'Time (years)'
        """
        return import_module(".plots", __package__).plot_cash_flows(self, ax)

    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        rows = [
            (f"{start:g}", f"{end:g}", *(f"{x:z,.2f}" for x in money))
            for start, end, *money in zip(*self.values(), strict=True)
        ]
        return "Expected cash flows", [tuple(self), *rows]
