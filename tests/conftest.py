import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "agg")
pytest.register_assert_rewrite("helpers")
settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.register_profile("deep", max_examples=3000, deadline=None, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--draw", action="store_true", help="renew the pictures in docs/")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets that docs/contributing.md lists."""
    if not (folder := os.environ.get("DOPT_TEST_DATA")):
        pytest.skip("DOPT_TEST_DATA is not set, so the public data sets are not available")
    return Path(folder)
