"""Cash flows as a small table that needs no data-frame library."""

from importlib import import_module
from typing import TYPE_CHECKING

from ._checks import unknown
from ._display import Tabular
from ._frames import ForeignTable
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CashFlows(Tabular, dict[str, Array]):
    """Arrays by name: "start", "end", "outgo", "income" and "present_value".

    It is a dict, so `pandas.DataFrame(flows)` and `polars.DataFrame(flows)` take it as it is.

    >>> flows = rl.reserve(rl.Annuity(1, end=2), rl.Life(0, 40), rl.ConstantRate(0)).cash_flows()
    >>> print(flows["outgo"])
    [1. 1.]
    """

    def __missing__(self, name: str) -> Array:
        raise KeyError(str(unknown("column", name, self)))

    def to_pandas(self) -> ForeignTable:
        """As a pandas frame.

        >>> V = rl.reserve(rl.Annuity(1, end=2), rl.Life(0, 40), rl.ConstantRate(0))
        >>> V.cash_flows().to_pandas().shape
        (2, 5)
        """
        return import_module("pandas").DataFrame(self)

    def to_polars(self) -> ForeignTable:
        """As a Polars frame.

        >>> V = rl.reserve(rl.Annuity(1, end=2), rl.Life(0, 40), rl.ConstantRate(0))
        >>> V.cash_flows().to_polars().shape
        (2, 5)
        """
        return import_module("polars").DataFrame(self)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw outgo upwards and income downwards, with each period's present value, on `ax`.

        >>> V = rl.reserve(rl.Annuity(1, end=2), rl.Life(0, 40), rl.ConstantRate(0))
        >>> V.cash_flows().plot().get_xlabel()
        'Time (years)'
        """
        return import_module(".plots", __package__).plot_cash_flows(self, ax)

    def _table(self) -> tuple[str, list[tuple[str, ...]]]:
        rows = [tuple(self)]
        for start, end, *amounts in zip(*self.values(), strict=True):
            money = (f"{amount:z,.2f}" for amount in amounts)
            rows.append((f"{start:g}", f"{end:g}", *money))
        return "Expected cash flows", rows
