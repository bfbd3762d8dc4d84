import pytest
from threadpoolctl import threadpool_limits

import dopt

# compare_commits.py also runs the suite on releases from before these features.
NEEDS = {"test_features.py": "ResponseLimits", "test_analyses.py": "Refined"}
collect_ignore = [file for file, name in NEEDS.items() if not hasattr(dopt, name)]


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield
