"""What each regressor is called."""

from dopt._intake.labels import Channels
from dopt._model.model import Model


def regressor_sources(model: Model, channels: Channels) -> list[tuple[str, str, int]]:
    """The matrix, source and lag in steps of each regressor, in x's order."""
    unit_lags = range(model.unit_lags, 0, -1)
    input_lags = reversed(range(model.input_delay, model.input_delay + model.input_lags))
    return [
        *[("bias", "bias", 0)] * model.intercept,
        *[("F", name, lag) for lag in unit_lags for name in channels.of_units(model)],
        *[("B", name, lag) for lag in input_lags for name in channels.of_inputs(model)],
    ]


def regressor_labels(model: Model, channels: Channels) -> list[str]:
    return [
        source if matrix == "bias" else f"{source}[{at_lag(lag)}]"
        for matrix, source, lag in regressor_sources(model, channels)
    ]


def at_lag(lag: int) -> str:
    return f"t-{lag}" if lag else "t"
