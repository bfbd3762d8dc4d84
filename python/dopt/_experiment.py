"""The closed loop."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dopt import _arrays, _checks, _diagnostics, _recordings
from dopt._arrays import Array
from dopt._backend import core
from dopt._domains import Domain, checked_domain
from dopt._model import Model
from dopt._names import Names, checked_names, column_names, in_order, step_names
from dopt._network import Network, is_plain_network
from dopt._nonlinearities import Nonlinearity
from dopt._posterior import Posterior
from dopt._progress import progress_bar
from dopt._result import Result
from dopt._steps import Status, Steps, warn_of_edge
from dopt._strategies import BuiltIn, Context, Infomax, Strategy, Zero, checked_strategy

if TYPE_CHECKING:
    from dopt._checks import Seed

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
        self._model = _checks.instance("model", model, Model)
        if model.n_inputs == 0:
            raise ValueError("model must have n_inputs of 1 or more to choose stimuli; see fit")
        self._domain = checked_domain(domain)
        self._strategy = strategy = checked_strategy(strategy)
        self._own_strategy = strategy if isinstance(strategy, Strategy) else None
        self._forgetting = _checks.real("forgetting", forgetting)
        self._record = _checks.record_limit(record)
        self._names = Names(
            checked_names("unit_names", unit_names, model.n_units),
            checked_names("input_names", input_names, model.n_inputs),
        )
        self._runner: int | None = None  # the thread that is inside `run`
        self._run_lock = threading.Lock()
        self._core = core.Experiment(
            model._build(self._names.units),
            (model.prior() if prior is None else model._checked_prior(prior))._core,
            self._forgetting,
            self._record,
            domain._build(model.n_inputs),
            (Zero() if isinstance(strategy, Strategy) else strategy)._build(model),
            _checks.core_seed(seed, stream=0),
        )

    def ask(self) -> Array:
        """Return the next stimulus, shape (n_inputs,); the same one until the next `tell`."""
        if self._runner is not None:
            self._refuse_other_threads()
        if self._own_strategy is not None and not self._core.has_asked():
            chosen = self._own_strategy.choose(self._context())
            name = "the strategy's stimulus"
            self._core.propose(_arrays.vector(name, chosen, self._model.n_inputs))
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
        if self._runner is not None:
            self._refuse_other_threads()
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
        steps = _checks.count("steps", steps)
        _checks.affordable(f"steps={steps}", steps * self._model.n_inputs)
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
        self._refuse_other_threads()
        block = _recordings.checked_trial(self._model, self._names, stimuli, responses, "stimuli")
        self._scratch_copy()._core.tell_rows(block.inputs, block.responses)
        with self._warning_of_first_edge():
            self._core.tell_rows(block.inputs, block.responses)
            self._names = self._names.completed(column_names(responses), column_names(stimuli))

    def new_trial(self) -> None:
        """Forget the lag history, so that no regressor reaches across a break."""
        self._refuse_other_threads()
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
        steps = _checks.count("steps", steps)
        if tolerance is not None:
            tolerance = _checks.positive("tolerance", tolerance)
        with self._running(), progress_bar(steps, "step", progress) as advance:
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
        return Posterior._of(self._core.posterior())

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
        from dopt import _archive, _file_format

        _archive.write(path, _file_format.encode(self._settings(), self._core.state(True)))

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
        from dopt import _archive, _file_format

        experiment = cls.__new__(cls)
        problem = f"cannot load {os.fspath(path)!r}"
        try:
            arrays = _archive.read(path)
            experiment.__setstate__(_file_format.decode(arrays, nonlinearity, strategy))
        except ValueError as error:
            raise ValueError(f"{problem}: {error}") from None
        except (KeyError, TypeError, AttributeError, RecursionError, OverflowError) as error:
            raise ValueError(f"{problem}: its contents are damaged ({error!r})") from None
        return experiment

    def _result(self) -> Result:
        compiled, log, counts = self._core.outcome()
        posterior = Posterior._of(compiled)
        notes = _diagnostics.overdue_prior_notes(self._model, posterior, self._names, counts)
        _diagnostics.warn_of_prior(notes, stacklevel=3)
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
        while taken := self._core.run(network._core, steps, tolerance, np.empty((0, 2))):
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
            return _arrays.vector(name, in_order(name, values, names, step=True), size)

        r = convert("response", response, self._names.units, self._model.n_units)
        if stimulus is None:
            return r, None
        return r, convert("stimulus", stimulus, self._names.inputs, self._model.n_inputs)

    @contextmanager
    def _running(self) -> Iterator[None]:
        if not self._run_lock.acquire(blocking=False):
            raise RuntimeError("this experiment is already running")
        try:
            self._runner = threading.get_ident()
            yield
        finally:
            self._runner = None
            self._run_lock.release()

    def _refuse_other_threads(self) -> None:
        if self._runner not in (None, threading.get_ident()):
            raise RuntimeError("this experiment is running in another thread")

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
        copy = Experiment.__new__(Experiment)
        copy.__setstate__(({**self._settings(), "record": False}, self._core.state(False)))
        return copy

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Array]]:
        return self._settings(), self._core.state(True)

    def __setstate__(self, saved: tuple[dict[str, Any], dict[str, Array]]) -> None:
        settings, state = saved
        Experiment.__init__(self, **settings, prior=Posterior._of(core.Posterior(state)), seed=0)
        self._core.restore(state)

    def __repr__(self) -> str:
        return f"<Experiment on {self._model} with {self._strategy}, after {self.steps} steps>"
