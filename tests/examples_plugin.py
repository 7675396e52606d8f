"""A pytest plugin, since conftest.py does not reach the docstrings."""

import numpy as np
import pytest

import reserving_lib as rl


@pytest.fixture(autouse=True)
def _imports_of_the_examples(doctest_namespace):
    doctest_namespace["np"] = np
    doctest_namespace["rl"] = rl
