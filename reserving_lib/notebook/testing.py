"""A pytest plugin, with which nbval compares a printed "value ± error" within its sampling error.

Load it with `pytest --nbval -p reserving_lib.notebook.testing`. All other text must be the same.
"""

from functools import partial
from typing import TYPE_CHECKING

from ..figure_data.comparison import texts_agree

if TYPE_CHECKING:
    from collections.abc import Callable

    from pytest import Item


def pytest_itemcollected(item: "Item") -> None:
    if hasattr(item, "compare_outputs"):  # It is one of nbval's cells.
        item.compare_outputs = partial(_compare_outputs, item.compare_outputs)


def _compare_outputs(
    compare: "Callable[..., bool]", fresh: list[dict], stored: list[dict], *more: object
) -> bool:
    """Nbval's own comparison, once each text that agrees has been given its stored digits."""
    for new, old in zip(fresh, stored, strict=False):
        # What is printed is an output's text, and a cell's last value is among its data.
        places = [(new, old, "text"), (new.get("data", {}), old.get("data", {}), "text/plain")]
        for in_new, in_old, key in places:
            if key in in_new and key in in_old and texts_agree(in_old[key], in_new[key]):
                in_new[key] = in_old[key]
    return compare(fresh, stored, *more)
