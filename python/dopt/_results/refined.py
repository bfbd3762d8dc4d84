"""A plant of low order, refined from a result."""

from __future__ import annotations

import os
from functools import cached_property
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base import checks
from dopt._base.report import Report
from dopt._base.typing import Array
from dopt._intake.labels import Channels
from dopt._intake.trials import Intake, Recording
from dopt._model.model import Model, memory
from dopt._plants import export
from dopt._plants.refinement.kalman import Kalman
from dopt._plants.refinement.plant import Plant
from dopt._plants.refinement.table import error_bounds
from dopt._plants.responses import Response, band
from dopt._results import prediction, refined_remarks, refined_saving, refined_summary
from dopt._results.identified import Identified, is_read_after

if TYPE_CHECKING:
    from dopt._plants.refinement.refine import Refinement
    from dopt._results.refined_remarks import Remarks


class Refined(Identified):
    """A linear plant of low order with its uncertainty, from `fit_plant` or `Result.refine`.

    Print it for each path's gain, dead time and time constants, and a grade.

    Attributes
    ----------
    model : Model
        That of the result which was refined, or one that stands for the log.
    dt : float or None
        The time of one step, if `fit_plant` knew it. It is the default of every ``dt``.
    spikes : ndarray of bool, shape (steps, n_units)
        The readings that were left out as spikes.
    unit_names, input_names : tuple of str

    Examples
    --------
    >>> import numpy as np, dopt
    >>> from scipy.signal import lfilter
    >>> rng = np.random.default_rng(0)
    >>> u = rng.choice([-1.0, 1.0], 30).repeat(15)
    >>> y = lfilter([0, 0, 0, 0.2], [1, -0.9], u) + 0.05 * rng.normal(size=450)
    >>> dopt.fit_plant(u, y).gain.mean.round(1)
    array([[2.]])
    """

    __module__ = "dopt"  # for pickles, also of one that `refine` made before the name was used

    def __init__(
        self,
        model: Model,
        channels: Channels,
        plant: Plant,
        spikes: NDArray[np.bool_],
        remarks: Remarks,
    ) -> None:
        super().__init__(model, channels)
        self.dt = self._dt = remarks.dt
        self._plant = plant
        self._remarks = remarks
        self._spikes = spikes
        self.spikes = spikes.copy()

    @property
    def gain(self) -> Response:
        """The steady-state gains with 95 % intervals, each of shape (n_units, n_inputs).

        That of a path which integrates is infinite; `to_frame` has its slope.
        """
        mean, draws = self._plant.gain_draws()
        return Response(mean, *band(mean, draws, checks.upper_tail(0.95)))

    def to_control(self, dt: float | bool = True, *, read_after: bool | None = None) -> Any:
        """Return the plant as a discrete-time ``control.StateSpace``.

        A model with an intercept has one more input, "bias", which is to be held at 1. Dead times
        become states, and the response from a zero state equals `simulate`, or with `read_after`
        follows it by a step.

        Parameters
        ----------
        dt : float or True
            The time of one step; True takes `dt`, or else leaves it unspecified.
        read_after : bool, optional
            True if each response was read one step after the input of its row was applied, as in
            every `Experiment`. The export then has that step, and is right inside a feedback loop.
            False if both belong to one instant. Unstated, it is False, with a warning if the data
            came from an `Experiment` or have ``input_delay=0``.
        """
        read_after = export.checked_timing(read_after, is_read_after(self))
        dt = self._dt or dt if dt is True else dt
        return export.to_control(
            self.model, self._channels, dt, read_after, self._plant.state_space
        )

    def to_frame(self, level: float = 0.95, *, dt: float | None = None) -> Any:
        """Return a ``pandas.DataFrame`` with one row for each path from an input to a unit.

        Parameters
        ----------
        level : float
        dt : float, optional
            The time of one step. By default it is `dt`, or else times are in steps.

        Returns
        -------
        pandas.DataFrame
            The columns are target, source, gain, dead_time, time_constant (the slowest), then
            time_constant_2 and so on, period, frequency and damping for poles that oscillate, and
            slope for a path that integrates. Each has its interval, as gain_low and gain_high.
            Last come error, a 95 % bound on the relative error of the step response over twice
            its settling time, and grade: "good" up to 5 %, "fair" up to 12 %, and else "poor".
        """
        return refined_summary.to_frame(self, self._plant, self._remarks, level, dt)

    def summary(self, level: float = 0.95, *, dt: float | None = None) -> str:
        """Return the table of `to_frame`, and any reasons to doubt it, as text."""
        return self._report(level, dt).text()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Refined:
        """Open a saved plant."""
        from dopt._files import format

        return format.load(
            path, "Refined", {}, lambda *saved: cls(*refined_saving.unpacked(*saved))
        )

    @property
    def _is_live(self) -> bool:
        return self._remarks.is_live

    def _system(self) -> Plant:
        return self._plant

    @cached_property
    def _kalman(self) -> Kalman:
        return Kalman(self._plant)

    def _predicted(self, recording: Recording) -> Array:
        return np.asarray(self._one_step(recording)[0])

    def _predicted_interval(self, recording: Recording, level: float) -> tuple[Array, Array]:
        deviations = -NormalDist().inv_cdf(checks.upper_tail(level))
        means, variances = self._one_step(recording)
        return means - deviations * np.sqrt(variances), means + deviations * np.sqrt(variances)

    def _free_run(self, intake: Intake, inputs: ArrayLike, history: Any) -> Array:
        stimuli, state = prediction.stimuli_to_run(intake, inputs), None
        if isinstance(history, str) and history == "steady":
            if not self._kalman.settles:
                raise ValueError(
                    'history="steady" needs a plant that settles, and this one integrates or is '
                    "unstable. Pass a recording as history"
                )
            state = self._kalman.steady(stimuli[0]) if len(stimuli) else None
        elif (past := prediction.checked_history(intake, history)) is not None:
            *_, last = past.trials()
            state = self._kalman.filtered(past.inputs[last], past.responses[last])[2]
        return self._kalman.run(stimuli, state)

    def _free_run_fit(self, recording: Recording) -> Array:
        def run(inputs: Array, responses: Array, further: Array) -> Array:
            return self._kalman.run(further, self._kalman.filtered(inputs, responses)[2])

        return prediction.scored(self.model, self._channels, recording, run)

    def _packed(self) -> tuple[str, dict[str, Any], dict[str, Array]]:
        return "Refined", *self.__getstate__()

    def _one_step(self, recording: Recording) -> Array:
        found = np.full((2, *recording.responses.shape), np.nan)
        for rows in recording.trials():
            found[:, rows] = self._kalman.filtered(
                recording.inputs[rows], recording.responses[rows]
            )[:2]
            found[:, rows][:, : memory(self.model)] = np.nan
        return found

    def _report(self, level: float, dt: object = None) -> Report:
        return refined_summary.report(self, self._plant, self._remarks, level, dt)

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """As in a file, so that no pickle names a private class of the refinement."""
        return refined_saving.packed(
            self.model, self._channels, self._plant, self._spikes, self._remarks
        )

    def __setstate__(self, saved: tuple[dict[str, Any], dict[str, Array]]) -> None:
        Refined.__init__(self, *refined_saving.unpacked(*saved))

    def __repr__(self) -> str:
        return f"<Refined plant of order {self._plant.modes.order}; print it to see more>"


def refined_from(found: Refinement, dt: float | None = None) -> Refined:
    remarks = refined_remarks.remarks_on(found)._replace(dt=dt)
    return Refined(found.log.model, found.log.channels, found.plant, found.spikes, remarks)


def worst_error(plant: Refined) -> float:
    """The largest bound, as in the table, of the paths from the chosen inputs."""
    errors = error_bounds(plant._plant)
    errors = np.maximum(errors, np.reshape(plant._remarks.least_errors, errors.shape))
    return float(errors[:, list(plant._remarks.chosen)].max())
