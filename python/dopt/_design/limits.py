"""Limits on the responses."""

from dataclasses import KW_ONLY

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.settings import saved, setting
from dopt._base.typing import Array
from dopt._intake import arrays
from dopt._intake.parameters import Labelled, parameter, require, same_length


@saved
@setting(frozen=True)
class ResponseLimits(Labelled):
    """Keep the responses within limits, by changing each stimulus as little as will do.

    It is a statistical guard that rests on the model, and no interlock.

    Parameters
    ----------
    lower, upper : float or array_like, shape (n_units,), optional
        In the responses' own units. None, or an infinite entry, is no limit.
    risk : float
        The share of steps on which a response may be outside, noise included.
    start : float
        The share of each input's range that is tried first, away from zero or, in a range without
        zero, from its middle. It doubles every `input_lags` steps, or every 16 if that is more.
    """

    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    _: KW_ONLY
    risk: float = 0.01
    start: float = 0.001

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


def bounds_of(limits: ResponseLimits, n_units: int) -> tuple[Array, Array]:
    lower, upper = (
        arrays.per_channel(f"the limits' {name}", getattr(limits, name), n_units)
        for name in ("lower", "upper")
    )
    return lower, upper
