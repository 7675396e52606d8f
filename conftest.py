"""This reaches the notebooks, which tests/conftest.py does not."""

from nbval.plugin import IPyNbCell
from sampling_error import allowing_for_sampling


def pytest_itemcollected(item):
    if isinstance(item, IPyNbCell):
        item.compare_outputs = allowing_for_sampling(item.compare_outputs)
