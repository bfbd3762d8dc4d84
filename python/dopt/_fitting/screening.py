"""What would mislead the choice of order: channels that others determine, and feedback."""

from collections.abc import Sequence

import numpy as np

from dopt._base.backend import core
from dopt._base.typing import Array
from dopt._fitting import reduction
from dopt._intake.labels import Channels
from dopt._intake.trials import Recording
from dopt._model.model import Model

_DEPENDENT = 1e-4  # what is left of a channel of unit size: rounding, as of single precision
_FEEDBACK_ALARM = 1e-4  # the chance of a false alarm, over all inputs
_MOST_INPUT_LAGS = 40  # bounds the time of the test


def independent_columns(columns: Array) -> list[int]:
    """Those that are no linear combination of earlier ones; the first, if all are zero."""
    kept, basis = [], np.empty((len(columns), 0))
    for k, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        if (size := np.linalg.norm(rest)) > _DEPENDENT * np.linalg.norm(column):
            kept.append(k)
            basis = np.column_stack([basis, rest / size])
    return kept or [0]


def inputs_follow_responses(widest: Model, recordings: Sequence[Recording]) -> bool:
    """Granger's test: do earlier responses predict an input better than earlier inputs alone?"""
    from scipy.special import fdtrc

    d, c = widest.n_units, widest.n_inputs
    # Responses echo old inputs, which predict a patterned input too. So those get many lags.
    lengths = [rows.stop - rows.start for one in recordings for rows in one.trials()]
    lags = min(_MOST_INPUT_LAGS, max(lengths) // 3, sum(lengths) // (10 * c), 500 // c)
    # The roles are exchanged: the inputs are what is predicted.
    model = Model(c, d, unit_lags=max(lags, widest.input_lags), input_delay=1, intercept=True)
    exchanged = []
    for u, r, starts, _ in recordings:
        missing = np.isnan(r).any(axis=1, keepdims=True)
        exchanged.append(Recording(np.nan_to_num(r), np.where(missing, np.nan, u), starts))
    reduced = reduction.reduce_recordings(model, Channels(), exchanged)
    m, triangle = model.n_regressors, reduced.triangle
    if (dof := reduced.n_used - m) < 1:
        return False
    # Without the dependent regressors, whose rounding would pass for an explanation.
    kept = independent_columns(triangle[:, :m])
    n_own, n_kept = sum(k < m - d for k in kept), len(kept)
    squares = core.compress(np.hstack([triangle[:, kept], triangle[:, m:]]))[:, n_kept:] ** 2
    explained, left = squares[n_own:n_kept].sum(axis=0), squares[n_kept:].sum(axis=0)
    tested = explained > _DEPENDENT**2 * squares[1:].sum(axis=0) + 1e-24 * squares[0]
    ratios = explained[tested] * dof / np.maximum(left, 1e-12 * explained)[tested]
    n_added = n_kept - n_own
    return bool(tested.any() and fdtrc(n_added, dof, ratios / n_added).min() * c < _FEEDBACK_ALARM)
