"""Direct connections in imaging, where a path over several synapses fits within one frame.

The total effect T[i, j] of cell j's light on cell i, in units of what i's own light does, is the
direct effect W plus the paths M = W R, where R = W + M and both have a zero diagonal.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dopt._base.alerts import warn
from dopt._base.typing import Array
from dopt._circuits.edges import EdgeInference, Indices
from dopt._circuits.inference import stated_wiring
from dopt._model.estimates import Estimate
from dopt._model.model import Model, layout_of, likelihood_of, link_of
from dopt._record.steps import Steps

_PATH_VARIANCE = 0.25  # of a path's effect, in its own square: spikes do not add up linearly
_ROUNDS, _DAMPING = 30, 0.5  # of expectation maximisation
_FEWEST_FLASHES = 3  # of a cell's own light, to measure it by
_CLEAR = 3.0  # standard errors of that measure
# Expected effects that are not called, over those that are. Simulated circuits have up to 0.11,
# and from 0.24 with hidden cells.
_MANY_FAINT, _USUAL_RATE = 0.15, 0.05
_FIRST_DENSITY, _FIRST_SIZE = 0.05, 0.2  # of direct effects; each counts as one observation


def own_lights(model: Model, estimate: Estimate) -> Indices:
    """Each cell's light, from the prior's certain connections; -1 if it has none."""
    if not (model.unit_lags and likelihood_of(model).is_conjugate):
        raise ValueError(f"direct=True needs a model with unit_lags and normal noise, got {model}")
    certain = stated_wiring(model, estimate)[0][:, model.n_units :] == 1
    if not certain.any() or (certain.sum(axis=0) > 1).any() or (certain.sum(axis=1) > 1).any():
        raise ValueError(
            "direct=True needs each light's own cell from the prior: at most one 1 in each row "
            "and column of B, as in SparsePrior(B=np.where(np.eye(n), 1, np.nan))"
        )
    return np.where(certain.any(axis=1), certain.argmax(axis=1), -1)


def direct_edges(
    model: Model, steps: Steps, total: EdgeInference, lights: Indices
) -> EdgeInference:
    """`total`, with the connections from lights to other cells replaced by the direct ones."""
    d, cells = model.n_units, np.flatnonzero(lights >= 0)
    fits = [_total_effects(model, steps, i, light) for i, light in enumerate(lights)]
    effects, variances, is_centered = map(np.array, zip(*fits, strict=True))
    own, error = effects[cells, lights[cells]], np.sqrt(variances[cells, lights[cells]])
    # A cell that no light drives is measured by a typical one's response.
    is_driven = np.abs(own) > _CLEAR * error
    if not is_driven.any():
        raise ValueError(
            "direct=True needs cells that answer their own lights within the frame, got none in "
            f"{len(steps.inputs)} recorded steps; see the summary's notes"
        )
    scales = np.full(d, np.median(own[is_driven]))
    scales[cells[is_driven]] = own[is_driven]

    into = np.s_[:, d + lights[cells]]
    stated = np.zeros((d, d))
    stated[:, cells] = np.where(total.given, total.probability, np.nan)[into]
    np.fill_diagonal(stated, 0)
    relative, variance = np.zeros((d, d)), np.full((d, d), np.inf)
    relative[:, cells] = effects[:, lights[cells]] / scales[:, None]
    variance[:, cells] = variances[:, lights[cells]] / scales[:, None] ** 2
    p, means, deviations = (
        each[:, cells] for each in _without_paths(relative, variance, stated, is_centered)
    )

    found = replace(
        total,
        probability=total.probability.copy(),
        weights=total.weights.copy(),
        deviations=total.deviations.copy(),
    )
    found.probability[into] = np.where(total.given[into], total.probability[into], p)
    targets, sources = np.nonzero(~total.given[into])
    columns = layout_of(model).inputs[:, lights[cells[sources]]]
    found.weights[targets, columns] = 0
    found.weights[targets, columns[0]] = scales[targets] * means[targets, sources]
    found.deviations[targets, columns[0]] = np.abs(scales[targets]) * deviations[targets, sources]
    calls, chances = (
        found.calls(_USUAL_RATE).B[found.open.B],
        found.probability[:, d:][found.open.B],
    )
    if (faint := chances[~calls].sum()) > _MANY_FAINT * calls.sum() + 1:
        warn(
            f"About {faint:.0f} faint effects lie below the {calls.sum()} clear ones. They are "
            "weak synapses, or signs of unrecorded cells. Paths through such cells remain among "
            "the direct edges, and can be a quarter of them."
        )
    return found


def _total_effects(model: Model, steps: Steps, cell: int, light: int) -> tuple[Array, Array, bool]:
    """Of each light on this cell within the frame, their variances, and whether they were centred.

    The cell's own two lags and the last lights take up the sensor's memory, and its own light
    times its last value its saturation. Its own flashes are much noisier than other frames.
    """
    trace, c = link_of(model).inverse(steps.responses)[:, cell], model.n_inputs
    trace = (trace - np.nanmean(trace)) if np.isfinite(trace).any() else trace
    u, last = _lagged(steps.inputs, steps, model.input_delay), _lagged(trace, steps, 1)
    flash = u[:, light] if light >= 0 else np.zeros(len(u))
    past = [_lagged(steps.inputs, steps, model.input_delay + 1), last, _lagged(trace, steps, 2)]
    x = np.column_stack([u, *past, flash * last, np.ones(len(u))])
    rows = np.isfinite(x).all(axis=1) & np.isfinite(trace)
    x, y, is_lit = x[rows], trace[rows], flash[rows] != 0
    if len(y) <= x.shape[1] or np.ptp(y) == 0:
        return np.zeros(c), np.full(c, np.inf), False
    sizes = np.maximum(np.abs(x).max(axis=0), 1e-300)
    x, weights = x / sizes, np.full(len(y), 1 / y.var())
    for _ in range(3):
        gram = (x.T * weights) @ x
        covariance = np.linalg.inv(gram + 1e-9 * weights.mean() * np.eye(len(gram)))
        effects = covariance @ ((weights * y) @ x)
        squares = (y - x @ effects) ** 2 / (1 - x.shape[1] / len(y)) + 1e-12 * y.var()
        weights = 1 / _group_means(squares, is_lit)
    # Lights that come in fixed numbers leave a common level open, which most of them do not have.
    effects, variances = (effects / sizes)[:c], np.diag(covariance)[:c] / sizes[:c] ** 2
    centering = np.eye(c) - 1 / c
    centered = np.diag(centering @ (covariance / np.outer(sizes, sizes))[:c, :c] @ centering)
    if centered.sum() < variances.sum() / 2 and np.abs(x[:, :c]).max(axis=0).all():
        return effects - np.median(effects), centered, True
    return effects, np.where(np.abs(x[:, :c]).max(axis=0) > 0, variances, np.inf), False


def _group_means(values: Array, is_lit: NDArray[np.bool_]) -> Array:
    if min(is_lit.sum(), (~is_lit).sum()) < _FEWEST_FLASHES:
        return np.full(len(values), values.mean())
    return np.asarray(np.where(is_lit, values[is_lit].mean(), values[~is_lit].mean()))


def _lagged(values: Array, steps: Steps, age: int) -> Array:
    """NaN where that would reach into an earlier trial."""
    shifted = np.roll(values, age, axis=0)
    shifted[(np.arange(len(values)) < age) | (np.roll(steps.trial, age) != steps.trial)] = np.nan
    return shifted


def _without_paths(
    total: Array, variance: Array, stated: Array, is_centered: NDArray[np.bool_]
) -> tuple[Array, Array, Array]:
    """T ~ N(W + M, V + ¼ Σ W² R²) under a spike and a normal slab for W, both learned.

    A centred row's level is learned too, since paths lift its median above the absent effects.
    Returns each connection's probability, and its mean and deviation if it exists.
    """
    from scipy.special import expit, logit

    is_open = np.isnan(stated) & np.isfinite(variance)
    variance, others = np.minimum(variance, 1e6), 1 - np.eye(len(total))
    direct, reached = np.zeros((2, *total.shape))
    density, center, slab = _FIRST_DENSITY, 0.0, _FIRST_SIZE**2
    for _ in range(_ROUNDS):
        paths = direct @ reached * others
        rest, noise = total - paths, variance + _PATH_VARIANCE * direct**2 @ reached**2
        evidence = rest**2 / noise - (rest - center) ** 2 / (noise + slab) - np.log1p(slab / noise)
        p = expit(logit(np.where(np.isnan(stated), density, stated)) + evidence / 2)
        gain = slab / (slab + noise)
        means, variances = center + gain * (rest - center), gain * noise
        count = p[is_open].sum()
        density = (count + _FIRST_DENSITY) / (is_open.sum() + 1)
        center = (p * means)[is_open].sum() / (count + 1)
        spread = p * ((means - center) ** 2 + variances)
        slab = (spread[is_open].sum() + _FIRST_SIZE**2) / (count + 1)
        weights = is_open * (1 - p) / noise
        levels = (weights * rest).sum(axis=1) / (weights.sum(axis=1) + 1e-100)
        total = total - (is_centered * levels)[:, None]
        direct += (1 - _DAMPING) * (p * means - direct)
        reached = np.clip(direct + paths, -1, 1)  # no cell follows another more than its own light
    return p, means, np.sqrt(variances)
