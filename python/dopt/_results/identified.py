"""What a result and its refinement have in common."""

import os
from abc import ABC, abstractmethod
from typing import Any, Literal

from numpy.typing import ArrayLike

from dopt._base.report import Report
from dopt._base.typing import Array
from dopt._intake.durations import seconds
from dopt._intake.labels import Channels
from dopt._intake.trials import Intake, Recording
from dopt._model.alignment import intake_for
from dopt._model.model import Model
from dopt._plants.responses import Response, frequency_response, step_response
from dopt._plants.system import System


class Identified(ABC):
    """An estimate of a system: how it responds, predicts and is saved."""

    _dt: float | None = None  # the time of one step, if it is known

    def __init__(self, model: Model, channels: Channels) -> None:
        self._channels = channels
        self.model = model
        self.unit_names = channels.of_units(model)
        self.input_names = channels.of_inputs(model)

    def predict(
        self, inputs: ArrayLike | None, responses: ArrayLike, *, use_index: bool = True
    ) -> Array:
        """Predict each response of a recording from the rows before it.

        A `Refined` does so by a Kalman filter.

        Parameters
        ----------
        inputs : array_like, shape (steps, n_inputs)
        responses : array_like, shape (steps, n_units)
        use_index : bool
            As for `fit`.

        Returns
        -------
        ndarray, shape (steps, n_units)
            The median, g(M x), or the rate of counts. NaN where the regressor is incomplete, as in
            the first rows.
        """
        return self._predicted(recording_for(self, inputs, responses, use_index))

    def predict_interval(
        self,
        inputs: ArrayLike | None,
        responses: ArrayLike,
        level: float = 0.95,
        *,
        use_index: bool = True,
    ) -> tuple[Array, Array]:
        """Return ``(low, high)`` around `predict`, for the noise and all that is unknown."""
        return self._predicted_interval(recording_for(self, inputs, responses, use_index), level)

    def simulate(
        self,
        inputs: ArrayLike,
        *,
        history: tuple[ArrayLike | None, ArrayLike] | Literal["steady"] | None = None,
        use_index: bool = True,
    ) -> Array:
        """Run the estimate freely, without noise.

        For counts this is the expected rate: the mean over runs with drawn counts, from fixed
        seeds. There are 16 to 2,000 of them, and fewer for longer simulations.

        Parameters
        ----------
        inputs : array_like, shape (steps, n_inputs)
        history : (inputs, responses) or "steady", optional
            A recording that ends just before the first step, or the steady state under the first
            stimulus. By default it starts at rest, with all lags zero, which is far from the data
            of a plant with an offset. A `Refined` starts settled under inputs of zero, and takes
            the present disturbance from a recording too.
        use_index : bool
            As for `fit`.

        Returns
        -------
        ndarray, shape (steps, n_units)
        """
        intake = intake_for(self.model, self._channels, use_index)
        return self._free_run(intake, inputs, history)

    def score(
        self, inputs: ArrayLike | None, responses: ArrayLike, *, use_index: bool = True
    ) -> Array:
        """Return how well a free run follows other data, as MATLAB's ``compare`` defines it.

        Parameters
        ----------
        inputs : array_like, shape (steps, n_inputs)
        responses : array_like, shape (steps, n_units)
            The first rows of each trial fill the lags or give the state, and are not scored.
        use_index : bool
            As for `fit`.

        Returns
        -------
        ndarray, shape (n_units,)
            100 (1 - ‖r - simulated‖ / ‖r - mean r‖): 100 is perfect, and 0 as good as the mean.
        """
        return self._free_run_fit(recording_for(self, inputs, responses, use_index))

    def step_response(
        self, steps: int, level: float = 0.95, *, operating_point: Any = None
    ) -> Response:
        """Return what a unit step on each input adds to the responses, from the step's own row on.

        Parameters
        ----------
        steps : int
        level : float
        operating_point : float or array_like, shape (n_inputs,), optional
            A model that is not linear is linearised at its steady state under this stimulus. With
            features it is by default the mean recorded stimulus. The tuple (stimulus, response), of
            two arrays, gives the state itself, as for an unstable one.

        Returns
        -------
        Response
            ``mean, low, high``, each of shape (steps, n_units, n_inputs).
        """
        return step_response(self._system_at(operating_point), steps, level)

    def frequency_response(
        self, frequencies: ArrayLike, level: float = 0.95, *, operating_point: Any = None
    ) -> Response:
        """Return a linear model's frequency response, and the band of its magnitude.

        Parameters
        ----------
        frequencies : array_like, shape (n,)
            In cycles a step, from 0 to 0.5.
        level : float
        operating_point : optional
            As for `step_response`.

        Returns
        -------
        Response
            ``mean, low, high``, each of shape (n, n_units, n_inputs); ``mean`` is complex.
        """
        return frequency_response(self._system_at(operating_point), frequencies, level)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one ``.npz`` file, which replaces an earlier one only when whole."""
        from dopt._files import format

        format.save(path, *self._packed())

    def __str__(self) -> str:
        return self._report(0.95).text()

    def _repr_html_(self) -> str:
        return self._report(0.95).html()

    @abstractmethod
    def _predicted(self, recording: Recording) -> Array: ...

    @abstractmethod
    def _predicted_interval(self, recording: Recording, level: float) -> tuple[Array, Array]: ...

    @abstractmethod
    def _free_run(self, intake: Intake, inputs: ArrayLike, history: Any) -> Array: ...

    @abstractmethod
    def _free_run_fit(self, recording: Recording) -> Array: ...

    @abstractmethod
    def _report(self, level: float) -> Report: ...

    @abstractmethod
    def _packed(self) -> tuple[str, dict[str, Any], dict[str, Array]]:
        """What a file holds: its kind, settings and state."""

    @property
    @abstractmethod
    def _is_live(self) -> bool:
        """Whether the data came from an Experiment."""

    @abstractmethod
    def _system(self) -> System: ...

    def _system_at(self, operating_point: Any) -> System:
        """A linear plant is the same everywhere."""
        return self._system()


def checked_result(result: object) -> Identified:
    if not isinstance(result, Identified):
        raise TypeError(f"result must be a Result or a Refined, got {type(result).__name__}")
    return result


def channels_of(result: Identified) -> Channels:
    return result._channels


def is_read_after(result: Identified) -> bool:
    """The clock of tables and plots: whether a row's response came a step after its input.

    An Experiment's does. So does that of a recording in which an input acts on its own row.
    """
    return result._is_live or result.model.input_delay == 0


def step_time(result: Identified, dt: object) -> float | None:
    return result._dt if dt is None else seconds("dt", dt)


def system_of(result: Identified, operating_point: Any = None) -> System:
    return result._system_at(operating_point)


def recording_for(result: Identified, inputs: Any, responses: Any, use_index: bool) -> Recording:
    """Other data, in the result's order of channels and its measures."""
    return intake_for(result.model, result._channels, use_index).recording(inputs, responses)
