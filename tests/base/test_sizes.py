"""Past a limit on size, the refusal comes before the memory is taken."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dopt
from dopt._model import room

COUNTS = "nonlinearity='exp', likelihood='poisson'"
TOO_LARGE = {  # a model's arguments and a prior, and what the error says
    ("1, 1, unit_lags=19_000", "TunedPrior()"): "TunedPrior would need",
    ("19_000, 1", "TunedPrior()"): "TunedPrior would need",
    (f"3000, 1, {COUNTS}", "None"): "needs over 2 GB",
    (f"19_000, 1, {COUNTS}", "None"): "needs over 2 GB",
    (f"5000, 1, {COUNTS}", "TunedPrior()"): "needs over 2 GB",
    (f"30, 1, unit_lags=200, {COUNTS}", "model.prior()"): "needs over 2 GB",
    ("19_000, 1", "SparsePrior()"): "SparsePrior would need",
    (f"19_000, 1, {COUNTS}", "SparsePrior()"): "SparsePrior would need",
    ("12_000, 1", "SparsePrior(F=1)"): "needs over 2 GB",
    ("10, 1, unit_lags=1900", "SparsePrior()"): "needs over 2 GB",
}
UNDER_A_CAP = """
import resource
import numpy as np
from dopt import *

resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)

def refused(call, message):
    try:
        call()
    except ValueError as error:
        assert message in str(error), error
    else:
        raise AssertionError(f"{model} was not refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_what_is_too_large_is_refused_within_three_gibibytes(monkeypatch):
    lines = [UNDER_A_CAP]
    for (arguments, prior), message in TOO_LARGE.items():
        lines += [
            f"model = Model({arguments}); prior = {prior}",
            "u, r = np.ones((9, 1)), np.ones((9, model.n_units))",
            f"refused(lambda: fit(model, u, r, prior=prior), {message!r})",
            f"refused(lambda: Experiment(model, Box(0, 1), prior=prior), {message!r})",
        ]
    lines += [
        "result = Experiment(Model(2, 20, input_delay=20_000), Box(0, 1)).result()",
        "refused(result.to_control, 'to_control, with about')",
        "refused(lambda: result.to_control(order=2), 'to_control, with about')",
    ]
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves address space
    command = [sys.executable, "-c", "\n".join(lines)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, timeout=300)
    assert done.returncode == 0, done.stderr


@given(st.integers(0, 2**32), st.integers(0, 2), st.booleans())
def test_the_weights_are_counted_as_the_prior_itself_has_them(seed, unit_lags, intercept):
    rng = np.random.default_rng(seed)
    model = dopt.Model(3, 2, unit_lags=unit_lags, input_lags=2, intercept=intercept)
    F, B = (
        [None, *(rng.choice([0, 1, 0.5, np.nan], size) for size in (None, shape))][rng.integers(3)]
        for shape in ((3, 3), (3, 2))
    )
    counted = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(room.core, "working_capacity", lambda _, *counts: counted.extend(counts))
        prior = dopt.SparsePrior(F, B)
        result = dopt.Experiment(model, dopt.Box(0, 1), prior=prior).result()
    probability = result.edge_probability
    by_weight = np.hstack([probability.F] * unit_lags + [probability.B] * 2)
    assert (counted[0] == (by_weight == 1).sum(axis=1) + intercept).all()
    assert (counted[1] == ((by_weight > 0) & (by_weight < 1)).sum(axis=1)).all()
