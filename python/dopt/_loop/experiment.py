"""The closed loop."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.alerts import warn
from dopt._base.backend import core
from dopt._base.progress import progress_bar
from dopt._base.typing import Array
from dopt._design.domains import Domain
from dopt._design.goals import Goal, build_goal
from dopt._design.limits import ResponseLimits
from dopt._design.strategies import BuiltIn, Context, Infomax, Strategy, aligned_goal
from dopt._intake import tables
from dopt._intake.axes import read_step
from dopt._intake.labels import Channels, checked_names
from dopt._loop import outcome, running
from dopt._loop.blocks import told
from dopt._loop.disturbances import positions_of
from dopt._loop.exclusive import Exclusive
from dopt._loop.setup import Setup
from dopt._loop.step_warnings import DeadChannels, first_leap_note, warning_of_first_edge
from dopt._model.alignment import after_pilot, intake_for
from dopt._model.estimates import Estimate, estimate_of
from dopt._model.features import Features
from dopt._model.log import Status
from dopt._model.model import Model
from dopt._model.network import Network, compiled_network, is_plain_network
from dopt._model.nonlinearities import Nonlinearity
from dopt._model.priors import Prior, checked_prior
from dopt._record.provenance import alarms
from dopt._record.steps import warn_of_edge
from dopt._results.result import Result

if TYPE_CHECKING:
    from dopt._base.checks import Seed

_DEFAULT_STRATEGY = Infomax()
_MISSING, _ON_EDGE = int(Status.MISSING), int(Status.ON_EDGE)


class Experiment:
    """Chooses stimuli and learns from the responses, one step at a time.

    A step that fails leaves the experiment as it was. A thread that finds it in use by another
    gets a RuntimeError.

    Parameters
    ----------
    model : Model
    domain : Box, Ball, Sparse or Candidates
        The stimuli that the rig can deliver.
    strategy : optional
        `Infomax`, `LookAhead`, another built-in strategy, or your own `Strategy`.
    prior : Posterior, TunedPrior or SparsePrior, optional
        ``model.prior()`` by default. It is not changed.
    limits : ResponseLimits, optional
        Each stimulus is then changed, if need be, to keep the responses within them.
    feedback : bool
        Whether the rig adds a controller's output to each stimulus, and tells the sum. The
        controller is learned and planned through, and the result is the open-loop plant.
    disturbances : sequence of str or int
        The model's inputs that are measured and not chosen, such as a feed, by name or position.
        The domain and all stimuli span the others. Plans take each to keep its latest value.
    forgetting : float
        Below 1, each step that is learned discounts the earlier ones by this factor, to track
        drift. No variance grows past twice the first prior's, from before any pilot's data, so a
        tight one slows the tracking.
    seed : int or numpy.random.Generator, optional
    record : bool or int
        Whether the result keeps all steps, none, or the latest so many.
    unit_names, input_names : sequence of str, optional
        The rig's order of channels, to which everything with labels is aligned. By default that of
        a pilot's posterior, of a labelled setting, or of the first labelled data that are told.

    Examples
    --------
    >>> model = dopt.Model(n_units=1, n_inputs=1)
    >>> rig = dopt.Network(model, F=0.8, B=0.5, noise_covariance=0.05**2, seed=0)
    >>> experiment = dopt.Experiment(model, dopt.Box(-1, 1), dopt.LookAhead(), seed=0)
    >>> for _ in range(200):
    ...     experiment.tell(rig(experiment.ask()))
    >>> result = experiment.result()
    >>> round(result.F.item(), 1), round(result.B.item(), 1)
    (0.8, 0.5)
    """

    def __init__(
        self,
        model: Model,
        domain: Domain,
        strategy: BuiltIn | Strategy = _DEFAULT_STRATEGY,
        *,
        prior: Prior | None = None,
        limits: ResponseLimits | None = None,
        feedback: bool = False,
        disturbances: Sequence[str | int] = (),
        forgetting: float = 1.0,
        seed: Seed = None,
        record: bool | int = True,
        unit_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        learned, stated = checked_prior(prior)
        setup = Setup(model, domain, strategy, forgetting, record, learned, limits, feedback)
        names = Channels(
            checked_names("unit_names", unit_names, model.n_units),
            checked_names("input_names", input_names, model.n_inputs),
        )
        inputs = after_pilot(model, names, stated).of_inputs(model)
        setup = replace(setup, disturbances=positions_of(disturbances, inputs))
        self._start(*setup.aligned(stated, names), checks.core_seed(seed, stream=0))

    def _start(self, setup: Setup, prior: Estimate, channels: Channels, seed: int) -> None:
        self._setup, self._channels = setup, channels
        self._core = setup.build(prior, channels, seed)
        self._own_strategy = setup.strategy if isinstance(setup.strategy, Strategy) else None
        self._remarks: tuple[str, ...] = ()
        self._planned: tuple[int, Array] | None = None  # under feedback: at which step, and what
        self._learns_partial = self._core.learns_partial(np.zeros(setup.model.n_units))
        self._first_leap = first_leap_note(setup, channels)
        self._split = setup.split
        self._is_plain = self._own_strategy is None and not (
            setup.limits or self._first_leap or setup.disturbances
        )
        self._exclusive, self._dead = Exclusive(), DeadChannels(self._learns_partial)
        _preload()

    def ask(self) -> Array:
        """Return the next stimulus, shape (n_inputs,); the same one until the next `tell`."""
        if self._exclusive.holder is not None:
            self._exclusive.refuse_others()
        if self._is_plain:
            return self._core.ask()
        self._warn_of_first_leap()
        stimulus = self._chosen()
        self._raise_alarms()
        return stimulus

    def tell(
        self,
        response: ArrayLike,
        stimulus: ArrayLike | None = None,
        *,
        disturbances: ArrayLike | None = None,
    ) -> None:
        """Learn from one step.

        Parameters
        ----------
        response : array_like, shape (n_units,)
            NaN or masked where missing; that step is then skipped. Under `SparsePrior`, and for
            counts, only that unit misses it. If gaps leave no step to learn from, as with a slow
            analyser, each reading is held until the next.
        stimulus : array_like, shape (n_inputs,), optional
            What was really delivered, if that is not what `ask` returned. `feedback` needs it.
        disturbances : array_like, optional
            Their values in this step, if the experiment has any.
        """
        if self._exclusive.holder is not None:
            self._exclusive.refuse_others()
        if self._split.measured or disturbances is not None:
            stimulus = self._whole_stimulus(stimulus, disturbances)
        status = self._core.tell(response, stimulus)
        if status is NotImplemented:
            response, status = self._tell_converted(response, stimulus)
        if status or self._learns_partial:  # it was not used, or perhaps not whole
            self._notice(status, response)

    def plan(self, steps: int) -> Array:
        """Return a block of stimuli, shape (steps, n_inputs), without changing the experiment.

        It is what the strategy would ask if every response came as now predicted. Play it, and
        pass the responses to `tell_block`. What any limits made of each stimulus is remembered, and
        logged when that stimulus is told.

        Examples
        --------
        >>> model = dopt.Model(3, 2)
        >>> rig, experiment = dopt.Network.random(model), dopt.Experiment(model, dopt.Box(-1, 1))
        >>> stimuli = experiment.plan(20)
        >>> experiment.tell_block([rig(u) for u in stimuli], stimuli)
        >>> experiment.steps
        20
        """
        steps = checks.count("steps", steps)
        checks.affordable(f"steps={steps}", steps * self.model.n_inputs)
        self._warn_of_first_leap()
        imagined = self._restored(*self._saved(with_record=False))
        stimuli, verdicts = np.empty((steps, len(self._split.chosen))), np.empty((steps, 2))
        for stimulus, verdict in zip(stimuli, verdicts, strict=True):
            stimulus[:] = imagined._chosen()
            verdict[:] = imagined._core.imagine()
        if self._setup.limits is not None:
            self._exclusive.refuse_others()
            self._core.expect(np.hstack([self._split.joined(stimuli), verdicts]))
        if self._setup.feedback:
            self._planned = self.steps, self._split.joined(stimuli)
        return stimuli

    def tell_block(
        self,
        responses: ArrayLike,
        stimuli: ArrayLike,
        *,
        disturbances: ArrayLike | None = None,
        use_index: bool = True,
    ) -> None:
        """Learn from consecutive steps: from all of them or, after an error, from none.

        Parameters
        ----------
        responses : array_like, shape (steps, n_units)
        stimuli : array_like, shape (steps, n_inputs)
            As delivered. With `feedback`, the last `plan` is what was asked, if it is as long.
        disturbances : array_like, shape (steps, disturbances), optional
        use_index : bool
            As for `fit`.
        """
        intake = intake_for(self.model, self._channels, use_index)
        if self._split.measured or disturbances is not None:
            stimuli = self._split.of_rows(self._channels.inputs, stimuli, disturbances)
        with (
            self._exclusive.held(reentrant=True),
            warning_of_first_edge(lambda: self._core.counts()),
        ):
            block = intake.recording(stimuli, responses, "stimuli")
            remarks = tuple(dict.fromkeys([*self._remarks, *intake.remarks]))
            at, asked = self._planned or (-1, block.inputs)
            played = at == self.steps and asked.shape == block.inputs.shape
            self._core = told(
                self._core, self._copy_of_core, self.model, block, asked if played else None
            )
            self._channels, self._remarks = intake.channels, remarks
            first = self.steps - len(block.responses) + 1
            for row in np.flatnonzero(np.isnan(block.responses).any(axis=1)).tolist():
                self._dead.watch(block.responses[row], first + row, self.unit_names)
        self._raise_alarms()

    def new_trial(self) -> None:
        """Forget the lag history, so that no regressor reaches across a break."""
        self._exclusive.refuse_others()
        self._core.new_trial()

    def run(
        self,
        plant: Callable[[Array], Any],
        steps: int,
        *,
        tolerance: float | None = None,
        until: Literal["good", "fair"] | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Ask, deliver and tell, over and over. After an error or Ctrl-C, the steps so far stand.

        If that came after the plant had taken the step, call `new_trial` before going on.

        Parameters
        ----------
        plant : callable
            From a stimulus to the response. A `Network` runs without the GIL or any Python call.
            With `feedback` it returns the pair (response, stimulus as delivered). The values of
            any `disturbances` come last in that tuple.
        steps : int
            The most steps to take.
        tolerance : float, optional
            Stop once `expected_error` is below this, but not before m + max(m, 10) steps were
            learned: with fewer, the residuals understate the noise.
        until : {"good", "fair"}, optional
            Stop once every path from a chosen input has that grade when refined. Each look takes
            a fraction of a second, in which no step is taken.
        progress : bool, optional
            Whether to show a progress bar; by default for long runs in a terminal or notebook.

        Returns
        -------
        Result
            Of the whole experiment, earlier steps included.
        """
        running.check_plant(plant, self._setup, self._channels)
        steps = checks.count("steps", steps)
        if tolerance is not None:
            tolerance = checks.positive("tolerance", tolerance)
        _preload()
        self._warn_of_first_leap()
        stop = None
        if until is not None:
            from dopt._loop.stopping import Stop

            stop = Stop(until, self._setup)
        with self._exclusive.held(), progress_bar(steps, "step", progress) as advance:
            end = self.steps + steps
            while stop is None or not stop.is_reached(self.steps, self.result):
                goal = end if stop is None else min(stop.due, end)
                self._take(
                    plant,
                    goal - self.steps,
                    tolerance,
                    partial(advance, status=stop and stop.status),
                )
                if self.steps < goal:
                    break
                if goal == end:
                    if stop is not None:
                        stop.finish(self.result)
                    break
            return self.result()

    def result(self) -> Result:
        """Return what has been learned so far. It warns if the prior still outweighs the data."""
        self._raise_alarms()
        return outcome.result_of(self._setup, self._channels, self._core, self._remarks)

    @property
    def posterior(self) -> Estimate:
        """A copy of the current posterior. A learned prior is first refitted, as by `fit`."""
        return outcome.settled(self._setup, self._channels, self._core.belief())

    @property
    def expected_error(self) -> float:
        """The expected squared error of the strategy's goal, or else of the weights."""
        return self._core.expected_error()

    @property
    def steps(self) -> int:
        """How many steps have been told."""
        return sum(self._core.counts())

    @property
    def model(self) -> Model:
        """The model."""
        return self._setup.model

    @property
    def domain(self) -> Domain:
        """The domain, in the order of `input_names`."""
        return self._setup.domain

    @property
    def strategy(self) -> BuiltIn | Strategy:
        """The strategy."""
        return self._setup.strategy

    @property
    def unit_names(self) -> tuple[str, ...]:
        """The units, in the order of a response without labels."""
        return self._channels.of_units(self.model)

    @property
    def input_names(self) -> tuple[str, ...]:
        """The inputs, in the order of `ask`, which leaves out any disturbances."""
        return self._channels.of_inputs(self.model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one ``.npz`` file, which replaces an earlier one only when whole."""
        from dopt._files import format

        format.save(path, "Experiment", *self._saved(with_record=True))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        nonlinearity: Nonlinearity | None = None,
        strategy: Strategy | None = None,
        features: Features | None = None,
    ) -> Experiment:
        """Open a saved experiment, which goes on exactly where it was.

        Parameters
        ----------
        path : str or path-like
        nonlinearity, strategy, features : optional
            Your own, if the experiment had one: code is not saved.

        Returns
        -------
        Experiment
        """
        from dopt._files import format

        own = {"nonlinearity": nonlinearity, "strategy": strategy, "features": features}
        return format.load(path, "Experiment", own, cls._restored)

    @classmethod
    def _restored(cls, settings: dict[str, Any], state: dict[str, Array]) -> Experiment:
        experiment = cls.__new__(cls)
        experiment.__setstate__((settings, state))
        return experiment

    def _chosen(self) -> Array:
        if self._own_strategy is not None and not self._core.has_asked():
            chosen = self._own_strategy.choose(self._context())
            inputs = self._split.axes(self._channels.inputs)[0]
            self._core.propose(self._split.joined(inputs.step("the strategy's stimulus", chosen)))
        return self._core.ask()[self._split.chosen]

    def _whole_stimulus(self, stimulus: Any, disturbances: Any) -> Array:
        if stimulus is None and self._core.has_asked() and not self._setup.feedback:
            stimulus = self._chosen()
        return self._split.of_step(self._channels.inputs, stimulus, disturbances)

    def _take(
        self,
        plant: Callable[[Array], Any],
        steps: int,
        tolerance: float | None,
        advance: Callable[[int], None],
    ) -> None:
        if is_plain_network(plant) and self._own_strategy is None:
            with warning_of_first_edge(lambda: self._core.counts()):
                for taken in running.run_compiled(self._core, plant, steps, tolerance):
                    advance(taken)
                    self._raise_alarms()
            return
        for _ in range(steps):
            if tolerance is not None and self._core.has_reached(tolerance):
                break
            self._step(plant)
            advance(1)

    def _step(self, plant: Callable[[Array], Any]) -> None:
        stimulus = self.ask()
        try:
            self.tell(**running.answer_of(plant, stimulus, self._setup))
        except BaseException as error:
            if hasattr(error, "add_note") and self._core.has_asked():  # Python 3.11 has notes
                error.add_note(running.UNTOLD_STEP)
            raise

    def _context(self) -> Context:
        H, b, previous, seed = self._core.situation()
        chosen, rng = self._split.chosen, np.random.default_rng(seed)
        H, b, previous = H[np.ix_(chosen, chosen)], b[chosen], previous[chosen]
        posterior = estimate_of(self.model, self._core.estimate(), self._channels)
        return Context(self.steps, self.model, self.domain, posterior, H, b, previous, rng)

    def _raise_alarms(self) -> None:
        """Each once, and then it stands in the summary."""
        if max(units := self._core.alarms()) < 0:
            return
        for alarm in alarms(self.unit_names, units):
            if alarm not in self._remarks:
                self._remarks += (alarm,)
                warn(alarm)

    def _warn_of_first_leap(self) -> None:
        if note := self._first_leap:
            if self.steps == 0:
                warn(note)
            self._first_leap = None
            self._is_plain = self._own_strategy is None and not self._split.measured

    def _tell_converted(self, response: Any, stimulus: Any) -> tuple[Array, Any]:
        r, u, channels = read_step(self.model, self._channels, response, stimulus)
        status = self._core.tell(r, u)
        self._channels = channels
        return r, status

    def _notice(self, status: int, response: Any) -> None:
        if status == _MISSING or self._learns_partial:
            self._dead.watch(response, self.steps, self.unit_names)
        if status == _ON_EDGE and self._core.counts()[_ON_EDGE] == 1:
            warn_of_edge()

    def _saved(self, with_record: bool) -> tuple[dict[str, Any], dict[str, Array]]:
        settings = vars(self._setup) | {"channels": self._channels, "remarks": self._remarks}
        state = self._core.state(with_record)
        if self._planned is not None and self._planned[0] == self.steps:
            state["asked.block"] = self._planned[1]
        return settings | ({} if with_record else {"record": 0}), state

    def _copy_of_core(self, with_record: bool) -> core.Experiment:
        return self._restored(*self._saved(with_record))._core

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return self._saved(with_record=True)

    def __setstate__(self, saved: tuple[dict[str, Any], dict[str, Array]]) -> None:
        from dopt._loop.saving import unpacked

        setup, prior, channels, remarks, state = unpacked(*saved)
        self._start(setup, prior, channels, seed=0)
        self._core.restore(state)
        self._remarks = remarks
        if "asked.block" in state:
            self._planned = self.steps, state["asked.block"]

    def __repr__(self) -> str:
        return f"<Experiment on {self.model} with {self.strategy}, after {self.steps} steps>"


def _preload() -> None:
    """Import now whatever a step, a block or a checkpoint needs, so that none of them stalls."""
    import dopt._loop.saving  # noqa: F401

    tables.preload()


def run_measured(experiment: Experiment, network: Network, errors: Array) -> int:
    """Take a step or more, at most one for each row of `errors`, and return how many.

    Each row gets its step's squared errors of the weights, of the noise, and of any goal.
    """
    if isinstance(experiment.strategy, Strategy):
        experiment.ask()
        errors = errors[:1]
    return experiment._core.run(compiled_network(network), len(errors), None, errors)


def prior_notes(experiment: Experiment) -> list[str]:
    """Where the prior still outweighs the data."""
    setup, loop = experiment._setup, experiment._core
    posterior = estimate_of(setup.model, loop.estimate())
    return outcome.prior_notes(setup, experiment._channels, posterior, loop.counts())


def judge_by(experiment: Experiment, goal: Goal | None) -> None:
    """Have `run_measured` measure this goal, whatever the strategy aims at."""
    goal = aligned_goal(goal, experiment._channels)
    experiment._core.judge_by(build_goal(goal, experiment.model))
