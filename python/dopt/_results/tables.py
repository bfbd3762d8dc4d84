"""A result as a pandas table."""

from typing import Any

import numpy as np

from dopt._base.optional import optional_import
from dopt._circuits.edges import EdgeInference
from dopt._intake.labels import Channels
from dopt._model.estimates import Estimate
from dopt._model.model import Model, regressor_sources


def to_frame(model: Model, posterior: Estimate, channels: Channels, level: float) -> Any:
    low, high = posterior.interval(level)
    labels = [
        (matrix, target, source, lag)
        for target in channels.of_units(model)
        for matrix, source, lag in regressor_sources(model, channels)
    ]
    pandas = optional_import("pandas", "pandas")
    return pandas.DataFrame(labels, columns=["matrix", "target", "source", "lag"]).assign(
        weight=posterior.mean.ravel(),
        standard_error=posterior.standard_errors.ravel(),
        low=low.ravel(),
        high=high.ravel(),
    )


def edge_list(
    model: Model, edges: EdgeInference, channels: Channels, fdr: float, level: float
) -> Any:
    pandas = optional_import("pandas", "pandas")
    targets, sources, columns = edges.ranked(model, np.hstack(edges.calls(fdr)))
    units, regressors = channels.of_units(model), regressor_sources(model, channels)
    weight, low, high = edges.estimates(targets, columns, level)
    return pandas.DataFrame(
        {
            "source": np.array([regressors[j][1] for j in columns], object),
            "target": np.array([units[i] for i in targets], object),
            "weight": weight,
            "low": low,
            "high": high,
            "probability": edges.probability[targets, sources],
            "matrix": np.array([regressors[j][0] for j in columns], object),
            "lag": np.array([regressors[j][2] for j in columns], int),
        }
    )
