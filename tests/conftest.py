import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

collect_ignore_glob = ["released/*/*.ipynb"]  # These are a user's files, and not for nbval.


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is `mostly_slow`, only the first case that is not `slow` stays quick."""
    has_a_quick_case = set()
    for item in items:
        if item.get_closest_marker("mostly_slow") and not item.get_closest_marker("slow"):
            if item.function in has_a_quick_case:
                item.add_marker("slow")
            has_a_quick_case.add(item.function)
