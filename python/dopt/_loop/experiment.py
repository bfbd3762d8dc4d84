"""The closed loop."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dopt._base import checks
from dopt._base.backend import core
from dopt._base.progress import progress_bar
from dopt._base.typing import Array
from dopt._design.domains import Domain, build_domain, checked_domain
from dopt._design.strategies import (
    BuiltIn,
    Context,
    Infomax,
    Strategy,
    build_strategy,
    checked_strategy,
)
from dopt._intake import arrays
from dopt._intake.labels import Names, checked_names, column_names, in_order, step_names
from dopt._intake.trials import checked_trial
from dopt._loop.guard import Guard
from dopt._model.log import Status
from dopt._model.model import Model, build_model, checked_prior
from dopt._model.network import Network, compiled_network, is_plain_network
from dopt._model.nonlinearities import Nonlinearity
from dopt._model.posterior import Posterior, compiled, wrapped
from dopt._results import diagnostics
from dopt._results.result import Result
from dopt._results.steps import Steps, warn_of_edge

if TYPE_CHECKING:
    from dopt._base.checks import Seed

_DEFAULT_STRATEGY = Infomax()
_ON_EDGE = int(Status.ON_EDGE)
_UNTOLD_STEP = (
    "This step was not told. If the plant took it, call new_trial() before going on, or the next "
    "response is paired with the wrong history."
)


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
    prior : Posterior, optional
        ``model.prior()`` by default. It is not changed.
    forgetting : float
        Below 1, each step that is learned discounts the earlier ones by this factor, to track
        drift. No variance grows past twice the first prior's, from before any pilot's data, so a
        tight one slows the tracking.
    seed : int or numpy.random.Generator, optional
    record : bool or int
        Whether the result keeps all steps, none, or the latest so many.
    unit_names, input_names : sequence of str, optional
        By default, the names in the first pandas objects that are told.
    """

    def __init__(
        self,
        model: Model,
        domain: Domain,
        strategy: BuiltIn | Strategy = _DEFAULT_STRATEGY,
        *,
        prior: Posterior | None = None,
        forgetting: float = 1.0,
        seed: Seed = None,
        record: bool | int = True,
        unit_names: Sequence[str] | None = None,
        input_names: Sequence[str] | None = None,
    ) -> None:
        self._model = checks.instance("model", model, Model)
        if model.n_inputs == 0:
            raise ValueError("model must have n_inputs of 1 or more to choose stimuli; see fit")
        self._domain = checked_domain(domain)
        self._strategy = strategy = checked_strategy(strategy)
        self._own_strategy = strategy if isinstance(strategy, Strategy) else None
        self._forgetting = checks.real("forgetting", forgetting)
        self._record = checks.record_limit(record)
        self._names = Names(
            checked_names("unit_names", unit_names, model.n_units),
            checked_names("input_names", input_names, model.n_inputs),
        )
        self._guard = Guard()
        self._core = core.Experiment(
            build_model(model, self._names.units),
            compiled(model.prior() if prior is None else checked_prior(model, prior)),
            self._forgetting,
            self._record,
            build_domain(domain, model.n_inputs),
            build_strategy(strategy, model),
            checks.core_seed(seed, stream=0),
        )

    def ask(self) -> Array:
        """Return the next stimulus, shape (n_inputs,); the same one until the next `tell`."""
        if self._guard.holder is not None:
            self._guard.refuse_others()
        if self._own_strategy is not None and not self._core.has_asked():
            chosen = self._own_strategy.choose(self._context())
            name = "the strategy's stimulus"
            self._core.propose(arrays.vector(name, chosen, self._model.n_inputs))
        return self._core.ask()

    def tell(self, response: ArrayLike, stimulus: ArrayLike | None = None) -> None:
        """Learn from one step.

        Parameters
        ----------
        response : array_like, shape (n_units,)
            NaN or masked where missing; that step is then skipped.
        stimulus : array_like, shape (n_inputs,), optional
            What was really delivered, if that is not what `ask` returned.
        """
        if self._guard.holder is not None:
            self._guard.refuse_others()
        status = self._core.tell(response, stimulus)
        if status is NotImplemented:
            status = self._core.tell(*self._convert_step(response, stimulus))
            self._names = self._names.completed(step_names(response), step_names(stimulus))
        if status == _ON_EDGE and self._core.counts()[_ON_EDGE] == 1:
            warn_of_edge(stacklevel=2)

    def plan(self, steps: int) -> Array:
        """Return a block of stimuli, shape (steps, n_inputs), without changing the experiment.

        It is what the strategy would ask if every response came as now predicted. Play it, and
        pass the responses to `tell_block`.
        """
        steps = checks.count("steps", steps)
        checks.affordable(f"steps={steps}", steps * self._model.n_inputs)
        imagined = self._scratch_copy()
        stimuli = np.empty((steps, self._model.n_inputs))
        for row in stimuli:
            row[:] = imagined.ask()
            imagined._core.imagine()
        return stimuli

    def tell_block(self, responses: ArrayLike, stimuli: ArrayLike) -> None:
        """Learn from consecutive steps: from all of them or, after an error, from none.

        Parameters
        ----------
        responses : array_like, shape (steps, n_units)
        stimuli : array_like, shape (steps, n_inputs)
        """
        self._guard.refuse_others()
        block = checked_trial(self._model, self._names, stimuli, responses, "stimuli")
        self._scratch_copy()._core.tell_rows(block.inputs, block.responses)
        with self._warning_of_first_edge():
            self._core.tell_rows(block.inputs, block.responses)
            self._names = self._names.completed(column_names(responses), column_names(stimuli))

    def new_trial(self) -> None:
        """Forget the lag history, so that no regressor reaches across a break."""
        self._guard.refuse_others()
        self._core.new_trial()

    def run(
        self,
        plant: Callable[[Array], ArrayLike],
        steps: int,
        *,
        tolerance: float | None = None,
        progress: bool | None = None,
    ) -> Result:
        """Ask, deliver and tell, over and over. After an error or Ctrl-C, the steps so far stand.

        If that came after the plant had taken the step, call `new_trial` before going on.

        Parameters
        ----------
        plant : callable
            From a stimulus to the response. A `Network` runs without the GIL or any Python call.
        steps : int
            The most steps to take.
        tolerance : float, optional
            Stop once ``posterior.expected_squared_error`` is below this, but not before
            m + max(m, 10) steps were learned: with fewer, the residuals understate the noise.
        progress : bool, optional
            Whether to show a progress bar; by default for long runs in a terminal or notebook.

        Returns
        -------
        Result
            Of the whole experiment, earlier steps included.
        """
        if not callable(plant):
            raise TypeError(f"plant must be callable, from stimulus to response, got {plant!r}")
        if isinstance(plant, Network):
            self._check_fits(plant.model)
        steps = checks.count("steps", steps)
        if tolerance is not None:
            tolerance = checks.positive("tolerance", tolerance)
        with self._guard.held(), progress_bar(steps, "step", progress) as advance:
            if is_plain_network(plant) and self._own_strategy is None:
                with self._warning_of_first_edge():
                    self._run_compiled(plant, steps, tolerance, advance)
            else:
                for _ in range(steps):
                    if tolerance is not None and self._core.has_reached(tolerance):
                        break
                    self._step(plant)
                    advance(1)
            return self._result()

    def result(self) -> Result:
        """Return what has been learned so far. It warns if the prior still outweighs the data."""
        return self._result()

    @property
    def posterior(self) -> Posterior:
        """A copy of the current posterior."""
        return wrapped(self._core.posterior())

    @property
    def steps(self) -> int:
        """How many steps have been told."""
        return sum(self._core.counts())

    @property
    def model(self) -> Model:
        """The model."""
        return self._model

    @property
    def domain(self) -> Domain:
        """The domain."""
        return self._domain

    @property
    def strategy(self) -> BuiltIn | Strategy:
        """The strategy."""
        return self._strategy

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one ``.npz`` file, which replaces an earlier one only when whole."""
        from dopt._files import format

        format.save(path, "Experiment", *self.__getstate__())

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        nonlinearity: Nonlinearity | None = None,
        strategy: Strategy | None = None,
    ) -> Experiment:
        """Open a saved experiment, which goes on exactly where it was.

        Parameters
        ----------
        path : str or path-like
        nonlinearity, strategy : optional
            Your own, if the experiment had one: code is not saved.

        Returns
        -------
        Experiment
        """
        from dopt._files import format

        own = {"nonlinearity": nonlinearity, "strategy": strategy}
        return format.load(path, "Experiment", own, cls._restored)

    @classmethod
    def _restored(cls, settings: dict[str, Any], state: dict[str, Array]) -> Experiment:
        experiment = cls.__new__(cls)
        experiment.__setstate__((settings, state))
        return experiment

    def _result(self) -> Result:
        belief, log, counts = self._core.outcome()
        posterior = wrapped(belief)
        notes = diagnostics.overdue_prior_notes(self._model, posterior, self._names, counts)
        diagnostics.warn_of_prior(notes, stacklevel=3)
        steps = Steps.of_experiment(self._model, log, counts, self._forgetting < 1)
        return Result(self._model, posterior, steps, self._names)

    def _step(self, plant: Callable[[Array], ArrayLike]) -> None:
        stimulus = self.ask()
        try:
            self.tell(plant(stimulus))
        except BaseException as error:
            if hasattr(error, "add_note") and self._core.has_asked():  # Python 3.11 has notes
                error.add_note(_UNTOLD_STEP)
            raise

    def _run_compiled(
        self, network: Network, steps: int, tolerance: float | None, advance: Callable[[int], None]
    ) -> None:
        """The core returns ten times a second, and with no step done once it has to stop."""
        while taken := self._core.run(
            compiled_network(network), steps, tolerance, np.empty((0, 2))
        ):
            steps -= taken
            advance(taken)

    def _check_fits(self, other: Model) -> None:
        ours, theirs = ((m.n_units, m.n_inputs) for m in (self._model, other))
        if ours != theirs:
            raise ValueError(f"plant must have (n_units, n_inputs) = {ours}, got {theirs}")

    def _context(self) -> Context:
        H, b, previous, seed = self._core.situation()
        rng = np.random.default_rng(seed)
        return Context(self.steps, self._model, self._domain, self.posterior, H, b, previous, rng)

    def _convert_step(self, response: Any, stimulus: Any) -> tuple[Array, Array | None]:
        def convert(name: str, values: Any, names: tuple[str, ...] | None, size: int) -> Array:
            return arrays.vector(name, in_order(name, values, names, step=True), size)

        r = convert("response", response, self._names.units, self._model.n_units)
        if stimulus is None:
            return r, None
        return r, convert("stimulus", stimulus, self._names.inputs, self._model.n_inputs)

    @contextmanager
    def _warning_of_first_edge(self) -> Iterator[None]:
        before = self._core.counts()[_ON_EDGE]
        yield
        if before == 0 and self._core.counts()[_ON_EDGE] > 0:
            warn_of_edge(stacklevel=4)

    def _settings(self) -> dict[str, Any]:
        return {
            "model": self._model,
            "domain": self._domain,
            "strategy": self._strategy,
            "forgetting": self._forgetting,
            "record": self._record,
            "unit_names": self._names.units,
            "input_names": self._names.inputs,
        }

    def _scratch_copy(self) -> Experiment:
        return self._restored({**self._settings(), "record": False}, self._core.state(False))

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return self._settings(), self._core.state(True)

    def __setstate__(self, saved: tuple[dict[str, Any], dict[str, Array]]) -> None:
        from dopt._files.state import checked_posterior, current_loop_state

        settings, state = saved
        prior = wrapped(checked_posterior(settings["model"], state))
        state = current_loop_state(settings["model"], state)
        Experiment.__init__(self, **settings, prior=prior, seed=0)
        self._core.restore(state)

    def __repr__(self) -> str:
        return f"<Experiment on {self._model} with {self._strategy}, after {self.steps} steps>"


def run_measured(experiment: Experiment, network: Network, errors: Array) -> int:
    """Take a step or more, at most one for each row of `errors`, and return how many.

    Each row gets its step's squared errors of the weights and of the noise.
    """
    if isinstance(experiment.strategy, Strategy):
        experiment.ask()
        errors = errors[:1]
    return experiment._core.run(compiled_network(network), len(errors), None, errors)


def prior_notes(experiment: Experiment) -> list[str]:
    """Where the prior still outweighs the data."""
    return diagnostics.overdue_prior_notes(
        experiment.model, experiment.posterior, experiment._names, experiment._core.counts()
    )
