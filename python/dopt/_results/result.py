"""What was learned."""

from __future__ import annotations

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.report import Report
from dopt._base.typing import Array
from dopt._circuits.direct import direct_edges, own_lights
from dopt._circuits.edges import EdgeInference, Edges, checked_rate
from dopt._circuits.inference import infer_edges
from dopt._diagnostics.examination import Examination
from dopt._intake.labels import Channels
from dopt._intake.trials import Intake, Recording
from dopt._model.estimates import Estimate, labelled_copy
from dopt._model.features import Features
from dopt._model.log import Status
from dopt._model.model import (
    Model,
    Weights,
    feature_names,
    layout_of,
    likelihood_of,
    link_of,
    refuse_features,
)
from dopt._model.network import Network, labelled
from dopt._model.nonlinearities import Nonlinearity
from dopt._plants import export
from dopt._plants.linearization import system_at
from dopt._plants.long_model import LongModel
from dopt._record.provenance import Verdict
from dopt._record.steps import Steps
from dopt._results import summary, tables
from dopt._results.identified import Identified, is_read_after
from dopt._results.prediction import free_run, free_run_fit, on_rows, one_step

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from dopt._base.checks import Seed
    from dopt._plants.refinement.refine import Refinement, Request
    from dopt._results.refined import Refined


class Result(Identified):
    """An identified network, from `Experiment.result`, `Experiment.run` or `fit`.

    Attributes
    ----------
    model : Model
    F : ndarray, shape (unit_lags, n_units, n_units)
    B : ndarray, shape (input_lags, n_units, n_inputs)
    bias : ndarray, shape (n_units,)
        The posterior mean, laid out as in `Weights`.
    used : ndarray of bool, shape (steps,)
        Whether each recorded step was learned from.
    trial : ndarray of int, shape (steps,)
        The trial that each step belongs to, from 0.
    unit_names, input_names : tuple of str

    Examples
    --------
    >>> model = dopt.Model(n_units=1, n_inputs=1)
    >>> rig = dopt.Network(model, F=0.5, B=1.0, noise_covariance=0.01**2, seed=0)
    >>> result = dopt.Experiment(model, dopt.Box(-1, 1), seed=0).run(rig, 200)
    >>> low, high = result.interval(0.95)
    >>> round(low.B.item(), 1), round(high.B.item(), 1)
    (1.0, 1.0)
    >>> result.simulate([[1], [0], [0]]).ravel().round(2)  # the response to one pulse
    array([1.  , 0.5 , 0.25])
    """

    _edge_inference: EdgeInference | None = None  # until it is first needed

    def __init__(self, model: Model, posterior: Estimate, steps: Steps, channels: Channels) -> None:
        super().__init__(model, channels)
        self._posterior = posterior
        self._steps = steps
        self.F, self.B, self.bias = model.split(posterior.mean)
        self.used: NDArray[np.bool_] = steps.status == Status.USED
        self.trial = steps.trial.copy()

    @cached_property
    def posterior(self) -> Estimate:
        """The whole posterior, which can be the prior of a further experiment."""
        return labelled_copy(self._posterior, self._channels)

    @property
    def feature_weights(self) -> Array:
        """The posterior mean of the features' weights, shape (n_units, features)."""
        return self._posterior.mean[:, layout_of(self.model).features]

    @property
    def feature_names(self) -> tuple[str, ...]:
        """The model's `feature_names`, with this result's names of channels."""
        return feature_names(self.model, self._channels)

    @cached_property
    def inputs(self) -> Array:
        """The stimuli that were delivered, shape (steps, n_inputs)."""
        return self._steps.inputs.copy()

    @cached_property
    def responses(self) -> Array:
        """The responses as they were told, shape (steps, n_units)."""
        return self._steps.provenance.as_told(self._steps.responses)

    @property
    def noise_covariance(self) -> Array:
        """The expected V, shape (n_units, n_units); for counts, their means on a diagonal."""
        return self._posterior.noise_covariance

    @cached_property
    def noise(self) -> Array:
        """Each step's noise as known just after it, shape (steps, n_units); NaN where unused."""
        return self._steps.log.noise.copy()

    @cached_property
    def information_gain(self) -> Array:
        """The nats that each step was expected to teach, shape (steps,); zero where unused."""
        log, used = self._steps.log, self._steps.status == Status.USED
        gains = np.zeros(len(used))
        gains[used] = core.information_gain(
            log["leverage"][used], log["dof"][used], self.model.n_units
        )
        return gains

    @cached_property
    def gap(self) -> Array:
        """How far each stimulus may be from the best, shape (steps,).

        It is the distance from the solver's value to its bound, relative to the larger: 0 with a
        proof, and NaN where no solver chose the stimulus that was delivered.
        """
        return self._steps.log["gap"].copy()

    @property
    def changed(self) -> NDArray[np.bool_]:
        """Whether the limits changed each step's stimulus, shape (steps,)."""
        return self._has_verdict(Verdict.CHANGED)

    @property
    def unsafe(self) -> NDArray[np.bool_]:
        """Whether no stimulus could keep each step within the limits, shape (steps,).

        That is so where a reading has stayed outside, or the forecast was outside whatever came.
        """
        return self._has_verdict(Verdict.NONE_SAFE)

    @property
    def set_aside(self) -> NDArray[np.bool_]:
        """Which responses the limits took for implausible or frozen, shape (steps, n_units).

        They were treated as missing. The summary says which fault each had.
        """
        return self._steps.provenance.set_aside(self._steps.responses)

    @property
    def standard_errors(self) -> Weights:
        """The posterior standard deviation of each weight, as ``(F, B, bias)``."""
        return self.model.split(self._posterior.standard_errors)

    @property
    def whiteness(self) -> Array:
        """Each unit's p-value for residuals free of autocorrelation, shape (n_units,)."""
        return examination_of(self).whiteness()

    def interval(self, level: float = 0.95) -> tuple[Weights, Weights]:
        """Return ``(low, high)``, the credible intervals, each with ``F``, ``B`` and ``bias``."""
        low, high = self._posterior.interval(level)
        return self.model.split(low), self.model.split(high)

    @property
    def edge_probability(self) -> Edges:
        """How probable it is that each connection exists, as ``(F, B)``, over all its lags.

        It comes from the same fit as `edges`.
        """
        return (found := self._edges()).split(found.probability)

    def edges(
        self,
        fdr: float = 0.05,
        *,
        direct: bool = False,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Edges:
        """Return the connections that the data show, as boolean ``(F, B)``.

        Under every prior, the record is fitted once more, with sparse wiring and with what else
        moves the units: drift, shared factors and unrecorded cells. That is done once, and kept.

        Those that the prior knows are included. A unit's own past is no edge, so the diagonal of F
        is False. See the summary for whether the rate can be trusted.

        Parameters
        ----------
        fdr : float
            The false discovery rate: the greatest expected share of false ones among the calls,
            in F and in B each. No single call is more likely to be false than ten times this.
        direct : bool
            Leave out of B what paths through other recorded cells explain, as is needed in calcium
            imaging. The prior's B must have a 1 for each light's own cell.
        executor : concurrent.futures.Executor, optional
            Spreads the units over its workers. The answer is the same.
        progress : bool, optional
            As for `fit`.
        """
        fdr = checked_rate(fdr)
        return self._chosen_edges(direct, executor, progress).calls(fdr)

    def edge_list(self, fdr: float = 0.05, level: float = 0.95, *, direct: bool = False) -> Any:
        """Return a ``pandas.DataFrame`` with a row for each of `edges`, the most probable first.

        The weights come from the same fit as the calls. Unlike `F` and `B`, they are therefore
        corrected for drift, shared factors and unrecorded cells.

        Parameters
        ----------
        fdr : float
            As for `edges`.
        level : float
            Of the intervals.
        direct : bool
            As for `edges`.

        Returns
        -------
        pandas.DataFrame
            Its columns are source, target, weight, low, high, probability, matrix ("F" from a
            unit, "B" from an input) and lag. The weight is that at the clearest lag, in steps,
            and it and its interval take the edge as present.

        Examples
        --------
        >>> model = dopt.Model(3, 3)
        >>> chain = dopt.Network(model, 0.5 * np.eye(3, k=-1), np.eye(3), 0.01, seed=0)
        >>> u = np.random.default_rng(0).normal(size=(300, 3))
        >>> table = dopt.fit(model, u, [chain(row) for row in u]).edge_list()
        >>> table.query("matrix == 'F'").sort_values("source").round(1).values[:, :3].tolist()
        [['r0', 'r1', 0.5], ['r1', 'r2', 0.5]]
        """
        fdr = checked_rate(fdr)
        return tables.edge_list(self.model, self._chosen_edges(direct), self._channels, fdr, level)

    def refine(
        self,
        order: int | Literal["auto"] = "auto",
        *,
        executor: Executor | None = None,
        progress: bool | None = None,
    ) -> Refined:
        """Fit a plant of low order, for gains, time constants and dead times with intervals.

        The recorded steps are fitted again with a model of the noise, so that drift and feedback
        do not bias the plant, and spikes are left out. The model must be linear.

        Parameters
        ----------
        order : int or "auto"
            The number of states, not counting those that hold an `input_delay` above 1. With one
            input and one output, 1 and 2 keep a dead time beside them. "auto" chooses the
            structure, the orders and the dead times.
        executor : concurrent.futures.Executor, optional
            Spreads the search for each output's paths over its workers. The answer is the same.
        progress : bool, optional
            Whether to count the models as they are tried; by default only in a terminal or a
            notebook.

        Returns
        -------
        Refined

        Examples
        --------
        >>> model = dopt.Model(1, 1, unit_lags=10, input_lags=10, intercept=True)
        >>> lag = dopt.Network(dopt.Model(1, 1), F=0.9, B=0.2, noise_covariance=0.0)
        >>> rng = np.random.default_rng(0)
        >>> u = rng.choice([-1.0, 1.0], (30, 1)).repeat(15, axis=0)
        >>> y = [lag(row) + 0.05 * rng.normal() for row in u]  # a noisy sensor
        >>> plant = dopt.fit(model, u, y, prior=dopt.TunedPrior()).refine(order=1)
        >>> pole = plant.to_control(read_after=True).poles().real.max()
        >>> plant.gain.mean.round(1), round(float(pole), 2)
        (array([[2.]]), 0.9)
        """
        from dopt._plants.refinement.refine import Request
        from dopt._results.refined import refined_from

        return refined_from(refinement_of(self, Request(order, progress, executor=executor)))

    def to_network(self, *, seed: Seed = None) -> Network:
        """Return a simulated plant with the estimated weights and noise, for `compare`.

        With features, it starts from the mean of the recorded steps.
        """
        F, B, bias = self.model.split(self._posterior.mean)
        noise = likelihood_of(self.model).added_noise(self.noise_covariance)
        network = Network(
            self.model, F, B, noise, bias=bias, feature_weights=self.feature_weights, seed=seed
        )
        return labelled(network, self._channels, self._rest)

    def to_frame(self, level: float = 0.95) -> Any:
        """Return a ``pandas.DataFrame`` with one row for each weight.

        Its columns are matrix ("F", "B", "bias" or "features"), target, source, lag (in steps),
        weight, standard_error, and low and high, the credible interval at this level.
        """
        return tables.to_frame(self.model, self._posterior, self._channels, level)

    def to_control(
        self,
        dt: float | bool = True,
        order: int | Literal["auto"] | None = None,
        *,
        read_after: bool | None = None,
        operating_point: Any = None,
    ) -> Any:
        """Return a linear model as a discrete-time ``control.StateSpace``.

        A model with an intercept has one more input, "bias", which is to be held at 1.

        Parameters
        ----------
        dt : float or True
            The time of one step; True leaves it unspecified.
        order : int or "auto", optional
            Export ``refine(order)``, or for a curved model its tangent reduced to that order. By
            default there is a state for every lag, and the response from a zero state equals
            `simulate`, or with `read_after` follows it by a step.
        read_after : bool, optional
            True if each response was read one step after the input of its row was applied, as in
            every `Experiment`. The export then has that step, and is right inside a feedback loop.
            False if both belong to one instant. Unstated, it is False, with a warning if the data
            came from an `Experiment` or have ``input_delay=0``.
        operating_point : optional
            As for `step_response`. Without an intercept, the signals are then changes from there.
        """
        read_after = export.checked_timing(read_after, is_read_after(self))
        system = self._system_at(operating_point)

        def state_space() -> Any:
            if order is None:
                return system.state_space()
            from dopt._plants.refinement.refine import Request

            return refinement_of(self, Request(order, None), system).plant.state_space()

        return export.to_control(system.model, self._channels, dt, read_after, state_space)

    def summary(self, level: float = 0.95) -> str:
        """Return the weights, or a plant's gains, with intervals and any doubts, as text."""
        return self._report(level).text()

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        nonlinearity: Nonlinearity | None = None,
        features: Features | None = None,
    ) -> Result:
        """Open a saved result.

        Parameters
        ----------
        path : str or path-like
        nonlinearity, features : optional
            Your own, if the model had them: code is not saved.

        Returns
        -------
        Result
        """
        from dopt._files import format
        from dopt._results.saving import unpacked

        own = {"nonlinearity": nonlinearity, "features": features}
        return format.load(path, "Result", own, lambda *saved: cls(*unpacked(*saved)))

    @property
    def _is_live(self) -> bool:
        provenance = self._steps.provenance  # of which files before version 4 show only signs
        return provenance.is_live or provenance.feedback or provenance.limits is not None

    def _system(self) -> LongModel:
        return LongModel(self.model, self._posterior)

    def _system_at(self, operating_point: Any) -> LongModel:
        return system_at(self.model, self._posterior, self._steps, self._channels, operating_point)

    @cached_property
    def _rest(self) -> tuple[Array, Array] | None:
        return self._steps.typical_history(self.model)

    def _has_verdict(self, least: int) -> NDArray[np.bool_]:
        verdicts = self._steps.provenance.verdicts
        return np.zeros(len(self.used), bool) if verdicts is None else verdicts >= least

    def _edges(
        self, executor: Executor | None = None, progress: bool | None = None
    ) -> EdgeInference:
        refuse_features("an edge is a linear connection between two channels", self.model)
        if self._edge_inference is None:
            self._edge_inference = infer_edges(
                self.model, self._posterior, self._steps, executor, progress
            )
        return self._edge_inference

    def _chosen_edges(
        self, direct: bool, executor: Executor | None = None, progress: bool | None = None
    ) -> EdgeInference:
        if not checks.flag("direct", direct):
            return self._edges(executor, progress)
        lights = own_lights(self.model, self._posterior)
        return direct_edges(self.model, self._steps, self._edges(executor, progress), lights)

    def _report(self, level: float) -> Report:
        case = examination_of(self)
        return summary.report(case, level, self._edges() if summary.is_about_edges(case) else None)

    def _predicted(self, recording: Recording) -> Array:
        complete, prediction = one_step(self.model, self._posterior, self._channels, recording)
        return on_rows(complete, link_of(self.model).forward(prediction.mean))

    def _predicted_interval(self, recording: Recording, level: float) -> tuple[Array, Array]:
        complete, prediction = one_step(self.model, self._posterior, self._channels, recording)
        low, high = likelihood_of(self.model).interval(link_of(self.model), prediction, level)
        return on_rows(complete, low), on_rows(complete, high)

    def _free_run(self, intake: Intake, inputs: ArrayLike, history: Any) -> Array:
        return free_run(self.model, self._posterior.mean, self._rest, intake, inputs, history)

    def _free_run_fit(self, recording: Recording) -> Array:
        return free_run_fit(self.model, self._posterior.mean, self._rest, self._channels, recording)

    def _packed(self) -> tuple[str, dict[str, Any], dict[str, Array]]:
        from dopt._results.saving import packed

        return "Result", *packed(self.model, self._posterior, self._steps, self._channels)

    def __getstate__(self) -> dict[str, Any]:
        """Without the edges, so that no pickle names their class."""
        return {name: value for name, value in vars(self).items() if name != "_edge_inference"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"_names": "_channels"}  # since 0.1.0
        vars(self).update({renamed.get(name, name): value for name, value in state.items()})
        vars(self).pop("_judged", None)  # the edges of 0.2.0, which are inferred again
        if "posterior" in state:
            self.posterior = labelled_copy(self.posterior, self._channels)

    def __repr__(self) -> str:
        return f"<Result of {sum(self._steps.counts)} steps for {self.model}; print it to see more>"


def edge_inference_of(result: Result) -> EdgeInference:
    return result._edges()


def refinement_of(result: Result, request: Request, tangent: LongModel | None = None) -> Refinement:
    from dopt._plants.refinement.preparation import Log
    from dopt._plants.refinement.refine import of_result

    steps = result._steps
    rows = steps.inputs, steps.responses, steps.trial, steps.numbers, steps.remarks
    log = Log(result.model, result._channels, *rows, result._is_live, steps.provenance.disturbances)
    return of_result(log, steps, tangent or result._system(), request)


def examination_of(result: Result) -> Examination:
    return Examination(result.model, result._posterior, result._steps, result._channels)


def posterior_of(result: Result) -> Estimate:
    """The result's own, which the user cannot have changed."""
    return result._posterior


def steps_of(result: Result) -> Steps:
    return result._steps
