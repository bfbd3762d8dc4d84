"""Whether a model with features can be run freely. One that predicts a step well may still not."""

from collections.abc import Iterator

import numpy as np

from dopt._base.typing import Array
from dopt._diagnostics.examination import FEWEST_ROWS, Examination
from dopt._diagnostics.notes import listed
from dopt._model.model import has_features, memory
from dopt._model.network import without_noise

_LEVELS, _SHORTEST_HOLD = 60, 30  # of the steps that a free run is tried on
_DRAWS = 20  # enough for an upper quartile
_FAR = 3  # widths of the recorded range, from its middle
_DOUBTFUL = 0.2  # how far the posterior's runs differ, relative to how far the response moves


def free_run(case: Examination) -> Iterator[str]:
    """Runs the estimate, and draws from the posterior, on steps across the recorded range."""
    model, steps = case.model, case.steps
    rest = steps.typical_history(model)
    if not has_features(model) or rest is None or case.used.sum() < FEWEST_ROWS:
        return
    recorded = steps.responses[case.used]
    low, high = recorded.min(axis=0), recorded.max(axis=0)
    bound = np.where(high > low, _FAR * (high - low), np.inf)
    ends = steps.inputs[case.used].min(axis=0), steps.inputs[case.used].max(axis=0)
    levels = np.random.default_rng(0).uniform(*ends, (_LEVELS, model.n_inputs))
    stimuli = levels.repeat(max(2 * memory(model), _SHORTEST_HOLD), axis=0)

    def run(weights: Array) -> Array:
        """From the middle of the recorded range, and no further than `bound`."""
        network, whole = without_noise(model, weights), np.tile(bound, (len(stimuli), 1))
        network.prime(*rest)
        responses = network.respond_while_finite(stimuli)
        whole[: len(responses)] = responses - (low + high) / 2
        return np.asarray(np.clip(whole, -bound, bound))

    mean = run(case.estimate.mean)
    if (np.abs(mean) >= bound).any():
        yield (
            "The model runs away on steps between levels in the recorded range. Unless the plant "
            "does so too, do not simulate it: record more levels, hold them for longer, or lower "
            "the degree."
        )
        return
    if not model.n_inputs:
        return
    errors = [run(weights) - mean for weights in case.estimate.sample(_DRAWS, seed=0)[0]]
    differences = np.quantile(np.sqrt(np.mean(np.square(errors), axis=1)), 0.75, axis=0)
    spread = np.maximum(mean.std(axis=0), recorded.std(axis=0))
    if (found := (differences > _DOUBTFUL * spread) & ~case.silent).any():
        yield (
            f"Free runs of {listed(case.units, found)} are doubtful: models that fit the data as "
            "well respond very differently to steps between levels. Record more levels, hold them "
            "for longer, or lower the degree."
        )
