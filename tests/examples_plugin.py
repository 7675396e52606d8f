"""A pytest plugin, since conftest.py reaches neither the notebooks nor the docstrings."""

import numpy as np
import pytest
from nbval.plugin import IPyNbCell
from sampling_error import allowing_for_sampling

import reserving_lib as rl


def pytest_itemcollected(item):
    if isinstance(item, IPyNbCell):
        item.compare_outputs = allowing_for_sampling(item.compare_outputs)


@pytest.fixture(autouse=True)
def _imports_of_the_examples(doctest_namespace):
    doctest_namespace["np"] = np
    doctest_namespace["rl"] = rl
