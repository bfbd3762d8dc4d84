"""What is known of the wiring before any data."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dopt._base.settings import Setting, setting
from dopt._base.typing import Array
from dopt._intake import arrays, measures
from dopt._intake.axes import Axis
from dopt._intake.labels import ASSUMED, UNNAMED, Channels, arrangement, merged
from dopt._intake.parameters import frozen
from dopt._model.model import Model, build_model, likelihood_of, refuse_features
from dopt._model.room import require_room_for_wiring
from dopt._model.unit_posterior import UnitPosterior, of_units


@setting(frozen=True)
class SparsePrior(Setting):
    """Most connections are absent. Their density and size and the noise are learned from the data.

    Each unit gets a belief of its own, so a missing or saturated value costs that unit alone its
    row, and design goes to the connections that are still uncertain.

    Parameters
    ----------
    F : float or array_like, shape (n_units, n_units), optional
    B : float or array_like, shape (n_units, n_inputs), optional
        ``F[a, b]`` is the prior probability that b acts on a, at any of its lags: 0 is known
        absent, 1 is known present, and NaN or None is learned. ``B=np.eye(n)`` says that each light
        reaches one cell. A unit's own past is present unless the diagonal of F has another number.
    signs : array_like, shape (n_units,), optional
        Dale's law: 1 for a unit that excites all others that it acts on, -1 for one that inhibits
        them, 0 or NaN if unknown. With several lags it is the sign of their sum.

    Examples
    --------
    >>> model, wiring = dopt.Model(8, 8), np.zeros((8, 8))
    >>> wiring[5, 2] = 0.5  # cell 2 acts on cell 5
    >>> rig = dopt.Network(model, wiring, np.eye(8), 0.1**2, seed=0)
    >>> u = np.random.default_rng(0).uniform(0, 1, (200, 8))
    >>> result = dopt.fit(model, u, [rig(row) for row in u], prior=dopt.SparsePrior(B=np.eye(8)))
    >>> np.argwhere(result.edges().F)
    array([[5, 2]])
    """

    F: ArrayLike | None = None
    B: ArrayLike | None = None
    _: KW_ONLY
    signs: ArrayLike | None = None

    _channels = UNNAMED

    def __post_init__(self) -> None:
        units, inputs = Axis(0), Axis(0)
        for name, sources in ("F", units), ("B", inputs):
            if (given := getattr(self, name)) is not None:
                self._set(**{name: _probabilities(name, given, units, sources)})
        if self.signs is not None:
            self._set(signs=_signs(self.signs, units))
        self._set(_channels=Channels(units.labels.at_most(ASSUMED), inputs.labels.at_most(ASSUMED)))

    def _pilot(self, d: int, m: int) -> Channels:
        return UNNAMED

    def _aligned(self, model: Model, known: Channels) -> tuple[UnitPosterior, Channels]:
        refuse_features("SparsePrior selects connections between channels (see TunedPrior)", model)
        require_room_for_wiring(model, self.F, self.B)
        d, c = model.n_units, model.n_inputs
        F, B = _whole("F", self.F, (d, d)), _whole("B", self.B, (d, c))
        own = F.diagonal() if np.ndim(self.F) else np.full(d, np.nan)  # type: ignore[arg-type]
        np.fill_diagonal(F, np.nan_to_num(own, nan=1))
        signs = np.nan_to_num(_whole("signs", self.signs, (d,)))

        orders, labels, stated = [], [], self._channels
        for ours, theirs in (known.units, stated.units), (known.inputs, stated.inputs):
            orders.append(arrangement("prior", ours, theirs))
            labels.append(merged("prior", ours, theirs.reordered(orders[-1])))
        units, inputs = (order or slice(None) for order in orders)
        probability = np.hstack([F[units][:, units], B[units][:, inputs]])
        belief = likelihood_of(model).sparse_belief(build_model(model), probability, signs[units])
        return of_units(model, belief, Channels(*labels)), Channels(*labels)

    def _key(self) -> tuple[object, ...]:
        return (*super()._key(), self._channels)

    def __getstate__(self) -> dict[str, Any]:
        return self._fields() | {"channels": self._channels}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        super().__setstate__({name: value for name, value in fields.items() if name != "channels"})
        self._set(_channels=fields["channels"])


def _probabilities(name: str, given: Any, targets: Axis, sources: Axis) -> float | Array:
    if measure := measures.split(given)[1]:  # such as per cent
        given = measure.to(name, arrays.floats(name, given), "dimensionless", "as a probability")
    shape = arrays.floats(name, given).shape
    if len(shape) not in (0, 2) or (sources is targets and len(set(shape)) > 1):
        expected = "a square matrix" if sources is targets else "a matrix"
        raise ValueError(f"{name} must be a number or {expected}, over all lags, got shape {shape}")
    if shape:
        targets.size, sources.size = shape
    values = sources.coefficients(name, given, targets)
    if (wrong := (values < 0) | (values > 1)).any():
        raise ValueError(
            f"{name} must hold probabilities from 0 to 1, or NaN, got {values[wrong][0]}. For a "
            "connectome of weights, pass where they are not zero"
        )
    return frozen(values) if shape else float(values)


def _signs(given: Any, units: Axis) -> float | Array:
    shape = arrays.floats("signs", given).shape
    if len(shape) > 1:
        raise ValueError(f"signs must be a vector, with one for each unit, got shape {shape}")
    units.size = shape[0] if shape else units.size
    values = units.coefficients("signs", given)
    if (wrong := ~np.isin(np.nan_to_num(values), (-1, 0, 1))).any():
        raise ValueError(f"signs must hold -1, 1, and 0 or NaN if unknown, got {values[wrong][0]}")
    return frozen(values) if shape else float(values)


def _whole(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    if np.shape(value) not in ((), shape):
        raise ValueError(f"the prior's {name} must have shape {shape}, got {np.shape(value)}")
    return np.full(shape, np.nan if value is None else value, dtype=float)
