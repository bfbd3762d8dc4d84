"""Limits on the responses."""

from dataclasses import KW_ONLY, replace

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.settings import saved, setting
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.labels import UNLABELLED, Channels, Labels
from dopt._intake.parameters import Labelled, aligned, labels_of, parameter, require, same_length


@setting(frozen=True)
class _Stimulus(Labelled):
    """The operating point by itself, since its channels are the inputs and the limits' are not."""

    operating_point: ArrayLike | None

    def __post_init__(self) -> None:
        self._read_channels("operating_point")
        if self.operating_point is not None:
            self._set(operating_point=parameter("operating_point", self.operating_point))


@saved
@setting(frozen=True)
class ResponseLimits(Labelled):
    """Keep the responses within limits, by changing each stimulus as little as will do.

    It is a statistical guard that rests on the model, and no interlock. It also sets aside
    readings that are implausible or frozen; see `Result.set_aside`. A reading beyond a limit is
    obeyed all the same, and a sensor that works again is believed again.

    Parameters
    ----------
    lower, upper : float or array_like, shape (n_units,), optional
        In the responses' own units. None, or an infinite entry, is no limit.
    risk : float
        The share of steps on which a response may be outside, noise included.
    start : float
        The share of each input's range that is tried first, away from the operating point. It
        doubles every `input_lags` steps, or every 16 if that is more.
    operating_point : float or array_like, shape (n_inputs,), optional
        A stimulus of the domain at which the plant is known to be safe. The test starts there, and
        falls back to it when a sensor is lost. By default it is the last stimulus told before the
        first `ask`. If none was told it is zero or, in a range without zero, the middle.

    Examples
    --------
    >>> import dopt
    >>> limits = dopt.ResponseLimits(52, 68, operating_point=30)
    >>> experiment = dopt.Experiment(dopt.Model(1, 1), dopt.Box(20, 80), limits=limits)
    >>> experiment.ask().round()
    array([30.])
    """

    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    _: KW_ONLY
    risk: float = 0.01
    start: float = 0.001
    operating_point: ArrayLike | None = None
    _input_labels: Labels = UNLABELLED

    def __post_init__(self) -> None:
        self._read_channels("lower", "upper")
        lower, upper = (
            parameter(name, none if given is None else given, allow_infinite=True)
            for name, given, none in (("lower", self.lower, -np.inf), ("upper", self.upper, np.inf))
        )
        same_length(lower=lower, upper=upper)
        require("lower", lower, np.less(lower, upper), "below upper")
        if not (np.isfinite(lower).any() or np.isfinite(upper).any()):
            raise ValueError("lower or upper must be finite somewhere, got no limit at all")
        risk, start = checks.real("risk", self.risk), checks.real("start", self.start)
        require("risk", risk, 0 < risk <= 0.5, "above 0 and at most 0.5")
        require("start", start, 1e-12 <= start <= 1, "from 1e-12 to 1")
        self._set(lower=lower, upper=upper, risk=risk, start=start)
        point = _Stimulus(self.operating_point, _labels=self._input_labels)
        self._set(operating_point=point.operating_point, _input_labels=labels_of(point))


def aligned_limits(limits: ResponseLimits, known: Channels) -> tuple[ResponseLimits, Channels]:
    """The limits in the known order, and all that is then known of the channels."""
    point = _Stimulus(limits.operating_point, _labels=limits._input_labels)
    point, inputs = aligned("operating_point", point, known.inputs)
    limits, units = aligned("limits", replace(limits, operating_point=None), known.units)
    limits = replace(limits, operating_point=point.operating_point, _input_labels=labels_of(point))
    return limits, Channels(units, inputs)


def operating_point_of(limits: ResponseLimits, n_inputs: int) -> Array | None:
    point = limits.operating_point
    return None if point is None else arrays.per_channel("operating_point", point, n_inputs)


def bounds_of(limits: ResponseLimits, n_units: int) -> tuple[Array, Array]:
    lower, upper = (
        arrays.per_channel(f"the limits' {name}", getattr(limits, name), n_units)
        for name in ("lower", "upper")
    )
    return lower, upper
