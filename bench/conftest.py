import pytest
from threadpoolctl import threadpool_limits

import dopt

# compare_commits.py also runs the suite on releases from before these features.
collect_ignore = [] if hasattr(dopt, "ResponseLimits") else ["test_features.py"]


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield
