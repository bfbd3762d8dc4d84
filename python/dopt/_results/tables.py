"""A result as a pandas table."""

from typing import Any

from dopt._base.optional import optional_import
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
