import itertools
import os
import zlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "agg")
pytest.register_assert_rewrite("helpers")
settings.register_profile("quick", max_examples=60, derandomize=True, deadline=None, database=None)
settings.register_profile("deep", max_examples=3000, deadline=None, database=None)
settings.load_profile("quick")


class Entropy:
    """Stands in for the system's, so that whatever a test leaves unseeded is seeded by its name."""

    default_rng = staticmethod(np.random.default_rng)

    def restart(self, name):
        self.seeds = ([zlib.crc32(name.encode()), k] for k in itertools.count())

    def __call__(self, seed=None):
        return self.default_rng(next(self.seeds) if seed is None else seed)


np.random.default_rng = entropy = Entropy()


def pytest_collectstart(collector):
    entropy.restart(collector.name)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    entropy.restart(item.name)


def pytest_addoption(parser):
    parser.addoption("--draw", action="store_true", help="renew the pictures in docs/")


@pytest.fixture(scope="session")
def data():
    """The folder of public data sets that docs/contributing.md lists."""
    if not (folder := os.environ.get("DOPT_TEST_DATA")):
        pytest.skip("DOPT_TEST_DATA is not set, so the public data sets are not available")
    return Path(folder)
